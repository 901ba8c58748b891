//! One attempt: a solver from its start, and the solvers that follow it up.

use ndarray::{Array1, Array2};
use serde::{Deserialize, Serialize};

use super::stage::Stage;
use super::starts::{Start, close_scales, own_scales};
use crate::algorithms::de::DeSearch;
use crate::algorithms::solvers::{
    Continuous, DiscreteSearch, EpsilonJso, HostContext, Hosted, MaEs, Termination, Wrapping, usual_samples,
};
use crate::algorithms::{Context, Control, De, Population, Search};
use crate::backend::AllStages;
use crate::error::Result;
use crate::numerics::hessian::LARGEST_DENSE;
use crate::problem::{Candidate, Fitness, best_result};

/// A descent is repeated on scales that differ by this factor, at most so often. Each finer one gains
/// about six digits.
const OTHER_SCALE: f64 = 30.0;
const MOST_RESCALINGS: u32 = 4;

/// The first deviations of a strategy that follows a descent, as a part of the scales.
const FOLLOWING_STEP: f64 = 0.03;

/// A variable's two bounds are taken for one point if their costs differ by this part of what was gained.
const WRAPPING_SLACK: f64 = 1e-3;

#[derive(Serialize, Deserialize)]
pub(crate) struct Attempt<M> {
    pub(super) stage: Stage<M>,
    /// The best point of this attempt alone.
    pub(super) best: Candidate,
    /// Those of its latest descent.
    scales: Array1<f64>,
    rescalings: u32,
    /// Its first fitness, or its best when it last tried the other side of the box.
    before_wrapping: Fitness,
    /// Whether its start owed nothing to the incumbent.
    pub(super) is_independent: bool,
    /// Whether it has come down from anywhere, which on a plateau it does not.
    pub(super) has_gained: bool,
    /// How its first descent ended.
    pub(super) termination: Option<Termination>,
    pub(super) has_sampled: bool,
    noticed_noise: bool,
}

impl<M: Default> Attempt<M> {
    pub(super) fn of(stage: Stage<M>, is_independent: bool) -> Self {
        Self {
            has_sampled: matches!(stage, Stage::MaEs(_)),
            stage,
            best: Candidate::default(),
            scales: Array1::zeros(0),
            rescalings: 0,
            before_wrapping: Fitness::INVALID,
            is_independent,
            has_gained: false,
            termination: None,
            noticed_noise: false,
        }
    }

    pub(super) fn descending(cx: &HostContext<'_>, start: Start, fitness: Fitness) -> Self {
        let mut attempt = Self::of(Stage::Given(Population::default()), start.is_independent);
        attempt.stage = attempt.descent(cx, Candidate { position: start.point, fitness }, start.scales);
        attempt
    }

    fn descent(&mut self, cx: &HostContext<'_>, start: Candidate, scales: Array1<f64>) -> Stage<M> {
        self.scales = scales;
        if cx.outline.has_whole_variables() {
            Stage::Discrete(Hosted::new(DiscreteSearch::new(cx, start.position, &self.scales)))
        } else {
            Stage::Continuous(Hosted::new(Continuous::new(cx, start, &self.scales)))
        }
    }

    /// Goes on from the incumbent, if its solver can without losing what it has learned.
    pub(super) fn take_up_incumbent<B: AllStages<Matrix = M>>(&mut self, cx: &Context<'_, B>) -> Result<()> {
        if matches!(self.stage, Stage::Discrete(_)) && cx.outline.constraints.count() == 0 {
            *self = Self::polishing(cx);
        }
        self.stage.take_up_incumbent(cx)
    }

    /// The stage after one that has finished, if there is one.
    fn next_stage<B: AllStages<Matrix = M>>(&mut self, cx: &Context<'_, B>) -> Result<Option<Stage<M>>> {
        let host = &HostContext::of(cx);
        let unevaluated = |position| Candidate { position, fitness: Fitness::INVALID };
        let start = match &mut self.stage {
            Stage::FirstPopulation(first, Some(horizon)) => {
                return Ok(Some(Stage::Jso(Box::new(EpsilonJso::new(cx, std::mem::take(first), *horizon)))));
            }
            Stage::FirstPopulation(first, None) => {
                let de = De::new().f(Control::SelfAdapting(0.2, 0.8)).cr(Control::SelfAdapting(0.1, 0.9));
                let mut stage = Stage::De(Box::new(DeSearch::new(de, std::mem::take(first), cx.key)));
                return stage.take_up_incumbent(cx).map(|()| Some(stage));
            }
            Stage::Continuous(_) | Stage::Discrete(_) => return Ok(self.after_descent::<B>(host)),
            Stage::Scaling(scaling) => {
                self.scales.clone_from(&scaling.solver.scales);
                Some(scaling.solver.start.clone())
            }
            Stage::TrustRegion(_) => Some(self.best.clone()),
            Stage::Wrapping(wrapping) => wrapping.solver.wrapped.take().map(unevaluated),
            Stage::Jso(jso) => Some(unevaluated(jso.best(cx.stages)?)),
            // Samples only straddle an active constraint, and rarely try the neighbours of a whole variable.
            Stage::MaEs(strategy) if cx.outline.constraints.count() > 0 => {
                Some(unevaluated(host.place(strategy.centre.clone())))
            }
            Stage::MaEs(_) if cx.outline.has_whole_variables() && self.best.fitness <= cx.best.fitness => {
                Some(self.best.clone())
            }
            _ => None,
        };
        Ok(start.map(|start| {
            let scales = if self.scales.is_empty() {
                close_scales(host, &start.position)
            } else {
                self.scales.clone()
            };
            self.descent(host, start, scales)
        }))
    }

