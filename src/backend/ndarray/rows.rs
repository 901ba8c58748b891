//! Moving rows about on the CPU.

use std::ops::Range;

use ndarray::{Array2, ArrayView2, CowArray, Ix2, s};

use super::changes::{Changes, Kin, Run, runs_of};
use super::mutate::Mutation;
use super::parallel::tiles;
use super::{Ndarray, Real};
use crate::backend::{Coding, Edit, Evaluates, Rows};
use crate::error::Result;
use crate::operators::{Mutants, Repair};
use crate::random::Purpose;

impl<T: Real> Ndarray<T> {
    fn borrowed<'a>(&self, cells: &'a [T]) -> Option<ArrayView2<'a, f64>> {
        ArrayView2::from_shape((cells.len() / self.dimension(), self.dimension()), T::as_f64(cells)?).ok()
    }
}

impl<T: Real> Rows for Ndarray<T> {
    fn cross(
        &self,
        trial: &mut Self::Matrix,
        Mutants { donors, x, archive }: Mutants<'_, Self::Matrix>,
        mask: &Self::Mask,
        repair: Repair,
    ) -> Result<()> {
        self.check_mutants(&Mutants { donors, x, archive }, (mask.cuts.rows(), mask.dimension))?;
        let [draws, redraws] = [Purpose::Binomial, Purpose::Redraw].map(|purpose| mask.key.of(purpose));
        Mutation { stages: self, x, archive, donors, cuts: &mask.cuts, draws, redraws, repair }.write(trial);
        Ok(())
    }

    fn gather(&self, out: &mut Self::Matrix, from: &Self::Matrix, rows: &[usize]) -> Result<()> {
        self.fill(out, rows.len(), |row, columns, out| out.copy_from_slice(from.part(rows[row], &columns)));
        out.changes = rows.iter().all(|&row| row == rows[0]).then_some(Changes::COPIES);
        Ok(())
    }

    fn copy_rows(&self, to: &mut Self::Matrix, from: &Self::Matrix, moves: &[(usize, usize)]) -> Result<()> {
        if moves.is_empty() {
            return Ok(());
        }
        let rows = moves.iter().map(|(row, _)| row + 1).fold(to.rows(), usize::max);
        let mut sources = vec![None; rows];
        for &(row, source) in moves {
            sources[row] = Some(source);
        }
        let (cells, work) = (to.resize(rows, self.dimension()), moves.len() * self.dimension() / 2);
        tiles(self.level, cells, self.dimension(), work, |row, columns, out| {
            if let Some(source) = sources[row] {
                out.copy_from_slice(from.part(source, &columns));
            }
        });
        Ok(())
    }

    fn edit(&self, x: &mut Self::Matrix, edits: &[Edit]) -> Result<()> {
        let were_copies =
            x.changes.as_ref().is_some_and(|old| old.kin == Kin::FirstRow && old.runs.is_empty());
        let cells = x.cells_mut();
        for &Edit { row, column, keep, offset } in edits {
            let cell = &mut cells[row * self.dimension() + column];
            *cell = (*cell * T::narrow(keep) + T::narrow(offset))
                .within(self.bounds.lower[column], self.bounds.upper[column]);
        }
        x.changes = were_copies.then(|| Changes::of_copies(x.rows(), self.dimension(), edits)).flatten();
        Ok(())
    }

    fn decode(&self, out: &mut Self::Matrix, x: &Self::Matrix, coding: &Coding) -> Result<()> {
        let write = |row, columns: Range<usize>, out: &mut [T]| {
            for ((decoded, &cell), column) in out.iter_mut().zip(x.part(row, &columns)).zip(columns) {
                *decoded =
                    T::narrow(coding.decoded.place(column, coding.scales[column].decode(cell.widen())));
            }
        };
        // Changes carry over to the decoded cells, so that a formula can reuse its work on those too.
        match &x.changes {
            _ if out.decoded_from == Some(x.stamp) => {}
            Some(changes) if out.decoded_from.map(Kin::Earlier) == Some(changes.kin) => {
                let kin = Kin::Earlier(out.stamp);
                let cells = out.cells_mut();
                let mut rewrite = |run: Run| {
                    let row = run.row as usize;
                    write(row, run.columns(), &mut cells[row * self.dimension()..][run.columns()]);
                };
                runs_of(&changes.undone, self.dimension(), &mut rewrite);
                changes.runs.iter().copied().for_each(rewrite);
                out.changes = Some(Changes { kin, ..changes.clone() });
            }
            changes => {
                self.fill(out, x.rows(), write);
                out.changes = changes.clone().filter(|changes| changes.kin == Kin::FirstRow);
            }
        }
        out.decoded_from = Some(x.stamp);
        Ok(())
    }

    fn on_host<'a>(&self, x: &'a Self::Matrix, rows: Range<usize>) -> Result<CowArray<'a, f64, Ix2>> {
        let widened = || x.view().slice(s![rows.clone(), ..]).mapv(T::widen).into();
        Ok(self.borrowed(x.cells_of(rows.clone())).map_or_else(widened, CowArray::from))
    }

    fn on_host_in<'a>(
        &self,
        x: &'a Self::Matrix,
        rows: Range<usize>,
        buffer: &'a mut Array2<f64>,
    ) -> Result<ArrayView2<'a, f64>> {
        if let Some(view) = self.borrowed(x.cells_of(rows.clone())) {
            return Ok(view);
        }
        if buffer.nrows() < rows.len() {
            *buffer = Array2::zeros((rows.len(), self.dimension()));
        }
        let cells =
            &mut buffer.as_slice_mut().expect("made in standard layout")[..rows.len() * self.dimension()];
        let work = cells.len();
        tiles(
            self.level,
            cells,
            self.dimension(),
            work,
            #[inline(always)]
            |row, columns, out| {
                for (wide, cell) in out.iter_mut().zip(x.part(rows.start + row, &columns)) {
                    *wide = cell.widen();
                }
            },
        );
        Ok(buffer.slice(s![..rows.len(), ..]))
    }

    #[cfg(feature = "candle")]
    fn as_tensor(&self, x: &Self::Matrix, rows: Range<usize>) -> Result<candle_core::Tensor> {
        crate::backend::candle::tensor_from(
            self.on_host(x, rows)?.view(),
            T::PRECISION,
            &candle_core::Device::Cpu,
        )
    }

    fn adopt(&self, out: &mut Self::Matrix, points: ArrayView2<'_, f64>) -> Result<()> {
        out.resize(points.nrows(), self.dimension());
        out.view_mut().zip_mut_with(&points, |cell, &value| *cell = T::narrow(value));
        Ok(())
    }
}
