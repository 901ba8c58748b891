//! When a leg ends, which one follows, and what the run then reports.

use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use super::reevaluation::Reevaluation;
use super::{Draws, Driver, Leg, LegKind, Phase};
use crate::algorithms::{SearchState, StageClock};
use crate::backend::AllStages;
use crate::error::Result;
use crate::run::Stop::{Converged, Evaluations, Exhausted, Generations, Stalled};
use crate::run::results::{Findings, Tally};
use crate::run::setup::{Budget, Stop};

/// Members whose values are all alike at this many tests in a row have converged as far as
/// floating point can tell. One test would mistake a plateau for that.
pub(super) const FLAT_TESTS: u32 = 30;

/// The time that a run has taken.
#[derive(Default)]
pub(crate) struct Stopwatch {
    /// Before a resume, or before it was stopped.
    pub(super) earlier: Duration,
    running_since: Option<Instant>,
}

impl Stopwatch {
    pub(crate) fn running_since(start: Instant) -> Self {
        Self { earlier: Duration::ZERO, running_since: Some(start) }
    }

    pub(crate) fn elapsed(&self) -> Duration {
        self.earlier + self.running_since.map_or(Duration::ZERO, |start| start.elapsed())
    }
}

impl<B: AllStages> Driver<'_, B> {
    pub(super) fn main_leg(&self) -> &Leg<B::Matrix> {
        self.earlier_legs.first().unwrap_or(&self.leg)
    }

    /// The budget of the leg that is running.
    pub(super) fn budget(&self) -> Budget {
        let (main, dimension) = (&self.main_leg().tally, self.plan.dimension);
        let budget = match self.plan.draws(main) {
            Some(draws) => self.plan.budget.keeping_back(draws.total(), self.leg.tally.evaluations),
            None => self.plan.budget,
        };
        match self.leg.kind {
            LegKind::Search if self.plan.polish => budget.before_polishing(dimension),
            LegKind::Search => budget,
            LegKind::Polishing => budget.for_polishing(dimension, main.evaluations),
            LegKind::Reevaluation => self.plan.budget.for_reevaluation(),
        }
    }

    fn is_interrupted(&self) -> bool {
        self.interrupt.is_some_and(|flag| flag.load(Ordering::Relaxed))
    }

    /// Whether no more evaluations are to start.
    pub(super) fn is_halted(&self) -> bool {
        self.is_interrupted() || self.is_out_of_time()
    }

    fn is_out_of_time(&self) -> bool {
        self.budget().time.is_some_and(|limit| self.stopwatch.elapsed() >= limit)
    }

    /// With very many variables, telling a batch takes long and cannot be cut short. A resume can do it.
    pub(super) fn is_too_late_to_tell(&self) -> bool {
        self.plan.dimension >= 100_000 && self.is_out_of_time()
    }

    /// Why the run has ended, if it has. The first time, this saves the checkpoint.
    pub(super) fn stop(&mut self) -> Result<Option<Stop>> {
        if self.ended.is_some() {
            return Ok(self.ended);
        }
        self.ended = if self.called_off {
            Some(Stop::Callback)
        } else if self.is_interrupted() && self.leg.tally.answered() > 0 {
            Some(Stop::Interrupted)
        } else {
            self.end_of_last_leg()?
        };
        if self.ended.is_some() {
            self.stages.synchronize()?;
            self.stopwatch = Stopwatch { earlier: self.stopwatch.elapsed(), running_since: None };
            self.save()?;
        }
        Ok(self.ended)
    }

    /// Begins the next leg if this one is over, or if there is none gives the reason that the run ends.
    fn end_of_last_leg(&mut self) -> Result<Option<Stop>> {
        while let Some(reason) = self.end_of_leg() {
            let (budget, mut tally) = (self.budget(), self.leg.tally.clone());
            tally.idle = 0;
            let mut next = Leg { after: Some((self.plan.budget, reason)), tally, ..Leg::default() };
            let cx = self.plan.context(&*self.stages, &budget, &next.tally);
            let has_run_out = [Evaluations, Generations, Converged, Stalled].contains(&reason);
            if self.plan.polish && has_run_out && self.leg.kind == LegKind::Search {
                (next.kind, next.cache) = (LegKind::Polishing, self.leg.cache.clone());
                next.phase = Phase::Searching(Box::new(SearchState::polish(&cx)));
            } else if let Some(draws) = self.draws_left() {
                if !self.leg.outstanding(1).is_empty() {
                    break;
                }
                let search = self.earlier_legs.first_mut().unwrap_or(&mut self.leg).phase.search();
                next.phase = Phase::Reevaluating(Box::new(Reevaluation::new(&cx, search, draws)?));
                next.kind = LegKind::Reevaluation;
            } else {
                return Ok(Some(reason));
            }
            self.earlier_legs.push(std::mem::replace(&mut self.leg, next));
            self.restart_logged_polishing()?;
        }
        Ok(None)
    }

    /// If the leg that is running is over, the reason that the run would give.
    fn end_of_leg(&mut self) -> Option<Stop> {
        let Leg { batch, tally, after, .. } = &self.leg;
        if batch.as_ref().is_some_and(|batch| batch.is_complete()) {
            let stop = || self.budget().stop(tally, self.plan.reading, || self.stopwatch.elapsed(), true);
            return self
                .is_too_late_to_tell()
                .then(|| stop().filter(|&stop| stop == Stop::Target).unwrap_or(Stop::Time));
        }
        let stop = self.budget().stop(tally, self.plan.reading, || self.stopwatch.elapsed(), batch.is_some());
        // A search that ends by itself is a local one, which has failed if it never found a value.
        let own = if tally.best.fitness.is_valid() { Converged } else { Stalled };
        let Some((_, reason)) = *after else {
            return stop.or_else(|| self.leg.phase.search::<B>()?.finished().then_some(own));
        };
        // A re-evaluation is short, whatever the legs before it have skipped.
        match stop.filter(|&stop| stop != Exhausted || self.leg.kind != LegKind::Reevaluation) {
            Some(Evaluations | Exhausted) => Some(reason),
            None => self.leg.phase.search::<B>()?.finished().then_some(reason),
            other => other,
        }
    }

    /// The draws of a re-evaluation that is still to come and can be paid for.
    fn draws_left(&self) -> Option<Draws> {
        let tally = &self.leg.tally;
        if self.leg.kind == LegKind::Reevaluation || !tally.best.fitness.is_valid() {
            return None;
        }
        let draws = self.plan.draws(&self.main_leg().tally)?.within(self.plan.budget.evaluations_left(tally));
        (draws.total() > 0).then_some(draws)
    }

    /// Looks only at positions and at whether values are equal, so adding to the objective or
    /// scaling it changes nothing.
    pub(super) fn test_convergence(&mut self, budget: &Budget, tolerance: f64) -> Result<()> {
        let Leg { phase, tally, .. } = &mut self.leg;
        let Some(search) = phase.search::<B>() else { return Ok(()) };
        let verdict = search.converged(&self.plan.context(&*self.stages, budget, tally), tolerance);
        let converged = if let Some(verdict) = verdict {
            verdict
        } else if let Some(members) = search.members()
            // The test reads every member, which a small batch does not pay for.
            && tally.answered() - tally.tested_at >= members.len() as u64
        {
            tally.tested_at = tally.answered();
            tally.flat_tests = if members.is_flat() { tally.flat_tests + 1 } else { 0 };
            tally.flat_tests >= FLAT_TESTS || self.stages.spread(&members.points)? <= tolerance
        } else {
            false
        };
        tally.converged_to = converged.then_some(tolerance);
        Ok(())
    }

    /// What has been found so far. A resumed run that stops short does not lose what was polished before.
    pub(crate) fn findings(&self) -> Result<Findings> {
        self.stages.synchronize()?;
        let stop = self.ended.unwrap_or(Stop::Unfinished);
        let mut tally = self.measured_tally()?.unwrap_or_else(|| self.leg.tally.clone());
        let is_early = matches!(stop, Stop::Unfinished | Stop::Time | Stop::Callback | Stop::Interrupted);
        let is_of_use = |dropped: &&Tally| is_early || tally.evaluations < dropped.evaluations;
        if let Some(dropped) = self.dropped.as_ref().filter(is_of_use) {
            tally.keep_better_point(dropped);
        }
        let last = tally.record(self.plan.reading);
        Ok(Findings {
            inequalities: self.plan.outline.constraints.inequalities.min(tally.best_constraints.len()),
            history: std::mem::take(&mut tally.history).ending_with(last),
            last,
            tally,
            elapsed: self.stopwatch.elapsed(),
            stop,
            warnings: self.warnings(),
            stage_seconds: self.plan.clock.as_ref().map(StageClock::seconds).unwrap_or_default(),
        })
    }
}
