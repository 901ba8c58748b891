//! Data in the lanes of packs: a data set in each lane, or one set along all of them.

use std::ops::Range;

use super::Data;
use crate::formula::pointwise::Tile;
use crate::numerics::pack::{LANES, Pack};

/// From so many observations on, it pays to spread one set along the lanes and then join their factors.
pub(super) const LONG: usize = 256;

/// Rows past the end of a set repeat its last, with no weight.
#[derive(Default)]
pub(super) struct Packed {
    /// The observations, if they lie along the lanes.
    pub(super) along: Option<usize>,
    pub(super) rows: usize,
    /// The observed values, the residuals' factors and each predictor, end to end.
    cells: Vec<Pack>,
    /// The norm of each set's weighted values.
    pub(super) sizes: Pack,
}

impl Packed {
    /// Gives each lane a set. If there are too few, they repeat.
    pub(super) fn load_across(&mut self, sets: &[&Data<'_>]) {
        let rows = sets.iter().map(|set| set.len()).fold(1, usize::max).next_multiple_of(Tile::GRAIN);
        self.reshape(None, rows, sets[0].predictors.len());
        for (lane, set) in sets.iter().cycle().take(LANES).enumerate() {
            for (index, column) in self.cells.chunks_exact_mut(rows).enumerate() {
                fill(column.iter_mut().map(|pack| &mut pack[lane]), set, index);
            }
        }
        self.sizes = self.squares().map(f64::sqrt);
    }

    pub(super) fn load_along(&mut self, set: &Data<'_>) {
        let rows = set.len().div_ceil(LANES).max(1).next_multiple_of(Tile::GRAIN);
        self.reshape(Some(set.len()), rows, set.predictors.len());
        for (index, column) in self.cells.chunks_exact_mut(rows).enumerate() {
            fill(Pack::cells_mut(column).iter_mut(), set, index);
        }
        self.sizes = Pack::splat(self.squares().0.iter().sum::<f64>().sqrt());
    }

    fn reshape(&mut self, along: Option<usize>, rows: usize, predictors: usize) {
        (self.along, self.rows) = (along, rows);
        self.cells.resize((2 + predictors) * rows, Pack::ZERO);
    }

    fn squares(&self) -> Pack {
        let weighted = self.observed().iter().zip(self.factors()).map(|(&y, &factor)| y * factor);
        weighted.fold(Pack::ZERO, |sum, y| sum + y * y)
    }

    pub(super) fn observed(&self) -> &[Pack] {
        &self.cells[..self.rows]
    }

    pub(super) fn factors(&self) -> &[Pack] {
        &self.cells[self.rows..][..self.rows]
    }

    pub(super) fn predictors(&self) -> impl Iterator<Item = &[Pack]> {
        self.cells.chunks_exact(self.rows).skip(2)
    }

    /// The rows, in parts of at most this `length`.
    pub(super) fn tiles(&self, length: usize) -> impl Iterator<Item = Range<usize>> + use<> {
        let rows = self.rows;
        (0..rows).step_by(length).map(move |start| start..rows.min(start + length))
    }

    /// The model in some of the [`Self::tiles`], which must be taken in order.
    pub(super) fn evaluate<'t>(
        &self,
        tile: &'t mut Tile<'_>,
        parameters: &[Pack],
        rows: Range<usize>,
    ) -> &'t [Pack] {
        let predictor = |index: usize| &self.cells[(2 + index) * self.rows..][rows.clone()];
        tile.evaluate((rows.start == 0).then_some(parameters), predictor, rows.len())
    }

    pub(super) fn predict(&self, tile: &mut Tile<'_>, parameters: &[Pack], out: &mut Vec<Pack>) {
        out.clear();
        self.tiles(tile.capacity)
            .for_each(|rows| out.extend_from_slice(self.evaluate(tile, parameters, rows)));
    }
}

/// Writes the column with this `index` of a `set`.
fn fill<'c>(mut cells: impl Iterator<Item = &'c mut f64>, set: &Data<'_>, index: usize) {
    let padding = if index == 1 {
        (0..set.len()).zip(&mut cells).for_each(|(row, cell)| *cell = set.factor(row));
        0.0
    } else {
        let values = if index == 0 { set.observed } else { set.predictors[index - 2] };
        values.iter().zip(&mut cells).for_each(|(&value, cell)| *cell = value);
        values.last().copied().unwrap_or(0.0)
    };
    cells.for_each(|cell| *cell = padding);
}
