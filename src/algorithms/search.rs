//! What an algorithm in progress looks like to the driver.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::time::Instant;

use super::Population;
use crate::backend::AllStages;
use crate::error::Result;
use crate::problem::{Candidate, Fitness};
use crate::random::Key;

/// An algorithm that proposes batches of points and is told their fitness. It never calls the
/// objective and never sees the budget, so budgets, checkpoints and outside evaluation work for all.
pub(crate) trait Search<B: AllStages> {
    /// Makes the next batch, which has at least one row.
    fn ask(&mut self, cx: &Context<'_, B>) -> Result<()>;

    /// The batch that was last asked for.
    fn batch(&mut self) -> &B::Matrix;

    /// Takes the fitness of the whole batch.
    fn tell(&mut self, cx: &Context<'_, B>, fitness: &[Fitness]) -> Result<()>;

    /// The points that are kept from batch to batch, if any are.
    fn members(&mut self) -> Option<&mut Population<B::Matrix>> {
        None
    }

    /// Learns that a member has been overwritten from outside.
    fn replaced(&mut self, _member: usize) {}

    /// Whether the search has converged, if the spread of its members would not tell.
    fn converged(&self, _cx: &Context<'_, B>, _tolerance: f64) -> Option<bool> {
        None
    }

    /// Whether a local search has nothing left to try.
    fn finished(&self) -> bool {
        false
    }
}

/// What an algorithm may know of the run.
pub(crate) struct Context<'a, B> {
    pub(crate) stages: &'a B,
    /// This batch's own; `ask` and `tell` get the same one.
    pub(crate) key: Key,
    pub(crate) evaluations: u64,
    /// The best point of the whole run, the batch being told included.
    pub(crate) best: &'a Candidate,
    pub(crate) clock: Option<&'a StageClock>,
}

impl<B: AllStages> Context<'_, B> {
    pub(crate) fn dimension(&self) -> usize {
        self.stages.domain().dimension()
    }

    /// If the run is being profiled, charges the time since the last lap to `stage`.
    pub(crate) fn lap(&self, stage: &'static str) -> Result<()> {
        self.clock.map_or(Ok(()), |clock| clock.lap(self.stages, stage))
    }
}

/// Seconds by stage.
#[derive(Default)]
pub(crate) struct StageClock {
    last_lap: Cell<Option<Instant>>,
    seconds: RefCell<BTreeMap<&'static str, f64>>,
}

impl StageClock {
    pub(crate) fn lap(&self, stages: &impl AllStages, stage: &'static str) -> Result<()> {
        stages.synchronize()?;
        if let Some(start) = self.last_lap.replace(Some(Instant::now())) {
            *self.seconds.borrow_mut().entry(stage).or_default() += start.elapsed().as_secs_f64();
        }
        Ok(())
    }

    pub(crate) fn seconds(&self) -> BTreeMap<&'static str, f64> {
        self.seconds.borrow().clone()
    }
}
