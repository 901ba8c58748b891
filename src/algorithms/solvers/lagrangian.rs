//! The augmented Lagrangian (Hestenes, 1969; Powell, 1969; Rockafellar, 1973).

use serde::{Deserialize, Serialize};

use crate::problem::ConstraintLayout;

/// What one constraint adds to the cost.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Term {
    pub(super) multiplier: f64,
    pub(super) penalty: f64,
    pub(super) is_equality: bool,
    /// The value that the constraint has where it is active.
    pub(super) limit: f64,
}

pub(super) fn lagrangian(terms: &[Term], cost: f64, constraints: &[f64]) -> f64 {
    cost + terms.iter().zip(constraints).map(|(term, &value)| term.at(value)).sum::<f64>()
}

/// The mean distance of the finite values from their mean.
pub(super) fn spread(values: impl Iterator<Item = f64>) -> f64 {
    let values: Vec<f64> = values.filter(|value| value.is_finite()).collect();
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    values.iter().map(|value| (value - mean).abs()).sum::<f64>() / values.len().max(1) as f64
}

impl Term {
    pub(super) fn new(layout: &ConstraintLayout, constraint: usize) -> Self {
        let is_equality = constraint >= layout.inequalities;
        let limit = if is_equality { 0.0 } else { layout.limits(constraint).1 };
        Self { multiplier: 0.0, penalty: 1.0, is_equality, limit }
    }

    /// A penalty that is zero or not finite is ignored.
    pub(super) fn with_penalty(self, penalty: f64) -> Self {
        if penalty.is_normal() { Self { penalty, ..self } } else { self }
    }

    pub(super) fn is_active(self, value: f64) -> bool {
        self.is_equality || value.is_nan() || self.multiplier + self.penalty * (value - self.limit) > 0.0
    }

    /// How far `value` is from the limit, or as far as matters if it is not active.
    pub(super) fn residual(self, value: f64) -> f64 {
        if self.is_active(value) { value - self.limit } else { -self.multiplier / self.penalty }
    }

    fn at(self, value: f64) -> f64 {
        let residual = self.residual(value);
        residual * (self.multiplier + 0.5 * self.penalty * residual)
    }

    /// The derivative by the constraint's value.
    pub(super) fn slope(self, value: f64) -> f64 {
        self.multiplier + self.penalty * self.residual(value)
    }

    /// Takes this share of the first-order step.
    pub(super) fn update_multiplier(&mut self, value: f64, share: f64) {
        self.multiplier += share * self.penalty * self.residual(value);
    }
}
