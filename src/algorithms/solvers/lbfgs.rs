//! Limited-memory BFGS (Liu and Nocedal, 1989), projected onto the box and preconditioned by a diagonal.

use ndarray::{Array1, Zip};
use serde::{Deserialize, Serialize};

use super::bfgs::{Trial, height};
use super::hosted::{HostContext, Request, Response, Solver, Termination};
use super::subspace::Subspace;
use crate::numerics::differences::{Derivatives, Differences, Stencil};
use crate::numerics::hessian::LimitedMemory;
use crate::numerics::line_search::{Effort, LineSearch};
use crate::numerics::linear::{max_norm, norm};
use crate::numerics::noise::Noise;
use crate::problem::Candidate;

const MEMORY: usize = 16;

/// More step lengths than this in one batch would find nothing more.
const WIDEST_LINE: usize = 48;

/// Each stencil, with a multiple of the finest interval, takes over when the one before it leads
/// nowhere. The last two see past rounded values.
const SCHEMES: [(Stencil, f64); 4] =
    [(Stencil::Forward, 1.0), (Stencil::Central, 1.0), (Stencil::Central, 1e3), (Stencil::Central, 1e6)];

#[derive(Serialize, Deserialize)]
pub(crate) struct Lbfgs {
    space: Subspace,
    pub(super) centre: Candidate,
    stage: Stage,
    has_exact_gradients: bool,
    /// An index into [`SCHEMES`].
    scheme: usize,
    gradient: Array1<f64>,
    /// Its diagonal comes from central differences, or with exact gradients from the steps. That keeps
    /// a badly scaled variable, or one at a cusp, from holding back all the others.
    memory: LimitedMemory,
    /// What stands in for the curvatures that rounding hid, which are kept as zero.
    least_curvature: f64,
    /// The step that led to the centre, until the gradient there is known.
    last_step: Option<Array1<f64>>,
    pub(super) iterations: usize,
    noise: Noise,
}

#[derive(Serialize, Deserialize)]
enum Stage {
    Centre,
    Differencing(Differences),
    Stepping { direction: Array1<f64>, line: LineSearch, best: Option<Trial> },
    Terminated,
}

impl Lbfgs {
    /// A search from `start`, whose fitness need not be known.
    pub(super) fn new(space: Subspace, start: Candidate, has_exact_gradients: bool) -> Self {
        Self {
            centre: start,
            stage: Stage::Centre,
            has_exact_gradients,
            scheme: 0,
            gradient: Array1::zeros(space.len()),
            memory: LimitedMemory::new(Array1::zeros(space.len()), MEMORY),
            space,
            least_curvature: 0.0,
            last_step: None,
            iterations: 0,
            noise: Noise::default(),
        }
    }

    /// Goes on from another point, with what it has learned of the curvature.
    pub(crate) fn restart(&mut self, start: Candidate) {
        (self.centre, self.stage, self.last_step, self.iterations) = (start, Stage::Centre, None, 0);
    }

    /// Finer than the usual cube root, because in a narrow valley truncation outweighs rounding. It
    /// shrinks little near zero, where rounding would otherwise hide the curvature.
    fn interval(&self, epsilon: f64, magnitude: f64, scale: f64) -> f64 {
        let finest = (epsilon.sqrt() * magnitude.clamp(0.25 * scale, scale)).max(16.0 * epsilon * magnitude);
        (finest * SCHEMES[self.scheme].1).min(finest.max(0.05 * scale))
    }

    fn level(&self) -> f64 {
        height(self.centre.fitness, self.centre.fitness)
    }

    fn differentiate(&mut self, cx: &HostContext<'_>) -> Stage {
        let interval = |magnitude, scale| self.interval(cx.epsilon(), magnitude, scale);
        let centre = (&self.centre.position[..], vec![self.level()]);
        let differences = self.space.differences(cx.domain, centre, SCHEMES[self.scheme].0, interval);
        let is_futile = differences.is_done() || !self.level().is_finite();
        if is_futile { Stage::Terminated } else { Stage::Differencing(differences) }
    }

