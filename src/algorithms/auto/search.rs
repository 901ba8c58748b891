//! Running one attempt after another.

use rand::Rng;
use serde::{Deserialize, Serialize};

use super::alternation::{Alternation, MEMBERS, knob};
use super::plan::{Kind, Plan};
use crate::algorithms::adaptive::AdaptiveSearch;
use crate::algorithms::algorithm::Settings;
use crate::algorithms::local::Strategy;
use crate::algorithms::population::fitting;
use crate::algorithms::search::Search;
use crate::algorithms::{AdaptiveDe, Context, Population};
use crate::backend::AllStages;
use crate::error::Result;
use crate::problem::{Candidate, Fitness};
use crate::random::Purpose;

#[derive(Serialize, Deserialize)]
pub(crate) struct AutoSearch<M> {
    plan: Plan,
    kind: Kind,
    attempt: Box<Attempt<M>>,
    started_at: u64,
    /// The run's best when this attempt began.
    incumbent: Option<Fitness>,
    confirmed: bool,
}

#[derive(Serialize, Deserialize)]
enum Attempt<M> {
    Sample(Sample<M>),
    Strategy(Strategy<M>),
    Jso(AdaptiveSearch<M>),
    Alternation(Alternation<M>),
}

#[derive(Serialize, Deserialize)]
struct Sample<M> {
    size: usize,
    x: Population<M>,
    then: Option<AdaptiveDe>,
}

impl<B: AllStages> Search<B> for Sample<B::Matrix> {
    fn ask(&mut self, cx: &Context<'_, B>) -> Result<()> {
        cx.stages.sample(&mut self.x.points, self.size, cx.key)
    }

    fn batch(&mut self) -> &B::Matrix {
        &self.x.points
    }

    fn tell(&mut self, _: &Context<'_, B>, fitness: &[Fitness]) -> Result<()> {
        self.x.fitness = fitness.to_vec();
        Ok(())
    }
}

impl<M: Default> AutoSearch<M> {
    pub(crate) fn new<B: AllStages<Matrix = M>>(
        cx: &Context<'_, B>,
        first: Population<M>,
        warm: bool,
    ) -> Result<Self> {
        let (d, domain) = (cx.dimension(), cx.stages.domain());
        let (kind, attempt) = if d <= Strategy::<M>::LARGEST_DIMENSION {
            (
                Kind::Local,
                Attempt::Strategy(Strategy::new(
                    domain,
                    cx.best.position.clone(),
                    if warm { 0.01 } else { 0.2 },
                    Strategy::<M>::usual_samples(d),
                )),
            )
        } else {
            (Kind::Alternation, Attempt::Alternation(Alternation::new(cx, first)?))
        };
        Ok(Self {
            plan: Plan::default(),
            kind,
            attempt: Box::new(attempt),
            started_at: cx.evaluations,
            incumbent: None,
            confirmed: false,
        })
    }

    fn current<B: AllStages<Matrix = M>>(&mut self) -> &mut dyn Search<B> {
        match &mut *self.attempt {
            Attempt::Sample(search) => search,
            Attempt::Strategy(search) => search,
            Attempt::Jso(search) => search,
            Attempt::Alternation(search) => search,
        }
    }

    fn restart<B: AllStages<Matrix = M>>(&mut self, cx: &Context<'_, B>, reached: Fitness) -> Attempt<M> {
        let (d, domain, mut random) =
            (cx.dimension(), cx.stages.domain(), cx.key.of(Purpose::Mating).stream());
        if knob("TRACE", 0.0) > 0.0 {
            eprintln!("{:?} ended at {} D: {:e}", self.kind, cx.evaluations / d as u64, reached.cost);
        }
        self.kind = if d <= Strategy::<M>::LARGEST_DIMENSION { self.plan.next() } else { Kind::Alternation };
        self.started_at = cx.evaluations;
        let earlier = self.plan.count(self.kind);
        let anywhere: Vec<f64> =
            domain.bounds().iter().map(|&(lower, upper)| random.random_range(lower..=upper)).collect();
        match self.kind {
            Kind::Local => Attempt::Strategy(Strategy::new(
                domain,
                anywhere,
                0.25 * 0.01f64.powf(random.random()),
                Strategy::<M>::usual_samples(d),
            )),
            Kind::Broad => Attempt::Strategy(Strategy::new(
                domain,
                anywhere,
                knob("BS", 0.25),
                (knob("BL", 8.0) as usize * d) << earlier.min(6),
            )),
            Kind::Alternation => Attempt::Sample(Sample {
                size: fitting(knob("NP", MEMBERS as f64) as usize, d),
                x: Population::default(),
                then: None,
            }),
            Kind::Jso => {
                let jso = AdaptiveDe::jso().horizon((knob("JH", 4000.0) as u64 * d as u64) << earlier.min(8));
                Attempt::Sample(Sample {
                    size: jso.default_population(d),
                    x: Population::default(),
                    then: Some(jso),
                })
            }
        }
    }
}

impl<B: AllStages> Search<B> for AutoSearch<B::Matrix> {
    fn ask(&mut self, cx: &Context<'_, B>) -> Result<()> {
        self.current().ask(cx)
    }

    fn batch(&mut self) -> &B::Matrix {
        self.current::<B>().batch()
    }

    fn tell(&mut self, cx: &Context<'_, B>, fitness: &[Fitness]) -> Result<()> {
        self.current().tell(cx, fitness)?;
        self.plan.charge(self.kind, fitness.len());
        let d = cx.dimension();
        *self.attempt = match &mut *self.attempt {
            Attempt::Sample(Sample { x, then: Some(jso), .. }) => {
                Attempt::Jso(AdaptiveSearch::new(jso.clone(), cx, std::mem::take(x)))
            }
            Attempt::Sample(Sample { x, then: None, .. }) => {
                Attempt::Alternation(Alternation::new(cx, std::mem::take(x))?)
            }
            Attempt::Strategy(strategy) if Search::<B>::finished(strategy) => {
                let r = strategy.best();
                self.restart(cx, r)
            }
            Attempt::Jso(jso) if jso.progress(cx) >= 1.0 || jso.x.is_flat() => {
                let best: Candidate = jso.x.member(cx.stages, jso.x.best())?;
                Attempt::Strategy(Strategy::new(
                    cx.stages.domain(),
                    best.position,
                    1e-4,
                    Strategy::<B::Matrix>::usual_samples(d),
                ))
            }
            Attempt::Alternation(a)
                if Search::<B>::finished(a)
                    || (d <= 100
                        && cx.evaluations - self.started_at > knob("AH", 600.0) as u64 * d as u64
                        && a.best() > cx.best.fitness) =>
            {
                let r = a.best();
                self.restart(cx, r)
            }
            _ => return Ok(()),
        };
        Ok(())
    }

    fn members(&mut self) -> Option<&mut Population<B::Matrix>> {
        self.current::<B>().members()
    }

    fn converged(&self, _: &Context<'_, B>, _: f64) -> Option<bool> {
        Some(self.confirmed)
    }
}
