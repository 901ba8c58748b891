//! Convex quadratic programmes with elastic constraints (Gill, Murray and Saunders, 2002), by
//! Mehrotra's (1992) interior-point method, unless the active set is easy to guess.
//!
//! A row may pass its limits for an l1 penalty, so there is a solution however redundant, inconsistent or
//! numerous the rows are. The variables' own bounds cost no more than a diagonal, which keeps time
//! and memory linear in their number when the Hessian is of limited memory. A general
//! solver such as Clarabel cannot do that, since it wants the Hessian as an explicit matrix.

mod active_set;
mod newton;
#[cfg(test)]
mod tests;

use ndarray::{Array1, ArrayView2, s};
use newton::Newton;

use super::hessian::Hessian;
use super::linear::{combine, max_norm};

const MOST_ITERATIONS: usize = 60;

/// The duality gap at the end, as a share of what the step gains.
const ACCURACY: f64 = 1e-9;

/// The dual regularisation of each Newton step, lest an active row drown the Hessian in rounding. The
/// next step makes up what that leaves undone.
const REGULARISATION: f64 = 1e-13;

/// The least of `gradient · step + ½ step · hessian · step + Σ penalty · excess`, where a row's
/// excess is the amount by which `row · step` passes its limits.
pub(crate) struct Programme<'a> {
    pub(crate) hessian: &'a Hessian,
    pub(crate) gradient: &'a Array1<f64>,
    /// Each of about unit length.
    pub(crate) rows: ArrayView2<'a, f64>,
    /// For each row; either may be infinite.
    pub(crate) limits: &'a [(f64, f64)],
    pub(crate) penalties: &'a Array1<f64>,
    /// For each variable: finite, with zero between them.
    pub(crate) bounds: &'a [(f64, f64)],
}

pub(crate) struct Solution {
    pub(crate) step: Array1<f64>,
    /// For each row: positive at its upper limit, and negative at its lower.
    pub(crate) multipliers: Array1<f64>,
}

/// One limit of a row or variable: `sign · value - limit = excess - slack`.
struct Side {
    /// Variables are counted first, and then rows.
    index: usize,
    sign: f64,
    limit: f64,
    now: Unknowns,
    /// The direction that was last computed.
    change: Unknowns,
}

/// Two pairs of positive numbers, each with a product of zero at the solution.
#[derive(Clone, Copy, Default)]
struct Unknowns {
    slack: f64,
    multiplier: f64,
    excess: f64,
    /// The penalty less the multiplier.
    excess_multiplier: f64,
}

impl Unknowns {
    fn gap(self) -> f64 {
        self.slack * self.multiplier + self.excess * self.excess_multiplier
    }

    fn moved(self, change: Self, length: f64) -> Self {
        Self {
            slack: self.slack + length * change.slack,
            multiplier: self.multiplier + length * change.multiplier,
            excess: self.excess + length * change.excess,
            excess_multiplier: self.excess_multiplier + length * change.excess_multiplier,
        }
    }

    /// The largest share of itself that any of the four loses by `change`.
    fn loss(self, change: Self) -> f64 {
        let primal = f64::min(change.slack / self.slack, change.excess / self.excess);
        let dual =
            f64::min(change.multiplier / self.multiplier, change.excess_multiplier / self.excess_multiplier);
        -primal.min(dual)
    }

    /// This side's entry in the diagonal of the Newton system.
    fn weight(self) -> f64 {
        1.0 / (self.slack / self.multiplier + self.excess / self.excess_multiplier)
    }
}

impl Side {
    /// The changes that would bring both products to `target` with the multiplier held, allowing
    /// for the product of the last direction's own changes.
    fn centring(&self, target: f64) -> Unknowns {
        let Self { now, change, .. } = self;
        Unknowns {
            slack: (target - change.slack * change.multiplier) / now.multiplier - now.slack,
            excess: (target - change.excess * change.excess_multiplier) / now.excess_multiplier - now.excess,
            ..Unknowns::default()
        }
    }

    /// What is left of this side's equation at `value`, after the centring.
    fn residual(&self, value: f64, target: f64) -> f64 {
        let centred = self.now.moved(self.centring(target), 1.0);
        self.sign * value - self.limit + centred.slack - centred.excess
    }
}

