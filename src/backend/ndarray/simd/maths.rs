//! Transcendental functions on lanes.
//!
//! Each is within a few ulp over its fast range. Outside it each gives NaN, and that cell is then
//! redone with the standard library.

use std::f64::consts::{FRAC_1_SQRT_2, FRAC_2_PI, LOG2_E, LOG10_E};

use fearless_simd::prelude::*;

use super::lanes::{Lanes, Mask};
use crate::backend::ndarray::Real;

/// A larger power would magnify the logarithm's error to more than an ulp.
const LARGEST_POWER: f64 = 64.0;

/// Beyond this, exp(-x) is lost beside one.
const SATURATED: f64 = 40.0;

/// The logarithms of e to bases 2 and 10, each as a sum of two doubles.
const TO_BASE_2: [f64; 2] = [LOG2_E, 2.0355273740931033e-17];
const TO_BASE_10: [f64; 2] = [LOG10_E, 1.098319650216765e-17];

/// An integer that is both a number and the low bits of another.
#[derive(Clone, Copy)]
struct Whole<T: Real, S: Simd> {
    number: Lanes<T, S>,
    in_low_bits: Lanes<T, S>,
}

impl<T: Real, S: Simd> Whole<T, S> {
    /// `value` times two to this power, if both are normal numbers.
    #[inline(always)]
    fn scale(self, value: Lanes<T, S>) -> Lanes<T, S> {
        Lanes::from_bits(value.bits() + (self.in_low_bits.bits() << T::FORMAT.mantissa_bits))
    }
}

impl<T: Real, S: Simd> Lanes<T, S> {
    #[inline(always)]
    pub(super) fn sin(self) -> Self {
        self.abs().sine_after(0.0).flipped_by(self)
    }

    #[inline(always)]
    pub(super) fn cos(self) -> Self {
        self.abs().sine_after(1.0)
    }

    #[inline(always)]
    pub(super) fn tan(self) -> Self {
        let (k, sine, cosine) = self.abs().reduced_sine_and_cosine();
        let is_odd = Self::from_bits(k.in_low_bits.bits() << (T::FORMAT.bits - 1)).0.is_sign_negative();
        let tangent = Self::select(is_odd, -cosine, sine) / Self::select(is_odd, sine, cosine);
        tangent.flipped_by(self).only(self.abs().under(T::FORMAT.largest_angle))
    }

    #[inline(always)]
    pub(super) fn sin_pi_squared(self) -> Self {
        let r = self - Self(self.0.round_ties_even());
        let sine = r * (r * r).polynomial(T::FORMAT.sin_pi);
        sine * sine
    }

    #[inline(always)]
    pub(super) fn exp(self) -> Self {
        let k = self.nearest_multiple(LOG2_E);
        let power = k.scale(self.less_ln_2_times(k).small_exp_m1() + 1.0);
        let normal = power.only(self.abs().under(T::FORMAT.largest_exponent));
        Self::select(self.under(T::FORMAT.vanishing_exponent), self.constant(0.0), normal)
    }

    #[inline(always)]
    pub(super) fn exp_m1(self) -> Self {
        let x = Self::select(self.under(-SATURATED), self.constant(-SATURATED), self);
        let k = x.nearest_multiple(LOG2_E);
        let scale = k.scale(self.constant(1.0));
        let result = scale.mul_add(x.less_ln_2_times(k).small_exp_m1(), scale - 1.0);
        Self(result.0.copysign(self.0)).only(self.under(T::FORMAT.largest_exponent))
    }

    #[inline(always)]
    pub(super) fn sinh(self) -> Self {
        let rising = self.abs().exp_m1();
        ((rising + rising / (rising + 1.0)) * 0.5).flipped_by(self)
    }

    #[inline(always)]
    pub(super) fn cosh(self) -> Self {
        let rising = self.abs().exp();
        (rising + self.constant(1.0) / rising) * 0.5
    }

    #[inline(always)]
    pub(super) fn tanh(self) -> Self {
        let falling = (self.abs() * -2.0).exp_m1();
        (-falling / (falling + 2.0)).flipped_by(self)
    }

    #[inline(always)]
    pub(super) fn ln(self) -> Self {
        let (mantissa, exponent) = self.mantissa_and_exponent();
        let s = (mantissa - 1.0) / (mantissa + 1.0);
        let [high, low] = T::FORMAT.ln_2;
        let small = exponent.mul_add(self.constant(low), s.ln_tail());
        exponent
            .mul_add(self.constant(high), s.mul_add(self.constant(2.0), small))
            .only(self.is_positive_normal())
    }

    /// The logarithm of the rounded sum, and a first-order term for what the rounding lost.
    #[inline(always)]
    pub(super) fn ln_1p(self) -> Self {
        let sum = self + 1.0;
        Self((sum.ln() + (self - (sum - 1.0)) / sum).0.copysign(self.0))
    }

    #[inline(always)]
    pub(super) fn log2(self) -> Self {
        self.ln_times(TO_BASE_2)
    }

    #[inline(always)]
    pub(super) fn log10(self) -> Self {
        self.ln_times(TO_BASE_10)
    }

    #[inline(always)]
    pub(super) fn hypot(self, other: Self) -> Self {
        let squares = self.mul_add(self, other * other);
        Self(squares.0.sqrt()).only(squares.is_positive_normal())
    }

