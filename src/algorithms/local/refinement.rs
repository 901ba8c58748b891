//! The local search that takes a point to the bottom of its basin, whatever the basin is like.

use ndarray::Array1;
use serde::{Deserialize, Serialize};

use super::descent::{Descent, End, Setting};
use super::line::Found;
use super::ravine::Ravine;
use super::{LARGEST_DENSE, QuasiNewton, Strategy, has_slopes, own_scales};
use crate::algorithms::Context;
use crate::algorithms::search::Search;
use crate::backend::AllStages;
use crate::error::Result;
use crate::problem::{Candidate, Fitness};

/// A quasi-Newton descent. If it gets stuck on the run's best point, sampling follows it up.
#[derive(Serialize, Deserialize)]
pub(crate) struct Refinement<M> {
    method: Method<M>,
    noticed_noise: bool,
}

#[derive(Serialize, Deserialize)]
enum Method<M> {
    Descent { descent: Box<Ravine>, batch: M, best: Fitness },
    Sampling(Box<Strategy<M>>),
    LimitedMemory(Box<QuasiNewton<M>>),
}

impl<M: Default> Refinement<M> {
    /// A search from `start`, whose fitness need not be known, where `scales` are the variables' ranges.
    pub(crate) fn new(start: Candidate, scales: Array1<f64>) -> Self {
        let method = if scales.len() <= LARGEST_DENSE {
            let best = start.fitness;
            Method::Descent {
                descent: Box::new(Ravine::new(Descent::new(start, scales))),
                batch: M::default(),
                best,
            }
        } else {
            Method::LimitedMemory(Box::new(QuasiNewton::new(start, scales)))
        };
        Self { method, noticed_noise: false }
    }

    /// Whether it is a descent that has given up short of a minimum.
    pub(crate) fn is_stuck(&self) -> bool {
        matches!(&self.method, Method::Descent { descent, .. } if descent.lead.end() == Some(End::Stuck))
    }

    /// A search that starts close around a good point. It only samples unless slopes mean something.
    pub(crate) fn polishing<B: AllStages>(cx: &Context<'_, B>, start: &Candidate) -> Self {
        let domain = cx.stages.domain();
        if has_slopes(cx) || cx.dimension() > LARGEST_DENSE {
            Self::new(start.clone(), own_scales(domain, &start.position) * 0.1)
        } else {
            Self {
                method: Method::Sampling(Box::new(Strategy::polishing(domain, start))),
                noticed_noise: false,
            }
        }
    }
}

impl<B: AllStages> Search<B> for Refinement<B::Matrix> {
    fn ask(&mut self, cx: &Context<'_, B>) -> Result<()> {
        match &mut self.method {
            Method::Descent { descent, batch, .. } => {
                cx.stages.upload(batch, descent.runner().points().view())
            }
            Method::Sampling(search) => search.ask(cx),
            Method::LimitedMemory(search) => search.ask(cx),
        }
    }

    fn batch(&mut self) -> &B::Matrix {
        match &mut self.method {
            Method::Descent { batch, .. } => batch,
            Method::Sampling(search) => Search::<B>::batch(&mut **search),
            Method::LimitedMemory(search) => Search::<B>::batch(&mut **search),
        }
    }

    fn gradient_rows(&self) -> Vec<usize> {
        match &self.method {
            Method::Descent { descent, .. } => (0..descent.runner().gradients_wanted()).collect(),
            Method::Sampling(_) => Vec::new(),
            Method::LimitedMemory(search) => Search::<B>::gradient_rows(&**search),
        }
    }

    fn tell(&mut self, cx: &Context<'_, B>, fitness: &[Fitness]) -> Result<()> {
        let (descent, batch, best) = match &mut self.method {
            Method::Descent { descent, batch, best } => (descent, batch, best),
            Method::Sampling(search) => return search.tell(cx, fitness),
            Method::LimitedMemory(search) => {
                search.tell(cx, fitness)?;
                self.noticed_noise = Search::<B>::noticed_noise(&**search);
                return Ok(());
            }
        };
        let domain = cx.stages.domain();
        // One of its own probes may be the run's best point, which is no reason to lose hope.
        let rival = if *best <= cx.best.fitness || fitness.contains(&cx.best.fitness) {
            Fitness::INVALID
        } else {
            cx.best.fitness
        };
        let setting = Setting { domain, best: rival, is_wide: cx.outline.min_batch >= 8 };
        let costs = Vec::from_iter(fitness.iter().map(|fitness| fitness.cost));
        let found = Found::best(cx, batch, fitness)?;
        *best = found.point.fitness.min(*best);
        descent.tell(&setting, &costs, found);
        self.noticed_noise |= descent.lead.noise.is_random;

        if descent.lead.end() == Some(End::Stuck) && *best <= cx.best.fitness && best.is_finite() {
            // Noise is averaged away by more samples.
            let samples =
                Strategy::<B::Matrix>::usual_samples(cx.dimension()) * if self.noticed_noise { 4 } else { 1 };
            let strategy =
                Strategy::shaped(descent.lead.centre.position.clone(), descent.lead.spread(domain), samples);
            self.method = Method::Sampling(Box::new(strategy));
        }
        Ok(())
    }

    fn noticed_noise(&self) -> bool {
        self.noticed_noise
    }

    fn favourite(&self) -> Option<Vec<f64>> {
        match &self.method {
            Method::Descent { descent, .. } => Some(descent.lead.centre.position.clone()),
            Method::Sampling(search) => Search::<B>::favourite(&**search),
            Method::LimitedMemory(search) => Search::<B>::favourite(&**search),
        }
    }

    fn finished(&self) -> bool {
        match &self.method {
            Method::Descent { descent, .. } => descent.lead.end().is_some(),
            Method::Sampling(search) => Search::<B>::finished(&**search),
            Method::LimitedMemory(search) => Search::<B>::finished(&**search),
        }
    }
}
