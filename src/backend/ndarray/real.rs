//! The two types that a cell can have.

use ndarray::NdFloat;

use crate::backend::Precision;

/// `f64` or `f32`. The trait is sealed.
#[expect(private_bounds, reason = "the private supertrait seals this one")]
pub trait Real: Element {}

impl Real for f64 {}
impl Real for f32 {}

pub(crate) trait Element: NdFloat + Default {
    const PRECISION: Precision;

    fn narrow(value: f64) -> Self;

    fn widen(self) -> f64;

    /// The same cells, if they need no widening.
    fn as_f64(cells: &[Self]) -> Option<&[f64]>;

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

impl Element for f64 {
    const PRECISION: Precision = Precision::F64;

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
}

impl Element for f32 {
    const PRECISION: Precision = Precision::F32;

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
}
