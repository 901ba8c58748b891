//! A pass whose leaves are bound to tensors. It runs operation by operation on any candle device, or as
//! one CUDA kernel.

use candle_core::{DType, Tensor};

use crate::formula::plan::Term;
use crate::formula::{Arguments, Binary, Draw, Fold, Row};

/// A recipe with all that it reads and writes. Every cell that it names lies within its tensor,
/// which its methods assert and kernels rely on.
#[derive(Clone)]
pub(super) struct Sweep {
    rows: usize,
    columns: usize,
    recipe: Recipe,
    tensors: Vec<Tensor>,
    /// One entry a row, for each list that is sent. An `f64` holds an index exactly.
    lists: Vec<Vec<f64>>,
    /// The bits of numbers in f64, keys and counts.
    arguments: Vec<u64>,
    /// Which of those are a stage's own.
    given: Vec<(usize, Given)>,
}

/// One of a stage's [`Arguments`].
#[derive(Clone, Copy)]
pub(super) enum Given {
    Key(usize),
    Number(usize),
}

impl Given {
    pub(super) fn bits(self, arguments: &Arguments) -> u64 {
        match self {
            Self::Key(index) => arguments.keys[index].to_seed(),
            Self::Number(index) => arguments.numbers[index].to_bits(),
        }
    }
}

/// What a sweep computes. Two sweeps with equal recipes run the same kernel.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Recipe {
    /// The type of its numbers. Leaves are converted to it.
    pub(super) real: DType,
    pub(super) terms: Vec<Term<Bound>>,
    pub(super) outputs: Vec<Output>,
    /// The type of each tensor.
    pub(super) tensors: Vec<DType>,
    pub(super) lists: Vec<List>,
    /// How many there are.
    pub(super) arguments: usize,
    pub(super) has_one_column: bool,
    /// The tensor whose row the kernel keeps in shared memory.
    pub(super) staged: Option<usize>,
}

/// A number for each row.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum List {
    /// From the host, in this type.
    Sent(DType),
    /// In a column of a tensor of f64. Only a queue holds indices, and its kernels check that they are
    /// under the argument `limit`.
    Held { tensor: usize, column: usize, limit: Option<usize> },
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
    /// The lists of a [`Span`](crate::formula::Span), in f64, as the rates below are.
    Span {
        starts: usize,
        lengths: usize,
    },
    Chance {
        key: usize,
        rates: usize,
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
    /// A condition outside which the cells need not be written.
    pub(super) only_where: Option<usize>,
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
            has_one_column: columns == 1,
            staged: None,
        };
        let mut sweep = Self {
            rows,
            columns,
            recipe,
            tensors: Vec::new(),
            lists: Vec::new(),
            arguments: Vec::new(),
            given: Vec::new(),
        };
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

    #[cfg(feature = "cuda")]
    pub(super) fn given(&self) -> &[(usize, Given)] {
        &self.given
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
        self.recipe.lists.push(List::Sent(dtype));
        self.lists.len() - 1
    }

    /// A list that is a column of `tensor`: of indices under `limit`, if there is one.
    pub(super) fn held(&mut self, tensor: &Tensor, column: usize, limit: Option<usize>) -> usize {
        let (tensor, limit) =
            (self.tensor(tensor, Row::Own, column + 1), limit.map(|rows| self.argument(rows as u64)));
        self.recipe.lists.push(List::Held { tensor, column, limit });
        self.lists.push(Vec::new());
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

    /// An argument that a queue renews in each generation.
    pub(super) fn give(&mut self, given: Given, arguments: &Arguments) -> usize {
        self.given.push((self.arguments.len(), given));
        self.argument(given.bits(arguments))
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
        let unchanged = Term::Leaf(Bound::Read { tensor, row, column: Column::From(column) });
        let only_where = match self.recipe.terms[term] {
            Term::Select([holds, _, otherwise]) if self.recipe.terms[otherwise] == unchanged => Some(holds),
            _ => None,
        };
        self.recipe.outputs.push(Output { term, fold: None, tensor, row, column, only_where });
    }

    /// Writes each row's total, which is taken in f64 and in a fixed order.
    pub(super) fn total(&mut self, tensor: &Tensor, column: usize, fold: Fold, term: usize) {
        let tensor = self.tensor(tensor, Row::Own, column + 1);
        self.recipe.outputs.push(Output {
            term,
            fold: Some(fold),
            tensor,
            row: Row::Own,
            column,
            only_where: None,
        });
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

    /// If one of a `kernel`'s sweeps writes `tensor`, has the later ones read their rows from shared memory.
    /// The tensor itself then gets only the cells where the writer's condition `only_where` holds.
    #[cfg(feature = "cuda")]
    pub(super) fn stage(kernel: &mut [Self], tensor: &Tensor, only_where: Option<usize>) {
        let index = |sweep: &Self| sweep.tensors.iter().position(|known| known.id() == tensor.id());
        let writes =
            |sweep: &Self| sweep.recipe.outputs.iter().any(|output| Some(output.tensor) == index(sweep));
        let Some(writer) = kernel.iter().position(writes).filter(|writer| writer + 1 < kernel.len()) else {
            return;
        };
        kernel[writer].recipe.outputs[0].only_where = only_where;
        kernel[writer..].iter_mut().for_each(|sweep| sweep.recipe.staged = index(sweep));
    }

    /// The index of a tensor of which these rows and so many columns are used.
    fn tensor(&mut self, tensor: &Tensor, row: Row<usize>, columns: usize) -> usize {
        let rows = match row {
            Row::Own => self.rows,
            Row::First => 1,
            Row::At(list) => match self.recipe.lists[list] {
                List::Sent(_) => self.lists[list].iter().fold(0.0, |last, &row| row.max(last)) as usize + 1,
                List::Held { limit, .. } => self.arguments[limit.expect("indices have a limit")] as usize,
            },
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
