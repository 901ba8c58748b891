//! Models of the kinds that people fit, each as a formula and as a closure, and data simulated from them.

use std::f64::consts::TAU;

use matde::fit::Model;
use matde::stages::Key;

pub struct Curve {
    pub name: &'static str,
    pub formula: Model<'static>,
    pub closure: Model<'static>,
    /// The range of each true parameter.
    ranges: Vec<(f64, f64)>,
    x: Vec<f64>,
    /// As a part of the range of the values.
    noise: f64,
}

/// A model of one predictor as a formula, and the same as a closure.
macro_rules! both {
    (|[$($name:ident),+], $x:ident| $value:expr) => {
        (
            matde::fit::Model::formula([$(stringify!($name)),+], |[$($name),+], [$x]| $value),
            matde::fit::Model::curve([$(stringify!($name)),+], |p, x, out| {
                let &[$($name),+] = p else { unreachable!() };
                out.iter_mut().zip(x[0]).for_each(|(out, &$x)| *out = $value);
            }),
        )
    };
}
pub(crate) use both;

macro_rules! curves {
    ($($name:literal, $x:expr, $noise:literal, |[$($parameter:ident: $low:expr => $high:expr),+], $t:ident| $value:expr;)+) => {
        vec![$({
            let (formula, closure) = both!(|[$($parameter),+], $t| $value);
            let ranges = vec![$((f64::from($low), f64::from($high))),+];
            Curve { name: $name, formula, closure, ranges, x: $x, noise: $noise }
        }),+]
    };
}

pub fn even(low: impl Into<f64>, high: impl Into<f64>, count: u32) -> Vec<f64> {
    let (low, high) = (low.into(), high.into());
    (0..count).map(|index| low + (high - low) * f64::from(index) / f64::from(count - 1)).collect()
}

/// A standard normal number.
pub fn normal(key: Key) -> f64 {
    (-2.0 * (1.0 - key.child(0).uniform()).ln()).sqrt() * (TAU * key.child(1).uniform()).cos()
}

