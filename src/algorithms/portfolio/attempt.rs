//! One attempt: a solver from its start, and the solvers that follow it up.

use ndarray::{Array1, Array2};
use rand::Rng;
use serde::{Deserialize, Serialize};

use super::methods::Method;
use super::stage::Stage;
use super::starts::{Start, own_scales};
use crate::algorithms::de::DeSearch;
use crate::algorithms::population::fitting;
use crate::algorithms::solvers::{
    BrentStep, Continuous, CoordinateSearch, DiscreteSearch, Enumeration, EpsilonJso, HostContext, Hosted,
    MaEs, Scaling, Termination, TrustRegion, usual_samples,
};
use crate::algorithms::{Context, Control, De, Population, Search, tune};
use crate::backend::AllStages;
use crate::error::Result;
use crate::numerics::hessian::LARGEST_DENSE;
use crate::problem::{Candidate, Fitness, best_result};
use crate::random::Purpose;

/// The members of DE with NEC.
pub(super) const MEMBERS: usize = 30;

/// A strategy's first deviation, as a part of its start's scale. Large ones take the first two in
/// turn, and small ones any between the first and the last.
const WIDE_STEP: f64 = 0.2;
const MIDDLE_STEP: f64 = 0.08;
const NARROW_STEP: f64 = 0.01;

/// A large strategy is expected to take this many generations, and so many more a variable.
const GENERATIONS: f64 = 60.0;
const GENERATIONS_A_VARIABLE: f64 = 7.0;

/// jSO's members, for the square root of its evaluations times the variables.
const JSO_MEMBERS: f64 = 0.2;

/// The most evaluations a variable that one attempt plans for.
const LONGEST: f64 = 50_000.0;

/// A descent is repeated on scales that differ by this factor, at most so often. Each finer one gains
/// about six digits.
const OTHER_SCALE: f64 = 30.0;
const MOST_RESCALINGS: u32 = 4;

#[derive(Serialize, Deserialize)]
pub(crate) struct Attempt<M> {
    pub(super) stage: Stage<M>,
    /// The best point of this attempt alone.
    pub(super) best: Candidate,
    /// Those of its latest descent.
    scales: Array1<f64>,
    rescalings: u32,
    /// Whether its start owed nothing to the incumbent.
    pub(super) is_independent: bool,
    /// Whether it has come down from anywhere, which on a plateau it does not.
    pub(super) has_gained: bool,
    /// How its first descent ended.
    pub(super) termination: Option<Termination>,
    has_sampled: bool,
    noticed_noise: bool,
}

impl<M: Default> Attempt<M> {
    fn of(stage: Stage<M>, is_independent: bool) -> Self {
        Self {
            has_sampled: matches!(stage, Stage::MaEs(_)),
            stage,
            best: Candidate::default(),
            scales: Array1::zeros(0),
            rescalings: 0,
            is_independent,
            has_gained: false,
            termination: None,
            noticed_noise: false,
        }
    }

    fn descending(cx: &HostContext<'_>, start: Start, fitness: Fitness) -> Self {
        let mut attempt = Self::of(Stage::Given(Population::default()), start.is_independent);
        attempt.stage = attempt.descent(cx, Candidate { position: start.point, fitness }, start.scales);
        attempt
    }

    /// A local search from the incumbent.
    pub(crate) fn polishing<B: AllStages<Matrix = M>>(cx: &Context<'_, B>) -> Self {
        let host = &HostContext::of(cx);
        let start = Start {
            point: cx.best.position.clone(),
            scales: close_scales(host, &cx.best.position),
            is_independent: false,
        };
        Self::descending(host, start, cx.best.fitness)
    }

