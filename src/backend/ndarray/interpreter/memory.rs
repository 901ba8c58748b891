//! What passes read and write.

use crate::backend::ndarray::aligned::Aligned;
use crate::backend::ndarray::simd::Level;
use crate::backend::ndarray::{Ndarray, Real};
use crate::error::Result;
use crate::formula::plan::{PerRow, Plan, Slot, Source, Terms};
use crate::formula::{Arguments, Row, Shape, Shared};

/// From this many on, constants come from the outer caches, where alignment gains little.
const LARGE: usize = 1 << 16;

/// Constants in the run's precision: an aligned copy, or themselves if they are large and need no rounding.
pub(super) struct Constants<T: Real> {
    shared: Shared<f64>,
    copy: Option<Aligned<T>>,
}

impl<T: Real> Constants<T> {
    pub(super) fn new(shared: &Shared<f64>) -> Self {
        let is_copied = shared.len() < LARGE || T::from_f64(shared).is_none();
        let copy = is_copied.then(|| Aligned::collect(shared.iter().map(|&cell| T::narrow(cell))));
        Self { shared: shared.clone(), copy }
    }

    pub(super) fn with_spare(&self) -> &[T] {
        let own = || T::from_f64(self.shared.with_spare()).expect("other precisions are copied");
        self.copy.as_ref().map_or_else(own, Aligned::with_spare)
    }
}

/// A plan's constants, and its slots for some rows. Each slot uses `scalars` or `vectors`.
pub(super) struct Memory<T: Real> {
    data: Vec<Constants<T>>,
    /// The vectors among the last arguments.
    given: Vec<Constants<T>>,
    pub(super) column_totals: Vec<Aligned<T>>,
    pub(super) scalars: Vec<Vec<f64>>,
    pub(super) vectors: Vec<Aligned<T>>,
}

impl<T: Real> Memory<T> {
    pub(super) fn new(plan: &Plan) -> Self {
        Self {
            data: plan.data.iter().map(Constants::new).collect(),
            given: Vec::new(),
            column_totals: plan.column_totals.iter().map(|&length| Aligned::zeros(length)).collect(),
            scalars: vec![Vec::new(); plan.slots.len()],
            vectors: plan.slots.iter().map(|_| Aligned::default()).collect(),
        }
    }

    pub(super) fn take_vectors(&mut self, vectors: &[Shared<f64>]) {
        let known =
            self.given.iter().zip(vectors).take_while(|(held, vector)| held.shared == **vector).count();
        self.given.truncate(known);
        self.given.extend(vectors[known..].iter().map(Constants::new));
    }

    pub(super) fn make_room(&mut self, plan: &Plan, rows: usize) {
        for (slot, shape) in plan.slots.iter().enumerate() {
            match shape {
                Shape::Scalar => self.scalars[slot].resize(rows, 0.0),
                Shape::Vector(length) => self.vectors[slot].reserve(rows * length),
            }
        }
    }

    pub(super) fn join(&mut self, plan: &Plan, parts: &[Slot], to: Slot, rows: usize) {
        let mut joined = std::mem::take(&mut self.vectors[to]);
        for (part, entries) in plan.joined(parts) {
            for (row, cells) in joined.chunks_mut(plan.slots[to].cells()).take(rows).enumerate() {
                match plan.slots[part] {
                    Shape::Scalar => cells[entries.start] = T::narrow(self.scalars[part][row]),
                    Shape::Vector(length) => {
                        cells[entries.clone()].copy_from_slice(&self.vectors[part][row * length..][..length]);
                    }
                }
            }
        }
        self.vectors[to] = joined;
    }
}

/// A vector for each row, followed by at least one spare block.
#[derive(Clone, Copy)]
pub(super) struct Vectors<'a, T> {
    pub(super) cells: &'a [T],
    /// Zero where all rows share one.
    pub(super) stride: usize,
}

/// What a plan runs on.
#[derive(Clone, Copy)]
pub(super) struct Batch<'a, T: Real> {
    pub(super) stages: &'a Ndarray<T>,
    pub(super) arguments: &'a Arguments,
    /// One that has no cells is being written in place.
    pub(super) matrices: &'a [Vectors<'a, T>],
    pub(super) rows: usize,
}

/// What a pass over a batch may read.
pub(super) struct Inputs<'a, T: Real> {
    pub(super) batch: Batch<'a, T>,
    pub(super) level: Level,
    pub(super) plan: &'a Plan,
    pub(super) memory: &'a Memory<T>,
    pub(super) rows: usize,
}

impl<'a, T: Real> Batch<'a, T> {
    pub(super) fn inputs(self, plan: &'a Plan, memory: &'a Memory<T>) -> Inputs<'a, T> {
        Inputs { batch: self, level: self.stages.level, plan, memory, rows: self.rows }
    }
}

impl<'a, T: Real> Inputs<'a, T> {
    pub(super) fn numbers(&self) -> &'a [f64] {
        &self.batch.arguments.numbers
    }

    pub(super) fn scalars(&self, values: PerRow) -> &'a [f64] {
        match values {
            PerRow::Slot(slot) => &self.memory.scalars[slot],
            PerRow::List(list) => &self.batch.arguments.lists[list],
        }
    }

    pub(super) fn vectors(&self, source: Source) -> Vectors<'a, T> {
        let shared = match source {
            Source::Matrix(matrix) => return self.batch.matrices[matrix],
            Source::Slot(slot) => {
                return Vectors {
                    cells: self.memory.vectors[slot].with_spare(),
                    stride: self.plan.slots[slot].cells(),
                };
            }
            Source::Corner(corner) => self.batch.stages.corner(corner).with_spare(),
            Source::Vector(index) => self.memory.given[index].with_spare(),
            Source::Data(index) => self.memory.data[index].with_spare(),
            Source::ColumnTotals(index) => self.memory.column_totals[index].with_spare(),
        };
        Vectors { cells: shared, stride: 0 }
    }

    /// The row of an input that each row takes.
    #[inline(always)]
    pub(super) fn rows_of(&self, row: Row<PerRow>) -> impl Fn(usize) -> usize + Copy + use<'a, T> {
        let indices = row.index().map(|index| self.scalars(index));
        #[inline(always)]
        move |row| indices.map_or(row, |indices| index_of(indices[row]))
    }

    pub(super) fn check_indices(&self, pass: &Terms) -> Result<()> {
        pass.gathers()
            .try_for_each(|(index, input)| self.batch.arguments.check_indices(self.scalars(index), input))
    }
}

/// A checked index. Unlike a cast, this is one addition.
#[inline(always)]
pub(super) fn index_of(whole: f64) -> usize {
    (whole + (1u64 << 52) as f64).to_bits() as u32 as usize
}
