//! The QR factorisation of a least-squares problem in each lane, updated by blocks of rows.
//!
//! Libraries factor one stored matrix at a time. Here the rows are never stored, and the matrices are tiny and many.

use std::ops::{Index, IndexMut};

use super::pack::{LANES, Pack, dot};
use crate::backend::ndarray::simd::Level;

/// A smaller sum of squares has lost digits to underflow.
const NEGLIGIBLE: f64 = 1e-290;

/// The upper triangle R of J = QR, with z = Qᵀr as a last column. |J d + r|² is |R d + z|² and a constant.
#[derive(Clone)]
pub(crate) struct Triangle {
    order: usize,
    /// Row by row.
    pub(crate) cells: Vec<Pack>,
}

impl Triangle {
    pub(crate) fn new(order: usize) -> Self {
        Self { order, cells: vec![Pack::ZERO; order * (order + 1)] }
    }

    /// The columns of J.
    #[inline(always)]
    pub(crate) fn order(&self) -> usize {
        self.order
    }

    /// Adds the rows of a `block`, which has the columns of J and then r, end to end, and is overwritten.
    /// Each column takes one Householder reflection (Golub and Van Loan, 2013, section 6.5).
    pub(crate) fn add_rows(&mut self, level: Level, block: &mut [Pack]) {
        let (order, rows) = (self.order, block.len() / (self.order + 1));
        level.vectorize(
            #[inline(always)]
            || {
                for (j, row) in self.cells.chunks_exact_mut(order + 1).enumerate() {
                    let (pivots, later) = block[j * rows..].split_at_mut(rows);
                    reflect(&mut row[j..], pivots, later);
                }
            },
        );
    }

    /// Gives every lane the factor of all the lanes' rows.
    pub(crate) fn join_lanes(&mut self, level: Level, block: &mut Vec<Pack>) {
        let order = self.order;
        for distance in [4, 2, 1] {
            block.clear();
            for column in 0..=order {
                let moved = |row| Pack::from_fn(|lane| self[(row, column)][lane ^ distance]);
                block.extend((0..order).map(moved));
            }
            self.add_rows(level, block);
        }
    }

    /// The norm of a column, from the row `first` down.
    #[inline(always)]
    pub(crate) fn column_norm(&self, first: usize, column: usize) -> Pack {
        let mut squares = Pack::ZERO;
        for row in first..self.order.min(column + 1) {
            squares = squares + self[(row, column)] * self[(row, column)];
        }
        squares.map(f64::sqrt)
    }

    /// One entry of Jᵀr, which is half the gradient.
    #[inline(always)]
    pub(crate) fn slope(&self, column: usize) -> Pack {
        let mut sum = Pack::ZERO;
        for row in 0..=column {
            sum = sum + self[(row, column)] * self[(row, self.order)];
        }
        sum
    }

    pub(crate) fn is_finite(&self) -> [bool; LANES] {
        self.cells.iter().fold(Pack::ZERO, |sum, &cell| sum + cell).0.map(f64::is_finite)
    }
}

/// Moves the `pivots` into the first cell of the triangle's `row`, and reflects the `later` columns alike.
#[inline(always)]
fn reflect(row: &mut [Pack], pivots: &[Pack], later: &mut [Pack]) {
    let (old, squares, is_last) = (row[0], dot(pivots, pivots), row.len() == 2);
    let unless_empty = |value: Pack, kept: Pack| {
        Pack::from_fn(|lane| if squares[lane] < NEGLIGIBLE { kept[lane] } else { value[lane] })
    };
    let new = (old * old + squares).map(f64::sqrt);
    let (over_new, over_sum) = (new.map(f64::recip), (old + new).map(f64::recip));
    row[0] = unless_empty(new, old);
    for (cell, column) in row[1..].iter_mut().zip(later.chunks_exact_mut(pivots.len())) {
        let before = *cell;
        *cell = unless_empty((old * before + dot(pivots, column)) * over_new, before);
        if !is_last {
            let share = unless_empty((before + *cell) * over_sum, Pack::ZERO);
            for (entry, &pivot) in column.iter_mut().zip(pivots) {
                *entry = *entry - pivot * share;
            }
        }
    }
}

impl Index<(usize, usize)> for Triangle {
    type Output = Pack;

    #[inline(always)]
    fn index(&self, (row, column): (usize, usize)) -> &Pack {
        &self.cells[row * (self.order + 1) + column]
    }
}

impl IndexMut<(usize, usize)> for Triangle {
    #[inline(always)]
    fn index_mut(&mut self, (row, column): (usize, usize)) -> &mut Pack {
        &mut self.cells[row * (self.order + 1) + column]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_factor_has_the_inner_products_of_the_rows_in_any_blocks() {
        let entry = |row: usize, column: usize, lane: usize| match (row, column) {
            (..5, 1) => 0.0,
            _ => ((1 + row * row + 7 * column * (row + 2) + 3 * lane) as f64).sin(),
        };
        for level in Level::available() {
            let mut factor = Triangle::new(3);
            for rows in [0..5, 5..6, 6..12] {
                let cells = (0..4).flat_map(|column| rows.clone().map(move |row| (row, column)));
                let mut block = Vec::from_iter(cells.map(|(i, j)| Pack::from_fn(|lane| entry(i, j, lane))));
                factor.add_rows(level, &mut block);
            }
            let mut joined = factor.clone();
            joined.join_lanes(level, &mut Vec::new());
            for (a, b) in (0..3).flat_map(|a| (a..4).map(move |b| (a, b))) {
                let exact =
                    Pack::from_fn(|lane| (0..12).map(|i| entry(i, a, lane) * entry(i, b, lane)).sum());
                let found = |of: &Triangle| (0..3).fold(Pack::ZERO, |sum, i| sum + of[(i, a)] * of[(i, b)]);
                assert!((found(&factor) - exact).0.iter().all(|error| error.abs() < 1e-13));
                assert!(found(&joined).0.iter().all(|sum| (sum - exact.0.iter().sum::<f64>()).abs() < 1e-12));
            }
        }
    }
}
