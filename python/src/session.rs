//! A run in progress.

use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, PoisonError};

use matde::{Error, Session as Run, Trial};
use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray2};
use pyo3::prelude::*;

use crate::boundary::{Result, detached, interruptible, invalid};
use crate::objective::Problem;
use crate::outcome::Outcome;
use crate::settings::Settings;

type Vector<'py> = Bound<'py, PyArray1<f64>>;
type Matrix<'py> = Bound<'py, PyArray2<f64>>;

self_cell::self_cell! {
    /// A run, and the flag that it borrows.
    struct Interruptible {
        owner: Arc<AtomicBool>,
        #[not_covariant]
        dependent: Run,
    }
}

#[pyclass(frozen, module = "matde._native")]
pub struct Session {
    /// Locked only without the interpreter's lock, which an objective takes while this is held.
    run: Mutex<Option<Interruptible>>,
    interrupt: Arc<AtomicBool>,
    /// Whether no Python runs between evaluations, to see a Ctrl-C.
    is_formulas: bool,
}

impl Session {
    fn locked<T>(&self, work: impl FnOnce(&mut Run<'_>) -> matde::Result<T>) -> Result<T> {
        let mut run = self.run.lock().unwrap_or_else(PoisonError::into_inner);
        let run = run.as_mut().ok_or_else(|| invalid("the session is closed; start another"))?;
        Ok(run.with_dependent_mut(|_, run| work(run))?)
    }

    fn with<T: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&mut Run<'_>) -> matde::Result<T> + Send,
    ) -> Result<T> {
        detached(py, || self.locked(work))
    }

    /// As [`Self::with`], for `work` that evaluates the objective.
    fn evaluating<T: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&mut Run<'_>) -> matde::Result<T> + Send,
    ) -> Result<T> {
        if self.is_formulas {
            interruptible(py, &self.interrupt, || self.locked(work))
        } else {
            self.with(py, work)
        }
    }
}

fn if_any_valid(outcome: matde::Result<matde::Outcome>) -> matde::Result<Option<matde::Outcome>> {
    if matches!(outcome, Err(Error::NoValidPoint { .. })) { Ok(None) } else { outcome.map(Some) }
}

fn numbered<'py>(py: Python<'py>, trial: &Trial) -> (u64, Vector<'py>) {
    (trial.id(), PyArray1::from_slice(py, trial.point()))
}

#[pymethods]
impl Session {
    #[new]
    fn new(py: Python<'_>, problem: Problem, bounds: Vec<[f64; 2]>, settings: Settings) -> Result<Self> {
        let (interrupt, is_formulas) = (Arc::new(AtomicBool::new(false)), problem.is_formulas());
        let bounds = Vec::from_iter(bounds.into_iter().map(<(f64, f64)>::from));
        let run = detached(py, || {
            Interruptible::try_new(interrupt.clone(), |interrupt| {
                Ok(settings.apply_to(problem.minimized(&bounds))?.interrupt_on(interrupt).start()?)
            })
        })?;
        Ok(Self { run: Mutex::new(Some(run)), interrupt, is_formulas })
    }

    /// Evaluates one batch, or else gives the reason that the run has ended.
    fn step(&self, py: Python<'_>) -> Result<Option<String>> {
        Ok(self.evaluating(py, |run| run.step())?.map(|stop| stop.to_string()))
    }

    /// Steps to the end, and gives the outcome.
    fn run(&self, py: Python<'_>) -> Result<Option<Outcome>> {
        Ok(self.evaluating(py, |run| if_any_valid(run.run()))?.map(|outcome| Outcome::new(py, &outcome)))
    }

    /// What has been found, if any point has had a value.
    fn outcome(&self, py: Python<'_>) -> Result<Option<Outcome>> {
        Ok(self.with(py, |run| if_any_valid(run.outcome()))?.map(|outcome| Outcome::new(py, &outcome)))
    }

    fn warnings(&self, py: Python<'_>) -> Result<Vec<String>> {
        self.with(py, |run| Ok(run.warnings()))
    }

    /// The members, one a row, and their values.
    fn population<'py>(&self, py: Python<'py>) -> Result<(Matrix<'py>, Vector<'py>)> {
        let (points, values) = self.with(py, |run| run.population())?.unwrap_or_default();
        Ok((points.into_pyarray(py), values.into_pyarray(py)))
    }

    fn ask<'py>(&self, py: Python<'py>) -> Result<Option<Matrix<'py>>> {
        Ok(self.with(py, |run| run.ask())?.map(|points| points.into_pyarray(py)))
    }

    fn tell(&self, py: Python<'_>, values: Vec<f64>, constraints: PyReadonlyArray2<f64>) -> Result<()> {
        let constraints = constraints.as_array().to_owned();
        self.with(py, |run| run.tell_with_constraints(&values, constraints.view()))
    }

    fn ask_one<'py>(&self, py: Python<'py>) -> Result<Option<(u64, Vector<'py>)>> {
        Ok(self.with(py, |run| run.ask_one())?.map(|trial| numbered(py, &trial)))
    }

    fn tell_one(&self, py: Python<'_>, id: u64, value: f64, constraints: Vec<f64>) -> Result<()> {
        self.with(py, |run| run.tell_one_with_constraints(id, value, &constraints))
    }

    fn outstanding<'py>(&self, py: Python<'py>) -> Result<Vec<(u64, Vector<'py>)>> {
        Ok(self.with(py, |run| run.outstanding())?.iter().map(|trial| numbered(py, trial)).collect())
    }

    fn save(&self, py: Python<'_>) -> Result<()> {
        self.with(py, |run| run.save())
    }

    /// Lets go of the run's threads and files, which a traceback could otherwise hold for long.
    fn close(&self, py: Python<'_>) -> Result<()> {
        detached(py, || {
            *self.run.lock().unwrap_or_else(PoisonError::into_inner) = None;
            Ok(())
        })
    }
}
