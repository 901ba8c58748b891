//! The iterate of SQP with its Hessian, multipliers and trust radius, and the choice of what to do next.

use ndarray::Array1;
use serde::{Deserialize, Serialize};

use super::merit::Merit;
use super::scheme::Scheme;
use super::step::{Accepted, Aim, Step};
use super::subproblem::{Direction, Linearisation, Subproblem};
use crate::algorithms::solvers::hosted::{HostContext, Point, Termination};
use crate::algorithms::solvers::subspace::Subspace;
use crate::numerics::hessian::Hessian;
use crate::numerics::linear::{max_norm, norm};
use crate::problem::Fitness;

/// The length of a step before any curvature is known, in units of the scales.
const FIRST_STEP: f64 = 0.2;

/// A descent is abandoned when the incumbent is better by this many times what its steps promise. One
/// with a warm start makes sound promises from the first.
const HOPELESS: f64 = 1e3;
const HOPELESS_IF_WARM: f64 = 10.0;

/// The iterations from one restoration of feasibility to the next.
const RESTORE_EVERY: u32 = 4;

/// So many poor iterations in a row end a descent.
const PATIENCE: u32 = 4;

pub(super) enum Next {
    Differentiate,
    Plan(Linearisation),
    Step(Box<Step>),
    End(Termination, Linearisation),
}

#[derive(Serialize, Deserialize)]
pub(super) struct Iterate {
    pub(super) space: Subspace,
    pub(super) centre: Point,
    pub(super) scheme: Scheme,
    pub(super) hessian: Hessian,
    /// The latest multipliers, of those constraints that have a slope.
    pub(super) shadow_prices: Vec<Option<f64>>,
    /// How many steps have updated the Hessian.
    updates: u32,
    /// The last step, until the slopes at its end are known.
    last_step: Option<LastStep>,
    /// The step that led here.
    arrival: Array1<f64>,
    pub(super) multipliers: Array1<f64>,
    merit: Merit,
    /// While the constraints are being restored, what each counts for.
    restoring: Option<Array1<f64>>,
    /// No variable moves further in one step.
    radius: f64,
    boundary: Boundary,
    iterations: u32,
    poor_iterations: u32,
    hopeless_at: f64,
    hopeless_iterations: u32,
    /// The gain in merit of all steps so far.
    gained: f64,
}

/// How the boundary of the feasible region is treated.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Boundary {
    /// Iterates cross it freely.
    Relaxable,
    /// The objective is undefined beyond it, so iterates keep far enough in for their differences.
    Unrelaxable,
    /// The last step goes right up to such a boundary.
    Closing,
}

#[derive(Serialize, Deserialize)]
struct LastStep {
    step: Array1<f64>,
    lagrangian_gradient: Array1<f64>,
}

fn excesses(cx: &HostContext<'_>, values: &Array1<f64>) -> Array1<f64> {
    let layout = cx.layout();
    values.iter().enumerate().map(|(constraint, &value)| layout.excess(constraint, value)).collect()
}

impl Iterate {
    pub(super) fn new(
        cx: &HostContext<'_>,
        space: Subspace,
        centre: Point,
        hessian: Option<Hessian>,
    ) -> Self {
        let constraints = cx.layout().count();
        Self {
            scheme: Scheme::first(cx, space.len()),
            arrival: Array1::zeros(space.len()),
            updates: u32::from(hessian.is_some()),
            hopeless_at: if hessian.is_some() { HOPELESS_IF_WARM } else { HOPELESS },
            hessian: hessian.unwrap_or_else(|| Hessian::identity(space.len(), constraints, 1.0)),
            space,
            centre,
            shadow_prices: vec![None; constraints],
            last_step: None,
            multipliers: Array1::zeros(constraints),
            merit: Merit { weights: Array1::zeros(constraints), with_cost: true },
            restoring: None,
            radius: 1.0,
            boundary: if cx.outline.skips_infeasible { Boundary::Unrelaxable } else { Boundary::Relaxable },
            iterations: 0,
            poor_iterations: 0,
            hopeless_iterations: 0,
            gained: 0.0,
        }
    }

