//! What is being optimised: bounds, kinds of variable, constraints and the objective.

mod compression;
mod constraints;
mod evaluations;
mod evaluator;
mod fitness;
mod formulas;
mod objective;
mod outline;
mod space;
mod start;

pub(crate) use compression::compress;
use compression::expand;
pub(crate) use constraints::{Constraint, ConstraintLayout, Constraints};
pub(crate) use evaluations::{Answer, Answers, Evaluations};
pub(crate) use evaluator::{Evaluator, HostEvaluator, Points};
pub(crate) use fitness::{Candidate, Fitness, best_of, best_result, ranking};
pub(crate) use formulas::{Differentiator, Formulas};
pub(crate) use objective::Kind;
pub use objective::Objective;
use objective::PointFn;
pub(crate) use outline::{Gradient, Outline};
use serde::{Deserialize, Serialize};
pub(crate) use space::{Space, Variables};
pub use start::Sampling;
pub(crate) use start::Start;

use crate::error::{Error, Result, catch_panic};

pub(crate) struct Problem<'a> {
    pub(crate) objective: Kind<'a>,
    pub(crate) constraints: Constraints<'a>,
    pub(crate) reading: Reading,
}

impl<'a> Problem<'a> {
    pub(crate) fn new(objective: Objective<'a>, reading: Reading) -> Self {
        let constraints = Constraints { joint: objective.joint, ..Constraints::default() };
        Self { objective: objective.kind, constraints, reading }
    }

    /// Whether any of the user's code runs during the search.
    pub(crate) fn calls_user_code(&self) -> bool {
        !matches!(self.objective, Kind::Formula(_)) || self.constraints.has_closures()
    }

    /// The problem as threads can share it, if its objective is a function of one point.
    pub(crate) fn pointwise(&self) -> Option<Pointwise<'_>> {
        let Kind::Point(function) = &self.objective else { return None };
        Some(Pointwise { function: &**function, constraints: &self.constraints })
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Pointwise<'a> {
    function: &'a PointFn<'a>,
    constraints: &'a Constraints<'a>,
}

impl Pointwise<'_> {
    /// The evaluation of one point, where the `formulas` among the constraints have their values already.
    pub(crate) fn evaluate(self, x: &[f64], formulas: &[f64]) -> Result<Evaluations> {
        let mut evaluations = Evaluations::blank(1, formulas.len());
        evaluations.constraints.copy_from_slice(formulas);
        evaluations.values[0] = catch_panic(|| self.call(x, &mut evaluations.constraints))?;
        Ok(evaluations)
    }

    /// The objective's value at `x`. The constraints' values go into `values`, formulas aside.
    #[inline(always)]
    fn call(self, x: &[f64], values: &mut [f64]) -> Result<f64> {
        if values.is_empty() {
            return (self.function)(x, &mut [], &mut []).map_err(Error::objective);
        }
        let (inequalities, equalities) = self.constraints.joint_places(values);
        let value = (self.function)(x, inequalities, equalities).map_err(Error::objective)?;
        self.constraints.call_closures(x, values);
        Ok(value)
    }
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
