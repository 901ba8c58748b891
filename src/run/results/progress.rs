//! What an observer sees.

use std::time::Duration;

use super::tally::Tally;
use crate::problem::{Fitness, Reading};
use crate::run::setup::Budget;

/// A run after one of its batches.
pub struct Progress<'a> {
    pub(crate) tally: &'a Tally,
    pub(crate) members: &'a [Fitness],
    pub(crate) budget: &'a Budget,
    pub(crate) reading: Reading,
    pub(crate) elapsed: Duration,
}

impl Progress<'_> {
    /// The generations completed; zero after the first population.
    pub fn generations(&self) -> u64 {
        self.tally.generations
    }

    /// The evaluations made.
    pub fn evaluations(&self) -> u64 {
        self.tally.evaluations
    }

    /// The best point so far.
    pub fn best_point(&self) -> &[f64] {
        self.tally.best_point()
    }

    /// Its value, which is NaN while no point has been valid.
    pub fn best_value(&self) -> f64 {
        self.reading.value(self.tally.best.fitness.cost)
    }

    /// Its distance from the minimum value, if the objective is a benchmark function.
    pub fn error(&self) -> Option<f64> {
        self.reading.error(self.tally.best.fitness.cost)
    }

    /// Its constraint violation.
    pub fn violation(&self) -> f64 {
        self.tally.best.fitness.violation
    }

    /// The values of the algorithm's members, as [`Session::population`](crate::Session::population) gives
    /// them, for a test of convergence of your own.
    ///
    /// ```
    /// let outcome = matde::minimize(|x| x[0] * x[0], [(-1.0, 1.0)])
    ///     .algorithm(matde::algorithms::De::new())
    ///     .stop_when(|progress| progress.population_values().iter().all(|&value| value < 1e-6))
    ///     .run()?;
    /// assert!(outcome.stop() == matde::Stop::Callback && outcome.best_value() < 1e-6);
    /// # Ok::<(), matde::Error>(())
    /// ```
    pub fn population_values(&self) -> Vec<f64> {
        self.members.iter().map(|fitness| self.reading.value(fitness.cost)).collect()
    }

    /// The time so far, that before a resume included.
    pub fn elapsed(&self) -> Duration {
        self.elapsed
    }

    /// How much of the budget is used, from 0 to 1.
    pub fn fraction(&self) -> f64 {
        self.budget.fraction(self.tally, self.elapsed)
    }
}

impl std::fmt::Debug for Progress<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.tally.record(self.reading).fmt(f)
    }
}
