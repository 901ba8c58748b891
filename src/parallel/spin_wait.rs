//! Keeping a run's threads awake from one stage to the next.
//!
//! rayon's threads fall asleep within microseconds. Waking one can take longer than a stage, and in
//! a virtual machine it often wakes on the core of the thread that woke it, which gains nothing.

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

/// How long the other threads look for work after a parallel stage has begun.
const NANOSECONDS: u64 = 2_000_000;

/// Only for a pool that serves one run: a spinning thread could keep another run's work waiting.
#[derive(Clone)]
pub(super) struct SpinWait {
    epoch: Instant,
    /// In nanoseconds since the epoch.
    until: Arc<AtomicU64>,
}

enum Role {
    Leader(SpinWait),
    Spinner,
}

thread_local!(static ROLE: RefCell<Option<Role>> = const { RefCell::new(None) });

/// Gives this thread its former role back when dropped.
struct Former(Option<Role>);

impl Drop for Former {
    fn drop(&mut self) {
        ROLE.set(self.0.take());
    }
}

impl SpinWait {
    pub(super) fn new() -> Self {
        Self { epoch: Instant::now(), until: Arc::default() }
    }

    /// Does `work` on this thread of the pool, with the others spinning between its stages.
    pub(super) fn lead<T>(&self, work: impl FnOnce() -> T) -> T {
        let _former = Former(ROLE.replace(Some(Role::Leader(self.clone()))));
        let result = work();
        self.until.store(0, Relaxed);
        result
    }

    /// Notes that a parallel stage is beginning, and sets the others spinning if they have stopped.
    pub(super) fn renew() {
        let lapsed = ROLE.with_borrow(|role| {
            let Some(Role::Leader(wait)) = role else { return None };
            let now = wait.now();
            (wait.until.swap(now + NANOSECONDS, Relaxed) <= now).then(|| wait.clone())
        });
        if let Some(wait) = lapsed {
            rayon::spawn_broadcast(move |_| wait.spin());
            // This thread gets a copy too, which must not pile up.
            rayon::yield_local();
        }
    }

    fn spin(&self) {
        if ROLE.with_borrow(Option::is_some) {
            return;
        }
        let _former = Former(ROLE.replace(Some(Role::Spinner)));
        while self.now() < self.until.load(Relaxed) {
            if rayon::yield_now() != Some(rayon::Yield::Executed) {
                std::thread::yield_now();
            }
        }
    }

    fn now(&self) -> u64 {
        self.epoch.elapsed().as_nanos() as u64
    }
}
