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
            rows: [0; TILE],
            indices: [0; TILE],
            positions: [0; TILE],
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
    rows: [usize; TILE],
    indices: [usize; TILE],
    positions: [usize; TILE],
    lengths: [usize; TILE],
}

impl<'a, T: Real> Pieces<'a, '_, T> {
    fn take_all(&mut self, blocks: Range<usize>, machine: &mut Machine<'_, 'a, T>) {
        let BlockPass { pass, cut, blocks_a_row, .. } = self.of;
        let mut row = blocks.start / blocks_a_row;
        let mut position = cut.start(blocks.start % blocks_a_row);
        let mut left_in_group = cut.group - position % cut.group;
        let terms = pass.shape.cells();
        for first in blocks.clone().step_by(TILE) {
            self.count = TILE.min(blocks.end - first);
            self.first_index = Some(first);
            for piece in 0..self.count.min(TILE) {
                let length = left_in_group.min(T::BLOCK);
                self.rows[piece] = row;
                self.positions[piece] = position;
                self.lengths[piece] = length;
                position += length;
                left_in_group -= length;
                if left_in_group == 0 {
                    left_in_group = cut.group;
                    row += usize::from(position == terms);
                    position = if position == terms { 0 } else { position };
                }
            }
            machine.run(self);
        }
    }

    fn take_these(&mut self, blocks: &[Block], machine: &mut Machine<'_, 'a, T>) {
        let BlockPass { cut, blocks_a_row, .. } = self.of;
        // Scattered blocks are bound by cache misses, so the next tile's are asked for meanwhile.
        let points = self.of.inputs.batch.matrices[0];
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
            for (piece, block) in blocks.iter().enumerate() {
                let index = block.index as usize;
                // Most passes have one group, and so need no division.
                let in_group = if index < cut.blocks_a_group { index } else { index % cut.blocks_a_group };
                self.rows[piece] = block.row as usize;
                self.indices[piece] = block.row as usize * blocks_a_row + index;
                self.positions[piece] = if in_group == index { index * T::BLOCK } else { cut.start(index) };
                self.lengths[piece] = T::BLOCK.min(cut.group - in_group * T::BLOCK);
            }
            machine.run(self);
        }
    }

    /// Sources end in a spare block, so a short block can be read whole where it lies.
    fn point_at(&self, source: Vectors<'a, T>, offset: usize, starts: &mut [usize; TILE]) -> Place<'a, T> {
        self.of.inputs.level.vectorize(
            #[inline(always)]
            || {
                for ((start, row), position) in starts.iter_mut().zip(&self.rows).zip(&self.positions) {
                    *start = row * source.stride + offset + position;
                }
            },
        );
        Place::In(source.cells)
    }

    fn with_runs<R>(&self, work: impl FnOnce(Runs<'a, '_, T>) -> R) -> R {
        let runs: [Run; TILE] = std::array::from_fn(|piece| Run {
            row: self.rows[piece],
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
                own[..T::BLOCK].fill(T::narrow(self.of.inputs.scalars(values)[self.rows[0]]));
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
        let following = self.first_index.map(|index| index - self.first);
        if let Some(totals) =
            following.and_then(|index| sheet[index..].first_chunk_mut()).filter(|_| self.count == TILE)
        {
            return inputs.level.block_totals(fold, terms, totals);
        }
        let mut totals = [0.0; TILE];
        inputs.level.block_totals(fold, terms, &mut totals);
        for (piece, &total) in totals[..self.count].iter().enumerate() {
            sheet[following.map_or_else(|| self.indices[piece] - self.first, |index| index + piece)] = total;
        }
    }
}
