//! The tensor back end: each stage is the paper's tensor expression, on any candle device.

mod evaluate;
mod geometry;
mod matrix;
mod moves;
mod rows;
mod stages;
mod traced;

use candle_core::{DType, Device, Tensor, WithDType};
pub use matrix::CandleMatrix;
use ndarray::{Array2, ArrayView2};
pub use stages::CandleMask;
pub(crate) use traced::Traced;

use super::{Domain, Precision};
use crate::error::{Error, Result};
use crate::random::{Key, RowKey};

/// The stages as candle tensor operations.
///
/// On the CPU device they use the same random numbers as [`Ndarray`](crate::stages::Ndarray) and
/// give the same populations. On a GPU, matrix-sized draws are made on the device.
#[derive(Clone, Debug)]
pub struct Candle {
    domain: Domain,
    device: Device,
    dtype: DType,
    /// The bounds, as 1 x D tensors.
    lower: Tensor,
    upper: Tensor,
}

fn dtype_of(precision: Precision) -> DType {
    match precision {
        Precision::F64 => DType::F64,
        Precision::F32 => DType::F32,
    }
}

// Every crossing between host and device goes through these two, so that tests can watch them.
fn send<T: WithDType>(cells: Vec<T>, shape: (usize, usize), device: &Device) -> Result<Tensor> {
    #[cfg(test)]
    traffic::record(cells.len());
    Ok(Tensor::from_vec(cells, shape, device)?)
}

fn fetch(tensor: &Tensor) -> Result<Array2<f64>> {
    #[cfg(test)]
    traffic::record(tensor.elem_count());
    let cells = tensor.to_dtype(DType::F64)?.flatten_all()?.to_vec1()?;
    Array2::from_shape_vec(tensor.dims2()?, cells).map_err(Error::backend)
}

pub(crate) fn tensor_from(
    points: ArrayView2<'_, f64>,
    precision: Precision,
    device: &Device,
) -> Result<Tensor> {
    Ok(send(points.iter().copied().collect(), points.dim(), device)?.to_dtype(dtype_of(precision))?)
}

impl Candle {
    /// Stages on `device` over the box with these (lower, upper) bounds.
    pub fn new(bounds: impl AsRef<[(f64, f64)]>, precision: Precision, device: Device) -> Result<Self> {
        Self::over(Domain::new(bounds.as_ref().to_vec(), precision)?, device)
    }

    pub(crate) fn over(domain: Domain, device: Device) -> Result<Self> {
        let (lower, upper) = Self::bounds_of(&domain, &device)?;
        Ok(Self { dtype: dtype_of(domain.precision()), domain, device, lower, upper })
    }

    fn bounds_of(domain: &Domain, device: &Device) -> Result<(Tensor, Tensor)> {
        let (lower, upper): (Vec<f64>, Vec<f64>) = domain.bounds().iter().copied().unzip();
        let row = |cells| {
            Ok::<_, Error>(
                send(cells, (1, domain.dimension()), device)?.to_dtype(dtype_of(domain.precision()))?,
            )
        };
        Ok((row(lower)?, row(upper)?))
    }

    fn dimension(&self) -> usize {
        self.domain.dimension()
    }

    /// A matrix's tensor on this device; one read from a checkpoint starts on the CPU.
    fn tensor(&self, matrix: &CandleMatrix) -> Result<Tensor> {
        match &matrix.0 {
            Some(tensor) => Ok(tensor.to_device(&self.device)?),
            None => Ok(Tensor::zeros((0, self.dimension()), self.dtype, &self.device)?),
        }
    }

    /// One value a member, as an Np x 1 tensor of the values' own type.
    fn column<T: WithDType>(&self, values: impl IntoIterator<Item = T>) -> Result<Tensor> {
        let values: Vec<T> = values.into_iter().collect();
        let shape = (values.len(), 1);
        send(values, shape, &self.device)
    }

    /// One number a member, as an Np x 1 tensor in the population's precision.
    fn factors(&self, values: impl IntoIterator<Item = f64>) -> Result<Tensor> {
        Ok(self.column(values)?.to_dtype(self.dtype)?)
    }

    fn indices(&self, indices: impl IntoIterator<Item = usize>) -> Result<Tensor> {
        Ok(self.column(indices.into_iter().map(|index| index as u32))?.flatten_all()?)
    }

    /// `x[rows, :]`.
    fn take(&self, x: &Tensor, rows: impl IntoIterator<Item = usize>) -> Result<Tensor> {
        Ok(x.contiguous()?.index_select(&self.indices(rows)?, 0)?)
    }

    fn clamp(&self, x: &Tensor) -> Result<Tensor> {
        Ok(x.broadcast_maximum(&self.lower)?.broadcast_minimum(&self.upper)?)
    }

    fn widths(&self) -> Result<Tensor> {
        Ok((&self.upper - &self.lower)?)
    }

    /// A point drawn uniformly from `low..=high` in each of `rows` x D cells.
    fn between(&self, low: &Tensor, high: &Tensor, rows: usize, key: Key) -> Result<Tensor> {
        let offsets = self.uniform(rows, key)?.broadcast_mul(&(high - low)?)?;
        Ok(offsets.broadcast_add(low)?.broadcast_minimum(high)?)
    }

    fn uniform(&self, rows: usize, key: Key) -> Result<Tensor> {
        Ok(self.exact_uniform(rows, key)?.to_dtype(self.dtype)?)
    }

    /// Uniform draws that have not been rounded to the population's precision.
    fn exact_uniform(&self, rows: usize, key: Key) -> Result<Tensor> {
        self.draw(rows, key, RowKey::uniform, |like| like.rand_like(0.0, 1.0))
    }

    fn normal(&self, rows: usize, key: Key) -> Result<Tensor> {
        let on_host = |random: RowKey, column| random.normal(column).into();
        Ok(self.draw(rows, key, on_host, |like| like.randn_like(0.0, 1.0))?.to_dtype(self.dtype)?)
    }

    /// candle's CPU generator takes no seed, so that device is given the host's keyed numbers.
    fn draw(
        &self,
        rows: usize,
        key: Key,
        on_host: impl Fn(RowKey, u32) -> f64,
        on_device: impl Fn(&Tensor) -> candle_core::Result<Tensor>,
    ) -> Result<Tensor> {
        let shape = (rows, self.dimension());
        if self.device.is_cpu() {
            let cells = (0..rows)
                .map(|row| key.row(row))
                .flat_map(|random| (0..shape.1 as u32).map(move |column| (random, column)));
            Ok(Tensor::from_vec(
                cells.map(|(random, column)| on_host(random, column)).collect(),
                shape,
                &self.device,
            )?)
        } else {
            self.device.set_seed(key.to_seed())?;
            Ok(on_device(&self.lower.broadcast_as(shape)?)?)
        }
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
