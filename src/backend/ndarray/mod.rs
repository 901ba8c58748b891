//! The CPU back end: each stage is one fused, vectorised, parallel pass that allocates no matrix.

mod aligned;
mod changes;
mod either;
mod formula;
mod geometry;
mod mask;
mod matrix;
mod moves;
mod mutate;
mod parallel;
mod real;
mod rows;
pub(crate) mod simd;
mod stages;

use std::ops::Range;

use aligned::Aligned;
pub(crate) use either::Cpu;
pub use mask::NdarrayMask;
pub use matrix::NdarrayMatrix;
use parallel::{NARROW, WIDE, tiles, tiles_with};
pub use real::Real;
use simd::Level;

use super::Domain;
use crate::error::Result;

/// The stages on the CPU, in `f64` or `f32`, on SIMD and the current rayon pool.
#[derive(Clone, Debug)]
pub struct Ndarray<T: Real = f64> {
    domain: Domain,
    bounds: Corners<T>,
    /// The box that points are drawn from, where that is not the bounds.
    home: Option<Corners<T>>,
    level: Level,
}

#[derive(Clone, Debug)]
struct Corners<T: Real> {
    lower: Aligned<T>,
    upper: Aligned<T>,
}

impl<T: Real> Corners<T> {
    fn of(bounds: &[(f64, f64)]) -> Self {
        Self {
            lower: Aligned::collect(bounds.iter().map(|pair| T::narrow(pair.0))),
            upper: Aligned::collect(bounds.iter().map(|pair| T::narrow(pair.1))),
        }
    }

    #[inline(always)]
    fn part(&self, columns: &Range<usize>) -> (&[T], &[T]) {
        // Slices cut to one length let loops over them drop their bounds checks and scalar tails.
        (&self.lower[columns.start..][..columns.len()], &self.upper[columns.start..][..columns.len()])
    }
}

impl<T: Real> Ndarray<T> {
    /// Stages over the box with these (lower, upper) bounds.
    pub fn new(bounds: impl AsRef<[(f64, f64)]>) -> Result<Self> {
        Ok(Self::over(Domain::new(bounds.as_ref().to_vec(), T::PRECISION)?))
    }

    pub(crate) fn over(domain: Domain) -> Self {
        let home = (domain.home() != domain.bounds()).then(|| Corners::of(domain.home()));
        Self { bounds: Corners::of(domain.bounds()), home, domain, level: Level::best() }
    }

    #[cfg(test)]
    pub(crate) fn at(self, level: Level) -> Self {
        Self { level, ..self }
    }

    fn dimension(&self) -> usize {
        self.domain.dimension()
    }

    #[inline(always)]
    fn bounds(&self, columns: &Range<usize>) -> (&[T], &[T]) {
        self.bounds.part(columns)
    }

    #[inline(always)]
    fn home(&self, columns: &Range<usize>) -> (&[T], &[T]) {
        self.home.as_ref().unwrap_or(&self.bounds).part(columns)
    }

    /// Sizes `out` and has `body` write it, given a row, some of its columns and their cells.
    fn fill(
        &self,
        out: &mut NdarrayMatrix<T>,
        rows: usize,
        body: impl Fn(usize, Range<usize>, &mut [T]) + Sync,
    ) {
        tiles::<WIDE, _>(
            self.level,
            out.resize(rows, self.dimension()),
            self.dimension(),
            rows * self.dimension(),
            body,
        );
    }

    /// As [`Self::fill`], in narrow tiles and with a buffer for their [`draws`](parallel::draws).
    fn fill_drawing<U: Copy + Default + Sync>(
        &self,
        out: &mut NdarrayMatrix<T>,
        rows: usize,
        body: impl Fn(&mut [U; NARROW], usize, Range<usize>, &mut [T]) + Sync,
    ) {
        let (cells, work) = (out.resize(rows, self.dimension()), 2 * rows * self.dimension());
        tiles_with::<NARROW, _, _>(self.level, cells, self.dimension(), work, [U::default(); NARROW], body);
    }
}
