//! The search for an acceptable point along one step.
//!
//! The whole step is tried first. If the constraints' curvature spoils it, a second-order correction
//! solves the programme again with their values at its end (Fletcher, 1982). Failing that, it
//! backtracks along the arc that this correction defines (Mayne and Polak, 1982).

use ndarray::Array1;
use serde::{Deserialize, Serialize};

use super::iterate::Iterate;
use super::merit::Merit;
use super::subproblem::Subproblem;
use crate::algorithms::solvers::hosted::{HostContext, Point};
use crate::numerics::line_search::backtrack;
use crate::numerics::linear::{max_norm, norm};
use crate::numerics::parabola::Sample;

/// Armijo's condition: the share of the promised gain that a point must deliver.
const SUFFICIENT: f64 = 1e-4;
const MOST_BACKTRACKS: u32 = 8;

/// A step is stretched by at most this factor at a time, and no further once by this much in all.
const STRETCH: f64 = 4.0;
const LONGEST_STRETCH: f64 = 1e3;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) enum Aim {
    /// A lower merit.
    Progress,
    /// A lower merit, where the objective is defined only at feasible points.
    FeasibleProgress,
    /// The nearest feasible point. Iterates close in from outside, and only such a one can be a result.
    Restoration,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Step {
    pub(super) aim: Aim,
    pub(super) subproblem: Subproblem,
    pub(super) merit: Merit,
    step: Array1<f64>,
    /// The gain in merit that the model expects of the whole step.
    pub(super) promise: f64,
    pub(super) trials: Trials,
}

/// What has been tried so far.
#[derive(Serialize, Deserialize)]
pub(super) struct Trials {
    /// The share of the step that is being tried.
    share: f64,
    /// The corrected step less the first.
    correction: Option<Array1<f64>>,
    /// The cost's weight in the programme: the factor by which the Hessian has been found too large.
    cost_weight: f64,
    corrections: u32,
    backtracks: u32,
    /// The penalty at the end of the last whole step.
    penalty: f64,
    pub(super) accepted: Option<Accepted>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Accepted {
    pub(super) point: Point,
    pub(super) share: f64,
    pub(super) gain: f64,
    cost_weight: f64,
}

impl Default for Trials {
    fn default() -> Self {
        Self {
            share: 1.0,
            correction: None,
            cost_weight: 1.0,
            corrections: 0,
            backtracks: 0,
            penalty: f64::INFINITY,
            accepted: None,
        }
    }
}

impl Step {
    pub(super) fn new(
        aim: Aim,
        subproblem: Subproblem,
        merit: Merit,
        step: Array1<f64>,
        promise: f64,
    ) -> Box<Self> {
        Box::new(Self { aim, subproblem, merit, step, promise, trials: Trials::default() })
    }

    /// The share that each row tries. Rows beyond the first are there only to fill a wide batch.
    fn shares(&self, cx: &HostContext<'_>) -> Vec<f64> {
        let spare = cx.outline.min_batch.min(6) - 1;
        let other = |row: usize| if row == 1 { 2.0 } else { 0.6f64.powi(row.max(1) as i32 - 1) };
        (0..=spare).map(|row| self.trials.share * other(row)).collect()
    }

    /// The points to try.
    pub(super) fn points(&self, cx: &HostContext<'_>, iterate: &Iterate) -> Vec<Vec<f64>> {
        let point = |share: f64| {
            let mut step = &self.step * share;
            if let Some(correction) = &self.trials.correction {
                step.scaled_add(share * share, correction);
            }
            iterate.space.moved(cx.domain, &iterate.centre.position, &step)
        };
        self.shares(cx).into_iter().map(point).collect()
    }

    /// Takes the points that were asked for, and gives whether there is more to try.
    pub(super) fn tell(&mut self, cx: &HostContext<'_>, iterate: &Iterate, points: &[Point]) -> bool {
        let layout = cx.layout();
        let start = self.merit.of(layout, &iterate.centre);
        for (point, share) in points.iter().zip(self.shares(cx)) {
            let gain = start - self.merit.of(layout, point);
            let needed = self
                .trials
                .accepted
                .as_ref()
                .map_or(SUFFICIENT * share * self.promise, |accepted| accepted.gain);
            if gain > needed {
                self.trials.accepted = Some(Accepted {
                    point: point.clone(),
                    share,
                    gain,
                    cost_weight: self.trials.cost_weight,
                });
            }
        }
        if self.trials.backtracks == 0 && self.correct(cx, iterate, &points[0]) {
            return true;
        }
        if self.trials.accepted.is_some() || self.aim == Aim::Restoration {
            return self.stretch(cx, iterate);
        }
        let rejected = Sample { x: self.trials.share, value: self.merit.of(layout, &points[0]) };
        let longest = rejected.x * 0.7f64.powi(self.trials.backtracks as i32);
        self.trials.share = backtrack(Sample::origin(start), -self.promise, rejected).min(longest);
        self.trials.backtracks += 1;
        self.trials.backtracks <= MOST_BACKTRACKS && self.trials.share * self.promise > iterate.resolution()
    }

    /// Takes another length if the Lagrangian proved far flatter or steeper than was believed. That
    /// costs one point, where learning it in another iteration would cost a gradient.
    fn stretch(&mut self, cx: &HostContext<'_>, iterate: &Iterate) -> bool {
        let is_whole = |accepted: &&Accepted| {
            accepted.cost_weight == self.trials.cost_weight && self.trials.backtracks == 0
        };
        let Some(Accepted { point, .. }) = self.trials.accepted.as_ref().filter(is_whole) else {
            return false;
        };
        if !self.merit.with_cost || self.trials.cost_weight < 1.0 || self.trials.cost_weight > LONGEST_STRETCH
        {
            return false;
        }
        let centre = &iterate.centre;
        let taken = iterate.space.step(&centre.position, &point.position);
        let values = centre.constraint_values();
        let remainders = point.constraint_values() - &values - self.subproblem.model.jacobian.dot(&taken);
        let remainder = point.fitness.cost - centre.fitness.cost - self.subproblem.model.gradient.dot(&taken);
        let remainder = remainder + remainders.dot(&iterate.multipliers);
        let believed = 0.5 * taken.dot(&iterate.hessian.times(&taken)) / self.trials.cost_weight;
        let factor = believed / remainder.max(believed / STRETCH);
        if !(factor > 1.5 || (factor < 0.7 && self.trials.cost_weight == 1.0)) {
            return false;
        }
        let cost_weight = self.trials.cost_weight * factor;
        let step = self.solve(cx, iterate, &values, cost_weight);
        let growth = norm(&step) / norm(&self.step);
        if (growth - 1.0).abs() < 0.2 || !growth.is_finite() {
            return false;
        }
        self.step = step;
        self.promise *= growth;
        let correction = self.trials.correction.take().map(|correction| correction * growth * growth);
        self.trials =
            Trials { cost_weight, correction, accepted: self.trials.accepted.take(), ..Trials::default() };
        true
    }

    /// The step that the programme gives if the constraints start from these values.
    fn solve(
        &mut self,
        cx: &HostContext<'_>,
        iterate: &Iterate,
        values: &Array1<f64>,
        cost_weight: f64,
    ) -> Array1<f64> {
        let layout = cx.layout();
        let cost_weight = cost_weight * f64::from(self.merit.with_cost);
        let solution = self.subproblem.solve(layout, &iterate.hessian, values, cost_weight);
        if self.aim == Aim::Restoration && solution.is_elastic {
            // With no room for margins, only the limits themselves can be hit.
            self.subproblem.margins.fill(0.0);
            return self.subproblem.solve(layout, &iterate.hessian, values, cost_weight).step;
        }
        solution.step
    }

    /// Corrects the step to allow for what the constraints did at its end, if that is worth a point.
    fn correct(&mut self, cx: &HostContext<'_>, iterate: &Iterate, end: &Point) -> bool {
        let layout = cx.layout();
        let penalty = self.merit.penalty(layout, &end.constraints);
        let is_falling = penalty < 0.5 * std::mem::replace(&mut self.trials.penalty, penalty);
        let corrections = self.trials.corrections;
        let is_wanted = match self.aim {
            Aim::Progress => {
                self.merit.with_cost && penalty > 0.1 * self.promise && is_falling && corrections < 3
            }
            Aim::FeasibleProgress => penalty > 0.0 && is_falling && corrections < 4,
            Aim::Restoration => penalty > 0.0 && (is_falling || corrections < 3) && corrections < 8,
        };
        if !(is_wanted && penalty.is_finite()) {
            return false;
        }
        if self.aim != Aim::Progress {
            // A correction falls a little short each time, so it is aimed ever further inside.
            let overshoot = 0.2 * 2f64.powi(corrections as i32);
            for (constraint, margin) in self.subproblem.margins.iter_mut().enumerate() {
                *margin += overshoot * layout.excess(constraint, end.constraints[constraint]);
            }
        }
        let taken = iterate.space.step(&iterate.centre.position, &end.position);
        let values = end.constraint_values() - self.subproblem.model.jacobian.dot(&taken);
        let correction = self.solve(cx, iterate, &values, self.trials.cost_weight) - &self.step;
        let is_modest = self.aim == Aim::Restoration || max_norm(&correction) < max_norm(&self.step);
        if is_modest {
            self.trials.correction = Some(correction);
            self.trials.corrections += 1;
        }
        is_modest
    }
}
