//! A pass that totals each block of its vectors. A tile is any few blocks of any points, so short rows, long rows and the
//! scattered blocks that reuse leaves all fill the lanes alike.

use std::ops::Range;

use super::code::Code;
use super::machine::{Machine, Place, Tile};
use super::memory::{Inputs, Vectors};
use super::outputs::{Cut, Outputs};
use super::runs::{Layout, Run, Runs};
use crate::backend::ndarray::Real;
use crate::backend::ndarray::parallel::grain;
use crate::backend::ndarray::real::Element;
use crate::backend::ndarray::simd::{Blocks, Flags, LINES, Summands, TILE, prefetch};
use crate::formula::plan::{Leaf, Terms};
use crate::formula::{Places, Row};
use crate::parallel::divide;

/// A block of one point's terms.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Block {
    pub(super) row: u32,
    pub(super) index: u32,
}

#[derive(Clone, Copy)]
pub(super) struct BlockPass<'a, T: Real> {
    pass: &'a Terms,
    code: &'a Code,
    inputs: &'a Inputs<'a, T>,
    cut: Cut,
    blocks_a_row: usize,
}

pub(super) fn blocks_a_row<T: Real>(pass: &Terms) -> usize {
    pass.shape.cells() / pass.group * pass.group.div_ceil(T::BLOCK)
}

impl<'a, T: Real> BlockPass<'a, T> {
    pub(super) fn new(pass: &'a Terms, code: &'a Code, inputs: &'a Inputs<'a, T>) -> Self {
        Self {
            pass,
            code,
            inputs,
            cut: Cut::new(pass.group, T::BLOCK),
            blocks_a_row: blocks_a_row::<T>(pass),
        }
    }

    /// Writes the total of each block of the first `rows` points, for each sink.
    pub(super) fn total(self, rows: usize, sheets: Vec<&mut [f64]>) {
        let blocks = rows * self.blocks_a_row;
        divide(
            Outputs { blocks: 0..blocks, cut: Cut::even(1), sheets },
            self.grain(blocks, blocks),
            &|first, outputs| {
                self.run(outputs.sheets, first, |tile, machine| tile.take_all(outputs.blocks, machine));
            },
        );
    }

    /// As [`Self::total`], for only these blocks, which are in the order of their rows.
    pub(super) fn total_only(self, blocks: &[Block], sheets: Vec<&mut [f64]>) {
        let rows = self.inputs.rows;
        let outputs = Outputs { blocks: 0..rows, cut: Cut::even(self.blocks_a_row), sheets };
        divide(outputs, self.grain(rows, blocks.len()), &|first, outputs| {
            let before = |row: usize| blocks.partition_point(|block| (block.row as usize) < row);
            let own = &blocks[before(first)..before(outputs.blocks.end)];
            self.run(outputs.sheets, first * self.blocks_a_row, |tile, machine| {
                tile.take_these(own, machine)
            });
        });
    }

    fn grain(self, items: usize, blocks: usize) -> usize {
        grain(items, blocks * f64::BLOCK * self.code.cost / 16)
    }

    fn run<'o>(
        self,
        sheets: Vec<&'o mut [f64]>,
        first: usize,
        work: impl FnOnce(&mut Pieces<'a, 'o, T>, &mut Machine<'_, 'a, T>),
    ) {
        let mut tile = Pieces {
            of: self,
            sheets,
            first,
            count: 0,
            first_index: None,
            first_row: 0,
            rows: [0; TILE],
            indices: [0; TILE],
            positions: [0; TILE],
            in_points: [0; TILE],
            lengths: [0; TILE],
        };
        Machine::with(self.inputs.level, self.code, self.inputs.numbers(), |machine| {
            work(&mut tile, machine)
        });
    }
}

/// For each of `count` blocks: its point, its index among all blocks, and its first term and terms.
struct Pieces<'a, 'o, T: Real> {
    of: BlockPass<'a, T>,
    /// A task's share of the totals, which begins with that of the `first` block.
    sheets: Vec<&'o mut [f64]>,
    first: usize,
    count: usize,
    /// Set instead of `indices` where the blocks follow one another.
    first_index: Option<usize>,
    /// Rows are counted from this one, so that a tile of whole rows describes the next too.
    first_row: usize,
    rows: [usize; TILE],
    indices: [usize; TILE],
    positions: [usize; TILE],
    /// Where each block starts in a matrix of points.
    in_points: [usize; TILE],
    lengths: [usize; TILE],
}

