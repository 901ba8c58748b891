//! The tensor back end: expressions run on any candle device, and on CUDA as generated kernels.

#[cfg(feature = "cuda")]
pub(crate) mod cuda;
mod geometry;
mod matrix;
mod passes;
mod program;
#[cfg(feature = "cuda")]
mod queue;
mod rows;
mod stages;
mod sweep;
mod transfer;
mod unfused;

use std::sync::{Arc, Mutex};

use candle_core::{DType, Device, Tensor};
pub use matrix::CandleMatrix;
pub use stages::CandleMask;
use sweep::Sweep;
pub(crate) use transfer::tensor_from;
#[cfg(test)]
pub(crate) use transfer::traffic;
use transfer::{fetch, send, settle};

use super::programs::Programs;
use super::{Domain, Evaluates, Precision, Storable};
use crate::error::Result;
use crate::formula::Corner;
use crate::limits::{check_size, check_tensor_size};

/// The stages as tensor expressions over candle tensors.
///
/// On every device they use the same random numbers as [`Ndarray`](crate::stages::Ndarray), and
/// give the same populations up to rounding. On CUDA each stage is compiled into one kernel.
#[derive(Clone, Debug)]
pub struct Candle {
    domain: Domain,
    device: Device,
    real: DType,
    /// The bounds, and the box that points are drawn from, as 1 x D tensors.
    bounds: [Tensor; 2],
    home: [Tensor; 2],
    /// The value of each of those four, if it is the same in all columns.
    common_bounds: [Option<f64>; 4],
    #[cfg(feature = "cuda")]
    gpu: Option<Arc<cuda::Gpu>>,
    is_fused: bool,
    programs: Programs<program::Program>,
    decoder: Arc<Mutex<Option<rows::Decoder>>>,
}

fn dtype_of(precision: Precision) -> DType {
    match precision {
        Precision::F64 => DType::F64,
        Precision::F32 => DType::F32,
    }
}

impl Candle {
    /// Stages on `device` over the box with these (lower, upper) bounds.
    ///
    /// Any thread may call them. A device from `Device::new_cuda` has a stream for each thread, so
    /// every stage then waits for the GPU; one from `Device::new_cuda_with_stream` is faster.
    pub fn new(bounds: impl AsRef<[(f64, f64)]>, precision: Precision, device: Device) -> Result<Self> {
        Self::over(Domain::new(bounds.as_ref().to_vec(), precision)?, device)
    }

    /// The same stages run operation by operation, as the NEC paper's CuPy program does. They
    /// always are on the CPU.
    #[must_use]
    pub fn unfused(self) -> Self {
        Self { is_fused: false, ..self }
    }

    pub(crate) fn over(domain: Domain, device: Device) -> Result<Self> {
        let real = dtype_of(domain.precision());
        let bounds = corners(domain.bounds(), real, &device)?;
        let common = |bounds: &[(f64, f64)], side: fn(&(f64, f64)) -> f64| {
            let first = side(&bounds[0]);
            bounds.iter().all(|pair| side(pair).to_bits() == first.to_bits()).then_some(first)
        };
        let [[lower, upper], [low, high]] = [domain.bounds(), domain.home()]
            .map(|bounds| [common(bounds, |pair| pair.0), common(bounds, |pair| pair.1)]);
        Ok(Self {
            common_bounds: [lower, upper, low, high],
            home: if domain.home() == domain.bounds() {
                bounds.clone()
            } else {
                corners(domain.home(), real, &device)?
            },
            #[cfg(feature = "cuda")]
            gpu: device.as_cuda_device().ok().map(cuda::Gpu::new).transpose()?.map(Arc::new),
            is_fused: device.is_cuda(),
            programs: Programs::default(),
            decoder: Arc::default(),
            domain,
            device,
            real,
            bounds,
        })
    }

    fn dimension(&self) -> usize {
        self.domain.dimension()
    }

    /// A bound that a kernel can take as one number, instead of reading it for each cell.
    fn common_bound(&self, corner: Corner) -> Option<f64> {
        self.common_bounds[corner as usize].filter(|_| self.is_fused)
    }

    fn check_shape_of(&self, matrix: &CandleMatrix) -> Result<()> {
        self.check_shape(matrix.shape())
    }

    fn allocate(&self, (rows, columns): (usize, usize), dtype: DType) -> Result<Tensor> {
        let bytes = rows as u128 * columns as u128 * dtype.size_in_bytes() as u128;
        check_tensor_size(rows as u128, columns, bytes)?;
        match &self.device {
            #[cfg(feature = "cuda")]
            Device::Cuda(gpu) => cuda::check_memory(gpu, bytes)?,
            _ => check_size(1, 1, bytes)?,
        }
        Ok(Tensor::zeros((rows, columns), dtype, &self.device)?)
    }

    /// `tensor` on this device.
    fn own(&self, tensor: &Tensor) -> Result<Tensor> {
        if !tensor.device().same_device(&self.device) {
            tensor.device().synchronize()?;
        }
        Ok(tensor.to_device(&self.device)?)
    }

    /// Runs sweeps in order. Of what an earlier one with as many rows wrote, each row may read
    /// only its own, so that they can share a kernel.
    fn run_sweeps(&self, sweeps: Vec<Sweep>) -> Result<()> {
        #[cfg(feature = "cuda")]
        if let Some(gpu) = self.gpu.as_ref().filter(|_| self.is_fused) {
            let mut waiting = Vec::new();
            for sweep in sweeps {
                if cuda::fits_a_kernel(&sweep) {
                    waiting.push(sweep);
                } else {
                    gpu.run(std::mem::take(&mut waiting))?;
                    self.run_unfused(&sweep)?;
                }
            }
            gpu.run(waiting)?;
            return settle(&self.device);
        }
        sweeps.iter().try_for_each(|sweep| self.run_unfused(sweep))?;
        settle(&self.device)
    }

    /// Copies the rows of `from` that `moves` names second to those of `to` that it names first.
    fn scatter(&self, to: &Tensor, from: &Tensor, moves: &[(usize, usize)]) -> Result<()> {
        self.run_sweeps(vec![Sweep::new((moves.len(), self.dimension()), self.real, |s| {
            let (places, rows) =
                (s.at(moves.iter().map(|pair| pair.0)), s.at(moves.iter().map(|pair| pair.1)));
            let cells = s.take(from, rows);
            s.write(to, places, 0, cells);
        })])
    }
}

/// The lower and the upper corner of a box, as 1 x D tensors.
fn corners(bounds: &[(f64, f64)], dtype: DType, device: &Device) -> Result<[Tensor; 2]> {
    let shape = (1, bounds.len());
    Ok([
        send(bounds.iter().map(|pair| pair.0), shape, dtype, device)?,
        send(bounds.iter().map(|pair| pair.1), shape, dtype, device)?,
    ])
}
