//! One attempt, from its start to the end of its polishing.

use rand::Rng;
use serde::{Deserialize, Serialize};

use super::alternation::{Alternation, MEMBERS};
use super::plan::Kind;
use crate::algorithms::adaptive::AdaptiveSearch;
use crate::algorithms::algorithm::Settings;
use crate::algorithms::local::{Ravine, Strategy};
use crate::algorithms::population::fitting;
use crate::algorithms::search::Search;
use crate::algorithms::{AdaptiveDe, Context, Population};
use crate::backend::{AllStages, Domain};
use crate::error::Result;
use crate::problem::{Candidate, Fitness, best_of, ranking};
use crate::random::{Purpose, Stream};

#[derive(Serialize, Deserialize)]
pub(crate) struct Attempt<M> {
    stage: Stage<M>,
    /// The best point of this attempt alone.
    pub(super) best: Candidate,
}

#[derive(Serialize, Deserialize)]
enum Stage<M> {
    Opening(Opening<M>),
    Descent(Box<Ravine<M>>),
    Strategy(Strategy<M>),
    Jso(AdaptiveSearch<M>),
    Alternation(Box<Alternation<M>>),
}

/// The first batch of a method that starts from evaluated points.
#[derive(Serialize, Deserialize)]
struct Opening<M> {
    x: Population<M>,
    then: Method,
}

#[derive(Serialize, Deserialize)]
enum Method {
    Descent { scales: Vec<f64> },
    Jso(AdaptiveDe),
    Alternation,
}

impl<B: AllStages> Search<B> for Opening<B::Matrix> {
    fn ask(&mut self, _: &Context<'_, B>) -> Result<()> {
        Ok(())
    }

    fn batch(&mut self) -> &B::Matrix {
        &self.x.points
    }

    fn tell(&mut self, _: &Context<'_, B>, fitness: &[Fitness]) -> Result<()> {
        self.x.fitness = fitness.to_vec();
        Ok(())
    }
}

/// A random start, and a scale for each variable.
///
/// The bounds of a model's parameters are often orders of magnitude too generous, and a uniform
/// start then nearly always lands on a plateau. So each variable is drawn in toward the point of its
/// interval nearest zero, by a random factor of up to this many `decades`.
fn start(domain: &Domain, decades: f64, random: &mut Stream) -> (Vec<f64>, Vec<f64>) {
    let variable = |&(lower, upper): &(f64, f64)| {
        let (anchor, factor) = (0f64.clamp(lower, upper), 0.1f64.powf(decades * random.random::<f64>()));
        (anchor + (random.random_range(lower..=upper) - anchor) * factor, (upper - lower) * factor)
    };
    domain.bounds().iter().map(variable).unzip()
}

impl<M: Default> Attempt<M> {
    /// An attempt from a fresh random start, after `earlier` others of its kind.
    pub(super) fn new<B: AllStages<Matrix = M>>(
        cx: &Context<'_, B>,
        kind: Kind,
        earlier: u32,
    ) -> Result<Self> {
        let (d, domain, key) = (cx.dimension(), cx.stages.domain(), cx.key.of(Purpose::Restart));
        let (mut random, mut x) = (key.stream(), Population::default());
        // One local attempt in six starts uniformly, the first included.
        let decades = if earlier.is_multiple_of(6) { 0.0 } else { random.random_range(0.0..3.0) };
        let stage = match kind {
            Kind::Descent => {
                let (point, scales) = start(domain, decades, &mut random);
                cx.stages.upload_point(&mut x.points, &point)?;
                Stage::Opening(Opening { x, then: Method::Descent { scales } })
            }
            Kind::Local => {
                let (point, scales) = start(domain, decades, &mut random);
                let step = if earlier == 0 { 0.25 } else { 0.25 * 0.03f64.powf(random.random()) };
                Stage::Strategy(Strategy::new(
                    point,
                    scales.iter().map(|scale| step * scale),
                    Strategy::<M>::usual_samples(d),
                ))
            }
            Kind::Broad => {
                let (point, scales) = start(domain, 0.0, &mut random);
                Stage::Strategy(Strategy::new(
                    point,
                    scales.iter().map(|scale| 0.25 * scale),
                    (8 * d) << earlier.min(6),
                ))
            }
            Kind::Alternation => {
                cx.stages.sample(&mut x.points, fitting(MEMBERS, d), key)?;
                Stage::Opening(Opening { x, then: Method::Alternation })
            }
            Kind::Jso => {
                let jso = AdaptiveDe::jso().horizon((4000 * d as u64) << earlier.min(8));
                cx.stages.sample(&mut x.points, jso.default_population(d), key)?;
                Stage::Opening(Opening { x, then: Method::Jso(jso) })
            }
        };
        Ok(Self { stage, best: Candidate { position: Vec::new(), fitness: Fitness::INVALID } })
    }

