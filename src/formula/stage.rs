//! A traced expression of whole matrices, and how one is recognised again.

use super::arguments::Random;
use super::graph::{Id, Node};
use super::trace::{Excess, Step};
use super::{Arguments, Input, Places};

/// Its numbers are [`Arguments`], so one program serves every stage that was traced alike.
#[derive(Clone, Debug)]
pub(crate) struct Stage {
    pub(super) steps: Vec<Step>,
    pub(super) excess: Option<Excess>,
    /// The outputs, and the scalars that are wanted.
    pub(super) results: Vec<Id>,
    /// A result that is a scalar or an output, as its shape decides.
    pub(super) wanted: Option<Id>,
}

impl Stage {
    /// Whether the two differ only in the matrix of a `dot` or the indices of a `gather`.
    pub(crate) fn differs_in_constants(&self, other: &Self) -> bool {
        self.compare(other) == Some(false)
    }

    /// If the two have the same operations, whether they have the same constants too.
    fn compare(&self, other: &Self) -> Option<bool> {
        if self.steps.len() != other.steps.len()
            || (&self.results, self.wanted) != (&other.results, other.wanted)
            || self.excess.or(other.excess).is_some()
        {
            return None;
        }
        let mut is_same = true;
        for pair in self.steps.iter().zip(&other.steps).filter(|(a, b)| a != b) {
            let (Step::Node(ours), Step::Node(theirs)) = pair else { return None };
            // Each tracing makes its own copy of these constants.
            is_same &= match (ours, theirs) {
                _ if !ours.operands().eq(theirs.operands()) => return None,
                (Node::Pick(_, Places::List(ours)), Node::Pick(_, Places::List(theirs))) => {
                    ours[..] == theirs[..]
                }
                (Node::Times { matrix: ours, .. }, Node::Times { matrix: theirs, .. }) => {
                    ours.view() == theirs.view()
                }
                _ => return None,
            };
        }
        Some(is_same)
    }

    /// Whether its result goes to the host, where one row can stand for equal ones.
    pub(crate) fn is_a_query(&self) -> bool {
        self.wanted.is_some()
    }
}

impl PartialEq for Stage {
    fn eq(&self, other: &Self) -> bool {
        self.compare(other) == Some(true)
    }
}

/// A checksum of some steps with their numbers. Checkpoints hold it, so what goes in must not change.
pub(super) fn checksum(steps: &[Step], results: &[Id], arguments: &Arguments) -> u32 {
    let mut sum = crc32fast::Hasher::new();
    let mut add = |name: &str, counts: &[usize], numbers: &[f64]| {
        sum.update(name.as_bytes());
        counts.iter().for_each(|&count| sum.update(&(count as u64).to_le_bytes()));
        numbers.iter().for_each(|number| sum.update(&number.to_le_bytes()));
    };
    for step in steps {
        match *step {
            Step::Slice { of, start, end } => {
                add("slice", &[of, start, end.map_or(0, |end| end.wrapping_add(1))], &[])
            }
            Step::Mean(of) => add("mean", &[of], &[]),
            Step::Columns => add("column", &[], &[]),
            Step::Rows { of, index } => add("rows", &[of, index], &[]),
            Step::Node(ref node) => {
                match *node {
                    Node::Input(Input::Number(index), _) => add("number", &[], &[arguments.numbers[index]]),
                    Node::Input(Input::Vector { index, .. }, _) => {
                        add("data", &[], &arguments.vectors[index])
                    }
                    Node::Input(Input::List(index), _) => add("list", &[index], &arguments.lists[index]),
                    Node::Input(Input::Matrix(index), _) => add("matrix", &[index], &[]),
                    Node::Input(Input::Corner(corner), _) => add("corner", &[corner as usize], &[]),
                    Node::Input(Input::Draw(draw, _), _) => add("draw", &[draw as usize], &[]),
                    Node::Unary(operation, _) => add(&format!("{operation:?}"), &[], &[]),
                    Node::Binary(operation, ..) => add(&format!("{operation:?}"), &[], &[]),
                    Node::Reduce { fold, .. } => add(&format!("{fold:?}"), &[], &[]),
                    Node::ColumnTotals { fold, .. } => add(&format!("column {fold:?}"), &[], &[]),
                    Node::Pick(_, ref places) => add("pick", &Vec::from_iter(places.iter()), &[]),
                    Node::Times { ref matrix, .. } => add("dot", &[matrix.rows], &matrix.cells),
                    Node::RunningSums { .. } => add("cumsum", &[], &[]),
                    Node::Join(_) => add("join", &[], &[]),
                    Node::Select(_) => add("select", &[], &[]),
                    Node::Span(_) => add("span", &[], &[]),
                    Node::Number(_) | Node::Data(_) | Node::Chance { .. } | Node::Output { .. } => {
                        unreachable!("tracing a stage records none of these before its end")
                    }
                }
                add("of", &Vec::from_iter(node.operands()), &[]);
            }
        }
    }
    for random in &arguments.random {
        match *random {
            Random::Key(_) => {}
            Random::PerRow { list, draw } => add("draw per row", &[list, draw as usize], &[]),
            Random::OtherRows { ref lists } => add("other rows", &[lists.start, lists.end], &[]),
        }
    }
    add("results", results, &[]);
    sum.finalize()
}
