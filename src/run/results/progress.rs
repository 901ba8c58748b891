//! What an observer sees.

use std::time::Duration;

use super::tally::Tally;
use crate::problem::Reading;
use crate::run::setup::Budget;

/// A run after one of its batches.
pub struct Progress<'a> {
    pub(crate) tally: &'a Tally,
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
