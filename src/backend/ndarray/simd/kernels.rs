//! The interpreter's instructions on numbers, each over the blocks of one tile.

use fearless_simd::prelude::*;

use super::lanes::Lanes;
use super::{Blocks, LINES, Level, on_level};
use crate::backend::ndarray::Real;
use crate::formula::{Binary, Unary};

/// Up to three operations on `a`, `b`, `c` and `d`. Each rounds, as it would alone.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Arithmetic {
    Sum,
    Difference,
    Product,
    /// `a * b + c`
    ProductPlus,
    /// `a * b - c`
    ProductMinus,
    /// `c - a * b`
    MinusProduct,
    /// `(a - b) * c`, which like the next is never squared
    ScaledDifference,
    /// `(a - b) * c + d`
    ScaledDifferencePlus,
}

/// Writes `$value` of each line of the operands to `$out`.
macro_rules! each_line {
    ($simd:ident, $out:ident, |$($operand:ident),+| $value:expr) => {{
        // Copies stay in registers, where what a closure has borrowed is read again after each store.
        $(let $operand = $operand;)+
        for (block, out) in $out.chunks_exact_mut(T::BLOCK).enumerate() {
            $(let $operand = $operand.get(block);)+
            for line in 0..LINES {
                $(let $operand = Lanes::<T, _>::load($simd, $operand, line);)+
                let value: Lanes<T, _> = $value;
                value.store(out, line);
            }
        }
    }};
}

pub(super) use each_line;

/// As [`each_line`], for an operation that leaves no cell undone.
macro_rules! exactly {
    ($($arguments:tt)+) => {{
        each_line!($($arguments)+);
        false
    }};
}

/// As [`each_line`], and gives whether any value is NaN.
macro_rules! any_nan {
    ($simd:ident, $out:ident, |$($operand:ident),+| $value:expr) => {{
        // A sum keeps any NaN, and one that opposite infinities make only costs a second look.
        let mut sum = Lanes::<T, _>::splat($simd, 0.0);
        each_line!($simd, $out, |$($operand),+| {
            let value = $value;
            sum = sum + value;
            value
        });
        sum.0.is_nan().any_true()
    }};
}

