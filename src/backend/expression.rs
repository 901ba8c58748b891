//! A benchmark function as data that either back end can evaluate: the sum of some nodes.

use std::sync::Arc;

use ndarray::Array2;

use super::formula::{Fold, Kernel, Reads};

/// Which of the input's columns a node reads, in order.
#[derive(Clone)]
pub(crate) enum Columns {
    Range(std::ops::Range<usize>),
    List(Arc<[u32]>),
}

impl Columns {
    pub(crate) fn len(&self) -> usize {
        match self {
            Self::Range(range) => range.len(),
            Self::List(list) => list.len(),
        }
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = usize> {
        (0..self.len()).map(|position| match self {
            Self::Range(range) => range.start + position,
            Self::List(list) => list[position] as usize,
        })
    }
}

/// An operation on `z = x[columns] - shift`.
#[derive(Clone)]
pub(crate) struct Node {
    pub(crate) columns: Columns,
    /// One entry for each of `columns`.
    pub(crate) shift: Option<Arc<[f64]>>,
    pub(crate) operation: Operation,
}

#[derive(Clone)]
pub(crate) enum Operation {
    Reduce(Reduction),
    /// The sum of `inner` on `z · matrix`. A longer `z` is cut into groups that share the matrix.
    Multiply {
        matrix: Arc<Array2<f64>>,
        inner: Vec<Node>,
    },
    /// The sum of `inner` on `cos z`.
    Cosine {
        inner: Vec<Node>,
    },
}

/// A formula summed over consecutive groups of `n` coordinates, times `scale`.
#[derive(Clone)]
pub(crate) struct Reduction {
    pub(crate) kernel: Arc<dyn Kernel>,
    pub(crate) n: usize,
    pub(crate) weights: Option<Arc<[f64]>>,
    pub(crate) scale: f64,
}

impl Reduction {
    /// How many terms a group has.
    pub(crate) fn terms(&self) -> usize {
        if self.kernel.reads() == Reads::Pairs { self.n - 1 } else { self.n }
    }

    /// The two folds; a formula with one gets a sum of nothing as its second.
    pub(crate) fn folds(&self) -> [Fold; 2] {
        let (first, second) = self.kernel.folds();
        [first, second.unwrap_or(Fold::Sum)]
    }
}

impl Node {
    /// Whether the value may be [compressed](super::formula::compress).
    pub(crate) fn compresses(&self) -> bool {
        match &self.operation {
            Operation::Reduce(reduction) => reduction.folds().contains(&Fold::LogProduct),
            Operation::Multiply { inner, .. } | Operation::Cosine { inner } => {
                inner.iter().any(Self::compresses)
            }
        }
    }

    /// The columns of intermediate matrices that evaluation holds.
    pub(crate) fn scratch_columns(&self) -> usize {
        match &self.operation {
            Operation::Reduce(_) => 0,
            Operation::Multiply { inner, .. } | Operation::Cosine { inner } => {
                2 * self.columns.len() + inner.iter().map(Self::scratch_columns).sum::<usize>()
            }
        }
    }
}
