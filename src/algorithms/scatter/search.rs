//! The cycle of scatter search: combine, improve, update, and rebuild when collapsed.

use serde::{Deserialize, Serialize};

use super::{ReferenceUpdate, Scatter};
use crate::algorithms::blend::{Blend, Children};
use crate::algorithms::search::Search;
use crate::algorithms::solis_wets::Walk;
use crate::algorithms::{Context, Population};
use crate::backend::AllStages;
use crate::error::Result;
use crate::problem::{Fitness, ranking};

#[derive(Serialize, Deserialize)]
pub(crate) struct ScatterSearch<M> {
    settings: Scatter,
    pool_size: usize,
    references: Population<M>,
    /// The children, or a new pool.
    offspring: Population<M>,
    trial: M,
    phase: Phase<M>,
    /// The best at the last two collapses, the later one second.
    collapses: [Option<Fitness>; 2],
}

#[derive(Serialize, Deserialize)]
enum Phase<M> {
    Combine,
    Improve(Walk<M>),
    Rebuild,
}

impl Scatter {
    /// The best of `pool`, and then one by one the point farthest from all picked so far.
    fn pick<B: AllStages>(&self, stages: &B, pool: &Population<B::Matrix>) -> Result<Vec<usize>> {
        let mut picked = ranking(&pool.fitness);
        let mut rest = picked.split_off(self.best);
        let distances = stages.distance_matrix(&pool.points)?;
        for _ in 0..self.distant {
            let clearance = |index: &usize| {
                picked.iter().map(|&other| distances[(rest[*index], other)]).fold(f64::INFINITY, f64::min)
            };
            let farthest = (0..rest.len()).max_by(|a, b| clearance(a).total_cmp(&clearance(b)));
            picked.extend(farthest.map(|index| rest.remove(index)));
        }
        Ok(picked)
    }

    fn blends(&self) -> Vec<Blend> {
        let pairs = (0..self.references()).flat_map(|a| (0..a).map(move |b| (a, b)));
        pairs
            .flat_map(|parents| [0.5 + self.lambda, 0.5 - self.lambda].map(|alpha| Blend { parents, alpha }))
            .collect()
    }
}

impl<M: Default> ScatterSearch<M> {
    pub(crate) fn new<B: AllStages<Matrix = M>>(
        settings: Scatter,
        cx: &Context<'_, B>,
        pool: &Population<M>,
    ) -> Result<Self> {
        Ok(Self {
            references: pool.subset(cx.stages, &settings.pick(cx.stages, pool)?)?,
            pool_size: pool.len(),
            settings,
            offspring: Population::default(),
            trial: M::default(),
            phase: Phase::Combine,
            collapses: [None; 2],
        })
    }

    fn first_steps<B: AllStages<Matrix = M>>(&self, cx: &Context<'_, B>) -> Result<Vec<f64>> {
        let parents: Vec<_> = self.settings.blends().iter().map(|blend| blend.parents).collect();
        if let Some(step) = self.settings.step {
            return Ok(vec![step; parents.len()]);
        }
        // On a sphere, the best step in each variable is about the distance to go over D.
        let distances = cx.stages.distances(&self.references.points, &parents)?;
        Ok(distances.into_iter().map(|square| square.sqrt() / (cx.dimension() + 2) as f64).collect())
    }

    /// Picks a new set from the offspring and these references. Gives whether any of the
    /// offspring got in by quality.
    fn repick<B: AllStages<Matrix = M>>(&mut self, stages: &B, references: Vec<usize>) -> Result<bool> {
        let old = &self.references;
        let bar = old.fitness[ranking(&old.fitness)[self.settings.best - 1]];
        let entered = self.offspring.fitness.iter().any(|&fitness| fitness < bar);
        let appended: Vec<_> = (self.offspring.len()..).zip(references).collect();
        self.offspring.copy_from(stages, &old.points, &old.fitness, &appended)?;
        self.references = self.offspring.subset(stages, &self.settings.pick(stages, &self.offspring)?)?;
        Ok(entered)
    }

    fn update<B: AllStages<Matrix = M>>(&mut self, stages: &B) -> Result<Phase<M>> {
        let entered = match self.settings.update {
            ReferenceUpdate::Quality => {
                !self.references.absorb(stages, &self.offspring.points, &self.offspring.fitness)?.is_empty()
            }
            ReferenceUpdate::QualityAndDistance => {
                self.repick(stages, (0..self.references.len()).collect())?
            }
        };
        if entered && !self.references.is_flat() {
            return Ok(Phase::Combine);
        }
        self.collapses = [self.collapses[1], Some(self.references.fitness[self.references.best()])];
        Ok(if self.settings.rebuilds() { Phase::Rebuild } else { Phase::Combine })
    }
}

impl<B: AllStages> Search<B> for ScatterSearch<B::Matrix> {
    fn ask(&mut self, cx: &Context<'_, B>) -> Result<()> {
        match &self.phase {
            Phase::Combine => {
                let children =
                    Children { x: &self.references.points, blends: &self.settings.blends(), key: cx.key };
                cx.stages.apply(children.blends.len(), [&mut self.offspring.points], children)
            }
            Phase::Improve(walk) => walk.propose(cx.stages, &self.offspring, &mut self.trial),
            Phase::Rebuild => cx.stages.sample(&mut self.offspring.points, self.pool_size, cx.key),
        }
    }

    fn batch(&mut self) -> &B::Matrix {
        if matches!(self.phase, Phase::Improve(_)) { &self.trial } else { &self.offspring.points }
    }

    fn tell(&mut self, cx: &Context<'_, B>, fitness: &[Fitness]) -> Result<()> {
        match &mut self.phase {
            Phase::Combine => {
                self.offspring.fitness = fitness.to_vec();
                self.phase = Phase::Improve(Walk::new(cx.stages, self.first_steps(cx)?, cx.key)?);
            }
            Phase::Improve(walk) => walk.advance(cx.stages, &mut self.offspring, &self.trial, fitness)?,
            Phase::Rebuild => {
                self.offspring.fitness = fitness.to_vec();
                self.repick(cx.stages, vec![self.references.best()])?;
                self.phase = Phase::Combine;
            }
        }
        if matches!(&self.phase, Phase::Improve(walk) if walk.iterations() >= self.settings.iterations) {
            self.phase = self.update(cx.stages)?;
        }
        Ok(())
    }

    fn members(&mut self) -> Option<&mut Population<B::Matrix>> {
        Some(&mut self.references)
    }

    fn converged(&self, _: &Context<'_, B>, _: f64) -> Option<bool> {
        // A set that collapses again and no lower has converged, even if rebuilding has spread it out.
        matches!(self.collapses, [Some(earlier), Some(later)] if earlier.ties_with(later)).then_some(true)
    }
}
