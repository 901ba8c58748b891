//! Norms, products and symmetric linear systems.

use nalgebra::{Cholesky, DMatrix, DVector, Dyn, LU};
use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis};

/// A diagonal is raised by this part of itself, so that a redundant row leaves a pivot above rounding.
const REGULARISATION: f64 = 1e-14;

pub(crate) fn norm(vector: &Array1<f64>) -> f64 {
    vector.dot(vector).sqrt()
}

/// The largest magnitude of an entry, NaN aside.
pub(crate) fn max_norm<'a>(entries: impl IntoIterator<Item = &'a f64>) -> f64 {
    entries.into_iter().fold(0.0, |largest, entry| entry.abs().max(largest))
}

/// `a bᵀ`.
pub(crate) fn outer<'a>(a: impl Into<ArrayView1<'a, f64>>, b: &Array1<f64>) -> Array2<f64> {
    &a.into().insert_axis(Axis(1)) * b
}

/// `rowsᵀ weights`, by whole rows.
pub(crate) fn combine(rows: ArrayView2<'_, f64>, weights: &Array1<f64>) -> Array1<f64> {
    let mut sum = Array1::zeros(rows.ncols());
    for (row, &weight) in rows.rows().into_iter().zip(weights) {
        sum.scaled_add(weight, &row);
    }
    sum
}

/// The factors of a symmetric matrix.
pub(crate) enum Factors {
    Cholesky(Cholesky<f64, Dyn>),
    Lu(LU<f64, Dyn, Dyn>),
}

fn regularised(matrix: &Array2<f64>) -> DMatrix<f64> {
    let mut copy = DMatrix::from_iterator(matrix.nrows(), matrix.ncols(), matrix.iter().copied());
    (0..matrix.nrows()).for_each(|i| copy[(i, i)] *= 1.0 + REGULARISATION);
    copy
}

impl Factors {
    /// For a matrix that is positive definite, or would be without rounding.
    pub(crate) fn definite(matrix: &Array2<f64>) -> Self {
        Cholesky::new(regularised(matrix)).map_or_else(|| Self::indefinite(matrix), Self::Cholesky)
    }

    pub(crate) fn indefinite(matrix: &Array2<f64>) -> Self {
        Self::Lu(regularised(matrix).lu())
    }

    /// The solution, which is NaN if the matrix is singular.
    pub(crate) fn solve(&self, right: Array1<f64>) -> Array1<f64> {
        let mut x = DVector::from_vec(right.to_vec());
        match self {
            Self::Cholesky(factors) => factors.solve_mut(&mut x),
            Self::Lu(factors) if x.is_empty() || factors.solve_mut(&mut x) => {}
            Self::Lu(_) => x.fill(f64::NAN),
        }
        Vec::from(x.data).into()
    }
}
