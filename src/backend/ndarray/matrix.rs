//! A reusable row-major buffer that knows when it equals another.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};

use ndarray::{ArrayView2, ArrayViewMut2};

use super::Real;
use super::aligned::Aligned;
use super::changes::Changes;
use crate::backend::{Storable, StoredMatrix, serialize_as_stored};
use crate::error::Result;
use crate::formula::Span;

/// A population on the CPU.
#[derive(Clone, Debug, Default)]
pub struct NdarrayMatrix<T: Real = f64> {
    /// At least `rows * columns` long; it never shrinks, so that resizing is free.
    buffer: Aligned<T>,
    rows: usize,
    columns: usize,
    /// Renewed by every write, so equal stamps mean equal cells. That is how a NEC generation
    /// knows that its trial matrix already equals the parents and need not copy them.
    pub(super) stamp: u64,
    /// Set on a NEC trial: how it differs from the parents.
    pub(super) patch: Option<Patch>,
    /// Set by a selection that undid the spans of a patch's losers.
    pub(super) undone: Option<Patch>,
    pub(super) changes: Option<Changes>,
    /// Set while the cells are those of the matrix with this stamp, decoded.
    pub(super) decoded_from: Option<u64>,
}

/// A matrix equals the one with this stamp, except in one span of each row.
#[derive(Clone, Debug)]
pub(super) struct Patch {
    pub(super) base: u64,
    pub(super) spans: Vec<Span>,
}

impl<T: Real> NdarrayMatrix<T> {
    /// The cells, one member a row.
    pub fn view(&self) -> ArrayView2<'_, T> {
        ArrayView2::from_shape(self.shape(), self.cells()).expect("the buffer holds the shape")
    }

    pub(super) fn view_mut(&mut self) -> ArrayViewMut2<'_, T> {
        ArrayViewMut2::from_shape(self.shape(), self.cells_mut()).expect("the buffer holds the shape")
    }

    pub(super) fn shape(&self) -> (usize, usize) {
        (self.rows, self.columns)
    }

    pub(super) fn rows(&self) -> usize {
        self.rows
    }

    pub(super) fn cells(&self) -> &[T] {
        &self.buffer[..self.rows * self.columns]
    }

    pub(super) fn cells_of(&self, rows: Range<usize>) -> &[T] {
        &self.cells()[rows.start * self.columns..rows.end * self.columns]
    }

    /// The cells from this row on, and at least a block more.
    pub(super) fn cells_from(&self, row: usize) -> &[T] {
        &self.buffer.with_spare()[row * self.columns..]
    }

    #[inline(always)]
    pub(super) fn part(&self, row: usize, columns: &Range<usize>) -> &[T] {
        &self.buffer.with_spare()[row * self.columns + columns.start..][..columns.len()]
    }

    pub(super) fn cells_mut(&mut self) -> &mut [T] {
        static NEXT_STAMP: AtomicU64 = AtomicU64::new(1);
        self.stamp = NEXT_STAMP.fetch_add(1, Ordering::Relaxed);
        self.patch = None;
        self.undone = None;
        self.changes = None;
        self.decoded_from = None;
        &mut self.buffer[..self.rows * self.columns]
    }

    /// Changes the shape, keeping the leading cells.
    pub(super) fn resize(&mut self, rows: usize, columns: usize) -> &mut [T] {
        if self.buffer.len() < rows * columns {
            let mut larger = Aligned::zeros(rows * columns);
            larger[..self.cells().len()].copy_from_slice(self.cells());
            self.buffer = larger;
        }
        (self.rows, self.columns) = (rows, columns);
        self.cells_mut()
    }
}

impl<T: Real> Storable for NdarrayMatrix<T> {
    fn shape(&self) -> (usize, usize) {
        (self.rows, self.columns)
    }

    fn store(&self) -> Result<StoredMatrix> {
        Ok(StoredMatrix::new(T::PRECISION, self.shape(), self.cells().iter().map(|cell| cell.widen())))
    }

    fn restore(stored: &StoredMatrix) -> Result<Self> {
        let mut matrix =
            Self { buffer: Aligned::collect(stored.values(T::narrow)?.into_iter()), ..Self::default() };
        matrix.resize(stored.rows, stored.columns);
        Ok(matrix)
    }
}

serialize_as_stored!(NdarrayMatrix<T>, T: Real);