    fn take_differences(&mut self, cx: &HostContext<'_>, found: Derivatives) -> Stage {
        let rounding = 10.0 * cx.epsilon() * self.level().abs();
        let offsets = found.offsets / &self.space.scales;
        let mut gradient = &found.slopes.row(0) * &self.space.scales;
        for (column, curvature) in found.curvatures.into_iter().enumerate() {
            let diagonal = &mut self.memory.diagonal[column];
            match curvature.map(|curvature| curvature * self.space.scales[column].powi(2)) {
                Some(curvature) if curvature.abs() * offsets[column].powi(2) > rounding => {
                    *diagonal = curvature
                }
                Some(_) => *diagonal = 0.0,
                None => gradient[column] -= 0.5 * *diagonal * offsets[column],
            }
        }
        if self.scheme > 0 {
            self.least_curvature = rounding / max_norm(&offsets).powi(2);
        }
        self.take_gradient(cx, gradient)
    }

    fn take_gradient(&mut self, cx: &HostContext<'_>, gradient: Array1<f64>) -> Stage {
        let gradient = gradient.mapv_into(|slope| if slope.is_finite() { slope } else { 0.0 });
        let y = &gradient - &self.gradient;
        if let Some(s) = self.last_step.take().filter(|s| s.dot(&y) > 1e-12 * norm(s) * norm(&y)) {
            self.memory.push(s, y);
        }
        if self.has_exact_gradients && !self.memory.pairs.is_empty() {
            if !self.memory.diagonal.iter().all(|entry| entry.is_normal()) {
                self.memory.diagonal.fill(1.0);
            }
            self.memory.update_diagonal(0.01);
        }
        self.gradient = gradient;
        self.begin_line(cx)
    }

    /// The quasi-Newton step in the variables that are not pressed against a bound.
    fn direction(&self, cx: &HostContext<'_>) -> Array1<f64> {
        let room = self.space.room(cx.domain, &self.centre.position, 1.0);
        let is_free =
            |&slope: &f64, &(down, up): &(f64, f64)| if slope > 0.0 { down < 0.0 } else { up > 0.0 };
        let free =
            Zip::from(&self.gradient).and(&room).map_collect(|slope, room| f64::from(is_free(slope, room)));
        let is_blind = self.has_exact_gradients && self.memory.pairs.is_empty();
        // No variable alone should want to move by more than its scale.
        let floored = |curvature: &f64, slope: &f64| match is_blind {
            true => 1.0,
            false => curvature.abs().max(self.least_curvature).max(slope.abs()).max(f64::MIN_POSITIVE),
        };
        let diagonal = Zip::from(&self.memory.diagonal).and(&self.gradient).map_collect(floored);
        let direction = self.memory.solve(-&free * &self.gradient, |vector| {
            let vector = vector / &diagonal;
            // Barzilai and Borwein's (1988) steps. The longer suits flat valleys, but needs a line search.
            let size = match self.memory.pairs.back() {
                Some((s, y)) if self.has_exact_gradients => s.dot(y) / y.dot(&(y / &diagonal)),
                Some((s, y)) => s.dot(&(s * &diagonal)) / s.dot(y),
                None if is_blind => 0.1 / max_norm(&vector),
                None => (0.1 / max_norm(&vector)).min(1.0),
            };
            vector * size
        });
        (direction * free).mapv_into(|length| if length.is_finite() { length } else { 0.0 })
    }

    fn begin_line(&mut self, cx: &HostContext<'_>) -> Stage {
        let direction = self.direction(cx);
        let slope = direction.dot(&self.gradient);
        if slope >= 0.0 || slope.is_nan() {
            return self.fail(cx);
        }
        let width = cx.outline.min_batch.min(WIDEST_LINE);
        let effort = if self.has_exact_gradients {
            Effort { width, worthwhile: 1.0, patience: 12 }
        } else {
            Effort { width: width.max(5), worthwhile: 0.01, patience: 6 }
        };
        Stage::Stepping { direction, line: LineSearch::new(self.level(), slope, effort), best: None }
    }

