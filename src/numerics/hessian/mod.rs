//! Positive definite estimates of a Hessian by the BFGS update, in the forms that the solvers need.

pub(crate) mod conjugate;
mod limited;

pub(crate) use limited::LimitedMemory;
use ndarray::{Array1, Array2};
use serde::{Deserialize, Serialize};

use super::linear::outer;

/// The most variables for a method that keeps a D x D matrix.
pub(crate) const LARGEST_DENSE: usize = 100;

/// The steps that a limited memory holds. Each adds two rows to a quadratic programme's system.
const MEMORY: usize = 8;

/// One step may lower the curvature along itself to this share, and no further (Powell, 1978).
const DAMPING: f64 = 0.2;

/// A dense matrix shrinks as a whole by up to this factor when a step finds it too large (Al-Baali,
/// 1998), because BFGS alone is slow to lower a curvature.
const SELF_SCALING: f64 = 0.5;

/// The Hessian itself, as a quadratic programme takes it.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Hessian {
    Dense(Array2<f64>),
    Limited { memory: LimitedMemory, terms: Array2<f64> },
}

impl Hessian {
    /// `size` times the identity. It is dense wherever that costs no more than a programme's `rows`.
    pub(crate) fn identity(variables: usize, rows: usize, size: f64) -> Self {
        if variables <= LARGEST_DENSE.max(rows) {
            return Self::Dense(Array2::from_diag_elem(variables, size));
        }
        let memory = LimitedMemory::new(Array1::from_elem(variables, size), MEMORY);
        Self::Limited { terms: memory.terms(), memory }
    }

    pub(crate) fn mean_diagonal(&self) -> f64 {
        match self {
            Self::Dense(matrix) => matrix.diag().mean(),
            Self::Limited { memory, .. } => memory.diagonal.mean(),
        }
        .unwrap_or(0.0)
    }

    pub(crate) fn times(&self, vector: &Array1<f64>) -> Array1<f64> {
        match self {
            Self::Dense(matrix) => matrix.dot(vector),
            Self::Limited { memory, terms } => memory.times(terms.view(), vector),
        }
    }

    /// The damped update, for a gradient that changed by `y` over the step `s`.
    pub(crate) fn update(&mut self, s: Array1<f64>, mut y: Array1<f64>) {
        if let Self::Dense(matrix) = self {
            let ratio = s.dot(&y) / s.dot(&matrix.dot(&s));
            *matrix *= if ratio < 1.0 { ratio.max(SELF_SCALING) } else { 1.0 };
        }
        let bs = self.times(&s);
        let sbs = s.dot(&bs);
        if s.dot(&y) < DAMPING * sbs {
            let theta = (1.0 - DAMPING) * sbs / (sbs - s.dot(&y));
            y = y * theta + &bs * (1.0 - theta);
        }
        let sy = s.dot(&y);
        if !(sbs > 0.0 && sy > 0.0 && (y.dot(&y) / sy).is_finite()) {
            return;
        }
        match self {
            Self::Dense(matrix) => {
                let (added, removed) = (y / sy.sqrt(), bs / sbs.sqrt());
                *matrix += &(outer(&added, &added) - outer(&removed, &removed));
            }
            Self::Limited { memory, terms } => {
                // A variable that stays on its bound would only blur the scale of the others.
                y.zip_mut_with(&s, |y, &s| *y *= f64::from(s != 0.0));
                memory.push(s, y);
                memory.update_diagonal(1e-3);
                *terms = memory.terms();
            }
        }
    }
}

#[test]
fn each_form_meets_the_secant_equation_and_the_recursion_inverts_the_terms() {
    for variables in [5, 150] {
        let wave = |k: usize| Array1::from_shape_fn(variables, |j| ((k * (j + 1)) as f64).sin());
        let mut hessian = Hessian::identity(variables, 0, 1.0);
        for k in 1..12 {
            let y = hessian.times(&wave(k)) + wave(k) * wave(20).abs();
            hessian.update(wave(k), y.clone());
            assert!(super::linear::max_norm(&(hessian.times(&wave(k)) - y)) < 1e-9);
        }
        if let Hessian::Limited { memory, .. } = &hessian {
            let back = memory.solve(hessian.times(&wave(30)), |vector| vector / &memory.diagonal);
            assert!(super::linear::max_norm(&(back - wave(30))) < 1e-9);
        }
    }
}
