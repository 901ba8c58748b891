//! The order of a gradient's work, and where each node's entries lie.

use std::ops::Range;
use std::sync::Arc;

use super::scalars::Operation;
use crate::formula::graph::{Id, Node, Value};
use crate::formula::{Fold, Graph, Places, Shape};

/// A long sum's terms are computed so many at a time.
pub(super) const CHUNK: usize = 1024;

/// From this length on, that is worth computing them twice.
const LONG: usize = 1 << 16;

pub(super) struct Tape {
    pub(super) values: Arc<Vec<Value>>,
    pub(super) steps: Vec<Step>,
    /// Where each node's entries lie: all of them, or one chunk's.
    pub(super) layout: Vec<Range<usize>>,
    pub(super) cells: usize,
    /// Whether each node depends on the point.
    pub(super) varies: Vec<bool>,
    pub(super) point: Option<Id>,
}

pub(super) enum Step {
    /// Consecutive operations on scalars, of which an unrolled loop has thousands.
    Scalars(Vec<Operation>),
    Node(Id),
    /// A long sum, with the nodes that only its terms need.
    Sum {
        total: Id,
        terms: Id,
        nodes: Vec<Id>,
    },
}

impl Tape {
    /// `None` if it would hold more than the `most` numbers.
    pub(super) fn new(graph: &Graph, most: usize) -> Option<Self> {
        Self::with_sums(graph, &long_sums(&graph.values), most)
    }

    /// The same, with every entry held at once.
    pub(super) fn whole(graph: &Graph, most: usize) -> Option<Self> {
        Self::with_sums(graph, &vec![None; graph.values.len()], most)
    }

    fn with_sums(graph: &Graph, sums: &[Option<Id>], most: usize) -> Option<Self> {
        let values = graph.values.clone();
        let (mut layout, mut varies, mut cells) = (Vec::<Range<usize>>::new(), Vec::new(), 0);
        let (mut steps, mut parts) = (Vec::new(), std::collections::HashMap::<Id, Vec<Id>>::new());
        for (id, Value { node, shape, .. }) in values.iter().enumerate() {
            let held = if sums[id].is_some() { CHUNK } else { shape.cells() };
            layout.push(cells..cells + held);
            cells = Some(cells + held).filter(|&cells| cells <= most)?;
            varies.push(*node == Node::POINT || node.operands().any(|operand| varies[operand]));
            let operation =
                Operation::of(node, id, |id| layout[id].start).filter(|_| *shape == Shape::Scalar);
            match (node, sums[id], operation, steps.last_mut()) {
                (Node::Input(..) | Node::Number(_), ..) => {}
                (_, Some(total), ..) => parts.entry(total).or_default().push(id),
                (_, _, Some(operation), Some(Step::Scalars(operations))) => operations.push(operation),
                (_, _, Some(operation), _) => steps.push(Step::Scalars(vec![operation])),
                (&Node::Reduce { of, .. }, ..) if let Some(nodes) = parts.remove(&id) => {
                    steps.push(Step::Sum { total: id, terms: of, nodes });
                }
                _ => steps.push(Step::Node(id)),
            }
        }
        let point = values.iter().position(|value| value.node == Node::POINT);
        Some(Self { values, steps, layout, cells, varies, point })
    }

    /// Where the point lies, if it is read.
    pub(super) fn variables(&self) -> Option<Range<usize>> {
        self.point.map(|id| self.layout[id].clone())
    }
}

/// For each node that can be computed in chunks, the one long sum that it serves.
fn long_sums(values: &[Value]) -> Vec<Option<Id>> {
    // `None` until a reader has been seen.
    let mut served: Vec<Option<Option<Id>>> = vec![None; values.len()];
    for (id, Value { node, shape, .. }) in values.iter().enumerate().rev() {
        let has_chunks = node.is_elementwise()
            || matches!(
                node,
                Node::Data(_) | Node::Pick(_, Places::Range(_)) | Node::Times { grouped: false, .. }
            );
        served[id] = served[id].filter(|_| has_chunks && shape.cells() >= LONG);
        let sum = match node {
            Node::Reduce { fold: Fold::Sum, group: None, .. } => Some(id),
            _ => served[id].flatten().filter(|_| node.is_elementwise()),
        };
        for operand in node.operands() {
            served[operand] = Some(sum.filter(|_| served[operand].is_none_or(|other| other == sum)));
        }
    }
    served.into_iter().map(Option::flatten).collect()
}