    fn trials(&self, cx: &HostContext<'_>, direction: &Array1<f64>, line: &LineSearch) -> Vec<Vec<f64>> {
        let trial = |length| self.space.moved(cx.domain, &self.centre.position, &(direction * length));
        line.lengths().into_iter().map(trial).collect()
    }

    fn move_to(&mut self, cx: &HostContext<'_>, trial: Trial) -> Stage {
        self.centre = trial.point;
        let Some(gradient) = trial.gradient else { return self.differentiate(cx) };
        self.take_gradient(cx, self.space.map(|variable, scale| gradient[variable] * scale))
    }

    fn end_line(&mut self, cx: &HostContext<'_>, best: Trial) -> Stage {
        /// Forward differences mislead when no variable moves by more intervals than this.
        const SHORT: f64 = 100.0;

        if best.point.fitness >= self.centre.fitness {
            return self.fail(cx);
        }
        let (from, to) = (&self.centre.position, &best.point.position);
        let is_short = |(&j, &scale): (&usize, &f64)| {
            (to[j] - from[j]).abs() <= SHORT * self.interval(cx.epsilon(), from[j].abs(), scale)
        };
        if self.scheme <= 1 {
            self.scheme = usize::from(self.space.variables.iter().zip(&self.space.scales).all(is_short));
        }
        self.last_step = Some(self.space.step(from, to));
        self.iterations += 1;
        self.move_to(cx, best)
    }

    /// Tries steepest descent and other differences, and then gives up.
    fn fail(&mut self, cx: &HostContext<'_>) -> Stage {
        if (self.has_exact_gradients || self.scheme > 0) && !self.memory.pairs.is_empty() {
            self.memory.pairs.clear();
            return self.begin_line(cx);
        }
        self.scheme = if self.has_exact_gradients { 0 } else { (self.scheme + 1) % SCHEMES.len() };
        if self.scheme > 0 { self.differentiate(cx) } else { Stage::Terminated }
    }
}

impl Solver for Lbfgs {
    fn ask(&self, cx: &HostContext<'_>) -> Request<'_> {
        let points = match &self.stage {
            Stage::Centre | Stage::Terminated => vec![self.centre.position.clone()],
            Stage::Stepping { direction, line, .. } => self.trials(cx, direction, line),
            Stage::Differencing(differences) => {
                return self.space.probes(&self.centre.position, differences, cx.batch_rows(64));
            }
        };
        if self.has_exact_gradients { Request::Gradients(points) } else { Request::Points(points) }
    }

    fn tell(&mut self, cx: &HostContext<'_>, responses: &[Response<'_>]) {
        let centre = self.centre.fitness;
        self.stage = match std::mem::replace(&mut self.stage, Stage::Terminated) {
            Stage::Centre => {
                self.noise.compare(centre.cost, responses[0].fitness.cost, cx.epsilon());
                self.scheme = self.scheme.max(1);
                self.move_to(cx, Trial::best(None, vec![self.centre.position.clone()], responses))
            }
            Stage::Differencing(mut differences) => {
                responses.iter().for_each(|response| differences.tell(&[height(centre, response.fitness)]));
                match differences.is_done() {
                    true => self.take_differences(cx, differences.result),
                    false => Stage::Differencing(differences),
                }
            }
            Stage::Stepping { direction, mut line, best } => {
                let best = Trial::best(best, self.trials(cx, &direction, &line), responses);
                line.tell(responses.iter().map(|response| height(centre, response.fitness)));
                match line.is_done() {
                    true => self.end_line(cx, best),
                    false => Stage::Stepping { direction, line, best: Some(best) },
                }
            }
            Stage::Terminated => Stage::Terminated,
        };
    }

    fn termination(&self) -> Option<Termination> {
        matches!(self.stage, Stage::Terminated).then_some(Termination::Converged)
    }

    fn noticed_noise(&self) -> bool {
        self.noise.is_random
    }

    fn favourite(&self) -> Option<&[f64]> {
        Some(&self.centre.position)
    }
}
