//! Random numbers as a pure function of seed, generation, row and column.
//!
//! Nothing here is shared or advanced in place, so a run is the same on any number of threads
//! and a checkpoint has no generator to save.

use std::ops::{Add, BitXor, Div, Mul, Shr, Sub};

use fearless_simd::prelude::*;
use fearless_simd::{f32x16, i32x16, u32x16};
use rand::RngCore;
use serde::{Deserialize, Serialize};

const GOLDEN_GAMMA: u64 = 0x9E37_79B9_7F4A_7C15;

/// The SplitMix64 finaliser (Steele, Lea and Flood, 2014).
#[inline(always)]
fn mix(z: u64) -> u64 {
    let z = (z ^ (z >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    let z = (z ^ (z >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
    z ^ (z >> 31)
}

/// Names a set of random numbers: the same key always gives the same numbers.
///
/// Each kind of stage takes numbers of its own from a key, so one key serves a whole generation.
///
/// ```
/// use matde::stages::Key;
///
/// let run = Key::new(1);
/// assert_eq!(run.child(7).uniform(), Key::new(1).child(7).uniform());
/// assert_ne!(run.child(7).uniform(), run.child(8).uniform());
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Key(u64);

/// What a key's numbers are for. Results depend on the order: add to the end.
#[derive(Clone, Copy)]
pub(crate) enum Purpose {
    Sample,
    Donors,
    Cuts,
    Binomial,
    Redraw,
    Controls,
    Opposition,
    Archive,
    Cognitive,
    Social,
    Blend,
    Mating,
    Normal,
    Choice,
    Restart,
    Custom,
}

impl Key {
    /// The root key of a run.
    pub fn new(seed: u64) -> Self {
        Self(mix(seed.wrapping_add(GOLDEN_GAMMA)))
    }

    /// An independent key for each `index`, such as a generation or a member.
    #[inline(always)]
    #[must_use]
    pub fn child(self, index: u64) -> Self {
        Self(mix(self.0 ^ mix(index.wrapping_add(GOLDEN_GAMMA))))
    }

    /// This key's own number in [0, 1).
    pub fn uniform(self) -> f64 {
        (self.stream().next_u64() >> 11) as f64 / (1u64 << 53) as f64
    }

    pub(crate) fn of(self, purpose: Purpose) -> Self {
        self.child(u64::MAX - purpose as u64)
    }

    pub(crate) fn to_seed(self) -> u64 {
        self.0
    }

    /// The key whose [`Self::to_seed`] this is.
    #[cfg(feature = "candle")]
    pub(crate) fn from_seed(bits: u64) -> Self {
        Self(bits)
    }

    /// A sequential generator, for host code that draws a few numbers a member.
    pub(crate) fn stream(self) -> Stream {
        Stream(self.0)
    }

    #[inline(always)]
    pub(crate) fn row(self, row: usize) -> RowKey {
        let Self(bits) = self.child(row as u64);
        RowKey { offset: bits as u32, twist: (bits >> 32) as u32 }
    }
}

/// A seed for a run that is given none. It is under 2^53, so that it survives JSON readers that
/// hold numbers as doubles.
pub(crate) fn fresh_seed() -> u64 {
    rand::random::<u64>() >> 11
}

/// SplitMix64.
pub(crate) struct Stream(u64);

impl Stream {
    /// Uniform under `count`, by Canon's method. These are the numbers of `random_range`, but always inlined.
    #[inline(always)]
    pub(crate) fn below(&mut self, count: u32) -> u32 {
        let product = u64::from(self.next_u32()) * u64::from(count);
        if product as u32 <= count.wrapping_neg() {
            return (product >> 32) as u32;
        }
        std::hint::cold_path();
        ((product + ((u64::from(self.next_u32()) * u64::from(count)) >> 32)) >> 32) as u32
    }
}

impl RngCore for Stream {
    #[inline]
    fn next_u32(&mut self) -> u32 {
        (self.next_u64() >> 32) as u32
    }

    #[inline]
    fn next_u64(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(GOLDEN_GAMMA);
        mix(self.0)
    }

    fn fill_bytes(&mut self, bytes: &mut [u8]) {
        rand::rand_core::impls::fill_bytes_via_next(self, bytes);
    }
}

/// A uniform index under `count` that is not one of `taken`. At least one must be free.
#[inline(always)]
pub(crate) fn distinct(random: &mut Stream, count: usize, taken: &[usize]) -> usize {
    loop {
        let index = random.below(count as u32) as usize;
        if taken.iter().all(|&other| other != index) {
            return index;
        }
    }
}

/// The numbers of one matrix row. They use 32-bit operations and no branches, so that loops
/// over columns vectorise, and no fused multiply-add, so that every processor agrees.
#[derive(Clone, Copy)]
pub(crate) struct RowKey {
    offset: u32,
    twist: u32,
}

impl RowKey {
    /// How many values [`Self::draw`] can take.
    pub(crate) const DRAWS: f64 = (1u32 << 31) as f64;

    const STEP: u32 = 0x9E37_79B9;

    /// The key whose [`Self::draw`] counts its columns from this one. A loop saves a multiplication by it.
    #[inline(always)]
    pub(crate) fn skipping(self, columns: u32) -> Self {
        Self { offset: columns.times(Self::STEP).plus(self.offset), ..self }
    }

    #[inline(always)]
    fn hash<W: Word>(self, counter: W) -> W {
        let x = counter.times(Self::STEP).plus(self.offset);
        let x = (x ^ (x >> 16)).times(0x21F0_AAAD) ^ self.twist;
        (x ^ (x >> 15)).times(0x735A_2D97)
    }

    /// 31 random bits for each column.
    #[inline(always)]
    pub(crate) fn draw<W: Word>(self, column: W) -> W {
        self.hash(column) >> 1
    }

    /// Uniform in (0, 1).
    #[inline(always)]
    pub(crate) fn uniform(self, column: u32) -> f64 {
        unit(self.draw(column))
    }

    /// Standard normal, by the Box-Muller transform in single precision.
    #[inline(always)]
    pub(crate) fn normal<W: Word>(self, column: W) -> W::Single {
        let unit = (self.draw(column).to_single() + 0.5) * (1.0 / Self::DRAWS as f32);
        let half_turns = self.hash(column ^ u32::MAX).to_single() * (0.5 / Self::DRAWS as f32);
        W::sqrt(ln::<W>(unit) * -2.0) * sin_pi::<W>(half_turns)
    }
}

/// One 32-bit number or lanes of them, whose arithmetic wraps.
pub(crate) trait Word:
    Copy + BitXor<Output = Self> + BitXor<u32, Output = Self> + Shr<u32, Output = Self>
{
    /// As many `f32`.
    type Single: Copy
        + Add<Output = Self::Single>
        + Mul<Output = Self::Single>
        + Div<Output = Self::Single>
        + Add<f32, Output = Self::Single>
        + Sub<f32, Output = Self::Single>
        + Mul<f32, Output = Self::Single>;

    fn times(self, factor: u32) -> Self;
    fn plus(self, term: u32) -> Self;
    /// Its value as a signed number.
    fn to_single(self) -> Self::Single;
    fn sqrt(x: Self::Single) -> Self::Single;
    /// `(m, e)` with `x = m * 2^e` and m within a factor √2 of 1, for a positive normal number.
    fn mantissa_and_exponent(x: Self::Single) -> (Self::Single, Self::Single);
}

const LEAST_MANTISSA: i32 = std::f32::consts::FRAC_1_SQRT_2.to_bits() as i32;

impl Word for u32 {
    type Single = f32;

    #[inline(always)]
    fn to_single(self) -> f32 {
        self as i32 as f32
    }

    #[inline(always)]
    fn sqrt(x: f32) -> f32 {
        x.sqrt()
    }

    #[inline(always)]
    fn mantissa_and_exponent(x: f32) -> (f32, f32) {
        let exponent = (x.to_bits() as i32 - LEAST_MANTISSA) >> 23;
        (f32::from_bits((x.to_bits() as i32 - (exponent << 23)) as u32), exponent as f32)
    }

    #[inline(always)]
    fn times(self, factor: u32) -> Self {
        self.wrapping_mul(factor)
    }

    #[inline(always)]
    fn plus(self, term: u32) -> Self {
        self.wrapping_add(term)
    }
}

impl<S: Simd> Word for u32x16<S> {
    type Single = f32x16<S>;

    #[inline(always)]
    fn to_single(self) -> f32x16<S> {
        self.bitcast::<i32x16<S>>().to_float()
    }

    #[inline(always)]
    fn sqrt(x: f32x16<S>) -> f32x16<S> {
        x.sqrt()
    }

    #[inline(always)]
    fn mantissa_and_exponent(x: f32x16<S>) -> (f32x16<S>, f32x16<S>) {
        let bits: i32x16<S> = x.bitcast();
        let exponent = (bits - LEAST_MANTISSA) >> 23u32;
        ((bits - (exponent << 23u32)).bitcast(), exponent.to_float())
    }

    #[inline(always)]
    fn times(self, factor: u32) -> Self {
        self * factor
    }

    #[inline(always)]
    fn plus(self, term: u32) -> Self {
        self + term
    }
}

/// A [`RowKey::draw`] as a number in (0, 1).
#[inline(always)]
pub(crate) fn unit(draw: u32) -> f64 {
    (f64::from(draw as i32) + 0.5) * (1.0 / RowKey::DRAWS)
}

/// The logarithm of a positive, normal `x`.
#[inline(always)]
fn ln<W: Word>(x: W::Single) -> W::Single {
    let (mantissa, exponent) = W::mantissa_and_exponent(x);
    let s = (mantissa - 1.0) / (mantissa + 1.0);
    let t = s * s;
    exponent * std::f32::consts::LN_2 + s * (t * (t * (t * 0.299_248_34 + 0.399_748_33) + 0.666_668_2) + 2.0)
}

/// sin(pi x) for |x| <= 1/2.
#[inline(always)]
fn sin_pi<W: Word>(x: W::Single) -> W::Single {
    let t = x * x;
    x * (t * (t * (t * (t * 0.077_655_91 - 0.598_290_4) + 2.550_077_4) - 5.167_71) + std::f32::consts::PI)
}

#[cfg(test)]
mod tests {
    use rand::Rng;
    use statrs::distribution::{ChiSquared, ContinuousCDF, Normal};

    use super::*;

    /// The chi-square p-value of pairs that should be uniform on the unit square.
    fn uniformity(pair: impl Fn(usize, u32) -> (f64, f64)) -> f64 {
        let mut counts = [0.0; 1024];
        for (row, column) in (0..512).flat_map(|row| (0..1000).map(move |column| (row, column))) {
            let (u, v) = pair(row, column);
            counts[(u * 32.0) as usize * 32 + (v * 32.0) as usize] += 1.0;
        }
        let statistic: f64 = counts.iter().map(|count| (count - 500.0) * (count - 500.0) / 500.0).sum();
        ChiSquared::new(1023.0).unwrap().sf(statistic)
    }

    #[test]
    fn neighbouring_cells_are_independent_and_follow_their_distribution() {
        let key = Key::new(1);
        let uniform = |row, column| key.row(row).uniform(column);
        let normal = |row, column: u32| Normal::standard().cdf(key.row(row).normal(column).into());
        for cell in [&uniform as &dyn Fn(usize, u32) -> f64, &normal] {
            let along = uniformity(|row, column| (cell(row, 2 * column), cell(row, 2 * column + 1)));
            let down = uniformity(|row, column| (cell(2 * row, column), cell(2 * row + 1, column)));
            assert!((1e-4..1.0 - 1e-4).contains(&along), "{along}");
            assert!((1e-4..1.0 - 1e-4).contains(&down), "{down}");
        }
    }

    #[test]
    fn indices_are_those_that_rand_draws() {
        let [mut ours, mut theirs] = [(); 2].map(|()| Key::new(1).stream());
        for count in [1, 2, 100, 50_000_000, 3 << 30].into_iter().cycle().take(10_000) {
            assert_eq!(ours.below(count), theirs.random_range(0..count));
        }
    }

    #[test]
    fn the_logarithm_and_sine_of_normal_draws_are_within_four_ulp() {
        let close =
            |got: f32, want: f64| (f64::from(got) - want).abs() <= 4.0 * f64::from(f32::EPSILON) * want.abs();
        for bits in (1e-10f32.to_bits()..=1f32.to_bits()).rev().step_by(997) {
            let x = f32::from_bits(bits);
            assert!(close(ln::<u32>(x), f64::from(x).ln()), "ln {x}");
            assert!(
                close(sin_pi::<u32>(x / 2.0), (std::f64::consts::FRAC_PI_2 * f64::from(x)).sin()),
                "sin {x}"
            );
        }
    }
}
