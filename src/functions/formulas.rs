//! The base functions, as per-element terms and row totals.
//!
//! Wherever the textbook form has 1 - cos(2 pi z), these have 2 sin²(pi z). The two are equal, but
//! the second does not cancel, so errors far below 1e-16 are still resolved.

use std::f64::consts::{E, PI};

use crate::backend::formula::{Arithmetic, Cell, Fold, Formula, Reads, compress};

/// Declares a formula: its one or two terms as closures over a cell, then any other trait items.
macro_rules! formula {
    ($(#[$doc:meta])* $name:ident $(($field:ty))?, |$cell:ident| $term:expr $(, |$cell2:ident| $term2:expr)? $(; $($item:tt)*)?) => {
        $(#[$doc])*
        pub(super) struct $name $((pub(super) $field))?;

        impl Formula for $name {
            #[inline(always)]
            fn term<A: Arithmetic>($cell: Cell<A>) -> A {
                $term
            }

            $(#[inline(always)]
            fn second_term<A: Arithmetic>($cell2: Cell<A>) -> A {
                $term2
            })?

            $($($item)*)?
        }
    };
}

type Weight = Option<fn(f64, f64) -> f64>;

formula!(Sphere, |c| c.z.square());

formula!(Elliptic, |c| c.weight * c.z.square();
    const WEIGHT: Weight = Some(|i, n| 1e6f64.powf(i / (n - 1.0).max(1.0)));
);

formula!(SumSquares, |c| c.weight * c.z.square();
    const WEIGHT: Weight = Some(|i, _| i + 1.0);
);

formula!(HyperEllipsoid, |c| (c.weight * c.z).square();
    const WEIGHT: Weight = Some(|i, _| i + 1.0);
);

formula!(Schwefel12, |c| c.z.square();
    const READS: Reads = Reads::PrefixSums;
);

formula!(Schwefel221, |c| c.z.abs();
    const FOLD: Fold = Fold::Max;
);

formula!(Schwefel222, |c| c.z.abs(), |c| c.z.abs();
    const SECOND_FOLD: Option<Fold> = Some(Fold::LogProduct);

    fn finish(&self, [sum, ln_product]: [f64; 2], _: f64) -> f64 {
        sum + compress(ln_product)
    }
);

/// The largest value of x sin(sqrt |x|) on [-500, 500], and where it is.
pub(super) const SCHWEFEL_PEAK: (f64, f64) = (418.9828872724337, 420.968746359982);

formula!(Schwefel226, |c| c.z * c.z.abs().sqrt().sin() * -1.0 + SCHWEFEL_PEAK.0);

formula!(Rosenbrock, |c| rosenbrock(c);
    const READS: Reads = Reads::Pairs;
);

formula!(
    /// Rosenbrock's function of z + 1, multiplied out so that z is not rounded.
    CentredRosenbrock, |c| (c.z * (c.z + 2.0) - c.next).square() * 100.0 + c.z.square();
    const READS: Reads = Reads::Pairs;
);

formula!(Rastrigin, |c| c.z.square() + c.z.sin_pi_squared() * 20.0);

formula!(Griewank, |c| c.z.square(), |c| (c.z * c.weight).sin_pi_squared() * -2.0 + 1.0;
    const SECOND_FOLD: Option<Fold> = Some(Fold::Product);
    const WEIGHT: Weight = Some(|i, _| 0.5 / PI / (i + 1.0).sqrt());

    fn finish(&self, [squares, product]: [f64; 2], _: f64) -> f64 {
        squares / 4000.0 + (1.0 - product)
    }
);

formula!(
    /// The field is the constant in the first exponent, 0.2 in the standard form.
    Ackley(f64), |c| c.z.square(), |c| c.z.sin_pi_squared();
    const SECOND_FOLD: Option<Fold> = Some(Fold::Sum);

    fn finish(&self, [squares, sines]: [f64; 2], n: f64) -> f64 {
        -20.0 * (-self.0 * (squares / n).sqrt()).exp_m1() - E * (-2.0 * sines / n).exp_m1()
    }
);

formula!(Salomon, |c| c.z.square();
    fn finish(&self, [squares, _]: [f64; 2], _: f64) -> f64 {
        2.0 * squares.sqrt().sin_pi_squared() + 0.1 * squares.sqrt()
    }
);

formula!(Zakharov, |c| c.z.square(), |c| c.weight * c.z;
    const SECOND_FOLD: Option<Fold> = Some(Fold::Sum);
    const WEIGHT: Weight = Some(|i, _| 0.5 * (i + 1.0));

    fn finish(&self, [squares, weighted]: [f64; 2], _: f64) -> f64 {
        squares + weighted.powi(2) + weighted.powi(4)
    }
);

formula!(Schaffer, |c| schaffer(c);
    const READS: Reads = Reads::Pairs;
);

formula!(ExtendedF10, |c| schaffer(c);
    const READS: Reads = Reads::Ring;
);

formula!(SchafferF6, |c| {
        let s = c.z.square() + c.next.square();
        (s.sqrt().sin().square() - 0.5) / (s * 0.001 + 1.0).square() + 0.5
    };
    const READS: Reads = Reads::Ring;
);

formula!(Bohachevsky, |c| {
        let waves = (c.z * 1.5).sin_pi_squared() * 0.6 + (c.next * 2.0).sin_pi_squared() * 0.8;
        c.z.square() + c.next.square() * 2.0 + waves
    };
    const READS: Reads = Reads::Pairs;
);

formula!(GriewankRosenbrock, |c| {
        let r = rosenbrock(c);
        r.square() * (1.0 / 4000.0) + (r * 0.5).sin().square() * 2.0
    };
    const READS: Reads = Reads::Ring;
);

formula!(
    /// The sum in the Dixon-Price function; its first term is a shifted sphere.
    DixonPrice, |c| c.weight * (c.next.square() * 2.0 - c.z).square();
    const READS: Reads = Reads::Pairs;
    const WEIGHT: Weight = Some(|i, _| i + 2.0);
);

formula!(
    /// With the weights that the PPSN paper prints, and evidently ran.
    PrintedDixonPrice, |c| DixonPrice::term(c);
    const READS: Reads = Reads::Pairs;
    const WEIGHT: Weight = Some(|i, _| i + 1.0);
);

formula!(Katsuura, |c| {
        let (mut sum, mut scale) = (c.z * 0.0, 1f64);
        for _ in 0..32 {
            scale *= 2.0;
            let scaled = c.z * scale;
            sum = sum + (scaled - scaled.nearest()).abs() * scale.recip();
        }
        c.weight * sum + 1.0
    };
    const FOLD: Fold = Fold::LogProduct;
    const WEIGHT: Weight = Some(|i, _| i + 1.0);

    fn finish(&self, [ln_product, _]: [f64; 2], _: f64) -> f64 {
        compress(ln_product) - 1.0
    }
);

// Levy's function of z = x - 1: its first coordinate, all but the last, and the last.
formula!(LevyFirst, |c| (c.z * 0.25).sin_pi_squared());
formula!(LevyMiddle, |c| (c.z * 0.25).square() * ((c.z * (0.25 * PI) + 1.0).sin().square() * 10.0 + 1.0));
formula!(LevyLast, |c| (c.z * 0.25).square() * ((c.z * 0.5).sin_pi_squared() + 1.0));

#[inline(always)]
fn rosenbrock<A: Arithmetic>(c: Cell<A>) -> A {
    (c.z.square() - c.next).square() * 100.0 + (c.z - 1.0).square()
}

/// s^0.25 (sin²(50 s^0.1) + 1)
#[inline(always)]
fn schaffer<A: Arithmetic>(c: Cell<A>) -> A {
    let s = c.z.square() + c.next.square();
    s.sqrt().sqrt() * ((s.tenth_root() * (50.0 / PI)).sin_pi_squared() + 1.0)
}
