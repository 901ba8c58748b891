//! A function of one variable, to second order.

use serde::{Deserialize, Serialize};

/// The function's `value` at `x`.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Sample {
    pub(crate) x: f64,
    pub(crate) value: f64,
}

impl Sample {
    pub(crate) fn origin(value: f64) -> Self {
        Self { x: 0.0, value }
    }

    /// The slope of the straight line to `other`.
    pub(crate) fn chord(self, other: Self) -> f64 {
        (other.value - self.value) / (other.x - self.x)
    }
}

/// `value + slope t + curvature t² / 2`, at a distance t from a sample.
pub(crate) struct Parabola {
    pub(crate) slope: f64,
    pub(crate) curvature: f64,
}

impl Parabola {
    /// Through `at` and two other samples.
    pub(crate) fn through(at: Sample, a: Sample, b: Sample) -> Self {
        let curvature = 2.0 * (at.chord(b) - at.chord(a)) / (b.x - a.x);
        Self { slope: at.chord(a) - 0.5 * curvature * (a.x - at.x), curvature }
    }

    /// Through `at`, and through the origin with the slope that is known there.
    pub(crate) fn tangent(at: Sample, origin: Sample, slope: f64) -> Self {
        let curvature = 2.0 * (origin.chord(at) - slope) / at.x;
        Self { slope: slope + curvature * at.x, curvature }
    }

    /// The t of its lowest point, within these limits.
    pub(crate) fn minimiser(&self, least: f64, most: f64) -> f64 {
        if self.curvature > 0.0 { (-self.slope / self.curvature).max(least).min(most) } else { most }
    }

    /// What it adds to the sample's value at t.
    pub(crate) fn change(&self, t: f64) -> f64 {
        t * (self.slope + 0.5 * self.curvature * t)
    }
}
