//! The best value over time, in bounded memory.

use serde::{Deserialize, Serialize};

const CAPACITY: usize = 2048;

/// The best point of a run at one moment.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Record {
    /// The generations completed.
    pub generation: u64,
    /// The evaluations made.
    pub evaluations: u64,
    /// The best point's value.
    pub best_value: f64,
    /// Its distance from a benchmark function's minimum value.
    pub error: Option<f64>,
    /// Its constraint violation.
    pub violation: f64,
}

/// Improvements. When there are too many, every second one is dropped, now and from then on.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct History {
    records: Vec<Record>,
    improvements: u64,
    halvings: u32,
}

impl History {
    pub(crate) fn note(&mut self, record: Record) {
        if self.improvements.is_multiple_of(1 << self.halvings) {
            if self.records.len() == CAPACITY {
                self.records = self.records.iter().copied().step_by(2).collect();
                self.halvings += 1;
            }
            self.records.push(record);
        }
        self.improvements += 1;
    }

    /// The evaluations at the last improvement that was kept.
    pub(crate) fn last_improvement(&self) -> u64 {
        self.records.last().map_or(0, |record| record.evaluations)
    }

    pub(crate) fn ending_with(&self, last: Record) -> Vec<Record> {
        let earlier = self.records.iter().filter(|record| record.evaluations < last.evaluations);
        earlier.copied().chain([last]).collect()
    }
}
