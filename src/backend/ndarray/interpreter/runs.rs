//! Loading a tile that is made of runs of neighbouring cells.

use super::machine::Place;
use super::memory::{Inputs, Vectors};
use crate::backend::ndarray::Real;
use crate::backend::ndarray::mask::{MaskRow, sixteen_from};
use crate::backend::ndarray::simd::{Flags, Level, TILE, on_level};
use crate::formula::plan::{Leaf, PerRow};
use crate::formula::{Draw, Places, Row, Span, threshold};
use crate::operators::Chance;
use crate::random::{Key, unit};

/// `length` cells of a row from `column` on, which lie at `offset` in the tile.
#[derive(Clone, Copy)]
pub(super) struct Run {
    pub(super) row: usize,
    pub(super) column: usize,
    pub(super) length: usize,
    pub(super) offset: usize,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Layout {
    /// Each run starts a block, so its cells are read where they lie.
    Blocks,
    /// Short runs are copied end to end, so that they fill the lanes.
    Packed,
    /// The same for runs of one cell.
    Cells,
}

pub(super) struct Runs<'a, 'r, T: Real> {
    pub(super) inputs: &'a Inputs<'a, T>,
    pub(super) runs: &'r [Run],
    pub(super) layout: Layout,
}

impl<'a, T: Real> Runs<'a, '_, T> {
    /// As [`Tile::load`](super::machine::Tile::load).
    pub(super) fn load(&self, leaf: &Leaf, own: &mut [T], starts: &mut [usize; TILE]) -> Place<'a, T> {
        let inputs = self.inputs;
        let first_row = self.runs[0].row;
        let repeated = match *leaf {
            Leaf::Read(source, row, Places::Range(ref range)) => {
                let Vectors { cells, stride } = inputs.vectors(source);
                return self.read(Vectors { cells: &cells[range.start..], stride }, row, own, starts);
            }
            Leaf::Read(source, row, Places::List(ref list)) => {
                self.pick(inputs.vectors(source), row, list, own);
                return Place::Own;
            }
            Leaf::Draw(draw, key, row) => {
                self.draw(draw, inputs.batch.arguments.keys[key], row, own);
                return Place::Own;
            }
            Leaf::Scalar(values) if self.runs[self.runs.len() - 1].row != first_row => {
                let values = inputs.scalars(values);
                self.each_line(own, |run, _, line| line.fill(T::narrow(values[run.row])));
                return Place::Own;
            }
            Leaf::Scalar(values) => inputs.scalars(values)[first_row],
            _ => leaf.number(inputs.numbers()).expect("vectors load nothing else"),
        };
        own[..T::BLOCK].fill(T::narrow(repeated));
        Place::Repeated
    }

    /// As [`Tile::load_mask`](super::machine::Tile::load_mask).
    pub(super) fn load_mask(&self, leaf: &Leaf, flags: &mut Flags) {
        let (inputs, dimension) = (self.inputs, self.inputs.plan.dimension);
        match *leaf {
            Leaf::Span { start, length } => {
                let (starts, lengths) = (inputs.scalars(start), inputs.scalars(length));
                let span = |row: usize| Span::new(starts[row], lengths[row], dimension);
                self.set_flags(flags, |row| MaskRow::of_span(span(row), dimension));
            }
            Leaf::Chance { key, rate } => {
                let (key, rates) = (inputs.batch.arguments.keys[key], inputs.scalars(rate));
                let chance = |row: usize| Chance { forced: u32::MAX, threshold: threshold(rates[row]) };
                self.set_flags(flags, |row| MaskRow::Binomial(chance(row), key.row(row)));
            }
            _ => unreachable!("there is no other mask"),
        }
    }

    /// Has `write` fill each run's cells from some column on: a line of them, which may pass the run's
    /// end since the next run is written over it, or one.
    #[inline(always)]
    pub(super) fn each_line(&self, own: &mut [T], write: impl Fn(Run, usize, &mut [T])) {
        if self.layout == Layout::Cells {
            let cells = own.chunks_exact_mut(1).zip(self.runs);
            return cells.for_each(|(cell, &run)| write(run, run.column, cell));
        }
        self.inputs.level.vectorize(
            #[inline(always)]
            || {
                for &run in self.runs {
                    let mut done = 0;
                    while done < run.length {
                        write(run, run.column + done, &mut own[run.offset + done..][..T::LANES]);
                        done += T::LANES;
                    }
                }
            },
        );
    }

    /// Sources end in a spare block, so whole blocks and lines can be read at any cell.
    fn read(
        &self,
        source: Vectors<'a, T>,
        row: Row<PerRow>,
        own: &mut [T],
        starts: &mut [usize; TILE],
    ) -> Place<'a, T> {
        let row_of = self.inputs.rows_of(row);
        let start = |run: Run| row_of(run.row) * source.stride + run.column;
        let first = start(self.runs[0]);
        if self.runs.iter().all(|&run| start(run) == first + run.offset) {
            return Place::From(&source.cells[first..]);
        }
        if self.layout != Layout::Blocks {
            self.each_line(own, |run, column, line| {
                line.copy_from_slice(&source.cells[row_of(run.row) * source.stride + column..][..line.len()]);
            });
            return Place::Own;
        }
        for &run in self.runs {
            let (start, mut done) = (start(run), 0);
            while done < run.length {
                starts[(run.offset + done) / T::BLOCK % TILE] = start + done;
                done += T::BLOCK;
            }
        }
        Place::In(source.cells)
    }

    fn pick(&self, source: Vectors<'a, T>, row: Row<PerRow>, list: &[usize], own: &mut [T]) {
        let row_of = self.inputs.rows_of(row);
        for run in self.runs {
            let row = &source.cells[row_of(run.row) * source.stride..];
            let block_end = (run.offset + run.length).next_multiple_of(T::BLOCK);
            let (used, spare) = own[run.offset..block_end].split_at_mut(run.length);
            used.iter_mut().zip(&list[run.column..]).for_each(|(cell, &column)| *cell = row[column]);
            spare.fill(used[0]);
        }
    }

    /// Sixteen at a time, so that the 32-bit lanes of the hash fill whole registers.
    fn draw(&self, draw: Draw, key: Key, row: Row<PerRow>, own: &mut [T]) {
        let row_of = self.inputs.rows_of(row);
        let plain = |run: &Run| {
            let random = key.row(row_of(run.row));
            for (cell, column) in own[run.offset..][..run.length].iter_mut().zip(run.column as u32..) {
                *cell = T::narrow(draw.at(random, column));
            }
        };
        let level = if self.layout == Layout::Cells { Level::Scalar } else { self.inputs.level };
        on_level!(level, self.runs.iter().for_each(plain), |simd| {
            for run in self.runs {
                let random = key.row(row_of(run.row));
                let cells = own[run.offset..][..run.length.next_multiple_of(16)].as_chunks_mut::<16>().0;
                for (cells, first) in cells.iter_mut().zip((run.column as u32..).step_by(16)) {
                    let columns = sixteen_from(simd, first);
                    if draw == Draw::Uniform {
                        let draws: [u32; 16] = random.draw(columns).into();
                        cells.iter_mut().zip(draws).for_each(|(cell, draw)| *cell = T::narrow(unit(draw)));
                    } else {
                        let normals: [f32; 16] = random.normal(columns).into();
                        cells
                            .iter_mut()
                            .zip(normals)
                            .for_each(|(cell, normal)| *cell = T::narrow(normal.into()));
                    }
                }
            }
        });
    }

    #[inline(always)]
    fn set_flags(&self, flags: &mut Flags, mask_of: impl Fn(usize) -> MaskRow) {
        let plain = |run: &Run| {
            let mask = mask_of(run.row);
            for (index, column) in (run.offset..run.offset + run.length).zip(run.column..) {
                flags[index / T::BLOCK] |= u64::from(mask.holds(column)) << (index % T::BLOCK);
            }
        };
        on_level!(self.inputs.level, self.runs.iter().for_each(plain), |simd| {
            for run in self.runs {
                let (mask, shift) = (mask_of(run.row), run.offset % T::BLOCK);
                for (done, block) in (0..run.length).step_by(T::BLOCK).zip(run.offset / T::BLOCK..) {
                    let count = T::BLOCK.min(run.length - done);
                    let bits = mask.bits(simd, run.column + done, count) & (u64::MAX >> (64 - count));
                    flags[block] |= bits << shift;
                    flags[block + 1] |= bits.unbounded_shr((T::BLOCK - shift) as u32);
                }
            }
        });
    }
}
