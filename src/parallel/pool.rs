//! The pool that a run works in.

use rayon::{ThreadPool, ThreadPoolBuilder};

use super::{SpinWait, alone};
use crate::error::{Error, Result, require};

const MOST_THREADS: usize = 1024;

/// As much as a main thread gets, since users' objectives run on these threads.
const STACK_BYTES: usize = 8 << 20;

/// A run's loop goes inside a pool, because handing each stage in from outside would cost two
/// thread wake-ups. The pool is the run's own, so that a long run holds up no one else's work.
pub(crate) struct Threads {
    count: Option<usize>,
    /// Whether work stays on the thread that asks for it.
    stays: bool,
    pool: Option<ThreadPool>,
}

impl Threads {
    /// Without a `count`, work uses the pool that it is called from, or else all cores.
    pub(crate) fn new(count: Option<usize>) -> Result<Self> {
        let threads = count.unwrap_or(1);
        require(
            (1..=MOST_THREADS).contains(&threads),
            "number of threads",
            threads,
            format_args!("use from 1 to {MOST_THREADS}"),
        )?;
        Ok(Self { count, stays: false, pool: None })
    }

    /// Makes a single thread the caller's own, since a simulator may be tied to the one that set it up.
    pub(crate) fn staying_if_one(self) -> Self {
        Self { stays: self.count == Some(1), ..self }
    }

    pub(crate) fn stays(&self) -> bool {
        self.stays
    }

    pub(crate) fn count(&self) -> usize {
        self.count.unwrap_or_else(rayon::current_num_threads)
    }

    fn borrows_a_pool(&self) -> bool {
        self.count.is_none() && rayon::current_thread_index().is_some()
    }

    /// As [`Self::install`], for one run's stages, between which the other threads stay awake.
    pub(crate) fn lead<T: Send>(&mut self, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
        if self.stays || self.borrows_a_pool() {
            self.install(work)
        } else {
            self.install(|| SpinWait::new().lead(work))
        }
    }

    pub(crate) fn install<T: Send>(&mut self, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
        if self.stays {
            return alone(work);
        } else if self.borrows_a_pool() {
            return work();
        }
        let pool = match self.pool.take() {
            Some(pool) => pool,
            None => ThreadPoolBuilder::new()
                .num_threads(self.count())
                .stack_size(STACK_BYTES)
                .build()
                .map_err(Error::backend)?,
        };
        self.pool.insert(pool).install(work)
    }
}
