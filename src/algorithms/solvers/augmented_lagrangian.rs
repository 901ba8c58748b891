//! The method of multipliers (Hestenes, 1969; Powell, 1969), for problems whose Jacobian would be too
//! large to hold or to factor.
//!
//! Each round descends the augmented Lagrangian by L-BFGS. That takes several times as many gradients
//! as SQP, but memory linear in the variables plus the constraints.

use rand::Rng;
use serde::{Deserialize, Serialize};

use super::continuous::WarmStart;
use super::hosted::{HostContext, Point, Request, Response, Solver, Termination};
use super::lagrangian::{Term, lagrangian, spread};
use super::lbfgs::Lbfgs;
use super::subspace::Subspace;
use crate::problem::{Candidate, ConstraintLayout, Fitness, Gradient};
use crate::random::Purpose;

/// So many random points show how much the cost and each constraint vary.
const SAMPLES: usize = 8;
const MOST_ROUNDS: u32 = 60;

/// Each round has one more than the last, since growing penalties make it harder.
const ITERATIONS_A_ROUND: usize = 15;

/// All penalties grow by the first factor unless the residual has fallen by the second (Birgin and
/// Martínez, 2014). Judged one by one, they would grow without end on each residual's chance rises.
const PENALTY_GROWTH: f64 = 2.0;
const SUFFICIENT_FALL: f64 = 0.5;

/// Inequalities are aimed inside by this share of how much they vary. The margin shrinks after each
/// round that ends on a feasible point, so such points come early and then close in from inside.
const FIRST_MARGIN: f64 = 1e-4;
const MARGIN_KEPT: f64 = 0.1;

#[derive(Serialize, Deserialize)]
pub(crate) struct AugmentedLagrangian {
    /// None until the samples are in.
    terms: Vec<Term>,
    /// The norm of the residuals, weighted by the penalties, when the last round began.
    residual: f64,
    inner: Lbfgs,
    rounds: u32,
    is_between_rounds: bool,
    pub(super) best: Point,
    termination: Option<Termination>,
}

impl AugmentedLagrangian {
    pub(super) fn new(cx: &HostContext<'_>, space: Subspace, start: Vec<f64>) -> Self {
        let centre = Candidate { position: start.clone(), fitness: Fitness::INVALID };
        Self {
            inner: Lbfgs::new(space, centre, cx.outline.offers_constraint_gradients),
            terms: Vec::new(),
            residual: f64::INFINITY,
            rounds: 0,
            is_between_rounds: true,
            best: Point::unevaluated(start),
            termination: None,
        }
    }

    pub(super) fn warm_start(&self) -> WarmStart {
        WarmStart {
            multipliers: self.terms.iter().map(|term| Some(term.multiplier)).collect(),
            hessian: None,
        }
    }

    fn set_penalties(&mut self, cx: &HostContext<'_>, samples: &[Response<'_>]) {
        // Each variable's part of a sum's spread goes with the root of their number.
        let cost =
            spread(samples.iter().map(|sample| sample.fitness.cost)) / (cx.domain.dimension() as f64).sqrt();
        let term = |constraint: usize| {
            let size = spread(samples.iter().map(|sample| sample.constraints[constraint]));
            let term = Term::new(cx.layout(), constraint).with_penalty(10.0 * cost / (size * size));
            if term.is_equality { term } else { Term { limit: term.limit - FIRST_MARGIN * size, ..term } }
        };
        self.terms = (0..cx.layout().count()).map(term).collect();
    }

    /// Takes the point on which the last round ended, and raises the penalties if they are slow to work.
    fn begin_round(&mut self, layout: &ConstraintLayout, response: &Response<'_>) {
        let (now, before) = (response.fitness, self.best.fitness);
        if now.as_result() < before.as_result() {
            self.best = response.at(self.inner.centre.position.clone());
        }
        self.rounds += 1;
        let is_feasible = now.violation == 0.0;
        let is_steady = before.violation == 0.0 && (before.cost - now.cost).abs() <= 1e-9 * now.cost.abs();
        if self.rounds > 2 && is_feasible && is_steady {
            self.termination = Some(Termination::Converged);
        } else if self.rounds > MOST_ROUNDS || !now.is_finite() {
            self.termination = Some(Termination::Stalled);
        } else if self.rounds > 1 {
            let residuals = self
                .terms
                .iter()
                .zip(response.constraints)
                .map(|(term, &value)| term.residual(value) * term.penalty.sqrt());
            let residual = residuals.map(|residual| residual * residual).sum::<f64>().sqrt();
            let is_slow = !is_feasible && residual > SUFFICIENT_FALL * self.residual;
            self.residual = residual * if is_slow { PENALTY_GROWTH.sqrt() } else { 1.0 };
            for (constraint, (term, &value)) in self.terms.iter_mut().zip(response.constraints).enumerate() {
                let upper = layout.limits(constraint).1;
                term.update_multiplier(value, 1.0);
                if is_slow {
                    *term = term.with_penalty(PENALTY_GROWTH * term.penalty);
                } else if is_feasible && !term.is_equality {
                    term.limit = upper + MARGIN_KEPT * (term.limit - upper);
                }
            }
        }
    }

    fn gradient(&self, response: &Response<'_>) -> Option<Gradient> {
        let Gradient { cost, constraints } = response.gradient?;
        let mut cost = cost.clone();
        for ((term, &value), entries) in self.terms.iter().zip(response.constraints).zip(constraints) {
            entries.iter().for_each(|&(variable, slope)| cost[variable] += term.slope(value) * slope);
        }
        Some(Gradient { cost, constraints: Vec::new() })
    }
}

impl Solver for AugmentedLagrangian {
    fn ask(&self, cx: &HostContext<'_>) -> Request<'_> {
        if !self.terms.is_empty() {
            return self.inner.ask(cx);
        }
        let mut random = cx.key.of(Purpose::Sample).stream();
        let sample =
            |_| cx.place(cx.domain.home().iter().map(|&(lower, upper)| random.random_range(lower..=upper)));
        Request::Points((0..SAMPLES).map(sample).collect())
    }

    fn tell(&mut self, cx: &HostContext<'_>, responses: &[Response<'_>]) {
        if self.terms.is_empty() {
            return self.set_penalties(cx, responses);
        }
        if self.is_between_rounds {
            self.begin_round(cx.layout(), &responses[0]);
        }
        let gradients = Vec::from_iter(responses.iter().map(|response| self.gradient(response)));
        let unconstrained = Vec::from_iter(responses.iter().zip(&gradients).map(|(response, gradient)| {
            let cost = lagrangian(&self.terms, response.fitness.cost, response.constraints);
            Response { fitness: Fitness::unconstrained(cost), constraints: &[], gradient: gradient.as_ref() }
        }));
        self.inner.tell(cx, &unconstrained);
        self.is_between_rounds = self.inner.termination().is_some()
            || self.inner.iterations >= ITERATIONS_A_ROUND + self.rounds as usize;
        if self.is_between_rounds {
            self.inner.restart(Candidate { fitness: Fitness::INVALID, ..self.inner.centre.clone() });
        }
    }

    fn termination(&self) -> Option<Termination> {
        self.termination
    }
}
