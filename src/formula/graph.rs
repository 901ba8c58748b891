//! A checked objective or stage: a list of nodes, each after its operands.

use std::ops::Range;
use std::sync::Arc;

use ndarray::ArrayView2;

use super::plan::Plan;
use super::products::written_out;
use super::{Binary, Fold, Shared, Unary};
use crate::random::RowKey;

/// A node's place in its list.
pub(super) type Id = usize;

/// What a node is in each row.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Shape {
    Scalar,
    Vector(usize),
}

impl Shape {
    pub(crate) fn cells(self) -> usize {
        match self {
            Self::Scalar => 1,
            Self::Vector(length) => length,
        }
    }
}

/// A constant matrix, row by row.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Matrix {
    pub(crate) cells: Shared<f64>,
    pub(crate) rows: usize,
    pub(crate) columns: usize,
}

impl Matrix {
    pub(crate) fn view(&self) -> ArrayView2<'_, f64> {
        ArrayView2::from_shape((self.rows, self.columns), &self.cells).expect("one number a cell")
    }
}

/// Which entries of a vector are read, in order.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Places {
    One(usize),
    Range(Range<usize>),
    List(Shared<usize>),
}

impl Places {
    pub(super) fn shape(&self) -> Shape {
        match self {
            Self::One(_) => Shape::Scalar,
            Self::Range(range) => Shape::Vector(range.len()),
            Self::List(list) => Shape::Vector(list.len()),
        }
    }

    pub(super) fn get(&self, position: usize) -> usize {
        match self {
            Self::One(place) => *place,
            Self::Range(range) => range.start + position,
            Self::List(list) => list[position],
        }
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = usize> {
        (0..self.shape().cells()).map(|position| self.get(position))
    }

    /// The places that `outer` picks from these.
    pub(super) fn then(&self, outer: &Self) -> Self {
        match (self, outer) {
            (_, Self::One(position)) => Self::One(self.get(*position)),
            (Self::Range(own), Self::Range(outer)) => {
                Self::Range(own.start + outer.start..own.start + outer.end)
            }
            _ => Self::List(outer.iter().map(|position| self.get(position)).collect()),
        }
    }
}

/// Which row of an input a row of the result takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Row<I> {
    Own,
    First,
    At(I),
}

impl<I> Row<I> {
    pub(crate) fn index(self) -> Option<I> {
        if let Self::At(index) = self { Some(index) } else { None }
    }

    pub(crate) fn map<J>(self, other: impl FnOnce(I) -> J) -> Row<J> {
        match self {
            Self::Own => Row::Own,
            Self::First => Row::First,
            Self::At(index) => Row::At(other(index)),
        }
    }
}

/// What a graph is given when it runs. The indices count its [`Arguments`](super::Arguments).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Input {
    Matrix(usize),
    Corner(Corner),
    Vector {
        index: usize,
        length: usize,
    },
    /// One number for each row.
    List(usize),
    Number(usize),
    /// A random number for each cell, from this key.
    Draw(Draw, usize),
}

/// The bounds, and the box that points are drawn from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Corner {
    Lower,
    Upper,
    HomeLower,
    HomeUpper,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Draw {
    Uniform,
    Normal,
}

impl Draw {
    #[inline(always)]
    pub(crate) fn at(self, row: RowKey, column: u32) -> f64 {
        match self {
            Self::Uniform => row.uniform(column),
            Self::Normal => row.normal(column).into(),
        }
    }
}

impl Input {
    pub(super) fn varies_by_row(self) -> bool {
        matches!(self, Self::Matrix(_) | Self::List(_) | Self::Draw(..))
    }
}

/// `group` cuts a vector into consecutive parts of that length, which are treated apart.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Node {
    Input(Input, Row<Id>),
    /// The bits of an `f64`.
    Number(u64),
    Data(Shared<f64>),
    Unary(Unary, Id),
    Binary(Binary, Id, Id),
    /// The second where the first is not zero, and the third elsewhere.
    Select([Id; 3]),
    Pick(Id, Places),
    /// Scalars and vectors, end to end.
    Join(Arc<[Id]>),
    RunningSums {
        of: Id,
        group: Option<usize>,
    },
    /// A product with the vector as a row. With `grouped`, it is several rows end to end.
    Times {
        of: Id,
        matrix: Matrix,
        grouped: bool,
    },
    Reduce {
        of: Id,
        fold: Fold,
        group: Option<usize>,
    },
    /// The total of each entry over all rows.
    ColumnTotals {
        of: Id,
        fold: Fold,
    },
    /// Whether a cell is in the run with this start and length, which wraps round its row.
    Span([Id; 2]),
    /// Whether a cell's uniform draw from this key is under `rate`.
    Chance {
        key: usize,
        rate: Id,
    },
    /// What a stage writes to the matrix with this index.
    Output {
        of: Id,
        index: usize,
    },
}

