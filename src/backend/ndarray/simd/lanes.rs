//! Sixteen doubles that move together.

use std::ops::{Add, Div, Mul, Sub};

use fearless_simd::f64x8;
use fearless_simd::prelude::*;

pub(super) const LANES: usize = 16;

/// Wider than any register, so that a polynomial has independent chains to fill the pipelines.
/// The width is the same at every level, and therefore so is the order of every sum.
#[derive(Clone, Copy)]
pub(super) struct Lanes<S: Simd>(pub(super) f64x8<S>, pub(super) f64x8<S>);

/// Applies an expression to each half of some [`Lanes`].
macro_rules! halves {
    ($($name:ident = $lanes:expr),+ => $body:expr) => {
        Lanes({ let ($($name,)+) = ($($lanes.0,)+); $body }, { let ($($name,)+) = ($($lanes.1,)+); $body })
    };
}
pub(super) use halves;

impl<S: Simd> Lanes<S> {
    #[inline(always)]
    pub(super) fn splat(simd: S, value: f64) -> Self {
        Self(f64x8::splat(simd, value), f64x8::splat(simd, value))
    }

    /// `value` in every lane, at the level of `self`.
    #[inline(always)]
    pub(super) fn constant(self, value: f64) -> Self {
        Self::splat(self.0.simd, value)
    }

    #[inline(always)]
    pub(super) fn load(simd: S, cells: &[f64; LANES]) -> Self {
        Self(f64x8::from_slice(simd, &cells[..8]), f64x8::from_slice(simd, &cells[8..]))
    }

    #[inline(always)]
    pub(super) fn mul_add(self, factor: Self, addend: Self) -> Self {
        halves!(a = self, b = factor, c = addend => a.mul_add(b, c))
    }

    /// `then` in the lanes where `self < limit`, and `otherwise` in the rest, NaN included.
    #[inline(always)]
    pub(super) fn if_under(self, limit: f64, then: Self, otherwise: Self) -> Self {
        halves!(x = self, a = then, b = otherwise => x.simd_lt(limit).select(a, b))
    }

    /// Horner's rule, the constant term first.
    #[inline(always)]
    pub(super) fn polynomial<const N: usize>(self, coefficients: [f64; N]) -> Self {
        let mut sum = self.constant(coefficients[N - 1]);
        for power in (0..N - 1).rev() {
            sum = sum.mul_add(self, self.constant(coefficients[power]));
        }
        sum
    }
}

macro_rules! operator {
    ($($trait:ident $method:ident),+) => {$(
        impl<S: Simd> $trait for Lanes<S> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                halves!(a = self, b = other => a.$method(b))
            }
        }

        impl<S: Simd> $trait<f64> for Lanes<S> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: f64) -> Self {
                halves!(a = self => a.$method(other))
            }
        }
    )+};
}

operator!(Add add, Sub sub, Mul mul, Div div);
