//! The CPU back end: expressions are interpreted over tiles of SIMD lanes, on all threads.

mod aligned;
mod changes;
mod either;
mod geometry;
mod interpreter;
mod mask;
mod matrix;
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
use parallel::{Several, grain, tiles};
pub use real::Real;
use simd::{Level, Sources, on_level};

use super::programs::Programs;
use super::{Domain, Evaluates};
use crate::error::Result;
use crate::formula::{Corner, Expression};
use crate::limits::check_size;
use crate::parallel::divide;

/// The stages on the CPU, in `f64` or `f32`, on SIMD and the current rayon pool.
#[derive(Clone, Debug)]
pub struct Ndarray<T: Real = f64> {
    domain: Domain,
    bounds: Corners<T>,
    /// The box that points are drawn from, where that is not the bounds.
    home: Option<Corners<T>>,
    level: Level,
    programs: Programs<interpreter::Program<T>>,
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
        Self {
            bounds: Corners::of(domain.bounds()),
            home,
            domain,
            level: Level::best(),
            programs: Programs::default(),
        }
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

    fn corner(&self, corner: Corner) -> &Aligned<T> {
        let home = self.home.as_ref().unwrap_or(&self.bounds);
        match corner {
            Corner::Lower => &self.bounds.lower,
            Corner::Upper => &self.bounds.upper,
            Corner::HomeLower => &home.lower,
            Corner::HomeUpper => &home.upper,
        }
    }

    /// Runs a generic stage as compiled code, on any level but the scalar one. `matrix` finds the matrix
    /// of this precision in an `M`.
    fn compiled<'a, M, const N: usize>(
        &self,
        rows: usize,
        mut outputs: [&mut NdarrayMatrix<T>; N],
        stage: impl Expression<'a, M, N>,
        matrix: impl Fn(&M) -> &NdarrayMatrix<T> + Copy + Sync,
    ) -> Result<()>
    where
        M: 'a,
    {
        self.check_room(rows, &outputs)?;
        let ranges = stage.ranged().map(|x| self.column_ranges(matrix(x))).unwrap_or_default();
        let sources = Sources { stages: self, ranges: &ranges, matrix };
        let cells = rows * self.dimension();
        let outputs = Several(outputs.each_mut().map(|output| output.resize(rows, self.dimension())));
        divide(outputs, grain(cells, 2 * cells), &|first, Several(outputs)| {
            on_level!(self.level, unreachable!("it is interpreted"), |simd| sources
                .write(simd, &stage, first, outputs));
        });
        Ok(())
    }

    /// Refuses outputs of this many rows that the memory cannot hold.
    fn check_room(&self, rows: usize, outputs: &[&mut NdarrayMatrix<T>]) -> Result<()> {
        self.check_shape((rows, self.dimension()))?;
        let new_rows: u128 = outputs.iter().map(|output| rows.saturating_sub(output.rows()) as u128).sum();
        check_size(rows, self.dimension(), new_rows * (self.dimension() * size_of::<T>()) as u128)
    }

    /// Sizes `out` and has `body` write it, given a row, some of its columns and their cells.
    fn fill(
        &self,
        out: &mut NdarrayMatrix<T>,
        rows: usize,
        body: impl Fn(usize, Range<usize>, &mut [T]) + Sync,
    ) {
        tiles(
            self.level,
            out.resize(rows, self.dimension()),
            self.dimension(),
            rows * self.dimension(),
            body,
        );
    }
}
