//! Choosing a back end and a precision at run time.

use serde::{Deserialize, Serialize};

#[cfg(feature = "candle")]
use super::candle::Candle;
#[cfg(feature = "cuda")]
use super::candle::cuda;
use super::ndarray::Cpu;
use super::{AllStages, Domain};
use crate::error::{Error, Result, named};

/// Where the population lives and its stages run. Parses from `ndarray`, `candle-cpu`, `cuda` and
/// `cuda-unfused`. One seed gives the same run on all of them, up to rounding.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Backend {
    /// ndarray with SIMD and threads, and MKL under the feature `mkl`.
    #[default]
    Ndarray,
    /// candle's CPU device; needs the feature `candle`.
    CandleCpu,
    /// candle on the GPU with this ordinal, each stage fused into one kernel; needs the feature
    /// `cuda`. Parses from `cuda:N` too. Choose an algorithm with a large population: the default
    /// optimiser's small batches would be slower here than on the CPU.
    Cuda(usize),
    /// As [`Backend::Cuda`], operation by operation: the NEC paper's CuPy program.
    CudaUnfused(usize),
}

/// The floating-point type of the population. Objective values are always `f64`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Precision {
    /// Double precision.
    #[default]
    F64,
    /// Single precision: half the memory, and about seven digits in each variable.
    F32,
}

named!(Precision, "precision", { F64 => "f64", F32 => "f32" });

impl Precision {
    pub(crate) fn bytes(self) -> usize {
        match self {
            Self::F64 => 8,
            Self::F32 => 4,
        }
    }

    pub(crate) fn epsilon(self) -> f64 {
        match self {
            Self::F64 => f64::EPSILON,
            Self::F32 => f32::EPSILON.into(),
        }
    }

    #[inline]
    pub(crate) fn round(self, value: f64) -> f64 {
        match self {
            Self::F64 => value,
            Self::F32 => (value as f32).into(),
        }
    }
}

/// Work that is generic over the back end, to be run on one chosen at run time.
pub(crate) trait OnBackend {
    type Output;

    fn run<B: AllStages>(self, stages: B) -> Result<Self::Output>;
}

impl Backend {
    /// Fails, naming the Cargo feature, if this build leaves the back end out.
    pub fn check_built_in(self) -> Result<()> {
        let (built_in, what, feature) = match self {
            Self::Ndarray => return Ok(()),
            Self::CandleCpu => (cfg!(feature = "candle"), "the candle-cpu back end", "candle"),
            Self::Cuda(_) | Self::CudaUnfused(_) => (cfg!(feature = "cuda"), "the cuda back end", "cuda"),
        };
        if built_in { Ok(()) } else { Err(Error::MissingFeature { what, feature }) }
    }

    /// The same back end on another GPU, if it is one that runs on a GPU.
    pub(crate) fn on_gpu(self, ordinal: usize) -> Option<Self> {
        match self {
            Self::Cuda(_) => Some(Self::Cuda(ordinal)),
            Self::CudaUnfused(_) => Some(Self::CudaUnfused(ordinal)),
            Self::Ndarray | Self::CandleCpu => None,
        }
    }

    pub(crate) fn is_gpu(self) -> bool {
        self.on_gpu(0).is_some()
    }

    /// How many temporary matrices like the population a stage can hold.
    pub(crate) fn temporaries(self) -> u128 {
        if matches!(self, Self::Ndarray | Self::Cuda(_)) { 0 } else { 10 }
    }

    /// Refuses `bytes` of matrices that this back end's GPU cannot hold, and gives those that the
    /// host must hold instead.
    pub(crate) fn place_matrices(self, bytes: u128) -> Result<u128> {
        match self {
            #[cfg(feature = "cuda")]
            Self::Cuda(gpu) | Self::CudaUnfused(gpu) => {
                cuda::check_memory(cuda::open(gpu)?.as_cuda_device()?, bytes).map(|()| 0)
            }
            _ => Ok(bytes),
        }
    }

    pub(crate) fn dispatch<W: OnBackend>(self, domain: Domain, work: W) -> Result<W::Output> {
        self.check_built_in()?;
        match self {
            #[cfg(feature = "candle")]
            _ if self != Self::Ndarray => work.run(self.on_candle(domain, false)?),
            _ => work.run(Cpu::over(domain)),
        }
    }

    /// The stages of a back end that is built in, and is not ndarray, for a run that perhaps `lends_tensors`
    /// to its objective.
    #[cfg(feature = "candle")]
    #[cfg_attr(not(feature = "cuda"), expect(unused_variables, reason = "only a GPU has streams"))]
    pub(crate) fn on_candle(self, domain: Domain, lends_tensors: bool) -> Result<Candle> {
        #[cfg(feature = "cuda")]
        let open = if lends_tensors { cuda::open_for_tensors } else { cuda::open };
        match self {
            #[cfg(feature = "cuda")]
            Self::Cuda(gpu) => Candle::over(domain, open(gpu)?),
            #[cfg(feature = "cuda")]
            Self::CudaUnfused(gpu) => Ok(Candle::over(domain, open(gpu)?)?.unfused()),
            _ => Candle::over(domain, candle_core::Device::Cpu),
        }
    }
}

impl std::str::FromStr for Backend {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let names = [
            ("ndarray", Self::Ndarray),
            ("candle-cpu", Self::CandleCpu),
            ("cuda", Self::Cuda(0)),
            ("cuda-unfused", Self::CudaUnfused(0)),
        ];
        let named = |name| crate::error::look_up("back end", name, names);
        let numbered =
            name.split_once(':').and_then(|(name, gpu)| named(name).ok()?.on_gpu(gpu.parse().ok()?));
        numbered.map_or_else(|| named(name), Ok)
    }
}

impl std::fmt::Display for Backend {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Ndarray => f.pad("ndarray"),
            Self::CandleCpu => f.pad("candle-cpu"),
            Self::Cuda(0) => f.pad("cuda"),
            Self::Cuda(gpu) => f.pad(&format!("cuda:{gpu}")),
            Self::CudaUnfused(0) => f.pad("cuda-unfused"),
            Self::CudaUnfused(gpu) => f.pad(&format!("cuda-unfused:{gpu}")),
        }
    }
}
