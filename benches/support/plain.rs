//! Objectives as a user would write them: plain loops over the standard library.
#![allow(dead_code, reason = "each benchmark and test uses its own part")]

use std::f64::consts::{E, PI, TAU};

fn ackley_with(constant: f64, x: &[f64]) -> f64 {
    let n = x.len() as f64;
    let squares: f64 = x.iter().map(|v| v * v).sum();
    let cosines: f64 = x.iter().map(|v| (TAU * v).cos()).sum();
    -20.0 * (-constant * (squares / n).sqrt()).exp() - (cosines / n).exp() + 20.0 + E
}

pub fn ackley(x: &[f64]) -> f64 {
    ackley_with(0.2, x)
}

pub fn nec_ackley(x: &[f64]) -> f64 {
    ackley_with(0.02, x)
}

pub fn griewank(x: &[f64]) -> f64 {
    let product: f64 = x.iter().zip(1..).map(|(v, i)| (v / f64::from(i).sqrt()).cos()).product();
    x.iter().map(|v| v * v).sum::<f64>() / 4000.0 - product + 1.0
}

pub fn rastrigin(x: &[f64]) -> f64 {
    x.iter().map(|v| v * v - 10.0 * (TAU * v).cos() + 10.0).sum()
}

pub fn rosenbrock(x: &[f64]) -> f64 {
    x.windows(2).map(|w| 100.0 * (w[0] * w[0] - w[1]).powi(2) + (w[0] - 1.0).powi(2)).sum()
}

fn sphere(x: &[f64]) -> f64 {
    x.iter().map(|v| v * v).sum()
}

/// Neighbouring pairs, and the last coordinate with the first.
fn ring(x: &[f64]) -> impl Iterator<Item = [f64; 2]> {
    x.windows(2).map(|w| [w[0], w[1]]).chain([[x[x.len() - 1], x[0]]])
}

fn schaffer_term([a, b]: [f64; 2]) -> f64 {
    let s = a * a + b * b;
    s.powf(0.25) * ((50.0 * s.powf(0.1)).sin().powi(2) + 1.0)
}

fn levy(x: &[f64]) -> f64 {
    let y = |v: f64| 1.0 + (v - 1.0) / 4.0;
    let (last, middle) = (
        y(x[x.len() - 1]),
        x[..x.len() - 1]
            .iter()
            .map(|&v| (y(v) - 1.0).powi(2) * (1.0 + 10.0 * (PI * y(v) + 1.0).sin().powi(2))),
    );
    (PI * y(x[0])).sin().powi(2)
        + middle.sum::<f64>()
        + (last - 1.0).powi(2) * (1.0 + (TAU * last).sin().powi(2))
}

pub type Plain = fn(&[f64]) -> f64;

/// The standard functions that take a transcendental function of every variable.
pub const TRANSCENDENTAL: [(&str, Plain); 10] = [
    ("ackley", ackley),
    ("griewank", griewank),
    ("rastrigin", rastrigin),
    ("levy", levy),
    ("schwefel-2-26", |x| x.iter().map(|v| 418.9829 - v * v.abs().sqrt().sin()).sum()),
    ("schaffer", |x| ring(x).take(x.len() - 1).map(schaffer_term).sum()),
    ("extended-f10", |x| ring(x).map(schaffer_term).sum()),
    ("bohachevsky", |x| {
        x.windows(2)
            .map(|w| {
                sphere(w) + w[1] * w[1] + 0.7 - 0.3 * (3.0 * PI * w[0]).cos() - 0.4 * (4.0 * PI * w[1]).cos()
            })
            .sum()
    }),
    ("schaffer-f6", |x| {
        ring(x)
            .map(|w| sphere(&w))
            .map(|s| 0.5 + (s.sqrt().sin().powi(2) - 0.5) / (1.0 + 0.001 * s).powi(2))
            .sum()
    }),
    ("griewank-rosenbrock", |x| {
        ring(x).map(|w| rosenbrock(&w)).map(|r| r * r / 4000.0 - r.cos() + 1.0).sum()
    }),
];
