//! What a stage is given on the host each time that it runs, and how back ends are to read it.

use std::ops::Range;

use super::plan::{Indexed, Plan};
use super::{Draw, Shared};
use crate::error::{Error, Result, require};
use crate::limits::MAX_POPULATION;
use crate::random::{Key, RowKey, distinct};

#[derive(Clone, Debug, Default)]
pub(crate) struct Arguments {
    /// The rows that it computes.
    pub(crate) rows: usize,
    pub(crate) numbers: Vec<f64>,
    pub(crate) lists: Vec<Vec<f64>>,
    pub(crate) vectors: Vec<Shared<f64>>,
    pub(crate) keys: Vec<Key>,
    /// The rows of each matrix.
    pub(crate) heights: Vec<usize>,
    /// Which of the keys and lists are to be drawn afresh.
    pub(super) random: Vec<Random>,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Random {
    Key(usize),
    PerRow { list: usize, draw: Draw },
    OtherRows { lists: Range<usize> },
}

impl Arguments {
    pub(crate) fn for_rows(rows: usize) -> Self {
        Self { rows, ..Self::default() }
    }

    /// A copy without the lists, the vectors and the rest.
    #[cfg(feature = "cuda")]
    pub(crate) fn keys_and_numbers(&self) -> Self {
        Self { keys: self.keys.clone(), numbers: self.numbers.clone(), ..Self::default() }
    }

    /// Gives every random input the numbers that `key` names.
    pub(crate) fn draw(&mut self, key: Key) -> Result<()> {
        let rows = self.rows as u32;
        for (random, index) in self.random.iter().zip(0..) {
            let key = key.child(index);
            let cells = key.row(0);
            match *random {
                Random::Key(index) => self.keys[index] = key,
                Random::PerRow { list, draw } => {
                    self.lists[list] = (0..rows).map(|row| draw.at(cells, row)).collect()
                }
                Random::OtherRows { ref lists } => {
                    other_rows(&mut self.lists[lists.clone()], self.rows, key)?
                }
            }
        }
        Ok(())
    }

    /// Refuses an input that does not have the stage's rows. A matrix of one row stands for them all.
    pub(crate) fn check_rows(&self, plan: &Plan) -> Result<()> {
        plan.aligned.iter().try_for_each(|&input| {
            let (rows, name) = self.size_of(input);
            require(
                rows == self.rows || (rows == 1 && matches!(input, Indexed::Matrix(_))),
                "expression",
                format_args!("it has {} rows, and {name} has {rows}", self.rows),
                "give them one count, gather with `rows`, or take a total of the other count first with `values`",
            )
        })
    }

    /// Refuses an index that names no row of `input`. Kernels rely on this.
    pub(crate) fn check_indices(&self, indices: &[f64], input: Indexed) -> Result<()> {
        /// Adding this and taking it away rounds to a whole number.
        const ROUNDER: f64 = (1u64 << 52) as f64;

        let (rows, name) = self.size_of(input);
        // A matrix of one row stands for the rows of whatever it is combined with.
        let tallest = || {
            self.heights.iter().copied().chain(self.lists.iter().map(Vec::len)).fold(self.rows, usize::max)
        };
        let rows = if rows == 1 && matches!(input, Indexed::Matrix(_)) { tallest() } else { rows };
        let count = rows as f64;
        let is_row = |index: f64| (index >= 0.0) & (index < count) & ((index + ROUNDER) - ROUNDER == index);
        if indices.iter().fold(true, |all, &index| all & is_row(index)) {
            return Ok(());
        }
        let index = indices.iter().copied().find(|&index| !is_row(index)).unwrap_or_default();
        Err(Error::invalid(
            "expression",
            format_args!("`rows` of index {index} from {name} of {rows} rows"),
            format_args!("use whole numbers from 0 and under {rows}"),
        ))
    }

    fn size_of(&self, input: Indexed) -> (usize, &'static str) {
        match input {
            Indexed::Matrix(matrix) => (self.heights[matrix], "a matrix"),
            Indexed::List(list) => (self.lists[list].len(), "a list"),
            Indexed::Draws => (MAX_POPULATION, "random draws"),
        }
    }
}

/// Fills the lists so that a row's entries differ from each other and from its own index.
fn other_rows(lists: &mut [Vec<f64>], rows: usize, key: Key) -> Result<()> {
    let count = lists.len();
    require(
        count < rows,
        "population",
        rows,
        format_args!(
            "`other_rows` draws {count} rows beside a member's own, so use at least {} members",
            count + 1
        ),
    )?;
    let mut random = key.stream();
    let mut taken = vec![0; count + 1];
    lists.iter_mut().for_each(|list| list.resize(rows, 0.0));
    for row in 0..rows {
        taken[0] = row;
        for (drawn, list) in (1..).zip(&mut *lists) {
            taken[drawn] = distinct(&mut random, rows, &taken[..drawn]);
            list[row] = f64::from(taken[drawn] as u32);
        }
    }
    Ok(())
}

/// A run of `length` cells from `start`, which wraps round the end of its row.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Span {
    pub(crate) start: u32,
    pub(crate) length: u32,
}

impl Span {
    /// Both numbers are rounded down. The start wraps round too, and the length is held to the row's.
    /// If either is NaN, or the start is infinite, the span is empty.
    #[inline(always)]
    pub(crate) fn new(start: f64, length: f64, dimension: usize) -> Self {
        let columns = f64::from(dimension as u32);
        let start = if (0.0..columns).contains(&start) { start } else { start.floor().rem_euclid(columns) };
        let length = if start.is_nan() { 0 } else { (length as u32).min(dimension as u32) };
        Self { start: start as u32, length }
    }

    /// One for each row.
    pub(crate) fn all(
        starts: &[f64],
        lengths: &[f64],
        dimension: usize,
    ) -> impl Iterator<Item = Self> + Clone {
        starts.iter().zip(lengths).map(move |(&start, &length)| Self::new(start, length, dimension))
    }

    /// The run's two pieces, cut to `window`. Either may be empty.
    #[inline(always)]
    pub(crate) fn pieces(self, dimension: usize, window: &Range<usize>) -> [Range<usize>; 2] {
        let (start, end) = (self.start as usize, (self.start + self.length) as usize);
        [
            start.max(window.start)..end.min(window.end),
            window.start..end.saturating_sub(dimension).min(window.end),
        ]
    }

    /// Algorithm 10 of the NEC paper, corrected to wrap round: column j is in the span where
    /// `(start <= j) ^ (stop <= j) ^ wraps`. Gives `stop` and `wraps`.
    #[inline(always)]
    pub(crate) fn stop(self, dimension: usize) -> (u32, bool) {
        let (end, dimension) = (self.start + self.length, dimension as u32);
        (if end >= dimension { end - dimension } else { end }, end >= dimension)
    }
}

/// A [`RowKey::draw`] is under this exactly where its uniform number is under `rate`.
#[inline(always)]
pub(crate) fn threshold(rate: f64) -> u32 {
    let limit = (rate * RowKey::DRAWS - 0.5).clamp(0.0, RowKey::DRAWS);
    // Unlike `ceil`, this needs no library call.
    let below = limit as u32;
    below + u32::from(f64::from(below) < limit)
}
