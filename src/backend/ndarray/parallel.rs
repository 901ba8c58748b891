//! Dividing work among threads. No result depends on where it is divided.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use super::simd::Level;
use super::vigil::Vigil;

/// Cells of element-wise work that repay handing them to another thread.
const CELLS_A_TASK: usize = 1 << 15;

/// The same for work that is timed.
const NANOSECONDS_A_TASK: f64 = 20_000.0;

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
    if items.len() <= grain || rayon::current_num_threads() == 1 {
        task(0, items);
    } else {
        Vigil::renew();
        halve(0, items, grain.max(1), task);
    }
}

/// How many of `items` make a task, when all of them cost as much as `work` cells.
pub(super) fn grain(items: usize, work: usize) -> usize {
    (items as f64 * CELLS_A_TASK as f64 / work.max(1) as f64) as usize
}

/// The width of tiles that need no limit.
pub(super) const WIDE: usize = usize::MAX;

/// The width of tiles that make their random numbers first, with [`draws`].
pub(super) const NARROW: usize = 256;

/// The random numbers of a narrow tile. In a loop of their own they fill whole registers with
/// 32-bit lanes, which a loop that also handles doubles would leave half empty.
#[inline(always)]
pub(super) fn draws<'b, U>(
    buffer: &'b mut [U; NARROW],
    columns: &Range<usize>,
    draw: impl Fn(u32) -> U,
) -> &'b [U] {
    // Whole registers spare the loop a scalar tail.
    for (cell, column) in buffer[..columns.len().next_multiple_of(8)].iter_mut().zip(columns.start as u32..) {
        *cell = draw(column);
    }
    &buffer[..columns.len()]
}

/// Runs `body` over a row-major matrix, compiled for `level`. It is given a row, at most `WIDTH` of
/// that row's columns, and their cells. Long rows are shared out as freely as many rows are.
pub(super) fn tiles<const WIDTH: usize, S: Split>(
    level: Level,
    cells: S,
    columns: usize,
    work: usize,
    body: impl Fn(usize, Range<usize>, S) + Sync,
) {
    tiles_with::<WIDTH, S, ()>(
        level,
        cells,
        columns,
        work,
        (),
        #[inline(always)]
        |(), row, columns, cells| body(row, columns, cells),
    );
}

/// As [`tiles`], where each task also lends `body` its own copy of `scratch`.
pub(super) fn tiles_with<const WIDTH: usize, S: Split, B: Copy + Sync>(
    level: Level,
    cells: S,
    columns: usize,
    work: usize,
    scratch: B,
    body: impl Fn(&mut B, usize, Range<usize>, S) + Sync,
) {
    let grain = grain(cells.len(), work).max(NARROW);
    divide(cells, grain, &|first, mut cells: S| {
        level.vectorize(
            #[inline(always)]
            || {
                let (mut scratch, mut row, mut column) = (scratch, first / columns, first % columns);
                while cells.len() > 0 {
                    let length = cells.len().min(columns - column).min(WIDTH);
                    let (tile, rest) = cells.split_at(length);
                    body(&mut scratch, row, column..column + length, tile);
                    cells = rest;
                    (row, column) =
                        if column + length == columns { (row + 1, 0) } else { (row, column + length) };
                }
            },
        );
    });
}

/// Divides work of unknown cost by what it cost last time, so that a cheap batch stays on one
/// thread and a costly one, however small, does not.
#[derive(Default)]
pub(crate) struct Pace {
    nanoseconds_an_item: Option<f64>,
}

impl Pace {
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
