//! Fits a damped oscillation to measurements with a plain closure.

/// (seconds, millimetres) of a spring, simulated with A = 12, tau = 2.5, omega = 4, phase = 0.6 and noise.
#[rustfmt::skip]
const MEASUREMENTS: [(f64, f64); 16] = [
    (0.00, 10.03), (0.25, -0.17), (0.50, -8.41), (0.75, -8.05), (1.00, -1.01), (1.25, 5.65),
    (1.50, 6.16), (1.75, 1.35), (2.00, -3.64), (2.25, -4.79), (2.50, -1.65), (2.75, 2.18),
    (3.00, 3.61), (3.25, 1.67), (3.50, -1.47), (3.75, -2.61),
];

fn model(p: &[f64], t: f64) -> f64 {
    p[0] * (-t / p[1]).exp() * (p[2] * t + p[3]).cos()
}

fn main() -> matde::Result<()> {
    let misfit = |p: &[f64]| MEASUREMENTS.iter().map(|&(t, y)| (model(p, t) - y).powi(2)).sum();
    let bounds = [(0.0, 100.0), (0.01, 1000.0), (0.0, 10.0), (0.0, std::f64::consts::TAU)];
    let outcome = matde::minimize(misfit, bounds).log_scale([1]).max_evaluations(50_000).seed(1).run()?;

    for (name, value) in ["A", "tau", "omega", "phase"].iter().zip(outcome.best_point()) {
        println!("{name:>5} = {value:.3}");
    }
    println!("sum of squares {:.4}", outcome.best_value());
    assert!((outcome.best_point()[2] - 4.0).abs() < 0.05);
    Ok(())
}
