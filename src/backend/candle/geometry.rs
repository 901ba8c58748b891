//! Ranges, distances and moments as tensor expressions.

use ndarray::{Array1, Array2, ArrayView2, Axis};

use super::{Candle, CandleMatrix, fetch, send, tensor_from};
use crate::backend::{Evaluates, Geometry, Rows};
use crate::error::Result;
use crate::formula::{Arrays, Expr};

/// Unfused, distances are taken this many cells at a time, which bounds their temporary tensors.
const CELLS_AT_ONCE: usize = 1 << 24;

impl Candle {
    /// An expression of `x` that gives a scalar for each of some rows.
    fn measure(
        &self,
        (x, rows): (&CandleMatrix, usize),
        express: impl for<'t> FnOnce(&'t Arrays<'_>, Expr<'t>) -> Expr<'t>,
    ) -> Result<Vec<f64>> {
        let g = Arrays::new(rows, self.dimension());
        let (stage, mut arguments) = g.finish_wanting(express(&g, g.input_matrix(1)));
        self.query((&stage, &mut arguments), &[x])
    }
}

impl Geometry for Candle {
    fn spread(&self, x: &CandleMatrix) -> Result<f64> {
        let spread = self.measure((x, self.rows(x)), |g, x| {
            let [low, high] = g.initial_bounds();
            let relative = (x.column_largest() - x.column_smallest()) / (high - low);
            low.lt(high).select(relative, 0.0).largest()
        });
        Ok(spread?[0])
    }

    fn distances(&self, x: &CandleMatrix, pairs: &[(usize, usize)]) -> Result<Vec<f64>> {
        let at_once =
            if self.is_fused { 64 * CELLS_AT_ONCE } else { CELLS_AT_ONCE }.div_ceil(self.dimension());
        let mut distances = Vec::with_capacity(pairs.len());
        for pairs in pairs.chunks(at_once) {
            distances.extend(self.measure((x, pairs.len()), |g, x| {
                let a = x.rows(g.indices(pairs.iter().map(|pair| pair.0)));
                let b = x.rows(g.indices(pairs.iter().map(|pair| pair.1)));
                (a - b).powi(2).sum()
            })?);
        }
        Ok(distances)
    }

    fn multiply(&self, out: &mut CandleMatrix, x: &CandleMatrix, factor: ArrayView2<'_, f64>) -> Result<()> {
        let factor = tensor_from(factor, self.domain.precision(), &self.device)?;
        *out = CandleMatrix::holding(self.tensor(x)?.matmul(&factor)?)?;
        Ok(())
    }

    fn gram(&self, x: &CandleMatrix) -> Result<Array2<f64>> {
        let x = self.tensor(x)?;
        fetch(&x.matmul(&x.t()?)?)
    }

    fn moments(&self, x: &CandleMatrix, first: &[f64], second: &[f64]) -> Result<(Array1<f64>, Array2<f64>)> {
        let mut weighted = CandleMatrix::default();
        self.assign(second.len(), [&mut weighted], |g, _| [g.read(x) * g.per_row(second.iter().copied())])?;
        let (x, weighted) = (self.tensor(x)?, self.tensor(&weighted)?);
        let first = send(first.iter().copied(), (1, first.len()), self.real, &self.device)?;
        Ok((fetch(&first.matmul(&x)?)?.remove_axis(Axis(0)), fetch(&weighted.t()?.matmul(&x)?)?))
    }
}
