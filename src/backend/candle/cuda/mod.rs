//! Running sweeps as fused kernels on the tensors' own memory.

mod device;
mod raw;
mod source;

use std::collections::HashMap;
use std::sync::{Arc, LazyLock, Mutex, OnceLock, PoisonError};

use candle_core::cuda::CudaStorageSlice;
use candle_core::cuda::cudarc::driver::{CudaFunction, CudaSlice, CudaStream, DevicePtr, LaunchConfig};
use candle_core::{CudaDevice, DType, Device, Storage, Tensor};
pub(crate) use device::{check_memory, open};
pub(super) use device::{download, has_a_stream_for_each_thread};
use raw::Nvrtc;

use super::sweep::{Recipe, Sweep};
use crate::error::{Error, Result};

const MOST_THREADS: usize = 256;

/// Enough to repay what a thread does once for its row, and the same however long the row is.
const CELLS_A_THREAD: usize = 4;

/// The columns that one block takes. A longer row has several parts.
const PART: usize = MOST_THREADS * CELLS_A_THREAD;

/// Parameters may take 4 KB.
const MOST_PARAMETERS: usize = 500;

/// A larger kernel would take minutes to compile.
const MOST_TERMS: usize = 4000;

pub(super) fn fits_a_kernel(sweep: &Sweep) -> bool {
    fit_one_kernel(std::slice::from_ref(sweep))
}

fn fit_one_kernel(sweeps: &[Sweep]) -> bool {
    let recipes = || sweeps.iter().map(Sweep::recipe);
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
    scratch: Mutex<Scratch>,
}

#[derive(Debug, Default)]
struct Scratch {
    /// A launch's lists, which go up in one transfer.
    lists: Option<CudaSlice<u8>>,
    /// The totals of the parts of long rows, and those of the parts of those.
    partial: Vec<Tensor>,
}

impl Gpu {
    pub(super) fn new(device: &CudaDevice) -> Result<Self> {
        nvrtc()?;
        Ok(Self { stream: device.cuda_stream(), device: device.clone(), scratch: Mutex::default() })
    }

    pub(super) fn wait_for_every_stream(&self) -> Result<()> {
        self.stream.context().synchronize().map_err(Error::backend)
    }

