//! The variables that a solver moves, and their units.

use ndarray::Array1;
use serde::{Deserialize, Serialize};

use super::hosted::{HostContext, Request};
use crate::backend::{Domain, Precision};
use crate::numerics::differences::{Differences, Line, Stencil};

/// Steps and slopes have one entry for each of these variables, in units of its scale.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Subspace {
    pub(super) variables: Vec<usize>,
    pub(super) scales: Array1<f64>,
}

impl Subspace {
    /// The real variables whose `scales` are not zero.
    pub(super) fn continuous(cx: &HostContext<'_>, scales: &Array1<f64>) -> Self {
        let is_free = |&variable: &usize| scales[variable] > 0.0 && !cx.outline.scale(variable).is_whole();
        let variables = Vec::from_iter((0..scales.len()).filter(is_free));
        Self { scales: variables.iter().map(|&variable| scales[variable]).collect(), variables }
    }

    pub(super) fn len(&self) -> usize {
        self.variables.len()
    }

    /// `entry` of each variable and its scale.
    pub(super) fn map<T, C: FromIterator<T>>(&self, entry: impl Fn(usize, f64) -> T) -> C {
        self.variables.iter().zip(&self.scales).map(|(&variable, &scale)| entry(variable, scale)).collect()
    }

    /// How far each variable may go from `point`: to its bounds, and at most `radius`.
    pub(super) fn room(&self, domain: &Domain, point: &[f64], radius: f64) -> Vec<(f64, f64)> {
        self.map(|variable, scale| {
            let (lower, upper) = domain.bounds()[variable];
            let distance = |bound: f64| ((bound - point[variable]) / scale).clamp(-radius, radius);
            (distance(lower), distance(upper))
        })
    }

    pub(super) fn moved(&self, domain: &Domain, point: &[f64], step: &Array1<f64>) -> Vec<f64> {
        let mut moved = point.to_vec();
        for ((&variable, scale), step) in self.variables.iter().zip(&self.scales).zip(step) {
            let (lower, upper) = domain.bounds()[variable];
            let value = point[variable] + scale * step;
            // A step to a bound is to end on it, however it rounds.
            let rounding = 4.0 * f64::EPSILON * (scale * step).abs();
            let bound = [lower, upper].into_iter().find(|bound| (value - bound).abs() <= rounding);
            moved[variable] = domain.place(variable, bound.unwrap_or(value));
        }
        moved
    }

    pub(super) fn step(&self, from: &[f64], to: &[f64]) -> Array1<f64> {
        self.map(|variable, scale| (to[variable] - from[variable]) / scale)
    }

    /// Differences along each variable, where the functions have these `values` at `point`. The
    /// `interval` is given a variable's magnitude and its scale. The results are in the box's own units.
    pub(super) fn differences(
        &self,
        domain: &Domain,
        (point, values): (&[f64], Vec<f64>),
        stencil: Stencil,
        interval: impl Fn(f64, f64) -> f64,
    ) -> Differences {
        let lines = self.map(|variable, scale| {
            let origin = point[variable];
            Line { origin, step: interval(origin.abs(), scale), bounds: domain.bounds()[variable] }
        });
        Differences::new(stencil, lines, values, domain.precision() == Precision::F32)
    }

    /// The next probes of those differences, in at most so many `rows`.
    pub(super) fn probes<'a>(&self, point: &'a [f64], differences: &Differences, rows: usize) -> Request<'a> {
        let probes = differences.probes().take(rows);
        Request::variations(point, probes.map(|probe| [(self.variables[probe.line], probe.x)]))
    }
}

/// The least change of each variable that is worth making. Floats near zero are finer than any use.
pub(super) fn resolution(domain: &Domain, point: &[f64]) -> Array1<f64> {
    let least = |(x, width): (&f64, f64)| domain.precision().epsilon() * (x.abs() + (0.01 * width).min(1.0));
    point.iter().zip(domain.widths()).map(least).collect()
}
