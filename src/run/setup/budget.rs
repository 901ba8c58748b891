//! When a run ends.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::error::{Result, named, require, require_within};
use crate::problem::Reading;
use crate::run::results::Tally;

/// Why a run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Stop {
    /// It has not: the outcome was taken from a session that can go on.
    Unfinished,
    /// It made the generations allowed.
    Generations,
    /// It used the evaluations allowed.
    Evaluations,
    /// Its time ran out.
    Time,
    /// A feasible point reached the target.
    Target,
    /// It converged.
    Converged,
    /// A callback asked.
    Callback,
    /// It went the evaluations allowed without an improvement.
    Stalled,
    /// For a long time the search has found nothing new to evaluate: each point was in the cache,
    /// or was skipped as infeasible. Or such points have come to 5,000 times the evaluation budget.
    Exhausted,
    /// The flag given to [`Optimizer::interrupt_on`](crate::Optimizer::interrupt_on) was set.
    Interrupted,
}

named!(Stop, "stop reason", {
    Unfinished => "unfinished", Generations => "generations", Evaluations => "evaluations", Time => "time",
    Target => "target", Converged => "converged", Callback => "callback", Stalled => "stalled",
    Exhausted => "exhausted", Interrupted => "interrupted",
});

/// The tolerance of a run that is given no budget.
const DEFAULT_TOLERANCE: f64 = 1e-10;

/// A search is exhausted after this many points in a row that were neither evaluated nor better.
const MOST_IDLE: u64 = 20_000;

/// It is also exhausted after this many spared points for each evaluation of its budget, since the
/// violation of a constraint that nothing meets can keep falling.
const MOST_SPARED_AN_EVALUATION: u64 = 5000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Budget {
    pub(crate) generations: Option<u64>,
    pub(crate) evaluations: Option<u64>,
    pub(crate) time: Option<Duration>,
    pub(crate) target: Option<f64>,
    pub(crate) tolerance: Option<f64>,
    pub(crate) stall: Option<u64>,
}

impl Budget {
    /// Checks the limits, and adds some if none of them is sure to end the run.
    pub(crate) fn completed(mut self, dimension: usize) -> Result<Self> {
        require(self.evaluations != Some(0), "evaluation budget", 0, "allow at least 1")?;
        require(self.stall != Some(0), "limit on evaluations without progress", 0, "allow at least 1")?;
        require(!self.target.is_some_and(f64::is_nan), "target", f64::NAN, "use a number")?;
        self.tolerance.map_or(Ok(()), |tolerance| require_within("tolerance", tolerance, 0.0, 1.0))?;
        if self.generations.is_none() && self.evaluations.is_none() && self.time.is_none() {
            // The customary 10,000 D, until that would touch more than 2e10 cells.
            let d = dimension as u64;
            self.evaluations = Some((10_000 * d).max(100_000).min(20_000_000_000 / d));
            self.tolerance = self.tolerance.or(self.target.is_none().then_some(DEFAULT_TOLERANCE));
        }
        Ok(self)
    }

    /// The most evaluations that polishing may take.
    fn polishing_allowance(dimension: usize) -> u64 {
        2000 * dimension as u64
    }

    /// This budget less what is kept back for polishing.
    pub(crate) fn before_polishing(self, dimension: usize) -> Self {
        Self {
            evaluations: self
                .evaluations
                .map(|all| all - (all / 10).min(Self::polishing_allowance(dimension))),
            ..self
        }
    }

    /// The budget of the polishing that starts after `used` evaluations.
    pub(crate) fn for_polishing(self, dimension: usize, used: u64) -> Self {
        let evaluations =
            self.evaluations.unwrap_or(u64::MAX).min(used + Self::polishing_allowance(dimension));
        Self { evaluations: Some(evaluations), generations: None, tolerance: None, stall: None, ..self }
    }

    /// This budget less so many `evaluations`, and less the time that they will take at the pace of
    /// the `used` ones, with half as much again to spare.
    pub(crate) fn keeping_back(self, evaluations: u64, used: u64) -> Self {
        let share = used as f64 / (used as f64 + 1.5 * evaluations as f64 + 1.0);
        Self {
            evaluations: self.evaluations.map(|all| all.saturating_sub(evaluations)),
            time: self.time.map(|all| all.mul_f64(share.max(0.5))),
            ..self
        }
    }

    pub(crate) fn for_reevaluation(self) -> Self {
        Self { evaluations: self.evaluations, time: self.time, ..Self::default() }
    }

    pub(crate) fn evaluations_left(&self, tally: &Tally) -> u64 {
        self.evaluations.map_or(u64::MAX, |most| most.saturating_sub(tally.evaluations))
    }

    /// Which limit has been met. What depends on values is judged only between batches and at the
    /// end of the budget, so that it does not matter which rows of a batch finish first.
    pub(crate) fn stop(
        &self,
        tally: &Tally,
        reading: Reading,
        elapsed: impl FnOnce() -> Duration,
        mid_batch: bool,
    ) -> Option<Stop> {
        let best = tally.best.fitness;
        let spent = self.evaluations.is_some_and(|most| tally.evaluations >= most);
        let on_target = |target| best.violation == 0.0 && reading.reaches(best.cost, target);
        if (spent || !mid_batch) && self.target.is_some_and(on_target) {
            Some(Stop::Target)
        } else if self.tolerance.zip(tally.converged_to).is_some_and(|(wanted, reached)| reached <= wanted) {
            Some(Stop::Converged)
        } else if spent {
            Some(Stop::Evaluations)
        } else if self.generations.is_some_and(|most| tally.batches > 0 && tally.generations >= most) {
            Some(Stop::Generations)
        } else if self.time.is_some_and(|most| tally.answered() > 0 && elapsed() >= most) {
            Some(Stop::Time)
        } else if mid_batch {
            None
        } else if self.stall.is_some_and(|most| tally.evaluations - tally.improved_at >= most) {
            Some(Stop::Stalled)
        } else {
            let is_spent =
                self.evaluations.is_some_and(|most| tally.spared / MOST_SPARED_AN_EVALUATION >= most);
            (is_spent || tally.idle >= MOST_IDLE).then_some(Stop::Exhausted)
        }
    }

    /// How much of the nearest limit is used, from 0 to 1.
    pub(crate) fn fraction(&self, tally: &Tally, elapsed: Duration) -> f64 {
        let fractions = [
            self.generations.map(|most| tally.generations as f64 / most as f64),
            self.evaluations.map(|most| tally.evaluations as f64 / most as f64),
            self.time.map(|most| elapsed.div_duration_f64(most)),
        ];
        fractions.into_iter().flatten().fold(0.0, f64::max).min(1.0)
    }
}
