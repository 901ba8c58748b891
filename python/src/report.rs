//! What a fit found. The comments here are the classes' docstrings.

use matde::fit::{Parameter, Report, Status};
use numpy::{IntoPyArray, PyArray1, PyArray2, ToPyArray};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::{IntoPyDict, PyDict, PyIterator};

use crate::boundary::{Result, detached, invalid};

type Vector<'py> = Bound<'py, PyArray1<f64>>;
type Matrix<'py> = Bound<'py, PyArray2<f64>>;

/// One parameter of a fit.
#[pyclass(frozen, module = "matde")]
pub struct FitParameter(Parameter);

#[pymethods]
impl FitParameter {
    #[getter]
    fn name(&self) -> &str {
        self.0.name()
    }

    #[getter]
    fn value(&self) -> f64 {
        self.0.value()
    }

    /// None unless it is estimated, and sigmas or spare points give the scatter.
    #[getter]
    fn standard_error(&self) -> Option<f64> {
        self.0.standard_error()
    }

    /// "estimated", "fixed", "at lower bound", "at upper bound" or "undetermined".
    #[getter]
    fn status(&self) -> &'static str {
        match self.0.status() {
            Status::Estimated => "estimated",
            Status::Fixed => "fixed",
            Status::AtLowerBound => "at lower bound",
            Status::AtUpperBound => "at upper bound",
            _ => "undetermined",
        }
    }

    /// From Student's t, or under absolute sigmas the normal distribution. None without a standard error.
    #[pyo3(signature = (level = 0.95))]
    fn confidence_interval(&self, level: f64) -> Result<Option<(f64, f64)>> {
        if level > 0.0 && level < 1.0 {
            Ok(self.0.confidence_interval(level))
        } else {
            Err(invalid(format!("invalid level: {level}; use one between 0 and 1, such as 0.95")))
        }
    }

    fn __repr__(&self) -> String {
        let remark =
            self.standard_error().map_or(format!("({})", self.status()), |error| format!("± {error:.2e}"));
        format!("<{} = {:?} {remark}>", self.name(), self.value())
    }
}

/// The parameters that fit a data set best, their uncertainty, and how well they fit.
///
/// It unpacks as `curve_fit`'s result does: `popt, pcov = matde.fit(f, x, y)`.
#[pyclass(frozen, module = "matde")]
pub struct FitReport(pub Report);

impl FitReport {
    fn as_curve_fit<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        (self.values(py), self.covariance(py)).into_bound_py_any(py)
    }
}

#[pymethods]
impl FitReport {
    /// By name, in the model's order.
    #[getter]
    fn parameters<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        self.0.parameters().iter().map(|it| (it.name(), FitParameter(it.clone()))).into_py_dict(py)
    }

    /// The parameters' values, in the model's order.
    #[getter]
    fn values<'py>(&self, py: Python<'py>) -> Vector<'py> {
        self.0.values().into_pyarray(py)
    }

    /// In the same order, with NaN for a parameter that has none.
    #[getter]
    fn standard_errors<'py>(&self, py: Python<'py>) -> Vector<'py> {
        PyArray1::from_iter(py, self.0.parameters().iter().map(|it| it.standard_error().unwrap_or(f64::NAN)))
    }

    /// A parameter without a standard error has NaN in its row and column.
    #[getter]
    fn covariance<'py>(&self, py: Python<'py>) -> Matrix<'py> {
        self.0.covariance().to_pyarray(py)
    }

    #[getter]
    fn correlations<'py>(&self, py: Python<'py>) -> Matrix<'py> {
        self.0.correlations().into_pyarray(py)
    }

    #[getter]
    fn predictions<'py>(&self, py: Python<'py>) -> Vector<'py> {
        self.0.predictions().to_pyarray(py)
    }

    /// Each observed value less its prediction.
    #[getter]
    fn residuals<'py>(&self, py: Python<'py>) -> Vector<'py> {
        self.0.residuals().to_pyarray(py)
    }

    /// The sum of the squared residuals, each over its sigma.
    #[getter]
    fn rss(&self) -> f64 {
        self.0.rss()
    }

    #[getter]
    fn points(&self) -> usize {
        self.0.points()
    }

    #[getter]
    fn degrees_of_freedom(&self) -> usize {
        self.0.degrees_of_freedom()
    }

    #[getter]
    fn reduced_chi_square(&self) -> f64 {
        self.0.reduced_chi_square()
    }

    #[getter]
    fn aic(&self) -> f64 {
        self.0.aic()
    }

    #[getter]
    fn bic(&self) -> f64 {
        self.0.bic()
    }

    #[getter]
    fn evaluations(&self) -> u64 {
        self.0.evaluations()
    }

    /// Whether the fit ended at a minimum, within its budget.
    #[getter]
    fn converged(&self) -> bool {
        self.0.converged()
    }

    /// What a reader should know before trusting the numbers, a sentence each.
    #[getter]
    fn warnings(&self) -> Vec<String> {
        self.0.warnings()
    }

    /// The data, the curve and the residuals.
    #[pyo3(signature = (x_label = "x", y_label = "y"))]
    fn plot<'py>(&self, py: Python<'py>, x_label: &str, y_label: &str) -> PyResult<Bound<'py, PyAny>> {
        let svg = detached(py, || Ok(self.0.plot_with_labels(x_label, y_label)?))?;
        py.import("matde")?.call_method1("Plot", (svg,))
    }

    fn __iter__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyIterator>> {
        self.as_curve_fit(py)?.try_iter()
    }

    fn __getitem__<'py>(&self, index: Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        self.as_curve_fit(index.py())?.get_item(index)
    }

    fn __repr__(&self, py: Python<'_>) -> Result<String> {
        detached(py, || Ok(self.0.to_string()))
    }

    fn _repr_html_(&self, py: Python<'_>) -> Result<String> {
        detached(py, || Ok(self.0.to_html()?))
    }
}