#[rustfmt::skip]
pub fn all() -> Vec<Curve> {
    let doses = || Vec::from_iter([0.0].into_iter().chain(even(-3, 3, 23).into_iter().map(|power| 10f64.powf(power))));
    let uneven = || Vec::from_iter((0..150).map(|index| 100.0 * Key::new(index).uniform()));
    curves! {
        "decay", even(0, 10, 30), 0.02, |[a: 1 => 5, k: 0.1 => 3, c: -1 => 1], t| a * (-k * t).exp() + c;
        "growth", even(1950, 2020, 30), 0.02, |[a: 1e-12 => 1e-10, k: 0.01 => 0.05], t| a * (k * t).exp();
        "two decays", even(0, 20, 100), 0.005, |[a: 1 => 5, s: 0.3 => 1, b: 1 => 5, l: 3 => 10], t|
            a * (-t / s).exp() + b * (-t / l).exp();
        "stretched decay", even(0, 20, 60), 0.01, |[a: 1 => 5, s: 1 => 8, b: 0.4 => 2, c: 0 => 1], t|
            a * (-(t / s).powf(b)).exp() + c;
        "power law", even(1, 100, 40), 0.01, |[a: 1 => 5, b: -2 => 3, c: 0 => 1], x| a * x.powf(b) + c;
        "Arrhenius", even(280, 360, 12), 0.01, |[a: 1e8 => 1e10, e: 3e4 => 9e4], t| a * (-e / (8.314 * t)).exp();
        "Michaelis-Menten", doses(), 0.02, |[v: 1 => 5, k: 0.1 => 50], s| v * s / (k + s);
        "Hill", doses(), 0.02, |[top: 4 => 5, bottom: 0 => 1, c: 0.05 => 30, h: 0.6 => 3], x|
            bottom + (top - bottom) / (1.0 + (x / c).powf(h));
        "logistic", even(1900, 2000, 40), 0.02, |[a: 1 => 5, k: 0.05 => 1, m: 1920 => 1980, c: 0 => 1], t|
            a / (1.0 + (-k * (t - m)).exp()) + c;
        "Gompertz", even(0, 30, 40), 0.02, |[a: 1 => 5, b: 3 => 30, k: 0.15 => 0.6], t| a * (-b * (-k * t).exp()).exp();
        "hinge", even(0, 10, 60), 0.02, |[a: -1 => 1, b: 0 => 1, d: 1 => 3, c: 2 => 8], x| a + b * x + d * (x - c).max(0.0);
        "narrow peak", even(400, 800, 400), 0.03, |[a: 1 => 5, m: 420 => 780, s: 0.8 => 3, c: 0 => 1], x|
            a * (-(x - m).powi(2) / (2.0 * s * s)).exp() + c;
        "far resonance", even(6e9 - 400.0, 6e9 + 400.0, 65), 0.02, |[a: 0.3 => 1, m: 6e9 - 300.0 => 6e9 + 300.0, w: 15 => 80, c: 1 => 2], f|
            c - a / (1.0 + ((f - m) / w).powi(2));
        "overlapping peaks", even(0, 250, 250), 0.02,
            |[a: 50 => 100, k: 0.005 => 0.02, b: 50 => 100, m: 90 => 115, s: 15 => 25, d: 40 => 80, n: 140 => 160, w: 15 => 25], x|
            a * (-k * x).exp() + b * (-((x - m) / s).powi(2)).exp() + d * (-((x - n) / w).powi(2)).exp();
        "three lines", even(0, 100, 300), 0.01,
            |[a: 1 => 5, l: 10 => 40, u: 0.5 => 3, b: 1 => 5, m: 40 => 55, v: 0.5 => 5, d: 0.5 => 2, n: 55 => 90, w: 0.5 => 3, c: 0 => 1], x|
            a / ((x - l).powi(2) + u * u) + b * v * v / ((x - m).powi(2) + v * v) + d / (1.0 + ((x - n) / w).powi(2)) + c;
        "sine", even(0, 10, 200), 0.1, |[a: 1 => 5, w: 1 => 55, p: -3 => 3, c: -1 => 1], t| a * (w * t + p).sin() + c;
        "uneven sine", uneven(), 0.1, |[a: 1 => 5, l: 1.5 => 30, p: -3 => 3, c: -1 => 1], t| a * (TAU * t / l + p).cos() + c;
        "ring-down", even(0, 10, 200), 0.02, |[a: 1 => 5, s: 1 => 8, f: 0.3 => 6, p: -3 => 3, c: -1 => 1], t|
            a * (-t / s).exp() * (TAU * f * t + p).cos() + c;
        "two tones", even(0, 10, 200), 0.05, |[a: 1 => 5, v: 2 => 25, p: -3 => 3, b: 1 => 2, w: 26 => 50, q: -3 => 3], t|
            a * (v * t + p).sin() + b * (w * t + q).sin();
        "chirp", even(0, 10, 200), 0.03, |[a: 1 => 5, w: 1 => 8, r: 0.05 => 0.5, p: -3 => 3], t| a * (w * t + r * t * t + p).sin();
        "rational", even(0, 10, 60), 0.005, |[a: 0 => 1, b: 1 => 3, c: 0 => 1, d: -0.3 => -0.1, e: 0.04 => 0.1], x|
            (a + x * (b + x * c)) / (1.0 + x * (d + x * e));
    }
}

pub struct Simulated {
    pub truth: Vec<f64>,
    pub x: Vec<f64>,
    pub y: Vec<f64>,
}

impl Curve {
    pub fn simulate(&self, key: Key) -> Simulated {
        let parameter =
            |(&(low, high), index): (&(f64, f64), u64)| low + (high - low) * key.child(index).uniform();
        let truth = Vec::from_iter(self.ranges.iter().zip(0..).map(parameter));
        let exact = self.closure.predict(&truth, &[&self.x]).unwrap();
        let range =
            exact.iter().copied().fold(f64::MIN, f64::max) - exact.iter().copied().fold(f64::MAX, f64::min);
        let y =
            exact.iter().zip(100..).map(|(y, row)| y + self.noise * range * normal(key.child(row))).collect();
        Simulated { truth, x: self.x.clone(), y }
    }
}
