//! Crossover masks, and the one pass that mutates, crosses and repairs.

use std::ops::Range;

use ndarray::Array2;

use super::simd::Level;
use super::{Ndarray, NdarrayMatrix, Real, parallel};
use crate::backend::operands::Difference;
use crate::backend::{Cuts, Donor, Evaluates, Repair, Span};
use crate::error::Result;
use crate::limits::check_size;
use crate::random::{Key, Purpose};

/// A crossover mask in a few numbers a row: a start and a length for NEC, and for the binomial
/// crossover the key from which its cells are drawn as they are needed.
#[derive(Clone, Debug)]
pub struct NdarrayMask {
    pub(super) cuts: Cuts,
    pub(super) dimension: usize,
    pub(super) key: Key,
}

impl NdarrayMask {
    /// The cost of visiting `spans`, in cells: reaching each costs as much as several dozen.
    pub(super) fn work(spans: &[Span]) -> usize {
        spans.iter().map(|span| span.length as usize + 64).sum()
    }

    pub(super) fn dense(&self, level: Level) -> Result<Array2<bool>> {
        let (rows, dimension) = (self.cuts.rows(), self.dimension);
        check_size(rows, dimension, rows as u128 * dimension as u128)?;
        let mut dense = vec![false; rows * dimension];
        let key = self.key.of(Purpose::Binomial);
        parallel::tiles(
            level,
            &mut dense[..],
            dimension,
            rows * dimension / 4,
            #[inline(always)]
            |row, columns, out| {
                let cells = out.iter_mut().zip(columns.start as u32..);
                match &self.cuts {
                    Cuts::Nec(spans) => {
                        // Algorithm 10, corrected to wrap round.
                        let (start, end) = (spans[row].start, spans[row].start + spans[row].length);
                        let (stop, wraps) = (end % dimension as u32, end >= dimension as u32);
                        for (cell, column) in cells {
                            *cell = (start <= column) ^ (stop <= column) ^ wraps;
                        }
                    }
                    Cuts::Binomial(chances) => {
                        let (chance, random) = (chances[row], key.row(row));
                        for (cell, column) in cells {
                            *cell = chance.crosses(random, column);
                        }
                    }
                }
            },
        );
        Ok(Array2::from_shape_vec((rows, dimension), dense).expect("one flag a cell"))
    }
}

pub(super) struct Mutation<'a, T: Real> {
    pub(super) stages: &'a Ndarray<T>,
    pub(super) x: &'a NdarrayMatrix<T>,
    pub(super) archive: &'a NdarrayMatrix<T>,
    pub(super) donors: &'a [Donor],
    pub(super) mask: &'a NdarrayMask,
    pub(super) repair: Repair,
}

impl<T: Real> Mutation<'_, T> {
    pub(super) fn write(&self, trial: &mut NdarrayMatrix<T>) -> Result<()> {
        let Self { stages, x, mask, .. } = *self;
        stages.check_shape(x.shape())?;
        stages.check_shape((mask.cuts.rows(), mask.dimension))?;
        Donor::check(self.donors, x.rows(), mask.cuts.rows(), x.rows() + self.archive.rows())?;
        match &mask.cuts {
            Cuts::Nec(spans) => {
                if trial.stamp != x.stamp {
                    stages.fill(trial, x.rows(), |row, columns, out| {
                        out.copy_from_slice(x.part(row, &columns))
                    });
                }
                parallel::tiles(
                    stages.level,
                    trial.cells_mut(),
                    mask.dimension,
                    NdarrayMask::work(spans),
                    #[inline(always)]
                    |row, columns, out| {
                        for piece in spans[row].pieces(mask.dimension, &columns) {
                            if !piece.is_empty() {
                                let out = &mut out[piece.start - columns.start..piece.end - columns.start];
                                self.cross(row, piece, out, |_| true);
                            }
                        }
                    },
                );
                trial.patch = Some((x.stamp, spans.clone()));
            }
            Cuts::Binomial(chances) => {
                let key = mask.key.of(Purpose::Binomial);
                stages.fill(
                    trial,
                    x.rows(),
                    #[inline(always)]
                    |row, columns, out| {
                        let (chance, random) = (chances[row], key.row(row));
                        self.cross(
                            row,
                            columns,
                            out,
                            #[inline(always)]
                            |column| chance.crosses(random, column),
                        );
                    },
                );
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn pool(&self, row: usize, columns: &Range<usize>) -> &[T] {
        match row.checked_sub(self.x.rows()) {
            None => self.x.part(row, columns),
            Some(archived) => self.archive.part(archived, columns),
        }
    }

    #[inline(always)]
    fn difference(&self, difference: Difference, columns: &Range<usize>) -> (T, &[T], &[T]) {
        (
            T::narrow(difference.weight),
            self.pool(difference.plus, columns),
            self.pool(difference.minus, columns),
        )
    }

    /// Writes `columns` of one trial.
    #[inline(always)]
    fn cross(&self, row: usize, columns: Range<usize>, out: &mut [T], crossed: impl Fn(u32) -> bool) {
        let donor = &self.donors[row];
        let (parent, base) = (self.x.part(row, &columns), self.pool(donor.base, &columns));
        let (f, a, b) = self.difference(donor.first, &columns);
        let (lower, upper) = self.stages.bounds(&columns);
        let out = &mut out[..columns.len()];
        let cells = (0..columns.len()).zip(columns.start as u32..);
        let mut outside = false;
        let mut put = |j: usize, column: u32, mutant: T| {
            let cell = if crossed(column) { mutant } else { parent[j] };
            outside |= (cell < lower[j]) | (cell > upper[j]);
            out[j] = cell;
        };
        if let Some(second) = donor.second {
            let (g, c, d) = self.difference(second, &columns);
            for (j, column) in cells {
                put(j, column, base[j] + f * (a[j] - b[j]) + g * (c[j] - d[j]));
            }
        } else {
            for (j, column) in cells {
                put(j, column, base[j] + f * (a[j] - b[j]));
            }
        }
        // Once a population has drawn together this is rare, so it has a pass of its own.
        if outside {
            self.bring_inside(row, columns, out);
        }
    }

    #[inline(never)]
    fn bring_inside(&self, row: usize, columns: Range<usize>, out: &mut [T]) {
        self.stages.level.vectorize(
            #[inline(always)]
            || {
                let ((lower, upper), parent) = (self.stages.bounds(&columns), self.x.part(row, &columns));
                let out = &mut out[..columns.len()];
                macro_rules! replace_outside {
                    (|$j:pat_param, $cell:pat_param, $bound:pat_param| $repaired:expr) => {
                        for j in 0..out.len() {
                            let (cell, bound) = (out[j], out[j].within(lower[j], upper[j]));
                            let ($j, $cell, $bound) = (j, cell, bound);
                            let repaired = $repaired;
                            out[j] = if cell == bound { cell } else { repaired };
                        }
                    };
                }
                match self.repair {
                    Repair::Midpoint => replace_outside!(|j, _, bound| (parent[j] + bound) * T::narrow(0.5)),
                    Repair::Clamp => replace_outside!(|_, _, bound| bound),
                    Repair::Reflect => {
                        replace_outside!(|j, cell, bound| (bound + bound - cell).within(lower[j], upper[j]))
                    }
                    Repair::Redraw => {
                        let random = self.mask.key.of(Purpose::Redraw).row(row);
                        let first = columns.start as u32;
                        replace_outside!(|j, _, _| T::between(
                            lower[j],
                            upper[j],
                            random.uniform(first + j as u32)
                        ));
                    }
                }
            },
        );
    }
}
