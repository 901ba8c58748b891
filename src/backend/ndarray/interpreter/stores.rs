//! A pass that stores its vectors: all their cells, or only those in some spans.

use std::ops::Range;

use super::code::Code;
use super::machine::{Machine, Place, Tile};
use super::memory::Inputs;
use super::outputs::{Cut, Outputs};
use super::runs::{Layout, Run, Runs};
use super::trial::Crossover;
use crate::backend::ndarray::parallel::grain;
use crate::backend::ndarray::simd::{Blocks, Flags, TILE};
use crate::backend::ndarray::{NdarrayMask, Real};
use crate::formula::Span;
use crate::formula::plan::{Leaf, Source};
use crate::parallel::divide;

/// A stage has more terms alive at once than most objectives, and so takes smaller tiles.
const BLOCKS: usize = TILE / 2;

pub(super) struct StorePass<'a, T: Real> {
    pub(super) code: &'a Code,
    pub(super) inputs: &'a Inputs<'a, T>,
    /// The cells in a row.
    pub(super) width: usize,
    /// Set where the one sink is a mutant.
    pub(super) crossover: Option<Crossover<'a, T>>,
}

impl<'a, T: Real> StorePass<'a, T> {
    /// Writes each sink's terms to its one of `sheets`.
    pub(super) fn store(&self, sheets: Vec<&mut [T]>) {
        let cells = sheets[0].len();
        // Packing costs a copy of each gathered input, and saves the lanes that a short row leaves empty.
        let is_short = 3 * self.width < 2 * self.width.next_multiple_of(T::BLOCK);
        let layout = if is_short { Layout::Packed } else { Layout::Blocks };
        self.run(sheets, cells * self.code.cost / 16, layout, |row, columns, tile, machine| {
            tile.push(row, columns, machine);
        });
    }

    /// Writes the one sink's terms to those cells of `sheet` that are in their row's span.
    pub(super) fn store_spans(&self, sheet: &mut [T], spans: &[Span]) {
        let cells: usize = spans.iter().map(|span| span.length as usize).sum();
        let layout = match cells / spans.len() {
            0..3 => Layout::Cells,
            length if length < 2 * T::BLOCK => Layout::Packed,
            _ => Layout::Blocks,
        };
        self.run(vec![sheet], NdarrayMask::work(spans), layout, |row, columns, tile, machine| {
            for piece in spans[row].pieces(self.width, &columns) {
                tile.push(row, piece, machine);
            }
        });
    }

    /// Shares the cells out, and has `visit` push those that are to be written of each row's part.
    #[inline(always)]
    fn run(
        &self,
        sheets: Vec<&mut [T]>,
        work: usize,
        layout: Layout,
        visit: impl Fn(usize, Range<usize>, &mut Stores<'a, '_, T>, &mut Machine<'_, 'a, T>) + Sync,
    ) {
        let Self { code, inputs, width, crossover } = *self;
        let blocks = sheets[0].len().div_ceil(T::BLOCK);
        let outputs = Outputs { blocks: 0..blocks, cut: Cut::even(T::BLOCK), sheets };
        divide(outputs, grain(blocks, work), &|block, Outputs { sheets, .. }| {
            let cells = block * T::BLOCK..block * T::BLOCK + sheets[0].len();
            let runs = Vec::with_capacity(TILE);
            let mut tile =
                Stores { inputs, width, crossover, layout, runs, filled: 0, sheets, first: cells.start };
            Machine::with(inputs.level, code, inputs.numbers(), |machine| {
                for row in cells.start / width..cells.end.div_ceil(width) {
                    let columns = cells.start.saturating_sub(row * width)..width.min(cells.end - row * width);
                    visit(row, columns, &mut tile, machine);
                }
                tile.flush(machine);
            });
        });
    }
}

struct Stores<'a, 'o, T: Real> {
    inputs: &'a Inputs<'a, T>,
    width: usize,
    crossover: Option<Crossover<'a, T>>,
    layout: Layout,
    runs: Vec<Run>,
    /// Where the next run would lie in the tile.
    filled: usize,
    /// A task's share of the results, which begins with the `first` cell of the whole.
    sheets: Vec<&'o mut [T]>,
    first: usize,
}

impl<'a, T: Real> Stores<'a, '_, T> {
    /// Adds some cells of a row, and runs the machine whenever the tile is full.
    #[inline(always)]
    fn push(&mut self, row: usize, mut columns: Range<usize>, machine: &mut Machine<'_, 'a, T>) {
        while !columns.is_empty() {
            let room = if self.layout == Layout::Cells { 1 } else { BLOCKS * T::BLOCK - self.filled };
            let length = columns.len().min(room);
            self.runs.push(Run { row, column: columns.start, length, offset: self.filled });
            columns.start += length;
            self.filled +=
                if self.layout == Layout::Blocks { length.next_multiple_of(T::BLOCK) } else { length };
            if self.filled == BLOCKS * T::BLOCK {
                self.flush(machine);
            }
        }
    }

    #[inline(never)]
    fn flush(&mut self, machine: &mut Machine<'_, 'a, T>) {
        if !self.runs.is_empty() {
            machine.run(self);
        }
        self.runs.clear();
        self.filled = 0;
    }

    fn runs(&self) -> Runs<'a, '_, T> {
        Runs { inputs: self.inputs, runs: &self.runs, layout: self.layout }
    }

    /// Where a run's cells lie in the sheets.
    #[inline(always)]
    fn place_of(&self, run: Run) -> Range<usize> {
        let start = run.row * self.width + run.column - self.first;
        start..start + run.length
    }

    /// The runs, as one if they follow each other both in the tile and in the sheets.
    fn merged(&self) -> Option<Run> {
        let (first, last) = (self.runs[0], self.runs[self.runs.len() - 1]);
        let start = self.place_of(first).start;
        let follow = self.runs.iter().all(|&run| self.place_of(run).start == start + run.offset);
        (follow && self.layout == Layout::Packed)
            .then_some(Run { length: last.offset + last.length, ..first })
    }
}

impl<'a, T: Real> Tile<'a, T> for Stores<'a, '_, T> {
    fn blocks(&self) -> usize {
        self.filled.div_ceil(T::BLOCK)
    }

    fn load(&self, leaf: &Leaf, own: &mut [T], starts: &mut [usize; TILE]) -> Place<'a, T> {
        match *leaf {
            Leaf::Read(Source::Matrix(output), ..) if self.inputs.batch.matrices[output].cells.is_empty() => {
                for &run in self.merged().as_ref().map_or(&self.runs[..], std::slice::from_ref) {
                    own[run.offset..][..run.length].copy_from_slice(&self.sheets[output][self.place_of(run)]);
                }
                Place::Own
            }
            _ => self.runs().load(leaf, own, starts),
        }
    }

    fn load_mask(&self, leaf: &Leaf, flags: &mut Flags) {
        self.runs().load_mask(leaf, flags);
    }

    fn keep(&mut self, sink: usize, [terms, ..]: [Blocks<'_, T>; 3], _: usize) {
        let sheet = std::mem::take(&mut self.sheets[sink]);
        if let Some(crossover) = self.crossover {
            crossover.write(&self.runs, terms, self.first, sheet);
        } else {
            self.inputs.level.vectorize(
                #[inline(always)]
                || {
                    for &run in self.merged().as_ref().map_or(&self.runs[..], std::slice::from_ref) {
                        terms.copy_to(run.offset, &mut sheet[self.place_of(run)]);
                    }
                },
            );
        }
        self.sheets[sink] = sheet;
    }
}
