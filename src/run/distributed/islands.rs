//! Several populations whose best members migrate round a ring.

use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::ring::{LocalIslands, Ring, RingFile, Saved};
use crate::error::{Error, Result, require};
use crate::parallel::network::{Network, Solo};
use crate::random::{Key, fresh_seed};
use crate::run::files::Lock;
use crate::run::files::checkpoint::{self, Content, FORMAT, Schedule, refusal};
use crate::run::files::envelope::decode;
use crate::run::{Optimizer, Outcome, Session, Threads};

/// Several runs on one problem, each of which sends its best members to the next at intervals.
///
/// Each island has its own algorithm, back end and budget. The run ends when any island stops,
/// once the others have reached the next migration or their own end. The result depends on the
/// seed, and not on how many processes or threads hold the islands. Islands run side by side, but
/// those whose own [`threads`](Optimizer::threads) is 1 take turns on the caller's thread.
///
/// ```
/// use matde::Islands;
/// use matde::algorithms::{De, Pso};
///
/// let outcome = Islands::new(4, |island| {
///     let run = matde::minimize(|x| x.iter().map(|v| v * v).sum(), [(-5.0, 5.0); 5]).max_evaluations(20_000);
///     if island % 2 == 0 { run.algorithm(De::new()) } else { run.algorithm(Pso::new()) }
/// })
/// .interval(2_000)
/// .seed(1)
/// .run()?;
/// assert_eq!(outcome.evaluations(), 80_000);
/// # Ok::<(), matde::Error>(())
/// ```
#[must_use = "nothing happens until `run` is called"]
pub struct Islands<'a> {
    make: Box<dyn FnMut(usize) -> Optimizer<'a> + 'a>,
    ring: Ring,
    seed: Option<u64>,
    checkpoint: Option<PathBuf>,
    checkpoint_interval: Option<Duration>,
}

impl<'a> Islands<'a> {
    /// `count` islands, each set up by `make` from its index. Their seeds are set from this run's.
    pub fn new(count: usize, make: impl FnMut(usize) -> Optimizer<'a> + 'a) -> Self {
        let ring = Ring { islands: count, interval: 5_000, migrants: 2 };
        Self { make: Box::new(make), ring, seed: None, checkpoint: None, checkpoint_interval: None }
    }

    /// The evaluations that each island makes between migrations; 5,000 by default.
    pub fn interval(self, evaluations: u64) -> Self {
        Self { ring: Ring { interval: evaluations, ..self.ring }, ..self }
    }

    /// How many members migrate, and displace worse ones on the next island; 2 by default.
    pub fn migrants(self, migrants: usize) -> Self {
        Self { ring: Ring { migrants, ..self.ring }, ..self }
    }

    /// Makes the run repeatable.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed: Some(seed), ..self }
    }

    /// As [`Optimizer::checkpoint`], in one file for all islands.
    /// Under MPI only rank 0 touches it, and it resumes on any number of ranks.
    pub fn checkpoint(self, path: impl Into<PathBuf>) -> Self {
        Self { checkpoint: Some(path.into()), ..self }
    }

    /// As [`Optimizer::checkpoint_interval`].
    pub fn checkpoint_interval(self, interval: Duration) -> Self {
        Self { checkpoint_interval: Some(interval), ..self }
    }

    /// Runs all islands in this process. The outcome is that of the best island, with the
    /// evaluations of all.
    pub fn run(self) -> Result<Outcome> {
        self.launch(&Solo).and_then(|islands| islands.run(&Solo)).map_err(Error::resume_if_panic)
    }

    /// Spreads the islands evenly over the ranks, of which there may not be more. Every rank calls
    /// this, and gets the outcome that [`Islands::run`] would give.
    #[cfg(feature = "mpi")]
    pub fn run_on(self, cluster: &crate::Cluster) -> Result<Outcome> {
        cluster.check_all_present()?;
        self.launch(cluster).and_then(|islands| islands.run(cluster)).map_err(Error::resume_if_panic)
    }

    /// Builds this rank's islands, from the checkpoint if there is one.
    fn launch(mut self, network: &impl Network) -> Result<LocalIslands<'a>> {
        let (ring, rank, ranks) = (self.ring, network.rank(), network.size());
        let opened = network.together(|| {
            ring.check(ranks)?;
            (rank == 0).then(|| self.open_checkpoint()).transpose()
        })?;
        let (lock, format, saved) = match opened {
            Some((lock, format, mut saved)) => {
                for other in (1..ranks).rev() {
                    let states =
                        saved.states.split_off(ring.on_rank(other, ranks).start.min(saved.states.len()));
                    network.send(other, &(format, Saved { states, ..saved }));
                }
                (lock, format, saved)
            }
            None => network.receive(0).map(|(format, part)| (None, format, part))?,
        };
        let Saved { seed, migrations, ref states, .. } = saved;
        let (indices, path) = (ring.on_rank(rank, ranks), self.checkpoint.as_ref());
        let launch = |index| (self.make)(index).seed(Key::new(seed).child(index as u64).to_seed()).launch();
        let mut islands: Vec<Session<'a>> = network.together(|| indices.clone().map(launch).collect())?;
        let first =
            network.broadcast(Some(with_driver!(&islands[0].driver, driver => driver.identity.clone())))?;
        network.together(|| {
            islands.iter_mut().zip(indices).enumerate().try_for_each(|(place, (island, index))| {
                let (name, Session { problem, driver, threads }) = (format!("island {index}"), island);
                with_driver!(driver, driver => {
                    let remedy = "set it on `Islands` instead";
                    require(driver.plan.checkpoint.is_none(), &name, "a checkpoint", remedy)?;
                    let same = driver.identity.check_same_problem(&first);
                    same.map_err(|cause| Error::invalid(name, cause, "give all islands one problem"))?;
                    let Some((run, file)) = states.get(place).zip(path) else { return driver.open_log(None) };
                    threads.install(|| driver.resume(problem, file, (format, run)).map(drop))
                })
            })
        })?;
        let (has_checkpoint, schedule) = (path.is_some(), Schedule::new(self.checkpoint_interval));
        let file = self.checkpoint.zip(lock).map(|(path, _lock)| RingFile { path, _lock, schedule, saved });
        let file = file.map(Mutex::new).map(Arc::new);
        let threads = Threads::new(None)?;
        Ok(LocalIslands { ring, seed, migrations, islands, has_checkpoint, file, is_damaged: false, threads })
    }

    /// Its lock, its format and what it holds, which for a new run is no states.
    fn open_checkpoint(&self) -> Result<(Option<Lock>, u32, Saved)> {
        let seed = self.seed.unwrap_or_else(fresh_seed);
        let fresh = Saved { ring: self.ring, seed, migrations: 0, states: Vec::new() };
        let Some(path) = &self.checkpoint else { return Ok((None, FORMAT, fresh)) };
        let lock = Lock::take(path)?;
        let Some((format, payload)) = checkpoint::read(path, Content::Islands)? else {
            return Ok((Some(lock), FORMAT, fresh));
        };
        let saved: Saved = decode(&mut &payload[..]).map_err(|cause| refusal(path, &cause))?;
        if saved.ring != self.ring || self.seed.is_some_and(|seed| seed != saved.seed) {
            let cause = format!("it is for {:?} and seed {}, not {self:?}", saved.ring, saved.seed);
            return Err(refusal(path, &cause));
        }
        Ok((Some(lock), format, saved))
    }
}

impl std::fmt::Debug for Islands<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Islands").field("ring", &self.ring).field("seed", &self.seed).finish_non_exhaustive()
    }
}
