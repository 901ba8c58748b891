//! A session whose points the caller evaluates.

use std::time::{Duration, Instant};

use ndarray::{Array2, ArrayView2, Axis, aview1, s};

use super::Session;
use crate::backend::AllStages;
use crate::error::{Error, Result, require};
use crate::parallel::alone;
use crate::problem::{Constraints, Evaluations};
use crate::run::driver::{Driver, Handout, Rows};

/// One point to evaluate, from [`Session::ask_one`].
#[derive(Clone, Debug, PartialEq)]
pub struct Trial {
    id: u64,
    point: Vec<f64>,
}

impl Trial {
    /// The number by which its value is told. It stays the same after a resume.
    pub fn id(&self) -> u64 {
        self.id
    }

    /// The point, as the objective is to see it.
    pub fn point(&self) -> &[f64] {
        &self.point
    }
}

/// What the caller tells of some points.
struct Told<'a> {
    values: &'a [f64],
    violations: Option<&'a [f64]>,
    constraints: Option<ArrayView2<'a, f64>>,
}

impl Session<'_> {
    /// The points to evaluate next, one a row, or `None` when the run has ended. Until they are
    /// told, asking again gives the same points.
    pub fn ask(&mut self) -> Result<Option<Array2<f64>>> {
        drive!(self, install, driver => {
            let is_awaited = driver.handout().is_some_and(|handout| handout.at_once) && driver.ended.is_none();
            let is_due = (is_awaited && driver.leg.has_rows_due()) || driver.advance(&self.problem.constraints)?;
            is_due.then(|| driver.hand_out(&driver.leg.due(0, usize::MAX), true)).transpose()
        })
        .map_err(Error::resume_if_panic)
    }

    /// Takes the values of the points that were asked for and have not been told, in their order.
    /// NaN marks a point that could not be evaluated. After a wrong count, the right one can still
    /// be told.
    pub fn tell(&mut self, values: &[f64]) -> Result<()> {
        self.take(None, Told { values, violations: None, constraints: None })
    }

    /// As [`Session::tell`] for an [`Objective::constrained_external`](crate::Objective::constrained_external).
    /// Each point has a row of `constraints`: its inequalities, and then its equalities.
    pub fn tell_with_constraints(&mut self, values: &[f64], constraints: ArrayView2<'_, f64>) -> Result<()> {
        self.take(None, Told { values, violations: None, constraints: Some(constraints.reborrow()) })
    }

    /// As [`Session::tell`], for constraints that the caller sums up itself. A violation is zero for
    /// a feasible point, and otherwise how far it is from being one. The default optimiser does far
    /// better when it is [told each constraint](Self::tell_with_constraints).
    pub fn tell_with_violations(&mut self, values: &[f64], violations: &[f64]) -> Result<()> {
        self.take(None, Told { values, violations: Some(violations), constraints: None })
    }

    /// A point for a worker that has become free. Values may be told in any order, and the run is
    /// the same.
    ///
    /// `None` means that nothing is to be started: either the search is waiting for the
    /// [outstanding](Self::outstanding) points, or the run has ended. After a resume, the points
    /// that are still outstanding are given again.
    ///
    /// ```
    /// use matde::{Objective, Optimizer};
    ///
    /// let mut session = Optimizer::minimize(Objective::external(), [(-5.0, 5.0); 2]).seed(1).start()?;
    /// let mut running = Vec::new();
    /// loop {
    ///     while running.len() < 4 && let Some(trial) = session.ask_one()? {
    ///         running.push(trial);
    ///     }
    ///     let Some(finished) = running.pop() else { break };
    ///     session.tell_one(finished.id(), finished.point().iter().map(|x| x * x).sum())?;
    /// }
    /// assert!(session.outcome()?.best_value() < 1e-12);
    /// # Ok::<(), matde::Error>(())
    /// ```
    pub fn ask_one(&mut self) -> Result<Option<Trial>> {
        drive!(self, install, driver => {
            if !driver.advance(&self.problem.constraints)? {
                return Ok(None);
            }
            let rows = driver.leg.due(driver.handout().map_or(0, |handout| handout.end), 1);
            let Some(row) = rows.iter().next() else { return Ok(None) };
            let point = driver.hand_out(&rows, false)?.row(0).to_vec();
            Ok(Some(Trial { id: driver.leg.first_id() + row as u64, point }))
        })
        .map_err(Error::resume_if_panic)
    }

    /// Takes the value of the trial with this `id`, also after a time limit has ended the run.
    /// Telling one twice, or one that was not asked for, is an error that changes nothing.
    pub fn tell_one(&mut self, id: u64, value: f64) -> Result<()> {
        self.take(Some(id), Told { values: &[value], violations: None, constraints: None })
    }

    /// As [`Session::tell_one`], with the trial's inequalities and then its equalities.
    pub fn tell_one_with_constraints(&mut self, id: u64, value: f64, constraints: &[f64]) -> Result<()> {
        let constraints = Some(aview1(constraints).insert_axis(Axis(0)));
        self.take(Some(id), Told { values: &[value], violations: None, constraints })
    }

    /// The trials that have been asked for and not told, those from before a resume included.
    pub fn outstanding(&mut self) -> Result<Vec<Trial>> {
        with_driver!(&mut self.driver, driver => {
            let (rows, first_id) = (driver.leg.outstanding(usize::MAX), driver.leg.first_id());
            let points = alone(|| driver.points(&rows))?;
            let ids = rows.iter().map(|row| first_id + row as u64);
            Ok(ids.zip(points.rows()).map(|(id, point)| Trial { id, point: point.to_vec() }).collect())
        })
    }

    /// Takes what is `told` of the trial with this `id`, or else of all that are outstanding.
    fn take(&mut self, id: Option<u64>, told: Told<'_>) -> Result<()> {
        let constraints = &self.problem.constraints;
        drive!(self, install, driver => {
            let rows = driver.rows_to_tell(id)?;
            let mut evaluations = told.checked(rows.len(), constraints)?;
            let waited = driver.handout().map_or(Duration::ZERO, |handout| handout.since.elapsed());
            driver.constrain(constraints, &rows, &mut evaluations)?;
            driver.record_evaluations(&rows, evaluations)?;
            if !driver.leg.has_rows_due() {
                driver.close()?;
            }
            if driver.ended.is_some() { driver.save() } else { driver.save_if_due(waited) }
        })
        .map_err(Error::resume_if_panic)
    }
}

