//! From a kernel's description to a function that can be launched, compiling it at most once.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock, Mutex, OnceLock, PoisonError};

use candle_core::cuda::cudarc::driver::{CudaContext, CudaFunction};
use candle_core::cuda::cudarc::nvrtc::Ptx;

use super::cache::Cache;
use super::raw::{Image, Nvrtc};
use super::source::{Kernel, NAME};
use crate::error::{Error, Result};

pub(super) fn nvrtc() -> Result<&'static Nvrtc> {
    static NVRTC: OnceLock<Nvrtc> = OnceLock::new();
    match NVRTC.get() {
        Some(nvrtc) => Ok(nvrtc),
        None => Nvrtc::load().map(|nvrtc| NVRTC.get_or_init(|| nvrtc)),
    }
}

/// Each is loaded once in a process for each GPU.
pub(super) fn load(context: &Arc<CudaContext>, kernel: Kernel) -> Result<CudaFunction> {
    static LOADED: LazyLock<Mutex<HashMap<(usize, Kernel), CudaFunction>>> = LazyLock::new(Mutex::default);

    let key = (context.ordinal(), kernel);
    let mut loaded = LOADED.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(function) = loaded.get(&key) {
        return Ok(function.clone());
    }
    let (major, minor) = context.compute_capability().map_err(Error::backend)?;
    let image = compiled(&key.1.source(), nvrtc()?.image(), 10 * major + minor)?;
    let module = context.load_module(Ptx::from_binary(image)).map_err(Error::backend)?;
    let function = module.load_function(NAME).map_err(Error::backend)?;
    loaded.insert(key, function.clone());
    Ok(function)
}

fn compiled(source: &str, image: Image, capability: i32) -> Result<Vec<u8>> {
    let architecture = match image {
        // The driver compiles PTX onward for any newer GPU, which an older NVRTC would not know.
        Image::Ptx => format!("compute_{}", capability.min(80)),
        Image::Cubin => format!("sm_{capability}"),
    };
    // Without merged multiply-adds, a stage rounds as it does on the CPU.
    let options = [format!("--gpu-architecture={architecture}"), "--fmad=false".into(), "--std=c++17".into()];
    let (nvrtc, cache) = (nvrtc()?, Cache::of_user());
    let key = format!("// NVRTC {:?} {options:?}\n{source}", nvrtc.version);
    if let Some(known) = cache.get(&key) {
        return Ok(known);
    }
    nvrtc.compile(source, &options, image).inspect(|compiled| cache.put(&key, compiled))
}

#[test]
fn a_cubin_is_machine_code_and_ptx_is_text() -> Result<()> {
    let source = Kernel::Ranking.source();
    assert!(compiled(&source, Image::Cubin, 86)?.starts_with(b"\x7fELF"));
    let ptx = compiled(&source, Image::Ptx, 86)?;
    assert!(ptx.ends_with(&[0]) && String::from_utf8_lossy(&ptx).contains(".target sm_80"));
    Ok(())
}
