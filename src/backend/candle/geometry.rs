//! Ranges, distances and moments as tensor expressions.

use candle_core::DType;
use ndarray::{Array1, Array2, Axis};

use super::{Candle, CandleMatrix, fetch};
use crate::backend::Geometry;
use crate::error::Result;

/// Distances are taken this many cells at a time, which bounds their temporary tensors.
const CELLS_AT_ONCE: usize = 1 << 24;

impl Geometry for Candle {
    fn spread(&self, x: &CandleMatrix) -> Result<f64> {
        let (x, widths) = (self.tensor(x)?, self.widths()?);
        let widths = widths.gt(0.0)?.where_cond(&widths, &widths.ones_like()?)?;
        let ranges = (x.max_keepdim(0)? - x.min_keepdim(0)?)?;
        Ok(fetch(&(ranges / widths)?.max_keepdim(1)?)?[(0, 0)])
    }

    fn distances(&self, x: &CandleMatrix, pairs: &[(usize, usize)]) -> Result<Vec<f64>> {
        let x = self.tensor(x)?;
        let mut distances = Vec::with_capacity(pairs.len());
        for pairs in pairs.chunks(CELLS_AT_ONCE.div_ceil(self.dimension())) {
            let (a, b) = (
                self.take(&x, pairs.iter().map(|pair| pair.0))?,
                self.take(&x, pairs.iter().map(|pair| pair.1))?,
            );
            distances.extend(fetch(&(a - b)?.to_dtype(DType::F64)?.sqr()?.sum_keepdim(1)?)?);
        }
        Ok(distances)
    }

    fn gram(&self, x: &CandleMatrix) -> Result<Array2<f64>> {
        let x = self.tensor(x)?;
        fetch(&x.matmul(&x.t()?)?)
    }

    fn moments(&self, x: &CandleMatrix, first: &[f64], second: &[f64]) -> Result<(Array1<f64>, Array2<f64>)> {
        let x = self.tensor(x)?;
        let weighted = |weights: &[f64]| {
            Ok::<_, crate::Error>(x.broadcast_mul(&self.factors(weights.iter().copied())?)?)
        };
        let sum = fetch(&weighted(first)?.sum_keepdim(0)?)?.remove_axis(Axis(0));
        Ok((sum, fetch(&weighted(second)?.t()?.matmul(&x)?)?))
    }
}
