//! The sparse Jacobian of a vector, from the linearised graph (Griewank and Walther, 2008).
//!
//! The graph has a vertex for each entry of each node, and an edge for each partial derivative that is not
//! zero. A sweep from one result, or from one variable if those are fewer, visits only the vertices that it
//! reaches. So a banded Jacobian takes linear time, and so does that of a long recurrence in a few variables.

use std::collections::BinaryHeap;
use std::mem::take;

use super::rules::spread;
use super::tape::Tape;
use super::{Memory, chain};
use crate::formula::Graph;
use crate::formula::graph::{Id, Node};

/// A formula whose nodes and matrices hold more numbers than this offers no Jacobian.
const MOST_CELLS: usize = 1 << 24;

/// A formula with the memory for its Jacobian.
pub(crate) struct Jacobian {
    tape: Tape,
    memory: Memory,
}

impl Jacobian {
    /// `None` if the formula is too large.
    pub(crate) fn new(graph: &Graph) -> Option<Self> {
        let products = graph.values.iter().map(|value| match &value.node {
            Node::Times { matrix, .. } => value.shape.cells() * matrix.rows,
            _ => 0,
        });
        let tape = Tape::whole(graph, MOST_CELLS.checked_sub(products.sum())?)?;
        Some(Self { tape, memory: Memory::default() })
    }

    /// For each entry of the value its slopes at `point` that are not zero, by rising variable.
    pub(crate) fn at(&mut self, point: &[f64]) -> Vec<Vec<(usize, f64)>> {
        let Self { tape, memory } = self;
        let results = tape.layout[tape.layout.len() - 1].clone();
        let mut rows = vec![Vec::new(); results.len()];
        let Some(variables) = tape.variables() else { return rows };
        memory.evaluate_at(tape, point);
        let mut edges = Vec::new();
        for id in (0..tape.values.len()).filter(|&id| tape.varies[id]) {
            partials(tape, &memory.values, id, |entry, operand, slope| {
                if slope != 0.0 {
                    edges.push(Edge { from: entry as u32, to: operand as u32, slope });
                }
            });
        }
        if results.len() <= variables.len() {
            let mut graph = Linearised::new(edges, tape.cells);
            for (row, result) in rows.iter_mut().zip(results) {
                graph.sweep(result, |vertex, slope| {
                    if variables.contains(&vertex) {
                        row.push((vertex - variables.start, slope));
                    }
                });
                row.reverse();
            }
        } else {
            // Numbered backwards, the transposed graph's edges too lead to lower vertices.
            let last = tape.cells - 1;
            for Edge { from, to, .. } in &mut edges {
                (*from, *to) = (last as u32 - *to, last as u32 - *from);
            }
            let mut graph = Linearised::new(edges, tape.cells);
            for (variable, entry) in variables.enumerate() {
                graph.sweep(last - entry, |vertex, slope| {
                    if let Some(row) = (last - vertex).checked_sub(results.start) {
                        rows[row].push((variable, slope));
                    }
                });
            }
        }
        rows
    }
}

/// Calls `edge` with each entry of a node, an earlier entry that it reads, and its derivative by that.
fn partials(tape: &Tape, x: &[f64], id: Id, mut edge: impl FnMut(usize, usize, f64)) {
    let node = &tape.values[id].node;
    let [a, b, c] = tape.operands(node, 0);
    let entries = tape.layout[id].clone().enumerate();
    match *node {
        Node::Input(..) | Node::Number(_) | Node::Data(_) => {}
        Node::ColumnTotals { .. } | Node::Span(_) | Node::Chance { .. } | Node::Output { .. } => {
            unreachable!("only a stage has these")
        }
        Node::Unary(operation, _) => {
            entries.for_each(|(i, y)| edge(y, a.at(i), operation.slope(x[a.at(i)], x[y])));
        }
        Node::Binary(operation, left, right) => entries.for_each(|(i, y)| {
            let (a, b) = (a.at(i), b.at(i));
            if tape.varies[left] {
                edge(y, a, operation.left_slope(x[a], x[b], x[y]));
            }
            if tape.varies[right] {
                edge(y, b, operation.right_slope(x[a], x[b], x[y]));
            }
        }),
        Node::Select(_) => {
            entries.for_each(|(i, y)| edge(y, if x[a.at(i)] != 0.0 { b } else { c }.at(i), 1.0))
        }
        Node::Pick(_, ref places) => entries.for_each(|(i, y)| edge(y, a.at(places.get(i)), 1.0)),
        Node::Join(ref parts) => {
            entries.zip(tape.entries_of(parts)).for_each(|((_, y), part)| edge(y, part, 1.0))
        }
        Node::RunningSums { group, .. } => entries.for_each(|(i, y)| {
            edge(y, a.at(i), 1.0);
            if group.map_or(i, |group| i % group) > 0 {
                edge(y, y - 1, 1.0);
            }
        }),
        Node::Times { ref matrix, .. } => entries.for_each(|(i, y)| {
            let first = i / matrix.columns * matrix.rows;
            for (row, &weight) in matrix.view().column(i % matrix.columns).iter().enumerate() {
                edge(y, a.at(first + row), weight);
            }
        }),
        Node::Reduce { of, fold, .. } => {
            let group = tape.layout[of].len() / entries.len();
            entries.for_each(|(i, y)| {
                let (terms, mut slopes) = (a.at(i * group)..a.at((i + 1) * group), vec![0.0; group]);
                spread(fold, 1.0, &x[terms.clone()], x[y], &mut slopes);
                terms.zip(slopes).for_each(|(term, slope)| edge(y, term, slope));
            });
        }
    }
}

struct Edge {
    from: u32,
    /// A lower vertex.
    to: u32,
    slope: f64,
}

struct Linearised {
    /// Those from vertex `v` are `edges[starts[v]..starts[v + 1]]`.
    edges: Vec<Edge>,
    starts: Vec<usize>,
    /// The sum so far of each vertex that a sweep has reached and not yet visited.
    sums: Vec<Option<f64>>,
}

impl Linearised {
    fn new(mut edges: Vec<Edge>, vertices: usize) -> Self {
        edges.sort_by_key(|edge| edge.from);
        let mut starts = vec![0; vertices + 1];
        edges.iter().for_each(|edge| starts[edge.from as usize + 1] += 1);
        (0..vertices).for_each(|vertex| starts[vertex + 1] += starts[vertex]);
        Self { edges, starts, sums: vec![None; vertices] }
    }

    /// Calls `visit` with each vertex that `seed` reaches, from the highest down, and the sum over their
    /// paths of the product of the slopes, unless that is zero.
    fn sweep(&mut self, seed: usize, mut visit: impl FnMut(usize, f64)) {
        let mut waiting = BinaryHeap::from([seed]);
        self.sums[seed] = Some(1.0);
        while let Some(vertex) = waiting.pop() {
            let Some(sum) = take(&mut self.sums[vertex]).filter(|&sum| sum != 0.0) else { continue };
            visit(vertex, sum);
            for &Edge { to, slope, .. } in &self.edges[self.starts[vertex]..self.starts[vertex + 1]] {
                *self.sums[to as usize].get_or_insert_with(|| {
                    waiting.push(to as usize);
                    0.0
                }) += chain(sum, slope);
            }
        }
    }
}
