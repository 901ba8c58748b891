//! One descent's decisions: whether to take a step, how much to damp the next, and when to stop.

use super::step::Step;

/// The first damping, as a part of each column's squared norm.
const FIRST: f64 = 1e-3;

/// So little that it hides no direction which rounding leaves.
pub(super) const LEAST: f64 = 1e-30;

/// A short step is no reason to stop while it gains more than this part of the cost, as a narrow peak's centre may.
const SETTLED: f64 = 1e-9;

/// Steps whose gain rounding hides are taken on trust. Gauss-Newton gains its last digits in fewer than this.
const MOST_WITHIN_NOISE: u32 = 10;

#[derive(Clone, Copy)]
pub(super) struct Damping {
    pub(super) value: f64,
    /// What the next failure multiplies it by. It is 2 after a success.
    growth: f64,
    /// The rounding error of the residuals' norm.
    rounding: f64,
    steps_within_noise: u32,
}

impl Damping {
    /// For data whose norm is `size`.
    pub(super) fn new(size: f64) -> Self {
        Self { value: FIRST, growth: 2.0, rounding: 2.0 * f64::EPSILON * size, steps_within_noise: 0 }
    }

    /// The change that rounding can make to a `cost`.
    #[inline]
    pub(super) fn noise(&self, cost: f64) -> f64 {
        4.0 * (self.rounding * cost.sqrt() + f64::EPSILON * cost)
    }

    /// Whether the descent is over, by the relative offset (Bates and Watts, 1981) or the step's length.
    #[inline]
    pub(super) fn stops(&mut self, step: &Step, lane: usize, cost: f64, tolerance: f64) -> bool {
        let (predicted, length) = (step.predicted[lane].abs(), step.length[lane]);
        let is_small = (predicted <= tolerance * tolerance * cost + self.rounding * self.rounding)
            | (predicted <= SETTLED * cost) & (length <= tolerance)
            | predicted.is_finite() & (length <= f64::EPSILON);
        // A step may be small only because it is damped.
        if is_small && predicted < 0.25 * step.attainable[lane] && self.value > LEAST && self.growth == 2.0 {
            self.value = (1e-5 * self.value).max(LEAST);
            return false;
        }
        is_small || self.steps_within_noise > MOST_WITHIN_NOISE || !self.value.is_finite()
    }

    /// Whether to take a step from this `cost` to that of the `trial`. The damping follows Nielsen (1999), but
    /// falls faster where the model was exact, since most fits end as Gauss-Newton.
    #[inline]
    pub(super) fn accepts(&mut self, predicted: f64, cost: f64, trial: f64) -> bool {
        let noise = self.noise(cost);
        let is_within_noise = predicted.abs() <= noise && trial <= cost + noise;
        let is_accepted = is_within_noise || trial < cost;
        if is_accepted {
            let ratio = if is_within_noise { 1.0 } else { ((cost - trial) / predicted).max(0.0) };
            self.value = (self.value * (1.0 - (2.0 * ratio - 1.0).powi(3)).max(0.05)).max(LEAST);
            self.growth = 2.0;
            self.steps_within_noise += u32::from(is_within_noise);
        } else {
            self.growth *= 2.0;
            self.value *= self.growth;
        }
        is_accepted
    }
}
