//! Sixty-four bytes of numbers that move together.

use std::ops::{Add, Div, Mul, Neg, Sub};

use fearless_simd::prelude::*;

use crate::backend::ndarray::Real;

pub(super) type Mask<T, S> = <Vector<T, S> as SimdBase<S>>::Mask;
type Bits<T, S> = <Vector<T, S> as SimdFloat<S>>::Bits;
type Vector<T, S> = <T as crate::backend::ndarray::real::Element>::Vector<S>;

/// Eight doubles or sixteen floats. The width is the same at every level, and therefore so is the
/// order of every sum.
#[derive(Clone, Copy)]
pub(super) struct Lanes<T: Real, S: Simd>(pub(super) Vector<T, S>);

impl<T: Real, S: Simd> Lanes<T, S> {
    #[inline(always)]
    pub(super) fn splat(simd: S, value: f64) -> Self {
        Self(T::splat_lanes(simd, value))
    }

    /// `value` in every lane, at the level of `self`.
    #[inline(always)]
    pub(super) fn constant(self, value: f64) -> Self {
        Self::splat(self.0.token(), value)
    }

    /// The `line`th lanes of `cells`.
    #[inline(always)]
    pub(super) fn load(simd: S, cells: &[T], line: usize) -> Self {
        Self::load_at(simd, cells, line * T::LANES)
    }

    #[inline(always)]
    pub(super) fn load_at(simd: S, cells: &[T], first: usize) -> Self {
        Self(T::load_lanes(simd, &cells[first..first + T::LANES]))
    }

    #[inline(always)]
    pub(super) fn store(self, cells: &mut [T], line: usize) {
        self.store_at(cells, line * T::LANES);
    }

    #[inline(always)]
    pub(super) fn store_at(self, cells: &mut [T], first: usize) {
        T::store_lanes(self.0, &mut cells[first..first + T::LANES]);
    }

    /// For limits that are not NaN. NaN itself gives `lower`.
    #[inline(always)]
    pub(super) fn within(self, lower: Self, upper: Self) -> Self {
        self.at_least(lower).at_most(upper)
    }

    /// A maximum that is one instruction; NaN on either side gives `limit`.
    #[inline(always)]
    pub(super) fn at_least(self, limit: Self) -> Self {
        if cfg!(target_arch = "x86_64") {
            Self(self.0.max(limit.0))
        } else {
            Self::select(self.0.simd_gt(limit.0), self, limit)
        }
    }

    /// A minimum that is one instruction; NaN on either side gives `limit`.
    #[inline(always)]
    pub(super) fn at_most(self, limit: Self) -> Self {
        if cfg!(target_arch = "x86_64") {
            Self(self.0.min(limit.0))
        } else {
            Self::select(self.0.simd_lt(limit.0), self, limit)
        }
    }

    #[inline(always)]
    pub(super) fn bits(self) -> Bits<T, S> {
        self.0.to_bits()
    }

    #[inline(always)]
    pub(super) fn from_bits(bits: Bits<T, S>) -> Self {
        Self(SimdFloat::from_bits(bits))
    }

    #[inline(always)]
    pub(super) fn abs(self) -> Self {
        Self(self.0.abs())
    }

    #[inline(always)]
    pub(super) fn mul_add(self, factor: Self, addend: Self) -> Self {
        Self(self.0.mul_add(factor.0, addend.0))
    }

    /// Never where `self` is NaN.
    #[inline(always)]
    pub(super) fn under(self, limit: f64) -> Mask<T, S> {
        self.0.simd_lt(self.constant(limit).0)
    }

    #[inline(always)]
    pub(super) fn select(mask: Mask<T, S>, then: Self, otherwise: Self) -> Self {
        Self(mask.select(then.0, otherwise.0))
    }

    /// `self` in the lanes of `mask`, and NaN in the rest.
    #[inline(always)]
    pub(super) fn only(self, mask: Mask<T, S>) -> Self {
        Self::select(mask, self, self.constant(f64::NAN))
    }

    /// `other` where `self` is NaN.
    #[inline(always)]
    pub(super) fn or(self, other: Self) -> Self {
        Self::select(self.0.simd_eq(self.0), self, other)
    }

    /// With the constant first. The even and the odd terms of a long one take Horner's rule apart,
    /// which halves the chain of dependent operations.
    #[inline(always)]
    pub(super) fn polynomial(self, coefficients: &[f64]) -> Self {
        if coefficients.len() < 8 {
            return self.horner(coefficients, 1);
        }
        let square = self * self;
        square.horner(&coefficients[1..], 2).mul_add(self, square.horner(coefficients, 2))
    }

    /// The polynomial of every `step`th coefficient.
    #[inline(always)]
    fn horner(self, coefficients: &[f64], step: usize) -> Self {
        let mut index = (coefficients.len() - 1) / step * step;
        let mut sum = self.constant(coefficients[index]);
        while index > 0 {
            index -= step;
            sum = sum.mul_add(self, self.constant(coefficients[index]));
        }
        sum
    }
}

macro_rules! operator {
    ($($trait:ident $method:ident),+) => {$(
        impl<T: Real, S: Simd> $trait for Lanes<T, S> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(self.0.$method(other.0))
            }
        }

        impl<T: Real, S: Simd> $trait<f64> for Lanes<T, S> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: f64) -> Self {
                self.$method(self.constant(other))
            }
        }
    )+};
}

operator!(Add add, Sub sub, Mul mul, Div div);

impl<T: Real, S: Simd> Neg for Lanes<T, S> {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        Self(-self.0)
    }
}
