//! Eight doubles that move together.

use std::ops::{Add, Div, Mul, Sub};

use fearless_simd::f64x8;
use fearless_simd::prelude::*;

pub(super) const LANES: usize = 8;

/// The width is the same at every level, and therefore so is the order of every sum. Sixteen lanes
/// would not fit AVX2's registers.
#[derive(Clone, Copy)]
pub(super) struct Lanes<S: Simd>(pub(super) f64x8<S>);

impl<S: Simd> Lanes<S> {
    #[inline(always)]
    pub(super) fn splat(simd: S, value: f64) -> Self {
        Self(f64x8::splat(simd, value))
    }

    /// `value` in every lane, at the level of `self`.
    #[inline(always)]
    pub(super) fn constant(self, value: f64) -> Self {
        Self::splat(self.0.simd, value)
    }

    #[inline(always)]
    pub(super) fn load(simd: S, cells: &[f64; LANES]) -> Self {
        Self(f64x8::from_slice(simd, cells))
    }

    #[inline(always)]
    pub(super) fn mul_add(self, factor: Self, addend: Self) -> Self {
        Self(self.0.mul_add(factor.0, addend.0))
    }

    /// `then` in the lanes where `self < limit`, and `otherwise` in the rest, NaN included.
    #[inline(always)]
    pub(super) fn if_under(self, limit: f64, then: Self, otherwise: Self) -> Self {
        Self(self.0.simd_lt(limit).select(then.0, otherwise.0))
    }

    /// A polynomial of at least two terms, the constant first. Its even and odd terms take
    /// Horner's rule apart, which halves the chain of dependent operations.
    #[inline(always)]
    pub(super) fn polynomial<const N: usize>(self, coefficients: [f64; N]) -> Self {
        let square = self * self;
        let mut sums = [self; 2];
        for power in (0..N).rev() {
            let coefficient = self.constant(coefficients[power]);
            sums[power % 2] =
                if power + 2 < N { sums[power % 2].mul_add(square, coefficient) } else { coefficient };
        }
        sums[1].mul_add(self, sums[0])
    }
}

macro_rules! operator {
    ($($trait:ident $method:ident),+) => {$(
        impl<S: Simd> $trait for Lanes<S> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(self.0.$method(other.0))
            }
        }

        impl<S: Simd> $trait<f64> for Lanes<S> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: f64) -> Self {
                Self(self.0.$method(other))
            }
        }
    )+};
}

operator!(Add add, Sub sub, Mul mul, Div div);
