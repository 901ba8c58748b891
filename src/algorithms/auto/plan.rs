//! Which attempt comes next.

use serde::{Deserialize, Serialize};

use super::alternation::knob;

/// A kind of attempt.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Kind {
    /// The evolution strategy with few samples and a random first step: quick, and local.
    Local,
    /// DE with NEC and the coordinate search, for variables that are nearly separable.
    Alternation,
    /// The evolution strategy with ever more samples, which sees through ripples to the trend.
    Broad,
    /// jSO on ever longer schedules, for landscapes with no trend.
    Jso,
}

const KINDS: [Kind; 4] = [Kind::Local, Kind::Alternation, Kind::Broad, Kind::Jso];

/// What each kind of attempt has had so far.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Plan {
    attempts: [u32; 4],
    evaluations: [u64; 4],
}

impl Plan {
    pub(super) fn charge(&mut self, kind: Kind, evaluations: usize) {
        self.evaluations[kind as usize] += evaluations as u64;
    }

    /// Starts an attempt of `kind`, and gives how many there were before it.
    pub(super) fn count(&mut self, kind: Kind) -> u32 {
        self.attempts[kind as usize] += 1;
        self.attempts[kind as usize] - 1
    }

    /// The kind that is furthest behind its share, the earliest of equals.
    pub(super) fn next(&self) -> Kind {
        let shares = [knob("PL", 0.15), knob("PA", 0.05), knob("PB", 0.4), knob("PJ", 0.4)];
        let used = |kind: &Kind| self.evaluations[*kind as usize] as f64 / shares[*kind as usize];
        KINDS.into_iter().min_by(|a, b| used(a).total_cmp(&used(b))).unwrap_or(Kind::Local)
    }
}
