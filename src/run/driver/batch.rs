//! A batch between being asked for and being told.

use std::ops::Range;
use std::time::Instant;

use serde::{Deserialize, Serialize};

use crate::problem::{Answer, Answers, Fitness};

/// The answers so far. Its points stay with the search. Recording a row takes constant time.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Batch {
    pub(crate) rows: usize,
    /// Empty, or a line for every row.
    pub(crate) answers: Answers,
    /// The first row that waits for an answer.
    first_waiting: usize,
    /// Which later rows do not. It is empty for as long as answers come in order.
    settled: Vec<bool>,
    /// The row that is the run's best point, if one is.
    pub(crate) best_row: Option<usize>,
    /// Whether the cache and `skip_infeasible` have answered what they can.
    pub(crate) screened: bool,
    /// The rows that the cache has yet to hear of.
    pub(crate) uncached: Vec<usize>,
    pub(crate) duplicates: Vec<Duplicate>,
    /// The caller has been given the rows below this, perhaps before a resume.
    pub(crate) asked: usize,
    /// The first row that this process's budget does not reach, once that is known.
    #[serde(skip)]
    pub(crate) budget_ends_at: Option<usize>,
    #[serde(skip)]
    pub(crate) handout: Option<Handout>,
}

/// A row that repeats an earlier one of its batch, and gets that one's answer.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Duplicate {
    pub(crate) row: usize,
    pub(crate) original: usize,
}

/// What this process has given the caller.
pub(crate) struct Handout {
    /// The rows below this.
    pub(crate) end: usize,
    /// Whether `ask` gave them, so that `tell` is expected.
    pub(crate) at_once: bool,
    pub(crate) since: Instant,
}

impl Batch {
    /// Adds rows that wait for answers, each of which has so many `constraints`.
    pub(crate) fn grow_to(&mut self, rows: usize, constraints: usize) {
        self.rows = rows;
        if self.answers.len() > 0 {
            self.answers.resize(rows, constraints);
        }
    }

    pub(crate) fn is_waiting(&self, row: usize) -> bool {
        (self.first_waiting..self.rows).contains(&row) && self.settled.get(row) != Some(&true)
    }

    pub(crate) fn is_complete(&self) -> bool {
        self.first_waiting == self.rows
    }

    /// The first rows `within` a range that wait for an answer, at `most` so many.
    #[inline]
    pub(crate) fn waiting(&self, within: Range<usize>, most: usize) -> Rows {
        let (start, end) = (within.start.max(self.first_waiting), within.end.min(self.rows));
        if self.settled.is_empty() {
            return Rows::Consecutive(start..end.min(start.saturating_add(most)));
        }
        (start..end).filter(|&row| self.is_waiting(row)).take(most).collect()
    }

    /// Lets the first waiting rows be evaluated, as far as the `evaluations` go.
    pub(crate) fn allow(&mut self, evaluations: u64) {
        self.budget_ends_at =
            Some(self.waiting(0..self.rows, evaluations.try_into().unwrap_or(usize::MAX)).end());
    }

    /// Those of the [waiting](Self::waiting) rows that the budget reaches.
    #[inline]
    pub(crate) fn due(&self, within: Range<usize>, most: usize) -> Rows {
        self.waiting(within.start..within.end.min(self.budget_ends_at.unwrap_or(0)), most)
    }

    /// Takes one line of `answers` for each of `rows`, which must be waiting.
    pub(crate) fn answer(&mut self, rows: &Rows, answers: Answers) {
        self.settle(rows);
        if answers.len() == self.rows {
            self.answers = answers;
            return;
        }
        self.answers.resize(self.rows, answers.constraints_of(0).len());
        for (line, row) in rows.iter().enumerate() {
            self.answers.set(row, answers.fitness[line], answers.constraints_of(line));
        }
    }

    /// Stops `rows` from waiting.
    pub(crate) fn settle(&mut self, rows: &Rows) {
        match rows {
            Rows::Consecutive(rows) if rows.start == self.first_waiting => self.first_waiting = rows.end,
            _ if rows.is_empty() => {}
            _ => {
                self.settled.resize(self.rows, false);
                rows.iter().for_each(|row| self.settled[row] = true);
            }
        }
        while self.settled.get(self.first_waiting) == Some(&true) {
            self.first_waiting += 1;
        }
    }

    /// Whether `row` is to replace the run's `best`. Of equals the lowest row wins, whichever
    /// finishes first.
    pub(crate) fn displaces(&self, row: usize, best: Fitness) -> bool {
        let order = self.answers.fitness[row].as_result().cmp(&best.as_result());
        order.is_lt() || (order.is_eq() && self.best_row.is_some_and(|best_row| row < best_row))
    }

    /// The answers of a complete batch, those of its duplicates included.
    pub(crate) fn into_answers(mut self) -> Answers {
        for &Duplicate { row, original } in &self.duplicates {
            let Answer { fitness, constraints } = self.answers.get(original);
            self.answers.set(row, fitness, &constraints);
        }
        self.answers
    }
}

/// Some rows of a batch, in ascending order.
pub(crate) enum Rows {
    /// The ordinary case, which takes no memory and needs no copy of the points.
    Consecutive(Range<usize>),
    Scattered(Vec<usize>),
}

impl Rows {
    #[inline]
    pub(crate) fn len(&self) -> usize {
        match self {
            Self::Consecutive(rows) => rows.len(),
            Self::Scattered(rows) => rows.len(),
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[inline]
    pub(crate) fn at(&self, index: usize) -> usize {
        match self {
            Self::Consecutive(rows) => rows.start + index,
            Self::Scattered(rows) => rows[index],
        }
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = usize> {
        (0..self.len()).map(|index| self.at(index))
    }

    /// One past the highest row.
    pub(crate) fn end(&self) -> usize {
        self.len().checked_sub(1).map_or(0, |last| self.at(last) + 1)
    }
}

impl FromIterator<usize> for Rows {
    fn from_iter<I: IntoIterator<Item = usize>>(rows: I) -> Self {
        let rows = Self::Scattered(Vec::from_iter(rows));
        let start = rows.end() - rows.len();
        if rows.is_empty() || rows.at(0) == start { Self::Consecutive(start..rows.end()) } else { rows }
    }
}
