//! BFGS with finite differences along its own conjugate directions, after Coope (1987).
//!
//! Along those directions every valley looks round, so forward differences stay accurate however
//! narrow it is, and their intervals follow from the noise alone. Now and then, and after a failure,
//! central differences also measure each direction's curvature and set its length.

use ndarray::{Array1, Array2, Axis, Zip};
use serde::{Deserialize, Serialize};

use super::{Trial, height};
use crate::algorithms::solvers::hosted::{HostContext, Request, Response, Termination};
use crate::algorithms::solvers::subspace::resolution;
use crate::numerics::differences::{Derivatives, Differences, Line, Stencil};
use crate::numerics::hessian::conjugate::{Conjugate, Step, extent};
use crate::numerics::line_search::{Effort, LineSearch};
use crate::numerics::noise::{self, Noise};
use crate::problem::{Candidate, Fitness};

/// The first difference interval, and the longest of any, as parts of the variables' scales.
const FIRST_INTERVAL: f64 = 2e-3;
const LONGEST_INTERVAL: f64 = 0.2;

/// Intervals as parts of the last step, unless noise needs them longer.
const FORWARD_INTERVAL: f64 = 1e-3;
const CENTRAL_INTERVAL: f64 = 0.3;

/// What intervals are shortened by when a line search has gained nothing.
const CONTRACTION: f64 = 0.03;

/// The iterations from one central difference to the next, where there is no exact gradient.
const CENTRAL_EVERY: usize = 30;

/// The power of the flatness met by which all directions lengthen; chosen on BBOB at 50 D evaluations.
const SELF_SCALING: f64 = 0.7;

/// A line search goes on for this part of its gain, divided by the cost of a gradient.
const WORTHWHILE: f64 = 0.7;

/// It has stalled after more iterations without gain than this.
const MOST_FAILURES: u32 = 5;

/// It has also stalled if, after so many iterations a variable, line searches keep cutting its steps
/// to this part. A sharp ridge takes BFGS fewer, and on other kinks sampling is faster.
const PATIENT_ITERATIONS: usize = 10;
const SHORT_LENGTH: f64 = 0.08;

/// Gains of so many units in the last place are the end of a smooth descent.
const ROUNDING: f64 = 1e3;

/// It is abandoned when recent gains are this part of the gap to the incumbent.
const HOPELESS: f64 = 1e-3;

#[derive(Serialize, Deserialize)]
enum Stage {
    /// The centre is evaluated, because it is new, or for its gradient and to see if it repeats.
    Centre,
    Differencing(Differences),
    Stepping {
        step: Step,
        line: LineSearch,
        best: Option<Trial>,
    },
    EstimatingNoise {
        spacing: Array1<f64>,
    },
    Terminated(Termination),
}

#[derive(Serialize, Deserialize)]
pub(super) struct Descent {
    pub(super) centre: Candidate,
    /// The centre's, if the objective gives it.
    gradient: Option<Array1<f64>>,
    scales: Array1<f64>,
    model: Conjugate,
    stage: Stage,
    /// Along the model's directions.
    slopes: Array1<f64>,
    /// The step that led to the centre, until the model has been updated by it.
    last_step: Option<Step>,
    /// The length of the latest step along the directions. There is none before the first.
    step_length: Option<f64>,
    pub(super) noise: Noise,
    /// The iterations since the last central differences, which is zero while they are used.
    since_central: usize,
    failures: u32,
    /// Whether the latest central differences saw no change at all.
    is_on_plateau: bool,
    /// Whether some of their probes had no value.
    is_at_edge: bool,
    /// Whether its gains had come down to rounding when the failures began, as at a kink they have not.
    is_at_rounding: bool,
    pub(super) iterations: usize,
    pub(super) last_gain: f64,
    /// A fading sum.
    recent_gain: f64,
    /// All its iterations, and a fading mean of the logarithms of their step lengths.
    age: usize,
    log_length: f64,
}

