//! What an algorithm in progress looks like to the driver.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::time::Instant;

use super::{Algorithm, Population};
use crate::backend::AllStages;
use crate::backend::queue::{Queue, Queued};
use crate::error::Result;
use crate::problem::{Candidate, Fitness, Gradient, Outline};
use crate::random::Key;

/// An algorithm that proposes batches of points and is told their fitness. It never calls the
/// objective and never sees the budget, so budgets, checkpoints and outside evaluation work for all.
pub(crate) trait Search<B: AllStages> {
    /// Makes the next batch, which has at least one row.
    fn ask(&mut self, cx: &Context<'_, B>) -> Result<()>;

    /// The batch that was last asked for.
    fn batch(&mut self) -> &B::Matrix;

    /// The rows of that batch whose gradients are wanted, if the problem offers any.
    fn gradient_rows(&self) -> Vec<usize> {
        Vec::new()
    }

    /// Takes the fitness of the whole batch.
    fn tell(&mut self, cx: &Context<'_, B>, fitness: &[Fitness]) -> Result<()>;

    /// In place of asking and being told, has the back end run generations whose `keys` go by their places in
    /// the queue. It may run none this time, and gives `None` if it never will.
    fn run_queued(
        &mut self,
        _stages: &B,
        _keys: &dyn Fn(usize) -> Key,
        _queue: Queue<'_, B::Matrix, B::Program>,
    ) -> Result<Option<Queued>> {
        Ok(None)
    }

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

    /// Whether the search has seen signs of noise. The driver then picks the result by repeats.
    fn noticed_noise(&self) -> bool {
        false
    }

    /// Where the search believes the optimum to be. Under noise that beats the luckiest draw.
    fn favourite(&self) -> Option<Vec<f64>> {
        None
    }

    /// Takes back from `algorithm` what a checkpoint cannot hold, once the search has been read from one.
    fn resume(&mut self, _algorithm: &Algorithm) -> Result<()> {
        Ok(())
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
    pub(crate) outline: &'a Outline,
    /// The points that have had an answer, those that were spared the objective included.
    pub(crate) evaluations: u64,
    /// The count at which this search will be cut off, if the user set one. A resume can raise it.
    pub(crate) budget: Option<u64>,
    /// The best valid point of the whole run, the batch being told included. While there is none,
    /// it is the point that breaks the constraints least.
    pub(crate) best: &'a Candidate,
    /// The constraints' values there.
    pub(crate) best_constraints: &'a [f64],
    pub(crate) details: Details<'a>,
    pub(crate) clock: Option<&'a StageClock>,
}

/// What is known of the batch being told, besides its fitness.
#[derive(Clone, Copy, Default)]
pub(crate) struct Details<'a> {
    /// Row by row.
    pub(crate) constraints: &'a [f64],
    /// Each with its row.
    pub(crate) gradients: &'a [(usize, Gradient)],
    /// The row that the search counts as its first.
    pub(crate) first_row: usize,
}

impl<B> Clone for Context<'_, B> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<B> Copy for Context<'_, B> {}

impl<'a, B: AllStages> Context<'a, B> {
    pub(crate) fn dimension(&self) -> usize {
        self.stages.domain().dimension()
    }

    /// The constraints' values at a row of the batch being told: inequalities, then equalities.
    pub(crate) fn constraints(&self, row: usize) -> &'a [f64] {
        let count = self.outline.constraints.count();
        &self.details.constraints[(self.details.first_row + row) * count..][..count]
    }

    /// The gradient at a row of that batch, if it was [wanted](Search::gradient_rows) and is on offer.
    pub(crate) fn gradient(&self, row: usize) -> Option<&'a Gradient> {
        let row = self.details.first_row + row;
        self.details.gradients.iter().find(|(at, _)| *at == row).map(|(_, gradient)| gradient)
    }

    /// The context of a search whose part of the batch starts at `row`.
    pub(crate) fn starting_at(&self, row: usize) -> Self {
        Self { details: Details { first_row: self.details.first_row + row, ..self.details }, ..*self }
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
