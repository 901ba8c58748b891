//! Opening a GPU, and asking it what it has.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};

use candle_core::cuda::cudarc::driver::sys::CUdevice_attribute::CU_DEVICE_ATTRIBUTE_INTEGRATED;
use candle_core::cuda::cudarc::driver::{CudaContext, DeviceRepr};
use candle_core::cuda::{CudaDType, CudaStorage};
use candle_core::{CudaDevice, DType, Device, Storage, Tensor};

use crate::error::{Error, Result};

/// The process's one device for this GPU. It has one stream, so work may move between threads, and
/// candle loads its own kernels once for all runs.
pub(crate) fn open(ordinal: usize) -> Result<Device> {
    opened(ordinal, false)
}

/// The same for runs whose objective is lent tensors, which it may use on streams of its own.
pub(crate) fn open_for_tensors(ordinal: usize) -> Result<Device> {
    opened(ordinal, true)
}

fn opened(ordinal: usize, lends_tensors: bool) -> Result<Device> {
    static OPENED: Mutex<BTreeMap<(usize, bool), Device>> = Mutex::new(BTreeMap::new());
    let mut opened = OPENED.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(device) = opened.get(&(ordinal, lends_tensors)) {
        return Ok(device.clone());
    }
    let missing = |cause: String| {
        Error::backend(format!(
            "there is no CUDA device {ordinal}: {cause}; check the GPU and its driver with `nvidia-smi`, or use the ndarray back end"
        ))
    };
    let count =
        CudaContext::device_count().map_err(|error| missing(format!("the driver reports {:?}", error.0)))?;
    if ordinal >= count as usize {
        return Err(missing(format!("the driver has {count}, counted from 0")));
    }
    let device = Device::new_cuda_with_stream(ordinal)?;
    if !lends_tensors {
        super::raw::stop_tracking_events(device.as_cuda_device()?);
    }
    opened.insert((ordinal, lends_tensors), device.clone());
    Ok(device)
}

/// Refuses `bytes` that the device cannot hold beside what it has.
pub(crate) fn check_memory(device: &CudaDevice, bytes: u128) -> Result<()> {
    let stream = device.cuda_stream();
    let free = || stream.context().mem_get_info().map(|(free, _)| free as u128).map_err(Error::backend);
    if bytes <= free()? {
        return Ok(());
    }
    // What has been freed goes back to the device only at a wait.
    stream.synchronize().map_err(Error::backend)?;
    let free = free()?;
    let remedy = "use a smaller population, fewer variables or f32";
    if bytes <= free {
        Ok(())
    } else if stream.context().attribute(CU_DEVICE_ATTRIBUTE_INTEGRATED) == Ok(1) {
        // Its memory is the host's, and the driver does not count what the system would give up.
        crate::limits::check_memory(bytes, remedy)
    } else {
        Err(Error::TooLarge { bytes, limit: format!("{free} bytes are free on the GPU; {remedy}") })
    }
}

/// As `Device::new_cuda` makes them. Work on one thread's stream is not ordered with another's.
pub(crate) fn has_a_stream_for_each_thread(device: &CudaDevice) -> bool {
    let stream = device.cuda_stream();
    stream.cu_stream() == stream.context().per_thread_stream().cu_stream()
}

/// The cells of a contiguous tensor. candle would download all of the memory that it is a view of.
pub(crate) fn download(tensor: &Tensor) -> Result<Vec<f64>> {
    fn part<T: CudaDType + DeviceRepr + Into<f64>>(
        storage: &CudaStorage,
        start: usize,
        count: usize,
    ) -> Result<Vec<f64>> {
        let cells = storage.device.clone_dtoh(&storage.as_cuda_slice::<T>()?.slice(start..start + count))?;
        Ok(cells.into_iter().map(Into::into).collect())
    }

    let (storage, layout) = tensor.storage_and_layout();
    let Storage::Cuda(storage) = &*storage else { unreachable!("the tensor is on a GPU") };
    let part = match tensor.dtype() {
        DType::U8 => part::<u8>,
        DType::F32 => part::<f32>,
        _ => part::<f64>,
    };
    part(storage, layout.start_offset(), tensor.elem_count())
}
