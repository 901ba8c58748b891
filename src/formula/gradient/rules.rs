//! Each node's value, and the shares of its adjoint that its operands get.

use std::ops::Range;

use ndarray::linalg::general_mat_vec_mul;
use ndarray::{ArrayView1, ArrayViewMut1, s};

use super::tape::Tape;
use super::{Memory, chain};
use crate::formula::graph::{Id, Node};
use crate::formula::{Fold, Shape};

/// An operand's entries. A scalar has one, which stands for all.
#[derive(Clone, Copy)]
pub(super) struct Entries {
    start: usize,
    stride: usize,
}

impl Entries {
    pub(super) fn at(self, index: usize) -> usize {
        self.start + index * self.stride
    }
}

impl Tape {
    /// Where the entries of a join's `parts` lie, in order.
    pub(super) fn entries_of(&self, parts: &[Id]) -> impl Iterator<Item = usize> {
        parts.iter().flat_map(|&part| self.layout[part].clone())
    }

    /// A node's operands, as its entries from the `first` on read them.
    pub(super) fn operands(&self, node: &Node, first: usize) -> [Entries; 3] {
        let mut entries = [Entries { start: 0, stride: 0 }; 3];
        for (entries, id) in entries.iter_mut().zip(node.operands()) {
            let (shape, held) = (self.values[id].shape, &self.layout[id]);
            let stride = usize::from(shape != Shape::Scalar);
            let is_whole = held.len() == shape.cells();
            *entries = Entries { start: held.start + if is_whole { first * stride } else { 0 }, stride };
        }
        entries
    }
}

impl Memory {
    /// Computes a `chunk` of a node's entries. Only a node of a long sum takes less than all.
    pub(super) fn forward(&mut self, tape: &Tape, id: Id, chunk: Range<usize>) {
        let (node, start) = (&tape.values[id].node, tape.layout[id].start);
        let [a, b, c] = tape.operands(node, chunk.start);
        let (x, out) = self.values[..start + chunk.len()].split_at_mut(start);
        match *node {
            Node::Input(..) | Node::Number(_) => unreachable!("these are set first"),
            Node::ColumnTotals { .. } | Node::Span(_) | Node::Chance { .. } | Node::Output { .. } => {
                unreachable!("only a stage has these")
            }
            Node::Data(ref data) => out.copy_from_slice(&data[chunk]),
            Node::Unary(operation, _) => fill(out, |i| operation.apply(x[a.at(i)])),
            Node::Binary(operation, ..) => fill(out, |i| operation.apply(x[a.at(i)], x[b.at(i)])),
            Node::Select(_) => fill(out, |i| x[if x[a.at(i)] != 0.0 { b } else { c }.at(i)]),
            Node::Pick(_, ref places) => fill(out, |i| x[a.at(places.get(i))]),
            Node::Join(ref parts) => {
                out.iter_mut().zip(tape.entries_of(parts)).for_each(|(cell, entry)| *cell = x[entry]);
            }
            Node::RunningSums { of, group } => {
                out.copy_from_slice(&x[tape.layout[of].clone()]);
                for group in out.chunks_mut(group.unwrap_or(chunk.len())) {
                    (1..group.len()).for_each(|i| group[i] += group[i - 1]);
                }
            }
            Node::Times { of, ref matrix, grouped } => {
                let matrix =
                    matrix.view().slice_move(s![.., if grouped { 0..matrix.columns } else { chunk }]);
                for (row, out) in
                    x[tape.layout[of].clone()].chunks(matrix.nrows()).zip(out.chunks_mut(matrix.ncols()))
                {
                    let mut out = ArrayViewMut1::from(out);
                    general_mat_vec_mul(1.0, &matrix.t(), &ArrayView1::from(row), 0.0, &mut out);
                }
            }
            Node::Reduce { of, fold, .. } => {
                let group = tape.layout[of].len() / chunk.len();
                fill(out, |i| fold.total(&x[a.at(i * group)..][..group]));
            }
        }
    }

