//! Cells that start on a cache line, and have a block to spare after their end.

use std::ops::{Deref, DerefMut};

use super::Real;

const LINE_BYTES: usize = 64;

/// An AVX-512 register is a whole line, so off that alignment every load and store would touch two.
#[derive(Debug, Default)]
pub(crate) struct Aligned<T> {
    padded: Vec<T>,
    start: usize,
    end: usize,
}

impl<T: Real> Aligned<T> {
    /// Fresh zero pages are first touched by the threads that fill them.
    pub(super) fn zeros(length: usize) -> Self {
        let mut padded = vec![T::zero(); T::LANES + length + T::BLOCK];
        let start = padded.as_ptr().addr().wrapping_neg() % LINE_BYTES / size_of::<T>();
        // Functions of one are never slow, as the logarithm of zero is.
        padded[start + length..].fill(T::one());
        Self { padded, start, end: start + length }
    }

    pub(super) fn collect(cells: impl ExactSizeIterator<Item = T>) -> Self {
        let mut aligned = Self::zeros(cells.len());
        aligned.iter_mut().zip(cells).for_each(|(own, cell)| *own = cell);
        aligned
    }

    /// Makes it at least this long, and does not keep its cells.
    pub(super) fn reserve(&mut self, length: usize) {
        if self.len() < length {
            *self = Self::zeros(length);
        }
    }

    /// The cells and the spare block, from which a whole block can be read at any cell.
    #[inline(always)]
    pub(super) fn with_spare(&self) -> &[T] {
        &self.padded[self.start..]
    }
}

impl<T: Real> Clone for Aligned<T> {
    fn clone(&self) -> Self {
        Self::collect(self.iter().copied())
    }
}

impl<T> Deref for Aligned<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        &self.padded[self.start..self.end]
    }
}

impl<T> DerefMut for Aligned<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.padded[self.start..self.end]
    }
}
