//! DE's trial matrix in one compiled pass. It runs the expressions of `operators` as the interpreter
//! would, and is kept because it is faster; docs/performance.md has the figures.

use std::ops::Range;

use super::mask::MaskRow;
use super::parallel::{each_tile, grain};
use super::simd::{Crossing, LINES, Level, Weighted, on_level, prefetch};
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
        match self.cuts {
            Cuts::Nec(spans) if self.stages.dimension() > SHORT_ROW => {
                self.stages
                    .patch(trial, self.x, spans.clone(), |cells, spans| self.write_spans(cells, spans));
            }
            _ => self.rewrite(trial),
        }
    }

    fn rewrite(&self, trial: &mut NdarrayMatrix<T>) {
        let Self { stages, x, cuts, draws, .. } = *self;
        let dimension = stages.dimension();
        let cells = trial.resize(x.rows(), dimension);
        let grain = grain(cells.len(), cells.len());
        divide(cells, grain, &|first, cells: &mut [T]| {
            let tiles = each_tile(first, cells, dimension);
            let plainly = |(row, columns, out): (usize, Range<usize>, &mut [T])| {
                let crossed = MaskRow::of(cuts, row, dimension, draws);
                self.sources()
                    .crossing(row, &columns)
                    .write_plainly(out, |j| crossed.holds(columns.start + j));
            };
            on_level!(stages.level, tiles.for_each(plainly), |simd| {
                let sources = self.sources();
                for (row, columns, out) in tiles {
                    let crossing = sources.crossing(row, &columns);
                    let crossed = MaskRow::of(cuts, row, dimension, draws);
                    if out.len() < T::LANES {
                        crossing.write_plainly(out, |j| crossed.holds(columns.start + j));
                    } else {
                        crossing.write(simd, out, Some(crossed));
                    }
                }
            });
        });
    }

    fn write_spans(&self, cells: &mut [T], spans: &[Span]) {
        let dimension = self.stages.dimension();
        let trials = cells.as_ptr().addr();
        let grain = grain(cells.len(), NdarrayMask::work(spans));
        divide(cells, grain, &|first, cells: &mut [T]| {
            let sources = self.sources();
            let first_row = first / dimension;
            (first_row..first_row + LOOK_AHEAD).for_each(|row| sources.fetch(row, spans, trials));
            for (row, columns, out) in each_tile(first, cells, dimension) {
                sources.fetch(row + LOOK_AHEAD, spans, trials);
                for piece in spans[row].pieces(dimension, &columns) {
                    if !piece.is_empty() {
                        let out = &mut out[piece.start - columns.start..piece.end - columns.start];
                        self.cross_all(sources.crossing(row, &piece), out);
                    }
                }
            }
        });
    }

    #[inline(always)]
    fn cross_all(&self, crossing: Crossing<'_, T>, out: &mut [T]) {
        let level = if out.len() < T::LANES { Level::Scalar } else { self.stages.level };
        on_level!(level, crossing.write_plainly(out, |_| true), |simd| crossing.write(simd, out, None));
    }

    #[inline(always)]
    fn sources(&self) -> Sources<'a, T> {
        let (lower, upper) = self.stages.bounds(&(0..self.stages.dimension()));
        Sources {
            members: self.x.cells(),
            archive: self.archive.cells(),
            donors: self.donors,
            lower,
            upper,
            home: self.stages.domain.home(),
            repair: self.repair,
            redraws: self.redraws,
        }
    }
}

/// What trials are made from, as plain slices, which a task's loop can keep in registers.
#[derive(Clone, Copy)]
struct Sources<'a, T> {
    members: &'a [T],
    archive: &'a [T],
    donors: &'a [Donor],
    lower: &'a [T],
    upper: &'a [T],
    home: &'a [(f64, f64)],
    repair: Repair,
    redraws: Key,
}

impl<'a, T: Real> Sources<'a, T> {
    #[inline(always)]
    fn crossing(self, row: usize, columns: &Range<usize>) -> Crossing<'a, T> {
        let Donor { base, first, second, .. } = self.donors[row];
        Crossing {
            parent: self.part(row, columns),
            base: self.part(base, columns),
            first: self.difference(first, columns),
            second: second.map(
                #[inline(always)]
                |second| self.difference(second, columns),
            ),
            lower: &self.lower[columns.start..][..columns.len()],
            upper: &self.upper[columns.start..][..columns.len()],
            repair: self.repair,
            home: self.home,
            redraws: self.redraws,
            row,
            first_column: columns.start,
        }
    }

    /// Rows past the members are the archive's.
    #[inline(always)]
    fn part(self, row: usize, columns: &Range<usize>) -> &'a [T] {
        let first = row * self.lower.len() + columns.start;
        let cells = self.members.get(first..).filter(|cells| !cells.is_empty());
        &cells.unwrap_or_else(|| &self.archive[first - self.members.len()..])[..columns.len()]
    }

    #[inline(always)]
    fn difference(self, difference: Difference, columns: &Range<usize>) -> Weighted<'a, T> {
        Weighted {
            weight: difference.weight,
            plus: self.part(difference.plus, columns),
            minus: self.part(difference.minus, columns),
        }
    }

    /// Asks for the first crossed cell of a member's sources, and of its trial in the matrix at `trials`.
    #[inline(always)]
    fn fetch(self, member: usize, spans: &[Span], trials: usize) {
        let (Some(donor), Some(span)) = (self.donors.get(member), spans.get(member)) else { return };
        let offset = |row: usize| (row * self.lower.len() + span.start as usize) * size_of::<T>();
        // A formula will want the whole block that the cell is in.
        let block = trials + offset(member) - span.start as usize % T::BLOCK * size_of::<T>();
        (0..LINES).for_each(|line| prefetch(block + 64 * line));
        for row in [member, donor.base, donor.first.plus, donor.first.minus] {
            prefetch(self.members.as_ptr().addr() + offset(row));
        }
    }
}
