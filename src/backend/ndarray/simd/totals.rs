//! Totals of blocks, and of their totals. They are in f64, so that long sums stay accurate.

use fearless_simd::f64x8;
use fearless_simd::prelude::*;

use super::lanes::Lanes;
use super::{Blocks, LINES, Level, TILE, on_level};
use crate::backend::ndarray::Real;
use crate::formula::Fold;

/// The terms of one tile: `a`, `a * b` or `a * b + c`, by the `count` of
/// operands. A block's terms past its length do not count.
#[derive(Clone, Copy)]
pub(crate) struct Summands<'a, T> {
    pub(crate) operands: [Blocks<'a, T>; 3],
    pub(crate) count: usize,
    pub(crate) lengths: &'a [usize],
}

/// Evaluates `$body` with `$fold` a constant, so that each fold gets a loop of its own.
macro_rules! for_constant {
    ($fold:ident, $body:expr) => {
        for_constant!($fold, $body, Sum Product Largest Smallest)
    };
    ($fold:ident, $body:expr, $($name:ident)+) => {
        match $fold {
            $(Fold::$name => {
                let $fold = Fold::$name;
                $body
            })+
        }
    };
}

pub(crate) use for_constant;

impl Level {
    /// The total of each block. It does not depend on the block's place in its tile.
    pub(crate) fn block_totals<T: Real>(self, fold: Fold, terms: Summands<'_, T>, totals: &mut [f64; TILE]) {
        // Each count is a function of its own, so that its loop tests for none.
        macro_rules! of {
            ($count:literal) => {
                on_level!(self, plain_totals(fold, terms, totals), |simd| {
                    for_constant!(
                        fold,
                        vector_totals(simd, fold, Summands { count: $count, ..terms }, totals)
                    )
                })
            };
        }
        match terms.count {
            1 => of!(1),
            2 => of!(2),
            _ => of!(3),
        }
    }

    /// The total of each `count` of `parts`.
    pub(crate) fn merge_totals(self, fold: Fold, parts: &[f64], count: usize, totals: &mut [f64]) {
        let level = if count < 8 { Self::Scalar } else { self };
        on_level!(level, for_constant!(fold, short_totals(fold, parts, count, totals)), |simd| {
            for_constant!(
                fold,
                for (parts, total) in parts.chunks_exact(count).zip(totals) {
                    *total = long_total(simd, fold, parts);
                }
            )
        });
    }
}

fn plain_totals<T: Real>(fold: Fold, terms: Summands<'_, T>, totals: &mut [f64]) {
    for ((block, &length), total) in terms.lengths.iter().enumerate().zip(totals) {
        let [a, b, c] = terms.operands.map(|operand| operand.get(block));
        let term = |j: usize| [a[j], a[j] * b[j], a[j] * b[j] + c[j]][terms.count - 1];
        *total = (0..length).fold(fold.identity(), |total, j| fold.merge(total, term(j).widen()));
    }
}

/// A part of every total at a time, since a loop over a few parts costs more than they do.
#[inline(always)]
fn short_totals(fold: Fold, parts: &[f64], count: usize, totals: &mut [f64]) {
    totals.fill(fold.identity());
    for part in 0..count {
        for (total, parts) in totals.iter_mut().zip(parts.chunks_exact(count)) {
            *total = fold.merge(*total, parts[part]);
        }
    }
}

#[inline(always)]
fn vector_totals<T: Real, S: Simd>(simd: S, fold: Fold, terms: Summands<'_, T>, totals: &mut [f64; TILE]) {
    let last = terms.lengths.len() - 1;
    for (pair, totals) in totals.as_chunks_mut::<2>().0.iter_mut().enumerate().take(last / 2 + 1) {
        let a = partial_totals(simd, fold, terms, 2 * pair);
        let b = partial_totals(simd, fold, terms, last.min(2 * pair + 1));
        // Three rounds of merging neighbours, of which only the first needs shuffles, and cheap ones.
        let even = f64x8::from_slice(simd, &[a[0], b[0], a[2], b[2], a[4], b[4], a[6], b[6]]);
        let odd = f64x8::from_slice(simd, &[a[1], b[1], a[3], b[3], a[5], b[5], a[7], b[7]]);
        let (low, high) = merge(fold, even, odd).split();
        let ((first, second), (third, fourth)) = (low.split(), high.split());
        merge(fold, merge(fold, first, second), merge(fold, third, fourth)).store_slice(totals);
    }
}

#[inline(always)]
fn partial_totals<T: Real, S: Simd>(simd: S, fold: Fold, terms: Summands<'_, T>, block: usize) -> f64x8<S> {
    let identity = Lanes::<T, S>::splat(simd, fold.identity());
    let mut lines = [identity; LINES];
    let [a, b, c] = terms.operands;
    let a = a.get(block);
    for (line, lanes) in lines.iter_mut().enumerate() {
        *lanes = Lanes::load(simd, a, line);
    }
    if terms.count > 1 {
        let b = b.get(block);
        for (line, lanes) in lines.iter_mut().enumerate() {
            *lanes = *lanes * Lanes::load(simd, b, line);
        }
    }
    if terms.count > 2 {
        let c = c.get(block);
        for (line, lanes) in lines.iter_mut().enumerate() {
            *lanes = *lanes + Lanes::load(simd, c, line);
        }
    }
    let length = terms.lengths[block];
    if length < T::BLOCK {
        let counted = &T::ONES_THEN_ZEROS[T::BLOCK - length..][..T::BLOCK];
        for (line, lanes) in lines.iter_mut().enumerate() {
            let (counted, identity) = (Lanes::<T, S>::load(simd, counted, line).bits(), identity.bits());
            *lanes = Lanes::from_bits(((lanes.bits() ^ identity) & counted) ^ identity);
        }
    }
    let [a, b, c, d] = lines;
    match fold {
        // Four terms lose little in their own precision, and then take one widening.
        Fold::Sum => widened(fold, (a + b) + (c + d)),
        _ => merge(
            fold,
            merge(fold, widened(fold, a), widened(fold, b)),
            merge(fold, widened(fold, c), widened(fold, d)),
        ),
    }
}

#[inline(always)]
fn widened<T: Real, S: Simd>(fold: Fold, lanes: Lanes<T, S>) -> f64x8<S> {
    match T::widen_lanes(lanes.0) {
        (all, None) => all,
        (low, Some(high)) => merge(fold, low, high),
    }
}

#[inline(always)]
fn long_total<S: Simd>(simd: S, fold: Fold, parts: &[f64]) -> f64 {
    let (eights, rest) = parts.as_chunks::<8>();
    let mut lanes = f64x8::load_array_ref(simd, &eights[0]);
    for eight in &eights[1..] {
        lanes = merge(fold, lanes, f64x8::load_array_ref(simd, eight));
    }
    let total = match fold {
        Fold::Sum => lanes.reduce_sum(),
        Fold::Product => lanes.reduce_product(),
        Fold::Largest | Fold::Smallest => fold.total(lanes.as_slice()),
    };
    rest.iter().fold(total, |total, &part| fold.merge(total, part))
}

#[inline(always)]
fn merge<S: Simd, V: SimdFloat<S>>(fold: Fold, a: V, b: V) -> V {
    match fold {
        Fold::Sum => a + b,
        Fold::Product => a * b,
        Fold::Largest => (a.simd_gt(b) | a.is_nan()).select(a, b),
        Fold::Smallest => (a.simd_lt(b) | a.is_nan()).select(a, b),
    }
}
