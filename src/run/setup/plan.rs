//! What does not change during a run.

use std::path::PathBuf;
use std::time::Duration;

use super::budget::Budget;
use crate::algorithms::{Algorithm, Context, Details, StageClock};
use crate::backend::Coding;
use crate::problem::{Formulas, Outline, Reading, Start};
use crate::run::driver::Draws;
use crate::run::results::Tally;

pub(crate) struct Plan {
    pub(crate) algorithm: Algorithm,
    pub(crate) dimension: usize,
    pub(crate) budget: Budget,
    /// Whether the limit on evaluations is the user's, and not a cap on a run that has none.
    pub(crate) has_evaluation_budget: bool,
    pub(crate) outline: Outline,
    pub(crate) formulas: Formulas,
    pub(crate) start: Start,
    pub(crate) coding: Option<Coding>,
    pub(crate) reading: Reading,
    pub(crate) polish: bool,
    /// How often the result is evaluated afresh, if the objective is declared noisy.
    pub(crate) repeats: Option<u64>,
    /// The points that the cache holds; zero if there is none.
    pub(crate) cache: usize,
    pub(crate) clock: Option<StageClock>,
    /// That of a run that does not resume.
    pub(crate) seed: u64,
    pub(crate) checkpoint: Option<PathBuf>,
    pub(crate) checkpoint_interval: Option<Duration>,
    pub(crate) log: Option<PathBuf>,
}

impl Plan {
    /// What a search with this `budget` and `tally` is shown.
    pub(crate) fn context<'a, B>(
        &'a self,
        stages: &'a B,
        budget: &Budget,
        tally: &'a Tally,
    ) -> Context<'a, B> {
        let evaluations = budget.evaluations.filter(|_| self.has_evaluation_budget);
        Context {
            stages,
            key: tally.key(0),
            outline: &self.outline,
            evaluations: tally.answered(),
            budget: evaluations.map(|evaluations| evaluations.saturating_add(tally.spared)),
            best: &tally.best,
            best_constraints: &tally.best_constraints,
            details: Details::default(),
            clock: self.clock.as_ref(),
        }
    }

    /// The re-evaluation that is to end a run whose main search has this tally, if it is noisy.
    pub(crate) fn draws(&self, main: &Tally) -> Option<Draws> {
        match self.repeats {
            Some(repeats) => Some(Draws::declared(repeats, self.budget.evaluations)),
            // To ask for a cache is to say that a point has one value.
            None => (main.noticed_noise && self.cache == 0).then(|| Draws::noticed(self.budget.evaluations)),
        }
    }
}
