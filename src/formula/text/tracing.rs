//! From a bound formula to an expression.

use ndarray::Array2;

use super::tree::{Comparison, Node, Operation};
use crate::formula::{Condition, Expr};

/// Up to this exponent, repeated multiplication loses only a few units in the last place.
const MOST_MULTIPLIED: f64 = 16.0;

/// A [`Formula`](super::Formula) that has been [bound](super::Formula::bind) to its variables.
#[derive(Clone)]
pub struct Function {
    pub(super) nodes: Vec<Node>,
    pub(super) variables: usize,
    pub(super) length: Option<usize>,
}

#[derive(Clone, Copy)]
enum Value<'f, 't> {
    Numbers(Expr<'t>),
    Condition(Condition<'t>),
    Matrix(&'f Array2<f64>),
}

impl Function {
    /// The length of its result, or `None` if that is a scalar.
    pub fn length(&self) -> Option<usize> {
        self.length
    }

    /// The result, given an expression for each variable, in their order and of their lengths.
    ///
    /// # Panics
    ///
    /// If there are more or fewer `arguments` than variables.
    pub fn apply<'t>(&self, arguments: &[Expr<'t>]) -> Expr<'t> {
        assert_eq!(arguments.len(), self.variables, "give one argument for each variable");
        let mut values: Vec<Value> = Vec::with_capacity(self.nodes.len());
        for node in &self.nodes {
            let operands = Vec::from_iter(node.operands.iter().map(|&operand| values[operand]));
            values.push(self.value(node, &operands, arguments));
        }
        values[values.len() - 1].numbers()
    }

    fn value<'f, 't>(
        &self,
        node: &'f Node,
        operands: &[Value<'f, 't>],
        arguments: &[Expr<'t>],
    ) -> Value<'f, 't> {
        let (numbers, condition) = (|i: usize| operands[i].numbers(), |i: usize| operands[i].condition());
        let rest = || (1..operands.len()).map(numbers);
        Value::Numbers(match &node.operation {
            Operation::Name(_) => unreachable!("binding replaces every name"),
            Operation::Matrix(matrix) => return Value::Matrix(matrix),
            Operation::Compare(comparison) => return Value::Condition(comparison.of(numbers(0), numbers(1))),
            Operation::Connect(connective) => {
                return Value::Condition(connective(condition(0), condition(1)));
            }
            Operation::Not => return Value::Condition(!condition(0)),
            Operation::Number(number) => arguments[0].constant(number),
            Operation::Data(data) => arguments[0].constant(data),
            Operation::Variable(place) => arguments[*place],
            Operation::Unary(function) | Operation::Total(function) => function(numbers(0)),
            Operation::Binary(function) => rest().fold(numbers(0), function),
            Operation::Power => match self.nodes[node.operands[1]].operation {
                Operation::Number(exponent)
                    if exponent.fract() == 0.0 && exponent.abs() <= MOST_MULTIPLIED =>
                {
                    numbers(0).powi(exponent as i32)
                }
                _ => numbers(0).powf(numbers(1)),
            },
            Operation::Clamp => numbers(0).clamp(numbers(1), numbers(2)),
            Operation::Select => condition(0).select(numbers(1), numbers(2)),
            Operation::RunningSums => numbers(0).cumsum(),
            Operation::Dot => match (operands[0], operands[1]) {
                (Value::Matrix(matrix), vector) => vector.numbers().dot(matrix.t()),
                (vector, Value::Matrix(matrix)) => vector.numbers().dot(matrix),
                _ => (numbers(0) * numbers(1)).sum(),
            },
            Operation::Join => rest().fold(numbers(0), Expr::join),
            Operation::At(index) => numbers(0).at(*index as usize),
            Operation::Slice(start, end) => {
                numbers(0).slice(*start as usize..end.expect("binding fills in the end") as usize)
            }
            Operation::Gather(indices) => {
                numbers(0).gather(Vec::from_iter(indices.iter().map(|&index| index as usize)))
            }
        })
    }
}

impl<'t> Value<'_, 't> {
    fn numbers(self) -> Expr<'t> {
        match self {
            Self::Numbers(numbers) => numbers,
            Self::Condition(condition) => condition.select(1.0, 0.0),
            Self::Matrix(_) => unreachable!("binding leaves a matrix only in `dot`"),
        }
    }

    fn condition(self) -> Condition<'t> {
        let Self::Condition(condition) = self else { unreachable!("the parser checks conditions") };
        condition
    }
}

impl Comparison {
    fn of<'t>(self, left: Expr<'t>, right: Expr<'t>) -> Condition<'t> {
        match self {
            Self::Less => left.lt(right),
            Self::AtMost => left.le(right),
            Self::Greater => left.gt(right),
            Self::AtLeast => left.ge(right),
            Self::Equal => left.equals(right),
            Self::Unequal => !left.equals(right),
        }
    }
}

impl std::fmt::Debug for Function {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Function").field("length", &self.length).finish_non_exhaustive()
    }
}
