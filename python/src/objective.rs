//! What a session minimises.

use matde::ndarray::{ArrayView2, ArrayViewMut2, Axis};
use matde::{Objective, Optimizer};
use numpy::{PyArray1, PyReadonlyArray1, PyReadonlyArray2, ToPyArray};
use pyo3::prelude::*;

use crate::boundary::invalid;
use crate::program::Program;

/// The classes of these names in `matde/_settings.py`.
#[derive(FromPyObject)]
pub enum Problem {
    Formulas { objective: Py<Program>, inequalities: Option<Py<Program>>, equalities: Option<Py<Program>> },
    PointFunction { of_point: Py<PyAny>, inequalities: usize, equalities: usize },
    BatchFunction { of_batch: Py<PyAny>, inequalities: usize, equalities: usize },
    External { inequalities: usize, equalities: usize },
}

impl Problem {
    pub fn is_formulas(&self) -> bool {
        matches!(self, Self::Formulas { .. })
    }

    pub fn minimized<'a>(self, bounds: &[(f64, f64)]) -> Optimizer<'a> {
        let objective = match self {
            Self::Formulas { objective, inequalities, equalities } => {
                let mut optimizer =
                    Optimizer::minimize(Objective::formula(|x| objective.get().of(x)), bounds);
                if let Some(g) = inequalities {
                    optimizer = optimizer.inequality_formula(|x| g.get().of(x));
                }
                if let Some(h) = equalities {
                    optimizer = optimizer.equality_formula(|x| h.get().of(x));
                }
                return optimizer;
            }
            Self::PointFunction { of_point, inequalities, equalities } => {
                Objective::try_constrained(inequalities, equalities, move |x, g, h| {
                    Python::attach(|py| call_on_point(of_point.bind(py), x, g, h))
                })
            }
            Self::BatchFunction { of_batch, inequalities, equalities } => {
                Objective::try_constrained_matrix(inequalities, equalities, move |x, g, h| {
                    Python::attach(|py| call_on_batch(of_batch.bind(py), x, g, h))
                })
            }
            Self::External { inequalities, equalities } => {
                Objective::constrained_external(inequalities, equalities)
            }
        };
        // Python is called on the caller's thread, which has its signals, `np.errstate` and other context.
        Optimizer::minimize(objective, bounds).threads(1)
    }
}

/// The function is given a copy, here and below, which it may keep or change.
fn call_on_point(function: &Bound<'_, PyAny>, x: &[f64], g: &mut [f64], h: &mut [f64]) -> PyResult<f64> {
    let point = PyArray1::from_slice(function.py(), x);
    let (value, constraints): (f64, Vec<f64>) = function.call1((point,))?.extract()?;
    if constraints.len() != g.len() + h.len() {
        return Err(
            invalid(format!("{} constraints came for {}", constraints.len(), g.len() + h.len())).into()
        );
    }
    g.iter_mut().chain(h).zip(constraints).for_each(|(place, constraint)| *place = constraint);
    Ok(value)
}

fn call_on_batch(
    function: &Bound<'_, PyAny>,
    x: ArrayView2<'_, f64>,
    mut g: ArrayViewMut2<'_, f64>,
    mut h: ArrayViewMut2<'_, f64>,
) -> PyResult<Vec<f64>> {
    let (values, constraints): (PyReadonlyArray1<f64>, PyReadonlyArray2<f64>) =
        function.call1((x.to_pyarray(function.py()),))?.extract()?;
    let (constraints, shape) = (constraints.as_array(), (x.nrows(), g.ncols() + h.ncols()));
    if constraints.dim() != shape {
        return Err(
            invalid(format!("constraints of shape {:?} came for {shape:?}", constraints.dim())).into()
        );
    }
    let (inequalities, equalities) = constraints.split_at(Axis(1), g.ncols());
    g.assign(&inequalities);
    h.assign(&equalities);
    Ok(values.as_array().to_vec())
}
