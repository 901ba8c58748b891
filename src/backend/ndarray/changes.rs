//! Where a matrix differs from cells that have been seen before, which lets a formula reuse work.

use super::matrix::Patch;
use super::{Ndarray, NdarrayMatrix, Real};
use crate::backend::Edit;
use crate::formula::Span;

#[derive(Clone, Debug)]
pub(super) struct Changes {
    pub(super) kin: Kin,
    /// The cells that have been written, in the order of their rows.
    pub(super) runs: Vec<Run>,
    /// For each row of an earlier trial, the cells that went back to the parent's before that.
    pub(super) undone: Vec<Span>,
}

/// What the rows are otherwise equal to.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Kin {
    /// Those of the matrix that had this stamp.
    Earlier(u64),
    FirstRow,
}

/// Neighbouring cells of one row.
#[derive(Clone, Copy, Debug)]
pub(super) struct Run {
    pub(super) row: u32,
    pub(super) start: u32,
    pub(super) end: u32,
}

impl<T: Real> Ndarray<T> {
    /// Makes `trial` equal to `x`, unless it is known to be, and has `write` change the cells in `spans`.
    pub(super) fn patch(
        &self,
        trial: &mut NdarrayMatrix<T>,
        x: &NdarrayMatrix<T>,
        spans: Vec<Span>,
        write: impl FnOnce(&mut [T], &[Span]),
    ) {
        if trial.stamp != x.stamp {
            self.fill(trial, x.rows(), |row, columns, out| out.copy_from_slice(x.part(row, &columns)));
        }
        let undone = trial.undone.take();
        write(trial.cells_mut(), &spans);
        trial.changes = undone.map(|undone| Changes::of_patch(undone, &spans, self.dimension()));
        trial.patch = Some(Patch { base: x.stamp, spans });
    }
}

impl Changes {
    /// Rows that are all equal.
    pub(super) const COPIES: Self = Self { kin: Kin::FirstRow, runs: Vec::new(), undone: Vec::new() };

    /// The changes since the trial that `undone` tells of, now that `spans` have been written.
    fn of_patch(undone: Patch, spans: &[Span], dimension: usize) -> Self {
        let mut runs = Vec::with_capacity(spans.len() + 8);
        runs_of(spans, dimension, |run| runs.push(run));
        Self { kin: Kin::Earlier(undone.base), runs, undone: undone.spans }
    }

    /// The changes when equal rows have been edited, unless they are too many to be of use.
    pub(super) fn of_copies(rows: usize, dimension: usize, edits: &[Edit]) -> Option<Self> {
        let cell = |row: usize, edit: &Edit| Run {
            row: row as u32,
            start: edit.column as u32,
            end: edit.column as u32 + 1,
        };
        let (in_first, in_others): (Vec<Edit>, Vec<Edit>) = edits.iter().partition(|edit| edit.row == 0);
        if 16 * (in_first.len() * rows + in_others.len()) > rows * dimension {
            return None;
        }
        let from_first = (1..rows).flat_map(|row| in_first.iter().map(move |edit| cell(row, edit)));
        let mut runs: Vec<Run> =
            from_first.chain(in_others.iter().map(|edit| cell(edit.row, edit))).collect();
        runs.sort_by_key(|run| run.row);
        Some(Self { runs, ..Self::COPIES })
    }
}

impl Run {
    pub(super) fn columns(self) -> std::ops::Range<usize> {
        self.start as usize..self.end as usize
    }
}

/// Visits the pieces of each row's span, of which one that wraps round has two and an empty one none.
#[inline(always)]
pub(super) fn runs_of(spans: &[Span], dimension: usize, mut visit: impl FnMut(Run)) {
    let dimension = dimension as u32;
    for (&Span { start, length }, row) in spans.iter().zip(0..) {
        if length > 0 {
            visit(Run { row, start, end: dimension.min(start + length) });
        }
        if start + length > dimension {
            visit(Run { row, start: 0, end: start + length - dimension });
        }
    }
}
