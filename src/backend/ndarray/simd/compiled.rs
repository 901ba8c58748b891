//! A generic stage compiled for lanes, so that its terms stay in registers.

use std::cell::RefCell;
use std::ops::{Add, Div, Mul, Range, Sub};

use fearless_simd::prelude::*;

use super::lanes::{Lanes, Mask};
use crate::backend::ndarray::aligned::Aligned;
use crate::backend::ndarray::mask::sixteen_from;
use crate::backend::ndarray::{Ndarray, NdarrayMatrix, Real};
use crate::formula::{Array, Corner, Expression, Inputs, Selects};
use crate::random::{Key, unit};

/// So many cells go together, since their 32-bit draws fill a line.
const CELLS: usize = 16;

/// Two lines of doubles. Floats fill the first, and the compiler drops the second.
#[derive(Clone, Copy)]
struct Cells<T: Real, S: Simd>([Lanes<T, S>; 2]);

impl<T: Real, S: Simd> Cells<T, S> {
    #[inline(always)]
    fn load(simd: S, cells: &[T]) -> Self {
        let cells = &cells[..CELLS];
        Self([Lanes::load_at(simd, cells, 0), Lanes::load_at(simd, cells, CELLS - T::LANES)])
    }

    #[inline(always)]
    fn of<U: Copy>(simd: S, values: &[U], convert: impl Fn(U) -> f64) -> Self {
        let mut cells = [T::zero(); CELLS];
        cells.iter_mut().zip(values).for_each(|(cell, &value)| *cell = T::narrow(convert(value)));
        Self::load(simd, &cells)
    }

    /// As [`Self::load`], where `cells` may end early.
    #[inline(always)]
    fn load_some(simd: S, cells: &[T]) -> Self {
        if cells.len() >= CELLS { Self::load(simd, cells) } else { Self::of(simd, cells, T::widen) }
    }

    /// Changes only the first `count` of `cells`, which lie in the first `LINES` lines.
    #[inline(always)]
    fn store<const LINES: usize>(self, cells: &mut [T], count: usize) {
        if count == LINES * T::LANES {
            for line in 0..LINES {
                self.0[line].store(&mut cells[..count], line);
            }
            return;
        }
        let mut own = [T::zero(); CELLS];
        for line in 0..LINES {
            self.0[line].store(&mut own, line);
        }
        // Pieces of fixed lengths need no call, and disturb no load of the next row.
        let mut done = 0;
        for piece in [8, 4, 2, 1] {
            if count & piece != 0 {
                cells[done..][..piece].copy_from_slice(&own[done..][..piece]);
                done += piece;
            }
        }
    }
}

macro_rules! on_both_lines {
    ($($name:ident($a:ident $(, $b:ident)?) -> $result:ty = $value:expr;)+) => {$(
        #[inline(always)]
        fn $name(self $(, $b: Self)?) -> $result {
            let first = { let $a = self.0[0]; $(let $b = $b.0[0];)? $value };
            let second = { let $a = self.0[1]; $(let $b = $b.0[1];)? $value };
            <$result>::from([first, second])
        }
    )+};
}

macro_rules! operators {
    ($($trait:ident $method:ident),+) => {$(
        impl<T: Real, S: Simd> $trait for Cells<T, S> {
            type Output = Self;

            on_both_lines!($method(a, b) -> Self = a.$method(b););
        }
    )+};
}

operators!(Add add, Sub sub, Mul mul, Div div);

impl<T: Real, S: Simd> From<[Lanes<T, S>; 2]> for Cells<T, S> {
    #[inline(always)]
    fn from(lines: [Lanes<T, S>; 2]) -> Self {
        Self(lines)
    }
}

impl<T: Real, S: Simd> Mul<f64> for Cells<T, S> {
    type Output = Self;

    #[inline(always)]
    fn mul(self, factor: f64) -> Self {
        Self([self.0[0] * factor, self.0[1] * factor])
    }
}

impl<T: Real, S: Simd> Array for Cells<T, S> {
    type Condition = [Mask<T, S>; 2];

    on_both_lines! {
        abs(a) -> Self = a.abs();
        round(a) -> Self = Lanes(a.0.round());
        min(a, b) -> Self = a.at_most(b);
        max(a, b) -> Self = a.at_least(b);
        lt(a, b) -> Self::Condition = a.0.simd_lt(b.0);
        equals(a, b) -> Self::Condition = a.0.simd_eq(b.0);
    }
}

impl<T: Real, S: Simd> Selects<Cells<T, S>> for [Mask<T, S>; 2] {
    #[inline(always)]
    fn select(self, Cells(a): Cells<T, S>, Cells(b): Cells<T, S>) -> Cells<T, S> {
        Cells([Lanes::select(self[0], a[0], b[0]), Lanes::select(self[1], a[1], b[1])])
    }
}

/// What a stage reads. `matrix` finds the matrix of this precision in an `M`.
pub(crate) struct Sources<'s, T: Real, P> {
    pub(crate) stages: &'s Ndarray<T>,
    pub(crate) ranges: &'s [Aligned<T>; 2],
    pub(crate) matrix: P,
}

/// Normal draws take a long chain of operations. In a loop of their own, several chains overlap.
struct Normals {
    /// The key, the row and the columns of `values`.
    drawn: Option<(Key, usize, Range<usize>)>,
    values: [[f32; CELLS]; 16],
}

