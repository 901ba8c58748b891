//! Crossover masks in their compact form.

use fearless_simd::prelude::*;
use fearless_simd::{i32x16, u32x16};
use ndarray::Array2;

use super::parallel::tiles;
use super::simd::Level;
use crate::error::Result;
use crate::formula::Span;
use crate::limits::check_size;
use crate::operators::{Chance, Cuts};
use crate::random::{Key, Purpose, RowKey};

/// A crossover mask in a few numbers a row: a start and a length for NEC, and for the binomial
/// crossover the key from which its cells are drawn as they are needed.
#[derive(Clone, Debug)]
pub struct NdarrayMask {
    pub(super) cuts: Cuts,
    pub(super) dimension: usize,
    pub(super) key: Key,
}

impl NdarrayMask {
    /// The cost of visiting `spans`, in cells. A few hundred short ones stay on one thread, since
    /// moving their cache lines between cores costs as much as sharing them saves.
    pub(super) fn work(spans: &[Span]) -> usize {
        const TO_REACH: usize = 56;
        spans.iter().map(|span| span.length as usize + TO_REACH).sum()
    }

    pub(super) fn dense(&self, level: Level) -> Result<Array2<bool>> {
        let rows = self.cuts.rows();
        check_size(rows, self.dimension, rows as u128 * self.dimension as u128)?;
        let mut dense = vec![false; rows * self.dimension];
        let key = self.key.of(Purpose::Binomial);
        tiles(
            level,
            &mut dense[..],
            self.dimension,
            rows * self.dimension / 4,
            #[inline(always)]
            |row, columns, out| {
                let crossed = MaskRow::of(&self.cuts, row, self.dimension, key);
                out.iter_mut().zip(columns).for_each(|(cell, column)| *cell = crossed.holds(column));
            },
        );
        Ok(Array2::from_shape_vec((rows, self.dimension), dense).expect("one flag a cell"))
    }
}

#[derive(Clone, Copy)]
pub(crate) enum MaskRow {
    Nec { start: u32, stop: u32, wraps: bool },
    Binomial(Chance, RowKey),
}

impl MaskRow {
    /// One member's part. `key` is that of the binomial draws.
    #[inline(always)]
    pub(super) fn of(cuts: &Cuts, row: usize, dimension: usize, key: Key) -> Self {
        match cuts {
            Cuts::Nec(spans) => Self::of_span(spans[row], dimension),
            Cuts::Binomial(chances) => Self::Binomial(chances[row], key.row(row)),
        }
    }

    #[inline(always)]
    pub(super) fn of_span(span: Span, dimension: usize) -> Self {
        let (stop, wraps) = span.stop(dimension);
        Self::Nec { start: span.start, stop, wraps }
    }

    #[inline(always)]
    pub(super) fn holds(self, column: usize) -> bool {
        let column = column as u32;
        match self {
            Self::Nec { start, stop, wraps } => (start <= column) ^ (stop <= column) ^ wraps,
            Self::Binomial(Chance { forced, threshold }, random) => {
                (random.draw(column) < threshold) | (column == forced)
            }
        }
    }

    /// For the columns that lie `steps` after `first`, numbers that are negative where the mask holds.
    /// They leave out a binomial mask's forced cell.
    #[inline(always)]
    pub(super) fn signs<S: Simd>(self, first: usize, steps: u32x16<S>) -> u32x16<S> {
        let first = first as u32;
        match self {
            Self::Nec { start, stop, wraps } => {
                let columns = steps + first;
                (columns - start) ^ (columns - stop) ^ if wraps { u32::MAX } else { 0 }
            }
            Self::Binomial(chance, random) => random.skipping(first).draw(steps) - chance.threshold,
        }
    }

    /// A bit for each of `count` columns from `first`, which are at most 64.
    #[inline(always)]
    pub(super) fn bits<S: Simd>(self, simd: S, first: usize, count: usize) -> u64 {
        let from = |column: u32| u64::MAX.unbounded_shl(column.saturating_sub(first as u32));
        match self {
            Self::Nec { start, stop, wraps } => from(start) ^ from(stop) ^ if wraps { u64::MAX } else { 0 },
            Self::Binomial(Chance { forced, .. }, _) => {
                let mut bits = 1u64.unbounded_shl(forced.wrapping_sub(first as u32));
                let mut done = 0;
                while done < count {
                    let signs: i32x16<S> = self.signs(first + done, sixteen_from(simd, 0)).bitcast();
                    bits |= signs.simd_lt(0).to_bitmask() << done;
                    done += 16;
                }
                bits
            }
        }
    }
}

#[inline(always)]
pub(super) fn sixteen_from<S: Simd>(simd: S, first: u32) -> u32x16<S> {
    u32x16::from_slice(simd, &[0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15]) + first
}
