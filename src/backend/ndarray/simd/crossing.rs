//! Mutation, crossover and repair of some neighbouring cells of one trial.

use std::hint::select_unpredictable as select;

use fearless_simd::prelude::*;
use fearless_simd::u32x16;

use super::lanes::Lanes;
use crate::backend::ndarray::Real;
use crate::backend::ndarray::mask::{MaskRow, sixteen_from};
use crate::operators::Repair;
use crate::random::{Key, unit};

/// So many cells go together, since their 32-bit draws fill a line.
const CELLS: usize = 16;

/// All that the cells depend on, as slices of their length.
///
/// The methods are inlined, so each caller's loop has only the work that its constant fields ask for.
#[derive(Clone, Copy)]
pub(crate) struct Crossing<'a, T> {
    pub(crate) parent: &'a [T],
    /// The mutant is this plus the differences.
    pub(crate) base: &'a [T],
    pub(crate) first: Option<Weighted<'a, T>>,
    pub(crate) second: Option<Weighted<'a, T>>,
    pub(crate) lower: &'a [T],
    pub(crate) upper: &'a [T],
    pub(crate) repair: Option<Repair>,
    /// What a redrawn cell needs: the box to draw from, the key, and where these cells lie.
    pub(crate) home: (&'a [T], &'a [T]),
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
    /// Cell by cell, all crossed if there is no `mask`.
    #[inline(always)]
    pub(crate) fn write_plainly(self, out: &mut [T], mask: Option<MaskRow>) {
        for (j, cell) in out[..self.parent.len()].iter_mut().enumerate() {
            *cell = self.masked(j, mask);
        }
    }

    #[inline(always)]
    fn masked(self, j: usize, mask: Option<MaskRow>) -> T {
        let is_crossed = mask.is_none_or(|mask| mask.holds(self.first_column + j));
        select(is_crossed, self.crossed(j), self.parent[j])
    }

    /// The repaired mutant.
    #[inline(always)]
    pub(crate) fn crossed(self, j: usize) -> T {
        let mutant = self.first.map_or(self.base[j], |first| self.base[j] + first.cell(j));
        let mutant = self.second.map_or(mutant, |second| mutant + second.cell(j));
        let bound = mutant.within(self.lower[j], self.upper[j]);
        let repaired = match self.repair {
            None => return mutant,
            Some(Repair::Midpoint) => (self.parent[j] + bound) * T::narrow(0.5),
            Some(Repair::Clamp) => bound,
            Some(Repair::Reflect) => (bound + bound - mutant).within(self.lower[j], self.upper[j]),
            Some(Repair::Redraw) if mutant == bound => bound,
            Some(Repair::Redraw) => self.redrawn(j),
        };
        select(mutant == bound, mutant, repaired)
    }

    /// As [`Self::write_plainly`], on lanes.
    #[inline(always)]
    pub(crate) fn write<S: Simd>(self, simd: S, out: &mut [T], mask: Option<MaskRow>) {
        let out = &mut out[..self.parent.len()];
        let Some(last) = out.len().checked_sub(T::LANES) else { return self.write_plainly(out, mask) };
        let mut j = 0;
        while out.len() >= CELLS && j <= out.len() - CELLS {
            let signs = self.signs(simd, j, mask);
            for line in 0..CELLS / T::LANES {
                let first = j + line * T::LANES;
                self.line(simd, first, T::signs_of_line(signs, line)).store_at(out, first);
            }
            j += CELLS;
        }
        while j < out.len() {
            // The last line overlaps the one before, so that no cells are left over.
            let first = j.min(last);
            self.line(simd, first, T::signs_of_line(self.signs(simd, first, mask), 0)).store_at(out, first);
            j += T::LANES;
        }
        if let Some(MaskRow::Binomial(chance, _)) = mask
            && let forced = (chance.forced as usize).wrapping_sub(self.first_column)
            && forced < out.len()
        {
            out[forced] = self.crossed(forced);
        }
    }

    /// Negative where one of the cells from `j` on is crossed.
    #[inline(always)]
    fn signs<S: Simd>(self, simd: S, j: usize, mask: Option<MaskRow>) -> u32x16<S> {
        match mask {
            Some(mask) => mask.signs(self.first_column + j, u32x16::from_slice(simd, &T::SIGN_ORDER)),
            None => u32x16::splat(simd, u32::MAX),
        }
    }

    /// The line of cells from `j` on, which are crossed where `signs` is negative.
    #[inline(always)]
    fn line<S: Simd>(self, simd: S, j: usize, signs: T::Vector<S>) -> Lanes<T, S> {
        let parent = Lanes::load_at(simd, self.parent, j);
        let lower = Lanes::load_at(simd, self.lower, j);
        let upper = Lanes::load_at(simd, self.upper, j);
        let mut mutant = Lanes::load_at(simd, self.base, j);
        if let Some(first) = self.first {
            mutant = mutant + first.lanes(simd, j);
        }
        if let Some(second) = self.second {
            mutant = mutant + second.lanes(simd, j);
        }
        let bound = mutant.within(lower, upper);
        let repaired = match self.repair {
            None => mutant,
            Some(Repair::Midpoint) => (parent + bound) * 0.5,
            Some(Repair::Reflect) => (bound + bound - mutant).within(lower, upper),
            Some(Repair::Clamp) => bound,
            Some(Repair::Redraw) => self.redrawn_line(simd, j),
        };
        let inside = Lanes::select(mutant.0.simd_eq(bound.0), mutant, repaired);
        Lanes::select(signs.is_sign_negative(), inside, parent)
    }

    #[inline(always)]
    fn redrawn(self, j: usize) -> T {
        let fraction = self.redraws.row(self.row).uniform((self.first_column + j) as u32);
        T::between(self.home.0[j], self.home.1[j], fraction)
    }

    /// The same for a whole line. While a population is spread out, so many cells leave the box that drawing
    /// for all costs less than branching on each.
    #[inline(always)]
    fn redrawn_line<S: Simd>(self, simd: S, j: usize) -> Lanes<T, S> {
        let random = self.redraws.row(self.row).skipping((self.first_column + j) as u32);
        let draws: [u32; CELLS] = random.draw(sixteen_from(simd, 0)).into();
        let mut fractions = [T::zero(); CELLS];
        for (fraction, &draw) in fractions[..T::LANES].iter_mut().zip(&draws) {
            *fraction = T::narrow(unit(draw));
        }
        let (low, high) = (Lanes::load_at(simd, self.home.0, j), Lanes::load_at(simd, self.home.1, j));
        (low + Lanes::load_at(simd, &fractions, 0) * (high - low)).at_most(high)
    }
}
