//! Choosing an instruction set at run time, and the vector arithmetic that runs on it.

mod fold;
mod lanes;
mod maths;
#[cfg(test)]
mod tests;

use fearless_simd::Simd;
pub(crate) use fold::{Block, WholeRows};

/// An instruction set that this processor has. Each but the scalar one has fused multiply-add.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Level {
    Scalar,
    #[cfg(target_arch = "x86_64")]
    Avx2(fearless_simd::Avx2),
    #[cfg(target_arch = "x86_64")]
    Avx512(fearless_simd::Avx512),
    #[cfg(target_arch = "aarch64")]
    Neon(fearless_simd::Neon),
}

impl Level {
    /// Every level that can run here, the best last.
    pub(crate) fn available() -> impl Iterator<Item = Self> {
        [
            Some(Self::Scalar),
            #[cfg(target_arch = "x86_64")]
            fearless_simd::Level::new().as_avx2().map(Self::Avx2),
            #[cfg(target_arch = "x86_64")]
            fearless_simd::Level::new().as_avx512().map(Self::Avx512),
            #[cfg(target_arch = "aarch64")]
            fearless_simd::Level::new().as_neon().map(Self::Neon),
        ]
        .into_iter()
        .flatten()
    }

    pub(crate) fn best() -> Self {
        Self::available().last().unwrap_or(Self::Scalar)
    }

    /// Compiles `work`, and whatever is inlined into it, for this level.
    #[inline(always)]
    pub(crate) fn vectorize<R>(self, work: impl FnOnce() -> R) -> R {
        match self {
            Self::Scalar => work(),
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(simd) => simd.vectorize(work),
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(simd) => simd.vectorize(work),
            #[cfg(target_arch = "aarch64")]
            Self::Neon(simd) => simd.vectorize(work),
        }
    }
}

/// The instruction set that the ndarray back end uses on this processor: `"AVX-512"`, `"AVX2"`,
/// `"NEON"` or `"scalar"`. It is chosen at run time and needs no compiler flags.
pub fn simd_level() -> &'static str {
    match Level::best() {
        Level::Scalar => "scalar",
        #[cfg(target_arch = "x86_64")]
        Level::Avx2(_) => "AVX2",
        #[cfg(target_arch = "x86_64")]
        Level::Avx512(_) => "AVX-512",
        #[cfg(target_arch = "aarch64")]
        Level::Neon(_) => "NEON",
    }
}
