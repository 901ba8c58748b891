//! Fits a damped oscillation to measurements, with no starting guess.

use matde::fit::{Data, Fit, Model};

/// Millimetres of a spring every quarter of a second, simulated with A = 12, tau = 2.5, omega = 4,
/// phase = 0.6 and noise.
const MEASURED: [f64; 16] = [
    10.03, -0.17, -8.41, -8.05, -1.01, 5.65, 6.16, 1.35, -3.64, -4.79, -1.65, 2.18, 3.61, 1.67, -1.47, -2.61,
];

fn main() -> matde::Result<()> {
    let times: Vec<f64> = (0..MEASURED.len()).map(|i| 0.25 * i as f64).collect();
    let spring = Model::formula(["A", "tau", "omega", "phase"], |[a, tau, omega, phase], [t]| {
        a * (-t / tau).exp() * (omega * t + phase).cos()
    });
    let report = Fit::new(&spring).run(&Data::new(&times, &MEASURED))?;
    println!("{report}");
    assert!((report.parameter("omega")?.value() - 4.0).abs() < 0.05);
    Ok(())
}
