//! Functions of a few scalars, with the bits that the kernels give for tiles.

use std::array::from_fn;

use fearless_simd::prelude::*;

use super::lanes::Lanes;
use super::{Level, on_level};
use crate::formula::{Binary, Unary};

/// Half a line. Where a line is two vectors, the compiler drops the work of the other.
pub(crate) type Four = [f64; 4];

impl Level {
    /// Replaces each number by `operation` of it.
    pub(crate) fn unary_of_fours(self, operation: Unary, fours: &mut [Four]) {
        let plain = |a: Four| a.map(|a| operation.apply(a));
        on_level!(self, fours.iter_mut().for_each(|a| *a = plain(*a)), |simd| for four in fours {
            let a = lanes(simd, *four);
            let fast = match operation {
                Unary::Ln => a.ln(),
                Unary::Exp => a.exp(),
                Unary::ExpM1 => a.exp_m1(),
                Unary::Sin => a.sin(),
                Unary::Cos => a.cos(),
                Unary::Ln1p => a.ln_1p(),
                Unary::Log2 => a.log2(),
                Unary::Log10 => a.log10(),
                Unary::Tan => a.tan(),
                Unary::Sinh => a.sinh(),
                Unary::Cosh => a.cosh(),
                Unary::Tanh => a.tanh(),
                Unary::SinPiSquared => a.sin_pi_squared(),
                Unary::Abs => a.abs(),
                Unary::Sqrt => Lanes(a.0.sqrt()),
                Unary::Floor => Lanes(a.0.floor()),
                Unary::Ceil => Lanes(a.0.ceil()),
                Unary::Round => Lanes(a.0.round()),
                // The others have no vector form.
                _ => lanes(simd, plain(*four)),
            };
            *four = finished(fast, || plain(*four));
        });
    }

    /// Replaces each number by `operation` of it and its one of the `others`.
    pub(crate) fn binary_of_fours(self, operation: Binary, fours: &mut [Four], others: &[Four]) {
        let plain = |a: Four, b: &Four| from_fn(|lane| operation.apply(a[lane], b[lane]));
        let pairs = fours.iter_mut().zip(others);
        on_level!(self, pairs.for_each(|(a, b)| *a = plain(*a, b)), |simd| for (four, other) in pairs {
            let (a, b) = (lanes(simd, *four), lanes(simd, *other));
            let fast = match operation {
                Binary::Power => a.powf(b),
                Binary::Hypot => a.hypot(b),
                Binary::Atan2 => lanes(simd, plain(*four, other)),
                Binary::Min => a.at_most(b).or(a),
                Binary::Max => a.at_least(b).or(a),
                _ => unreachable!("the others are arithmetic or conditions"),
            };
            *four = finished(fast, || plain(*four, other));
        });
    }
}

#[inline(always)]
fn lanes<S: Simd>(simd: S, four: Four) -> Lanes<f64, S> {
    Lanes::load(simd, [four; 2].as_flattened(), 0)
}

/// The `plain` values stand in for those that the fast way has left as NaN.
#[inline(always)]
fn finished<S: Simd>(fast: Lanes<f64, S>, plain: impl FnOnce() -> Four) -> Four {
    let fast = fast.0.split().0;
    if fast.is_nan().any_true() {
        std::hint::cold_path();
        let plain = plain();
        return from_fn(|lane| if fast[lane].is_nan() { plain[lane] } else { fast[lane] });
    }
    fast.into()
}
