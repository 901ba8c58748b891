//! The operations of the language.

use std::marker::PhantomData;
use std::ops::{Bound, RangeBounds};

use ndarray::{ArrayView2, AsArray, Ix2};

use super::graph::{Id, Node};
use super::trace::{Step, Tape};
use super::{Binary, Fold, Matrix, Operand, Places, Unary};

/// A scalar or a vector at each point: the point itself, or something computed from it.
///
/// `+ - * /` work entry by entry, between an expression and any [`Operand`], and a scalar
/// broadcasts. Arithmetic rounds as it does on `f64`, and the functions named after its methods
/// match them to a few units in the last place, at infinities and NaN too.
///
/// In an algorithm, each point is a row, so that a vector is a matrix and a scalar is a value for each
/// row. [`Arrays`](super::Arrays) has what such an expression starts from.
///
/// Nothing is computed here, and nothing panics. Lengths and indices are checked when the run
/// starts, before any evaluation.
///
/// ```
/// use matde::Objective;
///
/// let d = 30;
/// let rosenbrock = Objective::formula(|x| {
///     let (a, b) = (x.slice(0..d - 1), x.slice(1..d));
///     (100.0 * (b - a * a).powi(2) + (1.0 - a).powi(2)).sum()
/// });
/// let huber = Objective::formula(|x| x.abs().le(1.0).select(0.5 * x * x, x.abs() - 0.5).mean());
/// ```
#[derive(Clone, Copy)]
#[must_use]
pub struct Expr<'t> {
    pub(super) tape: &'t Tape,
    pub(super) id: Id,
    /// Makes the lifetime exact, so that the compiler keeps two formulas' expressions apart.
    formula: PhantomData<fn(&'t ()) -> &'t ()>,
}

/// Where a comparison of expressions holds. No comparison with NaN does. Conditions have `& | ^ !`.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Condition<'t>(pub(super) Expr<'t>);

impl<'t> Condition<'t> {
    /// `then` where this holds, and `otherwise` elsewhere. A NaN on the side not taken is harmless.
    pub fn select(self, then: impl Operand<'t>, otherwise: impl Operand<'t>) -> Expr<'t> {
        let Self(holds) = self;
        holds.tape.node(Node::Select([holds.id, holds.constant(then).id, holds.constant(otherwise).id]))
    }
}