    /// The Hessian, if any step has updated it.
    pub(super) fn learned_hessian(&self) -> Option<Hessian> {
        (self.updates > 0).then(|| self.hessian.clone())
    }

    /// The least gain in merit that rounding would not hide.
    pub(super) fn resolution(&self) -> f64 {
        let cost = if self.restoring.is_some() { 0.0 } else { self.centre.fitness.cost.abs() };
        4.0 * f64::EPSILON * cost
    }

    /// The fitness that the nearest feasible point could be expected to have.
    pub(super) fn expected_fitness(&self, cx: &HostContext<'_>) -> Fitness {
        if self.restoring.is_some() || self.iterations == 0 {
            return self.centre.fitness;
        }
        Fitness::new(self.merit.of(cx.layout(), &self.centre), 0.0)
    }

    pub(super) fn can_restore(&self) -> bool {
        self.centre.fitness.violation > 0.0 && self.restoring.is_none()
    }

    pub(super) fn is_due_to_restore(&self, cx: &HostContext<'_>) -> bool {
        self.iterations.is_multiple_of(RESTORE_EVERY)
            && self.can_restore()
            && self.expected_fitness(cx) < cx.incumbent
    }

    /// Gives whether the objective is known to be undefined outside the feasible region.
    pub(super) fn notice_undefined(&mut self, point: &Point) -> bool {
        let Fitness { cost, violation } = point.fitness;
        if self.boundary == Boundary::Relaxable
            && !cost.is_finite()
            && violation > 0.0
            && violation.is_finite()
        {
            self.boundary = Boundary::Unrelaxable;
        }
        self.boundary != Boundary::Relaxable
    }

    fn guess_hessian(&mut self, size: f64) {
        let size = if size.is_normal() { size } else { 1.0 };
        self.hessian = Hessian::identity(self.space.len(), self.multipliers.len(), size);
    }

    pub(super) fn update_hessian(&mut self, model: &Linearisation) {
        let Some(LastStep { step, lagrangian_gradient }) = self.last_step.take() else { return };
        let change = model.lagrangian_gradient(&self.multipliers) - lagrangian_gradient;
        if self.updates == 0 {
            // The first guess was blind, so the first step sets the scale (Shanno and Phua, 1978).
            self.guess_hessian((norm(&change) / norm(&step)).max(0.1 * self.hessian.mean_diagonal()));
        }
        self.hessian.update(step, change);
        self.updates += 1;
    }

    /// How far inside its limits each constraint is aimed: clear of rounding, and if the objective is
    /// undefined outside, far enough that the next differences stay inside too.
    fn margins(&self, cx: &HostContext<'_>, model: &Linearisation) -> Array1<f64> {
        let epsilon = cx.epsilon();
        let magnitudes =
            self.space.map::<_, Array1<f64>>(|variable, scale| self.centre.position[variable].abs() / scale);
        let mut margins = model.sensitivity(&(&magnitudes * 2.0 * epsilon));
        if self.boundary == Boundary::Unrelaxable {
            let offsets: Array1<f64> =
                magnitudes.iter().map(|&x| 1.5 * Scheme::Forward.interval(epsilon, x, 1.0)).collect();
            let inequalities = model.jacobian.rows().into_iter().take(cx.layout().inequalities);
            for (margin, row) in margins.iter_mut().zip(inequalities) {
                *margin += max_norm(&(&row * &offsets));
            }
        }
        margins
    }

    /// The step to the nearest feasible point.
    pub(super) fn restoration(&self, cx: &HostContext<'_>, model: Linearisation) -> Box<Step> {
        let values = self.centre.constraint_values();
        let excesses = excesses(cx, &values);
        let margins = self.margins(cx, &model) + &excesses * 0.01;
        let priorities = model.distances();
        let radius = (1e4 * max_norm(&((excesses + &margins) * &priorities))).clamp(1e-12, 1.0);
        let room = self.space.room(cx.domain, &self.centre.position, radius);
        let merit = Merit { weights: priorities.clone(), with_cost: false };
        let subproblem = Subproblem { model, margins, priorities, room };
        let step = subproblem.solve(cx.layout(), &self.hessian, &values, 0.0).step;
        Step::new(Aim::Restoration, subproblem, merit, step, 0.0)
    }

