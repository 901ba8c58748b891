//! A trust-region method on quadratic models of the points already paid for, in the manner of NEWUOA
//! (Powell, 2006). It gains from every single evaluation, which suits the first few dozen of a run.
//!
//! Each model is a ridge regression about the best point, in kernel form. So it needs no least number
//! of points, and the farther a point is the less it counts.

use ndarray::{Array1, Array2, Axis};
use ndarray_rand::rand_distr::StandardNormal;
use rand::Rng;
use serde::{Deserialize, Serialize};

use super::hosted::{HostContext, Request, Response, Solver, Termination};
use super::subspace::Subspace;
use crate::numerics::linear::{Factors, combine, max_norm};
use crate::numerics::parabola::Parabola;
use crate::problem::{Candidate, Fitness};
use crate::random::Purpose;

/// It then gives way to BFGS. These constants were chosen on BBOB at 3 to 50 D evaluations.
const EVALUATIONS: usize = 25;

/// The first radius as a part of the box, and what it is multiplied by after a good step and a poor one.
const FIRST_RADIUS: f64 = 0.2;
const GROW: f64 = 2.0;
const SHRINK: f64 = 0.85;

/// The variance that is expected of the cubic terms, which a model takes for noise.
const CUBIC: f64 = 0.3;

/// How often a step that gains nothing is followed by a random point.
const EXPLORATION: f64 = 0.3;

/// The sweeps of coordinate descent that minimise a model.
const SWEEPS: usize = 30;

#[derive(Serialize, Deserialize)]
pub(crate) struct TrustRegion {
    space: Subspace,
    /// The best is first.
    points: Vec<Candidate>,
    radius: f64,
    next: Vec<f64>,
    /// What the model expects `next` to gain. Nothing is expected of a point that is to improve the model.
    promise: Option<f64>,
    evaluations_left: usize,
}

/// The point with each whole variable in the middle of its interval.
fn snapped(cx: &HostContext<'_>, point: &[f64]) -> Vec<f64> {
    let snap = |(variable, &x): (usize, &f64)| match cx.outline.scale(variable) {
        scale if scale.is_whole() => {
            let (lower, upper) = cx.domain.bounds()[variable];
            let inset = 1e-6 * (upper - lower);
            scale.encode(scale.decode(x.clamp(lower + inset, upper - inset)))
        }
        _ => x,
    };
    cx.place(point.iter().enumerate().map(snap))
}

impl TrustRegion {
    /// A search that goes on from these `points`.
    pub(crate) fn new(cx: &HostContext<'_>, mut points: Vec<Candidate>) -> Self {
        points.iter_mut().for_each(|point| point.position = snapped(cx, &point.position));
        let (variables, scales): (_, Vec<_>) =
            cx.domain.widths().enumerate().filter(|(_, width)| *width > 0.0).unzip();
        let space = Subspace { variables, scales: scales.into() };
        let mut search = Self {
            space,
            points,
            radius: FIRST_RADIUS,
            next: Vec::new(),
            promise: None,
            evaluations_left: EVALUATIONS,
        };
        search.plan(cx, false);
        // In more than a few variables, the centroid of good random points beats any one of them.
        let good = &search.points[..search.points.len().div_ceil(2)];
        let mean = |j: usize| good.iter().map(|point| point.position[j]).sum::<f64>() / good.len() as f64;
        (search.next, search.promise) =
            (snapped(cx, &Vec::from_iter((0..cx.domain.dimension()).map(mean))), None);
        search
    }

