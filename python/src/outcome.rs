//! What a run found.

use matde::study::Plot;
use numpy::PyArray1;
use pyo3::prelude::*;

use crate::boundary::{Result, detached};

#[pyclass(frozen, get_all, module = "matde._native")]
pub struct Outcome {
    best_point: Py<PyArray1<f64>>,
    best_value: f64,
    standard_error: Option<f64>,
    is_feasible: bool,
    constraints: Vec<f64>,
    evaluations: u64,
    gradients: u64,
    generations: u64,
    seed: u64,
    stop: String,
    /// The evaluations made, and the best value, at each feasible improvement.
    history: Vec<(u64, f64)>,
}

impl Outcome {
    pub fn new(py: Python<'_>, outcome: &matde::Outcome) -> Self {
        let feasible = outcome.history().iter().filter(|record| record.violation == 0.0);
        Self {
            best_point: PyArray1::from_slice(py, outcome.best_point()).unbind(),
            best_value: outcome.best_value(),
            standard_error: outcome.standard_error(),
            is_feasible: outcome.is_feasible(),
            constraints: [outcome.inequalities(), outcome.equalities()].concat(),
            evaluations: outcome.evaluations(),
            gradients: outcome.gradients(),
            generations: outcome.generations(),
            seed: outcome.seed(),
            stop: outcome.stop().to_string(),
            history: feasible.map(|record| (record.evaluations, record.best_value)).collect(),
        }
    }
}

/// The best value by evaluations as SVG, on a log scale unless some value is negative.
#[pyfunction]
pub fn convergence_plot(py: Python<'_>, history: Vec<(f64, f64)>) -> Result<String> {
    detached(py, || {
        let is_logarithmic = history.iter().all(|&(_, value)| value >= 0.0);
        let plot = Plot::new("Convergence", "evaluations", "best value").line("fun", history);
        Ok(if is_logarithmic { plot.log_y() } else { plot }.to_svg()?)
    })
}
