//! A pass whose leaves are bound to tensors. It runs operation by operation on any candle device, or as
//! one CUDA kernel.

use candle_core::{DType, Tensor};

use crate::formula::plan::Term;
use crate::formula::{Binary, Draw, Fold, Row};

/// A recipe with all that it reads and writes. Every cell that it names lies within its tensor,
/// which its methods assert and kernels rely on.
#[derive(Clone)]
pub(super) struct Sweep {
    rows: usize,
    columns: usize,
    recipe: Recipe,
    tensors: Vec<Tensor>,
    /// One entry a row. An `f64` holds an index exactly.
    lists: Vec<Vec<f64>>,
    /// The bits of numbers in f64, keys and counts.
    arguments: Vec<u64>,
}

/// What a sweep computes. Two sweeps with equal recipes run the same kernel.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Recipe {
    /// The type of its numbers. Leaves are converted to it.
    pub(super) real: DType,
    pub(super) terms: Vec<Term<Bound>>,
    pub(super) outputs: Vec<Output>,
    /// The type of each tensor and of each list, and the number of arguments.
    pub(super) tensors: Vec<DType>,
    pub(super) lists: Vec<DType>,
    pub(super) arguments: usize,
}

/// A leaf on the device. Rows are gathered by a list, and keys and counts are arguments.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Bound {
    /// The bits of an `f64`, which are part of a kernel's source.
    Constant(u64),
    Argument(usize),
    Listed(usize),
    Read {
        tensor: usize,
        row: Row<usize>,
        column: Column,
    },
    ColumnTotal {
        tensor: usize,
        rows: usize,
        fold: Fold,
    },
    Draw {
        draw: Draw,
        key: usize,
        row: Row<usize>,
    },
    /// The lists of [`Span::stop`](crate::formula::Span::stop).
    Span {
        starts: usize,
        stops: usize,
        wraps: usize,
    },
    Chance {
        key: usize,
        thresholds: usize,
    },
}

/// Which of a tensor's columns a column of the sweep takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Column {
    /// Its own, counted from this one.
    From(usize),
    At(usize),
    /// Its entry in this tensor of indices.
    Listed(usize),
    /// The one this many before its own. Zero stands in where there is none.
    Behind(usize),
}

/// A term that goes into a tensor: whole from `column` on, or as its total in that column.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Output {
    pub(super) term: usize,
    pub(super) fold: Option<Fold>,
    pub(super) tensor: usize,
    pub(super) row: Row<usize>,
    pub(super) column: usize,
}

/// Column indices on the device, as one row, all of which are under `reach`.
pub(super) struct Picks {
    indices: Tensor,
    reach: usize,
}

impl Picks {
    pub(super) fn new(indices: &[usize], device: &candle_core::Device) -> crate::Result<Self> {
        let cells = indices.iter().map(|&index| index as f64);
        Ok(Self {
            indices: super::send(cells, (1, indices.len()), DType::U32, device)?,
            reach: indices.iter().max().map_or(0, |last| last + 1),
        })
    }
}

impl Sweep {
    /// Lets `build` add the terms and outputs, of numbers of the type `real`.
    pub(super) fn new((rows, columns): (usize, usize), real: DType, build: impl FnOnce(&mut Self)) -> Self {
        assert!(rows > 0 && columns > 0, "a sweep has cells");
        let recipe = Recipe {
            real,
            terms: Vec::new(),
            outputs: Vec::new(),
            tensors: Vec::new(),
            lists: Vec::new(),
            arguments: 0,
        };
        let mut sweep =
            Self { rows, columns, recipe, tensors: Vec::new(), lists: Vec::new(), arguments: Vec::new() };
        build(&mut sweep);
        sweep
    }

    pub(super) fn rows(&self) -> usize {
        self.rows
    }

    pub(super) fn columns(&self) -> usize {
        self.columns
    }

    pub(super) fn recipe(&self) -> &Recipe {
        &self.recipe
    }

    pub(super) fn tensors(&self) -> &[Tensor] {
        &self.tensors
    }

    pub(super) fn lists(&self) -> &[Vec<f64>] {
        &self.lists
    }

    pub(super) fn arguments(&self) -> &[u64] {
        &self.arguments
    }

    pub(super) fn push(&mut self, term: Term<Bound>) -> usize {
        self.recipe.terms.push(term);
        self.recipe.terms.len() - 1
    }

    pub(super) fn binary(&mut self, operation: Binary, a: usize, b: usize) -> usize {
        self.push(Term::Binary(operation, a, b))
    }

