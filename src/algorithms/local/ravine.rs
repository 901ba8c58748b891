//! Quasi-Newton descent that leaps along curved valleys.
//!
//! In a narrow valley that bends, any quadratic model holds only for tiny steps. The ravine method
//! (Gelfand and Tsetlin, 1961) instead leaps along the line of recent progress, lets a scout descend
//! to the floor again, and leaps farther each time that the scout ends lower.

use ndarray::{Array1, ArrayView1};
use serde::{Deserialize, Serialize};

use super::QuasiNewton;
use crate::algorithms::Context;
use crate::algorithms::search::Search;
use crate::backend::{AllStages, Domain};
use crate::error::Result;
use crate::problem::{Candidate, Fitness};

#[derive(Serialize, Deserialize)]
pub(crate) struct Ravine<M> {
    lead: QuasiNewton<M>,
    scout: Option<QuasiNewton<M>>,
    /// An earlier point on the valley's floor, once the lead has had time to reach it.
    anchor: Option<Array1<f64>>,
    /// The next leap, in multiples of the lead's progress since the anchor.
    stride: f64,
    /// The iterations of the stint that the scout, or else the lead, is running.
    iterations: usize,
}

impl<M: Default> Ravine<M> {
    /// A descent from `start`, where `scales` are the variables' typical ranges.
    pub(crate) fn new(start: Candidate, scales: Array1<f64>) -> Self {
        Self { lead: QuasiNewton::new(start, scales), scout: None, anchor: None, stride: 8.0, iterations: 0 }
    }

    fn runner(&mut self) -> &mut QuasiNewton<M> {
        self.scout.as_mut().unwrap_or(&mut self.lead)
    }

    fn position(&self) -> Array1<f64> {
        self.lead.centre.position.clone().into()
    }

    fn leap(&mut self, domain: &Domain, anchor: &Array1<f64>, stride: f64) {
        let landing = (self.position() - anchor) * stride + ArrayView1::from(&self.lead.centre.position);
        let position = landing.iter().enumerate().map(|(variable, &x)| domain.place(variable, x)).collect();
        self.scout = Some(QuasiNewton::new(
            Candidate { position, fitness: Fitness::INVALID },
            self.lead.scales.clone(),
        ));
    }

    fn end_stint(&mut self, domain: &Domain) {
        self.iterations = 0;
        let before = self.position();
        match self.scout.take() {
            Some(scout) if scout.centre.fitness < self.lead.centre.fitness => {
                (self.lead, self.stride) = (scout, (2.0 * self.stride).min(64.0));
                self.leap(domain, &before, 2.0);
            }
            Some(_) => (self.anchor, self.stride) = (Some(before), (0.5 * self.stride).max(2.0)),
            None => {
                if let Some(anchor) = self.anchor.replace(before) {
                    self.leap(domain, &anchor, self.stride);
                }
            }
        }
    }
}

impl<B: AllStages> Search<B> for Ravine<B::Matrix> {
    fn ask(&mut self, cx: &Context<'_, B>) -> Result<()> {
        self.runner().ask(cx)
    }

    fn batch(&mut self) -> &B::Matrix {
        Search::<B>::batch(self.runner())
    }

    fn tell(&mut self, cx: &Context<'_, B>, fitness: &[Fitness]) -> Result<()> {
        self.runner().tell(cx, fitness)?;
        self.iterations += usize::from(self.runner().is_at_rest());
        let d = cx.dimension();
        let stint = if self.scout.is_some() { 10 + 2 * d } else { 10 + 4 * d };
        if self.iterations >= stint || self.scout.as_ref().is_some_and(Search::<B>::finished) {
            self.end_stint(cx.stages.domain());
        }
        Ok(())
    }

    fn finished(&self) -> bool {
        self.scout.is_none() && Search::<B>::finished(&self.lead)
    }
}