    /// The local search with which a run goes on from its `first` population.
    pub(crate) fn first<B: AllStages<Matrix = M>>(
        cx: &Context<'_, B>,
        first: &Population<M>,
    ) -> Result<Self> {
        let (host, outline, d) = (&HostContext::of(cx), cx.outline, cx.dimension());
        let mut attempt = if outline.has_initial_point
            && (first.fitness[0].is_valid() || outline.constraints.count() > 0)
        {
            let start = first.member(cx.stages, 0)?;
            let scales = own_scales(host, &start.position);
            let mut attempt = Self::descending(
                host,
                Start { point: start.position.clone(), scales: scales.clone(), is_independent: true },
                start.fitness,
            );
            let mut scaling = Stage::Scaling(Hosted::new(Scaling::new(host, start, scales)));
            if d <= LARGEST_DENSE && !outline.noisy && !scaling.search::<B>().finished() {
                attempt.stage = scaling;
            }
            attempt
        } else if let Some(start) = Start::modest(host, &cx.best.position) {
            Self::descending(host, start, Fitness::INVALID)
        } else {
            let start = Start {
                point: cx.best.position.clone(),
                scales: host.domain.widths().collect(),
                is_independent: true,
            };
            let mut attempt = Self::descending(host, start, cx.best.fitness);
            let is_sequential =
                outline.min_batch == 1 && !outline.offers_gradients && outline.constraints.count() == 0;
            if is_sequential
                && (d as f64) <= tune("TRMAX", 20.0)
                && first.len() <= MEMBERS
                && cx.best.fitness.is_finite()
            {
                let points =
                    (0..first.len()).map(|row| first.member(cx.stages, row)).collect::<Result<_>>()?;
                let evaluations = (tune("TRA", 25.0) + tune("TRB", 2.0) * d as f64) as usize;
                let mut model = Stage::TrustRegion(Hosted::new(TrustRegion::new(host, points, evaluations)));
                if !model.search::<B>().finished() {
                    (attempt.stage, attempt.best) = (model, cx.best.clone());
                }
            }
            attempt
        };
        attempt.is_independent = true;
        Ok(attempt)
    }

    /// An attempt by a `method`, after `earlier` others of it, sized for an `allowance`.
    pub(super) fn new<B: AllStages<Matrix = M>>(
        cx: &Context<'_, B>,
        method: Method,
        earlier: u32,
        allowance: f64,
    ) -> Result<Self> {
        let (host, d) = (&HostContext::of(cx), cx.dimension() as f64);
        let (allowance, usual) = (allowance.min(LONGEST * d), usual_samples(cx.dimension()));
        let random = &mut cx.key.of(Purpose::Restart).stream();
        let strategy = |start: Start, step: f64, samples: usize| {
            let factor = Array2::from_diag(&(start.scales * step));
            let is_annealed = cx.outline.constraints.count() == 0 || tune("ANC", 0.0) > 0.0;
            Self::of(
                Stage::MaEs(Box::new(MaEs::new(start.point, factor, samples, is_annealed))),
                start.is_independent,
            )
        };
        let population = |members: usize, horizon: Option<u64>| {
            let mut first = Population::default();
            let rows = members.next_multiple_of(cx.outline.min_batch);
            cx.stages.sample(&mut first.points, rows, cx.key.of(Purpose::Restart))?;
            Ok(Self::of(Stage::FirstPopulation(first, horizon), horizon.is_some()))
        };
        Ok(match method {
            Method::Enumeration => Self::of(
                Stage::Enumeration(Hosted::new(Enumeration::new(host, cx.best.position.clone()))),
                false,
            ),
            Method::Polish => Self::polishing(cx),
            Method::BrentStep => {
                Self::of(Stage::BrentStep(Hosted::new(BrentStep::new(host, cx.best.clone()))), false)
            }
            Method::Coordinate => {
                Self::of(Stage::Coordinate(Hosted::new(CoordinateSearch::new(host, cx.best.clone()))), false)
            }
            Method::De => return population(fitting(MEMBERS, cx.dimension()), None),
            Method::Jso => {
                // The rest is for the descent that follows.
                let horizon = (0.97 * allowance).max(100.0 * d);
                let members =
                    (tune("JM", JSO_MEMBERS) * (horizon * d).sqrt()).min(18.0 * d).clamp(20.0, 2000.0);
                return population(fitting(members as usize, cx.dimension()), Some(horizon as u64));
            }
            Method::Multistart => Self::descending(
                host,
                Start::after(earlier, host, &cx.best.position, random),
                Fitness::INVALID,
            ),
            Method::SmallEs => {
                let step = WIDE_STEP
                    * (NARROW_STEP / WIDE_STEP).powf(if earlier == 0 { 0.0 } else { random.random() });
                strategy(
                    Start::after(earlier, host, &cx.best.position, random),
                    step,
                    usual.max(cx.outline.min_batch / 8),
                )
            }
            Method::LargeEs => {
                let samples = allowance
                    / (tune("G0", GENERATIONS) + tune("G1", GENERATIONS_A_VARIABLE) * d)
                    / if cx.outline.constraints.count() > 0 { tune("GC", 3.0) } else { 1.0 };
                let step = if earlier.is_multiple_of(2) { WIDE_STEP } else { MIDDLE_STEP };
                strategy(Start::uniform(host, random), step, (samples as usize).max(2 * usual))
            }
        })
    }

    fn descent(&mut self, cx: &HostContext<'_>, start: Candidate, scales: Array1<f64>) -> Stage<M> {
        self.scales = scales;
        if cx.outline.has_whole_variables() {
            Stage::Discrete(Hosted::new(DiscreteSearch::new(cx, start.position, &self.scales)))
        } else {
            Stage::Continuous(Hosted::new(Continuous::new(cx, start, &self.scales)))
        }
    }

