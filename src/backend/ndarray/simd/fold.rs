//! Totalling a formula's terms over one block of a row.

use fearless_simd::prelude::*;

use super::Level;
use super::lanes::{LANES, Lanes};
use crate::backend::formula::{Cell, Fold, Formula, Reads};

const LANE_NUMBERS: [f64; LANES] = [0., 1., 2., 3., 4., 5., 6., 7.];

/// Up to [`Block::CELLS`] cells, as slices of one length.
#[derive(Clone, Copy)]
pub(crate) struct Block<'a> {
    pub(crate) z: &'a [f64],
    pub(crate) next: &'a [f64],
    pub(crate) weight: &'a [f64],
}

/// Rows that are each one block. Many go to a kernel at once, because a call costs as much as a short row.
#[derive(Clone, Copy)]
pub(crate) struct WholeRows<'a> {
    pub(crate) cells: &'a [f64],
    pub(crate) stride: usize,
    pub(crate) n: usize,
    pub(crate) weights: Option<&'a [f64]>,
}

impl<'a> WholeRows<'a> {
    pub(crate) fn from(self, row: usize) -> Self {
        Self { cells: &self.cells[row * self.stride..], ..self }
    }

    #[inline(always)]
    pub(crate) fn block(self, row: usize, reads: Reads) -> Block<'a> {
        let (cells, lookahead) =
            (&self.cells[row * self.stride..][..self.n], usize::from(reads == Reads::Pairs));
        let z = &cells[..self.n - lookahead];
        Block { z, next: &cells[lookahead..], weight: &self.weights.unwrap_or(z)[..z.len()] }
    }
}

impl Block<'_> {
    /// Fits the first-level cache, and is too few for a lane's product of mantissas to overflow.
    pub(crate) const CELLS: usize = 2048;

    #[inline(always)]
    pub(crate) fn totals<F: Formula>(self, level: Level) -> [f64; 2] {
        let totals = match level {
            Level::Scalar => return self.scalar_totals::<F>(),
            #[cfg(target_arch = "x86_64")]
            Level::Avx2(simd) => self.vector_totals::<F, _>(simd),
            #[cfg(target_arch = "x86_64")]
            Level::Avx512(simd) => self.vector_totals::<F, _>(simd),
            #[cfg(target_arch = "aarch64")]
            Level::Neon(simd) => self.vector_totals::<F, _>(simd),
        };
        if totals[0].is_nan() || totals[1].is_nan() { self.scalar_totals::<F>() } else { totals }
    }

    #[cold]
    fn scalar_totals<F: Formula>(self) -> [f64; 2] {
        let total = |fold: Fold, term: fn(Cell<f64>) -> f64| {
            (0..self.z.len())
                .map(|i| term(Cell { z: self.z[i], next: self.next[i], weight: self.weight[i] }))
                .map(|term| if fold == Fold::LogProduct { term.ln() } else { term })
                .fold(fold.identity(), |total, term| fold.merge(total, term))
        };
        [total(F::FOLD, F::term), F::SECOND_FOLD.map_or(0.0, |fold| total(fold, F::second_term))]
    }

    #[inline(always)]
    fn vector_totals<F: Formula, S: Simd>(self, simd: S) -> [f64; 2] {
        simd.vectorize(
            #[inline(always)]
            || {
                let length = self.z.len();
                let (z, next, weight) = (self.z, &self.next[..length], &self.weight[..length]);
                let mut first = Total::new(simd, F::FOLD);
                let mut second = Total::new(simd, F::SECOND_FOLD.unwrap_or(Fold::Sum));
                for ((z, next), weight) in
                    z.as_chunks().0.iter().zip(next.as_chunks().0).zip(weight.as_chunks().0)
                {
                    let cell = Cell {
                        z: Lanes::load(simd, z),
                        next: Lanes::load(simd, next),
                        weight: Lanes::load(simd, weight),
                    };
                    first.add(F::term(cell));
                    if F::SECOND_FOLD.is_some() {
                        second.add(F::second_term(cell));
                    }
                }
                if !length.is_multiple_of(LANES) {
                    let cell = Cell { z: last(simd, z), next: last(simd, next), weight: last(simd, weight) };
                    first.add_last(F::term(cell), length % LANES);
                    if F::SECOND_FOLD.is_some() {
                        second.add_last(F::second_term(cell), length % LANES);
                    }
                }
                [first.finish(), second.finish()]
            },
        )
    }
}

/// The last eight cells, padded in front if there are fewer.
#[inline(always)]
fn last<S: Simd>(simd: S, cells: &[f64]) -> Lanes<S> {
    if let Some(cells) = cells.last_chunk() {
        return Lanes::load(simd, cells);
    }
    let mut padded = [0.0; LANES];
    padded[LANES - cells.len()..].copy_from_slice(cells);
    Lanes::load(simd, &padded)
}

/// A running total in each lane. `fold` is a constant wherever this is inlined.
struct Total<S: Simd> {
    fold: Fold,
    value: Lanes<S>,
    /// The exponents of a [`Fold::LogProduct`]; the sum of a [`Fold::Max`], which keeps any NaN.
    aside: Lanes<S>,
}

impl<S: Simd> Total<S> {
    #[inline(always)]
    fn new(simd: S, fold: Fold) -> Self {
        Self { fold, value: Lanes::splat(simd, Self::neutral(fold)), aside: Lanes::splat(simd, 0.0) }
    }

    #[inline(always)]
    fn neutral(fold: Fold) -> f64 {
        if matches!(fold, Fold::Product | Fold::LogProduct) { 1.0 } else { 0.0 }
    }

    #[inline(always)]
    fn add(&mut self, term: Lanes<S>) {
        (self.value, self.aside) = match self.fold {
            Fold::Sum => (self.value + term, self.aside),
            Fold::Product => (self.value * term, self.aside),
            Fold::Max => (Lanes(self.value.0.max(term.0)), self.aside + term),
            Fold::LogProduct => {
                let (mantissa, exponent) = term.mantissa_and_exponent();
                (self.value * term.zero_or_if_normal(mantissa), self.aside + exponent)
            }
        };
    }

    /// Adds only the last `count` lanes.
    #[inline(always)]
    fn add_last(&mut self, term: Lanes<S>, count: usize) {
        let lane = Lanes::load(term.0.simd, &LANE_NUMBERS);
        self.add(lane.if_under((LANES - count) as f64, term.constant(Self::neutral(self.fold)), term));
    }

    #[inline(always)]
    fn finish(self) -> f64 {
        let aside = self.aside.0.reduce_sum();
        match self.fold {
            Fold::Sum => self.value.0.reduce_sum(),
            Fold::Product => self.value.0.reduce_product(),
            Fold::Max if aside.is_nan() => aside,
            Fold::Max => self.value.0.reduce_max(),
            Fold::LogProduct => {
                let (mantissa, exponent) = self.value.mantissa_and_exponent();
                let mantissa = self.value.zero_or_if_normal(mantissa);
                let exponent = aside + exponent.0.reduce_sum();
                mantissa.0.reduce_product().ln() + exponent * std::f64::consts::LN_2
            }
        }
    }
}
