//! The settings of MA-SW-Chains.

use serde::{Deserialize, Serialize};

use super::genetic::SUITORS;
use crate::algorithms::algorithm::Settings;
use crate::algorithms::solis_wets::check_step;
use crate::error::{Result, require, require_at_least, require_within};
use crate::limits::MAX_POPULATION;

/// MA-SW-Chains (Molina, Lozano and Herrera, 2010) in the batched form of Lastra, Molina and
/// Benítez (2015).
///
/// A genetic algorithm (negative assortative mating, BLX-0.5 cut to the box, BGA mutation)
/// alternates with stretches of Solis-Wets on the best member that is still improving. A member
/// keeps its search state, so its next stretch goes on exactly where the last one stopped.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[must_use]
pub struct MaSwChains {
    population: Option<usize>,
    pub(super) children: usize,
    pub(super) stretch: u64,
    pub(super) local_ratio: f64,
    pub(super) step: f64,
    pub(super) restart: bool,
}

impl MaSwChains {
    /// The 2015 paper's settings: 60 members, 20 children a step, stretches of 500 evaluations that
    /// take half of the budget, a first step of 0.2, and no restart.
    pub fn new() -> Self {
        Self { population: None, children: 20, stretch: 500, local_ratio: 0.5, step: 0.2, restart: false }
    }

    /// The number of members.
    pub fn population(self, members: usize) -> Self {
        Self { population: Some(members), ..self }
    }

    /// The children made at once. One gives the original algorithm.
    pub fn children(self, children: usize) -> Self {
        Self { children, ..self }
    }

    /// The evaluations in one stretch of local search, I_str.
    pub fn stretch(self, evaluations: u64) -> Self {
        Self { stretch: evaluations, ..self }
    }

    /// The share of evaluations that goes to local search, from 0 to 1.
    pub fn local_ratio(self, local_ratio: f64) -> Self {
        Self { local_ratio, ..self }
    }

    /// The first Solis-Wets step of a chain, in the widest variable.
    pub fn step(self, step: f64) -> Self {
        Self { step, ..self }
    }

    /// What happens when no member is improving: redraw all but the best, as the 2010 paper does,
    /// or else refine a random member.
    pub fn restart(self, restart: bool) -> Self {
        Self { restart, ..self }
    }

    /// The genetic evaluations between two stretches; the cast saturates for a ratio of zero.
    pub(super) fn genetic_evaluations(&self) -> u64 {
        (self.stretch as f64 * (1.0 - self.local_ratio) / self.local_ratio).round() as u64
    }
}

impl Settings for MaSwChains {
    fn chosen_population(&self) -> Option<usize> {
        self.population
    }

    fn default_population(&self, _: usize) -> usize {
        60
    }

    fn check(&self, members: usize) -> Result<()> {
        require_at_least("population", members, 1 + SUITORS)?;
        require(
            (1..=MAX_POPULATION).contains(&self.children),
            "number of children",
            self.children,
            format_args!("use from 1 to {MAX_POPULATION}"),
        )?;
        require(self.stretch > 0, "stretch", 0, "use at least 1 evaluation")?;
        require_within("local-search ratio", self.local_ratio, 0.0, 1.0)?;
        check_step(self.step)
    }

    fn rows_held(&self, members: usize) -> u128 {
        // In a long run every member may come to have a chain, which holds one row of bias.
        2 * members as u128 + if self.restart { members.max(self.children) } else { self.children } as u128
    }
}
