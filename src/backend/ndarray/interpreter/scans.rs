//! The passes that are not element-wise, but for matrix products.

use super::memory::Vectors;
use crate::backend::ndarray::Real;
use crate::backend::ndarray::parallel::{grain, tiles};
use crate::backend::ndarray::simd::{Level, for_constant};
use crate::formula::Fold;
use crate::parallel::divide;

/// The total of each column of some rows, taken in f64 and in their order.
pub(super) fn column_totals<T: Real>(
    level: Level,
    fold: Fold,
    out: &mut [T],
    from: Vectors<'_, T>,
    rows: usize,
) {
    const COLUMNS: usize = 512;

    let width = out.len();
    tiles(
        level,
        out,
        width,
        rows * width / 2,
        #[inline(always)]
        |_, columns, out| {
            for (out, first) in out.chunks_mut(COLUMNS).zip(columns.step_by(COLUMNS)) {
                let mut totals = [fold.identity(); COLUMNS];
                for_constant!(
                    fold,
                    for row in 0..rows {
                        let cells = &from.cells[row * from.stride + first..][..out.len()];
                        totals
                            .iter_mut()
                            .zip(cells)
                            .for_each(|(total, cell)| *total = fold.merge(*total, cell.widen()));
                    }
                );
                out.iter_mut().zip(totals).for_each(|(cell, total)| *cell = T::narrow(total));
            }
        },
    );
}

/// They are carried in f64, four terms at a time so that only one addition in four waits for the last.
pub(super) fn running_sums<T: Real>(sums: &mut [T], terms: &[T], group: usize) {
    let work = 2 * sums.len();
    let mut groups: Vec<&mut [T]> = sums.chunks_mut(group).collect();
    let grain = grain(groups.len(), work);
    divide(&mut groups[..], grain, &|first, groups| {
        for (sums, terms) in groups.iter_mut().zip(terms[first * group..].chunks(group)) {
            let (fours, rest) = terms.as_chunks::<4>();
            let mut carry = 0.0;
            for (sums, four) in sums.as_chunks_mut::<4>().0.iter_mut().zip(fours) {
                let [a, b, c, d] = four.map(T::widen);
                let running = [carry + a, carry + (a + b), carry + (a + b + c), carry + ((a + b) + (c + d))];
                *sums = running.map(T::narrow);
                carry = running[3];
            }
            for (sum, term) in sums[group - rest.len()..].iter_mut().zip(rest) {
                carry += term.widen();
                *sum = T::narrow(carry);
            }
        }
    });
}