    pub(super) fn list(&mut self, dtype: DType, entries: impl IntoIterator<Item = f64>) -> usize {
        self.lists.push(entries.into_iter().take(self.rows).collect());
        assert_eq!(self.lists[self.lists.len() - 1].len(), self.rows, "a list has an entry for each row");
        self.recipe.lists.push(dtype);
        self.lists.len() - 1
    }

    /// For each row of the sweep, a row of some tensor.
    pub(super) fn at(&mut self, rows: impl IntoIterator<Item = usize>) -> Row<usize> {
        Row::At(self.list(DType::U32, rows.into_iter().map(|row| row as f64)))
    }

    pub(super) fn argument(&mut self, bits: u64) -> usize {
        self.arguments.push(bits);
        self.recipe.arguments += 1;
        self.arguments.len() - 1
    }

    pub(super) fn read(&mut self, tensor: &Tensor, row: Row<usize>, column: Column) -> Bound {
        let reach = match column {
            Column::From(first) => first + self.columns,
            Column::At(column) => column + 1,
            Column::Behind(_) => self.columns,
            Column::Listed(_) => unreachable!("`pick` reads by a list"),
        };
        Bound::Read { tensor: self.tensor(tensor, row, reach), row, column }
    }

    /// `tensor[row, columns]`.
    pub(super) fn pick(&mut self, tensor: &Tensor, row: Row<usize>, columns: &Picks) -> Bound {
        let column = Column::Listed(self.tensor(&columns.indices, Row::First, self.columns));
        Bound::Read { tensor: self.tensor(tensor, row, columns.reach), row, column }
    }

    /// The term `tensor[row, :]`.
    pub(super) fn take(&mut self, tensor: &Tensor, row: Row<usize>) -> usize {
        let leaf = self.read(tensor, row, Column::From(0));
        self.push(Term::Leaf(leaf))
    }

    /// The term that is the total of each column.
    pub(super) fn column_total(&mut self, tensor: &Tensor, fold: Fold) -> usize {
        let rows = self.argument(tensor.dims()[0] as u64);
        let tensor = self.tensor(tensor, Row::First, self.columns);
        self.push(Term::Leaf(Bound::ColumnTotal { tensor, rows, fold }))
    }

    /// Results are written after all are computed, so a cell may be read and written. No row may be
    /// named twice.
    pub(super) fn write(&mut self, tensor: &Tensor, row: Row<usize>, column: usize, term: usize) {
        let tensor = self.tensor(tensor, row, column + self.columns);
        self.recipe.outputs.push(Output { term, fold: None, tensor, row, column });
    }

    /// Writes each row's total, which is taken in f64 and in a fixed order.
    pub(super) fn total(&mut self, tensor: &Tensor, column: usize, fold: Fold, term: usize) {
        let tensor = self.tensor(tensor, Row::Own, column + 1);
        self.recipe.outputs.push(Output { term, fold: Some(fold), tensor, row: Row::Own, column });
    }

    /// Sends the totals of each of `parts` parts of a row to `partial`, and gives the sweep that
    /// merges them into their places.
    #[cfg(feature = "cuda")]
    pub(super) fn divert_totals(&mut self, partial: &Tensor, parts: usize) -> Self {
        let totals = self.recipe.outputs.iter().filter(|output| output.fold.is_some()).count();
        assert_eq!(partial.dims(), [self.rows, totals * parts]);
        Self::new((self.rows, parts), DType::F64, |merging| {
            let totals = self.recipe.outputs.iter_mut().filter_map(|output| Some((output.fold?, output)));
            for (index, (fold, output)) in totals.enumerate() {
                let own = partial.narrow(1, index * parts, parts).expect("asserted above");
                let terms = merging.take(&own, Row::Own);
                merging.total(&self.tensors[output.tensor], output.column, fold, terms);
                self.tensors.push(own);
                self.recipe.tensors.push(partial.dtype());
                *output = Output { tensor: self.tensors.len() - 1, column: 0, ..*output };
            }
        })
    }

    /// The index of a tensor of which these rows and so many columns are used.
    fn tensor(&mut self, tensor: &Tensor, row: Row<usize>, columns: usize) -> usize {
        let rows = match row {
            Row::Own => self.rows,
            Row::First => 1,
            Row::At(list) => self.lists[list].iter().fold(0.0, |last, &row| row.max(last)) as usize + 1,
        };
        assert!(tensor.rank() == 2 && (tensor.stride()[1] == 1 || tensor.dims()[1] == 1), "rows lie whole");
        assert!(rows <= tensor.dims()[0] && columns <= tensor.dims()[1], "a sweep stays within its tensors");
        self.tensors.iter().position(|known| known.id() == tensor.id()).unwrap_or_else(|| {
            self.tensors.push(tensor.clone());
            self.recipe.tensors.push(tensor.dtype());
            self.tensors.len() - 1
        })
    }
}
