//! Particle swarm optimisation.

use serde::{Deserialize, Serialize};

use super::algorithm::{LaterSwitch, Settings};
use super::population::fitting;
use super::search::Search;
use super::{Context, Population};
use crate::backend::AllStages;
use crate::error::{Result, named, require_at_least, require_within};
use crate::formula::{Array, Expression, Inputs, Selects};
use crate::operators::between;
use crate::problem::Fitness;
use crate::random::{Key, Purpose};

/// Whose best position a particle follows. Parses from `ring` and `global`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Topology {
    /// The best of its own and its two neighbours'.
    #[default]
    Ring,
    /// The best of the swarm.
    Global,
}

named!(Topology, "topology", { Ring => "ring", Global => "global" });

/// Particle swarm optimisation (Kennedy and Eberhart, 1995) with inertia, in synchronous
/// generations. A position is clamped to the box, from which it [rebounds](Self::rebound).
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[must_use]
pub struct Pso {
    population: Option<usize>,
    inertia: f64,
    cognitive: f64,
    social: f64,
    topology: Topology,
    #[serde(default)]
    rebound: LaterSwitch,
}

impl Pso {
    /// A ring with the constriction constants of Clerc and Kennedy (2002).
    pub fn new() -> Self {
        Self {
            population: None,
            inertia: 0.7298,
            cognitive: 1.49618,
            social: 1.49618,
            topology: Topology::Ring,
            rebound: LaterSwitch(Some(true)),
        }
    }

    /// The settings that Nashed et al. (2012) tuned.
    pub fn ppsn() -> Self {
        Self::new().population(125).inertia(0.494).cognitive(1.862).social(1.881).rebound(false)
    }

    /// The number of particles; 40 by default.
    pub fn population(self, members: usize) -> Self {
        Self { population: Some(members), ..self }
    }

    /// The share w of its velocity that a particle keeps, from 0 to 1.
    pub fn inertia(self, inertia: f64) -> Self {
        Self { inertia, ..self }
    }

    /// The pull c1 toward a particle's own best position, from 0 to 4.
    pub fn cognitive(self, cognitive: f64) -> Self {
        Self { cognitive, ..self }
    }

    /// The pull c2 toward its neighbourhood's best position, from 0 to 4.
    pub fn social(self, social: f64) -> Self {
        Self { social, ..self }
    }

    /// Who a particle's neighbours are.
    pub fn topology(self, topology: Topology) -> Self {
        Self { topology, ..self }
    }

    /// Whether a particle that hits a bound turns back at half its speed, as it does by default.
    /// Otherwise its velocity is left as it is, which can hold a whole swarm on the bound.
    pub fn rebound(self, rebound: bool) -> Self {
        Self { rebound: LaterSwitch(Some(rebound)), ..self }
    }
}

impl Settings for Pso {
    fn chosen_population(&self) -> Option<usize> {
        self.population
    }

    fn default_population(&self, dimension: usize) -> usize {
        fitting(40, dimension)
    }

    fn check(&self, members: usize) -> Result<()> {
        require_at_least("population", members, 2)?;
        require_within("inertia", self.inertia, 0.0, 1.0)?;
        require_within("cognitive pull", self.cognitive, 0.0, 4.0)?;
        require_within("social pull", self.social, 0.0, 4.0)
    }

    fn rows_held(&self, members: usize) -> u128 {
        3 * members as u128
    }
}

/// The first positions and velocities. Each particle covers half the way to a random point.
struct Start<'a, M> {
    x: &'a M,
    key: Key,
}

impl<'a, M: Sync> Expression<'a, M, 2> for Start<'a, M> {
    #[inline(always)]
    fn express<G: Inputs<'a, M>>(&self, g: G, _: [G::Array; 2]) -> [G::Array; 2] {
        let (x, goal) =
            (g.matrix(self.x), between(g.initial_bounds(), g.uniform(self.key.of(Purpose::Sample))));
        [x, (goal - x) * 0.5]
    }
}

/// The next positions and velocities. Particle i follows the best position of `leaders[i]`.
struct Step<'a, M> {
    settings: &'a Pso,
    bests: &'a M,
    leaders: &'a [usize],
    key: Key,
}

