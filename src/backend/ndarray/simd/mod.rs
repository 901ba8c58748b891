//! Choosing an instruction set at run time, and the vector arithmetic that runs on it.

mod compiled;
mod conditions;
mod crossing;
mod format;
mod fours;
mod kernels;
mod lanes;
mod maths;
mod slices;
#[cfg(test)]
mod tests;
mod totals;

pub(super) use compiled::Sources;
pub(super) use conditions::Flags;
pub(super) use crossing::{Crossing, Weighted};
use fearless_simd::Simd;
pub(super) use format::Format;
pub(super) use fours::Four;
pub(super) use kernels::Arithmetic;
pub(super) use totals::{Summands, for_constant};

use super::Real;

/// The lines of 64 bytes in a block, which is the least that a formula evaluates of a row.
pub(super) const LINES: usize = 4;

/// The blocks that an instruction handles at once. A few such tiles fit the first cache.
pub(super) const TILE: usize = 32;

/// The blocks of a tile, wherever they lie in `cells`.
#[derive(Clone, Copy)]
pub(crate) struct Blocks<'a, T> {
    pub(super) cells: &'a [T],
    pub(super) starts: &'a [usize; TILE],
}

impl<'a, T: Real> Blocks<'a, T> {
    #[inline(always)]
    pub(super) fn get(self, block: usize) -> &'a [T] {
        let start = self.starts[block % TILE];
        // One comparison with a constant of the loop, which makes the two below needless.
        assert!(self.cells.len() >= T::BLOCK && start <= self.cells.len() - T::BLOCK);
        &self.cells[start..][..T::BLOCK]
    }

    /// The cell with this index in the tile.
    #[inline(always)]
    pub(super) fn cell(self, index: usize) -> T {
        self.cells_from(index)[0]
    }

    /// That cell, and those that follow it in memory.
    #[inline(always)]
    pub(super) fn cells_from(self, index: usize) -> &'a [T] {
        &self.cells[self.starts[index / T::BLOCK % TILE] + index % T::BLOCK..]
    }

    /// Fills `out` with the cells from the index `first` on.
    #[inline(always)]
    pub(super) fn copy_to(self, mut first: usize, mut out: &mut [T]) {
        while !out.is_empty() {
            let (block, skipped) = (self.get(first / T::BLOCK), first % T::BLOCK);
            let count = out.len().min(T::BLOCK - skipped);
            let (part, rest) = out.split_at_mut(count);
            // A copy of fixed length needs no call.
            if count == T::BLOCK {
                part[..T::BLOCK].copy_from_slice(block);
            } else {
                part.copy_from_slice(&block[skipped..skipped + count]);
            }
            (first, out) = (first + count, rest);
        }
    }
}

/// Evaluates `$scalar` on the scalar level, and on any other `$vector`, compiled for that level.
macro_rules! on_level {
    ($level:expr, $scalar:expr, |$simd:ident| $vector:expr) => {
        match $level {
            $crate::backend::ndarray::simd::Level::Scalar => $scalar,
            #[cfg(target_arch = "x86_64")]
            $crate::backend::ndarray::simd::Level::Avx2($simd) => on_level!($simd, $vector),
            #[cfg(target_arch = "x86_64")]
            $crate::backend::ndarray::simd::Level::Avx512($simd) => on_level!($simd, $vector),
            #[cfg(target_arch = "aarch64")]
            $crate::backend::ndarray::simd::Level::Neon($simd) => on_level!($simd, $vector),
        }
    };
    ($simd:ident, $vector:expr) => {
        fearless_simd::Simd::vectorize(
            $simd,
            #[inline(always)]
            || $vector,
        )
    };
}
pub(super) use on_level;

/// Asks for the cache line at `address`, which need not be valid. Unlike a load, it holds up nothing.
#[inline(always)]
#[cfg_attr(not(target_arch = "x86_64"), expect(unused_variables, reason = "only x86 has a stable hint"))]
pub(super) fn prefetch(address: usize) {
    #[cfg(target_arch = "x86_64")]
    #[expect(unsafe_code, reason = "the hint has no safe form")]
    // SAFETY: every x86-64 processor has SSE, and the hint neither reads for the program nor faults.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(std::ptr::without_provenance(address));
    }
}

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
