//! The settings of a run, from the classes of the same names in `matde/_settings.py`.

use std::path::PathBuf;
use std::time::Duration;

use matde::algorithms::{Algorithm, Auto, Control, De, Repair};
use matde::ndarray::Array2;
use matde::{Backend, Optimizer, Precision};
use numpy::PyReadonlyArray2;
use pyo3::prelude::*;

use crate::boundary::{Result, invalid};

#[derive(FromPyObject)]
pub struct Settings {
    algorithm: Method,
    integer: Vec<usize>,
    categorical: Vec<usize>,
    log_scale: Vec<usize>,
    sampling: String,
    initial_point: Option<Vec<f64>>,
    #[pyo3(from_py_with = matrix)]
    initial_population: Option<Array2<f64>>,
    seed: Option<u64>,
    threads: Option<usize>,
    max_generations: Option<u64>,
    max_evaluations: Option<u64>,
    max_stall: Option<u64>,
    max_time: Option<f64>,
    target: Option<f64>,
    tolerance: Option<f64>,
    constraint_tolerance: Option<f64>,
    min_batch: Option<usize>,
    cache: Option<usize>,
    noisy: Option<u64>,
    checkpoint: Option<PathBuf>,
    log: Option<PathBuf>,
    label: Option<String>,
}

#[derive(FromPyObject)]
enum Method {
    /// `local`, or one of the library's presets.
    Named(String),
    Evolution(Evolution),
}

/// Differential evolution as SciPy has it.
#[derive(FromPyObject)]
struct Evolution {
    members: usize,
    mutation: String,
    crossover: String,
    f: (f64, f64),
    cr: f64,
    tol: f64,
    atol: f64,
}

fn matrix(array: &Bound<'_, PyAny>) -> PyResult<Option<Array2<f64>>> {
    Ok(array.extract::<Option<PyReadonlyArray2<f64>>>()?.map(|array| array.as_array().to_owned()))
}

/// A time limit in seconds, which may be infinite.
pub fn time_limit(seconds: f64) -> Result<Duration> {
    /// A century, which the clock can still add to the present.
    const LONGEST: f64 = 3.2e9;

    Duration::try_from_secs_f64(seconds.clamp(f64::NEG_INFINITY, LONGEST))
        .map_err(|_| invalid(format!("invalid max_time: {seconds}; use at least 0 seconds")))
}

/// Calls each of these methods of a builder whose field in `$settings` is not `None`.
macro_rules! apply_given {
    ($builder:ident, $settings:ident: $($name:ident)+) => {$(
        if let Some(value) = $settings.$name {
            $builder = $builder.$name(value);
        }
    )+};
}

impl Settings {
    pub fn apply_to(self, optimizer: Optimizer<'_>) -> Result<Optimizer<'_>> {
        let mut optimizer = match self.algorithm {
            Method::Named(name) if name == "local" => optimizer.algorithm(Auto::local()),
            Method::Named(name) => optimizer.algorithm(name.parse::<Algorithm>()?),
            Method::Evolution(evolution) => evolution.apply_to(optimizer)?,
        };
        apply_given!(optimizer, self:
            initial_point initial_population seed threads max_generations max_evaluations max_stall target
            tolerance constraint_tolerance min_batch cache noisy checkpoint log label);
        if let Some(seconds) = self.max_time {
            optimizer = optimizer.max_time(time_limit(seconds)?);
        }
        let optimizer =
            optimizer.integer(self.integer).categorical(self.categorical).log_scale(self.log_scale);
        Ok(optimizer.sampling(self.sampling.parse()?))
    }
}

impl Evolution {
    fn apply_to(self, optimizer: Optimizer<'_>) -> Result<Optimizer<'_>> {
        let de = De::new()
            .population(self.members)
            .mutation(self.mutation.parse()?)
            .crossover(self.crossover.parse()?)
            .f(Control::Dither(self.f.0, self.f.1))
            .cr(self.cr)
            .repair(Repair::Redraw);
        Ok(optimizer.algorithm(de).stop_when(move |progress| {
            progress.generations() > 0 && has_converged(progress.population_values(), self.tol, self.atol)
        }))
    }
}

/// SciPy's test of the members' values, which fails while any is not finite.
#[pyfunction]
pub fn has_converged(values: Vec<f64>, tol: f64, atol: f64) -> bool {
    let Some(&first) = values.first() else { return false };
    // About the first value, so that equal ones have no spread at all.
    let count = values.len() as f64;
    let mean = first + values.iter().map(|value| value - first).sum::<f64>() / count;
    let variance = values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / count;
    variance.sqrt() <= atol + tol * mean.abs()
}

/// Refuses a population that a run would refuse, before Python takes memory for it.
#[pyfunction]
pub fn check_population(members: usize, dimension: usize) -> Result<()> {
    let de = Algorithm::from(De::new().population(members));
    Ok(de.check(dimension, Backend::Ndarray, Precision::F64)?)
}
