//! Crossover masks in their compact form.

use std::ops::Range;

use ndarray::Array2;

use super::parallel::{NARROW, draws, tiles_with};
use super::simd::Level;
use crate::backend::{Chance, Cuts, Span};
use crate::error::Result;
use crate::limits::check_size;
use crate::random::{Key, Purpose};

/// A crossover mask in a few numbers a row: a start and a length for NEC, and for the binomial
/// crossover the key from which its cells are drawn as they are needed.
#[derive(Clone, Debug)]
pub struct NdarrayMask {
    pub(super) cuts: Cuts,
    pub(super) dimension: usize,
    pub(super) key: Key,
}

impl NdarrayMask {
    /// The cost of visiting `spans`, in cells. Reaching one costs far more than a cell, and most
    /// in a matrix that is too large for a core's own cache.
    pub(super) fn work(spans: &[Span], dimension: usize) -> usize {
        let reach = if spans.len() * dimension > 1 << 16 { 320 } else { 64 };
        spans.iter().map(|span| span.length as usize + reach).sum()
    }

    /// A narrow tile of the mask, negative where a cell is crossed. `key` is that of its draws.
    #[inline(always)]
    pub(super) fn tile<'b>(
        &self,
        buffer: &'b mut [i32; NARROW],
        row: usize,
        columns: &Range<usize>,
        key: Key,
    ) -> &'b [i32] {
        let dimension = self.dimension as u32;
        match &self.cuts {
            Cuts::Nec(spans) => {
                // Algorithm 10, corrected to wrap round.
                let (start, end) = (spans[row].start, spans[row].start + spans[row].length);
                let (stop, wraps) = if end < dimension { (end, false) } else { (end - dimension, true) };
                draws(
                    buffer,
                    columns,
                    #[inline(always)]
                    |column| -i32::from((start <= column) ^ (stop <= column) ^ wraps),
                )
            }
            Cuts::Binomial(chances) => {
                let (Chance { forced, threshold }, random) = (chances[row], key.row(row));
                // The difference is negative exactly when the draw is under the threshold.
                draws(
                    buffer,
                    columns,
                    #[inline(always)]
                    |column| {
                        random.draw(column).wrapping_sub(threshold) as i32 | -i32::from(column == forced)
                    },
                )
            }
        }
    }

    pub(super) fn dense(&self, level: Level) -> Result<Array2<bool>> {
        let (rows, dimension) = (self.cuts.rows(), self.dimension);
        check_size(rows, dimension, rows as u128 * dimension as u128)?;
        let (mut dense, key) = (vec![false; rows * dimension], self.key.of(Purpose::Binomial));
        tiles_with::<NARROW, _, _>(
            level,
            &mut dense[..],
            dimension,
            rows * dimension / 4,
            [0; NARROW],
            #[inline(always)]
            |buffer, row, columns, out| {
                for (cell, &crossed) in out.iter_mut().zip(self.tile(buffer, row, &columns, key)) {
                    *cell = crossed < 0;
                }
            },
        );
        Ok(Array2::from_shape_vec((rows, dimension), dense).expect("one flag a cell"))
    }
}
