use rand::Rng;

use super::{Blocks, Level, TILE};
use crate::backend::ndarray::Real;
use crate::formula::{Binary, Unary};
use crate::random::Key;

/// Special values, every exponent, everyday sizes, and the neighbours of multiples of pi / 2.
fn arguments<T: Real>(seed: u64) -> Vec<T> {
    let mut random = Key::new(seed).stream();
    let special = [
        0.0,
        0.5,
        1.0,
        2.0,
        2.5,
        0.49999999999999994,
        5e-324,
        1e-45,
        1e22,
        f64::MAX,
        f64::INFINITY,
        f64::NAN,
    ];
    let mut arguments: Vec<f64> = (0..2048).map(|_| special[random.random_range(0..special.len())]).collect();
    for _ in 0..8192 {
        let quarter_turns = 10f64.powf(random.random_range(0.0..13.0)).round() * std::f64::consts::FRAC_PI_2;
        let mut some = [
            f64::from_bits(random.random()),
            f32::from_bits(random.random()).into(),
            quarter_turns,
            0.0,
            0.0,
            0.0,
            0.0,
        ];
        for (argument, largest) in some[3..].iter_mut().zip([1.5, 4.0, 110.0, 750.0]) {
            *argument = random.random_range(0.0..largest);
        }
        some.rotate_left(random.random_range(0..7));
        arguments.extend(some);
    }
    arguments
        .into_iter()
        .map(|size| T::narrow(if random.random_ratio(1, 3) { -size } else { size }))
        .collect()
}

fn assert_within<T: Real>(
    name: &str,
    ulps: f64,
    fast: impl Fn(Level, &mut [T], Blocks<'_, T>, Blocks<'_, T>),
    exact: impl Fn(f64, f64) -> f64,
) {
    let starts = std::array::from_fn(|block| block * T::BLOCK);
    let mut out = vec![T::zero(); TILE * T::BLOCK];
    let [left, right] = [1, 2].map(arguments::<T>);
    for level in Level::available() {
        for (a, b) in left.chunks_exact(out.len()).zip(right.chunks_exact(out.len())) {
            fast(level, &mut out, Blocks { cells: a, starts: &starts }, Blocks { cells: b, starts: &starts });
            for ((&got, &a), &b) in out.iter().zip(a).zip(b) {
                let want = T::narrow(exact(a.widen(), b.widen()));
                let allowed = T::narrow(ulps) * T::epsilon() * want.abs().max(T::min_positive_value());
                let close = got == want
                    || (got.is_nan() && want.is_nan())
                    || (want.is_finite() && (got - want).abs() <= allowed);
                assert!(close, "{name} on {level:?} at {a:e} and {b:e}: {got:e}, but std gives {want:e}");
            }
        }
    }
}

fn check_every_function<T: Real>() {
    use Unary::*;

    for (operations, ulps) in [
        (&[Negate, Abs, Sqrt, Round, Floor, Ceil][..], 0.0),
        (&[Asin, Acos, Atan, Erf, Erfc, LnGamma], 0.0),
        (&[Exp, ExpM1, Ln, Ln1p, Log2, Log10, Sin, Cos, Tan, Sinh, Cosh, Tanh], 2.5),
        // Squaring doubles the sine's error, in the reference as well.
        (&[SinPiSquared], 6.0),
    ] {
        for &operation in operations {
            let fast = |level: Level, out: &mut [T], a: Blocks<'_, T>, _: Blocks<'_, T>| {
                level.unary(operation, out, a, None)
            };
            assert_within(&format!("{operation:?}"), ulps, fast, |a, _| operation.apply(a));
        }
    }
    for operation in [Binary::Divide, Binary::Power, Binary::Atan2, Binary::Hypot, Binary::Min, Binary::Max] {
        let fast = |level: Level, out: &mut [T], a: Blocks<'_, T>, b: Blocks<'_, T>| {
            level.binary(operation, out, a, b)
        };
        let ulps = if matches!(operation, Binary::Power | Binary::Hypot) { 2.5 } else { 0.0 };
        assert_within(&format!("{operation:?}"), ulps, fast, |a, b| operation.apply(a, b));
    }
    let numbers = [vec![T::one(); T::BLOCK], vec![T::zero(); T::BLOCK]];
    let [yes, no] = numbers.each_ref().map(|cells| Blocks { cells, starts: &[0; TILE] });
    for comparison in [Binary::Less, Binary::AtMost, Binary::Equal] {
        let apart = |level: Level, out: &mut [T], a: Blocks<'_, T>, b: Blocks<'_, T>| {
            let mut flags = [0; TILE + 1];
            level.compare(comparison, &mut flags[..out.len() / T::BLOCK], a, b);
            level.select(out, &flags, yes, no)
        };
        let merged = |level: Level, out: &mut [T], a: Blocks<'_, T>, b: Blocks<'_, T>| {
            level.select_by(comparison, out, &[a, b, yes, no])
        };
        assert_within(&format!("{comparison:?}"), 0.0, apart, |a, b| comparison.apply(a, b));
        assert_within(&format!("{comparison:?}, merged"), 0.0, merged, |a, b| comparison.apply(a, b));
    }
}

#[test]
fn functions_of_doubles_match_std_everywhere() {
    check_every_function::<f64>();
}

#[test]
fn functions_of_floats_match_std_everywhere() {
    check_every_function::<f32>();
}
