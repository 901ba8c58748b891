//! Sequential quadratic programming (Han, 1977; Powell, 1978).
//!
//! Each iteration takes derivatives, solves a quadratic programme for a step, and searches along it.
//! Where the linearised constraints cannot all be met, or the objective is undefined, the step only
//! restores the constraints.

mod iterate;
mod merit;
mod scheme;
mod step;
mod subproblem;

use iterate::{Iterate, Next};
use ndarray::{Array1, Array2, Axis};
use scheme::Scheme;
use serde::{Deserialize, Serialize};
use step::{Aim, Step};
use subproblem::Linearisation;

use super::continuous::WarmStart;
use super::hosted::{HostContext, Point, Request, Response, Solver, Termination};
use super::subspace::Subspace;
use crate::numerics::differences::Differences;
use crate::numerics::hessian::Hessian;
use crate::problem::Gradient;

#[derive(Serialize, Deserialize)]
pub(crate) struct Sqp {
    iterate: Iterate,
    stage: Stage,
    /// By the order of fitness, which the iterates do not follow.
    pub(super) best: Point,
}

#[derive(Serialize, Deserialize)]
enum Stage {
    Starting,
    /// The iterate is evaluated again, for its exact gradients.
    Gradients,
    Differencing(Box<Differences>),
    Stepping(Box<Step>),
    /// A step aside to a feasible point. The descent then terminates so, or else plans its next step.
    Restoring(Box<Step>, Option<Termination>),
    Terminated(Termination),
}

impl Point {
    /// The constraints' values to calculate with. Minus infinity meets an inequality like any other.
    fn constraint_values(&self) -> Array1<f64> {
        self.constraints.iter().map(|value| value.clamp(f64::MIN, f64::INFINITY)).collect()
    }
}

impl Sqp {
    /// A `hessian` from a descent on a neighbouring problem gives it a warm start.
    pub(super) fn new(
        cx: &HostContext<'_>,
        space: Subspace,
        start: Vec<f64>,
        hessian: Option<Hessian>,
    ) -> Self {
        let best = Point::unevaluated(start);
        Self { iterate: Iterate::new(cx, space, best.clone(), hessian), stage: Stage::Starting, best }
    }

    pub(super) fn warm_start(&self) -> WarmStart {
        WarmStart { multipliers: self.iterate.shadow_prices.clone(), hessian: self.iterate.learned_hessian() }
    }

    fn begin(&mut self, cx: &HostContext<'_>, response: &Response<'_>) -> Stage {
        self.best = response.at(std::mem::take(&mut self.best.position));
        let start = self.best.fitness;
        self.iterate.centre = self.best.clone();
        if start.violation.is_finite() && (start.is_finite() || start.violation > 0.0) {
            self.proceed(cx, Next::Differentiate)
        } else {
            Stage::Terminated(Termination::Abandoned)
        }
    }

    fn differences(&self, cx: &HostContext<'_>) -> Stage {
        let Iterate { space, centre, scheme, .. } = &self.iterate;
        let values = [&[centre.fitness.cost], &centre.constraints[..]].concat();
        let interval = |magnitude, scale| scheme.interval(cx.epsilon(), magnitude, scale);
        let differences =
            space.differences(cx.domain, (&centre.position, values), scheme.stencil(), interval);
        if differences.is_done() {
            Stage::Terminated(Termination::Converged)
        } else {
            Stage::Differencing(Box::new(differences))
        }
    }

    /// The cost's row of slopes and then each constraint's, unless one is not finite, as a square
    /// root's is not at zero.
    fn exact_slopes(&self, gradient: &Gradient) -> Option<Array2<f64>> {
        let variables = &self.iterate.space.variables;
        let mut slopes = Array2::zeros((1, variables.len()));
        slopes.assign(&self.iterate.space.map::<_, Array1<f64>>(|variable, _| gradient.cost[variable]));
        for entries in &gradient.constraints {
            let mut row = Array1::zeros(variables.len());
            for &(variable, slope) in entries {
                variables.binary_search(&variable).into_iter().for_each(|column| row[column] = slope);
            }
            slopes.push(Axis(0), row.view()).ok()?;
        }
        slopes.iter().all(|slope| slope.is_finite()).then_some(slopes)
    }

