//! The array language as traits, for the stages of the built-in algorithms.
//!
//! Such a stage is written once. Traced, it is a graph like any user's. Being generic, it is also
//! compiled for SIMD lanes, which is up to twice as fast as interpreting that graph.

use std::ops::{Add, Div, Mul, Sub};

use super::{Arrays, Condition, Draw, Expr};
use crate::random::Key;

/// A stage that writes N matrices of the type `M`, from inputs that live for `'a`.
pub(crate) trait Expression<'a, M, const N: usize>: Sync {
    /// The new matrices, given the `old` ones. It must be inlined to be vectorised.
    fn express<G: Inputs<'a, M>>(&self, g: G, old: [G::Array; N]) -> [G::Array; N];

    /// The matrix whose [`Inputs::column_ranges`] it reads, if any.
    fn ranged(&self) -> Option<&'a M> {
        None
    }
}

/// As [`Arrays`], where a list is a function of the row.
pub(crate) trait Inputs<'a, M>: Copy {
    type Array: Array;

    fn matrix(self, x: &'a M) -> Self::Array;
    fn rows(self, x: &'a M, index: impl Fn(usize) -> usize) -> Self::Array;
    /// The least and the greatest of each column.
    fn column_ranges(self, x: &'a M) -> [Self::Array; 2];
    fn per_row(self, value: impl Fn(usize) -> f64) -> Self::Array;
    fn per_column(self, values: &[f64]) -> Self::Array;
    fn bounds(self) -> [Self::Array; 2];
    fn initial_bounds(self) -> [Self::Array; 2];
    fn uniform(self, key: Key) -> Self::Array;
    /// Each row takes the draws of the row `index`.
    fn normal(self, key: Key, index: impl Fn(usize) -> usize) -> Self::Array;
    /// `change` of `x` in the rows where `holds`, and `x` in the others.
    fn in_rows(
        self,
        holds: impl Fn(usize) -> bool,
        x: Self::Array,
        change: impl FnOnce(Self::Array) -> Self::Array,
    ) -> Self::Array;
}

/// As [`Expr`]. The second operand of `min` and `max` must not be NaN.
pub(crate) trait Array:
    Copy
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Mul<f64, Output = Self>
{
    type Condition: Selects<Self>;

    fn abs(self) -> Self;
    fn round(self) -> Self;
    fn min(self, other: Self) -> Self;
    fn max(self, other: Self) -> Self;
    fn lt(self, other: Self) -> Self::Condition;
    fn equals(self, other: Self) -> Self::Condition;

    #[inline(always)]
    fn clamp(self, lower: Self, upper: Self) -> Self {
        self.max(lower).min(upper)
    }
}

pub(crate) trait Selects<A> {
    fn select(self, then: A, otherwise: A) -> A;
}

impl<'t, 'a, M: 'static> Inputs<'a, M> for &'t Arrays<'a> {
    type Array = Expr<'t>;

    fn matrix(self, x: &'a M) -> Expr<'t> {
        self.read(x)
    }

    fn rows(self, x: &'a M, index: impl Fn(usize) -> usize) -> Expr<'t> {
        self.read(x).rows(self.indices((0..self.members()).map(index)))
    }

    fn column_ranges(self, x: &'a M) -> [Expr<'t>; 2] {
        [self.read(x).column_smallest(), self.read(x).column_largest()]
    }

    fn per_row(self, value: impl Fn(usize) -> f64) -> Expr<'t> {
        Arrays::per_row(self, (0..self.members()).map(value))
    }

    fn per_column(self, values: &[f64]) -> Expr<'t> {
        self.constant(values)
    }

    fn bounds(self) -> [Expr<'t>; 2] {
        Arrays::bounds(self)
    }

    fn initial_bounds(self) -> [Expr<'t>; 2] {
        Arrays::initial_bounds(self)
    }

    fn uniform(self, key: Key) -> Expr<'t> {
        self.draw(Draw::Uniform, key)
    }

    fn normal(self, key: Key, index: impl Fn(usize) -> usize) -> Expr<'t> {
        self.draw(Draw::Normal, key).rows(self.indices((0..self.members()).map(index)))
    }

    fn in_rows(
        self,
        holds: impl Fn(usize) -> bool,
        x: Expr<'t>,
        change: impl FnOnce(Expr<'t>) -> Expr<'t>,
    ) -> Expr<'t> {
        Arrays::per_row(self, (0..self.members()).map(|row| holds(row).into())).gt(0.0).select(change(x), x)
    }
}

macro_rules! as_on_expr {
    ($($name:ident($($other:ident)?) -> $result:ty),+) => {$(
        fn $name(self $(, $other: Self)?) -> $result {
            Expr::$name(self $(, $other)?)
        }
    )+};
}

impl<'t> Array for Expr<'t> {
    type Condition = Condition<'t>;

    as_on_expr!(abs() -> Self, round() -> Self, min(other) -> Self, max(other) -> Self);
    as_on_expr!(lt(other) -> Condition<'t>, equals(other) -> Condition<'t>);
}

impl<'t> Selects<Expr<'t>> for Condition<'t> {
    fn select(self, then: Expr<'t>, otherwise: Expr<'t>) -> Expr<'t> {
        Condition::select(self, then, otherwise)
    }
}
