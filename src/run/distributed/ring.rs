//! The islands of one rank, and their cycle: evolve, migrate, save.

use std::ops::Range;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use crate::error::{Error, Result, require, require_at_least};
use crate::parallel::network::Network;
use crate::run::driver::{AnyDriver, Migrants};
use crate::run::files::Lock;
use crate::run::files::checkpoint::{self, Checkpoint, Content, Payload, Schedule};
use crate::run::files::envelope::encode;
use crate::run::results::Findings;
use crate::run::{Outcome, Session, Stop, Threads};

const MOST_ISLANDS: usize = 1 << 16;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Ring {
    pub(super) islands: usize,
    pub(super) interval: u64,
    pub(super) migrants: usize,
}

impl Ring {
    pub(super) fn check(self, ranks: usize) -> Result<()> {
        let remedy = format_args!("use from {ranks} to {MOST_ISLANDS}");
        require((ranks..=MOST_ISLANDS).contains(&self.islands), "number of islands", self.islands, remedy)?;
        require(self.interval > 0, "migration interval", 0, "use at least 1 evaluation")?;
        require_at_least("number of migrants", self.migrants, 1)
    }

    pub(super) fn on_rank(self, rank: usize, ranks: usize) -> Range<usize> {
        rank * self.islands / ranks..(rank + 1) * self.islands / ranks
    }
}

/// A checkpoint's payload, or one rank's part of it. Islands do not affect each other between two
/// migrations, so each state may be from any moment between the same two.
#[derive(Serialize, Deserialize)]
pub(super) struct Saved {
    pub(super) ring: Ring,
    pub(super) seed: u64,
    pub(super) migrations: u64,
    pub(super) states: Vec<ByteBuf>,
}

/// The checkpoint, which rank 0 holds.
pub(super) struct RingFile {
    pub(super) path: PathBuf,
    pub(super) _lock: Lock,
    pub(super) schedule: Schedule,
    pub(super) saved: Saved,
}

impl RingFile {
    fn write(&mut self) -> Result<()> {
        let Self { path, saved, schedule, .. } = self;
        schedule.timed(|| checkpoint::write(path, Content::Islands, &mut |out| encode(saved, out)))
    }

    /// The way for one island to save itself, beside the others' last states.
    fn part(file: Arc<Mutex<Self>>, island: usize, interval: Option<Duration>) -> Checkpoint {
        let store = Box::new(move |run: &mut Payload<'_>| {
            let state = bytes_of(run)?;
            let mut file = file.lock().unwrap_or_else(PoisonError::into_inner);
            file.saved.states[island] = state;
            // Each island may find its own saves cheap, while together they are not.
            if interval.is_some() || file.schedule.is_affordable() { file.write() } else { Ok(()) }
        });
        Checkpoint { schedule: Schedule::new(interval), store }
    }
}

fn bytes_of(run: &mut Payload<'_>) -> Result<ByteBuf> {
    let mut bytes = Vec::new();
    run(&mut bytes).map(|()| bytes.into()).map_err(Error::backend)
}

struct SetOnPanic<'a>(&'a AtomicBool);

impl Drop for SetOnPanic<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.0.store(true, Relaxed);
        }
    }
}

pub(super) struct LocalIslands<'a> {
    pub(super) ring: Ring,
    pub(super) seed: u64,
    pub(super) migrations: u64,
    pub(super) islands: Vec<Session<'a>>,
    pub(super) has_checkpoint: bool,
    pub(super) file: Option<Arc<Mutex<RingFile>>>,
    /// Whether a failure may have left an island half way through a change.
    pub(super) is_damaged: bool,
    pub(super) threads: Threads,
}

