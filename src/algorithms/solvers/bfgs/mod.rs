//! BFGS within a box, accelerated along curved valleys by the ravine method (Gelfand and Tsetlin, 1961).
//!
//! In a narrow valley that bends, any quadratic model holds only for tiny steps. The ravine method
//! extrapolates along the line of recent progress, descends from there to the valley's floor, and
//! extrapolates farther each time that this trial descent ends lower.

mod descent;

use descent::Descent;
use ndarray::Array1;
use serde::{Deserialize, Serialize};

use super::hosted::{HostContext, Request, Response, Solver, Termination};
use crate::problem::{Candidate, Fitness};

/// The iterations between extrapolations, and of a trial descent: so many, and so many more a variable.
const ITERATIONS: usize = 8;
const MAIN_ITERATIONS: usize = 4;
const TRIAL_ITERATIONS: usize = 2;

/// A trial descent is judged early if, after so many iterations, one gains this part of its margin.
const LEAST_ITERATIONS: usize = 4;
const DECIDED: f64 = 0.03;

/// The first extrapolation and the least, in multiples of the progress since the last.
const FIRST_FACTOR: f64 = 8.0;
const LEAST_FACTOR: f64 = 2.0;

/// Convergence is slow if the latest iterations gained at least this part of what those before did.
const SLOW: f64 = 0.1;

/// What a line search from `centre` lowers: the violation until there is none, and then the cost.
pub(super) fn height(centre: Fitness, point: Fitness) -> f64 {
    match (centre.violation > 0.0, point.violation > 0.0) {
        (true, _) => point.violation,
        (false, true) => f64::INFINITY,
        (false, false) => point.cost,
    }
}

/// An evaluated point, with its gradient if the objective gave one.
#[derive(Serialize, Deserialize)]
pub(super) struct Trial {
    pub(super) point: Candidate,
    pub(super) gradient: Option<Array1<f64>>,
}

impl Trial {
    /// The best of an `earlier` one and a batch's.
    pub(super) fn best(earlier: Option<Self>, mut points: Vec<Vec<f64>>, responses: &[Response<'_>]) -> Self {
        let row = (0..responses.len()).min_by_key(|&row| responses[row].fitness).unwrap_or(0);
        let Response { fitness, gradient, .. } = responses[row];
        earlier.filter(|earlier| earlier.point.fitness <= fitness).unwrap_or_else(|| Self {
            point: Candidate { position: points.swap_remove(row), fitness },
            gradient: gradient.map(|gradient| gradient.cost.clone().into()),
        })
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Bfgs {
    main: Descent,
    trial: Option<Descent>,
    /// Where the main descent was at the last chance to extrapolate, and what it had gained on the way.
    anchor: Option<(Candidate, f64)>,
    factor: f64,
    /// Whether a trial descent has won, which shows that the valley is curved.
    is_curved: bool,
    /// Of all its points, its probes included.
    best: Fitness,
}

impl Bfgs {
    /// A search from `start`, whose fitness need not be known, where `scales` are the variables' ranges.
    pub(super) fn new(start: Candidate, scales: Array1<f64>) -> Self {
        Self::of(start.fitness, Descent::new(start, scales))
    }

    fn of(best: Fitness, main: Descent) -> Self {
        Self { main, trial: None, anchor: None, factor: FIRST_FACTOR, is_curved: false, best }
    }

    fn extrapolate_if_slow(&mut self, cx: &HostContext<'_>) {
        self.main.iterations = 0;
        let here = self.main.centre.clone();
        let gain =
            self.anchor.as_ref().map_or(f64::INFINITY, |(anchor, _)| here.fitness.gain_on(anchor.fitness));
        if let Some((before, _)) =
            self.anchor.replace((here, gain)).filter(|(_, earlier)| gain >= SLOW * earlier)
        {
            self.extrapolate(cx, &before.position, self.factor);
        }
    }

    fn extrapolate(&mut self, cx: &HostContext<'_>, from: &[f64], factor: f64) {
        let position =
            cx.place(self.main.centre.position.iter().zip(from).map(|(x, from)| x + factor * (x - from)));
        self.trial = Some(self.main.warm_started(position));
    }

    fn judge_trial(&mut self, cx: &HostContext<'_>) {
        let Some(mut trial) =
            self.trial.take().filter(|trial| trial.centre.fitness < self.main.centre.fitness)
        else {
            self.factor = (0.5 * self.factor).max(LEAST_FACTOR);
            return;
        };
        trial.iterations = 0;
        self.is_curved = true;
        let before = std::mem::replace(&mut self.main, trial).centre;
        self.factor = (2.0 * self.factor).min(8.0 * FIRST_FACTOR);
        if let Some((anchor, _)) = &mut self.anchor {
            anchor.clone_from(&self.main.centre);
        }
        if self.main.termination().is_none() {
            self.extrapolate(cx, &before.position, LEAST_FACTOR);
        }
    }
}

impl Solver for Bfgs {
    fn ask(&self, cx: &HostContext<'_>) -> Request<'_> {
        self.trial.as_ref().unwrap_or(&self.main).ask(cx)
    }

    fn tell(&mut self, cx: &HostContext<'_>, responses: &[Response<'_>]) {
        self.best = responses.iter().fold(self.best, |best, response| best.min(response.fitness));
        // Neither one of its own probes nor a trial descent's high start is a reason to give up.
        let has_rival = self.trial.is_none() && cx.incumbent < self.best;
        let cx = &HostContext { incumbent: if has_rival { cx.incumbent } else { Fitness::INVALID }, ..*cx };
        let d = cx.domain.dimension();
        if let Some(trial) = &mut self.trial {
            trial.tell(cx, responses);
            let margin = (trial.centre.fitness.cost - self.main.centre.fitness.cost).abs();
            let is_decided = trial.iterations >= LEAST_ITERATIONS && trial.last_gain < DECIDED * margin;
            if is_decided
                || trial.termination().is_some()
                || trial.iterations >= ITERATIONS + TRIAL_ITERATIONS * d
            {
                self.judge_trial(cx);
            }
        } else {
            self.main.tell(cx, responses);
            if self.termination().is_none() && self.main.iterations >= ITERATIONS + MAIN_ITERATIONS * d {
                self.extrapolate_if_slow(cx);
            }
        }
        // In a curved valley it is more likely the model that is out of date than the floor that ends.
        if self.is_curved && self.termination().is_some_and(|end| !has_rival || end == Termination::Stalled) {
            *self = Self::of(self.best, self.main.cold_started());
        }
    }

    fn termination(&self) -> Option<Termination> {
        self.main.termination()
    }

    fn noticed_noise(&self) -> bool {
        self.main.noise.is_random
    }

    fn favourite(&self) -> Option<&[f64]> {
        Some(&self.main.centre.position)
    }
}
