//! Opening a run's files, and taking the run up from them.

use std::path::Path;

use ndarray::{Axis, aview1};
use serde::de::IgnoredAny;

use super::{Driver, Leg, LegKind, Phase};
use crate::algorithms::Population;
use crate::backend::{AllStages, Precision};
use crate::error::Result;
use crate::problem::{Candidate, Kind, Problem, Reading};
use crate::run::files::checkpoint::{self, Checkpoint, Content, Payload, Schedule, refusal};
use crate::run::files::envelope::{DEFAULT_STATE_VERSION, Header, SearchPoints, decode};
use crate::run::files::log::{Log, Mark};
use crate::run::files::{Lock, legacy};
use crate::run::setup::{Budget, Stop};

impl<B: AllStages> Driver<'_, B> {
    /// Resumes if there is a checkpoint, and otherwise writes one, so that a bad path shows at once.
    pub(crate) fn open_files(&mut self, problem: &mut Problem<'_>) -> Result<()> {
        let Some(path) = self.plan.checkpoint.clone() else { return self.open_log(None) };
        self.locks.push(Lock::take(&path)?);
        let is_saved = match checkpoint::read(&path, Content::Run)? {
            Some((format, saved)) => self.resume(problem, &path, (format, &saved))?,
            None => self.open_log(None).map(|()| false)?,
        };
        let store = Box::new(move |run: &mut Payload<'_>| checkpoint::write(&path, Content::Run, run));
        self.checkpoint = Some(Checkpoint { schedule: Schedule::new(self.plan.checkpoint_interval), store });
        if is_saved { Ok(()) } else { self.save() }
    }

    /// Starts the log, or goes on with it from a checkpoint that has `resumed` with this mark.
    pub(crate) fn open_log(&mut self, resumed: Option<Mark>) -> Result<()> {
        let Some(path) = &self.plan.log else { return Ok(()) };
        self.locks.push(Lock::take(path)?);
        let resumed = resumed.map(|mark| (self.leg.tally.batches, mark));
        self.log = Some(Log::open(path, &self.plan, resumed)?);
        Ok(())
    }

    /// Takes up a run that was `saved` in `file` in some format. Gives whether the file's mark fits the log.
    pub(crate) fn resume(&mut self, problem: &mut Problem, file: &Path, saved: (u32, &[u8])) -> Result<bool> {
        let refuse = |cause: String| refusal(file, &cause);
        let saved = legacy::upgrade(saved.0, saved.1).map_err(refuse)?;
        let mut saved = &saved[..];
        let header: Header = decode(&mut saved).map_err(refuse)?;
        header.identity.check_same_run(&self.identity).map_err(refuse)?;
        let mut legs = vec![self.read_leg(problem, &mut saved, file)?];
        while !saved.is_empty() {
            legs.push(self.read_leg(problem, &mut saved, file)?);
        }
        self.plan.outline.constraints.equality_tolerances.clone_from(&legs[0].tally.equality_tolerances);
        self.dropped = header.dropped;
        self.is_from_other_version = header.state_version != DEFAULT_STATE_VERSION;
        self.keep_legs_that_fit(legs);
        self.leg.cache.shrink_to(self.plan.cache);
        self.objective_difference(problem)?.map_or(Ok(()), |difference| Err(refuse(difference)))?;
        self.stopwatch.earlier = header.elapsed;

        self.open_log(Some(header.log))?;
        self.match_log_to_legs()?;
        if self.leg.batch.is_some() {
            self.open(&problem.constraints)?;
        }
        Ok(self.log.as_ref().is_none_or(|log| log.mark() == header.log))
    }

    fn read_leg(&mut self, problem: &Problem, saved: &mut &[u8], file: &Path) -> Result<Leg<B::Matrix>> {
        let refuse = |cause: String| refusal(file, &cause);
        let mut leg: Leg<B::Matrix> = decode(saved).map_err(refuse)?;
        let SearchPoints { members, batch, state_version } = decode(saved).map_err(refuse)?;
        if state_version.is_none_or(|version| version == DEFAULT_STATE_VERSION) {
            leg.phase = decode(saved).map_err(refuse)?;
            if let Some((place, members)) = leg.phase.members::<B>().zip(members) {
                *place = members;
            }
            if let Some(search) = leg.phase.search::<B>().filter(|_| leg.kind == LegKind::Search) {
                let changed = |error| refuse(format!("the algorithm has changed: {error}"));
                search.resume(&self.plan.algorithm).map_err(changed)?;
            }
        } else {
            decode::<IgnoredAny>(saved).map_err(refuse)?;
            let best = self.population_of(&leg.tally.best)?;
            leg.batch.take_if(|_| batch.is_none());
            leg.phase =
                Phase::Restarting { members: members.unwrap_or(best), batch: batch.unwrap_or_default() };
            self.restarted = true;
        }
        if leg.batch.is_some() {
            leg.fit_batch_to_points(&*self.stages, &self.plan)?;
        }
        // Format 1 held no constraint values. Its constraints were all functions of their own.
        let (tally, constraints) = (&mut leg.tally, &problem.constraints);
        if tally.best_constraints.len() < constraints.layout().count() && tally.answered() > 0 {
            tally.best_constraints =
                self.host_evaluator()?.constraints_at(constraints, tally.best_point())?;
        }
        Ok(leg)
    }

    fn population_of(&self, point: &Candidate) -> Result<Population<B::Matrix>> {
        let mut one = Population { points: B::Matrix::default(), fitness: vec![point.fitness] };
        self.stages.upload_point(&mut one.points, &point.position).map(|()| one)
    }

    /// Drops the later legs that a run with this plan would not have begun where they did.
    fn keep_legs_that_fit(&mut self, mut legs: Vec<Leg<B::Matrix>>) {
        let plan = &self.plan;
        let misfit = |leg: &Leg<B::Matrix>| {
            leg.after.is_some_and(|(budget, reason)| {
                let time = if reason == Stop::Time { budget.time } else { plan.budget.time };
                Budget { time, ..budget } != plan.budget || (leg.kind == LegKind::Polishing && !plan.polish)
            })
        };
        let dropped = legs.split_off(legs.iter().position(misfit).unwrap_or(legs.len()));
        // Under noise, the best value of a polishing was luck.
        if plan.draws(&legs[0].tally).is_none() {
            let polished = dropped.into_iter().filter(|leg| leg.kind == LegKind::Polishing);
            let tallies = self.dropped.take().into_iter().chain(polished.map(|leg| leg.tally));
            self.dropped = tallies.min_by_key(|tally| tally.best.fitness.as_result());
        }
        self.leg = legs.pop().expect("the main search always fits");
        self.earlier_legs = legs;
    }

    /// Closures have no name, so the only way to recognise one is by what it gives.
    fn objective_difference(&self, problem: &mut Problem<'_>) -> Result<Option<String>> {
        let (outline, reading, saved) = (&self.plan.outline, self.plan.reading, self.leg.tally.best.fitness);
        if self.identity.label.is_some()
            || outline.noisy
            || !saved.is_valid()
            || matches!(problem.objective, Kind::External)
        {
            return Ok(None);
        }
        let point = aview1(self.leg.tally.best_point()).insert_axis(Axis(0));
        let mut evaluations = self.host_evaluator()?.evaluate(problem, point)?;
        evaluations.failure.take().map_or(Ok(()), Err)?;
        let now = evaluations.into_answers(&outline.constraints, reading).fitness[0];
        // A formula's last digits vary with the processor, and a built-in one is known by its name.
        let is_rough = matches!(reading, Reading::Error { .. }) || self.identity.precision == Precision::F32;
        let (slack, floor) = match problem.objective {
            Kind::Formula(_) if is_rough => (1e-4, 1e-9),
            Kind::Formula(_) => (1e-9, 1e-14),
            _ => (1e-9, 0.0),
        };
        let close = |a: f64, b: f64| a == b || (a - b).abs() <= slack * a.abs().min(b.abs()) + floor;
        Ok((!close(saved.cost, now.cost) || !close(saved.violation, now.violation)).then(|| {
            format!(
                "its best point had the value {:?} and violation {:?}, but this problem gives {:?} and {:?}. \
                 If the objective is the same but noisy, declare that or give the run a label, from its start",
                reading.value(saved.cost),
                saved.violation,
                reading.value(now.cost),
                now.violation
            )
        }))
    }

    /// Leaves the log only the answers that the legs lack, each where a leg will look for it.
    fn match_log_to_legs(&mut self) -> Result<()> {
        let Some(log) = &mut self.log else { return Ok(()) };
        let stages = &*self.stages;
        // A leg's first batch has the number of the one that the leg before left open, and may share a point.
        for leg in self.earlier_legs.iter_mut().chain([&mut self.leg]) {
            let Some(batch) = &leg.batch else { continue };
            for row in Vec::from_iter((0..batch.rows).filter(|&row| !batch.is_waiting(row))) {
                log.take(leg.tally.batches, row, aview1(&stages.row(leg.seen::<B>(&self.plan), row)?));
            }
        }
        self.take_in_later_lines()
    }

    /// Polishing that another version began after its last save is known only from the log.
    pub(super) fn restart_logged_polishing(&mut self) -> Result<()> {
        let batch = self.leg.tally.batches;
        let is_logged =
            self.log.as_ref().is_some_and(|log| log.has_answers_for(batch) || log.has_answers_for(batch + 1));
        if !(self.is_from_other_version && is_logged && self.leg.kind == LegKind::Polishing) {
            return Ok(());
        }
        let members = self.population_of(&self.leg.tally.best)?;
        self.leg.phase = Phase::Restarting { members, batch: B::Matrix::default() };
        self.restarted = true;
        self.take_in_later_lines()
    }

    /// A search that begins again will not ask for the log's later points, so they join its open batch.
    fn take_in_later_lines(&mut self) -> Result<()> {
        let (Some(log), stages) = (&mut self.log, &*self.stages) else { return Ok(()) };
        let Leg { phase: Phase::Restarting { batch: points, .. }, batch, tally, .. } = &mut self.leg else {
            return Ok(());
        };
        let first_row = batch.as_ref().map_or(0, |batch| batch.rows);
        let mut later = log.move_into_batch(tally.batches, first_row);
        if later.is_empty() {
            return Ok(());
        }
        let outline = &self.plan.outline;
        later.indexed_iter_mut().for_each(|((_, variable), x)| *x = outline.scale(variable).encode(*x));
        if first_row > 0 {
            later = ndarray::concatenate![Axis(0), stages.download(points)?, later];
        }
        stages.upload(points, later.view())?;
        batch.get_or_insert_default().screened = true;
        self.leg.fit_batch_to_points(stages, &self.plan)
    }

    /// What the user should know of the back end, and of the files that the run was taken up from.
    pub(crate) fn warnings(&self) -> Vec<String> {
        let restart = "the checkpoint is from another version of the default optimiser or of polishing, \
                       so that search begins again from the saved points; all that was found is kept";
        let of_log = self.log.iter().flat_map(Log::warnings);
        self.restarted
            .then(|| restart.to_owned())
            .into_iter()
            .chain(of_log)
            .chain(self.gpu_warning())
            .collect()
    }
}
