//! Constraints, and the violation that sums them up.

use std::iter::{once, repeat_with};

use super::Fitness;
use crate::error::{Error, Result, require, require_within};
use crate::formula::{Graph, Trace};
use crate::limits::MAX_CONSTRAINTS;

/// Floating-point arithmetic cannot be expected to meet an equality exactly.
const EQUALITY_TOLERANCE: f64 = 1e-6;

pub(crate) enum Constraint<'a> {
    Closure(Box<ConstraintFn<'a>>),
    Formula(Trace),
    /// A further entry of the formula before it, once that is known to be a vector.
    Entry,
}

type ConstraintFn<'a> = dyn Fn(&[f64]) -> f64 + Send + Sync + 'a;

/// How many constraints an objective gives along with its value.
#[derive(Clone, Copy, Default)]
pub(crate) struct Joint {
    pub(crate) inequalities: usize,
    pub(crate) equalities: usize,
}

#[derive(Default)]
pub(crate) struct Constraints<'a> {
    /// These come first among their kind.
    pub(crate) joint: Joint,
    /// Met where at most zero.
    pub(crate) inequalities: Vec<Constraint<'a>>,
    /// Met where zero.
    pub(crate) equalities: Vec<Constraint<'a>>,
    pub(crate) tolerance: Option<f64>,
    /// Whether a point that breaks one of `inequalities` is kept from the objective.
    pub(crate) skip_infeasible: bool,
}

impl<'a> Constraints<'a> {
    pub(crate) fn check(&self) -> Result<()> {
        check_count(self.joint.inequalities.saturating_add(self.joint.equalities))?;
        require(
            !self.skip_infeasible || self.joint.inequalities == 0 || !self.inequalities.is_empty(),
            "`skip_infeasible`",
            "the only inequalities come from the objective itself",
            "give those that must hold beforehand with `inequality`",
        )?;
        require_within("constraint tolerance", self.tolerance.unwrap_or(0.0), 0.0, 1e300)
    }

    #[inline]
    pub(crate) fn layout(&self) -> ConstraintLayout {
        ConstraintLayout {
            inequalities: self.joint.inequalities + self.inequalities.len(),
            equalities: self.joint.equalities + self.equalities.len(),
            tolerance: self.tolerance,
            equality_tolerances: Vec::new(),
        }
    }

    /// The fitness of a point that is kept from the objective, given the `values` of the constraints
    /// that are functions of their own; `None` if it meets those inequalities.
    pub(crate) fn fitness_if_skipped(&self, values: &[f64]) -> Option<Fitness> {
        /// Puts a skipped point behind the evaluated ones, whose violation has terms that its own lacks.
        const BEHIND: f64 = 1e100;

        let layout = self.layout();
        if layout.violation_of(values, self.joint.inequalities..layout.inequalities) == 0.0 {
            return None;
        }
        let violation = layout.violation_of(values, self.separate().map(|(place, _)| place));
        let is_partial = self.joint.inequalities + self.joint.equalities > 0;
        Some(Fitness::new(f64::NAN, if is_partial { BEHIND * violation } else { violation }))
    }

    /// The constraints that are functions of their own, each with its place among a point's values.
    fn separate(&self) -> impl Iterator<Item = (usize, &Constraint<'a>)> {
        let first_equality = self.layout().inequalities + self.joint.equalities;
        (self.joint.inequalities..).zip(&self.inequalities).chain((first_equality..).zip(&self.equalities))
    }

    /// Checks the formulas, and makes each entry of a vector a constraint. Gives each with its first place.
    pub(super) fn check_formulas(&mut self, dimension: usize) -> Result<Vec<(usize, Graph)>> {
        let (mut graphs, mut place) = (Vec::new(), 0);
        for (kind, joint, constraints) in [
            ("inequality", self.joint.inequalities, &mut self.inequalities),
            ("equality", self.joint.equalities, &mut self.equalities),
        ] {
            place += joint;
            for constraint in std::mem::take(constraints) {
                let mut count = 1;
                if let Constraint::Formula(trace) = &constraint {
                    let graph = trace.check_any_shape(dimension).map_err(|error| match error {
                        Error::Invalid { value, remedy, .. } => {
                            let index = joint + constraints.len();
                            Error::invalid(format_args!("formula of {kind} {index}"), value, remedy)
                        }
                        other => other,
                    })?;
                    count = graph.shape().cells();
                    check_count(place + count)?;
                    graphs.extend((count > 0).then_some((place, graph)));
                }
                constraints.extend(once(constraint).chain(repeat_with(|| Constraint::Entry)).take(count));
                place += count;
            }
        }
        Ok(graphs)
    }