    /// Hands the adjoints of a `chunk` of a node on to its operands.
    pub(super) fn backward(&mut self, tape: &Tape, id: Id, chunk: Range<usize>) {
        if !tape.varies[id] {
            return;
        }
        let (node, start) = (&tape.values[id].node, tape.layout[id].start);
        let [a, b, c] = tape.operands(node, chunk.start);
        let (x, y) = self.values[..start + chunk.len()].split_at(start);
        let (to, from) = self.adjoints[..start + chunk.len()].split_at_mut(start);
        let nonzero = || from.iter().copied().enumerate().filter(|&(_, adjoint)| adjoint != 0.0);
        match *node {
            Node::Input(..) | Node::Number(_) | Node::Data(_) => {}
            Node::ColumnTotals { .. } | Node::Span(_) | Node::Chance { .. } | Node::Output { .. } => {
                unreachable!("only a stage has these")
            }
            Node::Unary(operation, _) => {
                nonzero().for_each(|(i, adjoint)| {
                    to[a.at(i)] += chain(adjoint, operation.slope(x[a.at(i)], y[i]))
                });
            }
            Node::Binary(operation, left, right) => {
                if tape.varies[left] {
                    let slope = |i| operation.left_slope(x[a.at(i)], x[b.at(i)], y[i]);
                    nonzero().for_each(|(i, adjoint)| to[a.at(i)] += chain(adjoint, slope(i)));
                }
                if tape.varies[right] {
                    let slope = |i| operation.right_slope(x[a.at(i)], x[b.at(i)], y[i]);
                    nonzero().for_each(|(i, adjoint)| to[b.at(i)] += chain(adjoint, slope(i)));
                }
            }
            Node::Select(_) => {
                nonzero().for_each(|(i, adjoint)| to[if x[a.at(i)] != 0.0 { b } else { c }.at(i)] += adjoint)
            }
            Node::Pick(_, ref places) => {
                nonzero().for_each(|(i, adjoint)| to[a.at(places.get(i))] += adjoint)
            }
            Node::Join(ref parts) => {
                from.iter().zip(tape.entries_of(parts)).for_each(|(adjoint, entry)| to[entry] += adjoint);
            }
            Node::RunningSums { of, group } => {
                let group = group.unwrap_or(chunk.len());
                for (to, from) in to[tape.layout[of].clone()].chunks_mut(group).zip(from.chunks(group)) {
                    let mut later = 0.0;
                    for (to, adjoint) in to.iter_mut().zip(from).rev() {
                        later += adjoint;
                        *to += later;
                    }
                }
            }
            Node::Times { of, ref matrix, grouped } => {
                let matrix =
                    matrix.view().slice_move(s![.., if grouped { 0..matrix.columns } else { chunk }]);
                for (to, from) in
                    to[tape.layout[of].clone()].chunks_mut(matrix.nrows()).zip(from.chunks(matrix.ncols()))
                {
                    let mut to = ArrayViewMut1::from(to);
                    general_mat_vec_mul(1.0, &matrix, &ArrayView1::from(from), 1.0, &mut to);
                }
            }
            Node::Reduce { of, fold, .. } => {
                let group = tape.layout[of].len() / chunk.len();
                for (i, adjoint) in nonzero() {
                    let terms = a.at(i * group)..a.at((i + 1) * group);
                    spread(fold, adjoint, &x[terms.clone()], y[i], &mut to[terms]);
                }
            }
        }
    }
}

fn fill(out: &mut [f64], entry: impl Fn(usize) -> f64) {
    out.iter_mut().enumerate().for_each(|(index, cell)| *cell = entry(index));
}

/// Adds to each term its share of the adjoint of their `total`.
pub(super) fn spread(fold: Fold, adjoint: f64, terms: &[f64], total: f64, to: &mut [f64]) {
    match fold {
        Fold::Sum => to.iter_mut().for_each(|to| *to += adjoint),
        Fold::Largest | Fold::Smallest => {
            terms.iter().position(|&term| term == total).inspect(|&first| to[first] += adjoint);
        }
        // Dividing the total by each term would fail at a zero.
        Fold::Product => {
            let mut after = vec![1.0; terms.len()];
            (1..terms.len()).rev().for_each(|i| after[i - 1] = after[i] * terms[i]);
            let mut before = adjoint;
            for ((to, term), after) in to.iter_mut().zip(terms).zip(after) {
                *to += before * after;
                before *= term;
            }
        }
    }
}
