//! Random starts whose sizes come from the data, so that a fit goes alike in any units.

mod observations;
mod structure;

use observations::Observations;
use rand::Rng;
use rand::seq::IndexedRandom;
use structure::Structure;

use super::Data;
use super::fitter::Job;
use super::model::Form;
use super::variables::Variables;
use crate::random::{Purpose, Stream};

pub(super) struct Starts<'s> {
    variables: &'s Variables,
    observations: Observations<'s>,
    structure: Option<Structure<'s>>,
    /// Whether a nonlinear variable is in an angle.
    pub(super) is_periodic: bool,
    /// For each part of a formula that has some but not all of the nonlinear variables, which it has.
    parts: Vec<Vec<bool>>,
    random: Stream,
    point: Vec<f64>,
}

/// A number whose logarithm is uniform.
fn log_uniform(random: &mut Stream, low: f64, high: f64) -> f64 {
    low * (high / low).powf(random.random())
}

/// One or minus one, the first with this `chance`.
fn sign(random: &mut Stream, chance: f64) -> f64 {
    if random.random::<f64>() < chance { 1.0 } else { -1.0 }
}

impl<'s> Starts<'s> {
    pub(super) fn new(job: &Job<'s>, variables: &'s Variables, data: &'s Data<'s>) -> Self {
        let structure = match job.form {
            Form::Formula(formula) => Some(Structure::new(formula, variables)),
            Form::Closure(_) => None,
        };
        Self {
            variables,
            observations: Observations::new(data),
            is_periodic: matches!(job.form, Form::Formula(formula) if variables.are_in_angle(formula)),
            parts: structure.as_ref().map(Structure::parts).unwrap_or_default(),
            structure,
            random: job.key.of(Purpose::Restart).stream(),
            point: vec![0.0; variables.len()],
        }
    }

    pub(super) fn observations(&self) -> usize {
        self.observations.len()
    }

    /// Makes peaks and steps likelier to be put where the `residuals` are large.
    pub(super) fn focus_on(&mut self, residuals: &[f64]) {
        self.observations.weigh(residuals);
    }

    pub(super) fn are_uncorrelated(&self, residuals: &[f64]) -> bool {
        self.observations.are_uncorrelated(residuals)
    }

    /// Some of the variables to be drawn anew: one peak of several, say. `None` if there is only one.
    pub(super) fn choose_part(&mut self) -> Option<Vec<bool>> {
        let (nonlinear, random) = (self.variables.nonlinear(), &mut self.random);
        if nonlinear.len() < 2 {
            return None;
        }
        let mut part = self.parts.choose(random).cloned().unwrap_or_else(|| {
            // A closure's neighbouring parameters are likely to belong together.
            let first = random.random_range(nonlinear.clone());
            let chosen = first..first + random.random_range(1..nonlinear.len().min(4));
            (0..nonlinear.end).map(|variable| chosen.contains(&variable)).collect()
        });
        if let Some(other) = self.parts.choose(random).filter(|_| random.random_ratio(1, 3)) {
            part.iter_mut().zip(other).for_each(|(own, other)| *own |= other);
        }
        Some(part)
    }

    /// A point that has the nonlinear variables of `base`, but for those that are `drawn`.
    pub(super) fn draw(&mut self, base: Option<&[f64]>, drawn: &dyn Fn(usize) -> bool) -> &[f64] {
        let Self { variables, observations, random, point, .. } = self;
        for (variable, value) in point.iter_mut().enumerate() {
            let (lower, upper) = variables.of(variable).bounds;
            *value = match base {
                _ if variable < variables.linear => 0f64.clamp(lower, upper),
                Some(base) if !drawn(variable) => base[variable],
                _ if (upper - lower).is_finite() && random.random_ratio(1, 3) => {
                    in_box(random, (lower, upper))
                }
                _ => f64::NAN,
            };
        }
        match &mut self.structure {
            Some(structure) => structure.fill(point, observations, random),
            None => {
                for (variable, value) in point.iter_mut().enumerate().filter(|(_, value)| value.is_nan()) {
                    let given = variables.of(variable);
                    let guess = match base.map(|base| base[variable]).or(given.start) {
                        Some(near) if near != 0.0 && random.random() => near * log_uniform(random, 0.2, 5.0),
                        _ => observations.typical_size(random),
                    };
                    *value = within(random, guess, given.bounds);
                }
            }
        }
        point
    }
}

/// A `guess`, or its opposite, or else some other value within the `bounds`.
fn within(random: &mut Stream, guess: f64, bounds @ (lower, upper): (f64, f64)) -> f64 {
    let guess = if guess.is_finite() { guess } else { sign(random, 0.5) * log_uniform(random, 0.1, 10.0) };
    match [guess, -guess].into_iter().find(|value| (lower..=upper).contains(value)) {
        Some(value) => value,
        None if (upper - lower).is_finite() => in_box(random, bounds),
        None => {
            let (edge, inward) = if lower.is_finite() { (lower, 1.0) } else { (upper, -1.0) };
            (edge + inward * edge.abs() * log_uniform(random, 1e-3, 10.0))
                .clamp(lower.max(f64::MIN), upper.min(f64::MAX))
        }
    }
}

/// Uniform, or as often drawn in toward zero, since bounds tend to be decades too generous.
fn in_box(random: &mut Stream, (lower, upper): (f64, f64)) -> f64 {
    let (nearest, uniform) = (0f64.clamp(lower, upper), lower + (upper - lower) * random.random::<f64>());
    let share = if random.random() { 1.0 } else { log_uniform(random, 1e-4, 1.0) };
    (nearest + share * (uniform - nearest)).clamp(lower, upper)
}
