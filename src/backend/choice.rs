//! Choosing a back end and a precision at run time.

use serde::{Deserialize, Serialize};

use super::ndarray::Ndarray;
use super::{AllStages, Domain};
use crate::error::{Error, Result, named};

/// Where the population lives and its stages run. Parses from `ndarray`, `candle-cpu` and `cuda`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Backend {
    /// ndarray with SIMD and threads, and MKL under the feature `mkl`.
    #[default]
    Ndarray,
    /// candle's CPU device; needs the feature `candle`.
    CandleCpu,
    /// candle on the GPU with this ordinal; needs the feature `cuda`. Parses from `cuda:N` too.
    Cuda(usize),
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
            Self::Cuda(_) => (cfg!(feature = "cuda"), "the cuda back end", "cuda"),
        };
        if built_in { Ok(()) } else { Err(Error::MissingFeature { what, feature }) }
    }

    pub(crate) fn dispatch<W: OnBackend>(self, domain: Domain, work: W) -> Result<W::Output> {
        self.check_built_in()?;
        match (self, domain.precision()) {
            #[cfg(feature = "candle")]
            (Self::CandleCpu, _) => work.run(super::candle::Candle::over(domain, candle_core::Device::Cpu)?),
            #[cfg(feature = "candle")]
            (Self::Cuda(gpu), _) => {
                work.run(super::candle::Candle::over(domain, candle_core::Device::new_cuda(gpu)?)?)
            }
            (_, Precision::F64) => work.run(Ndarray::<f64>::over(domain)),
            (_, Precision::F32) => work.run(Ndarray::<f32>::over(domain)),
        }
    }
}

impl std::str::FromStr for Backend {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        if let Some(Ok(gpu)) = name.strip_prefix("cuda:").map(str::parse) {
            return Ok(Self::Cuda(gpu));
        }
        let names = [("ndarray", Self::Ndarray), ("candle-cpu", Self::CandleCpu), ("cuda", Self::Cuda(0))];
        crate::error::look_up("back end", name, names)
    }
}

impl std::fmt::Display for Backend {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Ndarray => f.pad("ndarray"),
            Self::CandleCpu => f.pad("candle-cpu"),
            Self::Cuda(0) => f.pad("cuda"),
            Self::Cuda(gpu) => f.pad(&format!("cuda:{gpu}")),
        }
    }
}
