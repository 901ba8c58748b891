//! The public stages on the CPU.

use ndarray::{Array2, ArrayView2};

use super::matrix::Patch;
use super::parallel::tiles;
use super::{Ndarray, NdarrayMask, NdarrayMatrix, Real};
use crate::backend::{Evaluates, Rows, Stages};
use crate::error::Result;
use crate::operators::{Crossover, Cuts, Donor, Mutants, Repair};
use crate::random::Key;

impl<T: Real> Stages for Ndarray<T> {
    type Matrix = NdarrayMatrix<T>;
    type Mask = NdarrayMask;

    fn upload(&self, out: &mut Self::Matrix, points: ArrayView2<'_, f64>) -> Result<()> {
        self.check_points(points)?;
        self.adopt(out, points)?;
        self.fill(
            out,
            points.nrows(),
            #[inline(always)]
            |_, columns, out| {
                let (lower, upper) = self.bounds(&columns);
                for ((cell, &lower), &upper) in out.iter_mut().zip(lower).zip(upper) {
                    *cell = cell.within(lower, upper);
                }
            },
        );
        Ok(())
    }

    fn download(&self, x: &Self::Matrix) -> Result<Array2<f64>> {
        Ok(x.view().mapv(T::widen))
    }

    fn mask(&self, crossover: Crossover, rates: &[f64], key: Key) -> Result<NdarrayMask> {
        self.check_shape((rates.len(), self.dimension()))?;
        let cuts = Cuts::draw(crossover, rates, self.dimension(), key)?;
        Ok(NdarrayMask { cuts, dimension: self.dimension(), key })
    }

    fn dense(&self, mask: &NdarrayMask) -> Result<Array2<bool>> {
        mask.dense(self.level)
    }

    fn mutate(
        &self,
        trial: &mut Self::Matrix,
        x: &Self::Matrix,
        donors: &[Donor],
        mask: &NdarrayMask,
        repair: Repair,
    ) -> Result<()> {
        self.cross(trial, Mutants { donors, x, archive: &NdarrayMatrix::default() }, mask, repair)
    }

    fn select(&self, x: &mut Self::Matrix, trial: &mut Self::Matrix, wins: &[bool]) -> Result<()> {
        self.check_selection(x, trial, wins)?;
        let Some(Patch { mut spans, .. }) = trial.patch.take_if(|patch| patch.base == x.stamp) else {
            let work = wins.iter().filter(|&&won| won).count() * self.dimension() / 2;
            tiles(
                self.level,
                x.cells_mut(),
                self.dimension(),
                work,
                #[inline(always)]
                |row, columns, out| {
                    if wins[row] {
                        out.copy_from_slice(trial.part(row, &columns));
                    }
                },
            );
            return Ok(());
        };
        // The two differ only in the spans. Copy those whichever way won, and they are equal again.
        let (dimension, work) = (self.dimension(), NdarrayMask::work(&spans) / 2);
        let tried = trial.stamp;
        let cells = (x.cells_mut(), trial.cells_mut());
        tiles(
            self.level,
            cells,
            dimension,
            work,
            #[inline(always)]
            |row, columns, (x, trial)| {
                let (to, from) = if wins[row] { (x, trial) } else { (trial, x) };
                for piece in spans[row].pieces(dimension, &columns) {
                    if !piece.is_empty() {
                        let piece = piece.start - columns.start..piece.end - columns.start;
                        // Most spans are a cell or two, for which a call would cost more than the copy.
                        if piece.len() <= 2 {
                            to[piece.start] = from[piece.start];
                            to[piece.end - 1] = from[piece.end - 1];
                        } else {
                            to[piece.clone()].copy_from_slice(&from[piece]);
                        }
                    }
                }
            },
        );
        spans.iter_mut().zip(wins).for_each(|(span, &won)| span.length *= u32::from(!won));
        trial.stamp = x.stamp;
        trial.undone = Some(Patch { base: tried, spans });
        Ok(())
    }
}