    /// The stage after one that has finished, if there is one.
    fn next_stage<B: AllStages<Matrix = M>>(&mut self, cx: &Context<'_, B>) -> Result<Option<Stage<M>>> {
        let host = &HostContext::of(cx);
        let holds_incumbent = self.best.fitness <= cx.best.fitness && self.best.fitness.violation.is_finite();
        let position = match &mut self.stage {
            Stage::FirstPopulation(first, Some(horizon)) => {
                return Ok(Some(Stage::Jso(Box::new(EpsilonJso::new(cx, std::mem::take(first), *horizon)))));
            }
            Stage::FirstPopulation(first, None) => {
                let de = De::new().f(Control::SelfAdapting(0.2, 0.8)).cr(Control::SelfAdapting(0.1, 0.9));
                let mut stage = Stage::De(Box::new(DeSearch::new(de, std::mem::take(first), cx.key)));
                stage.take_up_incumbent(cx)?;
                return Ok(Some(stage));
            }
            Stage::Scaling(scaling) => {
                let (start, scales) = (scaling.solver.start.clone(), scaling.solver.scales.clone());
                return Ok(Some(self.descent(host, start, scales)));
            }
            Stage::TrustRegion(_) => {
                return Ok(Some(self.descent(host, self.best.clone(), self.scales.clone())));
            }
            Stage::Continuous(_) | Stage::Discrete(_) => {
                self.termination = self.termination.or(self.stage.termination());
                return Ok(if holds_incumbent { self.after_descent(host) } else { None });
            }
            Stage::Jso(jso) => jso.best(cx.stages)?,
            Stage::MaEs(strategy) if cx.outline.constraints.count() > 0 => {
                host.place(strategy.centre.clone())
            }
            Stage::MaEs(_) if cx.outline.has_whole_variables() => self.best.position.clone(),
            Stage::BrentStep(_) if holds_incumbent => self.best.position.clone(),
            _ => return Ok(None),
        };
        let scales = close_scales(host, &position);
        Ok(Some(self.descent(host, Candidate { position, fitness: Fitness::INVALID }, scales)))
    }

    /// What follows a descent that has ended on the incumbent: another on a wider scale if the start may
    /// have been misleadingly small, or on the point's own if the box is far wider, or else sampling if
    /// the slopes were of no use.
    fn after_descent(&mut self, cx: &HostContext<'_>) -> Option<Stage<M>> {
        let (point, has_stalled) =
            (&self.best.position, self.stage.termination() == Some(Termination::Stalled));
        let outgrown = |(variable, &scale): (usize, &f64)| {
            cx.domain.outgrown_width(variable, point[variable]).unwrap_or(scale)
        };
        let wider: Array1<f64> = self.scales.iter().enumerate().map(outgrown).collect();
        let finer: Array1<f64> =
            own_scales(cx, point).iter().zip(&self.scales).map(|(own, scale)| own.min(*scale)).collect();
        let differ = |fine: &Array1<f64>, coarse: &Array1<f64>| {
            fine.iter().zip(coarse).any(|(a, b)| OTHER_SCALE * a < *b)
        };
        let may_refine = self.best.fitness.is_finite() && (!cx.outline.is_plain() || tune("ZP", 0.0) > 0.0);
        if self.rescalings < MOST_RESCALINGS && !self.has_sampled {
            let is_narrow = self.rescalings == 0 && differ(&self.scales, &wider);
            if is_narrow || (may_refine && differ(&finer, &self.scales)) {
                self.rescalings += 1;
                return Some(self.descent(cx, self.best.clone(), if is_narrow { wider } else { finer }));
            }
        }
        if !has_stalled || self.has_sampled || point.len() > LARGEST_DENSE || !self.best.fitness.is_finite() {
            return None;
        }
        self.has_sampled = true;
        let factor = match &self.stage {
            Stage::Continuous(hosted) if let Continuous::Bfgs(bfgs) = &hosted.solver => {
                bfgs.covariance_factor(cx)
            }
            _ => Array2::from_diag(&(finer * NARROW_STEP)),
        };
        // Noise is averaged away by more samples, and then the best point is only the luckiest.
        let samples = usual_samples(point.len()) * if self.noticed_noise { 4 } else { 1 };
        let mean = self.stage.centre().unwrap_or(point).to_vec();
        Some(Stage::MaEs(Box::new(MaEs::new(mean, factor, samples, false))))
    }
}

/// The scales of a descent from a point that is already good.
fn close_scales(cx: &HostContext<'_>, point: &[f64]) -> Array1<f64> {
    own_scales(cx, point) * if cx.outline.is_plain() { 0.1 } else { 1.0 }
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
