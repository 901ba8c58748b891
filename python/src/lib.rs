//! `matde._native`: the library's sessions, formulas and fits, as the Python package drives them.
//!
//! The package checks and converts its users' arguments. `matde/_native.pyi` has this module's types.

mod boundary;
mod fit;
mod objective;
mod outcome;
mod program;
mod report;
mod session;
mod settings;

#[pyo3::pymodule]
mod _native {
    #[pymodule_export]
    use crate::{
        fit::fit,
        outcome::{Outcome, convergence_plot},
        program::Program,
        report::{FitParameter, FitReport},
        session::Session,
        settings::{check_population, has_converged},
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
