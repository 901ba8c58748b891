//! The kernels' functions of plain slices, whose lengths are whole blocks.

use super::{Blocks, Level, TILE};
use crate::backend::ndarray::real::Element;
use crate::formula::{Binary, Unary};

const STARTS: [usize; TILE] = {
    let (mut starts, mut block) = ([0; TILE], 0);
    while block < TILE {
        starts[block] = block * Level::BLOCK;
        block += 1;
    }
    starts
};

impl Level {
    /// The cells of a block of doubles.
    pub(crate) const BLOCK: usize = f64::BLOCK;

    pub(crate) fn unary_of_slice(self, operation: Unary, out: &mut [f64], a: &[f64]) {
        for (out, a) in out.chunks_mut(TILE * Self::BLOCK).zip(tiles(a)) {
            self.unary(operation, out, a, None);
        }
    }

    pub(crate) fn binary_of_slices(self, operation: Binary, out: &mut [f64], a: &[f64], b: &[f64]) {
        for (out, (a, b)) in out.chunks_mut(TILE * Self::BLOCK).zip(tiles(a).zip(tiles(b))) {
            self.binary(operation, out, a, b);
        }
    }
}

fn tiles(cells: &[f64]) -> impl Iterator<Item = Blocks<'_, f64>> {
    cells.chunks(TILE * Level::BLOCK).map(|cells| Blocks { cells, starts: &STARTS })
}
