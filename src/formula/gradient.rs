//! Exact gradients, by reverse-mode differentiation.
//!
//! They are taken on the host, in f64 and a point at a time, as the searches that use them work.

use std::ops::Range;

use ndarray::linalg::general_mat_vec_mul;
use ndarray::{ArrayView1, ArrayViewMut1};

use super::graph::{Id, Node, Value};
use super::{Fold, Graph, Shape};

/// A formula whose nodes hold more numbers than this, all told, offers no gradient.
const MOST_CELLS: usize = 1 << 26;

/// A formula with the memory for its gradient.
pub(crate) struct Gradient {
    graph: Graph,
    /// Where each node's entries lie in `values` and in `pulls`.
    layout: Vec<Range<usize>>,
    /// Whether each node depends on the point.
    varies: Vec<bool>,
    values: Vec<f64>,
    /// The derivative of the result by each entry.
    pulls: Vec<f64>,
}

/// An operand's entries. A scalar has one, which stands for all.
#[derive(Clone, Copy)]
struct Entries {
    start: usize,
    stride: usize,
}

impl Entries {
    fn at(self, index: usize) -> usize {
        self.start + index * self.stride
    }
}

impl Gradient {
    /// `None` if the formula is too large. Memory is taken at the first gradient.
    pub(crate) fn new(graph: &Graph) -> Option<Self> {
        let mut layout = Vec::new();
        let mut varies: Vec<bool> = Vec::new();
        let mut cells = 0;
        for Value { node, shape, .. } in graph.values.iter() {
            layout.push(cells..cells + shape.cells());
            varies.push(*node == Node::POINT || node.operands().any(|operand| varies[operand]));
            cells += shape.cells();
        }
        (cells <= MOST_CELLS).then(|| Self {
            graph: graph.clone(),
            layout,
            varies,
            values: Vec::new(),
            pulls: Vec::new(),
        })
    }

    /// Writes the gradient at `point`. At a kink it is that of one side, or zero.
    pub(crate) fn at(&mut self, point: &[f64], gradient: &mut [f64]) {
        let nodes = self.graph.values.clone();
        let cells = self.layout[nodes.len() - 1].end;
        self.values.resize(cells, 0.0);
        for (id, value) in nodes.iter().enumerate() {
            self.forward(id, &value.node, point);
        }
        self.pulls.clear();
        self.pulls.resize(cells, 0.0);
        self.pulls[cells - 1] = 1.0;
        gradient.fill(0.0);
        for (id, value) in nodes.iter().enumerate().rev() {
            if value.node == Node::POINT {
                gradient.copy_from_slice(&self.pulls[self.layout[id].clone()]);
            } else if self.varies[id] {
                self.backward(id, &value.node);
            }
        }
    }

    fn operands(&self, node: &Node) -> [Entries; 3] {
        let mut entries = [Entries { start: 0, stride: 0 }; 3];
        for (entries, id) in entries.iter_mut().zip(node.operands()) {
            let stride = usize::from(self.graph.values[id].shape != Shape::Scalar);
            *entries = Entries { start: self.layout[id].start, stride };
        }
        entries
    }

    fn forward(&mut self, id: Id, node: &Node, point: &[f64]) {
        let [a, b, c] = self.operands(node);
        let own = self.layout[id].clone();
        let (x, out) = self.values[..own.end].split_at_mut(own.start);
        match *node {
            Node::Input(..) => out.copy_from_slice(point),
            Node::ColumnTotals { .. } | Node::Span(_) | Node::Chance { .. } | Node::Output { .. } => {
                unreachable!("only a stage has these")
            }
            Node::Number(bits) => out[0] = f64::from_bits(bits),
            Node::Data(ref data) => out.copy_from_slice(data),
            Node::Unary(operation, _) => fill(out, |i| operation.apply(x[a.at(i)])),
            Node::Binary(operation, ..) => fill(out, |i| operation.apply(x[a.at(i)], x[b.at(i)])),
            Node::Select(_) => fill(out, |i| x[if x[a.at(i)] != 0.0 { b } else { c }.at(i)]),
            Node::Pick(_, ref places) => fill(out, |i| x[a.at(places.get(i))]),
            Node::RunningSums { of, group } => {
                out.copy_from_slice(&x[self.layout[of].clone()]);
                for group in out.chunks_mut(group.unwrap_or(own.len())) {
                    (1..group.len()).for_each(|i| group[i] += group[i - 1]);
                }
            }
            Node::Times { of, ref matrix, .. } => {
                for (row, out) in
                    x[self.layout[of].clone()].chunks(matrix.rows).zip(out.chunks_mut(matrix.columns))
                {
                    let mut out = ArrayViewMut1::from(out);
                    general_mat_vec_mul(1.0, &matrix.view().t(), &ArrayView1::from(row), 0.0, &mut out);
                }
            }
            Node::Reduce { of, fold, .. } => {
                let group = self.layout[of].len() / own.len();
                fill(out, |i| fold.total(&x[a.at(i * group)..][..group]));
            }
        }
    }

