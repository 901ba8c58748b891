//! A run that the caller steps through.

use ndarray::Array2;

use super::driver::AnyDriver;
use super::{Outcome, Stop, Threads};
use crate::error::{Error, Result, require};
use crate::problem::Problem;

/// Evaluates `$body` with a session's driver, [guarded](super::driver::Driver::guarded), and in its threads
/// by way of their method `$enter`.
macro_rules! drive {
    ($session:ident, $enter:ident, $driver:ident => $body:expr) => {
        with_driver!(&mut $session.driver, driver => {
            $session.threads.$enter(|| driver.guarded(|$driver| $body))
        })
    };
}

mod ask_and_tell;

pub use ask_and_tell::Trial;

/// A run in progress, from [`Optimizer::start`](crate::Optimizer::start).
///
/// Either [`step`](Self::step) evaluates the objective, or the caller does, by
/// [`ask`](Self::ask) and [`tell`](Self::tell) or [one point at a time](Self::ask_one). Budgets,
/// constraints, observers and checkpoints work the same every way, and so does the search.
///
/// ```
/// use matde::{Objective, Optimizer};
///
/// let mut session = Optimizer::minimize(Objective::external(), [(-5.0, 5.0); 2]).seed(1).start()?;
/// while let Some(points) = session.ask()? {
///     let values: Vec<f64> = points.rows().into_iter().map(|x| x.dot(&x)).collect();
///     session.tell(&values)?;
/// }
/// assert!(session.outcome()?.best_value() < 1e-12);
/// # Ok::<(), matde::Error>(())
/// ```
pub struct Session<'a> {
    pub(super) problem: Problem<'a>,
    pub(super) driver: AnyDriver<'a>,
    pub(super) threads: Threads,
}

impl Session<'_> {
    /// Evaluates one batch with the objective, or else gives the reason that the run has ended.
    /// After an error from the objective, another call evaluates only what is left of that batch.
    pub fn step(&mut self) -> Result<Option<Stop>> {
        drive!(self, install, driver => driver.step(&mut self.problem)).map_err(Error::resume_if_panic)
    }

    /// Steps to the end. Unlike [`step`](Self::step), this lets a GPU run many generations for each wait.
    pub fn run(&mut self) -> Result<Outcome> {
        drive!(self, lead, driver => {
            while driver.step_toward(u64::MAX, &mut self.problem)?.is_none() {}
            Ok(())
        })
        .map_err(Error::resume_if_panic)?;
        self.outcome()
    }

    /// What has been found so far.
    pub fn outcome(&self) -> Result<Outcome> {
        with_driver!(&self.driver, driver => driver.findings())?.into_outcome()
    }

    /// The [outcome's warnings](Outcome::warnings) so far, which can be shown before the run goes on.
    pub fn warnings(&self) -> Vec<String> {
        with_driver!(&self.driver, driver => driver.warnings())
    }

    /// The algorithm's members, one a row, and their values. The default optimiser gives the best
    /// point of each attempt, among the best of its first sample. There are none before the first
    /// population is evaluated.
    pub fn population(&mut self) -> Result<Option<(Array2<f64>, Vec<f64>)>> {
        with_driver!(&mut self.driver, driver => self.threads.install(|| driver.population()))
    }

    /// Saves the run's [checkpoint](crate::Optimizer::checkpoint) now.
    pub fn save(&mut self) -> Result<()> {
        drive!(self, install, driver => {
            let remedy = "name a file with `checkpoint` before `start`";
            require(driver.checkpoint.is_some(), "checkpoint", "none", remedy)?;
            driver.save().map(|()| driver.offer_files())
        })
    }
}

impl std::fmt::Debug for Session<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let record = with_driver!(&self.driver, driver => driver.leg.tally.record(driver.plan.reading));
        f.debug_tuple("Session").field(&record).finish()
    }
}