    /// Neighbouring sweeps share a kernel as long as each row is one block, which can wait for itself.
    pub(super) fn run(&self, sweeps: Vec<Sweep>) -> Result<()> {
        let scratch = &mut *self.scratch.lock().unwrap_or_else(PoisonError::into_inner);
        let mut waiting: Vec<Sweep> = Vec::new();
        for sweep in sweeps {
            let mut next = Some(sweep);
            let mut depth = 0;
            while let Some(mut sweep) = next.take() {
                next = self.merging(&mut sweep, &mut scratch.partial, depth)?;
                depth += 1;
                let is_short = |sweep: &Sweep| sweep.columns() <= PART;
                let joins = waiting
                    .last()
                    .is_none_or(|last| last.rows() == sweep.rows() && is_short(last) && is_short(&sweep));
                waiting.push(sweep);
                if !joins || !fit_one_kernel(&waiting) {
                    let newest = waiting.split_off(waiting.len() - 1);
                    self.launch(&std::mem::replace(&mut waiting, newest), &mut scratch.lists)?;
                }
            }
        }
        self.launch(&waiting, &mut scratch.lists)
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

    fn launch(&self, sweeps: &[Sweep], staging: &mut Option<CudaSlice<u8>>) -> Result<()> {
        let Some(columns) = sweeps.iter().map(Sweep::columns).max() else { return Ok(()) };
        let parts = columns.div_ceil(PART);
        let mut lists = self.upload_lists(sweeps, staging)?.into_iter();
        let mut parameters = vec![parts as u64];
        for sweep in sweeps {
            parameters.push(sweep.columns() as u64);
            for tensor in sweep.tensors() {
                parameters.extend([self.address(tensor), tensor.stride()[0] as u64]);
            }
            parameters.extend(lists.by_ref().take(sweep.lists().len()));
            parameters.extend(sweep.arguments());
        }
        let threads = columns.min(PART).div_ceil(CELLS_A_THREAD).next_multiple_of(32);
        let blocks = u32::try_from(sweeps[0].rows() * parts).map_err(Error::backend)?;
        let shape =
            LaunchConfig { grid_dim: (blocks, 1, 1), block_dim: (threads as u32, 1, 1), shared_mem_bytes: 0 };
        raw::launch(&self.stream, &self.kernel(sweeps)?, shape, &parameters)
    }

    /// Gives the address of each list.
    fn upload_lists(&self, sweeps: &[Sweep], staging: &mut Option<CudaSlice<u8>>) -> Result<Vec<u64>> {
        let mut bytes = Vec::new();
        let mut offsets = Vec::new();
        for (list, dtype) in sweeps.iter().flat_map(|sweep| sweep.lists().iter().zip(&sweep.recipe().lists)) {
            bytes.resize(bytes.len().next_multiple_of(8), 0);
            offsets.push(bytes.len() as u64);
            match dtype {
                DType::U8 => bytes.extend(list.iter().map(|&entry| entry as u8)),
                DType::U32 => bytes.extend(list.iter().flat_map(|&entry| (entry as u32).to_ne_bytes())),
                DType::F32 => bytes.extend(list.iter().flat_map(|&entry| (entry as f32).to_ne_bytes())),
                _ => bytes.extend(list.iter().flat_map(|entry| entry.to_ne_bytes())),
            }
        }
        if bytes.is_empty() {
            return Ok(offsets);
        }
        let staging = match staging.take_if(|staging| staging.len() >= bytes.len()) {
            Some(roomy) => staging.insert(roomy),
            None => staging.insert(self.device.alloc_zeros(2 * bytes.len())?),
        };
        self.device.memcpy_htod(&bytes, &mut staging.slice_mut(..bytes.len()))?;
        let start = staging.device_ptr(&self.stream).0;
        Ok(offsets.into_iter().map(|offset| start + offset).collect())
    }

    fn address(&self, tensor: &Tensor) -> u64 {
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

    /// Each is compiled once in a process for each GPU.
    fn kernel(&self, sweeps: &[Sweep]) -> Result<CudaFunction> {
        type Kernels = HashMap<(usize, Vec<Recipe>), CudaFunction>;
        static KERNELS: LazyLock<Mutex<Kernels>> = LazyLock::new(Mutex::default);

        let context = self.stream.context();
        let key = (context.ordinal(), sweeps.iter().map(|sweep| sweep.recipe().clone()).collect());
        let mut kernels = KERNELS.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(kernel) = kernels.get(&key) {
            return Ok(kernel.clone());
        }
        let (major, minor) = context.compute_capability().map_err(Error::backend)?;
        // The driver compiles PTX onward for any newer GPU, which an older NVRTC would not know.
        let architecture = (10 * major + minor).min(80);
        // Without merged multiply-adds, a stage rounds as it does on the CPU.
        let options = [
            format!("--gpu-architecture=compute_{architecture}"),
            "--fmad=false".into(),
            "--std=c++17".into(),
        ];
        let ptx = nvrtc()?.compile(&source::kernel(&key.1), &options)?;
        let module = context.load_module(ptx.into()).map_err(Error::backend)?;
        let kernel = module.load_function(source::NAME).map_err(Error::backend)?;
        kernels.insert(key, kernel.clone());
        Ok(kernel)
    }
}

fn nvrtc() -> Result<&'static Nvrtc> {
    static NVRTC: OnceLock<Nvrtc> = OnceLock::new();
    match NVRTC.get() {
        Some(nvrtc) => Ok(nvrtc),
        None => Nvrtc::load().map(|nvrtc| NVRTC.get_or_init(|| nvrtc)),
    }
}