    /// Hands a node's pulls on to its operands.
    fn backward(&mut self, id: Id, node: &Node) {
        let [a, b, c] = self.operands(node);
        let own = self.layout[id].clone();
        let (x, y) = self.values[..own.end].split_at(own.start);
        let (to, from) = self.pulls[..own.end].split_at_mut(own.start);
        // Passing over zeros keeps out the NaN slopes of a side that `select` did not take.
        let pulled = || from.iter().copied().enumerate().filter(|&(_, pull)| pull != 0.0);
        match *node {
            Node::Input(..) | Node::Number(_) | Node::Data(_) => {}
            Node::ColumnTotals { .. } | Node::Span(_) | Node::Chance { .. } | Node::Output { .. } => {
                unreachable!("only a stage has these")
            }
            Node::Unary(operation, _) => {
                pulled().for_each(|(i, pull)| to[a.at(i)] += chain(pull, operation.slope(x[a.at(i)], y[i])));
            }
            Node::Binary(operation, left, right) => {
                if self.varies[left] {
                    let slope = |i| operation.left_slope(x[a.at(i)], x[b.at(i)], y[i]);
                    pulled().for_each(|(i, pull)| to[a.at(i)] += chain(pull, slope(i)));
                }
                if self.varies[right] {
                    let slope = |i| operation.right_slope(x[a.at(i)], x[b.at(i)], y[i]);
                    pulled().for_each(|(i, pull)| to[b.at(i)] += chain(pull, slope(i)));
                }
            }
            Node::Select(_) => {
                pulled().for_each(|(i, pull)| to[if x[a.at(i)] != 0.0 { b } else { c }.at(i)] += pull)
            }
            Node::Pick(_, ref places) => pulled().for_each(|(i, pull)| to[a.at(places.get(i))] += pull),
            Node::RunningSums { of, group } => {
                let group = group.unwrap_or(own.len());
                for (to, from) in to[self.layout[of].clone()].chunks_mut(group).zip(from.chunks(group)) {
                    let mut later = 0.0;
                    for (to, pull) in to.iter_mut().zip(from).rev() {
                        later += pull;
                        *to += later;
                    }
                }
            }
            Node::Times { of, ref matrix, .. } => {
                for (to, from) in
                    to[self.layout[of].clone()].chunks_mut(matrix.rows).zip(from.chunks(matrix.columns))
                {
                    let mut to = ArrayViewMut1::from(to);
                    general_mat_vec_mul(1.0, &matrix.view(), &ArrayView1::from(from), 1.0, &mut to);
                }
            }
            Node::Reduce { of, fold, .. } => {
                let group = self.layout[of].len() / own.len();
                for (i, pull) in pulled() {
                    let terms = a.at(i * group)..a.at((i + 1) * group);
                    spread(fold, pull, &x[terms.clone()], y[i], &mut to[terms]);
                }
            }
        }
    }
}

fn fill(out: &mut [f64], entry: impl Fn(usize) -> f64) {
    out.iter_mut().enumerate().for_each(|(index, cell)| *cell = entry(index));
}

/// A level operand stays level under an infinite pull, as in a distance of zero.
fn chain(pull: f64, slope: f64) -> f64 {
    if slope == 0.0 { 0.0 } else { pull * slope }
}

/// Adds to each term its share of the pull on their `total`.
fn spread(fold: Fold, pull: f64, terms: &[f64], total: f64, to: &mut [f64]) {
    match fold {
        Fold::Sum => to.iter_mut().for_each(|to| *to += pull),
        Fold::Largest | Fold::Smallest => {
            terms.iter().position(|&term| term == total).inspect(|&first| to[first] += pull);
        }
        // Dividing the total by each term would fail at a zero.
        Fold::Product => {
            let mut after = vec![1.0; terms.len()];
            (1..terms.len()).rev().for_each(|i| after[i - 1] = after[i] * terms[i]);
            let mut before = pull;
            for ((to, term), after) in to.iter_mut().zip(terms).zip(after) {
                *to += before * after;
                before *= term;
            }
        }
    }
}
