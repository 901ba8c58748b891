//! Every crossing between host and device goes through here, so that tests can watch them.

use candle_core::{DType, Device, Tensor};
use ndarray::{Array2, ArrayView2};

use super::dtype_of;
use crate::backend::Precision;
use crate::error::{Error, Result};

pub(super) fn send(
    cells: impl IntoIterator<Item = f64>,
    shape: (usize, usize),
    dtype: DType,
    device: &Device,
) -> Result<Tensor> {
    #[cfg(test)]
    traffic::record(shape.0 * shape.1);
    let cells = cells.into_iter();
    let tensor = match dtype {
        DType::U8 => Tensor::from_vec(cells.map(|cell| cell as u8).collect(), shape, device)?,
        DType::U32 => Tensor::from_vec(cells.map(|cell| cell as u32).collect(), shape, device)?,
        DType::F32 => Tensor::from_vec(cells.map(|cell| cell as f32).collect(), shape, device)?,
        _ => Tensor::from_vec(cells.collect(), shape, device)?,
    };
    settle(device)?;
    Ok(tensor)
}

pub(crate) fn tensor_from(
    points: ArrayView2<'_, f64>,
    precision: Precision,
    device: &Device,
) -> Result<Tensor> {
    send(points.iter().copied(), points.dim(), dtype_of(precision), device)
}

pub(super) fn fetch(tensor: &Tensor) -> Result<Array2<f64>> {
    #[cfg(test)]
    traffic::record(tensor.elem_count());
    let cells = match tensor.device() {
        #[cfg(feature = "cuda")]
        Device::Cuda(_) => super::cuda::download(&tensor.contiguous()?)?,
        _ => tensor.to_dtype(DType::F64)?.flatten_all()?.to_vec1()?,
    };
    Array2::from_shape_vec(tensor.dims2()?, cells).map_err(Error::backend)
}

/// Ends a piece of work, so that any thread can go on from it.
pub(super) fn settle(device: &Device) -> Result<()> {
    match device {
        #[cfg(feature = "cuda")]
        Device::Cuda(gpu) if super::cuda::has_a_stream_for_each_thread(gpu) => Ok(device.synchronize()?),
        _ => Ok(()),
    }
}

#[cfg(test)]
pub(crate) mod traffic {
    use std::cell::Cell;

    thread_local!(static LARGEST: Cell<usize> = const { Cell::new(0) });

    pub(super) fn record(cells: usize) {
        LARGEST.set(LARGEST.get().max(cells));
    }

    /// The most cells that this thread has sent or fetched at once, since it last asked.
    pub(crate) fn take_largest() -> usize {
        LARGEST.take()
    }
}
