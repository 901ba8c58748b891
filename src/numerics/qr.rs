//! The QR factorisation of a least-squares problem in each lane, updated by blocks of rows.
//!
//! Libraries factor one stored matrix at a time. Here the rows are never stored, and the matrices are tiny and many.

use std::ops::{Index, IndexMut, Range};

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f64x8};

use super::pack::{LANES, Pack, dot};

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
    pub(crate) fn add_rows(&mut self, block: &mut [Pack]) {
        let (order, rows) = (self.order, block.len() / (self.order + 1));
        dispatch!(Level::new(), simd => for j in 0..order {
            let (pivots, later) = block[j * rows..].split_at_mut(rows);
            reflect(simd, &mut self.cells[j * (order + 1)..][j..=order], pivots, later);
        });
    }

    /// Gives every lane the factor of all the lanes' rows.
    pub(crate) fn join_lanes(&mut self, block: &mut Vec<Pack>) {
        let order = self.order;
        for distance in [4, 2, 1] {
            block.clear();
            for column in 0..=order {
                let moved = |row| Pack::from_fn(|lane| self[(row, column)][lane ^ distance]);
                block.extend((0..order).map(moved));
            }
            self.add_rows(block);
        }
    }

    /// The norm of a column, from the row `first` down.
    #[inline(always)]
    pub(crate) fn column_norm<S: Simd>(&self, simd: S, first: usize, column: usize) -> f64x8<S> {
        self.product(simd, first..self.order.min(column + 1), column, column).sqrt()
    }

    /// One entry of Jᵀr, the gradient of half the cost.
    #[inline(always)]
    pub(crate) fn gradient<S: Simd>(&self, simd: S, column: usize) -> f64x8<S> {
        self.product(simd, 0..column + 1, column, self.order)
    }

    #[inline(always)]
    fn product<S: Simd>(&self, simd: S, rows: Range<usize>, a: usize, b: usize) -> f64x8<S> {
        let mut sum = f64x8::splat(simd, 0.0);
        for row in rows {
            sum += self[(row, a)].load(simd) * self[(row, b)].load(simd);
        }
        sum
    }

    /// A column's norm and its [gradient](Self::gradient), in one lane.
    pub(crate) fn norm_and_gradient(&self, column: usize, lane: usize) -> (f64, f64) {
        let product =
            |other| (0..=column).map(|row| self[(row, column)][lane] * self[(row, other)][lane]).sum::<f64>();
        (product(column).sqrt(), product(self.order))
    }

    pub(crate) fn is_finite(&self) -> [bool; LANES] {
        dispatch!(Level::new(), simd => dot(simd, &self.cells, &self.cells).to_array()).map(f64::is_finite)
    }
}

/// Moves the `pivots` into the first cell of the triangle's `row`, and reflects the `later` columns alike.
#[inline(always)]
fn reflect<S: Simd>(simd: S, row: &mut [Pack], pivots: &[Pack], mut later: &mut [Pack]) {
    let (old, squares, is_last) = (row[0].load(simd), dot(simd, pivots, pivots), row.len() == 2);
    let (is_empty, new) = (squares.simd_lt(NEGLIGIBLE), (old * old + squares).sqrt());
    let (over_new, over_sum) = (new.recip(), (old + new).recip());
    row[0].store(is_empty.select(old, new));
    for cell in &mut row[1..] {
        let (before, column) =
            (cell.load(simd), later.split_off_mut(..pivots.len()).expect("a column a cell"));
        let after = (old * before + dot(simd, pivots, column)) * over_new;
        cell.store(is_empty.select(before, after));
        if !is_last {
            let share = is_empty.select(f64x8::splat(simd, 0.0), (before + after) * over_sum);
            for (entry, pivot) in column.iter_mut().zip(pivots) {
                entry.store(entry.load(simd) - pivot.load(simd) * share);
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
        let mut factor = Triangle::new(3);
        for rows in [0..5, 5..6, 6..12] {
            let cells = (0..4).flat_map(|column| rows.clone().map(move |row| (row, column)));
            let mut block = Vec::from_iter(cells.map(|(i, j)| Pack::from_fn(|lane| entry(i, j, lane))));
            factor.add_rows(&mut block);
        }
        let mut joined = factor.clone();
        joined.join_lanes(&mut Vec::new());
        for (a, b) in (0..3).flat_map(|a| (a..4).map(move |b| (a, b))) {
            let exact = Pack::from_fn(|lane| (0..12).map(|i| entry(i, a, lane) * entry(i, b, lane)).sum());
            let found = |of: &Triangle| (0..3).fold(Pack::ZERO, |sum, i| sum + of[(i, a)] * of[(i, b)]);
            assert!((found(&factor) - exact).0.iter().all(|error| error.abs() < 1e-13));
            assert!(found(&joined).0.iter().all(|sum| (sum - exact.0.iter().sum::<f64>()).abs() < 1e-12));
        }
    }
}
