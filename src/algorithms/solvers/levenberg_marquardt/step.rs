//! The damped Gauss-Newton step within bounds, in each lane.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f64x8};

use super::damping::LEAST;
use crate::numerics::pack::Pack;
use crate::numerics::qr::Triangle;

/// A variable is held still by damping this many times its column's norm.
const HOLDING: f64 = 1e30;

/// The least damping, as a part of its norm, of a column that is not tested for dependence.
const LEAST_IF_DEPENDENT: f64 = 1e-11;

/// A column's scale follows its norm up at once, and down by this factor at each step. Moré's never falls,
/// which holds a variable still for good after one steep point.
const SCALE_MEMORY: f64 = 0.7;

/// The step d that minimises |R d + z|² + damping |scales d|².
pub(super) struct Step {
    /// A column is dependent if less than this part of it lies outside the span of those before it.
    pub(super) dependence: f64,
    pub(super) scales: Vec<Pack>,
    /// Where the step ends.
    pub(super) end: Vec<Pack>,
    /// The fall in cost by the linear model.
    pub(super) predicted: Pack,
    /// The same with no damping and no bounds.
    pub(super) attainable: Pack,
    /// The largest change of a variable, as a part of its size.
    pub(super) length: Pack,
    /// Where a variable is held, and NaN if it is free.
    held: Vec<Pack>,
    norms: Vec<Pack>,
    /// The rows that damp the free variables have these on their diagonal.
    diagonal: Vec<Pack>,
    moves: Vec<Pack>,
    damped: Triangle,
    rows: Vec<Pack>,
}

impl Step {
    pub(super) fn new(order: usize, dependence: f64) -> Self {
        let [scales, end, held, norms, diagonal, moves] = std::array::from_fn(|_| vec![Pack::ZERO; order]);
        let ([predicted, attainable, length], damped) = ([Pack::ZERO; 3], Triangle::new(order));
        let rows = damped.cells.clone();
        Self {
            dependence,
            scales,
            end,
            predicted,
            attainable,
            length,
            held,
            norms,
            diagonal,
            moves,
            damped,
            rows,
        }
    }

    /// Finds the step from `point`, with no `damping` of so many `linear` variables. A variable that would pass a
    /// bound is held on it, and the others are solved for again.
    pub(super) fn solve(
        &mut self,
        factor: &Triangle,
        point: &[Pack],
        bounds: &[(f64, f64)],
        damping: Pack,
        linear: usize,
    ) {
        dispatch!(Level::new(), simd => {
            self.scale(simd, factor, damping.load(simd).sqrt(), linear);
            self.hold_at_first(simd, factor, point, bounds);
            loop {
                self.solve_for_free(simd, factor, point);
                if !self.hold_those_outside(simd, bounds) {
                    break;
                }
            }
            self.measure(simd, factor, point);
        });
    }

    /// The others are scaled by what the linear variables cannot do for them.
    #[inline(always)]
    fn scale<S: Simd>(&mut self, simd: S, factor: &Triangle, root: f64x8<S>, linear: usize) {
        for j in 0..factor.order() {
            let norm = factor.column_norm(simd, 0, j);
            self.norms[j].store(norm);
            if j < linear {
                self.diagonal[j].store(norm * LEAST.sqrt());
            } else {
                let own = if linear == 0 { norm } else { factor.column_norm(simd, linear, j) };
                let scale = own.max(self.scales[j].load(simd) * SCALE_MEMORY);
                self.scales[j].store(scale);
                self.diagonal[j].store(scale * root);
            }
        }
    }