    fn has_no_cost(&self) -> bool {
        !self.centre.fitness.cost.is_finite()
    }

    fn subproblem(&self, cx: &HostContext<'_>, model: Linearisation) -> Subproblem {
        let mut margins = self.margins(cx, &model);
        if self.has_no_cost() {
            // Newton's steps would near the boundary for ever, and never cross to where there is a cost.
            margins.scaled_add(0.3, &excesses(cx, &self.centre.constraint_values()));
        }
        let priorities = self.restoring.clone().unwrap_or_else(|| model.distances());
        let room = self.space.room(cx.domain, &self.centre.position, self.radius);
        Subproblem { model, margins, priorities, room }
    }

    /// Solves for a step, and notes whether it can only restore the constraints.
    fn solve(&mut self, cx: &HostContext<'_>, subproblem: &mut Subproblem) -> Direction {
        let layout = cx.layout();
        let values = self.centre.constraint_values();
        let solution = subproblem.solve(layout, &self.hessian, &values, f64::from(!self.has_no_cost()));
        let left = excesses(cx, &(&values + &subproblem.model.jacobian.dot(&solution.step)));
        let slack = &subproblem.model.lengths * (1e-7 * max_norm(&solution.step)) + &subproblem.margins * 4.0;
        let is_inconsistent =
            solution.is_elastic && left.iter().zip(&slack).any(|(left, slack)| left > slack);
        self.restoring = (is_inconsistent || self.has_no_cost()).then(|| subproblem.priorities.clone());
        if solution.is_elastic && self.restoring.is_none() {
            // Constraints that leave no room between them, such as g <= 0 with -g <= 0, are given a little.
            subproblem.margins = -(left + &slack * 0.25);
            return subproblem.solve(layout, &self.hessian, &values, 1.0);
        }
        solution
    }

    /// Finds the next step, and judges whether it is worth taking.
    pub(super) fn plan(&mut self, cx: &HostContext<'_>, model: Linearisation, leads: bool) -> Next {
        if self.updates == 0 {
            self.guess_hessian(norm(&model.gradient) / FIRST_STEP.min(self.radius));
        }
        let mut subproblem = self.subproblem(cx, model);
        let Direction { step, multipliers, .. } = self.solve(cx, &mut subproblem);
        let model = &subproblem.model;
        let price = |(&multiplier, &length): (&f64, &f64)| (length > 0.0).then_some(multiplier);
        self.shadow_prices = multipliers.iter().zip(&model.lengths).map(price).collect();
        let merit = match &self.restoring {
            Some(priorities) => Merit { weights: priorities.clone(), with_cost: false },
            None => {
                self.multipliers = multipliers;
                self.update_penalties(model, &step);
                self.merit.clone()
            }
        };
        let promise = merit.promise(cx.layout(), model, &self.centre, &step);

        let is_tiny = self.space.moved(cx.domain, &self.centre.position, &step) == self.centre.position;
        if is_tiny || promise.is_nan() || promise <= self.resolution() {
            return self.stop(Termination::Converged, subproblem.model, leads);
        }
        if self.is_hopeless(cx, promise) {
            return Next::End(Termination::Abandoned, subproblem.model);
        }
        let aim = if self.boundary != Boundary::Relaxable && merit.with_cost {
            Aim::FeasibleProgress
        } else {
            Aim::Progress
        };
        Next::Step(Step::new(aim, subproblem, merit, step, promise))
    }

    /// Keeps each weight above its multiplier, and lets one that is far above it fall.
    fn update_penalties(&mut self, model: &Linearisation, step: &Array1<f64>) {
        let scale = norm(&model.gradient) + norm(&self.hessian.times(step));
        let distances = model.distances();
        for ((weight, multiplier), distance) in
            self.merit.weights.iter_mut().zip(&self.multipliers).zip(distances)
        {
            let needed = 1.5 * multiplier.abs() + 0.01 * scale * distance;
            *weight = if needed > 0.0 { needed.max((needed * *weight).sqrt()) } else { *weight };
        }
    }

