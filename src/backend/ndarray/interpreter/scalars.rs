//! A pass over scalars, whose lanes are the rows.

use std::ops::Range;

use super::code::Code;
use super::machine::{Machine, Place, Tile};
use super::memory::{Inputs, index_of};
use super::outputs::{Cut, Outputs};
use crate::backend::ndarray::Real;
use crate::backend::ndarray::parallel::grain;
use crate::backend::ndarray::real::Element;
use crate::backend::ndarray::simd::{Blocks, Flags, TILE};
use crate::formula::Places;
use crate::formula::plan::Leaf;
use crate::parallel::divide;

const BLOCK: usize = f64::BLOCK;

/// Writes each of the pass's sinks to its one of `sheets`, which have a cell for each point.
pub(super) fn run<T: Real>(code: &Code, inputs: &Inputs<'_, T>, sheets: Vec<&mut [f64]>) {
    let blocks = inputs.rows.div_ceil(BLOCK);
    let outputs = Outputs { blocks: 0..blocks, cut: Cut::even(BLOCK), sheets };
    divide(outputs, grain(blocks, inputs.rows * code.cost / 16), &|first, outputs| {
        let own = first * BLOCK..inputs.rows.min(outputs.blocks.end * BLOCK);
        let mut tile = Points { inputs, rows: 0..0, first: own.start, sheets: outputs.sheets };
        Machine::with(inputs.level, code, inputs.numbers(), |machine| {
            for start in own.clone().step_by(TILE * BLOCK) {
                tile.rows = start..own.end.min(start + TILE * BLOCK);
                machine.run(&mut tile);
            }
        });
    });
}

struct Points<'a, 'o, T: Real> {
    inputs: &'a Inputs<'a, T>,
    rows: Range<usize>,
    /// The point with which the sheets begin.
    first: usize,
    sheets: Vec<&'o mut [f64]>,
}

impl<'a, T: Real> Tile<'a, f64> for Points<'a, '_, T> {
    fn blocks(&self) -> usize {
        self.rows.len().div_ceil(BLOCK)
    }

    fn load(&self, leaf: &Leaf, own: &mut [f64], _: &mut [usize; TILE]) -> Place<'a, f64> {
        let (inputs, rows) = (self.inputs, self.rows.clone());
        let own = &mut own[..self.blocks() * BLOCK];
        match *leaf {
            Leaf::Scalar(values) => own[..rows.len()].copy_from_slice(&inputs.scalars(values)[rows]),
            Leaf::Listed(list, index) => {
                for (cell, &index) in own.iter_mut().zip(&inputs.scalars(index)[rows]) {
                    *cell = inputs.batch.arguments.lists[list][index_of(index)];
                }
            }
            Leaf::Read(source, row, Places::One(column)) => {
                let (source, row_of) = (inputs.vectors(source), inputs.rows_of(row));
                for (cell, row) in own.iter_mut().zip(rows) {
                    *cell = source.cells[row_of(row) * source.stride + column].widen();
                }
            }
            _ => {
                own[..BLOCK].fill(leaf.number(inputs.numbers()).expect("scalars load nothing else"));
                return Place::Repeated;
            }
        }
        // Spare lanes repeat a point, so that they are as unlikely to need the slow path.
        let first = own[0];
        own[self.rows.len()..].fill(first);
        Place::Own
    }

    fn load_mask(&self, _: &Leaf, _: &mut Flags) {
        unreachable!("a mask is a vector");
    }

    fn keep(&mut self, sink: usize, [a, ..]: [Blocks<'_, f64>; 3], _: usize) {
        a.copy_to(0, &mut self.sheets[sink][self.rows.start - self.first..][..self.rows.len()]);
    }
}