macro_rules! functions {
    ($($(#[$doc:meta])* $visibility:vis $name:ident => $operation:ident,)+) => {$(
        $(#[$doc])*
        $visibility fn $name(self) -> Self {
            self.unary(Unary::$operation)
        }
    )+};
}

impl<'t> Expr<'t> {
    pub(super) fn new(tape: &'t Tape, id: Id) -> Self {
        Self { tape, id, formula: PhantomData }
    }

    pub(super) fn unary(self, operation: Unary) -> Self {
        self.tape.node(Node::Unary(operation, self.id))
    }

    pub(super) fn binary(self, operation: Binary, other: impl Operand<'t>) -> Self {
        self.tape.node(Node::Binary(operation, self.id, self.constant(other).id))
    }

    fn reduce(self, fold: Fold, group: Option<usize>) -> Self {
        self.tape.node(Node::Reduce { of: self.id, fold, group })
    }

    /// A number or data as an expression of the same formula, for when a method is to be called on
    /// it: `p.constant(&times).powf(p.at(0))`.
    pub fn constant(self, value: impl Operand<'t>) -> Self {
        value.beside(self)
    }

    functions! {
        /// The absolute value.
        pub abs => Abs,
        /// The square root.
        pub sqrt => Sqrt,
        /// The exponential.
        pub exp => Exp,
        /// The exponential less one, which is accurate near zero.
        pub exp_m1 => ExpM1,
        /// The natural logarithm.
        pub ln => Ln,
        /// The natural logarithm of one more than this, which is accurate near zero.
        pub ln_1p => Ln1p,
        /// The logarithm to base 2.
        pub log2 => Log2,
        /// The logarithm to base 10.
        pub log10 => Log10,
        /// The sine.
        pub sin => Sin,
        /// The cosine.
        pub cos => Cos,
        /// The tangent.
        pub tan => Tan,
        /// The inverse sine, from -pi / 2 to pi / 2.
        pub asin => Asin,
        /// The inverse cosine, from 0 to pi.
        pub acos => Acos,
        /// The inverse tangent, from -pi / 2 to pi / 2.
        pub atan => Atan,
        /// The hyperbolic sine.
        pub sinh => Sinh,
        /// The hyperbolic cosine.
        pub cosh => Cosh,
        /// The hyperbolic tangent.
        pub tanh => Tanh,
        /// The error function.
        pub erf => Erf,
        /// One less the error function, which is accurate where that is near one.
        pub erfc => Erfc,
        /// The natural logarithm of the gamma function's absolute value.
        pub ln_gamma => LnGamma,
        /// The nearest whole number, halves away from zero.
        pub round => Round,
        /// The whole number at or below.
        pub floor => Floor,
        /// The whole number at or above.
        pub ceil => Ceil,
        pub(crate) sin_pi_squared => SinPiSquared,
    }

    /// A whole power, by repeated multiplication.
    pub fn powi(self, exponent: i32) -> Self {
        let mut left = exponent.unsigned_abs();
        let mut square = self;
        let mut power: Option<Self> = None;
        while left > 0 {
            if left % 2 == 1 {
                power = Some(power.map_or(square, |power| power * square));
            }
            left /= 2;
            if left > 0 {
                square *= square;
            }
        }
        match power {
            None => self.powf(0.0),
            Some(power) if exponent < 0 => 1.0 / power,
            Some(power) => power,
        }
    }

    /// Any power. The exponent may be an expression too.
    pub fn powf(self, exponent: impl Operand<'t>) -> Self {
        self.binary(Binary::Power, exponent)
    }

    /// The angle of the point whose y is this and whose x is `other`, from -pi to pi.
    pub fn atan2(self, other: impl Operand<'t>) -> Self {
        self.binary(Binary::Atan2, other)
    }

    /// The square root of the sum of the two squares, which do not overflow on the way.
    pub fn hypot(self, other: impl Operand<'t>) -> Self {
        self.binary(Binary::Hypot, other)
    }

    /// The smaller of the two in each entry. As with [`f64::min`], a number beats NaN.
    pub fn min(self, other: impl Operand<'t>) -> Self {
        self.binary(Binary::Min, other)
    }

    /// The larger of the two in each entry. As with [`f64::max`], a number beats NaN.
    pub fn max(self, other: impl Operand<'t>) -> Self {
        self.binary(Binary::Max, other)
    }

    /// `self.max(lower).min(upper)`, so NaN gives `lower`.
    pub fn clamp(self, lower: impl Operand<'t>, upper: impl Operand<'t>) -> Self {
        self.max(lower).min(upper)
    }

    /// Where this is less than `other`.
    pub fn lt(self, other: impl Operand<'t>) -> Condition<'t> {
        Condition(self.binary(Binary::Less, other))
    }

    /// Where this is at most `other`.
    pub fn le(self, other: impl Operand<'t>) -> Condition<'t> {
        Condition(self.binary(Binary::AtMost, other))
    }

    /// Where this is greater than `other`.
    pub fn gt(self, other: impl Operand<'t>) -> Condition<'t> {
        self.constant(other).lt(self)
    }

    /// Where this is at least `other`.
    pub fn ge(self, other: impl Operand<'t>) -> Condition<'t> {
        self.constant(other).le(self)
    }

    /// Where this equals `other`, as an integer or a category can.
    pub fn equals(self, other: impl Operand<'t>) -> Condition<'t> {
        Condition(self.binary(Binary::Equal, other))
    }

    /// The sum of the entries.
    pub fn sum(self) -> Self {
        self.reduce(Fold::Sum, None)
    }

    /// The mean of the entries.
    pub fn mean(self) -> Self {
        self.tape.record(Step::Mean(self.id))
    }

    /// The product of the entries.
    pub fn product(self) -> Self {
        self.reduce(Fold::Product, None)
    }

    /// The largest entry, or NaN if any is.
    pub fn largest(self) -> Self {
        self.reduce(Fold::Largest, None)
    }

    /// The smallest entry, or NaN if any is.
    pub fn smallest(self) -> Self {
        self.reduce(Fold::Smallest, None)
    }

    /// The running sums: each entry plus all before it.
    pub fn cumsum(self) -> Self {
        self.tape.node(Node::RunningSums { of: self.id, group: None })
    }

    /// One entry, as a scalar.
    pub fn at(self, index: usize) -> Self {
        self.tape.node(Node::Pick(self.id, Places::One(index)))
    }

    /// The entries in a range, such as `0..n` or `1..`.
    pub fn slice(self, range: impl RangeBounds<usize>) -> Self {
        let start = match range.start_bound() {
            Bound::Included(&start) => start,
            Bound::Excluded(&before) => before.saturating_add(1),
            Bound::Unbounded => 0,
        };
        let end = match range.end_bound() {
            Bound::Included(&last) => Some(last.saturating_add(1)),
            Bound::Excluded(&end) => Some(end),
            Bound::Unbounded => None,
        };
        self.tape.record(Step::Slice { of: self.id, start, end })
    }

    /// The entries with these indices, in their order. An index may come more than once.
    pub fn gather(self, indices: impl AsRef<[usize]>) -> Self {
        self.tape.node(Node::Pick(self.id, Places::List(indices.as_ref().iter().copied().collect())))
    }

    /// A vector of these entries and then those of `other`. Either may be a scalar, which is one entry.
    /// A chain of joins copies each entry once.
    pub fn join(self, other: impl Operand<'t>) -> Self {
        self.tape.node(Node::Join([self.id, self.constant(other).id].into()))
    }

    /// This vector, as a row, times a constant matrix that has a row for each of its entries.
    /// For `A x`, give `a.t()`.
    pub fn dot<'m>(self, matrix: impl AsArray<'m, f64, Ix2>) -> Self {
        self.times(matrix.into(), false)
    }

    /// As [`Self::dot`], for each of several rows that lie end to end.
    pub(crate) fn dot_by_group(self, matrix: ArrayView2<'_, f64>) -> Self {
        self.times(matrix, true)
    }

    /// The sum of each `group` entries.
    pub(crate) fn sum_by_group(self, group: usize) -> Self {
        self.reduce(Fold::Sum, Some(group))
    }

    /// Running sums that start anew after each `group` entries.
    pub(crate) fn cumsum_by_group(self, group: usize) -> Self {
        self.tape.node(Node::RunningSums { of: self.id, group: Some(group) })
    }

    fn times(self, matrix: ArrayView2<'_, f64>, grouped: bool) -> Self {
        let cells = self.tape.copy(matrix);
        let matrix = Matrix { cells, rows: matrix.nrows(), columns: matrix.ncols() };
        self.tape.node(Node::Times { of: self.id, matrix, grouped })
    }
}

/// These read other rows, so they are for algorithms and not for objectives.
impl<'t> Expr<'t> {
    /// For each row, this expression's row `index`: NumPy's `x[index]`. An index counts from 0, and
    /// one that names no row of a matrix or a list that it reads is an error.
    pub fn rows(self, index: impl Operand<'t>) -> Self {
        self.tape.record(Step::Rows { of: self.id, index: self.constant(index).id })
    }

    /// The sum of each column over the rows that are being computed.
    pub fn column_sum(self) -> Self {
        self.column_totals(Fold::Sum)
    }

    /// The mean of each column.
    pub fn column_mean(self) -> Self {
        let rows = self.tape.0.borrow().arguments.as_ref().map_or(1, |arguments| arguments.rows);
        self.column_sum() / rows as f64
    }

    /// The largest entry of each column, or NaN if any is.
    pub fn column_largest(self) -> Self {
        self.column_totals(Fold::Largest)
    }

    /// The smallest entry of each column, or NaN if any is.
    pub fn column_smallest(self) -> Self {
        self.column_totals(Fold::Smallest)
    }

    fn column_totals(self, fold: Fold) -> Self {
        self.tape.node(Node::ColumnTotals { of: self.id, fold })
    }
}

impl std::fmt::Debug for Expr<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Expr").field("step", &self.id).finish_non_exhaustive()
    }
}
