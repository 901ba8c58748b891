//! Dividing work among threads and ranks. No result depends on where it is divided.

#[cfg(feature = "mpi")]
pub(crate) mod cluster;
pub(crate) mod network;
mod pool;
mod spin_wait;

use std::cell::Cell;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

pub(crate) use pool::Threads;
use spin_wait::SpinWait;

/// The work that repays handing it to another thread.
const NANOSECONDS_A_TASK: f64 = 20_000.0;

thread_local!(static ALONE: Cell<bool> = const { Cell::new(false) });

/// Does `work` with every stage on this thread, whatever pool there is.
pub(crate) fn alone<T>(work: impl FnOnce() -> T) -> T {
    struct Restore(bool);

    impl Drop for Restore {
        fn drop(&mut self) {
            ALONE.set(self.0);
        }
    }

    let _restore = Restore(ALONE.replace(true));
    work()
}

/// The threads that work from this one may use.
pub(crate) fn threads() -> usize {
    if ALONE.get() { 1 } else { rayon::current_num_threads() }
}

/// Output that can be cut in two: a slice, or two of one length.
pub(crate) trait Split: Send + Sized {
    fn len(&self) -> usize;
    fn split_at(self, middle: usize) -> (Self, Self);
}

impl<T: Send> Split for &mut [T] {
    #[inline(always)]
    fn len(&self) -> usize {
        <[T]>::len(self)
    }

    #[inline(always)]
    fn split_at(self, middle: usize) -> (Self, Self) {
        self.split_at_mut(middle)
    }
}

impl<A: Split, B: Split> Split for (A, B) {
    #[inline(always)]
    fn len(&self) -> usize {
        self.0.len()
    }

    #[inline(always)]
    fn split_at(self, middle: usize) -> (Self, Self) {
        let (a, b) = (self.0.split_at(middle), self.1.split_at(middle));
        ((a.0, b.0), (a.1, b.1))
    }
}

/// Calls `task` on pieces of at most `grain` items, each with the index of its first.
pub(crate) fn divide<S: Split>(items: S, grain: usize, task: &(dyn Fn(usize, S) + Sync)) {
    fn halve<S: Split>(first: usize, items: S, grain: usize, task: &(dyn Fn(usize, S) + Sync)) {
        if items.len() <= grain {
            return task(first, items);
        }
        let middle = items.len() / 2;
        let (left, right) = items.split_at(middle);
        rayon::join(|| halve(first, left, grain, task), || halve(first + middle, right, grain, task));
    }
    if items.len() <= grain || threads() == 1 {
        task(0, items);
    } else {
        SpinWait::renew();
        halve(0, items, grain.max(1), task);
    }
}

/// Divides work of unknown cost by what it cost last time, so that a cheap batch stays on one
/// thread and a costly one, however small, does not.
#[derive(Default)]
pub(crate) struct Pace {
    nanoseconds_an_item: Option<f64>,
}

impl Pace {
    pub(crate) fn time_an_item(&self) -> Option<Duration> {
        self.nanoseconds_an_item.map(|nanoseconds| Duration::from_nanos(nanoseconds as u64 + 1))
    }

    pub(crate) fn divide<S: Split>(&mut self, items: S, task: impl Fn(usize, S) + Sync) {
        let count = items.len();
        let grain = self.nanoseconds_an_item.map_or(1, |cost| (NANOSECONDS_A_TASK / cost) as usize);
        let busy = AtomicU64::new(0);
        divide(items, grain, &|first, items| {
            let start = Instant::now();
            task(first, items);
            busy.fetch_add(start.elapsed().as_nanos() as u64, Ordering::Relaxed);
        });
        self.nanoseconds_an_item = Some(busy.into_inner().max(1) as f64 / count.max(1) as f64);
    }
}
