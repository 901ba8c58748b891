//! One generation of JADE, SHADE, L-SHADE or jSO.

use rand::Rng;
use serde::{Deserialize, Serialize};

use super::AdaptiveDe;
use super::memory::{Memory, Success};
use super::settings::Variant;
use crate::algorithms::search::Search;
use crate::algorithms::{Context, Population};
use crate::backend::AllStages;
use crate::error::Result;
use crate::operators::{Crossover, Donor, Mutants, Repair};
use crate::problem::{Fitness, ranking};
use crate::random::{Key, Purpose, Stream, distinct};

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

    /// Draws each member's mutant, and notes its F and Cr. Rows past the members are the archive's.
    fn draw_donors(&mut self, archived: usize, progress: f64, key: Key) -> Vec<Donor> {
        let members = self.x.len();
        let order = ranking(&self.x.fitness);
        let mut random = key.of(Purpose::Donors).stream();
        let donor = |i| {
            let (f, toward_pbest, cr) = self.settings.restrained(self.memory.draw(&mut random), progress);
            let elite = self.settings.elite(members, progress, &mut random);
            let pbest = loop {
                let pbest = order[random.random_range(0..elite)];
                if pbest != i || self.settings.may_follow_itself(progress) {
                    break pbest;
                }
            };
            let r1 = distinct(&mut random, members, &[i]);
            let r2 = distinct(&mut random, members + archived, &[i, r1]);
            (Donor::new(i, toward_pbest, pbest, i).plus(f, r1, r2), (f, cr))
        };
        let (donors, tried) = (0..members).map(donor).unzip();
        self.tried = tried;
        donors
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
        let donors = self.draw_donors(cx.stages.rows(&self.archive), self.progress(cx), cx.key);
        let rates: Vec<f64> = self.tried.iter().map(|&(_, cr)| cr).collect();
        let mask = cx.stages.mask(Crossover::Binomial, &rates, cx.key)?;
        let mutants = Mutants { donors: &donors, x: &self.x.points, archive: &self.archive };
        cx.stages.cross(&mut self.trial, mutants, &mask, Repair::Midpoint)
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

#[cfg(test)]
mod tests {
    use ndarray::Array2;

    use super::*;
    use crate::backend::Stages;
    use crate::backend::ndarray::{Ndarray, NdarrayMatrix};

    /// A search in one variable, whose member i is at i and has the value i.
    fn search(settings: AdaptiveDe, members: usize) -> Result<(Ndarray, AdaptiveSearch<NdarrayMatrix<f64>>)> {
        let stages = Ndarray::new([(0.0, 1000.0)])?;
        let fitness = (0..members).map(|i| Fitness::new(i as f64, 0.0)).collect();
        let mut x = Population { points: Default::default(), fitness };
        stages.upload(&mut x.points, Array2::from_shape_fn((members, 1), |(i, _)| i as f64).view())?;
        Ok((stages, AdaptiveSearch::new(settings, x)))
    }

    /// The donors of 200 generations of 40 members and 10 archived points, each with its Cr.
    fn trials(settings: AdaptiveDe, progress: f64) -> Result<Vec<(Donor, f64)>> {
        let (_, mut search) = search(settings, 40)?;
        let mut trials = Vec::new();
        for seed in 0..200 {
            let donors = search.draw_donors(10, progress, Key::new(seed));
            trials.extend(donors.into_iter().zip(search.tried.iter().map(|&(_, cr)| cr)));
        }
        Ok(trials)
    }

    #[test]
    fn pbest_is_of_the_elite_and_only_early_jso_rules_out_the_target() -> Result<()> {
        for (settings, progress, elite, follows_itself) in [
            (AdaptiveDe::l_shade(), 0.0, 4, true),
            (AdaptiveDe::jso(), 0.0, 10, false),
            (AdaptiveDe::jso(), 0.49, 8, false),
            (AdaptiveDe::jso(), 0.5, 8, true),
            (AdaptiveDe::jso(), 1.0, 5, true),
        ] {
            let donors: Vec<Donor> =
                trials(settings, progress)?.into_iter().map(|(donor, _)| donor).collect();
            let last = |row: fn(&Donor) -> usize| donors.iter().map(row).max().unwrap();
            assert_eq!(last(|donor| donor.first.plus), elite - 1);
            assert_eq!(last(|donor| donor.second.unwrap().plus), 39);
            assert_eq!(last(|donor| donor.second.unwrap().minus), 49);
            assert_eq!(donors.iter().any(|donor| donor.first.plus == donor.base), follows_itself);
        }
        Ok(())
    }

    #[test]
    fn jso_limits_f_and_cr_by_the_stage_of_the_run() -> Result<()> {
        for (progress, largest_f, weight, least_cr) in [
            (0.19, 0.7, 0.7, Some(0.7)),
            (0.2, 0.7, 0.8, Some(0.7)),
            (0.25, 0.7, 0.8, Some(0.6)),
            (0.4, 0.7, 1.2, Some(0.6)),
            (0.5, 0.7, 1.2, None),
            (0.6, 1.0, 1.2, None),
        ] {
            let trials = trials(AdaptiveDe::jso(), progress)?;
            let f = |donor: &Donor| donor.second.unwrap().weight;
            assert!(trials.iter().all(|(donor, _)| donor.first.weight == weight * f(donor)), "{progress}");
            assert_eq!(trials.iter().map(|(donor, _)| f(donor)).fold(0.0, f64::max), largest_f);
            let lowest = trials.iter().map(|&(_, cr)| cr).fold(1.0, f64::min);
            assert!(least_cr.map_or(lowest < 0.55, |least| lowest == least), "{progress}: {lowest}");
        }
        Ok(())
    }

    #[test]
    fn the_archive_fills_with_parents_then_overwrites_and_shrinks_with_the_population() -> Result<()> {
        for (settings, full, shrunk) in [(AdaptiveDe::l_shade(), 26, 13), (AdaptiveDe::jso(), 10, 5)] {
            let (stages, mut search) = search(settings, 10)?;
            let cells = |x: &NdarrayMatrix<f64>| Vec::from_iter(stages.download(x).unwrap());
            let mut random = Key::new(1).stream();
            search.archive(&stages, &[7, 2], &mut random)?;
            assert_eq!(cells(&search.archive), [7.0, 2.0]);

            for _ in 0..200 {
                search.archive(&stages, &[8, 9], &mut random)?;
            }
            let archived = cells(&search.archive);
            assert!(archived.len() == full && archived.iter().all(|&parent| parent >= 8.0), "{archived:?}");

            search.x.fitness.reverse();
            search.shrink(&stages, 5, &mut random)?;
            assert_eq!(cells(&search.x.points), [9.0, 8.0, 7.0, 6.0, 5.0]);
            assert_eq!(cells(&search.archive).len(), shrunk);
        }
        Ok(())
    }
}
