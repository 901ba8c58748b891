//! A parsed formula, as a list in which each node follows its operands, so that nothing recurses over it.

use ndarray::Array2;

use super::source::Span;
use crate::formula::{Condition, Expr};

pub(super) type Unary = for<'t> fn(Expr<'t>) -> Expr<'t>;
pub(super) type Binary = for<'t> fn(Expr<'t>, Expr<'t>) -> Expr<'t>;
pub(super) type Connective = for<'t> fn(Condition<'t>, Condition<'t>) -> Condition<'t>;

#[derive(Clone)]
pub(super) struct Node {
    pub(super) operation: Operation,
    pub(super) operands: Vec<usize>,
    /// Of its operator or name, or of all of it if it has no operands.
    pub(super) span: Span,
}

#[derive(Clone)]
pub(super) enum Operation {
    Number(f64),
    Data(Vec<f64>),
    Matrix(Array2<f64>),
    Name(String),
    /// What a name becomes when it is bound.
    Variable(usize),
    Unary(Unary),
    /// Of two or more operands, from the left.
    Binary(Binary),
    Power,
    Clamp,
    Compare(Comparison),
    Connect(Connective),
    Not,
    Select,
    Total(Unary),
    RunningSums,
    Dot,
    Join,
    /// A negative index counts from the end, until it is bound.
    At(i64),
    Slice(i64, Option<i64>),
    Gather(Vec<i64>),
}

impl Operation {
    pub(super) fn is_condition(&self) -> bool {
        matches!(self, Self::Compare(_) | Self::Connect(_) | Self::Not)
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Comparison {
    Less,
    AtMost,
    Greater,
    AtLeast,
    Equal,
    Unequal,
}