impl Programme<'_> {
    pub(crate) fn solve(&self) -> Solution {
        if let Hessian::Dense(hessian) = self.hessian
            && let Some(solution) = self.solve_by_active_set(hessian)
        {
            return solution;
        }
        self.solve_by_interior_point()
    }

    fn solve_by_interior_point(&self) -> Solution {
        let variables = self.gradient.len();
        let mut step = Array1::zeros(variables);
        let primal_scale = self
            .bounds
            .iter()
            .fold(0.0, |primal_scale, (lower, upper)| f64::max(primal_scale, upper - lower));
        let dual_scale = max_norm(self.gradient) + self.hessian.mean_diagonal() * primal_scale;
        let mut sides = self.first_sides(primal_scale, dual_scale.max(max_norm(self.penalties)));
        let gap_of = |sides: &[Side]| sides.iter().map(|side| side.now.gap()).sum::<f64>();
        let first_gap = gap_of(&sides);
        // The equations are linear, so their residuals shrink by the length of each move.
        let mut residual = 1.0;
        for _ in 0..MOST_ITERATIONS {
            let product = self.hessian.times(&step);
            let gain = step.dot(&product) + step.dot(self.gradient).abs();
            let gap = gap_of(&sides);
            if gap.max(residual * first_gap) <= (ACCURACY * gain).max(1e-20 * dual_scale * primal_scale) {
                break;
            }
            let direction = self.direction(
                &mut sides,
                &step,
                product + self.gradient,
                gap,
                REGULARISATION * primal_scale / dual_scale,
            );
            let length = longest(&sides, 0.995);
            if !(length > 0.0 && direction.sum().is_finite()) {
                break;
            }
            step.scaled_add(length, &direction);
            sides.iter_mut().for_each(|side| side.now = side.now.moved(side.change, length));
            residual *= 1.0 - length;
        }
        self.snap_to_bounds(&mut step);
        Solution { step, multipliers: self.multipliers(&sides).slice_move(s![variables..]) }
    }

    /// A start well inside. Multipliers fall quickly but rise slowly, so `dual_scale` is to be the most
    /// that they could need.
    fn first_sides(&self, primal_scale: f64, dual_scale: f64) -> Vec<Side> {
        let bound_penalty = 1e3 * (dual_scale + self.penalties.sum());
        let penalties = self.bounds.iter().map(|_| bound_penalty).chain(self.penalties.iter().copied());
        let mut sides = Vec::new();
        for (index, (&(lower, upper), penalty)) in
            self.bounds.iter().chain(self.limits).zip(penalties).enumerate()
        {
            for (sign, limit) in [(-1.0, -lower), (1.0, upper)] {
                if limit.is_finite() {
                    let slack = limit.max(0.0) + primal_scale;
                    let multiplier = (dual_scale * primal_scale / slack).min(0.5 * penalty);
                    let excess_multiplier = penalty - multiplier;
                    let excess = slack * multiplier / excess_multiplier + (-limit - primal_scale).max(0.0);
                    let now = Unknowns { slack, multiplier, excess, excess_multiplier };
                    sides.push(Side { index, sign, limit, now, change: Unknowns::default() });
                }
            }
        }
        sides
    }

    /// The variables, and then the rows' products with them.
    fn values(&self, step: &Array1<f64>) -> Vec<f64> {
        step.iter().copied().chain(self.rows.dot(step)).collect()
    }

    /// The sum of `of` over the sides of each variable, and then of each row.
    fn totals(&self, sides: &[Side], of: impl Fn(&Side) -> f64) -> Array1<f64> {
        let mut totals = vec![0.0; self.bounds.len() + self.limits.len()];
        sides.iter().for_each(|side| totals[side.index] += of(side));
        totals.into()
    }

    fn multipliers(&self, sides: &[Side]) -> Array1<f64> {
        self.totals(sides, |side| side.sign * side.now.multiplier)
    }

    /// A predictor and a corrector. Gives the step's direction, and leaves each side's with it.
    fn direction(
        &self,
        sides: &mut [Side],
        step: &Array1<f64>,
        slope: Array1<f64>,
        gap: f64,
        regularisation: f64,
    ) -> Array1<f64> {
        let variables = step.len();
        let values = self.values(step);
        let multipliers = self.multipliers(sides);
        let of_rows = |all: &Array1<f64>| all.slice(s![variables..]).to_owned();
        let dual_residual =
            slope + multipliers.slice(s![..variables]) + combine(self.rows, &of_rows(&multipliers));
        let weight = self.totals(sides, |side| side.now.weight());
        let inverse_weights: Array1<f64> =
            weight.iter().skip(variables).map(|weight| 1.0 / weight.max(1e-300)).collect();
        let barrier = weight.slice(s![..variables]).to_owned();
        let newton = Newton::new(self.hessian, self.rows, barrier, &inverse_weights + regularisation);

        let aim = |sides: &mut [Side], target: f64| {
            let terms = self.totals(sides, |side| {
                side.sign * side.now.weight() * side.residual(values[side.index], target)
            });
            let right = -&dual_residual - terms.slice(s![..variables]);
            let direction = newton.solve(right, -of_rows(&terms) * &inverse_weights);
            // Taken from the multipliers, a row's change keeps stationarity however large its weight is.
            let row_changes = (direction.multipliers - of_rows(&terms)) * &inverse_weights;
            let changes: Vec<f64> = direction.step.iter().copied().chain(row_changes).collect();
            for side in sides {
                let Side { now, index, sign, .. } = *side;
                let multiplier =
                    now.weight() * (side.residual(values[index], target) + sign * changes[index]);
                let centring = side.centring(target);
                side.change = Unknowns {
                    slack: centring.slack - now.slack / now.multiplier * multiplier,
                    multiplier,
                    excess: centring.excess + now.excess / now.excess_multiplier * multiplier,
                    excess_multiplier: -multiplier,
                };
            }
            direction.step
        };
        sides.iter_mut().for_each(|side| side.change = Unknowns::default());
        aim(sides, 0.0);
        let length = longest(sides, 1.0);
        let predicted: f64 = sides.iter().map(|side| side.now.moved(side.change, length).gap()).sum();
        // A predictor that was cut very short says little about the second order.
        if length < 0.1 {
            sides
                .iter_mut()
                .for_each(|side| side.change = Unknowns::default().moved(side.change, length.sqrt()));
        }
        aim(sides, (predicted / gap).clamp(0.0, 1.0).powi(3) * gap / (2 * sides.len()) as f64)
    }

    /// An interior point only nears a bound, and users expect a variable to lie on it.
    fn snap_to_bounds(&self, step: &mut Array1<f64>) {
        let near = 1e-8 * max_norm(&*step);
        for (entry, &(lower, upper)) in step.iter_mut().zip(self.bounds) {
            if *entry - lower <= near {
                *entry = lower;
            } else if upper - *entry <= near {
                *entry = upper;
            }
        }
    }
}

/// The longest move, up to a whole one, in which no unknown loses more than `share` of itself.
fn longest(sides: &[Side], share: f64) -> f64 {
    share / sides.iter().fold(share, |loss, side| side.now.loss(side.change).max(loss))
}
