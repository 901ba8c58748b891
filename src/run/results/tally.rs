//! What a run has spent and found.

use serde::{Deserialize, Serialize};

use super::history::{History, Record};
use crate::problem::{Candidate, Fitness, Reading};
use crate::random::Key;

/// A batch counts for at most this many idle points, so that one large batch cannot end a run.
const MOST_IDLE_A_BATCH: usize = 200;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Tally {
    pub(crate) seed: u64,
    /// Whole batches, the first population and polishing included.
    pub(crate) batches: u64,
    pub(crate) generations: u64,
    /// The points that the objective was given.
    pub(crate) evaluations: u64,
    /// The points that it was spared, by the cache or because they break an inequality.
    pub(crate) spared: u64,
    /// How long the search has gone without an evaluation or an improvement, in points.
    pub(crate) idle: u64,
    /// The rows of all the batches that have been opened.
    pub(crate) proposed: u64,
    pub(crate) gradients: u64,
    pub(crate) best: Candidate,
    /// The best point as the objective saw it, where that is not its position.
    pub(crate) decoded: Option<Vec<f64>>,
    /// Empty if they are not known.
    pub(crate) best_constraints: Vec<f64>,
    pub(crate) best_generation: u64,
    /// Set if the best point's value is a mean.
    pub(crate) repeats: Option<Repeats>,
    /// Whether the history has yet to hear of the best point.
    pub(crate) improved: bool,
    /// The evaluations at the end of the last batch that improved on the best point.
    pub(crate) improved_at: u64,
    pub(crate) history: History,
    /// The points answered at the last convergence test.
    pub(crate) tested_at: u64,
    /// Tests in a row at which all members had the same value.
    pub(crate) flat_tests: u32,
    /// The tolerance that the last test met.
    pub(crate) converged_to: Option<f64>,
    pub(crate) noticed_noise: bool,
    /// One for each equality, if the first population has scaled them.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) equality_tolerances: Vec<f64>,
}

/// How well a mean of repeated evaluations is known.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Repeats {
    pub(crate) count: u64,
    pub(crate) standard_error: Option<f64>,
}

impl Tally {
    pub(crate) fn count_evaluated(&mut self, points: usize) {
        self.evaluations += points as u64;
        self.idle = 0;
    }

    pub(crate) fn count_spared(&mut self, points: usize) {
        self.spared += points as u64;
        self.idle += points.min(MOST_IDLE_A_BATCH) as u64;
    }

    /// Counts a batch that has been told, and adds to the history if it improved on the best point.
    pub(crate) fn count_batch(&mut self, reading: Reading) {
        self.batches += 1;
        if std::mem::take(&mut self.improved) {
            self.improved_at = self.evaluations;
            if self.best.fitness.is_valid() {
                self.history.note(self.record(reading));
            }
        }
    }

    /// The key of the batch that is so many `ahead` of the open one, or else of the next.
    pub(crate) fn key(&self, ahead: u64) -> Key {
        Key::new(self.seed).child(self.batches + ahead)
    }

    /// The points that have had an answer, from the objective or not.
    pub(crate) fn answered(&self) -> u64 {
        self.evaluations + self.spared
    }

    pub(crate) fn best_point(&self) -> &[f64] {
        self.decoded.as_ref().unwrap_or(&self.best.position)
    }

    pub(crate) fn keep_better_point(&mut self, other: &Self) {
        if other.best.fitness.as_result() < self.best.fitness.as_result() {
            let Self { best, decoded, best_constraints, best_generation, .. } = other.clone();
            *self = Self { best, decoded, best_constraints, best_generation, ..std::mem::take(self) };
        }
    }

    pub(crate) fn record(&self, reading: Reading) -> Record {
        let Fitness { cost, violation } = self.best.fitness;
        Record {
            generation: self.generations,
            evaluations: self.evaluations,
            best_value: reading.value(cost),
            error: reading.error(cost),
            violation,
        }
    }
}
