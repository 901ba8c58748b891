//! An expression as it was written, before the number of variables is known.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::Arc;

use ndarray::{ArrayView, Dimension};

use super::graph::{Id, Node};
use super::{Arguments, Expr, Input, Row, Shared};
use crate::limits::check_size;

/// The most operations that a formula may have, numbers and data included.
pub const MAX_OPERATIONS: usize = 1 << 22;

/// A node, or what becomes one when lengths are known.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Step {
    Node(Node),
    Slice {
        of: Id,
        start: usize,
        end: Option<usize>,
    },
    Mean(Id),
    /// The index of each column.
    Columns,
    Rows {
        of: Id,
        index: Id,
    },
}

impl Step {
    /// The operation, if it is one that reads other rows.
    pub(super) fn across_rows(&self) -> Option<&'static str> {
        match self {
            Self::Rows { .. } => Some("`rows`"),
            Self::Node(Node::ColumnTotals { .. }) => Some("a column's total"),
            _ => None,
        }
    }
}

/// What a tape was given and did not take.
#[derive(Clone, Copy, Debug)]
pub(super) enum Excess {
    Operations(u64),
    Numbers(usize),
    /// An expression of another tape.
    Foreign,
}

#[derive(Default)]
pub(super) struct Tape(pub(super) RefCell<Recording>);

#[derive(Default)]
pub(super) struct Recording {
    pub(super) steps: Vec<Step>,
    pub(super) excess: Option<Excess>,
    /// A stage takes numbers and data as arguments, so that new values need no new program.
    pub(super) arguments: Option<Arguments>,
    /// The copies of the caller's data by where it lay, so that data used twice is held once.
    copies: BTreeMap<usize, Shared<f64>>,
}

impl Tape {
    /// Past the limit steps are only counted, and the check reports them.
    pub(super) fn record(&self, step: Step) -> Expr<'_> {
        let recording = &mut *self.0.borrow_mut();
        match &mut recording.excess {
            None if recording.steps.len() < MAX_OPERATIONS => recording.steps.push(step),
            None => recording.excess = Some(Excess::Operations(MAX_OPERATIONS as u64 + 1)),
            Some(Excess::Operations(count)) => *count += 1,
            Some(_) => {}
        }
        Expr::new(self, recording.steps.len().saturating_sub(1))
    }

    pub(super) fn node(&self, node: Node) -> Expr<'_> {
        self.record(Step::Node(node))
    }

    /// The place of `expression` on this tape. One from another is noted, and the check reports it.
    pub(super) fn id_of(&self, expression: Expr<'_>) -> Id {
        if std::ptr::eq(self, expression.tape) {
            return expression.id;
        }
        self.0.borrow_mut().excess.get_or_insert(Excess::Foreign);
        0
    }

    pub(super) fn input(&self, input: Input) -> Expr<'_> {
        self.node(Node::Input(input, Row::Own))
    }

    pub(super) fn number(&self, value: f64) -> Expr<'_> {
        let argument = self.0.borrow_mut().arguments.as_mut().map(|given| push(&mut given.numbers, value));
        argument.map_or_else(|| self.node(Node::number(value)), |index| self.input(Input::Number(index)))
    }

    pub(super) fn data(&self, data: Shared<f64>) -> Expr<'_> {
        let length = data.len();
        let argument =
            self.0.borrow_mut().arguments.as_mut().map(|given| push(&mut given.vectors, data.clone()));
        argument
            .map_or_else(|| self.node(Node::Data(data)), |index| self.input(Input::Vector { index, length }))
    }

    /// Holds `numbers`. Data from an address that has been seen is compared whole, since the caller may have
    /// changed it or put other data there.
    pub(super) fn copy<D: Dimension>(&self, numbers: ArrayView<'_, f64, D>) -> Shared<f64> {
        let recording = &mut *self.0.borrow_mut();
        let (address, count) = (numbers.as_ptr(), numbers.len());
        let same = |copy: &&Shared<f64>| {
            let differing = |bits, (a, b): (&f64, &f64)| bits | (a.to_bits() ^ b.to_bits());
            copy.len() == count
                && 0 == match numbers.as_slice() {
                    Some(numbers) => copy.iter().zip(numbers).fold(0, differing),
                    None => copy.iter().zip(&numbers).fold(0, differing),
                }
        };
        if let Some(copy) = recording.copies.get(&address.addr()).filter(same) {
            return copy.clone();
        }
        if recording.excess.is_some() || check_size(1, 1, 16 * count as u128).is_err() {
            recording.excess.get_or_insert(Excess::Numbers(count));
            return Shared::from_iter([]);
        }
        let copy: Shared<f64> = numbers.iter().copied().collect();
        recording.copies.insert(address.addr(), copy.clone());
        copy
    }
}

/// Appends `item`, and gives its index.
pub(super) fn push<T>(items: &mut Vec<T>, item: T) -> usize {
    items.push(item);
    items.len() - 1
}

/// A traced formula, whose first step is the point. Clones share it.
#[derive(Clone, Debug)]
pub(crate) struct Trace {
    pub(super) steps: Arc<[Step]>,
    pub(super) result: Id,
    pub(super) excess: Option<Excess>,
}

impl Trace {
    pub(crate) fn new(formula: impl for<'t> FnOnce(Expr<'t>) -> Expr<'t>) -> Self {
        let tape = Tape::default();
        let result = formula(tape.node(Node::POINT)).id;
        let Recording { steps, excess, .. } = tape.0.into_inner();
        Self { steps: steps.into(), result, excess }
    }

    /// This formula of `x`, as a part of another.
    pub(crate) fn of<'t>(&self, x: Expr<'t>) -> Expr<'t> {
        let mut ids = vec![x.id];
        for step in &self.steps[1..] {
            let moved = match *step {
                Step::Node(ref node) => Step::Node(node.map(|operand| ids[operand])),
                Step::Slice { of, start, end } => Step::Slice { of: ids[of], start, end },
                Step::Mean(of) => Step::Mean(ids[of]),
                Step::Columns => Step::Columns,
                Step::Rows { of, index } => Step::Rows { of: ids[of], index: ids[index] },
            };
            ids.push(x.tape.record(moved).id);
        }
        Expr::new(x.tape, ids[self.result])
    }
}