    pub(crate) fn has_closures(&self) -> bool {
        self.separate().any(|(_, constraint)| matches!(constraint, Constraint::Closure(_)))
    }

    /// The places in a point's `values` of the inequalities and equalities that the objective gives.
    #[inline]
    pub(super) fn joint_places<'v>(&self, values: &'v mut [f64]) -> (&'v mut [f64], &'v mut [f64]) {
        let (inequalities, equalities) = values.split_at_mut(self.layout().inequalities);
        (&mut inequalities[..self.joint.inequalities], &mut equalities[..self.joint.equalities])
    }

    /// Fills the places of the closures.
    #[inline]
    pub(super) fn call_closures(&self, x: &[f64], values: &mut [f64]) {
        let (inequalities, equalities) = values.split_at_mut(self.layout().inequalities);
        call_each(&self.inequalities, x, &mut inequalities[self.joint.inequalities..]);
        call_each(&self.equalities, x, &mut equalities[self.joint.equalities..]);
    }
}

fn check_count(count: usize) -> Result<()> {
    require(
        count <= MAX_CONSTRAINTS,
        "number of constraints",
        count,
        format_args!("use at most {MAX_CONSTRAINTS}"),
    )
}

#[inline]
fn call_each(constraints: &[Constraint<'_>], x: &[f64], values: &mut [f64]) {
    for (constraint, value) in constraints.iter().zip(values) {
        if let Constraint::Closure(function) = constraint {
            *value = function(x);
        }
    }
}

/// How to read a point's constraint values: first the inequalities, and then the equalities.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct ConstraintLayout {
    pub(crate) inequalities: usize,
    pub(crate) equalities: usize,
    /// The user's, which is absolute and holds for all.
    tolerance: Option<f64>,
    /// Otherwise one for each equality, once they have been [scaled](Self::scale_tolerances).
    pub(crate) equality_tolerances: Vec<f64>,
}

impl ConstraintLayout {
    pub(crate) fn count(&self) -> usize {
        self.inequalities + self.equalities
    }

    /// Makes the default tolerance of each equality relative to its scale, where that is stricter. The
    /// scale is the lowest decile of its magnitudes at the `drawn` points, which a generous box inflates least.
    pub(crate) fn scale_tolerances(&mut self, drawn: &[&[f64]]) {
        const RELATIVE_TOLERANCE: f64 = 1e-5;

        let tolerance = |place: usize| {
            let mut sizes = Vec::from_iter(drawn.iter().map(|values| values[place].abs()));
            // What is only rounding beside the others, as integers leave where they meet it, tells no scale.
            let least =
                1e-12 * sizes.iter().filter(|size| size.is_finite()).fold(0.0, |a, &b| b.max(a)).min(1.0);
            sizes.retain(|&size| size > least);
            sizes.sort_by(f64::total_cmp);
            // Nor does a constant.
            let scale = sizes.get(sizes.len() / 10).filter(|_| sizes.first() != sizes.last()).unwrap_or(&1.0);
            EQUALITY_TOLERANCE.min(scale * RELATIVE_TOLERANCE)
        };
        if self.tolerance.is_none() {
            self.equality_tolerances = (self.inequalities..self.count()).map(tolerance).collect();
        }
    }

    /// The values between which a constraint is met.
    #[inline]
    pub(crate) fn limits(&self, place: usize) -> (f64, f64) {
        let Some(equality) = place.checked_sub(self.inequalities) else {
            return (f64::NEG_INFINITY, self.tolerance.unwrap_or(0.0));
        };
        let scaled = self.equality_tolerances.get(equality).copied();
        let tolerance = self.tolerance.or(scaled).unwrap_or(EQUALITY_TOLERANCE);
        (-tolerance, tolerance)
    }

    /// By how much `value` passes a constraint's limits. NaN passes them infinitely.
    #[inline]
    pub(crate) fn excess(&self, place: usize, value: f64) -> f64 {
        let (lower, upper) = self.limits(place);
        if value.is_nan() { f64::INFINITY } else { (value - upper).max(lower - value).max(0.0) }
    }

    /// The sum of the amounts by which `values` pass their tolerance; NaN if any is NaN.
    #[inline]
    pub(crate) fn violation(&self, values: &[f64]) -> f64 {
        self.violation_of(values, 0..values.len())
    }

    #[inline]
    fn violation_of(&self, values: &[f64], places: impl Iterator<Item = usize>) -> f64 {
        let excess =
            |place: usize| if values[place].is_nan() { f64::NAN } else { self.excess(place, values[place]) };
        places.fold(0.0, |sum, place| sum + excess(place))
    }
}