    /// Holds the variables that press against a bound, and those that the others can stand in for.
    #[inline(always)]
    fn hold_at_first<S: Simd>(&mut self, simd: S, factor: &Triangle, point: &[Pack], bounds: &[(f64, f64)]) {
        let mut dependence = f64x8::splat(simd, self.dependence);
        for (j, held) in self.held.iter_mut().enumerate() {
            let (x, (lower, upper), gradient) = (point[j].load(simd), bounds[j], factor.gradient(simd, j));
            let presses = x.simd_le(lower) & gradient.simd_gt(0.0) | x.simd_ge(upper) & gradient.simd_lt(0.0);
            let is_dependent = factor[(j, j)].load(simd).simd_le(dependence * self.norms[j].load(simd));
            held.store((presses | is_dependent).select(x, f64x8::splat(simd, f64::NAN)));
            // One on a bound cannot stand in for a later one.
            dependence = presses.select(f64x8::splat(simd, 0.0), dependence);
            // A dependent one that is free must not be sent far off by rounding.
            let (diagonal, least) =
                (self.diagonal[j].load(simd), self.norms[j].load(simd) * LEAST_IF_DEPENDENT);
            self.diagonal[j].store(dependence.simd_eq(0.0).select(diagonal.max(least), diagonal));
        }
    }

    #[inline(always)]
    fn solve_for_free<S: Simd>(&mut self, simd: S, factor: &Triangle, point: &[Pack]) {
        let (order, zero, damped) = (factor.order(), f64x8::splat(simd, 0.0), &mut self.damped);
        damped.cells.copy_from_slice(&factor.cells);
        self.rows.fill(Pack::ZERO);
        for (j, held) in self.held.iter().enumerate() {
            let (held, norm) = (held.load(simd), self.norms[j].load(simd));
            let holding = norm.simd_gt(0.0).select(norm * HOLDING, zero + 1.0);
            self.rows[j * order + j].store(held.is_nan().select(self.diagonal[j].load(simd), holding));
            let moved = held.is_nan().select(zero, held - point[j].load(simd));
            self.moves[j].store(moved);
            add_to_last(simd, damped, j, moved);
        }
        damped.add_rows(&mut self.rows);
        for j in (0..order).rev() {
            let held = self.held[j].load(simd);
            let free = held.is_nan().select(-damped[(j, order)].load(simd) / damped[(j, j)].load(simd), zero);
            add_to_last(simd, damped, j, free);
            self.moves[j] = Pack::of(self.moves[j].load(simd) + free);
            self.end[j].store(held.is_nan().select(point[j].load(simd) + free, held));
        }
    }

    /// Gives whether there were any.
    #[inline(always)]
    fn hold_those_outside<S: Simd>(&mut self, simd: S, bounds: &[(f64, f64)]) -> bool {
        let mut any = false;
        for ((held, end), &(lower, upper)) in self.held.iter_mut().zip(&self.end).zip(bounds) {
            let end = end.load(simd);
            let is_outside = end.simd_lt(lower) | end.simd_gt(upper);
            held.store(is_outside.select(end.max(lower).min(upper), held.load(simd)));
            any |= is_outside.any_true();
        }
        any
    }

    #[inline(always)]
    fn measure<S: Simd>(&mut self, simd: S, factor: &Triangle, point: &[Pack]) {
        let (order, zero) = (factor.order(), f64x8::splat(simd, 0.0));
        let [mut predicted, mut attainable, mut length] = [zero; 3];
        for (row, x) in point.iter().enumerate().take(order) {
            let (z, mut change) = (factor[(row, order)].load(simd), zero);
            for j in row..order {
                change += factor[(row, j)].load(simd) * self.moves[j].load(simd);
            }
            // z² - (z + change)², without the cancellation.
            predicted -= change * (z + z + change);
            attainable += z * z;
            let part = (self.moves[row].load(simd) / x.load(simd)).abs();
            length = part.simd_gt(length).select(part, length);
        }
        [self.predicted, self.attainable, self.length] = [predicted, attainable, length].map(Pack::of);
    }
}

/// Adds a `multiple` of one of the triangle's columns to z.
#[inline(always)]
fn add_to_last<S: Simd>(simd: S, triangle: &mut Triangle, column: usize, multiple: f64x8<S>) {
    let last = triangle.order();
    for row in 0..=column {
        let sum = triangle[(row, last)].load(simd) + triangle[(row, column)].load(simd) * multiple;
        triangle[(row, last)].store(sum);
    }
}
