//! The public stages on tensors.

use candle_core::DType;
use ndarray::{Array2, ArrayView2};

use super::{Candle, CandleMatrix};
use crate::backend::{Evaluates, Rows, Stages};
use crate::error::Result;
use crate::operators::{Crossover, Cuts, Donor, Mutants, Repair};
use crate::random::Key;

/// A crossover mask as an Np x D tensor of zeros and ones. A fused mutation computes each cell
/// where it needs it, and the tensor is then never made.
#[derive(Clone, Debug)]
pub struct CandleMask {
    pub(super) cuts: Cuts,
    pub(super) dimension: usize,
    pub(super) key: Key,
    pub(super) crossed: Option<CandleMatrix>,
}

impl Candle {
    fn written_out(&self, mask: &CandleMask) -> Result<CandleMatrix> {
        let shape = (mask.cuts.rows(), mask.dimension);
        self.check_shape(shape)?;
        let mut crossed = CandleMatrix::holding(self.allocate(shape, DType::U8)?)?;
        self.assign(shape.0, [&mut crossed], |g, _| [mask.cuts.express(g, mask.key).select(1.0, 0.0)])?;
        Ok(crossed)
    }
}

impl Stages for Candle {
    type Matrix = CandleMatrix;
    type Mask = CandleMask;

    fn upload(&self, out: &mut CandleMatrix, points: ArrayView2<'_, f64>) -> Result<()> {
        self.check_points(points)?;
        let placed = Array2::from_shape_fn(points.dim(), |(row, column)| {
            self.domain.place(column, points[(row, column)])
        });
        self.adopt(out, placed.view())
    }

    fn download(&self, x: &CandleMatrix) -> Result<Array2<f64>> {
        x.download()
    }

    fn mask(&self, crossover: Crossover, rates: &[f64], key: Key) -> Result<CandleMask> {
        self.check_shape((rates.len(), self.dimension()))?;
        let cuts = Cuts::draw(crossover, rates, self.dimension(), key)?;
        let mask = CandleMask { cuts, dimension: self.dimension(), key, crossed: None };
        Ok(if self.is_fused { mask } else { CandleMask { crossed: Some(self.written_out(&mask)?), ..mask } })
    }

    fn dense(&self, mask: &CandleMask) -> Result<Array2<bool>> {
        let crossed = mask.crossed.clone().map_or_else(|| self.written_out(mask), Ok)?;
        Ok(crossed.download()?.mapv(|flag| flag != 0.0))
    }

    fn mutate(
        &self,
        trial: &mut CandleMatrix,
        x: &CandleMatrix,
        donors: &[Donor],
        mask: &CandleMask,
        repair: Repair,
    ) -> Result<()> {
        self.cross(trial, Mutants { donors, x, archive: &CandleMatrix::default() }, mask, repair)
    }

    fn select(&self, x: &mut CandleMatrix, trial: &mut CandleMatrix, wins: &[bool]) -> Result<()> {
        self.check_selection(x, trial, wins)?;
        self.assign(wins.len(), [x], |g, [x]| {
            [g.per_row(wins.iter().map(|&won| won.into())).gt(0.0).select(g.read(trial), x)]
        })
    }
}