    /// Whether it holds the incumbent, or would once it had restored feasibility.
    fn leads(&self, cx: &HostContext<'_>) -> bool {
        self.best.fitness <= cx.incumbent || self.iterate.expected_fitness(cx) < cx.incumbent
    }

    /// Now and then a leader restores feasibility, so that a run cut short has a point to show.
    fn take_slopes(&mut self, cx: &HostContext<'_>, slopes: Array2<f64>) -> Stage {
        let model = Linearisation::new(slopes * &self.iterate.space.scales);
        self.iterate.update_hessian(&model);
        if self.iterate.is_due_to_restore(cx) {
            Stage::Restoring(self.iterate.restoration(cx, model), None)
        } else {
            self.proceed(cx, Next::Plan(model))
        }
    }

    /// Tells a step its points, and gives whether it has more to try.
    fn tell_step(&mut self, cx: &HostContext<'_>, step: &mut Step, responses: &[Response<'_>]) -> bool {
        let positions = step.points(cx, &self.iterate);
        let points = Vec::from_iter(responses.iter().zip(positions).map(|(response, at)| response.at(at)));
        for point in &points {
            if point.fitness.as_result() < self.best.fitness.as_result() {
                self.best = point.clone();
            }
        }
        if self.iterate.notice_undefined(&points[0]) && step.aim == Aim::Progress {
            step.aim = Aim::FeasibleProgress;
        }
        step.tell(cx, &self.iterate, &points)
    }

    fn proceed(&mut self, cx: &HostContext<'_>, next: Next) -> Stage {
        match next {
            Next::Differentiate if self.iterate.scheme == Scheme::Exact && self.iterate.space.len() > 0 => {
                Stage::Gradients
            }
            Next::Differentiate => self.differences(cx),
            Next::Plan(model) => {
                let next = self.iterate.plan(cx, model, self.leads(cx));
                self.proceed(cx, next)
            }
            Next::Step(step) => Stage::Stepping(step),
            Next::End(end, model) if end != Termination::Abandoned && self.iterate.can_restore() => {
                Stage::Restoring(self.iterate.restoration(cx, model), Some(end))
            }
            Next::End(end, _) => Stage::Terminated(end),
        }
    }
}

impl Solver for Sqp {
    fn ask(&self, cx: &HostContext<'_>) -> Request<'_> {
        let Iterate { space, centre, .. } = &self.iterate;
        match &self.stage {
            Stage::Starting | Stage::Terminated(_) => Request::Points(vec![centre.position.clone()]),
            Stage::Gradients => Request::Gradients(vec![centre.position.clone()]),
            Stage::Differencing(differences) => {
                space.probes(&centre.position, differences, cx.batch_rows(256))
            }
            Stage::Stepping(step) | Stage::Restoring(step, _) => {
                Request::Points(step.points(cx, &self.iterate))
            }
        }
    }

    fn tell(&mut self, cx: &HostContext<'_>, responses: &[Response<'_>]) {
        self.stage = match std::mem::replace(&mut self.stage, Stage::Starting) {
            Stage::Starting => self.begin(cx, &responses[0]),
            Stage::Gradients => {
                match responses[0].gradient.and_then(|gradient| self.exact_slopes(gradient)) {
                    Some(slopes) => self.take_slopes(cx, slopes),
                    None => self.differences(cx),
                }
            }
            Stage::Differencing(mut differences) => {
                for response in responses {
                    differences.tell(&[&[response.fitness.cost], response.constraints].concat());
                }
                match differences.is_done() {
                    true => self.take_slopes(cx, differences.result.slopes),
                    false => Stage::Differencing(differences),
                }
            }
            Stage::Stepping(mut step) => match self.tell_step(cx, &mut step, responses) {
                true => Stage::Stepping(step),
                false => {
                    let next = self.iterate.advance(cx, *step, self.leads(cx));
                    self.proceed(cx, next)
                }
            },
            Stage::Restoring(mut step, end) => match (self.tell_step(cx, &mut step, responses), end) {
                (true, _) => Stage::Restoring(step, end),
                (false, Some(end)) => Stage::Terminated(end),
                (false, None) => self.proceed(cx, Next::Plan(step.subproblem.model)),
            },
            terminated @ Stage::Terminated(_) => terminated,
        };
    }

    fn termination(&self) -> Option<Termination> {
        if let Stage::Terminated(termination) = self.stage { Some(termination) } else { None }
    }
}
