//! Which leg runs: the main search, then polishing, then the appraisal of a noisy result.

use std::time::Duration;

use super::Engine;
use crate::algorithms::SearchState;
use crate::backend::AllStages;
use crate::error::Result;
use crate::problem::{Answers, Constraints, Points, Sheet};
use crate::run::appraisal::{Appraisal, Draws};
use crate::run::batch::OpenBatch;
use crate::run::budget::Stop;
use crate::run::cache::Cache;
use crate::run::driver::Driver;
use crate::run::state::{Leg, Phase, Sequel};

impl<B: AllStages> Engine<B> {
    pub(super) fn stop_or_hand_over(&mut self, elapsed: Duration) -> Result<Option<Stop>> {
        let Some(reason) = self.end_of_leg(elapsed) else { return Ok(None) };
        let is_polished =
            matches!(reason, Stop::Evaluations | Stop::Generations | Stop::Converged | Stop::Stalled);
        if self.plan.polish && is_polished && self.state.sequel().is_none() {
            self.begin_polishing(reason);
        } else if let Some(draws) = self.draws_left() {
            if !self.outstanding().is_empty() {
                return Ok(None);
            }
            self.begin_appraisal(reason, draws)?;
        } else {
            return Ok(Some(reason));
        }
        self.stop_or_hand_over(elapsed)
    }

    /// If the leg that is running is over, the reason that the run would give.
    fn end_of_leg(&mut self, elapsed: Duration) -> Option<Stop> {
        let Leg { batch, tally, .. } = self.state.leg();
        if batch.as_ref().is_some_and(|batch| batch.due.is_empty()) {
            return None;
        }
        let stop = self.budget().stop(tally, self.plan.reading, elapsed, batch.is_some());
        let Some(&Sequel { after: (_, reason), .. }) = self.state.sequel() else { return stop };
        let finished = self.state.leg_mut().phase.search::<B>().is_some_and(|search| search.finished());
        match stop {
            Some(Stop::Evaluations | Stop::Exhausted) => Some(reason),
            None if finished => Some(reason),
            other => other,
        }
    }

    fn begin_polishing(&mut self, reason: Stop) {
        let Leg { tally, cache, .. } = &self.state.main;
        let budget = self.budget();
        let search = SearchState::polish(&self.plan.context(&*self.stages, &budget, tally));
        let mut leg = Leg::new(Phase::Searching(Box::new(search)), tally.clone(), cache.clone());
        leg.tally.idle = 0;
        self.state.polish = Some(Sequel { leg, after: (self.plan.budget, reason) });
    }

    /// The draws of an appraisal that is still to come and can be paid for.
    fn draws_left(&self) -> Option<Draws> {
        let tally = &self.state.leg().tally;
        if self.state.appraisal.is_some() || !tally.best.fitness.is_valid() {
            return None;
        }
        let left =
            self.plan.budget.evaluations.map_or(u64::MAX, |most| most.saturating_sub(tally.evaluations));
        Some(self.plan.draws(&self.state.main.tally)?.within(left)).filter(|draws| draws.total() > 0)
    }

    fn begin_appraisal(&mut self, reason: Stop, draws: Draws) -> Result<()> {
        let mut tally = self.state.leg().tally.clone();
        tally.idle = 0;
        let cx = self.plan.context(&*self.stages, &self.plan.budget, &tally);
        let appraisal = Appraisal::new(&cx, self.state.main.phase.search(), draws)?;
        let leg = Leg::new(Phase::Appraising(Box::new(appraisal)), tally, Cache::default());
        self.state.appraisal = Some(Sequel { leg, after: (self.plan.budget, reason) });
        Ok(())
    }

    /// Fits a state that has just been read to this run's plan.
    pub(super) fn take_up(&mut self, constraints: &Constraints<'_>) -> Result<()> {
        let plan = &self.plan;
        if let Some(search) = self.state.main.phase.search::<B>() {
            search.resume(&plan.algorithm)?;
        }
        let was_polished = self.state.polish.is_some();
        let dropped = self.state.polish.take_if(|polish| !plan.polish || polish.after.0 != plan.budget);
        // Under noise, its best value was luck.
        if let Some(polish) = dropped.filter(|_| plan.draws(&self.state.main.tally).is_none()) {
            let tallies = self.state.dropped.take().into_iter().chain([polish.leg.tally]);
            self.state.dropped = tallies.min_by_key(|tally| tally.best.fitness.as_result());
        }
        self.state
            .appraisal
            .take_if(|appraisal| appraisal.after.0 != plan.budget || (was_polished && !plan.polish));
        self.state.leg_mut().cache.shrink_to(plan.cache);
        self.migrate(constraints)?;
        if self.state.leg().batch.is_some() { self.decode_batch() } else { Ok(()) }
    }

    /// Makes up what format 1 did not hold. Its constraints were all functions of their own.
    fn migrate(&mut self, constraints: &Constraints<'_>) -> Result<()> {
        let count = constraints.layout().count();
        let stages = &*self.stages;
        let polish = self.state.polish.as_mut().map(|polish| &mut polish.leg);
        for Leg { phase, batch, tally, pending, .. } in [&mut self.state.main].into_iter().chain(polish) {
            tally.improved_at = tally.improved_at.max(tally.history.last_improvement());
            if tally.best_constraints.len() < count && tally.answered() > 0 {
                let mut best = B::Matrix::default();
                let mut sheet = Sheet::blank(1, count);
                stages.adopt(&mut best, ndarray::aview1(tally.best_point()).insert_axis(ndarray::Axis(0)))?;
                self.evaluator.constrain(
                    constraints,
                    &Points { stages, x: &best, rows: 0..1 },
                    &mut sheet,
                )?;
                tally.best_constraints = sheet.constraints;
            }
            let is_outdated = phase.search::<B>().is_some_and(|search| search.is_outdated());
            let Some(fitness) = pending.take().filter(|_| !is_outdated) else { continue };
            let done = fitness.len();
            let rows = stages.rows(phase.batch::<B>());
            let batch = batch.insert(OpenBatch::new(rows, tally.proposed));
            tally.proposed += rows as u64;
            batch.answer(&(0..done).into(), Answers { fitness, constraints: vec![f64::NAN; done * count] });
        }
        Ok(())
    }
}
