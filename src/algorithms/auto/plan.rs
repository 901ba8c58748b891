//! Which kind of attempt has the next turn.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Kind {
    /// Quasi-Newton from a random start: by far the cheapest way down a smooth valley.
    Descent,
    /// The evolution strategy with few samples, which needs no smoothness.
    Local,
    /// DE with NEC and the coordinate search, for variables that are nearly separable.
    Alternation,
    /// The evolution strategy with ever more samples, which sees through ripples to the trend.
    Broad,
    /// jSO on ever longer schedules, for landscapes with no trend.
    Jso,
}

const KINDS: [Kind; 5] = [Kind::Descent, Kind::Local, Kind::Alternation, Kind::Broad, Kind::Jso];

/// Cheap attempts come first, so that an easy problem is solved and confirmed at once.
const OPENING: [Kind; 3] = [Kind::Descent, Kind::Local, Kind::Descent];

/// While attempts agree on the best point, descents go on confirming it up to this turn.
const CONFIRMING_TURNS: usize = 14;

impl Kind {
    /// Its share of the evaluations. Random restarts lose their worth as variables are added.
    fn share(self, dimension: usize) -> f64 {
        let restarts = (8.0 / dimension as f64).powi(4).clamp(0.03, 1.0);
        match self {
            Self::Descent | Self::Local => restarts,
            Self::Alternation => 0.05,
            Self::Broad | Self::Jso => 0.4,
        }
    }

    /// The evaluations a variable after which an attempt is set aside, to go on in a later turn.
    pub(super) fn turn(self) -> u64 {
        if matches!(self, Self::Broad | Self::Jso) { 5000 } else { 500 }
    }
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Plan {
    turns: usize,
    /// By kind, the attempts begun and the evaluations charged.
    attempts: [u32; 5],
    charged: [u64; 5],
}

impl Plan {
    /// Counts an attempt, and gives how many of its kind came before.
    pub(super) fn begin(&mut self, kind: Kind) -> u32 {
        self.attempts[kind as usize] += 1;
        self.attempts[kind as usize] - 1
    }

    /// A turn that was cut short while it was improving the run's best is charged only in part, so
    /// that it soon goes on.
    pub(super) fn end_turn(&mut self, ended: Kind, evaluations: u64, leading: bool) {
        self.charged[ended as usize] += if leading { evaluations / 8 } else { evaluations };
        self.turns += 1;
    }

    /// The alternation's DE takes many turns to overtake its local searches, and the more variables
    /// there are, the likelier it is to be the only kind that can finish within a budget.
    fn is_owed_patience(&self, dimension: usize) -> bool {
        self.charged[Kind::Alternation as usize] < (30 * dimension.saturating_sub(10) * dimension) as u64
    }

    /// After the opening, the kind that is furthest behind its share. `unfinished` is the kind whose
    /// attempt was just cut short, if any.
    pub(super) fn next(&self, unfinished: Option<Kind>, attempts_agree: bool, dimension: usize) -> Kind {
        if unfinished == Some(Kind::Alternation) && self.is_owed_patience(dimension) {
            return Kind::Alternation;
        }
        // A descent that crawls on confirms nothing.
        let confirming = unfinished.is_none() && attempts_agree && self.turns < CONFIRMING_TURNS;
        // Counting part of the turn to come lets the kinds with short turns go first.
        let used = |kind: &Kind| {
            (self.charged[*kind as usize] + kind.turn() * dimension as u64 / 8) as f64 / kind.share(dimension)
        };
        OPENING
            .get(self.turns)
            .copied()
            .or(confirming.then_some(Kind::Descent))
            .or(KINDS.into_iter().min_by(|a, b| used(a).total_cmp(&used(b))))
            .unwrap_or(Kind::Descent)
    }
}
