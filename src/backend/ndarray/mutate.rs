//! DE's trial matrix in one compiled pass. It runs the expressions of `operators` as the interpreter
//! would, and is kept because it is faster; docs/performance.md has the figures.

use std::ops::Range;

use super::mask::MaskRow;
use super::parallel::{grain, rectangles};
use super::simd::{Crossing, LINES, Weighted, on_level, prefetch};
use super::{Ndarray, NdarrayMask, NdarrayMatrix, Real};
use crate::formula::Span;
use crate::operators::{Cuts, Difference, Donor, Repair};
use crate::parallel::divide;
use crate::random::Key;

pub(super) struct Mutation<'a, T: Real> {
    pub(super) stages: &'a Ndarray<T>,
    pub(super) x: &'a NdarrayMatrix<T>,
    pub(super) archive: &'a NdarrayMatrix<T>,
    pub(super) donors: &'a [Donor],
    pub(super) cuts: &'a Cuts,
    /// The keys of the binomial draws, and of redrawn cells.
    pub(super) draws: Key,
    pub(super) redraws: Key,
    pub(super) repair: Repair,
}

/// Up to this many columns, a NEC trial is written whole. A loop of fixed length then costs less
/// than the mispredicted branches of one whose length is random.
pub(super) const SHORT_ROW: usize = 64;

/// Short spans are bound by cache misses, so their cells are asked for this many members ahead.
const LOOK_AHEAD: usize = 24;

impl<'a, T: Real> Mutation<'a, T> {
    pub(super) fn write(&self, trial: &mut NdarrayMatrix<T>) {
        let is_usual = self.repair == Repair::Midpoint
            && self.archive.rows() == 0
            && self.donors.iter().all(|donor| donor.second.is_none());
        if is_usual { self.write_as::<true>(trial) } else { self.write_as::<false>(trial) }
    }

    /// The `USUAL` case of one difference, no archive and the midpoint gets loops that test for no other.
    fn write_as<const USUAL: bool>(&self, trial: &mut NdarrayMatrix<T>) {
        let (dimension, draws) = (self.stages.dimension(), self.draws);
        match self.cuts {
            Cuts::Nec(spans) if dimension > SHORT_ROW => {
                let write = |cells: &mut [T], spans: &[Span]| self.write_spans::<USUAL>(cells, spans);
                self.stages.patch(trial, self.x, spans.clone(), write);
            }
            Cuts::Nec(spans) => self.rewrite::<USUAL>(
                trial,
                #[inline(always)]
                |row| MaskRow::of_span(spans[row], dimension),
            ),
            Cuts::Binomial(chances) => self.rewrite::<USUAL>(
                trial,
                #[inline(always)]
                |row| MaskRow::Binomial(chances[row], draws.row(row)),
            ),
        }
    }

    fn rewrite<const USUAL: bool>(
        &self,
        trial: &mut NdarrayMatrix<T>,
        mask_of: impl Fn(usize) -> MaskRow + Sync,
    ) {
        let dimension = self.stages.dimension();
        let cells = trial.resize(self.x.rows(), dimension);
        let grain = grain(cells.len(), if USUAL { cells.len() } else { 2 * cells.len() });
        divide(cells, grain, &|first, cells: &mut [T]| {
            for (first_row, columns, cells) in rectangles(first, cells, dimension) {
                let rows = cells.chunks_exact_mut(columns.len()).zip(first_row..);
                let plainly = |(out, row)| {
                    self.sources::<USUAL>(&columns).crossing(row).write_plainly(out, Some(mask_of(row)));
                };
                on_level!(self.stages.level, rows.for_each(plainly), |simd| {
                    let sources = self.sources::<USUAL>(&columns);
                    for (out, row) in rows {
                        let (crossing, mask) = (sources.crossing(row), Some(mask_of(row)));
                        match (crossing.repair, crossing.second) {
                            // SciPy's default, which so gets a loop in which both are constants.
                            (Some(Repair::Redraw), None) => {
                                let (repair, second) = (Some(Repair::Redraw), None);
                                Crossing { repair, second, ..crossing }.write(simd, out, mask);
                            }
                            _ => crossing.write(simd, out, mask),
                        }
                    }
                });
            }
        });
    }

