//! Writing a run to its checkpoint, on schedule and after a failure.

use std::io::{self, Write};
use std::time::Duration;

use super::{Driver, LegKind, Phase};
use crate::algorithms::Algorithm;
use crate::backend::AllStages;
use crate::error::{Error, Result, require};
use crate::run::files::envelope::{DEFAULT_STATE_VERSION, Header, SearchPoints, encode};
use crate::run::files::log::Log;

impl<B: AllStages> Driver<'_, B> {
    /// Does `work` for the caller. If the user's code fails in it, what was finished is saved.
    pub(crate) fn guarded<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.check_undamaged().inspect_err(|_| self.offer_files())?;
        self.locks.iter_mut().try_for_each(|lock| lock.reclaim())?;
        let mut error = match work(self) {
            Err(error) if self.is_damaged => {
                self.offer_files();
                return Err(error);
            }
            Err(error) if error.leaves_run_whole() => error,
            done if done.is_ok() && self.ended.is_some() => return done.inspect(|_| self.offer_files()),
            other => return other,
        };
        // The first error matters more than a failure to save, which leaves the last file.
        if self.save().is_ok() {
            self.offer_files();
        }
        if let Error::Objective { best, .. } = &mut error {
            let (tally, reading) = (&self.leg.tally, self.plan.reading);
            let value = reading.value(tally.best.fitness.cost);
            *best = (!value.is_nan()).then(|| (tally.best_point().to_vec(), value));
        }
        Err(error)
    }

    fn check_undamaged(&self) -> Result<()> {
        let remedy = "start the run again, which resumes it from its last checkpoint";
        require(!self.is_damaged, "session", "one whose algorithm has failed", remedy)
    }

    /// With nothing more to save, lets another run of this process take over the files.
    pub(crate) fn offer_files(&mut self) {
        if self.plan.checkpoint.is_some() {
            self.locks.iter_mut().for_each(|lock| lock.offer());
        }
    }

    /// Saves if it is time to, or if the work that has just finished `took` too long to risk.
    pub(crate) fn save_if_due(&mut self, took: Duration) -> Result<()> {
        let is_due = self.checkpoint.as_ref().is_some_and(|checkpoint| checkpoint.schedule.is_due(took));
        if is_due { self.save() } else { Ok(()) }
    }

    pub(crate) fn save(&mut self) -> Result<()> {
        let Some(mut checkpoint) = self.checkpoint.take() else { return Ok(()) };
        let saved = checkpoint.schedule.timed(|| (checkpoint.store)(&mut |out| self.write_run(out)));
        self.checkpoint = Some(checkpoint);
        saved
    }

    /// Writes the envelope, with each leg's state inside it.
    pub(crate) fn write_run(&mut self, out: &mut dyn Write) -> io::Result<()> {
        self.check_undamaged().map_err(io::Error::other)?;
        let mut identity = self.identity.clone();
        identity.seed = Some(self.leg.tally.seed);
        let (log, dropped) = (self.log.as_ref().map(Log::mark).unwrap_or_default(), self.dropped.clone());
        let (elapsed, state_version) = (self.stopwatch.elapsed(), DEFAULT_STATE_VERSION);
        encode(&Header { identity, elapsed, log, dropped, state_version }, out)?;
        for leg in self.earlier_legs.iter_mut().chain([&mut self.leg]) {
            let is_default = matches!(leg.phase, Phase::Searching(_))
                && (leg.kind == LegKind::Polishing || matches!(self.plan.algorithm, Algorithm::Auto(_)));
            // The members are lent to the envelope, so that the file holds them once.
            let points = SearchPoints {
                batch: (is_default && leg.batch.is_some()).then(|| leg.phase.batch::<B>().clone()),
                members: leg.phase.members::<B>().map(std::mem::take),
                state_version: is_default.then_some(DEFAULT_STATE_VERSION),
            };
            let written =
                encode(leg, out).and_then(|()| encode(&points, out)).and_then(|()| encode(&leg.phase, out));
            if let Some((place, members)) = leg.phase.members::<B>().zip(points.members) {
                *place = members;
            }
            written?;
        }
        Ok(())
    }
}
