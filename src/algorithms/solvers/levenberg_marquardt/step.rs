//! The damped Gauss-Newton step within bounds, in each lane.

use crate::backend::ndarray::simd::Level;
use crate::numerics::pack::Pack;
use crate::numerics::qr::Triangle;

/// A variable is held still by damping this many times its column's norm.
const HOLDING: f64 = 1e30;

pub(super) struct Step {
    level: Level,
    /// A column is dependent if less than this part of it lies outside the span of those before it.
    dependence: f64,
    /// Each variable's damping: the step minimises |R d + z|² + |damping d|².
    pub(super) damping: Vec<Pack>,
    /// Where the step ends.
    pub(super) end: Vec<Pack>,
    /// Where a variable is held, and NaN if it is free.
    held: Vec<Pack>,
    norms: Vec<Pack>,
    moves: Vec<Pack>,
    damped: Triangle,
    rows: Vec<Pack>,
}

impl Step {
    pub(super) fn new(level: Level, order: usize, dependence: f64) -> Self {
        let [damping, end, held, norms, moves] = std::array::from_fn(|_| vec![Pack::ZERO; order]);
        let damped = Triangle::new(order);
        Self { level, dependence, damping, end, held, norms, moves, rows: damped.cells.clone(), damped }
    }

    /// Finds the step from `point`, and gives the fall in cost that the linear model predicts for it.
    /// A variable that would pass a bound is held on it, and the others are solved for again.
    pub(super) fn solve(&mut self, factor: &Triangle, point: &[Pack], bounds: &[(f64, f64)]) -> Pack {
        let level = self.level;
        level.vectorize(
            #[inline(always)]
            || {
                self.hold_at_first(factor, point, bounds);
                self.solve_for_free(factor, point);
                while self.hold_those_outside(bounds) {
                    self.solve_for_free(factor, point);
                }
                self.predicted_fall(factor)
            },
        )
    }

    /// Holds the variables that press against a bound, and those that the others can stand in for.
    #[inline(always)]
    fn hold_at_first(&mut self, factor: &Triangle, point: &[Pack], bounds: &[(f64, f64)]) {
        let mut dependence = Pack::splat(self.dependence);
        for (j, held) in self.held.iter_mut().enumerate() {
            let (x, (lower, upper)) = (point[j], bounds[j]);
            let (slope, norm, diagonal) = (factor.slope(j), factor.column_norm(0, j), factor[(j, j)]);
            let presses =
                |lane| (x[lane] <= lower) & (slope[lane] > 0.0) | (x[lane] >= upper) & (slope[lane] < 0.0);
            let is_dependent = |lane| diagonal[lane] <= dependence[lane] * norm[lane];
            *held = Pack::from_fn(|lane| if presses(lane) | is_dependent(lane) { x[lane] } else { f64::NAN });
            // One on a bound cannot stand in for a later one.
            dependence = Pack::from_fn(|lane| if presses(lane) { 0.0 } else { dependence[lane] });
            self.norms[j] = norm.map(|norm| if norm > 0.0 { norm } else { 1.0 });
        }
    }

    #[inline(always)]
    fn solve_for_free(&mut self, factor: &Triangle, point: &[Pack]) {
        let order = factor.order();
        self.damped.cells.copy_from_slice(&factor.cells);
        self.rows.fill(Pack::ZERO);
        for (j, &held) in self.held.iter().enumerate() {
            self.rows[j * order + j] =
                unless_held(held, self.damping[j], self.norms[j] * Pack::splat(HOLDING));
            self.moves[j] = unless_held(held, Pack::ZERO, held - point[j]);
            for row in 0..=j {
                self.damped[(row, order)] = self.damped[(row, order)] + factor[(row, j)] * self.moves[j];
            }
        }
        self.damped.add_rows(self.level, &mut self.rows);
        for j in (0..order).rev() {
            let held = self.held[j];
            let free =
                unless_held(held, (Pack::ZERO - self.damped[(j, order)]) / self.damped[(j, j)], Pack::ZERO);
            for row in 0..j {
                self.damped[(row, order)] = self.damped[(row, order)] + self.damped[(row, j)] * free;
            }
            self.moves[j] = self.moves[j] + free;
            self.end[j] = unless_held(held, point[j] + free, held);
        }
    }

    /// Gives whether there were any.
    #[inline(always)]
    fn hold_those_outside(&mut self, bounds: &[(f64, f64)]) -> bool {
        let mut any = false;
        for ((held, &end), &(lower, upper)) in self.held.iter_mut().zip(&self.end).zip(bounds) {
            if end.0.iter().fold(false, |any, &x| any | (x < lower) | (x > upper)) {
                let old = *held;
                *held = Pack::from_fn(|lane| match end[lane] {
                    x if x < lower => lower,
                    x if x > upper => upper,
                    _ => old[lane],
                });
                any = true;
            }
        }
        any
    }

    /// |z|² - |R d + z|², without the cancellation.
    #[inline(always)]
    fn predicted_fall(&self, factor: &Triangle) -> Pack {
        let (order, mut fall) = (factor.order(), Pack::ZERO);
        for row in 0..order {
            let (z, mut change) = (factor[(row, order)], Pack::ZERO);
            for j in row..order {
                change = change + factor[(row, j)] * self.moves[j];
            }
            fall = fall - change * (z + z + change);
        }
        fall
    }
}

#[inline(always)]
fn unless_held(held: Pack, free: Pack, otherwise: Pack) -> Pack {
    Pack::from_fn(|lane| if held[lane].is_nan() { free[lane] } else { otherwise[lane] })
}
