//! A graph as passes over memory, which is the form that back ends compile.

use std::ops::Range;

use super::{Binary, Corner, Draw, Fold, Matrix, Places, Row, Shape, Shared, Unary};

/// A place where a scalar or a vector of each row is kept from one pass to a later one.
pub(crate) type Slot = usize;

#[derive(Debug, Default)]
pub(crate) struct Plan {
    pub(crate) dimension: usize,
    pub(crate) passes: Vec<Pass>,
    /// After the passes, this one writes a stage's matrices. A sink's slot is the matrix's index.
    pub(crate) outputs: Option<Terms>,
    /// Whether all rows of the outputs are the same.
    pub(crate) repeats_a_row: bool,
    /// The values that are wanted, each with whether it varies by row. Only a formula's may be a vector.
    pub(crate) results: Vec<(Slot, bool)>,
    pub(crate) slots: Vec<Shape>,
    /// The length of each vector of totals over rows.
    pub(crate) column_totals: Vec<usize>,
    pub(crate) data: Vec<Shared<f64>>,
    /// The inputs of which each row reads its own.
    pub(crate) aligned: Vec<Indexed>,
}

/// No pass writes a slot that it reads.
#[derive(Debug)]
pub(crate) enum Pass {
    Terms(Terms),
    RunningSums {
        from: Slot,
        to: Slot,
        group: usize,
    },
    Times {
        from: Slot,
        to: Slot,
        matrix: Matrix,
    },
    /// Puts scalars and vectors end to end.
    Join {
        parts: Vec<Slot>,
        to: Slot,
    },
    /// `to` is an index into [`Plan::column_totals`].
    ColumnTotals {
        from: Source,
        to: usize,
        fold: Fold,
    },
    /// Gives every row the total of a scalar over all rows.
    ScalarTotal {
        from: Slot,
        to: Slot,
        fold: Fold,
    },
}

/// Element-wise work of one shape, and where its results go.
#[derive(Debug)]
pub(crate) struct Terms {
    pub(crate) shape: Shape,
    /// The entries in each total: all of them, unless the totals are by group.
    pub(crate) group: usize,
    pub(crate) terms: Vec<Term>,
    pub(crate) sinks: Vec<Sink>,
}

/// Operands are earlier terms of the same pass. A back end may bind the leaves to its own memory.
///
/// A term is a number or a condition. `Select` takes a condition first, and `Not`, `And`, `Or` and
/// `Xor` take only conditions. Every other operand, and every sink, is a number.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Term<L = Leaf> {
    Leaf(L),
    Unary(Unary, usize),
    Binary(Binary, usize, usize),
    Select([usize; 3]),
}

/// The indices count a stage's [`Arguments`](super::Arguments).
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Leaf {
    Number(f64),
    Argument(usize),
    Scalar(PerRow),
    /// A list's entry at an index.
    Listed(usize, PerRow),
    Read(Source, Row<PerRow>, Places),
    Draw(Draw, usize, Row<PerRow>),
    /// The condition that a cell is in the row's [`Span`](super::Span).
    Span {
        start: PerRow,
        length: PerRow,
    },
    /// The condition that a cell's draw is under the [`threshold`](super::threshold) of the row's rate.
    Chance {
        key: usize,
        rate: PerRow,
    },
}

/// Where there is a number for each row, in f64.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum PerRow {
    Slot(Slot),
    List(usize),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Source {
    Matrix(usize),
    Slot(Slot),
    Corner(Corner),
    Vector(usize),
    /// An index into [`Plan::data`].
    Data(usize),
    /// An index into [`Plan::column_totals`].
    ColumnTotals(usize),
}

/// An input that has rows.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Indexed {
    Matrix(usize),
    List(usize),
    Draws,
}

/// A term that is kept: whole, or as its total.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sink {
    pub(crate) term: usize,
    pub(crate) fold: Option<Fold>,
    pub(crate) slot: Slot,
}

impl Plan {
    /// The numbers that the slots hold for each row.
    pub(crate) fn stored_cells(&self) -> usize {
        self.slots.iter().map(|shape| shape.cells()).sum()
    }

    /// Each of a join's `parts` with the entries that it fills.
    pub(crate) fn joined(&self, parts: &[Slot]) -> impl Iterator<Item = (Slot, Range<usize>)> {
        parts.iter().scan(0, |end, &part| {
            let start = std::mem::replace(end, *end + self.slots[part].cells());
            Some((part, start..*end))
        })
    }

