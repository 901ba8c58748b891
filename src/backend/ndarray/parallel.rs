//! Dividing a matrix among threads. No result depends on where it is divided.

use std::ops::Range;

use super::simd::Level;
use crate::parallel::{Split, divide};

/// Cells of element-wise work that repay handing them to another thread.
const CELLS_A_TASK: usize = 1 << 15;

/// How many of `items` make a task, when all of them cost as much as `work` cells.
pub(super) fn grain(items: usize, work: usize) -> usize {
    (items as f64 * CELLS_A_TASK as f64 / work.max(1) as f64) as usize
}

/// `cells`, which begin with the `first` of a matrix that is `width` wide, as up to three rectangles: the
/// end of a row, whole rows, and the start of one. Each comes with its first row and its columns.
#[inline(always)]
pub(super) fn rectangles<T>(
    mut first: usize,
    mut cells: &mut [T],
    width: usize,
) -> impl Iterator<Item = (usize, Range<usize>, &mut [T])> {
    std::iter::from_fn(
        #[inline(always)]
        move || {
            let (row, start) = (first / width, first % width);
            let columns = start..width.min(start + cells.len());
            let count = if columns.len() == width { cells.len() / width * width } else { columns.len() };
            first += count;
            Some((row, columns, cells.split_off_mut(..count).filter(|cells| !cells.is_empty())?))
        },
    )
}

/// Runs `body` over a row-major matrix, compiled for `level`. It is given a row, some of that row's
/// columns, and their cells. Long rows are shared out as freely as many rows are.
pub(super) fn tiles<S: Split>(
    level: Level,
    cells: S,
    columns: usize,
    work: usize,
    body: impl Fn(usize, Range<usize>, S) + Sync,
) {
    const FEWEST_CELLS: usize = 256;

    let grain = grain(cells.len(), work).max(FEWEST_CELLS);
    divide(cells, grain, &|first, mut cells: S| {
        level.vectorize(
            #[inline(always)]
            || {
                let (mut row, mut column) = (first / columns, first % columns);
                while cells.len() > 0 {
                    let length = cells.len().min(columns - column);
                    let (tile, rest) = cells.split_at(length);
                    body(row, column..column + length, tile);
                    (cells, row, column) = (rest, row + 1, 0);
                }
            },
        );
    });
}

/// Slices of one length.
pub(super) struct Several<'a, T, const N: usize>(pub(super) [&'a mut [T]; N]);

impl<T: Send, const N: usize> Split for Several<'_, T, N> {
    fn len(&self) -> usize {
        self.0[0].len()
    }

    fn split_at(mut self, middle: usize) -> (Self, Self) {
        let left = self.0.each_mut().map(|cells| cells.split_off_mut(..middle).expect("they are longer"));
        (Self(left), self)
    }
}