impl<'a, T: Real> Pieces<'a, '_, T> {
    fn take_all(&mut self, blocks: Range<usize>, machine: &mut Machine<'_, 'a, T>) {
        let blocks_a_row = self.of.blocks_a_row;
        let step = if blocks_a_row <= TILE { TILE / blocks_a_row * blocks_a_row } else { TILE };
        let mut described = None;
        for first in blocks.clone().step_by(step) {
            (self.count, self.first_index) = (step.min(blocks.end - first), Some(first));
            self.first_row = first / blocks_a_row;
            let index = first % blocks_a_row;
            if described.replace(index) != Some(index) {
                self.describe_from(index);
            }
            machine.run(self);
        }
    }

    /// The blocks that follow the one with this index in its row.
    fn describe_from(&mut self, index: usize) {
        let BlockPass { pass, cut, inputs, .. } = self.of;
        let (terms, dimension) = (pass.shape.cells(), inputs.plan.dimension);
        let (mut row, mut position) = (0, cut.start(index));
        let mut left_in_group = cut.group - position % cut.group;
        if left_in_group >= TILE * T::BLOCK {
            self.positions = std::array::from_fn(|piece| position + piece * T::BLOCK);
            (self.rows, self.in_points, self.lengths) = ([0; TILE], self.positions, [T::BLOCK; TILE]);
            return;
        }
        for piece in 0..self.count.min(TILE) {
            let length = left_in_group.min(T::BLOCK);
            self.rows[piece] = row;
            self.positions[piece] = position;
            self.in_points[piece] = row * dimension + position;
            self.lengths[piece] = length;
            position += length;
            left_in_group -= length;
            if left_in_group == 0 {
                left_in_group = cut.group;
                row += usize::from(position == terms);
                position = if position == terms { 0 } else { position };
            }
        }
    }

    fn take_these(&mut self, blocks: &[Block], machine: &mut Machine<'_, 'a, T>) {
        let BlockPass { cut, blocks_a_row, inputs, .. } = self.of;
        let dimension = inputs.plan.dimension;
        // Scattered blocks are bound by cache misses, so the next tile's are asked for meanwhile.
        let points = inputs.batch.matrices[0];
        let fetch = |block: &Block| {
            let start = block.row as usize * points.stride + block.index as usize * T::BLOCK;
            (0..LINES)
                .for_each(|line| prefetch(points.cells.as_ptr().addr() + start * size_of::<T>() + 64 * line));
        };
        let mut ahead = blocks.iter();
        ahead.by_ref().take(TILE).for_each(fetch);
        for blocks in blocks.chunks(TILE) {
            ahead.by_ref().take(TILE).for_each(fetch);
            self.count = blocks.len();
            for (piece, block) in (0..TILE).zip(blocks) {
                let index = block.index as usize;
                // Most passes have one group, and so need no division.
                let in_group = if index < cut.blocks_a_group { index } else { index % cut.blocks_a_group };
                self.rows[piece] = block.row as usize;
                self.indices[piece] = block.row as usize * blocks_a_row + index;
                self.positions[piece] = if in_group == index { index * T::BLOCK } else { cut.start(index) };
                self.in_points[piece] = block.row as usize * dimension + self.positions[piece];
                self.lengths[piece] = T::BLOCK.min(cut.group - in_group * T::BLOCK);
            }
            machine.run(self);
        }
    }

    /// Sources end in a spare block, so a short block can be read whole where it lies.
    fn point_at(&self, source: Vectors<'a, T>, offset: usize, starts: &mut [usize; TILE]) -> Place<'a, T> {
        *starts = match source.stride {
            0 => self.positions,
            stride if stride == self.of.inputs.plan.dimension => self.in_points,
            stride => std::array::from_fn(|piece| self.rows[piece] * stride + self.positions[piece]),
        };
        Place::In(&source.cells[self.first_row * source.stride + offset..])
    }

    fn with_runs<R>(&self, work: impl FnOnce(Runs<'a, '_, T>) -> R) -> R {
        let runs: [Run; TILE] = std::array::from_fn(|piece| Run {
            row: self.first_row + self.rows[piece],
            column: self.positions[piece],
            length: self.lengths[piece],
            offset: piece * T::BLOCK,
        });
        work(Runs { inputs: self.of.inputs, runs: &runs[..self.count], layout: Layout::Blocks })
    }
}

impl<'a, T: Real> Tile<'a, T> for Pieces<'a, '_, T> {
    fn blocks(&self) -> usize {
        self.count
    }

    fn load(&self, leaf: &Leaf, own: &mut [T], starts: &mut [usize; TILE]) -> Place<'a, T> {
        match *leaf {
            Leaf::Read(source, Row::Own | Row::First, Places::Range(ref range)) => {
                self.point_at(self.of.inputs.vectors(source), range.start, starts)
            }
            Leaf::Scalar(values) if self.rows[0] == self.rows[self.count - 1] => {
                own[..T::BLOCK]
                    .fill(T::narrow(self.of.inputs.scalars(values)[self.first_row + self.rows[0]]));
                Place::Repeated
            }
            _ => self.with_runs(|runs| runs.load(leaf, own, starts)),
        }
    }

    fn load_mask(&self, leaf: &Leaf, flags: &mut Flags) {
        self.with_runs(|runs| runs.load_mask(leaf, flags));
    }

    fn keep(&mut self, sink: usize, operands: [Blocks<'_, T>; 3], count: usize) {
        let BlockPass { pass, inputs, .. } = self.of;
        let fold = pass.sinks[sink].fold.expect("the pass totals all its sinks");
        let terms = Summands { operands, count, lengths: &self.lengths[..self.count] };
        let sheet = &mut *self.sheets[sink];
        let mut totals = [0.0; TILE];
        inputs.level.block_totals(fold, terms, &mut totals);
        let totals = &totals[..self.count];
        match self.first_index {
            Some(index) => sheet[index - self.first..][..self.count].copy_from_slice(totals),
            None => {
                self.indices.iter().zip(totals).for_each(|(index, &total)| sheet[index - self.first] = total)
            }
        }
    }
}
