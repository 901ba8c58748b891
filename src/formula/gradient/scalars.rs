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

/// Evaluates `$body` with `$operation` a constant where it is one of the usual three.
macro_rules! specialised {
    ($operation:ident, $body:expr) => {
        specialised!($operation, $body, Multiply Add Subtract)
    };
    ($operation:ident, $body:expr, $($name:ident)+) => {
        $(if $operation == Binary::$name {
            let $operation = Binary::$name;
            $body
        } else)+ {
            std::hint::cold_path();
            $body
        }
    };
}

pub(super) fn forward(operations: &[Operation], values: &mut [f64]) {
    for &Operation { function, out, operands: [a, b] } in operations {
        let (a, b) = (values[a as usize], values[b as usize]);
        values[out as usize] = match function {
            Function::Unary(operation) => operation.apply(a),
            Function::Binary(operation) => specialised!(operation, operation.apply(a, b)),
        };
    }
}

pub(super) fn backward(operations: &[Operation], values: &[f64], adjoints: &mut [f64]) {
    let adjoints = &mut adjoints[..values.len()];
    for &Operation { function, out, operands: [left, right] } in operations.iter().rev() {
        let (out, left, right) = (out as usize, left as usize, right as usize);
        let (adjoint, y, a, b) = (adjoints[out], values[out], values[left], values[right]);
        match function {
            Function::Unary(operation) => adjoints[left] += chain(adjoint, operation.slope(a, y)),
            Function::Binary(Binary::Add) => {
                adjoints[left] += adjoint;
                adjoints[right] += adjoint;
            }
            Function::Binary(operation) => specialised!(operation, {
                adjoints[left] += chain(adjoint, operation.left_slope(a, b, y));
                adjoints[right] += chain(adjoint, operation.right_slope(a, b, y));
            }),
        }
    }
}