    /// The gradient and the Hessian at the best point.
    fn model(&self) -> (Array1<f64>, Array2<f64>) {
        let (best, others) = (&self.points[0], &self.points[1..]);
        let worst =
            self.points.iter().rfind(|point| point.fitness.is_finite() && point.fitness.violation == 0.0);
        // A point without a value counts as the worst that has one.
        let rise = |point: &Candidate| {
            worst.map_or(0.0, |worst| point.fitness.min(worst.fitness).cost - best.fitness.cost)
        };
        let mut steps = Array2::zeros((others.len(), self.space.len()));
        for (mut row, point) in steps.rows_mut().into_iter().zip(others) {
            row.assign(&self.space.step(&best.position, &point.position));
        }
        let squares = steps.pow2();
        let (products, lengths) = (steps.dot(&steps.t()), squares.sum_axis(Axis(1)));
        // The kernel sums those of a plane, a full quadratic, a separable one and a round one.
        let mut kernel = squares.dot(&squares.t());
        for ((a, b), cell) in kernel.indexed_iter_mut() {
            let product = products[(a, b)];
            *cell += product * (1.0 + product) + lengths[a] * lengths[b];
            *cell += f64::from(a == b) * (CUBIC * product.powi(3) + 1e-9 * product + f64::MIN_POSITIVE);
        }
        let weights = Factors::definite(&kernel).solve(others.iter().map(rise).collect());
        let mut hessian = (&steps.t() * &weights).dot(&steps);
        hessian.diag_mut().scaled_add(1.0, &(combine(squares.view(), &weights) + lengths.dot(&weights)));
        (combine(steps.view(), &weights), hessian * 2.0)
    }

    /// Chooses the next point: the model's lowest in the region, or else a random one.
    fn plan(&mut self, cx: &HostContext<'_>, is_model_poor: bool) {
        self.points.sort_by_key(|point| point.fitness);
        let centre = &self.points[0].position;
        let (gradient, hessian) = self.model();
        let mut step = Array1::zeros(self.space.len());
        let room = self.space.room(cx.domain, centre, self.radius);
        for (j, &(lower, upper)) in std::iter::repeat_n(room.iter().enumerate(), SWEEPS).flatten() {
            step[j] = 0.0;
            let along =
                Parabola { slope: gradient[j] + hessian.row(j).dot(&step), curvature: hessian[(j, j)] };
            let inner = along.minimiser(lower, upper);
            step[j] = if along.change(lower) < along.change(inner) { lower } else { inner };
        }
        self.next = snapped(cx, &self.space.moved(cx.domain, centre, &step));
        step = self.space.step(centre, &self.next);
        let is_new = |next: &[f64]| self.points.iter().all(|point| point.position != next);
        let promise = -step.dot(&(hessian.dot(&step) * 0.5 + gradient));
        self.promise = (promise > 0.0 && !is_model_poor && is_new(&self.next)).then_some(promise);
        if self.promise.is_none() {
            let mut random = cx.key.of(Purpose::Normal).stream();
            // Whole variables may need a wider region for a point to be new.
            let draws = (0..16).map(|widenings| {
                let deviation = 0.5 * self.radius * 1.5f64.powi(widenings);
                let step = step.mapv(|_| deviation * random.sample::<f64, _>(StandardNormal));
                snapped(cx, &self.space.moved(cx.domain, centre, &step))
            });
            match { draws }.find(|next| is_new(next)) {
                Some(next) => self.next = next,
                None => self.evaluations_left = 0,
            }
        }
    }
}

impl Solver for TrustRegion {
    fn ask(&self, _: &HostContext<'_>) -> Request<'_> {
        Request::Points(vec![self.next.clone()])
    }

    fn tell(&mut self, cx: &HostContext<'_>, responses: &[Response<'_>]) {
        let (fitness, best): (Fitness, _) = (responses[0].fitness, &self.points[0]);
        let length = max_norm(&self.space.step(&best.position, &self.next));
        let ratio = self.promise.map(|promise| fitness.gain_on(best.fitness) / promise);
        match ratio {
            Some(0.7..) => self.radius = self.radius.max(GROW * length).min(0.5),
            Some(..0.1) => self.radius = SHRINK * self.radius.min(10.0 * length),
            _ => {}
        }
        self.points.push(Candidate { position: std::mem::take(&mut self.next), fitness });
        self.evaluations_left = self.evaluations_left.saturating_sub(1);
        self.plan(cx, ratio == Some(0.0) && cx.key.uniform() < EXPLORATION);
    }

    fn termination(&self) -> Option<Termination> {
        (self.evaluations_left == 0 || self.radius < 1e-6).then_some(Termination::Converged)
    }
}
