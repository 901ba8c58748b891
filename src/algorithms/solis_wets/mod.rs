//! The Solis-Wets local search as an algorithm of its own.

mod walk;

use serde::{Deserialize, Serialize};
pub(super) use walk::Walk;

use super::algorithm::Settings;
use super::search::Search;
use super::{Context, Population};
use crate::backend::AllStages;
use crate::error::{Result, require, require_at_least};
use crate::problem::Fitness;

/// The random local search of Solis and Wets (1981), from many starting points at once. Each has
/// its own step size, bias and counters. Trials are clamped to the box.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[must_use]
pub struct SolisWets {
    population: Option<usize>,
    step: Option<f64>,
}

impl SolisWets {
    /// Eight starting points, with first steps of a tenth of the box.
    pub fn new() -> Self {
        Self { population: None, step: None }
    }

    /// The number of starting points.
    pub fn population(self, members: usize) -> Self {
        Self { population: Some(members), ..self }
    }

    /// The standard deviation of the first step in the widest variable. Narrower variables take
    /// steps in proportion.
    pub fn step(self, step: f64) -> Self {
        Self { step: Some(step), ..self }
    }
}

pub(super) fn check_step(step: f64) -> Result<()> {
    require(step > 0.0 && step.is_finite(), "step", step, "use a positive number")
}

impl Settings for SolisWets {
    fn chosen_population(&self) -> Option<usize> {
        self.population
    }

    fn default_population(&self, _: usize) -> usize {
        8
    }

    fn check(&self, members: usize) -> Result<()> {
        require_at_least("population", members, 1)?;
        self.step.map_or(Ok(()), check_step)
    }

    fn rows_held(&self, members: usize) -> u128 {
        3 * members as u128
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct SolisWetsSearch<M> {
    x: Population<M>,
    trial: M,
    walk: Walk<M>,
}

impl<M: Default> SolisWetsSearch<M> {
    pub(super) fn new<B: AllStages<Matrix = M>>(
        settings: &SolisWets,
        cx: &Context<'_, B>,
        x: Population<M>,
    ) -> Result<Self> {
        let step = settings.step.unwrap_or(0.1 * cx.stages.domain().widest());
        Ok(Self { walk: Walk::new(cx.stages, vec![step; x.len()], cx.key)?, x, trial: M::default() })
    }
}

impl<B: AllStages> Search<B> for SolisWetsSearch<B::Matrix> {
    fn ask(&mut self, cx: &Context<'_, B>) -> Result<()> {
        self.walk.propose(cx.stages, &self.x, &mut self.trial)
    }

    fn batch(&mut self) -> &B::Matrix {
        &self.trial
    }

    fn tell(&mut self, cx: &Context<'_, B>, fitness: &[Fitness]) -> Result<()> {
        self.walk.advance(cx.stages, &mut self.x, &self.trial, fitness)
    }

    fn members(&mut self) -> Option<&mut Population<B::Matrix>> {
        Some(&mut self.x)
    }

    fn converged(&self, cx: &Context<'_, B>, tolerance: f64) -> Option<bool> {
        Some(cx.stages.domain().relative(self.walk.largest_step()) <= tolerance)
    }
}
