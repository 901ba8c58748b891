//! The loop of a run: test for the end, open a batch, evaluate it, close it.
//!
//! Between opening and closing, every answer comes through [`Driver::record`], in any order and from
//! any [`Source`]. The search is told only when all are in. So neither the order of the answers, nor
//! a budget, a failure or a kill between two of them, changes the run. A GPU may instead run whole
//! generations [on its own](on_device), with the same result.

mod batch;
mod cache;
mod evaluation;
mod leg;
mod migration;
mod on_device;
mod queue;
mod reevaluation;
mod resume;
mod saving;
mod screening;
mod stopping;
mod tolerance;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

pub(super) use batch::{Batch, Duplicate, Handout, Rows};
pub(super) use cache::Cache;
pub(super) use leg::{Leg, LegKind, Phase};
pub(super) use migration::Migrants;
#[cfg(feature = "mpi")]
pub(super) use queue::{Chunk, WorkQueue};
pub(super) use reevaluation::Draws;
pub(super) use stopping::Stopwatch;

use super::files::checkpoint::Checkpoint;
use super::files::log::Log;
use super::files::{Identity, Lock};
use super::results::Tally;
use super::setup::{Observer, Plan};
use super::{Progress, Stop};
use crate::algorithms::{Context, Details, Population, SearchState};
use crate::backend::AllStages;
use crate::error::{Result, catch_panic};
use crate::problem::{
    Answer, Answers, Candidate, Constraints, Differentiator, Evaluations, Evaluator, Gradient, Problem,
    best_result,
};

/// A driver on the back end that was chosen at run time.
pub(super) enum AnyDriver<'a> {
    Ndarray(Box<Driver<'a, crate::backend::ndarray::Cpu>>),
    #[cfg(feature = "candle")]
    Candle(Box<Driver<'a, crate::backend::candle::Candle>>),
}

/// Evaluates `$body` with the driver that `$any` holds.
macro_rules! with_driver {
    ($any:expr, $driver:ident => $body:expr) => {
        match $any {
            $crate::run::driver::AnyDriver::Ndarray($driver) => $body,
            #[cfg(feature = "candle")]
            $crate::run::driver::AnyDriver::Candle($driver) => $body,
        }
    };
}

/// All of a run but the problem's functions, so that threads that are calling those can take turns at it.
pub(super) struct Driver<'a, B: AllStages> {
    stages: Arc<B>,
    pub(super) plan: Plan,
    pub(super) identity: Identity,
    /// The leg that is running, and those before it.
    pub(super) leg: Leg<B::Matrix>,
    earlier_legs: Vec<Leg<B::Matrix>>,
    /// The tally of the best polishing that another budget has dropped.
    dropped: Option<Tally>,
    evaluator: Evaluator<B>,
    differentiator: Option<Differentiator>,
    /// Rows of the open batch that have gaps between them.
    gathered: B::Matrix,
    /// How long one thread took over a point, where that has been measured.
    time_a_point: Option<Duration>,
    on_device: on_device::OnDevice<B::Matrix>,
    pub(super) checkpoint: Option<Checkpoint>,
    log: Option<Log>,
    locks: Vec<Lock>,
    /// Whether the search was begun again from a checkpoint's envelope.
    restarted: bool,
    /// Set while the search asks or is told, and so for good if that fails half way.
    is_damaged: bool,
    pub(super) observers: Vec<Observer<'a>>,
    pub(super) interrupt: Option<&'a AtomicBool>,
    pub(super) stopwatch: Stopwatch,
    /// Whether an observer has asked for the end.
    called_off: bool,
    pub(super) ended: Option<Stop>,
}

/// Where an answer comes from.
#[derive(Clone, Copy, PartialEq)]
enum Source {
    /// The objective, whether a thread, a rank or the caller evaluated it.
    Objective,
    /// An evaluation that an earlier process logged after its last save.
    Log,
    /// The cache, or an inequality that keeps the point from the objective.
    Screening,
}

