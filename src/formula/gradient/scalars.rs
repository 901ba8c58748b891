//! Both sweeps over operations on scalars, with nothing left to look up.

use super::chain;
use crate::formula::graph::{Id, Node};
use crate::formula::{Binary, Unary};

/// The numbers are places in memory.
#[derive(Clone, Copy)]
pub(super) struct Operation {
    function: Function,
    out: u32,
    operands: [u32; 2],
}

#[derive(Clone, Copy)]
enum Function {
    Unary(Unary),
    Binary(Binary),
}

impl Operation {
    pub(super) fn of(node: &Node, id: Id, place: impl Fn(Id) -> usize) -> Option<Self> {
        let (function, operands) = match *node {
            Node::Unary(operation, a) => (Function::Unary(operation), [a, a]),
            Node::Binary(operation, a, b) => (Function::Binary(operation), [a, b]),
            _ => return None,
        };
        Some(Self { function, out: place(id) as u32, operands: operands.map(|id| place(id) as u32) })
    }
}

// Products, sums and differences are tested for one by one. A table of jumps to all functions is
// predicted so badly on some processors that it would take most of the time.

pub(super) fn forward(operations: &[Operation], values: &mut [f64]) {
    for &Operation { function, out, operands: [a, b] } in operations {
        let (a, b) = (values[a as usize], values[b as usize]);
        values[out as usize] = match function {
            Function::Binary(Binary::Multiply) => a * b,
            Function::Binary(Binary::Add) => a + b,
            Function::Binary(Binary::Subtract) => a - b,
            _ => function.apply(a, b),
        };
    }
}

pub(super) fn backward(operations: &[Operation], values: &[f64], adjoints: &mut [f64]) {
    let adjoints = &mut adjoints[..values.len()];
    for &Operation { function, out, operands: [left, right] } in operations.iter().rev() {
        let (out, left, right) = (out as usize, left as usize, right as usize);
        let adjoint = adjoints[out];
        let shares = match function {
            Function::Binary(Binary::Multiply) => {
                [chain(adjoint, values[right]), chain(adjoint, values[left])]
            }
            Function::Binary(Binary::Add) => [adjoint, adjoint],
            Function::Binary(Binary::Subtract) => [adjoint, -adjoint],
            _ => function.slopes(values[left], values[right], values[out]).map(|slope| chain(adjoint, slope)),
        };
        adjoints[left] += shares[0];
        adjoints[right] += shares[1];
    }
}

impl Function {
    #[inline(never)]
    fn apply(self, a: f64, b: f64) -> f64 {
        match self {
            Self::Unary(operation) => operation.apply(a),
            Self::Binary(operation) => operation.apply(a, b),
        }
    }

    /// By each operand, where the result is `y`.
    #[inline(never)]
    fn slopes(self, a: f64, b: f64, y: f64) -> [f64; 2] {
        match self {
            Self::Unary(operation) => [operation.slope(a, y), 0.0],
            Self::Binary(operation) => [operation.left_slope(a, b, y), operation.right_slope(a, b, y)],
        }
    }
}