    /// The element-wise passes, but for the outputs.
    pub(crate) fn terms(&self) -> impl Iterator<Item = &Terms> {
        self.passes.iter().filter_map(|pass| if let Pass::Terms(terms) = pass { Some(terms) } else { None })
    }

    /// Whether a stage may write over this matrix, since each cell is read only to compute itself.
    pub(crate) fn can_overwrite(&self, matrix: usize) -> bool {
        let source = Source::Matrix(matrix);
        let reads = |leaf: &&Leaf| matches!(leaf, Leaf::Read(read, ..) if *read == source);
        let in_place = Leaf::Read(source, Row::Own, Places::Range(0..self.dimension));
        !self.passes.iter().any(|pass| matches!(pass, Pass::ColumnTotals { from, .. } if *from == source))
            && !self.terms().flat_map(Terms::leaves).any(|leaf| reads(&leaf))
            && self.outputs.iter().flat_map(Terms::leaves).filter(reads).all(|leaf| *leaf == in_place)
    }
}

impl Terms {
    /// Whether its sinks are totals. Otherwise none is.
    pub(crate) fn totals(&self) -> bool {
        self.sinks[0].fold.is_some()
    }

    pub(crate) fn leaves(&self) -> impl Iterator<Item = &Leaf> {
        self.terms.iter().filter_map(|term| if let Term::Leaf(leaf) = term { Some(leaf) } else { None })
    }

    /// Each index by which it gathers rows, with the input that it counts in.
    pub(crate) fn gathers(&self) -> impl Iterator<Item = (PerRow, Indexed)> {
        self.leaves().filter_map(|leaf| match *leaf {
            Leaf::Listed(list, index) => Some((index, Indexed::List(list))),
            Leaf::Read(Source::Matrix(matrix), Row::At(index), _) => Some((index, Indexed::Matrix(matrix))),
            Leaf::Draw(_, _, Row::At(index)) => Some((index, Indexed::Draws)),
            _ => None,
        })
    }
}

impl<L> Term<L> {
    pub(crate) fn operands(&self) -> impl Iterator<Item = usize> + use<L> {
        let (operands, count) = match *self {
            Self::Leaf(_) => ([0; 3], 0),
            Self::Unary(_, a) => ([a; 3], 1),
            Self::Binary(_, a, b) => ([a, b, b], 2),
            Self::Select(operands) => (operands, 3),
        };
        operands.into_iter().take(count)
    }

    /// How often each term is read on the way to `results`.
    pub(crate) fn readers(terms: &[Self], results: impl Iterator<Item = usize>) -> Vec<u32> {
        let mut readers = vec![0; terms.len()];
        results.for_each(|result| readers[result] += 1);
        for (index, term) in terms.iter().enumerate().rev() {
            if readers[index] > 0 {
                term.operands().for_each(|operand| readers[operand] += 1);
            }
        }
        readers
    }

    pub(crate) fn is_condition(&self, is_mask: impl FnOnce(&L) -> bool) -> bool {
        match self {
            Self::Leaf(leaf) => is_mask(leaf),
            Self::Unary(operation, _) => *operation == Unary::Not,
            Self::Binary(operation, ..) => operation.compares() || operation.joins_conditions(),
            Self::Select(_) => false,
        }
    }

    /// The same term, with another kind of leaf.
    #[cfg(feature = "candle")]
    pub(crate) fn bind<M>(&self, bind: impl FnOnce(&L) -> M) -> Term<M> {
        match *self {
            Self::Leaf(ref leaf) => Term::Leaf(bind(leaf)),
            Self::Unary(operation, a) => Term::Unary(operation, a),
            Self::Binary(operation, a, b) => Term::Binary(operation, a, b),
            Self::Select(operands) => Term::Select(operands),
        }
    }
}

impl Leaf {
    /// Its value, if it is the same in every cell.
    pub(crate) fn number(&self, arguments: &[f64]) -> Option<f64> {
        match *self {
            Self::Number(value) => Some(value),
            Self::Argument(index) => Some(arguments[index]),
            _ => None,
        }
    }

    pub(crate) fn is_mask(&self) -> bool {
        matches!(self, Self::Span { .. } | Self::Chance { .. })
    }
}