impl Descent {
    pub(super) fn new(start: Candidate, scales: Array1<f64>) -> Self {
        Self {
            centre: start,
            gradient: None,
            model: Conjugate::new(Array2::from_diag(&scales)),
            stage: Stage::Centre,
            slopes: Array1::zeros(scales.len()),
            scales,
            last_step: None,
            step_length: None,
            noise: Noise::default(),
            since_central: 0,
            failures: 0,
            is_on_plateau: false,
            is_at_edge: false,
            is_at_rounding: false,
            age: 0,
            iterations: 0,
            last_gain: 0.0,
            recent_gain: 0.0,
            log_length: 0.0,
        }
    }

    /// A descent from elsewhere in the same valley.
    pub(super) fn warm_started(&self, position: Vec<f64>) -> Self {
        let start = Candidate { position, fitness: Fitness::INVALID };
        let model = Conjugate::new(self.model.directions.clone());
        Self {
            model,
            step_length: self.step_length,
            noise: self.noise,
            ..Self::new(start, self.scales.clone())
        }
    }

    /// A descent from the same point that has forgotten the curvature.
    pub(super) fn cold_started(&self) -> Self {
        Self::new(self.centre.clone(), self.scales.clone())
    }

    pub(super) fn termination(&self) -> Option<Termination> {
        if let Stage::Terminated(termination) = self.stage { Some(termination) } else { None }
    }

