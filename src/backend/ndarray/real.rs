//! The two types that a cell can have.

use std::cell::RefCell;
use std::thread::LocalKey;

use fearless_simd::prelude::*;
use fearless_simd::{f32x16, f64x8, u32x16, u64x8};
use ndarray::NdFloat;

use super::aligned::Aligned;
use super::simd::{Format, LINES};
use crate::backend::Precision;

/// `f64` or `f32`. The trait is sealed.
#[expect(private_bounds, reason = "the private supertrait seals this one")]
pub trait Real: Element {}

impl Real for f64 {}
impl Real for f32 {}

pub(crate) trait Element: NdFloat + Default {
    const PRECISION: Precision;
    const FORMAT: Format;
    /// The cells in a line of 64 bytes.
    const LANES: usize = 64 / size_of::<Self>();
    const BLOCK: usize = LINES * Self::LANES;

    /// A block of cells that have every bit set, and one of zeros.
    const ONES_THEN_ZEROS: &'static [Self];
    /// Which of sixteen cells each 32-bit lane is to stand for in [`Self::signs_of_line`].
    const SIGN_ORDER: [u32; 16];

    type Vector<S: Simd>: SimdFloat<S>;

    fn splat_lanes<S: Simd>(simd: S, value: f64) -> Self::Vector<S>;

    fn load_lanes<S: Simd>(simd: S, cells: &[Self]) -> Self::Vector<S>;

    fn store_lanes<S: Simd>(lanes: Self::Vector<S>, cells: &mut [Self]);

    /// The same numbers, in one vector or in two.
    fn widen_lanes<S: Simd>(lanes: Self::Vector<S>) -> (f64x8<S>, Option<f64x8<S>>);

    /// Numbers with the signs that `words` has for one line of its cells. No lane has to move.
    fn signs_of_line<S: Simd>(words: u32x16<S>, line: usize) -> Self::Vector<S>;

    /// Working memory that each thread keeps.
    fn scratch() -> &'static LocalKey<RefCell<Aligned<Self>>>;

    fn narrow(value: f64) -> Self;

    fn widen(self) -> f64;

    /// The same cells, if they need no widening.
    fn as_f64(cells: &[Self]) -> Option<&[f64]>;

    /// The same cells, if they need no narrowing.
    fn from_f64(cells: &[f64]) -> Option<&[Self]>;

    /// A minimum that is one instruction; NaN gives `limit`.
    #[inline(always)]
    fn at_most(self, limit: Self) -> Self {
        if self < limit { self } else { limit }
    }

    /// A maximum that is one instruction; NaN gives `limit`.
    #[inline(always)]
    fn at_least(self, limit: Self) -> Self {
        if self > limit { self } else { limit }
    }

    #[inline(always)]
    fn within(self, lower: Self, upper: Self) -> Self {
        self.at_least(lower).at_most(upper)
    }

    /// The point `fraction` of the way from `low` to `high`, which rounding cannot take outside.
    #[inline(always)]
    fn between(low: Self, high: Self, fraction: f64) -> Self {
        (low + Self::narrow(fraction) * (high - low)).at_most(high)
    }
}

macro_rules! lanes_and_scratch {
    ($type:ty, $vector:ident) => {
        type Vector<S: Simd> = $vector<S>;

        #[inline(always)]
        fn splat_lanes<S: Simd>(simd: S, value: f64) -> $vector<S> {
            $vector::splat(simd, Self::narrow(value))
        }

        #[inline(always)]
        fn load_lanes<S: Simd>(simd: S, cells: &[Self]) -> $vector<S> {
            $vector::from_slice(simd, cells)
        }

        #[inline(always)]
        fn store_lanes<S: Simd>(lanes: $vector<S>, cells: &mut [Self]) {
            lanes.store_slice(cells);
        }

        fn scratch() -> &'static LocalKey<RefCell<Aligned<Self>>> {
            thread_local!(static SCRATCH: RefCell<Aligned<$type>> = RefCell::default());
            &SCRATCH
        }
    };
}

impl Element for f64 {
    const PRECISION: Precision = Precision::F64;
    const FORMAT: Format = Format::F64;
    const ONES_THEN_ZEROS: &'static [Self] = [[Self::from_bits(!0); 32], [0.0; 32]].as_flattened();
    const SIGN_ORDER: [u32; 16] = [8, 0, 9, 1, 10, 2, 11, 3, 12, 4, 13, 5, 14, 6, 15, 7];

    lanes_and_scratch!(f64, f64x8);

    #[inline(always)]
    fn widen_lanes<S: Simd>(lanes: f64x8<S>) -> (f64x8<S>, Option<f64x8<S>>) {
        (lanes, None)
    }

    #[inline(always)]
    fn signs_of_line<S: Simd>(words: u32x16<S>, line: usize) -> f64x8<S> {
        let pairs: u64x8<S> = words.bitcast();
        if line == 0 { pairs } else { pairs << 32u32 }.bitcast()
    }

    #[inline(always)]
    fn narrow(value: f64) -> Self {
        value
    }

    #[inline(always)]
    fn widen(self) -> f64 {
        self
    }

    #[inline(always)]
    fn as_f64(cells: &[Self]) -> Option<&[f64]> {
        Some(cells)
    }

    #[inline(always)]
    fn from_f64(cells: &[f64]) -> Option<&[Self]> {
        Some(cells)
    }
}

impl Element for f32 {
    const PRECISION: Precision = Precision::F32;
    const FORMAT: Format = Format::F32;
    const ONES_THEN_ZEROS: &'static [Self] = [[Self::from_bits(!0); 64], [0.0; 64]].as_flattened();
    const SIGN_ORDER: [u32; 16] = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15];

    lanes_and_scratch!(f32, f32x16);

    #[inline(always)]
    fn widen_lanes<S: Simd>(lanes: f32x16<S>) -> (f64x8<S>, Option<f64x8<S>>) {
        let (low, high) = lanes.widen();
        (low, Some(high))
    }

    #[inline(always)]
    fn signs_of_line<S: Simd>(words: u32x16<S>, _: usize) -> f32x16<S> {
        words.bitcast()
    }

    #[inline(always)]
    fn narrow(value: f64) -> Self {
        value as f32
    }

    #[inline(always)]
    fn widen(self) -> f64 {
        self.into()
    }

    #[inline(always)]
    fn as_f64(_: &[Self]) -> Option<&[f64]> {
        None
    }

    #[inline(always)]
    fn from_f64(_: &[f64]) -> Option<&[Self]> {
        None
    }
}
