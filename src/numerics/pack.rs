//! One number from each of several problems that are solved together, in the lanes of a SIMD register.

use std::array::from_fn;
use std::ops::{Add, Index, IndexMut, Mul, Sub};

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f64x8};

pub(crate) const LANES: usize = 8;

/// No lane's result depends on another's, or on the instruction set. Inner loops [load](Self::load) it, since the
/// compiler vectorises its own operators badly.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C, align(64))]
pub(crate) struct Pack(pub(crate) [f64; LANES]);

impl Pack {
    pub(crate) const ZERO: Self = Self::splat(0.0);

    #[inline(always)]
    pub(crate) const fn splat(value: f64) -> Self {
        Self([value; LANES])
    }

    #[inline(always)]
    pub(crate) fn from_fn(value: impl FnMut(usize) -> f64) -> Self {
        Self(from_fn(value))
    }

    #[inline(always)]
    pub(crate) fn map(self, function: impl Fn(f64) -> f64) -> Self {
        Self::from_fn(|lane| function(self[lane]))
    }

    #[inline(always)]
    pub(crate) fn load<S: Simd>(&self, simd: S) -> f64x8<S> {
        f64x8::load_array_ref(simd, &self.0)
    }

    #[inline(always)]
    pub(crate) fn store<S: Simd>(&mut self, lanes: f64x8<S>) {
        lanes.store_array(&mut self.0);
    }

    #[inline(always)]
    pub(crate) fn of<S: Simd>(lanes: f64x8<S>) -> Self {
        Self(lanes.to_array())
    }

    /// The lanes of all `packs`, end to end.
    #[inline(always)]
    #[expect(unsafe_code, reason = "the standard library flattens only plain arrays, which are not aligned")]
    pub(crate) fn cells(packs: &[Self]) -> &[f64] {
        // SAFETY: a pack is `LANES` numbers with no padding, and is aligned at least as they are.
        unsafe { std::slice::from_raw_parts(packs.as_ptr().cast(), packs.len() * LANES) }
    }

    #[inline(always)]
    #[expect(unsafe_code, reason = "as for `cells`")]
    pub(crate) fn cells_mut(packs: &mut [Self]) -> &mut [f64] {
        // SAFETY: as for `cells`, and any numbers make a pack.
        unsafe { std::slice::from_raw_parts_mut(packs.as_mut_ptr().cast(), packs.len() * LANES) }
    }
}

const _: () = assert!(size_of::<Pack>() == size_of::<[f64; LANES]>());

/// Each lane's inner product. Zeros at the end change no bit of it.
#[inline(always)]
pub(crate) fn dot<S: Simd>(simd: S, a: &[Pack], b: &[Pack]) -> f64x8<S> {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<2>(), b.as_chunks::<2>());
    let [mut even, mut odd] = [f64x8::splat(simd, 0.0); 2];
    for (a, b) in a.iter().zip(b) {
        even += a[0].load(simd) * b[0].load(simd);
        odd += a[1].load(simd) * b[1].load(simd);
    }
    if let ([a], [b]) = (a_rest, b_rest) {
        even += a.load(simd) * b.load(simd);
    }
    even + odd
}

/// The numbers that `packs` hold in one lane.
pub(crate) fn lane_of(packs: &[Pack], lane: usize) -> Vec<f64> {
    packs.iter().map(|pack| pack[lane]).collect()
}

pub(crate) fn set_lane(packs: &mut [Pack], lane: usize, numbers: &[f64]) {
    packs.iter_mut().zip(numbers).for_each(|(pack, &number)| pack[lane] = number);
}

/// Copies the lanes that are `chosen`.
pub(crate) fn copy_lanes(to: &mut [Pack], from: &[Pack], chosen: [bool; LANES]) {
    let chosen = Pack(chosen.map(f64::from));
    dispatch!(Level::new(), simd => {
        let chosen = chosen.load(simd).simd_eq(1.0);
        for (to, from) in to.iter_mut().zip(from) {
            to.store(chosen.select(from.load(simd), to.load(simd)));
        }
    });
}

impl Index<usize> for Pack {
    type Output = f64;

    #[inline(always)]
    fn index(&self, lane: usize) -> &f64 {
        &self.0[lane]
    }
}

impl IndexMut<usize> for Pack {
    #[inline(always)]
    fn index_mut(&mut self, lane: usize) -> &mut f64 {
        &mut self.0[lane]
    }
}

macro_rules! operators {
    ($($trait:ident $method:ident),+) => {$(
        impl $trait for Pack {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self::from_fn(|lane| self[lane].$method(other[lane]))
            }
        }
    )+};
}

operators!(Add add, Sub sub, Mul mul);