impl<B: AllStages> Driver<'_, B> {
    fn handout(&self) -> Option<&Handout> {
        self.leg.batch.as_ref()?.handout.as_ref()
    }

    fn hand_out(&mut self, rows: &Rows, at_once: bool) -> Result<Array2<f64>> {
        if let Some(batch) = &mut self.leg.batch {
            let handout =
                batch.handout.get_or_insert_with(|| Handout { end: 0, at_once, since: Instant::now() });
            (handout.end, handout.at_once) = (handout.end.max(rows.end()), handout.at_once || at_once);
            batch.asked = batch.asked.max(rows.end());
        }
        self.points(rows)
    }

    fn rows_to_tell(&self, id: Option<u64>) -> Result<Rows> {
        let Some(id) = id else {
            let rows = self.leg.outstanding(usize::MAX);
            require(!rows.is_empty(), "call", "`tell` with no points outstanding", "call `ask` first")?;
            return Ok(rows);
        };
        let row = id.checked_sub(self.leg.first_id()).map(|row| usize::try_from(row).unwrap_or(usize::MAX));
        let cause = match (row, &self.leg.batch) {
            (Some(row), Some(batch)) if row < batch.asked => match batch.due(row..row + 1, 1) {
                rows if rows.is_empty() => "it has its answer already",
                rows => return Ok(rows),
            },
            (Some(_), _) => "it has not been asked for",
            (None, _) => "it has its answer already",
        };
        Err(Error::invalid("trial", id, format_args!("{cause}, so tell only those that are `outstanding`")))
    }
}

impl Told<'_> {
    /// As evaluations of so many `points`.
    fn checked(self, points: usize, constraints: &Constraints<'_>) -> Result<Evaluations> {
        let one_each = |name: &str, count: usize| {
            require(count == points, name, count, format_args!("give one for each of the {points} points"))
        };
        one_each("number of values", self.values.len())?;
        one_each("number of violations", self.violations.map_or(points, <[f64]>::len))?;
        let joint = constraints.joint;
        let mut evaluations = Evaluations::new(self.values.to_vec(), constraints.layout().count());
        evaluations.violations = self.violations.unwrap_or_default().to_vec();
        let width = joint.inequalities + joint.equalities;
        let Some(given) = self.constraints else {
            require(
                width == 0 || self.values.iter().all(|value| value.is_nan()),
                "number of constraints",
                0,
                format_args!(
                    "the objective has {width}, so use `tell_with_constraints` or `tell_one_with_constraints`"
                ),
            )?;
            return Ok(evaluations);
        };
        one_each("number of rows of constraints", given.nrows())?;
        require(
            given.ncols() == width,
            "number of constraints",
            given.ncols(),
            format_args!(
                "give the {} inequalities and then the {} equalities that `Objective::constrained_external` declared",
                joint.inequalities, joint.equalities
            ),
        )?;
        let (mut inequalities, mut equalities) = evaluations.joint_columns(constraints);
        inequalities.assign(&given.slice(s![.., ..joint.inequalities]));
        equalities.assign(&given.slice(s![.., joint.inequalities..]));
        Ok(evaluations)
    }
}
