//! Random orthogonal matrices.

use ndarray::Array2;
use ndarray_rand::RandomExt;
use ndarray_rand::rand_distr::StandardNormal;

use crate::error::Result;
use crate::limits::check_size;
use crate::random::Key;

/// The Q of a Gaussian matrix's QR factors. Making R's diagonal positive makes Q unique, and so
/// uniformly distributed (Mezzadri, 2007) and the same, to rounding, with and without MKL.
pub(super) fn random_rotation(dimension: usize, seed: u64) -> Result<Array2<f64>> {
    check_size(1, dimension, 32 * (dimension as u128).pow(2))?;
    orthonormal_rows(Array2::random_using(
        (dimension, dimension),
        StandardNormal,
        &mut Key::new(seed).stream(),
    ))
}

#[cfg(feature = "mkl")]
fn orthonormal_rows(matrix: Array2<f64>) -> Result<Array2<f64>> {
    use ndarray_linalg::QR;

    let (q, r) = matrix.t().qr().map_err(crate::error::Error::backend)?;
    Ok((q * r.diag().mapv(f64::signum)).t().as_standard_layout().into_owned())
}

/// Gram-Schmidt, each row twice, which leaves it orthogonal to rounding.
#[cfg(not(feature = "mkl"))]
fn orthonormal_rows(mut matrix: Array2<f64>) -> Result<Array2<f64>> {
    for index in 0..matrix.nrows() {
        let (done, mut rest) = matrix.view_mut().split_at(ndarray::Axis(0), index);
        let mut row = rest.row_mut(0);
        for earlier in done.rows().into_iter().chain(done.rows()) {
            let projection = row.dot(&earlier);
            row.scaled_add(-projection, &earlier);
        }
        row /= row.dot(&row).sqrt();
    }
    Ok(matrix)
}
