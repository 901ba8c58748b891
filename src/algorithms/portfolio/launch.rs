//! How an attempt by each method begins.

use ndarray::{Array2, Axis};
use rand::Rng;

use super::Auto;
use super::attempt::Attempt;
use super::methods::Method;
use super::stage::Stage;
use super::starts::{Start, close_scales, own_scales};
use crate::algorithms::population::fitting;
use crate::algorithms::solvers::{
    BrentStep, CoordinateSearch, Enumeration, HostContext, Hosted, MaEs, Scaling, TrustRegion, usual_samples,
};
use crate::algorithms::{Context, Population};
use crate::backend::AllStages;
use crate::error::Result;
use crate::numerics::hessian::LARGEST_DENSE;
use crate::problem::Fitness;
use crate::random::Purpose;

/// The members of DE with NEC.
pub(super) const MEMBERS: usize = 30;

/// A strategy's first deviation, as a part of its start's scale. Large ones take the first two in
/// turn, and small ones any between the first and the last.
const WIDE_STEP: f64 = 0.2;
const MIDDLE_STEP: f64 = 0.08;
const NARROW_STEP: f64 = 0.01;

/// That of a diagonal strategy, which on CEC 2013 does better than a wide one.
const DIAGONAL_STEP: f64 = 0.05;

/// A large strategy is expected to take this many generations, and so many more a variable.
const GENERATIONS: f64 = 60.0;
const GENERATIONS_A_VARIABLE: f64 = 7.0;

/// jSO's members, for the square root of its evaluations times the variables.
const JSO_MEMBERS: f64 = 0.2;

/// The most evaluations a variable that one attempt plans for.
const LONGEST: f64 = 50_000.0;

impl<M: Default> Attempt<M> {
    /// A local search from the incumbent.
    pub(crate) fn polishing<B: AllStages<Matrix = M>>(cx: &Context<'_, B>) -> Self {
        let (host, point) = (&HostContext::of(cx), cx.best.position.clone());
        let start = Start { scales: close_scales(host, &point), point, is_independent: false };
        Self::descending(host, start, cx.best.fitness)
    }

    /// The local search with which a run goes on from its `first` population.
    pub(crate) fn first<B: AllStages<Matrix = M>>(
        cx: &Context<'_, B>,
        auto: &Auto,
        first: &Population<M>,
    ) -> Result<Self> {
        let (host, outline) = (&HostContext::of(cx), cx.outline);
        let is_given = outline.has_initial_point && (first.fitness[0].is_valid() || first.len() == 1);
        if !is_given && let Some(start) = Start::modest(host, &cx.best.position) {
            return Ok(Self::descending(host, start, Fitness::INVALID));
        }
        let best = if is_given { first.member(cx.stages, 0)? } else { cx.best.clone() };
        let scales = if is_given { own_scales(host, &best.position) } else { host.domain.widths().collect() };
        let start = Start { point: best.position.clone(), scales: scales.clone(), is_independent: true };
        let mut attempt = Self::descending(host, start, best.fitness);

        // A model takes one point at a time, and knows nothing of constraints or gradients.
        let wants_batches = outline.min_batch > 1 || auto.population.is_some();
        let suits_model = !wants_batches && outline.constraints.count() == 0 && !outline.offers_gradients;
        if cx.dimension() > LARGEST_DENSE || outline.noisy || !best.fitness.is_finite() {
            return Ok(attempt);
        } else if is_given {
            attempt.precede::<B>(Stage::Scaling(Hosted::new(Scaling::new(host, best.clone(), scales))));
        } else if suits_model && first.len() <= MEMBERS {
            let points = (0..first.len()).map(|row| first.member(cx.stages, row)).collect::<Result<_>>()?;
            attempt.precede::<B>(Stage::TrustRegion(Hosted::new(TrustRegion::new(host, points))));
        }
        attempt.best = best;
        Ok(attempt)
    }

    /// A local search that owes nothing to the incumbent, and so can confirm it.
    pub(super) fn confirming<B: AllStages<Matrix = M>>(cx: &Context<'_, B>) -> Self {
        let host = &HostContext::of(cx);
        Self::descending(
            host,
            Start::uniform(host, &mut cx.key.of(Purpose::Restart).stream()),
            Fitness::INVALID,
        )
    }

