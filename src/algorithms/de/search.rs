//! Algorithm 2 of the NEC paper.

use std::hint::select_unpredictable;

use serde::{Deserialize, Serialize};

use super::De;
use super::breeding::Breeding;
use super::opposition::After;
use crate::algorithms::search::Search;
use crate::algorithms::{Context, Population};
use crate::backend::AllStages;
use crate::backend::queue::{Evolution, Queue, Queued};
use crate::error::Result;
use crate::problem::Fitness;
use crate::random::{Key, Purpose};

#[derive(Serialize, Deserialize)]
pub(crate) struct DeSearch<M> {
    settings: De,
    pub(crate) x: Population<M>,
    trial: M,
    /// What each member carries from one generation to the next.
    controls: Controls,
    generation: Generation,
}

#[derive(Clone, Serialize, Deserialize)]
struct Controls {
    f: Vec<f64>,
    cr: Vec<f64>,
}

/// What the last batch was.
#[derive(Serialize, Deserialize)]
enum Generation {
    First,
    Trials(Controls),
    Opposites,
}

impl Generation {
    fn kind(&self) -> After {
        match self {
            Self::First => After::Start,
            Self::Trials(_) => After::Trials,
            Self::Opposites => After::Opposites,
        }
    }
}

impl<M: Default> DeSearch<M> {
    pub(crate) fn new(settings: De, x: Population<M>, key: Key) -> Self {
        let mut random = key.of(Purpose::Controls).stream();
        let controls = Controls {
            f: settings.f.initial(x.len(), &mut random),
            cr: settings.cr.initial(x.len(), &mut random),
        };
        Self { settings, x, trial: M::default(), controls, generation: Generation::First }
    }

    /// Lines 5 to 9. The driver does line 10, `fit' = evaluate(trial)`, and `tell` the selection.
    fn breed<B: AllStages<Matrix = M>>(&mut self, stages: &B, key: Key) -> Result<Controls> {
        let (de, mut random) = (&self.settings, key.of(Purpose::Controls).stream());
        let f = de.f.draw(&self.controls.f, &mut random);
        let cr = de.cr.draw(&self.controls.cr, &mut random);

        let donors = de.donors(&f, if de.uses_best() { self.x.best() } else { 0 }, key)?;
        let mask = stages.mask(de.crossover, &cr, key)?;
        stages.mutate(&mut self.trial, &self.x.points, &donors, &mask, de.repair)?;
        Ok(Controls { f, cr })
    }
}

impl<B: AllStages> Search<B> for DeSearch<B::Matrix> {
    fn ask(&mut self, cx: &Context<'_, B>) -> Result<()> {
        let after = self.generation.kind();
        self.generation =
            match self.settings.opposition.and_then(|opposition| opposition.factor(after, cx.key)) {
                None => Generation::Trials(self.breed(cx.stages, cx.key)?),
                Some(k) => {
                    cx.stages.oppose(&mut self.trial, &self.x.points, k, cx.key)?;
                    Generation::Opposites
                }
            };
        Ok(())
    }

    fn batch(&mut self) -> &B::Matrix {
        &self.trial
    }

    fn tell(&mut self, cx: &Context<'_, B>, fitness: &[Fitness]) -> Result<()> {
        let Generation::Trials(tried) = &self.generation else {
            return self.x.absorb(cx.stages, &self.trial, fitness).map(drop);
        };
        let wins = self.x.select(cx.stages, &mut self.trial, fitness, |trial, parent| trial <= parent)?;
        for (carried, tried) in [(&mut self.controls.f, &tried.f), (&mut self.controls.cr, &tried.cr)] {
            for ((carried, &tried), &won) in carried.iter_mut().zip(tried).zip(&wins) {
                *carried = select_unpredictable(won | self.settings.keep_losing_controls, tried, *carried);
            }
        }
        Ok(())
    }

    fn run_queued(
        &mut self,
        stages: &B,
        keys: &dyn Fn(usize) -> Key,
        mut queue: Queue<'_, B::Matrix, B::Program>,
    ) -> Result<Option<Queued>> {
        let de = &self.settings;
        // Opposition ranks on the host, so a queue ends before it.
        if let Some(opposition) = de.opposition {
            let after = |place| if place == 0 { self.generation.kind() } else { After::Trials };
            let breeds = |&place: &usize| opposition.factor(after(place), keys(place)).is_none();
            queue.generations = (0..queue.generations).take_while(breeds).count();
        }
        if queue.generations == 0 {
            return Ok(Some(Queued::default()));
        }
        let (breeding, arguments) = Breeding::new(de, self.x.len(), stages.domain().dimension());
        let evolution = Evolution {
            stage: &breeding.stage,
            arguments,
            fills: &breeding.fills,
            draw: &|arguments, place| breeding.draw(de, arguments, keys(place)),
            costs: self.x.costs(),
            best_row: self.x.best(),
            x: &mut self.x.points,
            trial: &mut self.trial,
            carried: vec![&mut self.controls.f, &mut self.controls.cr],
            is_strict: false,
            carries_on_losing: de.keep_losing_controls,
        };
        Ok(stages.run_queued(evolution, queue)?.inspect(|queued| {
            self.x.set_costs(&queued.costs);
            self.generation = Generation::Trials(self.controls.clone());
        }))
    }

    fn members(&mut self) -> Option<&mut Population<B::Matrix>> {
        Some(&mut self.x)
    }
}