impl<B: AllStages> Driver<'_, B> {
    pub(super) fn new(
        stages: B,
        plan: Plan,
        identity: Identity,
        differentiator: Option<Differentiator>,
    ) -> Result<Box<Self>> {
        Ok(Box::new(Self {
            leg: Leg { tally: Tally { seed: plan.seed, ..Tally::default() }, ..Leg::default() },
            evaluator: Evaluator::new(&stages, &plan.formulas)?,
            stopwatch: Stopwatch::default(),
            stages: Arc::new(stages),
            plan,
            identity,
            differentiator,
            earlier_legs: Vec::new(),
            dropped: None,
            gathered: B::Matrix::default(),
            time_a_point: None,
            on_device: on_device::OnDevice::default(),
            checkpoint: None,
            log: None,
            locks: Vec::new(),
            restarted: false,
            is_damaged: false,
            observers: Vec::new(),
            interrupt: None,
            called_off: false,
            ended: None,
        }))
    }

    /// Takes one batch from ask to tell, or else gives the reason that the run has ended.
    pub(super) fn step(&mut self, problem: &mut Problem<'_>) -> Result<Option<Stop>> {
        let stop = self.stop()?;
        if stop.is_none() {
            self.take_batch(problem)?;
        }
        Ok(stop)
    }

    /// As [`Self::step`], but a device may take many generations, until the run has so many `answers`.
    pub(super) fn step_toward(&mut self, answers: u64, problem: &mut Problem<'_>) -> Result<Option<Stop>> {
        let stop = self.stop()?;
        if stop.is_none() && !self.run_on_device(answers)? {
            self.take_batch(problem)?;
        }
        Ok(stop)
    }

    fn take_batch(&mut self, problem: &mut Problem<'_>) -> Result<()> {
        self.open(&problem.constraints)?;
        self.evaluate(problem)?;
        self.close()
    }

    /// Goes on until a row is due, for someone else to evaluate. Gives `false` if the run ends first.
    pub(super) fn advance(&mut self, constraints: &Constraints<'_>) -> Result<bool> {
        while self.stop()?.is_none() {
            self.open(constraints)?;
            if self.leg.has_rows_due() {
                return Ok(true);
            }
            self.close()?;
        }
        Ok(false)
    }

    /// Asks the search for a batch, unless one is open, and answers what needs no evaluation.
    fn open(&mut self, constraints: &Constraints<'_>) -> Result<()> {
        if self.leg.batch.as_ref().is_some_and(|batch| batch.budget_ends_at.is_some()) {
            return Ok(());
        }
        let budget = self.budget();
        if self.leg.batch.is_none() {
            self.changing_search(|driver| driver.leg.ask(&*driver.stages, &driver.plan, &budget))?;
        }
        self.screen(constraints)?;
        let left = budget.evaluations_left(&self.leg.tally);
        self.leg.batch.iter_mut().for_each(|batch| batch.allow(left));
        self.answer_from_log()
    }

    /// Records what was finished of the `evaluations` of `rows`, and then gives any failure.
    pub(super) fn record_evaluations(&mut self, rows: &Rows, mut evaluations: Evaluations) -> Result<()> {
        let failure = evaluations.failure.take();
        let finished = failure.is_some().then(|| evaluations.keep_finished());
        let finished: Option<Rows> = finished.map(|lines| lines.iter().map(|&line| rows.at(line)).collect());
        let answers = evaluations.into_answers(&self.plan.outline.constraints, self.plan.reading);
        let recorded = self.record(finished.as_ref().unwrap_or(rows), answers, Source::Objective);
        failure.map_or(recorded, Err)
    }

    /// Logs, counts and keeps the `answers` of `rows`, and sees what they do to the run's best point.
    fn record(&mut self, rows: &Rows, answers: Answers, source: Source) -> Result<()> {
        if rows.is_empty() {
            return Ok(());
        }
        // An answer that the log cannot take has been paid for all the same, so that error waits.
        let logged = if source == Source::Objective { self.write_log(rows, &answers) } else { Ok(()) };
        let Leg { batch: Some(batch), tally, kind, .. } = &mut self.leg else { return logged };
        if source == Source::Screening {
            tally.count_spared(rows.len());
        } else {
            tally.count_evaluated(rows.len());
            self.plan.clock.iter().try_for_each(|clock| clock.lap(&*self.stages, "evaluation"))?;
        }
        let best = tally.best.fitness;
        let contender = (*kind != LegKind::Reevaluation && !best.beats_all(&answers.fitness))
            .then(|| rows.at(best_result(&answers.fitness)));
        batch.answer(rows, answers);
        let is_first = tally.best.position.is_empty();
        if let Some(row) = contender.filter(|&row| is_first || batch.displaces(row, best)) {
            batch.best_row = Some(row);
            let Answer { fitness, constraints } = batch.answers.get(row);
            let position = self.stages.row(self.leg.phase.batch::<B>(), row)?;
            let decoded = self.plan.coding.as_ref().map(|_| self.stages.row(&self.leg.decoded, row));
            self.leg.set_best(Candidate { position, fitness }, decoded.transpose()?, constraints);
        }
        logged
    }

    fn write_log(&mut self, rows: &Rows, answers: &Answers) -> Result<()> {
        let points = self.log.is_some().then(|| self.points(rows)).transpose()?;
        let Some((log, points)) = self.log.as_mut().zip(points) else { return Ok(()) };
        log.write(self.leg.tally.batches, rows, &points, answers)
    }

    /// Tells the search if the batch has all its answers, and shows the observers where the run stands.
    pub(super) fn close(&mut self) -> Result<()> {
        if let Some(measured) = self.measured_tally()? {
            self.leg.tally = measured;
        }
        if self.leg.batch.as_ref().is_some_and(Batch::is_complete) && !self.is_too_late_to_tell() {
            self.fill_cache()?;
            self.changing_search(Self::tell)?;
        }
        if !self.observers.is_empty() {
            let Plan { ref budget, reading, .. } = self.plan;
            let search = self.earlier_legs.first_mut().map_or(&mut self.leg.phase, |main| &mut main.phase);
            let members = search.members::<B>().map_or(&[][..], |members| &members.fitness);
            let elapsed = self.stopwatch.elapsed();
            let progress = Progress { tally: &self.leg.tally, members, budget, reading, elapsed };
            for observer in &mut self.observers {
                self.called_off |= catch_panic(|| Ok((observer.call)(&progress)))?;
            }
        }
        self.save_if_due(Duration::ZERO)
    }

    fn changing_search(&mut self, change: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        self.is_damaged = true;
        change(self)?;
        self.is_damaged = false;
        Ok(())
    }

    fn tell(&mut self) -> Result<()> {
        self.scale_tolerances()?;
        let (gradients, budget) = (self.gradients()?, self.budget());
        let Leg { phase, batch, tally, kind, .. } = &mut self.leg;
        let Some(batch) = batch.take() else { return Ok(()) };
        tally.spared += batch.duplicates.len() as u64;
        tally.gradients += gradients.len() as u64;
        let Answers { fitness, constraints } = batch.into_answers();
        let details = Details { constraints: &constraints, gradients: &gradients, first_row: 0 };
        let cx = Context { details, ..self.plan.context(&*self.stages, &budget, tally) };
        if let Phase::FirstPopulation(points) = phase {
            let first = Population { points: std::mem::take(points), fitness };
            *phase = Phase::Searching(Box::new(SearchState::begin(&self.plan.algorithm, &cx, first)?));
        } else if let Phase::Restarting { members, batch } = phase {
            members.absorb(cx.stages, batch, &fitness)?;
        } else if let Some(search) = phase.search() {
            search.tell(&cx, &fitness)?;
            tally.generations += u64::from(*kind == LegKind::Search);
            tally.noticed_noise = search.noticed_noise();
        }
        tally.count_batch(self.plan.reading);
        budget.tolerance.map_or(Ok(()), |tolerance| self.test_convergence(&budget, tolerance))
    }

    /// The gradients that the search wants with the open batch, if they are on offer.
    fn gradients(&mut self) -> Result<Vec<(usize, Gradient)>> {
        let Some(differentiator) = &mut self.differentiator else { return Ok(Vec::new()) };
        let rows = self.leg.phase.search::<B>().map(|search| search.gradient_rows()).unwrap_or_default();
        let seen = self.leg.seen::<B>(&self.plan);
        let at = |row| Ok((row, differentiator.at(&self.stages.row(seen, row)?, &self.plan.outline)));
        rows.into_iter().map(at).collect()
    }
}
