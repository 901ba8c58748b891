//! Cells that start on a cache line.

use std::ops::{Deref, DerefMut};

use super::Real;

const LINE_BYTES: usize = 64;

/// An AVX-512 register is a whole line, so off that alignment every load and store would touch two.
#[derive(Debug, Default)]
pub(super) struct Aligned<T> {
    padded: Vec<T>,
    start: usize,
}

impl<T: Real> Aligned<T> {
    /// Fresh zero pages are first touched by the threads that fill them.
    pub(super) fn zeros(length: usize) -> Self {
        let mut padded = vec![T::zero(); length + LINE_BYTES / size_of::<T>()];
        let start = padded.as_ptr().addr().wrapping_neg() % LINE_BYTES / size_of::<T>();
        padded.truncate(start + length);
        Self { padded, start }
    }

    pub(super) fn collect(cells: impl ExactSizeIterator<Item = T>) -> Self {
        let mut aligned = Self::zeros(cells.len());
        aligned.iter_mut().zip(cells).for_each(|(own, cell)| *own = cell);
        aligned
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
        &self.padded[self.start..]
    }
}

impl<T> DerefMut for Aligned<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.padded[self.start..]
    }
}