    /// A descent from the run's best point.
    pub(crate) fn descent<B: AllStages<Matrix = M>>(cx: &Context<'_, B>) -> Self {
        Self {
            stage: Stage::Descent(Box::new(Ravine::new(
                cx.best.clone(),
                cx.stages.domain().widths().collect(),
            ))),
            best: cx.best.clone(),
        }
    }

    /// An alternation from the run's best point, whose DE has the best of the first population, or
    /// a new one if that is too small.
    pub(super) fn alternation<B: AllStages<Matrix = M>>(
        cx: &Context<'_, B>,
        first: Population<M>,
    ) -> Result<Self> {
        let members = fitting(MEMBERS, cx.dimension());
        let stage = match ranking(&first.fitness).get(..members) {
            Some(best) => Stage::Alternation(Box::new(Alternation::new(
                cx,
                first.subset(cx.stages, best)?,
                cx.best.clone(),
            ))),
            None => Self::new(cx, Kind::Alternation, 0)?.stage,
        };
        Ok(Self { stage, best: cx.best.clone() })
    }

    /// Whether the evolution strategy is running, as it does at the end of a descent.
    pub(super) fn is_sampling(&self) -> bool {
        matches!(self.stage, Stage::Strategy(_))
    }

    fn search<B: AllStages<Matrix = M>>(&mut self) -> &mut dyn Search<B> {
        match &mut self.stage {
            Stage::Opening(search) => search,
            Stage::Descent(search) => &mut **search,
            Stage::Strategy(search) => search,
            Stage::Jso(search) => search,
            Stage::Alternation(search) => &mut **search,
        }
    }
}

impl<B: AllStages> Search<B> for Attempt<B::Matrix> {
    fn ask(&mut self, cx: &Context<'_, B>) -> Result<()> {
        self.search().ask(cx)
    }

    fn batch(&mut self) -> &B::Matrix {
        self.search::<B>().batch()
    }

    fn tell(&mut self, cx: &Context<'_, B>, fitness: &[Fitness]) -> Result<()> {
        let row = best_of(fitness);
        if fitness[row] < self.best.fitness || self.best.position.is_empty() {
            self.best = Candidate {
                position: cx.stages.row(self.search::<B>().batch(), row)?,
                fitness: fitness[row],
            };
        }
        self.search().tell(cx, fitness)?;
        let polish = || Stage::Strategy(Strategy::polishing(cx.stages.domain(), &self.best));
        self.stage = match &mut self.stage {
            Stage::Opening(Opening { x, then }) => match then {
                Method::Descent { scales } => {
                    Stage::Descent(Box::new(Ravine::new(self.best.clone(), std::mem::take(scales).into())))
                }
                Method::Jso(jso) => Stage::Jso(AdaptiveSearch::new(jso.clone(), std::mem::take(x))),
                Method::Alternation => {
                    Stage::Alternation(Box::new(Alternation::new(cx, std::mem::take(x), self.best.clone())))
                }
            },
            Stage::Jso(jso) if jso.progress(cx) >= 1.0 || jso.x.is_flat() => polish(),
            // A descent stops at any kink or noise, so a record that it sets is followed up.
            Stage::Descent(descent)
                if Search::<B>::finished(&**descent) && self.best.position == cx.best.position =>
            {
                polish()
            }
            _ => return Ok(()),
        };
        Ok(())
    }

    fn members(&mut self) -> Option<&mut Population<B::Matrix>> {
        self.search::<B>().members()
    }

    fn finished(&self) -> bool {
        match &self.stage {
            Stage::Opening(_) | Stage::Jso(_) => false,
            Stage::Descent(search) => Search::<B>::finished(&**search),
            Stage::Strategy(search) => Search::<B>::finished(search),
            Stage::Alternation(search) => Search::<B>::finished(&**search),
        }
    }
}