    /// Runs another stage first, if that has anything to do.
    fn precede<B: AllStages<Matrix = M>>(&mut self, stage: Stage<M>) {
        if !stage.view::<B>().finished() {
            self.stage = stage;
        }
    }

    /// An attempt by a `method`, after `earlier` others of it, sized for an `allowance`.
    pub(super) fn new<B: AllStages<Matrix = M>>(
        cx: &Context<'_, B>,
        method: Method,
        earlier: u32,
        allowance: f64,
    ) -> Result<Self> {
        let (host, incumbent, d) = (&HostContext::of(cx), cx.best.clone(), cx.dimension() as f64);
        let (allowance, usual) = (allowance.min(LONGEST * d), usual_samples(cx.dimension()));
        let random = &mut cx.key.of(Purpose::Restart).stream();
        let stage = match method {
            Method::Enumeration => {
                Stage::Enumeration(Hosted::new(Enumeration::new(host, incumbent.position)))
            }
            Method::BrentStep => Stage::BrentStep(Hosted::new(BrentStep::new(host, incumbent))),
            Method::Coordinate => Stage::Coordinate(Hosted::new(CoordinateSearch::new(host, incumbent))),
            Method::De => Stage::first_population(cx, MEMBERS, None)?,
            Method::Jso => {
                // The rest is for the descent that follows.
                let horizon = (0.97 * allowance).max(100.0 * d);
                let members = (JSO_MEMBERS * (horizon * d).sqrt()).min(18.0 * d).max(20.0);
                let members = if cx.dimension() > LARGEST_DENSE { MEMBERS } else { members as usize };
                Stage::first_population(cx, members, Some(horizon as u64))?
            }
            Method::Polish => return Ok(Self::polishing(cx)),
            Method::Multistart => {
                let start = Start::after(earlier, host, &incumbent.position, random);
                return Ok(Self::descending(host, start, Fitness::INVALID));
            }
            Method::SmallEs => {
                let step = WIDE_STEP
                    * (NARROW_STEP / WIDE_STEP).powf(if earlier == 0 { 0.0 } else { random.random() });
                let start = Start::after(earlier, host, &incumbent.position, random);
                return Ok(Self::sampling(host, start, step, usual.max(cx.outline.min_batch / 8)));
            }
            Method::DiagonalEs => {
                let is_global = earlier == 0 && !cx.outline.has_initial_point;
                let point = incumbent.position;
                let scales =
                    if is_global { host.domain.widths().collect() } else { close_scales(host, &point) };
                let start = Start { point, scales, is_independent: false };
                return Ok(Self::sampling(
                    host,
                    start,
                    DIAGONAL_STEP,
                    usual.next_multiple_of(cx.outline.min_batch),
                ));
            }
            Method::LargeEs => {
                // Multipliers and penalties take generations to settle too.
                let slowing = if cx.outline.constraints.count() > 0 { 3.0 } else { 1.0 };
                let samples = allowance / (slowing * (GENERATIONS + GENERATIONS_A_VARIABLE * d));
                let step = if earlier.is_multiple_of(2) { WIDE_STEP } else { MIDDLE_STEP };
                return Ok(Self::sampling(
                    host,
                    Start::uniform(host, random),
                    step,
                    (samples as usize).max(2 * usual),
                ));
            }
        };
        Ok(Self::of(stage, method == Method::Jso))
    }

    /// An evolution strategy, whose covariance is diagonal if the variables are many.
    fn sampling(cx: &HostContext<'_>, start: Start, step: f64, samples: usize) -> Self {
        let deviations = start.scales * step;
        let is_dense = deviations.len() <= LARGEST_DENSE;
        let factor = if is_dense { Array2::from_diag(&deviations) } else { deviations.insert_axis(Axis(0)) };
        let is_annealed = cx.outline.constraints.count() == 0 && is_dense;
        let strategy = MaEs::new(start.point, factor, fitting(samples, cx.domain.dimension()), is_annealed);
        Self::of(Stage::MaEs(Box::new(strategy)), start.is_independent)
    }
}