impl LocalIslands<'_> {
    pub(super) fn run(mut self, network: &impl Network) -> Result<Outcome> {
        self.save(network)?;
        loop {
            // The first error matters more than a failure to save, which leaves the last file.
            let stop = network.together(|| self.evolve()).inspect_err(|_| _ = self.save(network))?;
            let own = (stop, self.is_ready_to_migrate(), self.is_save_due());
            let (stop, is_ready, is_due) = network.all_reduce(own, |a, b| (a.0.or(b.0), a.1 && b.1, a.2))?;
            if let Some(stop) = stop {
                self.save(network)?;
                return self.outcome(network, stop);
            }
            if is_ready {
                self.migrate(network)?;
            }
            if is_due || !is_ready {
                self.save(network)?;
            }
        }
    }

    fn next_migration(&self) -> u64 {
        (self.migrations + 1).saturating_mul(self.ring.interval)
    }

    fn is_ready_to_migrate(&self) -> bool {
        let until = self.next_migration();
        self.islands
            .iter()
            .all(|island| with_driver!(&island.driver, driver => driver.is_ready_to_migrate(until)))
    }

    /// Runs each island to the next migration, and gives the first reason that any stopped short. Islands
    /// that cannot yet save themselves go only until a save is due.
    fn evolve(&mut self) -> Result<Option<Stop>> {
        let (until, has_failed) = (self.next_migration(), AtomicBool::new(false));
        let is_unsaved = with_driver!(&self.islands[0].driver, driver => driver.checkpoint.is_none());
        let file = self.file.as_ref().filter(|_| is_unsaved);
        let pause_at =
            file.and_then(|file| file.lock().unwrap_or_else(PoisonError::into_inner).schedule.due_at());
        // Takes up to so many steps, and gives whether the island has more to take.
        let evolve = |island: &mut Session<'_>, end: &mut Result<Option<Stop>>, mut steps: u64| {
            let _guard = SetOnPanic(&has_failed);
            *end = drive!(island, install, driver => {
                while steps > 0
                    && !driver.is_ready_to_migrate(until)
                    && !has_failed.load(Relaxed)
                    && pause_at.is_none_or(|pause_at| Instant::now() < pause_at)
                {
                    if let Some(stop) = driver.step_toward(until, &mut island.problem)? {
                        return Ok(Some(stop));
                    }
                    steps -= 1;
                }
                Ok(None)
            });
            if end.is_err() {
                has_failed.store(true, Relaxed);
            }
            steps == 0
        };
        self.is_damaged = true;
        let mut ends = Vec::from_iter(self.islands.iter().map(|_| Ok(None)));
        let (mut here, pooled): (Vec<_>, Vec<_>) =
            self.islands.iter_mut().zip(&mut ends).partition(|(island, _)| island.threads.stays());
        // Under a time limit they take turns batch by batch, so that they share it.
        let has_time_limit =
            |island: &Session<'_>| with_driver!(&island.driver, driver => driver.plan.budget.time.is_some());
        let turn = if here.iter().any(|(island, _)| has_time_limit(island)) { 1 } else { u64::MAX };
        while !here.is_empty() {
            here.retain_mut(|(island, end)| evolve(island, end, turn));
        }
        if !pooled.is_empty() {
            let to_the_end = |(island, end)| evolve(island, end, u64::MAX);
            self.threads.install(|| Ok(pooled.into_par_iter().map(to_the_end).count()))?;
        }
        self.is_damaged = ends.iter().any(|end| end.as_ref().is_err_and(|error| !error.leaves_run_whole()));
        ends.into_iter().try_fold(None, |first, end| Ok(first.or(end?)))
    }

    fn migrate(&mut self, network: &impl Network) -> Result<()> {
        let leaving = |island: &mut Session<'_>| {
            with_driver!(&mut island.driver, driver => {
                // Until all are saved again, the others' states in the file are from before this migration.
                driver.checkpoint = None;
                driver.emigrants(self.ring.migrants)
            })
        };
        let mut migrants: Vec<Migrants> =
            network.together(|| self.islands.iter_mut().map(leaving).collect())?;
        migrants.rotate_right(1);
        let arrived = network.pass_on(std::mem::take(&mut migrants[0]));
        self.migrations += 1;
        network.together(|| {
            migrants[0] = arrived?;
            self.islands.iter_mut().zip(migrants).try_for_each(
                |(island, migrants)| with_driver!(&mut island.driver, driver => driver.immigrate(migrants)),
            )
        })
    }

    /// Whether a save is likely to fall due before the migration after this one.
    fn is_save_due(&self) -> bool {
        let Some(file) = &self.file else { return false };
        let elapsed = with_driver!(&self.islands[0].driver, driver => driver.stopwatch.elapsed());
        let between_migrations = elapsed.div_f64(self.migrations as f64 + 1.0);
        file.lock().unwrap_or_else(PoisonError::into_inner).schedule.is_due_within(between_migrations)
    }

    /// Saves all islands. Until the next migration, those of rank 0 then save themselves as single runs do.
    fn save(&mut self, network: &impl Network) -> Result<()> {
        if !self.has_checkpoint {
            return Ok(());
        }
        let own: Vec<ByteBuf> = network.together(|| {
            require(!self.is_damaged, "island", "one that has failed", "resume from the last save")?;
            let state = |d: &mut AnyDriver| with_driver!(d, d => bytes_of(&mut |out| d.write_run(out)));
            self.islands.iter_mut().map(|island| state(&mut island.driver)).collect()
        })?;
        let states = network.gather(own);
        network.together(|| {
            let Some((shared, states)) = self.file.as_ref().zip(states?) else { return Ok(()) };
            let mut file = shared.lock().unwrap_or_else(PoisonError::into_inner);
            (file.saved.migrations, file.saved.states) = (self.migrations, states);
            for (index, island) in self.islands.iter_mut().enumerate() {
                let part = RingFile::part(Arc::clone(shared), index, file.schedule.interval);
                with_driver!(&mut island.driver, driver => driver.checkpoint = Some(part));
            }
            file.write()
        })
    }

    fn outcome(&self, network: &impl Network, stop: Stop) -> Result<Outcome> {
        let own = network.together(|| {
            let mut all =
                self.islands.iter().map(|island| with_driver!(&island.driver, driver => driver.findings()));
            let first = all.next().expect("every rank has an island")?;
            all.try_fold(first, |all, more| Ok(all.joined_with(more?)))
        })?;
        let mut findings = network.all_reduce(own, Findings::joined_with)?;
        (findings.tally.seed, findings.stop) = (self.seed, stop);
        findings.into_outcome()
    }
}
