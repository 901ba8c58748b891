//! What is being optimised: bounds, kinds of variable, constraints and the objective.

mod constraints;
mod evaluator;
mod fitness;
mod objective;
mod space;

pub(crate) use constraints::Constraints;
pub(crate) use evaluator::Evaluator;
pub(crate) use fitness::{Candidate, Fitness, best_of, ranking};
pub(crate) use objective::Kind;
pub use objective::Objective;
use serde::{Deserialize, Serialize};
pub(crate) use space::Variables;

use crate::backend::formula::expand;

pub(crate) struct Problem<'a> {
    pub(crate) objective: Objective<'a>,
    pub(crate) constraints: Constraints<'a>,
    pub(crate) reading: Reading,
}

/// Converts between the objective's values and the costs that algorithms minimise.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Reading {
    Minimize,
    Maximize,
    /// The cost is a benchmark function's error, so that its minimum cannot round small ones away.
    Error {
        minimum: f64,
        compressed: bool,
    },
}

impl Reading {
    pub(crate) fn cost(self, value: f64) -> f64 {
        if self == Self::Maximize { -value } else { value }
    }

    pub(crate) fn error(self, cost: f64) -> Option<f64> {
        let Self::Error { compressed, .. } = self else { return None };
        Some(if compressed { expand(cost) } else { cost })
    }

    pub(crate) fn value(self, cost: f64) -> f64 {
        match (self, self.error(cost)) {
            (Self::Error { minimum, .. }, Some(error)) => error + minimum,
            _ => self.cost(cost),
        }
    }

    /// Whether a point of this cost is as good as `target`.
    pub(crate) fn reaches(self, cost: f64, target: f64) -> bool {
        self.cost(self.value(cost)) <= self.cost(target)
    }
}