    fn along<'a>(
        &self,
        cx: &HostContext<'_>,
        length: f64,
        line: impl IntoIterator<Item = &'a f64>,
    ) -> Vec<f64> {
        cx.place(self.centre.position.iter().zip(line).map(|(x, change)| x + length * change))
    }

    fn trials(&self, cx: &HostContext<'_>, step: &Step, line: &LineSearch) -> Vec<Vec<f64>> {
        line.lengths().into_iter().map(|length| self.along(cx, length, &step.in_variables)).collect()
    }

    pub(super) fn ask(&self, cx: &HostContext<'_>) -> Request<'_> {
        match &self.stage {
            Stage::Centre | Stage::Terminated(_) => Request::Gradients(vec![self.centre.position.clone()]),
            Stage::Stepping { step, line, .. } => Request::Gradients(self.trials(cx, step, line)),
            Stage::Differencing(differences) => {
                let probes = differences.probes();
                Request::Points(
                    probes.map(|at| self.along(cx, at.x, self.model.directions.row(at.line))).collect(),
                )
            }
            Stage::EstimatingNoise { spacing } => {
                Request::Points(noise::OFFSETS.map(|offset| self.along(cx, offset, spacing)).into())
            }
        }
    }

    pub(super) fn tell(&mut self, cx: &HostContext<'_>, responses: &[Response<'_>]) {
        let centre = self.centre.fitness;
        let heights = responses.iter().map(|response| height(centre, response.fitness));
        self.stage = match std::mem::replace(&mut self.stage, Stage::Centre) {
            Stage::Centre => {
                self.noise.compare(centre.cost, responses[0].fitness.cost, cx.epsilon());
                self.move_to(cx, Trial::best(None, vec![self.centre.position.clone()], responses));
                if self.noise.is_random { self.begin_noise_estimate(cx) } else { self.begin_iteration(cx) }
            }
            Stage::Differencing(mut differences) => {
                heights.for_each(|height| differences.tell(&[height]));
                let found = &differences.result;
                match differences.is_done() {
                    false => Stage::Differencing(differences),
                    true if self.is_central() => self.rescale(cx, found),
                    // The model's curvature, which is one, accounts for most of a forward difference's error.
                    true => self.begin_line(cx, &found.slopes.row(0) - &found.offsets * 0.5),
                }
            }
            Stage::Stepping { step, mut line, best } => {
                let best = Trial::best(best, self.trials(cx, &step, &line), responses);
                line.tell(heights);
                match line.is_done() {
                    true => self.end_iteration(cx, step, line.length(), best),
                    false => Stage::Stepping { step, line, best: Some(best) },
                }
            }
            Stage::EstimatingNoise { spacing } => self.estimate_noise(cx, spacing, &Vec::from_iter(heights)),
            terminated @ Stage::Terminated(_) => terminated,
        };
    }

    fn level(&self) -> f64 {
        height(self.centre.fitness, self.centre.fitness)
    }

    fn is_central(&self) -> bool {
        self.since_central == 0
    }

    fn move_to(&mut self, cx: &HostContext<'_>, trial: Trial) {
        self.centre = trial.point;
        self.gradient = trial.gradient.filter(|gradient| gradient.iter().all(|slope| slope.is_finite()));
        if self.model.pin(&self.centre.position, cx.domain.bounds()) {
            self.last_step = None;
        }
    }

    /// The least difference of cost that means anything. Rounding the variables adds to it.
    fn uncertainty(&self, cx: &HostContext<'_>) -> f64 {
        let steps = self.model.extents(&resolution(cx.domain, &self.centre.position));
        let grain = steps.iter().filter(|&&steps| steps > 0.0).map(|steps| steps.recip()).fold(0.0, f64::max);
        self.noise.at(self.level(), cx.epsilon()).max(grain * grain)
    }

    fn interval(&self, cx: &HostContext<'_>, part_of_step: f64) -> f64 {
        let Some(step_length) = self.step_length else {
            return if self.noise.matters(self.level()) { LONGEST_INTERVAL } else { FIRST_INTERVAL };
        };
        let margin = if self.is_central() { 30.0 } else { 4.0 };
        (margin * self.uncertainty(cx).sqrt()).max(part_of_step * step_length)
    }

    /// `length` for each direction, or less where that would go too far. A fixed variable's is zero.
    fn limited(&self, length: f64) -> Array1<f64> {
        let limited = |extent: f64| if extent > 0.0 { length.min(LONGEST_INTERVAL / extent) } else { 0.0 };
        self.model.extents(&self.scales).mapv(limited)
    }

    fn begin_iteration(&mut self, cx: &HostContext<'_>) -> Stage {
        if !self.level().is_finite() {
            return Stage::Terminated(Termination::Stalled);
        }
        if let Some(gradient) = self.gradient.as_ref().filter(|_| !self.is_central()) {
            return self.begin_line(cx, self.model.directions.dot(gradient));
        }
        let (stencil, part) = if self.is_central() {
            (Stencil::Central, CENTRAL_INTERVAL)
        } else {
            (Stencil::Forward, FORWARD_INTERVAL)
        };
        let line = |(direction, step)| {
            let room = |sign| self.model.room(direction, sign, &self.centre.position, cx.domain.bounds());
            Line { origin: 0.0, step, bounds: (-room(-1.0), room(1.0)) }
        };
        let lines = self.limited(self.interval(cx, part)).into_iter().enumerate().map(line).collect();
        let differences = Differences::new(stencil, lines, vec![self.level()], false);
        if differences.is_done() {
            Stage::Terminated(Termination::Converged)
        } else {
            Stage::Differencing(differences)
        }
    }

    /// Stretches each direction to a curvature of one, or as far as a step of the variables' scales.
    fn rescale(&mut self, cx: &HostContext<'_>, found: &Derivatives) -> Stage {
        /// Taken for the curvature where no probe has a value, so that the next are nearer.
        const ENCLOSED: f64 = 1e4;

        let mut slopes = found.slopes.row(0).to_owned();
        self.is_on_plateau =
            slopes.iter().chain(found.curvatures.iter().flatten()).all(|&derivative| derivative == 0.0);
        let extents = self.model.extents(&self.scales);
        self.is_at_edge = found
            .curvatures
            .iter()
            .zip(&extents)
            .any(|(curvature, &extent)| curvature.is_none() && extent > 0.0);
        let noise = self.noise.at(self.level(), cx.epsilon());
        // Across a kink the curvature is as great as the interval is short, so only failure shortens.
        let least_stretch = f64::from(self.failures == 0 && self.step_length.is_some());
        let stretch = |(direction, slope): (usize, &mut f64)| {
            let offset = found.offsets[direction];
            let curvature = match found.curvatures[direction] {
                Some(curvature) => curvature.abs().max(noise / (offset * offset)),
                None if offset == 0.0 => ENCLOSED,
                None => {
                    // Beside a region with no values, only a slope that leads away from it is of use.
                    *slope *= f64::from(*slope * offset < 0.0);
                    1.0
                }
            };
            let stretch = curvature.max(slope.abs() * extents[direction]).powf(-0.5);
            if stretch.is_normal() { stretch.max(least_stretch) } else { 1.0 }
        };
        let stretches = Array1::from_iter(slopes.iter_mut().enumerate().map(stretch));
        self.stretch(&stretches);
        let exact = self.gradient.as_ref().map(|gradient| self.model.directions.dot(gradient));
        self.begin_line(cx, exact.unwrap_or(slopes * stretches))
    }

    fn stretch(&mut self, stretches: &Array1<f64>) {
        self.model.stretch(stretches.view());
        self.slopes *= stretches;
        if let Some(step) = &mut self.last_step {
            step.along /= stretches;
        }
    }

    /// Takes the centre's slopes, and updates the model by how they changed over the last step.
    fn update(&mut self, mut slopes: Array1<f64>) {
        // BFGS soon shortens directions that are too long, but is slow to lengthen any. So a step
        // that met less curvature than expected lengthens them all (Al-Baali, 1998).
        let flatness = |step: &Step| step.along.dot(&step.along) / step.along.dot(&(&slopes - &self.slopes));
        if let Some(flatness) = self.last_step.as_ref().map(flatness).filter(|&flatness| flatness > 1.0) {
            let stretches = Array1::from_elem(slopes.len(), flatness.min(100.0).powf(SELF_SCALING));
            self.stretch(&stretches);
            slopes *= &stretches;
        }
        if let Some(step) = self.last_step.take() {
            self.model.update(&step, &(&slopes - &self.slopes), &mut slopes);
        }
        self.slopes = slopes;
    }

    /// Begins the line search, unless the model has nothing to offer.
    fn begin_line(&mut self, cx: &HostContext<'_>, slopes: Array1<f64>) -> Stage {
        self.update(slopes);
        let step = self.model.newton_step(&self.slopes, &self.centre.position, cx.domain.bounds());
        let slope = self.slopes.dot(&step.along);
        if !(slope.is_finite() && step.in_variables.iter().all(|change| change.is_finite())) {
            return Stage::Terminated(Termination::Stalled);
        }
        let is_first = self.step_length.replace(slope.abs().sqrt()).is_none();
        let is_noisy = self.noise.matters(self.level());
        if slope == 0.0 || (!is_noisy && -slope <= self.uncertainty(cx)) {
            let is_sure = self.is_central() && !is_first && !self.is_on_plateau;
            let end = if self.is_at_edge { Termination::Stalled } else { Termination::Converged };
            return if is_sure { Stage::Terminated(end) } else { self.fail(cx) };
        }
        // Where workers are waiting, fewer batches matter more than fewer evaluations.
        let is_wide = cx.outline.min_batch >= 8;
        let gradient_cost = if self.gradient.is_some() || is_wide { 1 } else { self.scales.len() };
        let effort = Effort {
            width: if is_wide { 5 } else { 1 },
            worthwhile: WORTHWHILE / gradient_cost as f64,
            patience: if self.is_central() { 6 } else { 4 },
        };
        // The centre was chosen for its low cost, so under noise that cost is too low.
        let bias = if is_noisy { 2.0 * self.noise.deviation } else { 0.0 };
        Stage::Stepping { step, line: LineSearch::new(self.level() + bias, slope, effort), best: None }
    }

    fn end_iteration(&mut self, cx: &HostContext<'_>, step: Step, length: f64, best: Trial) -> Stage {
        if length == 0.0 {
            self.step_length = self.step_length.map(|before| CONTRACTION * before);
            return self.fail(cx);
        }
        let gain = best.point.fitness.gain_on(self.centre.fitness);
        self.iterations += 1;
        self.last_gain = gain;
        self.recent_gain = 0.5 * self.recent_gain + gain;
        self.step_length = self.step_length.map(|before| before * length.min(1.0));
        self.scales
            .zip_mut_with(&step.in_variables, |scale, change| *scale = scale.max(length * change.abs()));
        self.last_step = Some(Step { along: step.along * length, in_variables: step.in_variables * length });
        self.move_to(cx, best);

        if self.recent_gain < HOPELESS * cx.incumbent.gain_on(self.centre.fitness) {
            return Stage::Terminated(Termination::Abandoned);
        }
        self.age += 1;
        self.log_length += 0.1 * (length.min(1.0).ln() - self.log_length);
        if self.age > PATIENT_ITERATIONS * self.scales.len() && self.log_length < SHORT_LENGTH.ln() {
            return Stage::Terminated(Termination::Stalled);
        }
        if gain <= 2.0 * self.uncertainty(cx) {
            return self.fail(cx);
        }
        if !self.is_central() {
            self.failures = self.failures.saturating_sub(1);
        }
        let central_cost = if self.gradient.is_some() { 2 * self.scales.len() } else { 0 };
        self.since_central = (self.since_central + 1) % (CENTRAL_EVERY + central_cost);
        self.begin_iteration(cx)
    }

    /// After an iteration without gain come central differences. If those have failed too, the noise
    /// is estimated first.
    fn fail(&mut self, cx: &HostContext<'_>) -> Stage {
        self.failures += 1;
        let rounding = ROUNDING * cx.epsilon() * self.level().abs();
        if self.failures == 1 {
            self.is_at_rounding = self.slopes.dot(&self.slopes).max(self.last_gain) < rounding;
        } else if self.is_at_rounding && self.failures > 2 && !self.is_on_plateau && !self.is_at_edge {
            return Stage::Terminated(Termination::Converged);
        }
        let suspects_noise = self.is_central() || (self.failures == 2 && self.noise.deviation == 0.0);
        self.since_central = 0;
        if self.failures > MOST_FAILURES {
            Stage::Terminated(Termination::Stalled)
        } else if suspects_noise {
            self.begin_noise_estimate(cx)
        } else {
            self.begin_iteration(cx)
        }
    }

    /// Lays out a short line toward the farther bound, in every variable at once.
    fn begin_noise_estimate(&self, cx: &HostContext<'_>) -> Stage {
        /// The widest first spacing, as a part of the variables' scales.
        const WIDEST: f64 = 1e-6;

        let mut spacing = self.model.directions.abs().sum_axis(Axis(0)) / self.scales.len() as f64;
        let length = 0.1 * self.interval(cx, FORWARD_INTERVAL);
        spacing *= length.min(WIDEST / extent(spacing.view(), &self.scales));
        Zip::from(&mut spacing)
            .and(&self.centre.position)
            .and(cx.domain.bounds())
            .for_each(|change, x, (lower, upper)| *change = change.copysign((upper - x) - (x - lower)));
        let is_sound = spacing.iter().all(|change| change.is_finite());
        if is_sound { Stage::EstimatingNoise { spacing } } else { Stage::Terminated(Termination::Stalled) }
    }

    fn estimate_noise(&mut self, cx: &HostContext<'_>, spacing: Array1<f64>, costs: &[f64]) -> Stage {
        let Some(deviation) = noise::deviation(costs) else {
            let spacing = spacing * 100.0;
            let has_room =
                (f64::MIN_POSITIVE..LONGEST_INTERVAL).contains(&extent(spacing.view(), &self.scales));
            return if has_room {
                Stage::EstimatingNoise { spacing }
            } else {
                Stage::Terminated(Termination::Stalled)
            };
        };
        self.noise.compare(self.level(), costs[0], cx.epsilon());
        if self.noise.is_random && self.centre.fitness.violation == 0.0 {
            self.centre.fitness.cost = costs.iter().sum::<f64>() / costs.len() as f64;
        }
        if deviation > 2.0 * self.uncertainty(cx) {
            self.noise.deviation = deviation;
        }
        self.begin_iteration(cx)
    }
}