    fn is_hopeless(&mut self, cx: &HostContext<'_>, promise: f64) -> bool {
        let expected_fitness = self.expected_fitness(cx);
        let is_behind = expected_fitness.violation == 0.0
            && cx.incumbent.violation == 0.0
            && expected_fitness.cost - cx.incumbent.cost > self.hopeless_at * promise;
        self.hopeless_iterations = if is_behind { self.hopeless_iterations + 1 } else { 0 };
        self.hopeless_iterations >= 2
    }

    /// Moves to the point that `search` accepted, if it accepted one.
    pub(super) fn advance(&mut self, cx: &HostContext<'_>, search: Step, leads: bool) -> Next {
        let Step { subproblem: Subproblem { model, .. }, merit, promise, trials, .. } = search;
        if self.boundary == Boundary::Closing {
            return Next::End(Termination::Converged, model);
        }
        let Some(Accepted { point, share, gain, .. }) = trials.accepted else {
            // A promise this small is within the error of the slopes.
            if merit.with_cost && promise <= (1e-12 * self.gained).max(100.0 * self.resolution()) {
                return self.stop(Termination::Converged, model, leads);
            }
            if std::mem::take(&mut self.updates) > 0 && self.poor_iterations < PATIENCE {
                self.poor_iterations += 2;
                return Next::Plan(model);
            }
            return self.stop(Termination::Stalled, model, leads);
        };
        let step = self.space.step(&self.centre.position, &point.position);
        let length = max_norm(&step);
        // Weights that may fall can let two points each seem better than the other (Chamberlain, 1979).
        let is_cycling =
            max_norm(&(std::mem::replace(&mut self.arrival, step.clone()) + &step)) < 0.25 * length;
        self.radius = match share >= 1.0 {
            _ if is_cycling => 0.25 * length,
            true => self.radius.clamp(3.0 * length, 1e4 * length),
            false if merit.with_cost => 4.0 * length,
            false => length,
        };
        let is_poor = if merit.with_cost {
            self.gained += gain;
            share < 1e-3
        } else {
            let worthwhile = if leads && cx.incumbent.violation > 0.0 { 1e-6 } else { 1e-2 };
            gain < worthwhile * merit.of(cx.layout(), &self.centre)
        };
        self.poor_iterations = if is_poor { self.poor_iterations + 1 } else { 0 };
        self.iterations += 1;
        self.centre = point;
        if self.poor_iterations > PATIENCE || self.iterations as usize > 200 + 20 * self.space.len() {
            return self.stop(Termination::Stalled, model, leads);
        }
        self.last_step = (merit.with_cost && length > 0.0)
            .then(|| LastStep { step, lagrangian_gradient: model.lagrangian_gradient(&self.multipliers) });
        Next::Differentiate
    }

    /// Ends the descent, unless it leads and there is something left to try.
    fn stop(&mut self, ending: Termination, model: Linearisation, leads: bool) -> Next {
        self.poor_iterations = 0;
        let is_flat = max_norm(&model.gradient) == 0.0;
        let is_unreliable = ending == Termination::Stalled || is_flat;
        // Noise or rounding stalls a descent early, whereas a kink lets it get far.
        let deserves = |next: &Scheme| match next {
            Scheme::Central if leads && self.boundary == Boundary::Relaxable => true,
            _ => is_unreliable && (leads || self.iterations < 10),
        };
        match (&mut self.restoring, self.scheme.next().filter(deserves)) {
            // If nothing is feasible, the result is the point with the least plain sum of excesses.
            (Some(priorities), _) if leads && priorities.iter().any(|&weight| weight != 1.0) => {
                priorities.fill(1.0);
                self.radius = 1.0;
                Next::Differentiate
            }
            (_, Some(next)) => {
                self.scheme = next;
                self.radius = self.radius.max(if is_unreliable { FIRST_STEP } else { 1e-3 });
                self.updates = if is_unreliable { 0 } else { self.updates };
                Next::Differentiate
            }
            (None, None) if leads && !is_unreliable && self.boundary == Boundary::Unrelaxable => {
                self.boundary = Boundary::Closing;
                self.radius = self.radius.max(1e-3);
                Next::Plan(model)
            }
            _ => Next::End(if is_unreliable { Termination::Stalled } else { ending }, model),
        }
    }
}