impl Node {
    /// The point of an objective.
    pub(super) const POINT: Self = Self::Input(Input::Matrix(0), Row::Own);

    pub(super) fn number(value: f64) -> Self {
        Self::Number(value.to_bits())
    }

    pub(super) fn is_elementwise(&self) -> bool {
        matches!(self, Self::Unary(..) | Self::Binary(..) | Self::Select(_))
    }

    /// Whether it lies in memory before any pass runs.
    pub(super) fn is_given(&self) -> bool {
        match *self {
            Self::Input(Input::Draw(..), _) | Self::Input(Input::List(_), Row::At(_)) => false,
            Self::Input(..) | Self::Number(_) | Self::Data(_) => true,
            _ => false,
        }
    }

    pub(super) fn operands(&self) -> impl Iterator<Item = Id> {
        let parts = if let Self::Join(parts) = self { &parts[..] } else { &[] };
        let (operands, count) = match *self {
            Self::Input(_, Row::Own | Row::First) | Self::Number(_) | Self::Data(_) | Self::Join(_) => {
                ([0; 3], 0)
            }
            Self::Input(_, Row::At(of))
            | Self::Unary(_, of)
            | Self::Pick(of, _)
            | Self::RunningSums { of, .. }
            | Self::Times { of, .. }
            | Self::Reduce { of, .. }
            | Self::ColumnTotals { of, .. }
            | Self::Chance { rate: of, .. }
            | Self::Output { of, .. } => ([of; 3], 1),
            Self::Binary(_, a, b) | Self::Span([a, b]) => ([a, b, b], 2),
            Self::Select(operands) => (operands, 3),
        };
        operands.into_iter().take(count).chain(parts.iter().copied())
    }

    /// The same operation on other operands.
    #[inline]
    pub(super) fn map(&self, mut other: impl FnMut(Id) -> Id) -> Self {
        let mut node = self.clone();
        match &mut node {
            Self::Input(_, Row::Own | Row::First) | Self::Number(_) | Self::Data(_) => {}
            Self::Input(_, Row::At(of))
            | Self::Unary(_, of)
            | Self::Pick(of, _)
            | Self::RunningSums { of, .. }
            | Self::Times { of, .. }
            | Self::Reduce { of, .. }
            | Self::ColumnTotals { of, .. }
            | Self::Chance { rate: of, .. }
            | Self::Output { of, .. } => *of = other(*of),
            Self::Binary(_, a, b) | Self::Span([a, b]) => (*a, *b) = (other(*a), other(*b)),
            Self::Select(operands) => *operands = operands.map(other),
            Self::Join(parts) => *parts = parts.iter().copied().map(other).collect(),
        }
        node
    }
}

#[derive(Debug)]
pub(super) struct Value {
    pub(super) node: Node,
    pub(super) shape: Shape,
    /// The element-wise operations that it takes to compute an entry anew, up to the type's limit.
    pub(super) effort: u8,
    pub(super) varies_by_row: bool,
}

impl Value {
    /// Whether computing it again for each reader is better than storing it. That also keeps the
    /// reader a function of the point's own columns, which reuse needs.
    pub(super) fn is_cheap(&self) -> bool {
        self.effort <= 24
    }
}

/// An objective or a stage, for a known number of variables. Clones share it.
#[derive(Clone, Debug)]
pub(crate) struct Graph {
    /// An objective's last node is its value.
    pub(super) values: Arc<Vec<Value>>,
    plan: Arc<Plan>,
}

impl Graph {
    /// `results` are the outputs and the scalars that are wanted.
    pub(super) fn new(values: Vec<Value>, results: &[Id], dimension: usize) -> Self {
        let plan = match written_out(&values, results, dimension) {
            Some((values, results)) => Plan::new(&values, &results, dimension),
            None => Plan::new(&values, results, dimension),
        };
        Self { plan: Arc::new(plan), values: values.into() }
    }

    /// The shape of a formula's value.
    pub(crate) fn shape(&self) -> Shape {
        self.values[self.values.len() - 1].shape
    }

    pub(crate) fn plan(&self) -> &Arc<Plan> {
        &self.plan
    }
}