impl<'a, M: Sync> Expression<'a, M, 2> for Step<'a, M> {
    #[inline(always)]
    fn express<G: Inputs<'a, M>>(&self, g: G, [x, v]: [G::Array; 2]) -> [G::Array; 2] {
        let Pso { inertia, cognitive, social, rebound, .. } = *self.settings;
        let v = v * inertia
            + g.uniform(self.key.of(Purpose::Cognitive)) * cognitive * (g.matrix(self.bests) - x)
            + g.uniform(self.key.of(Purpose::Social))
                * social
                * (g.rows(self.bests, |i| self.leaders[i]) - x);
        let (moved, [lower, upper]) = (x + v, g.bounds());
        let inside = moved.clamp(lower, upper);
        [inside, moved.equals(inside).select(v, v * if rebound.0 == Some(true) { -0.5 } else { 1.0 })]
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Swarm<M> {
    settings: Pso,
    x: M,
    velocity: M,
    bests: Population<M>,
}

impl<M: Default> Swarm<M> {
    pub(super) fn new<B: AllStages<Matrix = M>>(
        settings: Pso,
        stages: &B,
        first: Population<M>,
        key: Key,
    ) -> Result<Self> {
        let (mut x, mut velocity) = Default::default();
        let start = Start { x: &first.points, key: key.of(Purpose::Choice) };
        stages.apply(first.len(), [&mut x, &mut velocity], start)?;
        Ok(Self { settings, x, velocity, bests: first })
    }

    fn step<B: AllStages<Matrix = M>>(&mut self, stages: &B, key: Key) -> Result<()> {
        let step =
            Step { settings: &self.settings, bests: &self.bests.points, leaders: &self.leaders(), key };
        stages.apply(self.bests.len(), [&mut self.x, &mut self.velocity], step)
    }

    fn leaders(&self) -> Vec<usize> {
        let (count, fitness) = (self.bests.len(), &self.bests.fitness);
        let better = |a: usize, b: usize| if fitness[b] < fitness[a] { b } else { a };
        match self.settings.topology {
            Topology::Ring => {
                (0..count).map(|i| better(better(i, (i + count - 1) % count), (i + 1) % count)).collect()
            }
            Topology::Global => vec![self.bests.best(); count],
        }
    }
}

impl<B: AllStages> Search<B> for Swarm<B::Matrix> {
    fn ask(&mut self, cx: &Context<'_, B>) -> Result<()> {
        self.step(cx.stages, cx.key)
    }

    fn batch(&mut self) -> &B::Matrix {
        &self.x
    }

    fn tell(&mut self, cx: &Context<'_, B>, fitness: &[Fitness]) -> Result<()> {
        let improved: Vec<_> =
            (0..fitness.len()).filter(|&i| fitness[i] < self.bests.fitness[i]).map(|i| (i, i)).collect();
        self.bests.copy_from(cx.stages, &self.x, fitness, &improved)
    }

    fn members(&mut self) -> Option<&mut Population<B::Matrix>> {
        Some(&mut self.bests)
    }
}

#[cfg(test)]
mod stage_tests {
    use super::*;
    use crate::backend::tests::stage_test;

    stage_test!(a_swarm_starts_and_steps, |mut f| {
        let fitness = (0..f.rows()).map(|_| Fitness::new(f.any_row() as f64, 0.0)).collect();
        let settings = Pso::new().inertia(0.5).cognitive(1.2).social(1.9);
        let mut swarm = Swarm::new(settings, &f.stages, Population { points: f.x.clone(), fitness }, f.key)?;
        let first = |i: usize, j: usize| {
            let (lower, upper) = f.bounds(j);
            let fraction = f.key.of(Purpose::Choice).of(Purpose::Sample).row(i).uniform(j as u32);
            (lower + fraction * (upper - lower) - f.host[(i, j)]) / 2.0
        };
        f.assert_cells(&swarm.velocity, f.rows(), first);

        let (bests, leaders) = (f.another(0)?, swarm.leaders());
        swarm.bests.points = bests.0;
        swarm.step(&f.stages, f.key)?;
        let v = |i: usize, j: usize| {
            let (r, x) = (|purpose| f.key.of(purpose).row(i).uniform(j as u32), f.host[(i, j)]);
            0.5 * first(i, j)
                + 1.2 * r(Purpose::Cognitive) * (bests.1[(i, j)] - x)
                + 1.9 * r(Purpose::Social) * (bests.1[(leaders[i], j)] - x)
        };
        let is_inside = |i, j| f.clamp(j, f.host[(i, j)] + v(i, j)) == f.host[(i, j)] + v(i, j);
        f.assert_cells(
            &swarm.velocity,
            f.rows(),
            |i, j| if is_inside(i, j) { v(i, j) } else { -0.5 * v(i, j) },
        );
        f.assert_cells(&swarm.x, f.rows(), |i, j| f.clamp(j, f.host[(i, j)] + v(i, j)));
    });
}
