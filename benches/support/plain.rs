//! Objectives as a user would write them: plain loops over the standard library.

use std::f64::consts::{E, TAU};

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
