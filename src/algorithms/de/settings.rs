//! The settings of differential evolution, and its presets.

use serde::{Deserialize, Serialize};

use super::{BaseIndex, Control, Differences, Mutation, Opposition};
use crate::algorithms::algorithm::Settings;
use crate::algorithms::population::fitting;
use crate::error::Result;
use crate::operators::{Crossover, Donor, Repair};
use crate::random::Key;

/// Differential evolution (Storn and Price, 1997) in the matrix form of Pan, Yang, Xu and Wang
/// (2021): all trials are made from one generation's population, and a trial that is no worse
/// than its parent replaces it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[must_use]
pub struct De {
    population: Option<usize>,
    pub(super) f: Control,
    pub(super) cr: Control,
    mutation: Mutation,
    base_index: BaseIndex,
    differences: Differences,
    pub(super) crossover: Crossover,
    pub(super) repair: Repair,
    pub(super) keep_losing_controls: bool,
    pub(super) opposition: Option<Opposition>,
}

impl De {
    /// rand/1 with NEC, F = 0.5 and Cr = 0.9, repairing by midpoint.
    pub fn new() -> Self {
        Self {
            population: None,
            f: Control::Fixed(0.5),
            cr: Control::Fixed(0.9),
            mutation: Mutation::default(),
            base_index: BaseIndex::default(),
            differences: Differences::default(),
            crossover: Crossover::default(),
            repair: Repair::default(),
            keep_losing_controls: false,
            opposition: None,
        }
    }

    /// jDE (Brest et al., 2006): rand/1/bin in which each member adapts its own F and Cr.
    pub fn jde() -> Self {
        Self::new()
            .crossover(Crossover::Binomial)
            .f(Control::SelfAdapting(0.1, 1.0))
            .cr(Control::SelfAdapting(0.0, 1.0))
    }

    /// GODE as Wang, Rahnamayan and Wu (2013) ran it: 128 members, rand/1/exp, and opposition in
    /// one generation of twenty. The paper names no repair; this redraws.
    pub fn gode() -> Self {
        Self::new().population(128).repair(Repair::Redraw).opposition(Opposition::new(0.05))
    }

    /// GODE as Wang, Wu, Rahnamayan and Kang (2009) ran it: 100 members, rand/1/bin, and opposition
    /// at the start and in four generations of ten.
    pub fn gode_2009() -> Self {
        Self::gode()
            .population(100)
            .crossover(Crossover::Binomial)
            .opposition(Opposition::new(0.4).at_start(true))
    }

    /// GOjDE (Wang, Rahnamayan and Wu, 2013): [`De::gode`] with F adapting within 0.2 to 0.4 and
    /// Cr within 0.8 to 1.
    pub fn gojde() -> Self {
        Self::gode()
            .f(Control::SelfAdapting(0.2, 0.4))
            .cr(Control::SelfAdapting(0.8, 1.0))
            .keep_losing_controls(true)
    }

    /// The settings that Nashed et al. (2012) tuned. The paper names no repair; this clamps.
    pub fn ppsn() -> Self {
        Self::new().population(48).f(0.520).cr(0.879).repair(Repair::Clamp)
    }

    /// The number of members. The default is ten a variable, from 50 to 100, and fewer for
    /// millions of variables.
    pub fn population(self, members: usize) -> Self {
        Self { population: Some(members), ..self }
    }

    /// The weight of a difference, from 0 to 2: a number, a range to dither in, or a [`Control`].
    pub fn f(self, f: impl Into<Control>) -> Self {
        Self { f: f.into(), ..self }
    }

    /// The crossover rate, from 0 to 1: a number, a range to dither in, or a [`Control`].
    pub fn cr(self, cr: impl Into<Control>) -> Self {
        Self { cr: cr.into(), ..self }
    }

    /// How a mutant is made.
    pub fn mutation(self, mutation: Mutation) -> Self {
        Self { mutation, ..self }
    }

    /// How a random base row is drawn.
    pub fn base_index(self, base_index: BaseIndex) -> Self {
        Self { base_index, ..self }
    }

    /// How the rows of differences are drawn.
    pub fn differences(self, differences: Differences) -> Self {
        Self { differences, ..self }
    }

    /// Which cells of a trial come from the mutant.
    pub fn crossover(self, crossover: Crossover) -> Self {
        Self { crossover, ..self }
    }

    /// What becomes of a coordinate that leaves the box.
    pub fn repair(self, repair: Repair) -> Self {
        Self { repair, ..self }
    }

    /// Whether a redrawn [`Control::SelfAdapting`] value stays even if its trial loses, as in GOjDE.
    pub fn keep_losing_controls(self, keep: bool) -> Self {
        Self { keep_losing_controls: keep, ..self }
    }

    /// Replaces some generations by generalised opposition.
    pub fn opposition(self, opposition: Opposition) -> Self {
        Self { opposition: Some(opposition), ..self }
    }

    /// The first stage of a generation: a donor for each member by this mutation and these rules
    /// for indices, given the members' weights `f` and the index of the `best`.
    pub fn donors(&self, f: &[f64], best: usize, key: Key) -> Result<Vec<Donor>> {
        self.mutation.draw(self.base_index, self.differences, f, best, key)
    }

    /// How many weighted differences a mutant has.
    pub(super) fn weighted_differences(&self) -> usize {
        if matches!(self.mutation, Mutation::Rand1 | Mutation::Best1) { 1 } else { 2 }
    }

    pub(super) fn uses_best(&self) -> bool {
        !matches!(self.mutation, Mutation::Rand1 | Mutation::Rand2)
    }
}

impl Settings for De {
    fn chosen_population(&self) -> Option<usize> {
        self.population.or(self.f.members()).or(self.cr.members())
    }

    fn default_population(&self, dimension: usize) -> usize {
        fitting(dimension.clamp(5, 10) * 10, dimension)
    }

    fn check(&self, members: usize) -> Result<()> {
        self.mutation.check(self.differences, members)?;
        self.f.check("F", 2.0, members)?;
        self.cr.check("Cr", 1.0, members)?;
        self.opposition.map_or(Ok(()), Opposition::check)
    }

    fn rows_held(&self, members: usize) -> u128 {
        2 * members as u128
    }
}
