//! Transcendental functions on lanes.
//!
//! Each is within a few ulp over its fast range and gives NaN outside it, upon which the whole
//! block is redone with the standard library. The polynomials are Chebyshev fits.

use std::f64::consts::{FRAC_1_PI, FRAC_1_SQRT_2, LN_2, PI};

use fearless_simd::f64x8;
use fearless_simd::prelude::*;

use super::lanes::Lanes;
use crate::backend::formula::Arithmetic;

/// sin(pi r) / r in powers of r², for |r| <= 1/2.
const SIN_PI: [f64; 8] = [
    PI - 4e-16,
    -5.1677127800497855,
    2.5501640398618677,
    -0.599264528825224,
    0.08214587881631043,
    -0.0073703643265304155,
    0.0004659870158043378,
    -2.113362735205297e-5,
];

/// (sin r - r) / r³ in powers of r², for |r| <= pi/2.
const SIN: [f64; 8] = [
    -0.16666666666666666,
    0.008333333333333316,
    -0.0001984126984125486,
    2.7557319219132584e-6,
    -2.5052107613095433e-8,
    1.6058977059718268e-10,
    -7.643962232442654e-13,
    2.7313442774399187e-15,
];

/// ln(m) / s in powers of s², where s = (m - 1) / (m + 1) and m is within a factor √2 of 1.
const LN: [f64; 7] = [
    2.0000000000000004,
    0.666666666665527,
    0.4000000006184108,
    0.28571416004874023,
    0.22223435730082053,
    0.18121895129533724,
    0.16838145675995242,
];

/// exp(x) in powers of x, for |x| <= 0.385.
const EXP: [f64; 12] = [
    1.0,
    1.0,
    0.5000000000000017,
    0.16666666666666682,
    0.04166666666644945,
    0.008333333333314577,
    0.0013888888970923282,
    0.0001984126990878264,
    2.480146086032005e-5,
    2.7557218146868445e-6,
    2.764256098685835e-7,
    2.511881731617086e-8,
];

/// Pi as a sum of three doubles.
const PI_PARTS: [f64; 3] = [PI, 1.2246467991473532e-16, -2.9947698097183397e-33];

/// Three parts of pi reduce an angle accurately up to here.
const LARGEST_ANGLE: f64 = 1e12;

/// Adding this rounds to an integer and leaves that integer in the low bits.
const TO_LOW_BITS: f64 = 1.5 * (1u64 << 52) as f64;

const MANTISSA_BITS: u32 = 52;

impl<S: Simd> Lanes<S> {
    /// `(m, e)` with `self = m * 2^e` and m within a factor √2 of 1, for positive normal numbers.
    #[inline(always)]
    pub(super) fn mantissa_and_exponent(self) -> (Self, Self) {
        let (one, low) = (1f64.to_bits(), FRAC_1_SQRT_2.to_bits());
        let moved = self.0.to_bits() + (one - low);
        let mantissa = f64x8::from_bits((moved & ((1 << MANTISSA_BITS) - 1)) + low);
        let biased = f64x8::from_bits((moved >> MANTISSA_BITS) | TO_LOW_BITS.to_bits());
        (Self(mantissa), Self(biased - (TO_LOW_BITS + 1023.0)))
    }

    /// `fast` where `self` is positive and normal, zero where it is zero, and NaN elsewhere.
    #[inline(always)]
    pub(super) fn zero_or_if_normal(self, fast: Self) -> Self {
        let Self(x) = self;
        let normal = x.simd_ge(f64::MIN_POSITIVE) & x.simd_le(f64::MAX);
        Self(normal.select(fast.0, x.simd_eq(0.0).select(x, self.constant(f64::NAN).0)))
    }
}

impl<S: Simd> Arithmetic for Lanes<S> {
    #[inline(always)]
    fn abs(self) -> Self {
        Self(self.0.abs())
    }

    #[inline(always)]
    fn sqrt(self) -> Self {
        Self(self.0.sqrt())
    }

    #[inline(always)]
    fn nearest(self) -> Self {
        Self(self.0.round_ties_even())
    }

    #[inline(always)]
    fn sin(self) -> Self {
        // sin x = (-1)^k sin(x - k pi)
        let k = self.mul_add(self.constant(FRAC_1_PI), self.constant(TO_LOW_BITS));
        let mut r = self;
        for part in PI_PARTS {
            r = (k - TO_LOW_BITS).mul_add(self.constant(-part), r);
        }
        let square = r * r;
        let sine = (r * square).mul_add(square.polynomial(SIN), r);
        let signed = Self(f64x8::from_bits(sine.0.to_bits() ^ (k.0.to_bits() << 63)));
        self.abs().if_under(LARGEST_ANGLE, signed, self.constant(f64::NAN))
    }

    #[inline(always)]
    fn sin_pi_squared(self) -> Self {
        let r = self - self.nearest();
        (r * (r * r).polynomial(SIN_PI)).square()
    }

    #[inline(always)]
    fn tenth_root(self) -> Self {
        // (m 2^e)^0.1 = 2^k exp((0.1 e - k) ln 2 + 0.1 ln m). Taking the integer k out before
        // anything is rounded keeps the error small for huge and tiny arguments.
        let (mantissa, exponent) = self.mantissa_and_exponent();
        let s = (mantissa - 1.0) / (mantissa + 1.0);
        let tenth = self.constant(0.1);
        let k = exponent.mul_add(tenth, self.constant(TO_LOW_BITS));
        let fraction = exponent.mul_add(tenth, self.constant(TO_LOW_BITS) - k);
        let power = fraction.mul_add(self.constant(LN_2), s * 0.1 * (s * s).polynomial(LN)).polynomial(EXP);
        self.zero_or_if_normal(Self(f64x8::from_bits(power.0.to_bits() + (k.0.to_bits() << MANTISSA_BITS))))
    }
}