    /// A descent that has ended on the incumbent is repeated on another scale if that is called for, or
    /// gives way to sampling if it has stalled, or else may go on from the other side of the box.
    fn after_descent<B: AllStages<Matrix = M>>(&mut self, cx: &HostContext<'_>) -> Option<Stage<M>> {
        let has_stalled = self.stage.termination() == Some(Termination::Stalled);
        self.termination = self.termination.or(self.stage.termination());
        if self.best.fitness > cx.incumbent || !self.best.fitness.violation.is_finite() {
            return None;
        }
        if let Some(scales) = self.other_scales(cx) {
            self.rescalings += 1;
            return Some(self.descent(cx, self.best.clone(), scales));
        }
        let point = &self.best.position;
        if has_stalled && !self.has_sampled && point.len() <= LARGEST_DENSE && self.best.fitness.is_finite() {
            self.has_sampled = true;
            // The descent's own Hessian is nearly singular along a kink, and would hold the samples to it.
            let factor = Array2::from_diag(&(&self.scales * FOLLOWING_STEP));
            // More samples average noise away, and steady the multipliers of constraints.
            let multiple =
                if self.noticed_noise { 4 } else { 1 + usize::from(cx.outline.constraints.count() > 0) };
            let samples = multiple * usual_samples(point.len());
            let mean = self.stage.centre().unwrap_or(point).to_vec();
            return Some(Stage::MaEs(Box::new(MaEs::new(mean, factor, samples, false))));
        }
        let gain = self.best.fitness.gain_on(std::mem::replace(&mut self.before_wrapping, self.best.fitness));
        let wrapping = Stage::Wrapping(Hosted::new(Wrapping::new(cx, &self.best, WRAPPING_SLACK * gain)));
        (gain > 0.0 && gain.is_finite() && !wrapping.view::<B>().finished()).then_some(wrapping)
    }

    /// Wider scales if the start may have been misleadingly small, or the point's own if the box is far
    /// wider. BFGS finds finer scales by itself.
    fn other_scales(&self, cx: &HostContext<'_>) -> Option<Array1<f64>> {
        let point = &self.best.position;
        let differ = |fine: &Array1<f64>, coarse: &Array1<f64>| {
            (0..point.len()).any(|j| OTHER_SCALE * fine[j] < coarse[j] && !cx.outline.scale(j).is_whole())
        };
        let outgrown = |j: usize| cx.domain.outgrown_width(j, point[j]).unwrap_or(self.scales[j]);
        let wider = Array1::from_shape_fn(point.len(), outgrown);
        if self.rescalings == 0 && differ(&self.scales, &wider) {
            return Some(wider);
        }
        let finer =
            own_scales(cx, point).iter().zip(&self.scales).map(|(own, scale)| own.min(*scale)).collect();
        (cx.outline.constraints.count() > 0
            && self.rescalings < MOST_RESCALINGS
            && self.best.fitness.is_finite()
            && differ(&finer, &self.scales))
        .then_some(finer)
    }
}

impl<B: AllStages> Search<B> for Attempt<B::Matrix> {
    fn ask(&mut self, cx: &Context<'_, B>) -> Result<()> {
        self.stage.search().ask(cx)
    }

    fn batch(&mut self) -> &B::Matrix {
        self.stage.search::<B>().batch()
    }

    fn gradient_rows(&self) -> Vec<usize> {
        self.stage.view::<B>().gradient_rows()
    }

    fn tell(&mut self, cx: &Context<'_, B>, fitness: &[Fitness]) -> Result<()> {
        let (row, search) = (best_result(fitness), self.stage.search::<B>());
        let is_first = self.best.position.is_empty();
        if !self.before_wrapping.is_finite() {
            self.before_wrapping = fitness[row];
        }
        if is_first || fitness[row].as_result() < self.best.fitness.as_result() {
            self.has_gained |= !is_first || fitness.iter().any(|&other| other != fitness[row]);
            self.best = Candidate { position: cx.stages.row(search.batch(), row)?, fitness: fitness[row] };
        }
        search.tell(cx, fitness)?;
        self.noticed_noise |= search.noticed_noise();
        if search.finished()
            && let Some(next) = self.next_stage(cx)?
        {
            self.stage = next;
        }
        Ok(())
    }

    fn noticed_noise(&self) -> bool {
        self.noticed_noise
    }

    fn favourite(&self) -> Option<Vec<f64>> {
        self.stage.view::<B>().favourite()
    }

    fn finished(&self) -> bool {
        self.stage.view::<B>().finished()
    }
}
