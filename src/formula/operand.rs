//! What can stand beside an expression, and the operators.

use std::ops::{
    Add, AddAssign, BitAnd, BitOr, BitXor, Div, DivAssign, Mul, MulAssign, Neg, Not, Sub, SubAssign,
};

use ndarray::{Array1, ArrayView1};

use super::{Binary, Condition, Expr, Unary};

/// An [`Expr`], an `f64`, or data: a borrowed slice, array, `Vec` or one-dimensional ndarray of
/// `f64`. Data is copied into the formula. The trait is sealed.
#[expect(private_bounds, reason = "the private supertrait seals this one")]
pub trait Operand<'t>: Joins<'t> {}

impl<'t, T: Joins<'t>> Operand<'t> for T {}

pub(super) trait Joins<'t> {
    /// This as an expression of the formula that `other` is in.
    fn beside(self, other: Expr<'t>) -> Expr<'t>;
}

impl<'t> Joins<'t> for Expr<'t> {
    fn beside(self, other: Self) -> Self {
        Self::new(other.tape, other.tape.id_of(self))
    }
}

impl<'t> Joins<'t> for f64 {
    fn beside(self, other: Expr<'t>) -> Expr<'t> {
        other.tape.number(self)
    }
}

impl<'t> Joins<'t> for &f64 {
    fn beside(self, other: Expr<'t>) -> Expr<'t> {
        (*self).beside(other)
    }
}

impl<'t> Joins<'t> for ArrayView1<'_, f64> {
    fn beside(self, other: Expr<'t>) -> Expr<'t> {
        other.tape.data(other.tape.copy(self))
    }
}

macro_rules! data {
    ($([$($parameter:tt)*] $type:ty),+) => {$(
        impl<'t, $($parameter)*> Joins<'t> for $type {
            fn beside(self, other: Expr<'t>) -> Expr<'t> {
                ArrayView1::from(self).beside(other)
            }
        }
    )+};
}

data!([] &[f64], [] &Vec<f64>, [] &Array1<f64>, [const N: usize] &[f64; N]);

macro_rules! operators {
    ($($operation:ident: $trait:ident $method:ident, $assigning:ident $assign:ident;)+) => {$(
        impl<'t, T: Operand<'t>> $trait<T> for Expr<'t> {
            type Output = Self;

            fn $method(self, other: T) -> Self {
                self.binary(Binary::$operation, other)
            }
        }

        impl<'t, T: Operand<'t>> $assigning<T> for Expr<'t> {
            fn $assign(&mut self, other: T) {
                *self = self.binary(Binary::$operation, other);
            }
        }

        operators!(@left $operation $trait $method: [] f64, [] &f64, [] &[f64], [] &Vec<f64>);
        operators!(@left $operation $trait $method: [] &Array1<f64>, [] ArrayView1<'_, f64>);
        operators!(@left $operation $trait $method: [const N: usize] &[f64; N]);
    )+};
    (@left $operation:ident $trait:ident $method:ident: $([$($parameter:tt)*] $type:ty),+) => {$(
        impl<'t, $($parameter)*> $trait<Expr<'t>> for $type {
            type Output = Expr<'t>;

            fn $method(self, other: Expr<'t>) -> Expr<'t> {
                other.constant(self).binary(Binary::$operation, other)
            }
        }
    )+};
}

operators! {
    Add: Add add, AddAssign add_assign;
    Subtract: Sub sub, SubAssign sub_assign;
    Multiply: Mul mul, MulAssign mul_assign;
    Divide: Div div, DivAssign div_assign;
}

impl Neg for Expr<'_> {
    type Output = Self;

    fn neg(self) -> Self {
        self.unary(Unary::Negate)
    }
}

macro_rules! connectives {
    ($($operation:ident: $trait:ident $method:ident),+) => {$(
        impl $trait for Condition<'_> {
            type Output = Self;

            fn $method(self, other: Self) -> Self {
                Self(self.0.binary(Binary::$operation, other.0))
            }
        }
    )+};
}

connectives!(And: BitAnd bitand, Or: BitOr bitor, Xor: BitXor bitxor);

impl Not for Condition<'_> {
    type Output = Self;

    fn not(self) -> Self {
        Self(self.0.unary(Unary::Not))
    }
}
