//! The linear system of one interior-point iteration:
//!
//! ```text
//! (hessian + barrier) step + rowsᵀ multipliers = right
//!    rows step - inverse_weights · multipliers = gaps
//! ```
//!
//! Both `barrier` and `inverse_weights` are diagonal. With a dense Hessian the multipliers are eliminated,
//! and with a limited one the step, so that the matrix to factor is always the small one.

use ndarray::{Array1, Array2, ArrayView2, Axis, concatenate, s};

use crate::numerics::hessian::{Hessian, LimitedMemory};
use crate::numerics::linear::{Factors, combine};

pub(super) enum Newton<'a> {
    OverVariables { factors: Factors, rows: ArrayView2<'a, f64>, inverse_weights: Array1<f64> },
    OverRows { factors: Factors, rows: Array2<f64>, diagonal: Array1<f64> },
}

pub(super) struct Direction {
    pub(super) step: Array1<f64>,
    pub(super) multipliers: Array1<f64>,
}

impl<'a> Newton<'a> {
    pub(super) fn new(
        hessian: &Hessian,
        rows: ArrayView2<'a, f64>,
        barrier: Array1<f64>,
        inverse_weights: Array1<f64>,
    ) -> Self {
        match hessian {
            Hessian::Dense(dense) => {
                let weighted = &rows / &inverse_weights.view().insert_axis(Axis(1));
                let mut matrix = dense + &rows.t().dot(&weighted);
                matrix.diag_mut().scaled_add(1.0, &barrier);
                Self::OverVariables { factors: Factors::definite(&matrix), rows, inverse_weights }
            }
            Hessian::Limited { memory, terms } => {
                // Each term of the Hessian is one more row, whose inverse weight is its sign.
                let rows = concatenate![Axis(0), terms.view(), rows];
                let diagonal = barrier + &memory.diagonal;
                let mut matrix = (&rows / &diagonal).dot(&rows.t());
                let inverse_weights: Array1<f64> =
                    (0..terms.nrows()).map(LimitedMemory::sign).chain(inverse_weights).collect();
                matrix.diag_mut().scaled_add(1.0, &inverse_weights);
                Self::OverRows { factors: Factors::indefinite(&matrix), rows, diagonal }
            }
        }
    }

    pub(super) fn solve(&self, right: Array1<f64>, gaps: Array1<f64>) -> Direction {
        match self {
            Self::OverVariables { factors, rows, inverse_weights } => {
                let step = factors.solve(right + combine(*rows, &(&gaps / inverse_weights)));
                let multipliers = (rows.dot(&step) - gaps) / inverse_weights;
                Direction { step, multipliers }
            }
            Self::OverRows { factors, rows, diagonal } => {
                let terms = rows.nrows() - gaps.len();
                let mut wanted = rows.dot(&(&right / diagonal));
                wanted.slice_mut(s![terms..]).scaled_add(-1.0, &gaps);
                let multipliers = factors.solve(wanted);
                let step = (right - combine(rows.view(), &multipliers)) / diagonal;
                Direction { step, multipliers: multipliers.slice_move(s![terms..]) }
            }
        }
    }
}
