use rand::Rng;

use super::{Block, Level};
use crate::backend::formula::{Arithmetic, Cell, Formula};
use crate::random::Key;

macro_rules! formula {
    ($name:ident, $method:ident) => {
        struct $name;

        impl Formula for $name {
            #[inline(always)]
            fn term<A: Arithmetic>(cell: Cell<A>) -> A {
                cell.z.$method()
            }
        }
    };
}

formula!(Sin, sin);
formula!(SinPiSquared, sin_pi_squared);
formula!(TenthRoot, tenth_root);

/// Special values, every exponent, everyday sizes, and the neighbours of multiples of pi / 2.
fn arguments() -> Vec<f64> {
    let mut random = Key::new(1).stream();
    let mut arguments = vec![0.0, -0.0, 0.5, 1.0, 5e-324, f64::MIN_POSITIVE, f64::MAX, 1e12, 1e22];
    arguments.extend([f64::INFINITY, f64::NEG_INFINITY, f64::NAN]);
    for _ in 0..50_000 {
        let quarter_turns = 10f64.powf(random.random_range(0.0..13.0)).round() * std::f64::consts::FRAC_PI_2;
        arguments.extend([f64::from_bits(random.random()), random.random_range(-700.0..700.0)]);
        arguments.extend([quarter_turns, -quarter_turns.next_up()]);
    }
    arguments
}

fn assert_within<F: Formula>(ulps: u64, exact: impl Fn(f64) -> f64) {
    for level in Level::available() {
        for x in arguments() {
            let [got, _] = Block { z: &[x], next: &[x], weight: &[x] }.totals::<F>(level);
            let want = exact(x);
            let close = got == want
                || (got.is_nan() && want.is_nan())
                || got.to_bits().abs_diff(want.to_bits()) <= ulps;
            assert!(close, "{level:?} at {x:e}: {got:e}, but std gives {want:e}");
        }
    }
}

#[test]
fn the_sine_matches_std_everywhere() {
    assert_within::<Sin>(3, f64::sin);
}

#[test]
fn the_squared_sine_matches_std_everywhere() {
    // Squaring doubles the sine's error, in the reference as well.
    assert_within::<SinPiSquared>(10, |x| (std::f64::consts::PI * (x - x.round())).sin().powi(2));
}

#[test]
fn the_power_with_its_logarithm_and_exponential_matches_std_everywhere() {
    assert_within::<TenthRoot>(3, |x| x.powf(0.1));
}
