//! Estimates rounding and noise from values at equal spacing along a line (Moré and Wild, 2011).

use serde::{Deserialize, Serialize};

/// What is known of the errors in the costs.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Noise {
    /// Zero until it has been measured to be more than rounding.
    pub(crate) deviation: f64,
    /// Whether one point has given two values.
    pub(crate) is_random: bool,
}

impl Noise {
    /// Takes two costs of one point. A sum taken in another order may differ in its last digits.
    pub(crate) fn compare(&mut self, first: f64, second: f64, epsilon: f64) {
        self.is_random |= (first - second).abs() > epsilon.sqrt() * first.abs();
    }

    /// The error of a cost at this level.
    pub(crate) fn at(self, level: f64, epsilon: f64) -> f64 {
        self.deviation.max(epsilon * level.abs())
    }

    /// Whether it is more than the rounding errors of a long calculation.
    pub(crate) fn matters(self, level: f64) -> bool {
        self.is_random || self.deviation > 1e-11 * level.abs()
    }
}

/// Where to evaluate, in multiples of the spacing. The first repeats the line's origin.
pub(crate) const OFFSETS: [f64; 7] = [0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0];

/// The deviation of the part of `costs` that no parabola explains. It is `None` if most of them are
/// equal, since the spacing is then too fine to see the steps of a rounded value.
pub(crate) fn deviation(costs: &[f64]) -> Option<f64> {
    /// The variance of a third difference of independent numbers of variance one.
    const GAIN: f64 = 20.0;

    let repeats = costs.windows(2).filter(|pair| pair[0] == pair[1]).count();
    let differences = costs.windows(4).map(|c| (c[3] - c[0]) - 3.0 * (c[2] - c[1]));
    let count = differences.len() as f64;
    let deviation = differences.fold(0.0, f64::hypot) / (GAIN * count).sqrt();
    (2 * repeats < costs.len()).then_some(if deviation.is_finite() { deviation } else { 0.0 })
}

#[cfg(test)]
mod tests {
    use ndarray_rand::rand_distr::StandardNormal;
    use rand::Rng;

    use super::*;
    use crate::random::Key;

    #[test]
    fn noise_is_told_from_a_trend() {
        let mut random = Key::new(1).stream();
        let noisy = |t: i32| f64::from(t * t) + 0.1 * random.sample::<f64, _>(StandardNormal);
        assert!((deviation(&Vec::from_iter((0..4000).map(noisy))).unwrap() - 0.1).abs() < 0.01);
        assert_eq!(deviation(&OFFSETS.map(|t| 3.0 * t * t - t)), Some(0.0));
        assert_eq!(deviation(&OFFSETS.map(|t| (0.2 * t).floor())), None);
    }
}
