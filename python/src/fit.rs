//! Fitting a model to one or many data sets.

use std::sync::atomic::{AtomicBool, Ordering};

use matde::fit::{Data, Fit, Loss, Model};
use matde::ndarray::Array2;
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::boundary::{Exception, Result, detached, interruptible, invalid};
use crate::program::Program;
use crate::report::FitReport;
use crate::settings::time_limit;

/// This and the following are the classes of the same names in `matde/_fit/settings.py`.
#[derive(FromPyObject)]
pub enum Curve {
    /// Its variables are the parameters and then the predictors.
    Formula {
        program: Py<Program>,
        predictors: usize,
    },
    Function {
        predict: Py<PyAny>,
    },
}

#[derive(FromPyObject)]
pub struct FitSettings {
    parameters: Vec<Parameter>,
    absolute_sigma: bool,
    loss: String,
    loss_scale: f64,
    local: bool,
    seed: u64,
    threads: Option<usize>,
    max_evaluations: Option<u64>,
    max_time: Option<f64>,
}

#[derive(FromPyObject)]
struct Parameter {
    name: String,
    start: Option<f64>,
    bounds: (f64, f64),
    is_fixed: bool,
}

/// The predictors, the observed values and any sigmas.
#[derive(FromPyObject)]
pub struct DataSet(Vec<Column>, Column, Option<Column>);

/// A copy, since another thread may change the array while the interpreter's lock is released.
#[derive(FromPyObject)]
struct Column(#[pyo3(from_py_with = copied)] Vec<f64>);

fn copied(array: &Bound<'_, PyAny>) -> PyResult<Vec<f64>> {
    Ok(array.extract::<PyReadonlyArray1<f64>>()?.as_array().to_vec())
}

impl DataSet {
    fn borrowed(&self, absolute_sigma: bool) -> Data<'_> {
        let Self(predictors, Column(observed), sigmas) = self;
        let data = Data::with_predictors(&Vec::from_iter(predictors.iter().map(|x| &x.0[..])), observed);
        match sigmas {
            Some(Column(sigmas)) if absolute_sigma => data.sigmas(sigmas),
            Some(Column(sigmas)) => data.relative_sigmas(sigmas),
            None => data,
        }
    }
}

impl Curve {
    /// An exception in a function sets `interrupt`, so that it ends the fits of all sets.
    fn model<'m>(&'m self, names: Vec<String>, interrupt: &'m AtomicBool) -> Model<'m> {
        match self {
            Self::Formula { program, predictors } => Model::formula_of_slices(names, *predictors, |p, x| {
                let variables = [p, x].concat();
                program.get().replay(variables[0], |index| variables[index])
            }),
            Self::Function { predict } => Model::try_curve(names, move |p, x, out| {
                Python::attach(|py| call(predict.bind(py), p, x, out))
                    .inspect_err(|_| interrupt.store(true, Ordering::Relaxed))
            }),
        }
    }
}

fn call(predict: &Bound<'_, PyAny>, p: &[f64], x: &[&[f64]], out: &mut [f64]) -> PyResult<()> {
    let (py, predictors) = (predict.py(), Array2::from_shape_fn((x.len(), out.len()), |(k, row)| x[k][row]));
    let predictions = copied(&predict.call1((PyArray1::from_slice(py, p), predictors.into_pyarray(py)))?)?;
    if predictions.len() != out.len() {
        return Err(invalid(format!("{} predictions came for {}", predictions.len(), out.len())).into());
    }
    out.copy_from_slice(&predictions);
    Ok(())
}

impl FitSettings {
    fn apply_to<'f>(&self, mut fit: Fit<'f>) -> Result<Fit<'f>> {
        for Parameter { name, start, bounds: (lower, upper), is_fixed } in &self.parameters {
            fit = fit.bounds(name, *lower, *upper);
            fit = match *start {
                Some(value) if *is_fixed => fit.fix(name, value),
                Some(value) => fit.start(name, value),
                None => fit,
            };
        }
        fit = fit.seed(self.seed).max_evaluations(self.max_evaluations.unwrap_or(u64::MAX));
        fit = fit.loss(match self.loss.as_str() {
            "linear" => Loss::Squares,
            "soft_l1" => Loss::SoftL1(self.loss_scale),
            "huber" => Loss::Huber(self.loss_scale),
            "cauchy" => Loss::Cauchy(self.loss_scale),
            other => {
                return Err(invalid(format!(
                    "invalid loss: {other:?}; use linear, soft_l1, huber or cauchy"
                )));
            }
        });
        if let Some(threads) = self.threads {
            fit = fit.threads(threads);
        }
        if let Some(seconds) = self.max_time {
            fit = fit.max_time(time_limit(seconds)?);
        }
        Ok(if self.local { fit.local() } else { fit })
    }
}

#[derive(IntoPyObject)]
pub enum Fitted {
    Report(FitReport),
    Refused(PyErr),
}

/// A report for each of the `sets`, or the exception that says why it has none.
#[pyfunction]
pub fn fit(py: Python<'_>, curve: Curve, sets: Vec<DataSet>, settings: FitSettings) -> Result<Vec<Fitted>> {
    let interrupt = AtomicBool::new(false);
    let work = || {
        let model = curve.model(settings.parameters.iter().map(|p| p.name.clone()).collect(), &interrupt);
        let fit = settings.apply_to(Fit::new(&model))?.interrupt(&interrupt);
        let sets = Vec::from_iter(sets.iter().map(|set| set.borrowed(settings.absolute_sigma)));
        let fitted = |result| match result {
            Ok(report) => Ok(Fitted::Report(FitReport(report))),
            Err(raised @ matde::Error::Objective { .. }) => Err(raised.into()),
            Err(refusal) => Ok(Fitted::Refused(Exception::from(refusal).into())),
        };
        match (&sets[..], &curve) {
            ([data], _) => Ok(vec![fitted(fit.run(data))?]),
            // Python is called on the caller's thread.
            (_, Curve::Function { .. }) => fit.threads(1).run_many(&sets)?.into_iter().map(fitted).collect(),
            (_, Curve::Formula { .. }) => fit.run_many(&sets)?.into_iter().map(fitted).collect(),
        }
    };
    match curve {
        Curve::Formula { .. } => interruptible(py, &interrupt, work),
        Curve::Function { .. } => detached(py, work),
    }
}