/// The inputs at the cells from `column` on. Every source has cells to spare after its last.
#[derive(Clone, Copy)]
struct At<'s, T, S, P> {
    simd: S,
    /// The bounds, the initial bounds and the ranges.
    columns: [&'s [T]; 6],
    matrix: P,
    normals: &'s RefCell<Normals>,
    row: usize,
    column: usize,
    /// Where the row's part ends.
    end: usize,
}

impl<T: Real, S: Simd, P> At<'_, T, S, P> {
    #[inline(always)]
    fn pair(self, first: usize) -> [Cells<T, S>; 2] {
        let [low, high] = [self.columns[first], self.columns[first + 1]];
        [Cells::load(self.simd, &low[self.column..]), Cells::load(self.simd, &high[self.column..])]
    }
}

impl<'a, M, T: Real, S: Simd, P: Copy + Fn(&M) -> &NdarrayMatrix<T>> Inputs<'a, M> for At<'_, T, S, P> {
    type Array = Cells<T, S>;

    #[inline(always)]
    fn matrix(self, x: &'a M) -> Cells<T, S> {
        self.rows(x, |row| row)
    }

    #[inline(always)]
    fn rows(self, x: &'a M, index: impl Fn(usize) -> usize) -> Cells<T, S> {
        Cells::load(self.simd, (self.matrix)(x).part(index(self.row), &(self.column..self.column + CELLS)))
    }

    #[inline(always)]
    fn column_ranges(self, _: &'a M) -> [Cells<T, S>; 2] {
        self.pair(4)
    }

    #[inline(always)]
    fn per_row(self, value: impl Fn(usize) -> f64) -> Cells<T, S> {
        Cells([Lanes::splat(self.simd, value(self.row)); 2])
    }

    #[inline(always)]
    fn per_column(self, values: &[f64]) -> Cells<T, S> {
        Cells::of(self.simd, &values[self.column..], |value| value)
    }

    #[inline(always)]
    fn bounds(self) -> [Cells<T, S>; 2] {
        self.pair(0)
    }

    #[inline(always)]
    fn initial_bounds(self) -> [Cells<T, S>; 2] {
        self.pair(2)
    }

    #[inline(always)]
    fn uniform(self, key: Key) -> Cells<T, S> {
        let draws: [u32; CELLS] = key.row(self.row).draw(sixteen_from(self.simd, self.column as u32)).into();
        Cells::of(self.simd, &draws, unit)
    }

    #[inline(always)]
    fn normal(self, key: Key, index: impl Fn(usize) -> usize) -> Cells<T, S> {
        let (Normals { drawn, values }, row) = (&mut *self.normals.borrow_mut(), index(self.row));
        let first = match drawn {
            Some((of, at, columns)) if (*of, *at) == (key, row) && columns.contains(&self.column) => {
                columns.start
            }
            _ => {
                let (random, columns) =
                    (key.row(row), self.column..self.end.min(self.column + values.len() * CELLS));
                for (values, first) in values.iter_mut().zip(columns.clone().step_by(CELLS)) {
                    *values = random.normal(sixteen_from(self.simd, first as u32)).into();
                }
                drawn.insert((key, row, columns)).2.start
            }
        };
        Cells::of(self.simd, &values[(self.column - first) / CELLS], f64::from)
    }

    #[inline(always)]
    fn in_rows(
        self,
        holds: impl Fn(usize) -> bool,
        x: Cells<T, S>,
        change: impl FnOnce(Cells<T, S>) -> Cells<T, S>,
    ) -> Cells<T, S> {
        if holds(self.row) { change(x) } else { x }
    }
}

impl<T: Real, P: Copy> Sources<'_, T, P> {
    /// Writes `outputs`, which begin with the `first` cell of their matrices.
    #[inline(always)]
    pub(crate) fn write<'a, M, S: Simd, const N: usize>(
        &self,
        simd: S,
        stage: &impl Expression<'a, M, N>,
        first: usize,
        mut outputs: [&mut [T]; N],
    ) where
        P: Fn(&M) -> &NdarrayMatrix<T>,
    {
        let (dimension, length) = (self.stages.dimension(), outputs[0].len());
        let [a, b, c, d] = [Corner::Lower, Corner::Upper, Corner::HomeLower, Corner::HomeUpper]
            .map(|corner| self.stages.corner(corner));
        let columns = [a, b, c, d, &self.ranges[0], &self.ranges[1]].map(Aligned::with_spare);
        let normals = &RefCell::new(Normals { drawn: None, values: [[0.0; CELLS]; 16] });
        let (row, column) = (first / dimension, first % dimension);
        let mut at = At { simd, columns, matrix: self.matrix, normals, row, column, end: 0 };
        let mut done = 0;
        while done < length {
            at.end = dimension.min(at.column + length - done);
            while at.column < at.end {
                let count = CELLS.min(at.end - at.column);
                let mut old = [Cells([Lanes::splat(simd, 0.0); 2]); N];
                for (old, output) in old.iter_mut().zip(&outputs) {
                    *old = Cells::load_some(simd, &output[done..]);
                }
                // Where one line is enough, the compiler drops the work of the second.
                if T::LANES == CELLS || count <= T::LANES {
                    for (new, output) in stage.express(at, old).into_iter().zip(&mut outputs) {
                        new.store::<1>(&mut output[done..], count);
                    }
                } else {
                    for (new, output) in stage.express(at, old).into_iter().zip(&mut outputs) {
                        new.store::<2>(&mut output[done..], count);
                    }
                }
                done += count;
                at.column += CELLS;
            }
            (at.row, at.column) = (at.row + 1, 0);
        }
    }
}
