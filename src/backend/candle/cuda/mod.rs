//! Running sweeps as fused kernels on the tensors' own memory.

mod branches;
mod cache;
mod device;
mod kernels;
mod launch;
mod raw;
mod source;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use candle_core::cuda::CudaStorageSlice;
use candle_core::cuda::cudarc::driver::{CudaSlice, CudaStream, DevicePtr};
use candle_core::{CudaDevice, DType, Device, Storage, Tensor};
pub(crate) use device::{check_memory, open, open_for_tensors};
pub(super) use device::{download, has_a_stream_for_each_thread};
pub(super) use launch::Launch;
pub(super) use source::Role;

use super::sweep::Sweep;
use crate::error::{Error, Result};

const MOST_THREADS: usize = 256;

/// Enough to repay what a thread does once for its row, and the same however long the row is.
const CELLS_A_THREAD: usize = 4;

/// The columns that one block takes. A longer row has several parts.
const PART: usize = MOST_THREADS * CELLS_A_THREAD;

/// A row of up to this many columns takes a warp, and shares its block with others.
const SHORT: usize = 32 * CELLS_A_THREAD;
const WARPS_A_BLOCK: usize = 4;

/// Parameters may take 4 KB, some of which a kernel's role needs.
const MOST_PARAMETERS: usize = 500;

/// A larger kernel would take minutes to compile.
const MOST_TERMS: usize = 4000;

pub(super) fn fits_a_kernel(sweep: &Sweep) -> bool {
    fit_one_kernel(std::iter::once(sweep))
}

fn fit_one_kernel<'a>(sweeps: impl Iterator<Item = &'a Sweep> + Clone) -> bool {
    let recipes = || sweeps.clone().map(Sweep::recipe);
    // A total may yet need a tensor for its parts.
    recipes().map(|recipe| source::parameters(recipe) + 2 * recipe.outputs.len()).sum::<usize>()
        < MOST_PARAMETERS
        && recipes().map(|recipe| recipe.terms.len()).sum::<usize>() <= MOST_TERMS
}

/// A device with the memory that launches reuse.
#[derive(Debug)]
pub(super) struct Gpu {
    device: CudaDevice,
    stream: Arc<CudaStream>,
    /// Held while sweeps run, since they have the memory below to themselves.
    turn: Mutex<()>,
    /// A launch's lists.
    lists: Mutex<Option<CudaSlice<u8>>>,
    /// The totals of the parts of long rows, and those of the parts of those.
    partial: Mutex<Vec<Tensor>>,
}

impl Gpu {
    pub(super) fn new(device: &CudaDevice) -> Result<Self> {
        kernels::nvrtc()?;
        Ok(Self {
            stream: device.cuda_stream(),
            device: device.clone(),
            turn: Mutex::default(),
            lists: Mutex::default(),
            partial: Mutex::default(),
        })
    }

    pub(super) fn wait_for_every_stream(&self) -> Result<()> {
        self.stream.context().synchronize().map_err(Error::backend)
    }

    pub(super) fn run(&self, sweeps: Vec<Sweep>) -> Result<()> {
        let _turn = lock(&self.turn);
        self.by_kernel(sweeps)?
            .iter()
            .try_for_each(|sweeps| self.launch(&self.prepare(sweeps, Role::Alone, &[])?))
    }

    /// Neighbouring sweeps share a kernel as long as each row is one team, which can wait for itself.
    pub(super) fn by_kernel(&self, sweeps: Vec<Sweep>) -> Result<Vec<Vec<Sweep>>> {
        let partial = &mut *lock(&self.partial);
        let mut kernels: Vec<Vec<Sweep>> = Vec::new();
        for sweep in sweeps {
            let mut next = Some(sweep);
            let mut depth = 0;
            while let Some(mut sweep) = next.take() {
                next = self.merging(&mut sweep, partial, depth)?;
                depth += 1;
                let is_whole = |sweep: &Sweep| sweep.columns() <= PART;
                let joins = |kernel: &&mut Vec<Sweep>| {
                    kernel[0].rows() == sweep.rows()
                        && is_whole(&kernel[0])
                        && is_whole(&sweep)
                        && fit_one_kernel(kernel.iter().chain([&sweep]))
                };
                match kernels.last_mut().filter(joins) {
                    Some(kernel) => kernel.push(sweep),
                    None => kernels.push(vec![sweep]),
                }
            }
        }
        Ok(kernels)
    }

    /// If a sweep's totals come in parts, the sweep that merges them.
    fn merging(&self, sweep: &mut Sweep, partial: &mut Vec<Tensor>, depth: usize) -> Result<Option<Sweep>> {
        let parts = sweep.columns().div_ceil(PART);
        let totals = sweep.recipe().outputs.iter().filter(|output| output.fold.is_some()).count();
        if parts == 1 || totals == 0 {
            return Ok(None);
        }
        let cells = sweep.rows() * totals * parts;
        if partial.get(depth).is_none_or(|held| held.elem_count() < cells) {
            partial.truncate(depth);
            partial.push(Tensor::zeros(cells, DType::F64, &Device::Cuda(self.device.clone()))?);
        }
        Ok(Some(
            sweep.divert_totals(&partial[depth].narrow(0, 0, cells)?.reshape((sweep.rows(), ()))?, parts),
        ))
    }

    pub(super) fn address(&self, tensor: &Tensor) -> u64 {
        let (storage, layout) = tensor.storage_and_layout();
        let Storage::Cuda(storage) = &*storage else {
            unreachable!("stages move their tensors to the device")
        };
        let start = match &storage.slice {
            CudaStorageSlice::U8(cells) => cells.device_ptr(&self.stream).0,
            CudaStorageSlice::U32(cells) => cells.device_ptr(&self.stream).0,
            CudaStorageSlice::F32(cells) => cells.device_ptr(&self.stream).0,
            CudaStorageSlice::F64(cells) => cells.device_ptr(&self.stream).0,
            _ => unreachable!("a sweep takes no other tensor"),
        };
        start + (layout.start_offset() * tensor.dtype().size_in_bytes()) as u64
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
