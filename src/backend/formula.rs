//! The language in which a benchmark function is written once, for SIMD lanes and tensors alike.

use std::ops::{Add, Div, Mul, Sub};

use super::ndarray::simd::{Block, Level, WholeRows};

/// Element-wise arithmetic: on a plain `f64`, on SIMD lanes, or on a whole tensor.
pub(crate) trait Arithmetic:
    Copy
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Add<f64, Output = Self>
    + Sub<f64, Output = Self>
    + Mul<f64, Output = Self>
{
    fn abs(self) -> Self;
    fn sqrt(self) -> Self;
    fn sin(self) -> Self;
    /// A nearest integer.
    fn nearest(self) -> Self;
    /// The power 0.1.
    fn tenth_root(self) -> Self;

    #[inline(always)]
    fn square(self) -> Self {
        self * self
    }

    /// sin²(pi x), which is (1 - cos(2 pi x)) / 2 without the cancellation near whole numbers.
    #[inline(always)]
    fn sin_pi_squared(self) -> Self {
        ((self - self.nearest()) * std::f64::consts::PI).sin().square()
    }
}

impl Arithmetic for f64 {
    fn abs(self) -> Self {
        self.abs()
    }

    fn sqrt(self) -> Self {
        self.sqrt()
    }

    fn sin(self) -> Self {
        self.sin()
    }

    fn nearest(self) -> Self {
        self.round_ties_even()
    }

    fn tenth_root(self) -> Self {
        self.powf(0.1)
    }
}

/// What a term sees of its place in the row.
#[derive(Clone, Copy)]
pub(crate) struct Cell<A> {
    pub(crate) z: A,
    /// The following coordinate, for formulas that read pairs.
    pub(crate) next: A,
    pub(crate) weight: A,
}

/// What a formula's cells hold.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Reads {
    /// The n coordinates.
    Singles,
    /// The n - 1 neighbouring pairs.
    Pairs,
    /// Those pairs, and the last coordinate with the first.
    Ring,
    /// The n running sums.
    PrefixSums,
}

/// How a row's terms become one total.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Fold {
    Sum,
    /// Of terms that are not negative. NaN wins.
    Max,
    Product,
    /// The logarithm of the product of terms that are not negative, for products that overflow.
    LogProduct,
}

impl Fold {
    /// The total of no terms.
    #[inline(always)]
    pub(crate) fn identity(self) -> f64 {
        if self == Self::Product { 1.0 } else { 0.0 }
    }

    /// The total of two parts, given theirs.
    #[inline(always)]
    pub(crate) fn merge(self, a: f64, b: f64) -> f64 {
        match self {
            Self::Sum | Self::LogProduct => a + b,
            Self::Max if a > b || a.is_nan() => a,
            Self::Max => b,
            Self::Product => a * b,
        }
    }
}

/// A function of a row: one or two totals of per-element terms, and a scalar finish.
pub(crate) trait Formula: Send + Sync + 'static {
    const READS: Reads = Reads::Singles;
    const FOLD: Fold = Fold::Sum;
    const SECOND_FOLD: Option<Fold> = None;
    /// The weight of cell `i` of `n`, for formulas that use one.
    const WEIGHT: Option<fn(f64, f64) -> f64> = None;

    fn term<A: Arithmetic>(cell: Cell<A>) -> A;

    #[inline(always)]
    fn second_term<A: Arithmetic>(cell: Cell<A>) -> A {
        cell.z
    }

    /// The value for a row of `n` coordinates.
    fn finish(&self, [total, _]: [f64; 2], _n: f64) -> f64 {
        total
    }
}

/// A formula with its type erased, so that expressions can hold any.
pub(crate) trait Kernel: Send + Sync {
    fn reads(&self) -> Reads;
    fn folds(&self) -> (Fold, Option<Fold>);
    fn weights(&self, n: usize) -> Option<Vec<f64>>;
    fn value(&self, totals: [f64; 2], n: usize) -> f64;
    fn totals(&self, level: Level, block: Block<'_>) -> [f64; 2];
    /// Adds `scale` times each row's value to `values`.
    fn add_values(&self, level: Level, rows: WholeRows<'_>, scale: f64, values: &mut [f64]);
    #[cfg(feature = "candle")]
    fn tensor_terms<'t>(&self, cell: Cell<super::candle::Traced<'t>>) -> [super::candle::Traced<'t>; 2];
}

impl<F: Formula> Kernel for F {
    fn reads(&self) -> Reads {
        F::READS
    }

    fn folds(&self) -> (Fold, Option<Fold>) {
        (F::FOLD, F::SECOND_FOLD)
    }

    fn weights(&self, n: usize) -> Option<Vec<f64>> {
        F::WEIGHT.map(|weight| (0..n).map(|i| weight(i as f64, n as f64)).collect())
    }

    fn value(&self, totals: [f64; 2], n: usize) -> f64 {
        self.finish(totals, n as f64)
    }

    fn totals(&self, level: Level, block: Block<'_>) -> [f64; 2] {
        block.totals::<F>(level)
    }

    fn add_values(&self, level: Level, rows: WholeRows<'_>, scale: f64, values: &mut [f64]) {
        level.vectorize(
            #[inline(always)]
            || {
                for (row, value) in values.iter_mut().enumerate() {
                    *value +=
                        scale * self.finish(rows.block(row, F::READS).totals::<F>(level), rows.n as f64);
                }
            },
        );
    }

    #[cfg(feature = "candle")]
    fn tensor_terms<'t>(&self, cell: Cell<super::candle::Traced<'t>>) -> [super::candle::Traced<'t>; 2] {
        [F::term(cell), F::second_term(cell)]
    }
}

/// Values from here up are stored on a logarithmic scale by [`compress`].
const COMPRESSED_FROM: f64 = 1e300;

/// `exp(logarithm)`, except that values near and past overflow are squeezed into finite numbers
/// in the same order. A search can then still tell better from worse where the truth is infinite.
pub(crate) fn compress(logarithm: f64) -> f64 {
    let excess = logarithm - COMPRESSED_FROM.ln();
    if excess > 0.0 { COMPRESSED_FROM * (1.0 + excess.ln_1p()) } else { logarithm.exp() }
}

/// The true value of a result of [`compress`].
pub(crate) fn expand(value: f64) -> f64 {
    if value > COMPRESSED_FROM {
        COMPRESSED_FROM * (value / COMPRESSED_FROM - 1.0).exp_m1().exp()
    } else {
        value
    }
}
