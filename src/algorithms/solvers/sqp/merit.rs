//! The l1 merit function, by which steps are judged.

use ndarray::Array1;
use serde::{Deserialize, Serialize};

use super::subproblem::Linearisation;
use crate::algorithms::solvers::hosted::Point;
use crate::problem::ConstraintLayout;

/// The cost, plus each constraint's excess times its weight (Han, 1977).
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Merit {
    pub(super) weights: Array1<f64>,
    /// While the constraints are being restored, the cost is left out.
    pub(super) with_cost: bool,
}

impl Merit {
    pub(super) fn penalty<'a>(
        &self,
        layout: &ConstraintLayout,
        values: impl IntoIterator<Item = &'a f64>,
    ) -> f64 {
        let terms = values.into_iter().zip(&self.weights).enumerate();
        terms.map(|(constraint, (&value, weight))| weight * layout.excess(constraint, value)).sum()
    }

    /// What the model expects a step from `centre` to gain.
    pub(super) fn promise(
        &self,
        layout: &ConstraintLayout,
        model: &Linearisation,
        centre: &Point,
        step: &Array1<f64>,
    ) -> f64 {
        let descent = if self.with_cost { -model.gradient.dot(step) } else { 0.0 };
        let expected = centre.constraint_values() + model.jacobian.dot(step);
        descent + self.penalty(layout, &centre.constraints) - self.penalty(layout, &expected)
    }

    /// Infinite where anything is undefined, or the caller told of a violation beyond the constraints'.
    pub(super) fn of(&self, layout: &ConstraintLayout, point: &Point) -> f64 {
        let cost = if self.with_cost { point.fitness.cost } else { 0.0 };
        let merit = cost + self.penalty(layout, &point.constraints);
        let is_explained = point.fitness.violation <= layout.violation(&point.constraints);
        if is_explained && !merit.is_nan() { merit } else { f64::INFINITY }
    }
}
