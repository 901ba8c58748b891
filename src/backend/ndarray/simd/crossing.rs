//! Mutation, crossover and repair of some neighbouring cells of one trial.

use std::hint::select_unpredictable as select;

use fearless_simd::prelude::*;

use super::lanes::Lanes;
use crate::backend::ndarray::Real;
use crate::backend::ndarray::mask::MaskRow;
use crate::operators::Repair;
use crate::random::Key;

/// All that the cells depend on, as slices of their length.
#[derive(Clone, Copy)]
pub(crate) struct Crossing<'a, T> {
    pub(crate) parent: &'a [T],
    pub(crate) base: &'a [T],
    pub(crate) first: Weighted<'a, T>,
    pub(crate) second: Option<Weighted<'a, T>>,
    pub(crate) lower: &'a [T],
    pub(crate) upper: &'a [T],
    pub(crate) repair: Repair,
    /// What a redrawn cell needs: the whole box, the key, and where these cells lie.
    pub(crate) home: &'a [(f64, f64)],
    pub(crate) redraws: Key,
    pub(crate) row: usize,
    pub(crate) first_column: usize,
}

/// `weight * (plus - minus)`.
#[derive(Clone, Copy)]
pub(crate) struct Weighted<'a, T> {
    pub(crate) weight: f64,
    pub(crate) plus: &'a [T],
    pub(crate) minus: &'a [T],
}

impl<T: Real> Weighted<'_, T> {
    #[inline(always)]
    fn cell(self, j: usize) -> T {
        T::narrow(self.weight) * (self.plus[j] - self.minus[j])
    }

    #[inline(always)]
    fn lanes<S: Simd>(self, simd: S, j: usize) -> Lanes<T, S> {
        (Lanes::load_at(simd, self.plus, j) - Lanes::load_at(simd, self.minus, j)) * self.weight
    }
}

impl<T: Real> Crossing<'_, T> {
    /// Cell by cell, for fewer cells than fill the lanes.
    #[inline(always)]
    pub(crate) fn write_plainly(self, out: &mut [T], crossed: impl Fn(usize) -> bool) {
        for (j, cell) in out.iter_mut().enumerate() {
            *cell = self.cell(j, crossed(j));
        }
    }

    #[inline(always)]
    fn cell(self, j: usize, crossed: bool) -> T {
        let mutant = self.base[j] + self.first.cell(j);
        let mutant = self.second.map_or(mutant, |second| mutant + second.cell(j));
        let bound = mutant.within(self.lower[j], self.upper[j]);
        let repaired = match self.repair {
            Repair::Midpoint => (self.parent[j] + bound) * T::narrow(0.5),
            Repair::Clamp => bound,
            Repair::Reflect => (bound + bound - mutant).within(self.lower[j], self.upper[j]),
            Repair::Redraw if mutant == bound => bound,
            Repair::Redraw => self.redrawn(j),
        };
        select(crossed, select(mutant == bound, mutant, repaired), self.parent[j])
    }

    /// The same for at least a line of cells, all crossed if there is no `mask`.
    #[inline(always)]
    pub(crate) fn write<S: Simd>(self, simd: S, out: &mut [T], mask: Option<MaskRow>) {
        // The usual case gets a loop in which these two are constants.
        match (self.second, self.repair) {
            (None, Repair::Midpoint) => {
                Self { second: None, repair: Repair::Midpoint, ..self }.write_lines(simd, out, mask)
            }
            _ => self.write_lines(simd, out, mask),
        }
        if self.repair == Repair::Redraw {
            self.redraw_clamped(simd, out, mask);
        }
    }

    #[inline(always)]
    fn write_lines<S: Simd>(self, simd: S, out: &mut [T], mask: Option<MaskRow>) {
        let out = &mut out[..self.parent.len()];
        let Some(last) = out.len().checked_sub(T::LANES) else { return };
        let mut first = 0;
        loop {
            let count = (out.len() - first).min(64);
            let all = match mask {
                Some(mask) => mask.bits(simd, self.first_column + first, count),
                None => u64::MAX,
            };
            let mut crossed = all;
            let mut j = first;
            let end = last.min(first + 64 - T::LANES);
            while j < end {
                self.line(simd, j, crossed).store_at(out, j);
                crossed >>= T::LANES;
                j += T::LANES;
            }
            // The last line of all overlaps the one before, so that no cells are left over.
            self.line(simd, end, all >> (end - first)).store_at(out, end);
            if end == last {
                return;
            }
            first = last.min(first + 64);
        }
    }

    /// The line of cells from `j` on, of which the low bits of `crossed` tell.
    #[inline(always)]
    fn line<S: Simd>(self, simd: S, j: usize, crossed: u64) -> Lanes<T, S> {
        let parent = Lanes::load_at(simd, self.parent, j);
        let lower = Lanes::load_at(simd, self.lower, j);
        let upper = Lanes::load_at(simd, self.upper, j);
        let mut mutant = Lanes::load_at(simd, self.base, j) + self.first.lanes(simd, j);
        if let Some(second) = self.second {
            mutant = mutant + second.lanes(simd, j);
        }
        let bound = mutant.within(lower, upper);
        let repaired = match self.repair {
            Repair::Midpoint => (parent + bound) * 0.5,
            Repair::Reflect => (bound + bound - mutant).within(lower, upper),
            Repair::Clamp | Repair::Redraw => bound,
        };
        let inside = Lanes::select(mutant.0.simd_eq(bound.0), mutant, repaired);
        Lanes::select(SimdMask::from_bitmask(simd, crossed), inside, parent)
    }

    /// Writes again, plainly, the cells that lie on a bound.
    #[inline(always)]
    fn redraw_clamped<S: Simd>(self, simd: S, out: &mut [T], mask: Option<MaskRow>) {
        for start in (0..out.len()).step_by(T::LANES) {
            let first = start.min(out.len() - T::LANES);
            let cells = Lanes::<T, S>::load_at(simd, out, first).0;
            let [lower, upper] =
                [Lanes::load_at(simd, self.lower, first), Lanes::load_at(simd, self.upper, first)];
            let mut clamped = (cells.simd_eq(lower.0) | cells.simd_eq(upper.0)).to_bitmask();
            while clamped != 0 {
                let j = first + clamped.trailing_zeros() as usize;
                out[j] = self.cell(j, mask.is_none_or(|mask| mask.holds(self.first_column + j)));
                clamped &= clamped - 1;
            }
        }
    }

    #[inline(always)]
    fn redrawn(self, j: usize) -> T {
        let column = self.first_column + j;
        let (low, high) = self.home[column];
        T::between(T::narrow(low), T::narrow(high), self.redraws.row(self.row).uniform(column as u32))
    }
}
