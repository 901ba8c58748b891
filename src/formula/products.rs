//! A product of a few numbers with a very wide matrix, as in a linear model of much data.
//!
//! Written out as a weighted sum of the matrix's rows, it is element-wise. It then joins the pass that
//! reads it, and is never stored.

use super::builder::Builder;
use super::graph::{Id, Node, Value};
use super::{Binary, Matrix, Places};

const MOST_ROWS: usize = 16;

/// With fewer, storing the products of many points takes little memory and is faster.
const FEWEST_COLUMNS: usize = 1 << 18;

fn wide_product(node: &Node) -> Option<(Id, &Matrix)> {
    let Node::Times { of, matrix, grouped: false } = node else { return None };
    (matrix.rows <= MOST_ROWS && matrix.columns >= FEWEST_COLUMNS).then_some((*of, matrix))
}

/// The same graph and results with such products written out, if it has any.
pub(super) fn written_out(
    values: &[Value],
    results: &[Id],
    dimension: usize,
) -> Option<(Vec<Value>, Vec<Id>)> {
    values.iter().find_map(|value| wide_product(&value.node))?;
    let mut builder = Builder::new(dimension, values.len());
    let mut ids = Vec::with_capacity(values.len());
    for value in values {
        let node = value.node.map(|operand| ids[operand]);
        ids.push(match wide_product(&node) {
            Some((weights, matrix)) => weighted_sum(&mut builder, weights, matrix),
            None => builder.add(node),
        });
    }
    Some(builder.finish(&Vec::from_iter(results.iter().map(|&result| ids[result]))))
}

fn weighted_sum(builder: &mut Builder, weights: Id, matrix: &Matrix) -> Id {
    let cells = builder.add(Node::Data(matrix.cells.clone()));
    let mut sum = None;
    for row in 0..matrix.rows {
        let weight = builder.add(Node::Pick(weights, Places::One(row)));
        let row =
            builder.add(Node::Pick(cells, Places::Range(row * matrix.columns..(row + 1) * matrix.columns)));
        let term = builder.add(Node::Binary(Binary::Multiply, weight, row));
        sum = Some(sum.map_or(term, |sum| builder.add(Node::Binary(Binary::Add, term, sum))));
    }
    sum.expect("a matrix is not empty")
}