impl Level {
    pub(crate) fn arithmetic<T: Real>(
        self,
        form: Arithmetic,
        squared: bool,
        out: &mut [T],
        &[a, b, c, d]: &[Blocks<'_, T>; 4],
    ) {
        // Each form is a function of its own, which compiles far faster than one that holds them all.
        macro_rules! each {
            (|$($operand:ident),+| $value:expr) => {
                on_level!(self, by_cell(out, [$($operand),+], |_| true, |[$($operand),+]| $value), |simd| {
                    each_line!(simd, out, |$($operand),+| $value)
                })
            };
            (|$($operand:ident),+| $value:expr, or squared) => {
                if squared { each!(|$($operand),+| $value * $value) } else { each!(|$($operand),+| $value) }
            };
        }
        match form {
            Arithmetic::Sum => each!(|a, b| a + b, or squared),
            Arithmetic::Difference => each!(|a, b| a - b, or squared),
            Arithmetic::Product => each!(|a, b| a * b, or squared),
            Arithmetic::ProductPlus => each!(|a, b, c| a * b + c, or squared),
            Arithmetic::ProductMinus => each!(|a, b, c| a * b - c, or squared),
            Arithmetic::MinusProduct => each!(|a, b, c| c - a * b, or squared),
            Arithmetic::ScaledDifference => each!(|a, b, c| (a - b) * c),
            Arithmetic::ScaledDifferencePlus => each!(|a, b, c, d| (a - b) * c + d),
        }
    }

    /// `operation` of `a`, or of `a * factor`.
    pub(crate) fn unary<T: Real>(
        self,
        operation: Unary,
        out: &mut [T],
        a: Blocks<'_, T>,
        factor: Option<Blocks<'_, T>>,
    ) {
        let unfinished = on_level!(self, true, |simd| {
            macro_rules! of_product {
                ($each:ident, |$x:ident| $value:expr) => {
                    match factor {
                        None => $each!(simd, out, |a| {
                            let $x = a;
                            $value
                        }),
                        Some(factor) => $each!(simd, out, |a, factor| {
                            let $x = a * factor;
                            $value
                        }),
                    }
                };
            }
            match operation {
                Unary::Negate => exactly!(simd, out, |a| -a),
                Unary::Abs => exactly!(simd, out, |a| a.abs()),
                Unary::Sqrt => exactly!(simd, out, |a| Lanes::<T, _>(a.0.sqrt())),
                Unary::Round => exactly!(simd, out, |a| Lanes::<T, _>(a.0.round())),
                Unary::Floor => exactly!(simd, out, |a| Lanes::<T, _>(a.0.floor())),
                Unary::Ceil => exactly!(simd, out, |a| Lanes::<T, _>(a.0.ceil())),
                Unary::ExpM1 => any_nan!(simd, out, |a| a.exp_m1()),
                Unary::Ln => any_nan!(simd, out, |a| a.ln()),
                Unary::Ln1p => any_nan!(simd, out, |a| a.ln_1p()),
                Unary::Log2 => any_nan!(simd, out, |a| a.log2()),
                Unary::Log10 => any_nan!(simd, out, |a| a.log10()),
                Unary::Tan => any_nan!(simd, out, |a| a.tan()),
                Unary::Sinh => any_nan!(simd, out, |a| a.sinh()),
                Unary::Cosh => any_nan!(simd, out, |a| a.cosh()),
                Unary::Tanh => any_nan!(simd, out, |a| a.tanh()),
                Unary::Exp => of_product!(any_nan, |x| x.exp()),
                Unary::Sin => of_product!(any_nan, |x| x.sin()),
                Unary::Cos => of_product!(any_nan, |x| x.cos()),
                Unary::SinPiSquared => of_product!(exactly, |x| x.sin_pi_squared()),
                Unary::Asin | Unary::Acos | Unary::Atan | Unary::Erf | Unary::Erfc | Unary::LnGamma => {
                    leave_undone(out)
                }
                Unary::Not => unreachable!("this is on conditions"),
            }
        });
        if unfinished {
            let argument = |[a, b]: [T; 2]| if factor.is_some() { a * b } else { a };
            let exact = |operands| T::narrow(operation.apply(argument(operands).widen()));
            by_cell(out, [a, factor.unwrap_or(a)], |cell| self.left_undone(cell), exact);
        }
    }

    /// Whether [`Self::unary`] takes a factor for this operation.
    pub(crate) fn takes_a_factor(operation: Unary) -> bool {
        matches!(operation, Unary::Exp | Unary::Sin | Unary::Cos | Unary::SinPiSquared)
    }

    pub(crate) fn binary<T: Real>(
        self,
        operation: Binary,
        out: &mut [T],
        a: Blocks<'_, T>,
        b: Blocks<'_, T>,
    ) {
        let unfinished = on_level!(self, true, |simd| {
            match operation {
                Binary::Divide => exactly!(simd, out, |a, b| a / b),
                Binary::Power => any_nan!(simd, out, |a, b| a.powf(b)),
                Binary::Hypot => any_nan!(simd, out, |a, b| a.hypot(b)),
                Binary::Atan2 => leave_undone(out),
                Binary::Min => exactly!(simd, out, |a, b| a.at_most(b).or(a)),
                Binary::Max => exactly!(simd, out, |a, b| a.at_least(b).or(a)),
                _ => unreachable!("the others are arithmetic or conditions"),
            }
        });
        if unfinished {
            let exact = |[a, b]: [T; 2]| T::narrow(operation.apply(a.widen(), b.widen()));
            by_cell(out, [a, b], |cell| self.left_undone(cell), exact);
        }
    }

    /// `a.max(lower).min(upper)`, for limits that are not NaN.
    pub(crate) fn clamp<T: Real>(self, out: &mut [T], &[a, lower, upper, _]: &[Blocks<'_, T>; 4]) {
        let plain = |[a, lower, upper]: [T; 3]| a.within(lower, upper);
        on_level!(self, by_cell(out, [a, lower, upper], |_| true, plain), |simd| {
            each_line!(simd, out, |a, lower, upper| a.within(lower, upper))
        });
    }

    fn left_undone<T: Real>(self, cell: T) -> bool {
        matches!(self, Self::Scalar) || cell.is_nan()
    }
}

/// For a function that has no vector form, so that all its cells are taken one by one.
fn leave_undone<T: Real>(out: &mut [T]) -> bool {
    out.fill(T::nan());
    true
}

/// Writes `value` of the operands' cells into those cells of `out` that are `chosen`.
#[cold]
pub(super) fn by_cell<T: Real, const N: usize>(
    out: &mut [T],
    operands: [Blocks<'_, T>; N],
    chosen: impl Fn(T) -> bool,
    value: impl Fn([T; N]) -> T,
) {
    for (index, cell) in out.iter_mut().enumerate().filter(|(_, cell)| chosen(**cell)) {
        *cell = value(operands.map(|operand| operand.cell(index)));
    }
}