    fn write_spans<const USUAL: bool>(&self, cells: &mut [T], spans: &[Span]) {
        let dimension = self.stages.dimension();
        let trials = cells.as_ptr().addr();
        let grain = grain(cells.len(), NdarrayMask::work(spans));
        divide(cells, grain, &|first, cells: &mut [T]| {
            let sources = self.sources::<USUAL>(&(0..dimension));
            for (first_row, columns, cells) in rectangles(first, cells, dimension) {
                (first_row..first_row + LOOK_AHEAD).for_each(|row| sources.fetch(row, spans, trials));
                for (out, row) in cells.chunks_exact_mut(columns.len()).zip(first_row..) {
                    sources.fetch(row + LOOK_AHEAD, spans, trials);
                    let (start, length) = (spans[row].start as usize, spans[row].length as usize);
                    if length < T::LANES && out.len() == dimension && start + length <= dimension {
                        let crossing = sources.crossing(row);
                        (start..start + length).for_each(|column| out[column] = crossing.crossed(column));
                    } else {
                        self.write_span::<USUAL>(
                            row,
                            spans[row].pieces(dimension, &columns),
                            columns.start,
                            out,
                        );
                    }
                }
            }
        });
    }

    /// A span that is long or in two pieces. `out` is the row from the `first` column on.
    #[inline(never)]
    fn write_span<const USUAL: bool>(
        &self,
        row: usize,
        pieces: [Range<usize>; 2],
        first: usize,
        out: &mut [T],
    ) {
        for piece in pieces.iter().filter(|piece| !piece.is_empty()) {
            let out = &mut out[piece.start - first..piece.end - first];
            let plainly = |out| self.sources::<USUAL>(piece).crossing(row).write_plainly(out, None);
            on_level!(self.stages.level, plainly(out), |simd| {
                self.sources::<USUAL>(piece).crossing(row).write(simd, out, None)
            });
        }
    }

    #[inline(always)]
    fn sources<const USUAL: bool>(&self, columns: &Range<usize>) -> Sources<'a, T, USUAL> {
        let (lower, upper) = self.stages.bounds(columns);
        Sources {
            members: self.x.cells(),
            archive: self.archive.cells(),
            dimension: self.stages.dimension(),
            first_column: columns.start,
            donors: self.donors,
            lower,
            upper,
            home: self.stages.home.as_ref().unwrap_or(&self.stages.bounds).part(columns),
            repair: if USUAL { Repair::Midpoint } else { self.repair },
            redraws: self.redraws,
        }
    }
}

/// What some columns of trials are made from, as plain slices, which a task's loop can keep in registers.
#[derive(Clone, Copy)]
struct Sources<'a, T, const USUAL: bool> {
    members: &'a [T],
    archive: &'a [T],
    dimension: usize,
    first_column: usize,
    donors: &'a [Donor],
    lower: &'a [T],
    upper: &'a [T],
    home: (&'a [T], &'a [T]),
    repair: Repair,
    redraws: Key,
}

impl<'a, T: Real, const USUAL: bool> Sources<'a, T, USUAL> {
    #[inline(always)]
    fn crossing(self, row: usize) -> Crossing<'a, T> {
        let Donor { base, first, second, .. } = self.donors[row];
        Crossing {
            parent: self.part(row),
            base: self.part(base),
            first: Some(self.difference(first)),
            second: second.filter(|_| !USUAL).map(
                #[inline(always)]
                |second| self.difference(second),
            ),
            lower: self.lower,
            upper: self.upper,
            repair: Some(self.repair),
            home: self.home,
            redraws: self.redraws,
            row,
            first_column: self.first_column,
        }
    }

    /// Rows past the members are the archive's.
    #[inline(always)]
    fn part(self, row: usize) -> &'a [T] {
        let first = row * self.dimension + self.first_column;
        match first.checked_sub(self.members.len()) {
            Some(first) if !USUAL => &self.archive[first..][..self.lower.len()],
            _ => &self.members[first..][..self.lower.len()],
        }
    }

    #[inline(always)]
    fn difference(self, Difference { weight, plus, minus }: Difference) -> Weighted<'a, T> {
        Weighted { weight, plus: self.part(plus), minus: self.part(minus) }
    }

    /// Asks for the first crossed cell of a member's sources, and of its trial in the matrix at `trials`.
    #[inline(always)]
    fn fetch(self, member: usize, spans: &[Span], trials: usize) {
        let (Some(donor), Some(span)) = (self.donors.get(member), spans.get(member)) else { return };
        let offset = |row: usize| (row * self.dimension + span.start as usize) * size_of::<T>();
        // A formula will want the whole block that the cell is in.
        let block = trials + offset(member) - span.start as usize % T::BLOCK * size_of::<T>();
        (0..LINES).for_each(|line| prefetch(block + 64 * line));
        for row in [member, donor.base, donor.first.plus, donor.first.minus] {
            prefetch(self.members.as_ptr().addr() + offset(row));
        }
    }
}
