//! One generation of JADE, SHADE, L-SHADE or jSO.

use rand::Rng;
use serde::{Deserialize, Serialize};

use super::AdaptiveDe;
use super::memory::{Memory, Success};
use super::settings::Variant;
use crate::algorithms::de::distinct;
use crate::algorithms::search::Search;
use crate::algorithms::{Context, Population};
use crate::backend::{AllStages, Crossover, Donor, Repair};
use crate::error::Result;
use crate::problem::{Fitness, ranking};
use crate::random::{Purpose, Stream};

#[derive(Serialize, Deserialize)]
pub(crate) struct AdaptiveSearch<M> {
    settings: AdaptiveDe,
    pub(crate) x: Population<M>,
    trial: M,
    archive: M,
    memory: Memory,
    /// The F and Cr of each trial.
    tried: Vec<(f64, f64)>,
    first_size: usize,
    /// This search's own, its first population included.
    evaluations: u64,
}

impl<M: Default> AdaptiveSearch<M> {
    pub(crate) fn new(settings: AdaptiveDe, x: Population<M>) -> Self {
        Self {
            memory: Memory::new(settings.variant),
            first_size: x.len(),
            evaluations: x.len() as u64,
            settings,
            x,
            trial: M::default(),
            archive: M::default(),
            tried: Vec::new(),
        }
    }

    pub(crate) fn progress<B: AllStages<Matrix = M>>(&self, cx: &Context<'_, B>) -> f64 {
        self.settings.progress(self.evaluations, cx.dimension())
    }

    /// Appends parents to the archive, and once it is full overwrites random rows.
    fn archive<B: AllStages<Matrix = M>>(
        &mut self,
        stages: &B,
        parents: &[usize],
        random: &mut Stream,
    ) -> Result<()> {
        let capacity = self.settings.archive_size(self.x.len());
        let slots = (stages.rows(&self.archive)..)
            .map(|free| if free < capacity { free } else { random.random_range(0..capacity) });
        let moves: Vec<_> = slots.zip(parents.iter().copied()).collect();
        stages.copy_rows(&mut self.archive, &self.x.points, &moves)
    }

    /// Drops the worst members, and random rows of the archive.
    fn shrink<B: AllStages<Matrix = M>>(
        &mut self,
        stages: &B,
        members: usize,
        random: &mut Stream,
    ) -> Result<()> {
        if members >= self.x.len() {
            return Ok(());
        }
        // The trial matrix is free between generations, so it serves as the spare buffer.
        let kept = &ranking(&self.x.fitness)[..members];
        stages.gather(&mut self.trial, &self.x.points, kept)?;
        std::mem::swap(&mut self.trial, &mut self.x.points);
        self.x.fitness = kept.iter().map(|&member| self.x.fitness[member]).collect();

        let (archived, capacity) = (stages.rows(&self.archive), self.settings.archive_size(members));
        if archived > capacity {
            stages.gather(
                &mut self.trial,
                &self.archive,
                &rand::seq::index::sample(random, archived, capacity).into_vec(),
            )?;
            std::mem::swap(&mut self.trial, &mut self.archive);
        }
        Ok(())
    }
}

impl<B: AllStages> Search<B> for AdaptiveSearch<B::Matrix> {
    fn ask(&mut self, cx: &Context<'_, B>) -> Result<()> {
        let (members, progress, order) = (self.x.len(), self.progress(cx), ranking(&self.x.fitness));
        let pool = members + cx.stages.rows(&self.archive);
        let mut random = cx.key.of(Purpose::Donors).stream();
        let donor = |i| {
            let (f, toward_pbest, cr) = self.settings.restrained(self.memory.draw(&mut random), progress);
            let elite = self.settings.elite(members, progress, &mut random);
            let pbest = order[random.random_range(0..elite)];
            let r1 = distinct(&mut random, members, &[i]);
            let r2 = distinct(&mut random, pool, &[i, r1]);
            (Donor::new(i, toward_pbest, pbest, i).plus(f, r1, r2), (f, cr))
        };
        let donors: Vec<Donor>;
        (donors, self.tried) = (0..members).map(donor).unzip();
        let rates: Vec<f64> = self.tried.iter().map(|&(_, cr)| cr).collect();
        let mask = cx.stages.mask(Crossover::Binomial, &rates, cx.key)?;
        cx.stages.mutate_with_archive(
            &mut self.trial,
            &self.x.points,
            &self.archive,
            &donors,
            &mask,
            Repair::Midpoint,
        )
    }

    fn batch(&mut self) -> &B::Matrix {
        &self.trial
    }

    fn tell(&mut self, cx: &Context<'_, B>, fitness: &[Fitness]) -> Result<()> {
        self.evaluations += fitness.len() as u64;
        let mut random = cx.key.of(Purpose::Archive).stream();
        let beaten: Vec<usize> = (0..fitness.len()).filter(|&i| fitness[i] < self.x.fitness[i]).collect();
        let success = |&i: &usize| Success {
            f: self.tried[i].0,
            cr: self.tried[i].1,
            gain: fitness[i].gain_on(self.x.fitness[i]),
        };
        self.memory.learn(&beaten.iter().map(success).collect::<Vec<_>>());
        self.archive(cx.stages, &beaten, &mut random)?;

        let wins = if self.settings.variant == Variant::Jade { Fitness::lt } else { Fitness::le };
        self.x.select(cx.stages, &mut self.trial, fitness, wins)?;
        self.shrink(cx.stages, self.settings.members_at(self.first_size, self.progress(cx)), &mut random)
    }

    fn members(&mut self) -> Option<&mut Population<B::Matrix>> {
        Some(&mut self.x)
    }
}