    /// exp(y ln x), where the logarithm and the product are each a sum of two numbers.
    #[inline(always)]
    pub(super) fn powf(self, y: Self) -> Self {
        let (ln, ln_rest) = self.ln_in_two_parts();
        let product = y * ln;
        let product_rest = y.mul_add(ln_rest, y.mul_add(ln, -product));
        let sum = product + product_rest;
        let k = sum.nearest_multiple(LOG2_E);
        let power = k.scale((product.less_ln_2_times(k) + product_rest).small_exp_m1() + 1.0);
        let in_range = sum.abs().under(T::FORMAT.largest_exponent) & y.abs().under(LARGEST_POWER);
        power.only(self.is_positive_normal() & in_range)
    }

    /// Rounded once, so that the base's whole powers have whole logarithms.
    #[inline(always)]
    fn ln_times(self, [high, low]: [f64; 2]) -> Self {
        let (ln, rest) = self.ln_in_two_parts();
        let low = self.constant((high - T::narrow(high).widen()) + low);
        ln.mul_add(self.constant(high), ln.mul_add(low, rest * high)).only(self.is_positive_normal())
    }

    /// The logarithm of a positive normal number, as a sum.
    #[inline(always)]
    fn ln_in_two_parts(self) -> (Self, Self) {
        let (mantissa, exponent) = self.mantissa_and_exponent();
        let f = mantissa - 1.0;
        let s = f / (mantissa + 1.0);
        let twice = s + s;
        let lost_in_division = (-s).mul_add(f, f - twice) * (self.constant(1.0) + s.mul_add(s, -s));

        let [high, low] = T::FORMAT.ln_2;
        let whole = exponent * high;
        let lost_in_product = exponent.mul_add(self.constant(high), -whole);
        let ln = whole + twice;
        let lost = ((whole - ln) + twice) + exponent.mul_add(self.constant(low), lost_in_product);
        (ln, (lost + lost_in_division) + s.ln_tail())
    }

    /// The integer nearest to `self * factor`.
    #[inline(always)]
    fn nearest_multiple(self, factor: f64) -> Whole<T, S> {
        let in_low_bits = self.mul_add(self.constant(factor), self.constant(T::FORMAT.to_low_bits()));
        Whole { number: in_low_bits - T::FORMAT.to_low_bits(), in_low_bits }
    }

    /// Negated where `sign` is negative.
    #[inline(always)]
    fn flipped_by(self, sign: Self) -> Self {
        Self::from_bits(self.bits() ^ (sign.bits() & self.constant(-0.0).bits()))
    }

    /// The quarter turns nearest to this angle, which is not negative, and the sine and cosine of the rest.
    #[inline(always)]
    fn reduced_sine_and_cosine(self) -> (Whole<T, S>, Self, Self) {
        let k = self.nearest_multiple(FRAC_2_PI);
        let [first, second, third] = T::FORMAT.half_pi;
        let r = k.number.mul_add(self.constant(-first), self);
        let r = k.number.mul_add(self.constant(-second), r);
        let r = k.number.mul_add(self.constant(-third), r);
        let square = r * r;
        let sine = (r * square).mul_add(square.polynomial(T::FORMAT.sin), r);
        let cosine = square.mul_add(square.polynomial(T::FORMAT.cos), self.constant(1.0));
        (k, sine, cosine)
    }

    /// The sine of such an angle plus some quarter turns.
    #[inline(always)]
    fn sine_after(self, quarter_turns: f64) -> Self {
        let (k, sine, cosine) = self.reduced_sine_and_cosine();
        let quadrant =
            if quarter_turns == 0.0 { k.in_low_bits } else { k.in_low_bits + quarter_turns }.bits();
        let is_odd = Self::from_bits(quadrant << (T::FORMAT.bits - 1)).0.is_sign_negative();
        let sign = Self::from_bits(quadrant << (T::FORMAT.bits - 2));
        Self::select(is_odd, cosine, sine).flipped_by(sign).only(self.under(T::FORMAT.largest_angle))
    }

    #[inline(always)]
    fn less_ln_2_times(self, k: Whole<T, S>) -> Self {
        let [high, low] = T::FORMAT.ln_2;
        k.number.mul_add(self.constant(-low), k.number.mul_add(self.constant(-high), self))
    }

    #[inline(always)]
    fn small_exp_m1(self) -> Self {
        (self * self).mul_add(self.polynomial(T::FORMAT.exp), self)
    }

    /// ln((1 + s) / (1 - s)) - 2 s.
    #[inline(always)]
    fn ln_tail(self) -> Self {
        let square = self * self;
        self * square * square.polynomial(T::FORMAT.ln)
    }

    #[inline(always)]
    fn is_positive_normal(self) -> Mask<T, S> {
        self.0.simd_ge(self.constant(T::min_positive_value().widen()).0) & self.under(f64::INFINITY)
    }

    /// `(m, e)` with `self = m * 2^e` and m within a factor √2 of 1, for positive normal numbers.
    #[inline(always)]
    fn mantissa_and_exponent(self) -> (Self, Self) {
        let least = self.constant(FRAC_1_SQRT_2).bits();
        let moved = self.bits() + (self.constant(1.0).bits() - least);
        let biased = moved >> T::FORMAT.mantissa_bits;
        let mantissa = Self::from_bits(moved - (biased << T::FORMAT.mantissa_bits) + least);
        let exponent = Self::from_bits(biased | self.constant(T::FORMAT.to_low_bits()).bits());
        (mantissa, exponent - (T::FORMAT.to_low_bits() + T::FORMAT.exponent_bias))
    }
}
