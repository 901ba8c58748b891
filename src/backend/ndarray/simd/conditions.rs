//! The interpreter's instructions on conditions, which it holds as a bit for each cell.

use fearless_simd::prelude::*;

use super::kernels::{by_cell, each_line};
use super::lanes::Lanes;
use super::{Blocks, LINES, Level, TILE, on_level};
use crate::backend::ndarray::Real;
use crate::formula::Binary;

/// A word for each block of a tile and one to spare. Bits past a block's cells mean nothing.
pub(crate) type Flags = [u64; TILE + 1];

/// Evaluates `$body` with `$holds` the method of lanes that makes this comparison.
macro_rules! by_comparison {
    ($comparison:ident, |$holds:ident| $body:expr) => {
        by_comparison!($comparison, $holds, $body, Less simd_lt, AtMost simd_le, Equal simd_eq)
    };
    ($comparison:ident, $holds:ident, $body:expr, $($name:ident $method:ident),+) => {
        match $comparison {
            $(Binary::$name => {
                macro_rules! $holds {
                    ($a:expr, $b:expr) => { $a.0.$method($b.0) };
                }
                $body
            })+
            _ => unreachable!("it is a comparison"),
        }
    };
}

impl Level {
    /// Writes a word of `out` for each block.
    pub(crate) fn compare<T: Real>(
        self,
        comparison: Binary,
        out: &mut [u64],
        a: Blocks<'_, T>,
        b: Blocks<'_, T>,
    ) {
        let plain = |(block, word): (usize, &mut u64)| {
            let cells = a.get(block).iter().zip(b.get(block)).rev();
            *word = cells.fold(0, |word, (a, b)| 2 * word + comparison.apply(a.widen(), b.widen()) as u64);
        };
        on_level!(self, out.iter_mut().enumerate().for_each(plain), |simd| {
            by_comparison!(comparison, |holds| for (block, word) in out.iter_mut().enumerate() {
                let (a, b, mut bits) = (a.get(block), b.get(block), 0);
                for line in 0..LINES {
                    let mask = holds!(Lanes::<T, _>::load(simd, a, line), Lanes::<T, _>::load(simd, b, line));
                    bits |= mask.to_bitmask() << (line * T::LANES);
                }
                *word = bits;
            })
        });
    }

    pub(crate) fn select<T: Real>(
        self,
        out: &mut [T],
        flags: &Flags,
        then: Blocks<'_, T>,
        otherwise: Blocks<'_, T>,
    ) {
        let plain = |(index, cell): (usize, &mut T)| {
            *cell = if flags[index / T::BLOCK] >> (index % T::BLOCK) & 1 == 1 { then } else { otherwise }
                .cell(index);
        };
        on_level!(self, out.iter_mut().enumerate().for_each(plain), |simd| {
            let (then, otherwise) = (then, otherwise);
            for ((block, out), &bits) in out.chunks_exact_mut(T::BLOCK).enumerate().zip(flags) {
                let (then, otherwise) = (then.get(block), otherwise.get(block));
                for line in 0..LINES {
                    let mask = SimdMask::from_bitmask(simd, bits >> (line * T::LANES));
                    let [then, otherwise] =
                        [Lanes::load(simd, then, line), Lanes::load(simd, otherwise, line)];
                    Lanes::<T, _>::select(mask, then, otherwise).store(out, line);
                }
            }
        });
    }

    /// `then` where the comparison of `a` and `b` holds, and `otherwise` elsewhere.
    pub(crate) fn select_by<T: Real>(self, comparison: Binary, out: &mut [T], operands: &[Blocks<'_, T>; 4]) {
        let [a, b, then, otherwise] = *operands;
        let plain = |[a, b, then, otherwise]: [T; 4]| {
            if comparison.apply(a.widen(), b.widen()) == 0.0 { otherwise } else { then }
        };
        on_level!(self, by_cell(out, *operands, |_| true, plain), |simd| {
            by_comparison!(comparison, |holds| each_line!(simd, out, |a, b, then, otherwise| {
                Lanes::select(holds!(a, b), then, otherwise)
            }))
        });
    }
}
