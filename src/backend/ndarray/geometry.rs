//! Ranges, distances and matrix products on the CPU.

use ndarray::linalg::general_mat_mul;
use ndarray::{Array1, Array2, ArrayView1, ArrayView2, ArrayViewMut2, Axis};

use super::aligned::Aligned;
use super::parallel::{self, tiles};
use super::{Ndarray, NdarrayMatrix, Real};
use crate::backend::Geometry;
use crate::error::Result;
use crate::parallel::divide;

/// Columns in a block of a distance. All pairs take their turn at a block while it is cached.
const DISTANCE_BLOCK: usize = 1024;

/// The rows and the columns of a matrix product that a task takes. They are fixed, so that the bits do
/// not depend on the threads.
pub(super) const BAND: usize = 64;
pub(super) const PANEL: usize = 4096;

/// `out = rows · matrix`, both row-major. ndarray hands the product to MKL where that is built in.
pub(super) fn multiply<T: Real>(out: &mut [T], rows: &[T], matrix: ArrayView2<'_, T>) {
    let (inner, columns) = matrix.dim();
    let mut tasks = Vec::new();
    for (out, rows) in out.chunks_mut(BAND * columns).zip(rows.chunks(BAND * inner)) {
        let count = rows.len() / inner;
        let rows = ArrayView2::from_shape((count, inner), rows).expect("whole rows");
        let mut out = ArrayViewMut2::from_shape((count, columns), out).expect("whole rows");
        for panel in matrix.axis_chunks_iter(Axis(1), PANEL) {
            let (own, rest) = out.split_at(Axis(1), panel.ncols());
            tasks.push((own, rows, panel));
            out = rest;
        }
    }
    divide(&mut tasks[..], 1, &|_, tasks| {
        tasks
            .iter_mut()
            .for_each(|(out, rows, panel)| general_mat_mul(T::one(), rows, panel, T::zero(), out));
    });
}

#[inline(always)]
fn squared_distance<T: Real>(a: &[T], b: &[T]) -> f64 {
    let square = |(a, b): (&T, &T)| (*a - *b).widen() * (*a - *b).widen();
    let ((a_chunks, a_rest), (b_chunks, b_rest)) = (a.as_chunks::<16>(), b.as_chunks::<16>());
    let mut sums = [0.0; 16];
    for (a, b) in a_chunks.iter().zip(b_chunks) {
        for lane in 0..16 {
            sums[lane] += square((&a[lane], &b[lane]));
        }
    }
    sums.iter().sum::<f64>() + a_rest.iter().zip(b_rest).map(square).sum::<f64>()
}

impl<T: Real> Ndarray<T> {
    /// The minimum and the maximum of each column.
    pub(super) fn column_ranges(&self, x: &NdarrayMatrix<T>) -> [Aligned<T>; 2] {
        let [mut least, mut most] = [(); 2].map(|()| Aligned::collect(x.cells_of(0..1).iter().copied()));
        tiles(
            self.level,
            (&mut least[..], &mut most[..]),
            self.dimension(),
            x.cells().len() / 2,
            #[inline(always)]
            |_, columns, (least, most)| {
                for row in 1..x.rows() {
                    for ((least, most), cell) in least.iter_mut().zip(&mut *most).zip(x.part(row, &columns)) {
                        (*least, *most) = (cell.at_most(*least), cell.at_least(*most));
                    }
                }
            },
        );
        [least, most]
    }
}

impl<T: Real> Geometry for Ndarray<T> {
    fn spread(&self, x: &Self::Matrix) -> Result<f64> {
        let [least, most] = self.column_ranges(x);
        let ranges = least.iter().zip(&*most).map(|(&least, &most)| (most - least).widen());
        // A fixed variable gives NaN, which `max` passes over.
        Ok(ranges.zip(self.domain.widths()).map(|(range, width)| range / width).fold(0.0, f64::max))
    }

    fn distances(&self, x: &Self::Matrix, pairs: &[(usize, usize)]) -> Result<Vec<f64>> {
        let (dimension, count) = (self.dimension(), pairs.len());
        let mut parts = vec![0.0; dimension.div_ceil(DISTANCE_BLOCK) * count];
        let grain = parallel::grain(parts.len(), count * dimension / 4);
        divide(&mut parts[..], grain, &|first, parts| {
            self.level.vectorize(
                #[inline(always)]
                || {
                    for (part, index) in parts.iter_mut().zip(first..) {
                        let (start, (a, b)) = (index / count * DISTANCE_BLOCK, pairs[index % count]);
                        let columns = start..dimension.min(start + DISTANCE_BLOCK);
                        *part = squared_distance(x.part(a, &columns), x.part(b, &columns));
                    }
                },
            );
        });
        Ok((0..count).map(|pair| parts[pair..].iter().step_by(count).sum()).collect())
    }

    fn multiply(&self, out: &mut Self::Matrix, x: &Self::Matrix, factor: ArrayView2<'_, f64>) -> Result<()> {
        multiply(out.resize(x.rows(), self.dimension()), x.cells(), factor.mapv(T::narrow).view());
        Ok(())
    }

    fn gram(&self, x: &Self::Matrix) -> Result<Array2<f64>> {
        let mut gram = Array2::zeros((x.rows(), x.rows()));
        multiply(gram.as_slice_mut().expect("made in standard layout"), x.cells(), x.view().t());
        Ok(gram.mapv(T::widen))
    }

    fn moments(&self, x: &Self::Matrix, first: &[f64], second: &[f64]) -> Result<(Array1<f64>, Array2<f64>)> {
        let (x, weights) = (x.view(), |weights| ArrayView1::from(weights).mapv(T::narrow));
        let weighted = &x * &weights(second).insert_axis(Axis(1));
        Ok((weights(first).dot(&x).mapv(T::widen), weighted.t().dot(&x).mapv(T::widen)))
    }
}
