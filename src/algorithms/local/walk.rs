//! Solis-Wets for many points at once.

use serde::{Deserialize, Serialize};

use crate::algorithms::Population;
use crate::backend::{AllStages, Probe, Steer};
use crate::error::Result;
use crate::problem::Fitness;
use crate::random::Key;

const SUCCESSES_TO_EXPAND: u8 = 5;
const FAILURES_TO_CONTRACT: u8 = 3;

/// The state of a Solis-Wets search from each member of a population.
///
/// An iteration is a batch of first trials, then a batch of mirrored trials for the members whose
/// first failed. The walk has a key of its own and can pause between any two batches, so resuming
/// it later is the same as never having paused.
#[derive(Serialize, Deserialize)]
pub(crate) struct Walk<M> {
    walkers: Vec<Walker>,
    bias: M,
    key: Key,
    iterations: u64,
    mirroring: bool,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Walker {
    size: f64,
    successes: u8,
    failures: u8,
    /// The sign of the trial that has succeeded in this iteration.
    moved: Option<f64>,
}

impl Walker {
    /// Ends an iteration, and gives the change of bias.
    fn conclude(&mut self, largest_size: f64) -> Steer {
        let moved = self.moved.take();
        // b = 0.2 b + 0.4 (d + b) after a first trial, and b - 0.4 (d + b) after a mirrored one.
        let (keep, pull) = moved.map_or((0.5, 0.0), |sign| (0.6, 0.4 * sign));
        let steer = Steer { size: self.size, keep, pull };
        (self.successes, self.failures) =
            if moved.is_some() { (self.successes + 1, 0) } else { (0, self.failures + 1) };
        if self.successes == SUCCESSES_TO_EXPAND {
            (self.size, self.successes) = ((2.0 * self.size).min(largest_size), 0);
        } else if self.failures == FAILURES_TO_CONTRACT {
            (self.size, self.failures) = (0.5 * self.size, 0);
        }
        steer
    }
}

impl<M: Default> Walk<M> {
    /// A walk with these first step sizes, one a member. No step is ever wider than the box.
    pub(crate) fn new<B: AllStages<Matrix = M>>(
        stages: &B,
        sizes: impl IntoIterator<Item = f64>,
        key: Key,
    ) -> Result<Self> {
        let walker = |size: f64| Walker {
            size: size.min(stages.domain().widest()),
            successes: 0,
            failures: 0,
            moved: None,
        };
        let (walkers, mut bias): (Vec<_>, _) = (sizes.into_iter().map(walker).collect(), M::default());
        stages.zeros(&mut bias, walkers.len())?;
        Ok(Self { walkers, bias, key, iterations: 0, mirroring: false })
    }

    pub(crate) fn iterations(&self) -> u64 {
        self.iterations
    }

    pub(crate) fn largest_step(&self) -> f64 {
        self.walkers.iter().map(|walker| walker.size).fold(0.0, f64::max)
    }

    fn probes(&self) -> Vec<Probe> {
        let sign = if self.mirroring { -1.0 } else { 1.0 };
        let waiting = self.walkers.iter().enumerate().filter(|(_, walker)| walker.moved.is_none());
        waiting.map(|(row, walker)| Probe { row, size: walker.size, sign }).collect()
    }

    pub(crate) fn propose<B: AllStages<Matrix = M>>(
        &self,
        stages: &B,
        x: &Population<M>,
        trial: &mut M,
    ) -> Result<()> {
        stages.probe(trial, &x.points, &self.bias, &self.probes(), self.key.child(self.iterations))
    }

    pub(crate) fn advance<B: AllStages<Matrix = M>>(
        &mut self,
        stages: &B,
        x: &mut Population<M>,
        trial: &M,
        fitness: &[Fitness],
    ) -> Result<()> {
        let mut moves = Vec::new();
        for (index, probe) in self
            .probes()
            .into_iter()
            .enumerate()
            .filter(|(index, probe)| fitness[*index] < x.fitness[probe.row])
        {
            self.walkers[probe.row].moved = Some(probe.sign);
            moves.push((probe.row, index));
        }
        x.copy_from(stages, trial, fitness, &moves)?;

        self.mirroring = !self.mirroring && moves.len() < self.walkers.len();
        if !self.mirroring {
            let steers: Vec<Steer> =
                self.walkers.iter_mut().map(|walker| walker.conclude(stages.domain().widest())).collect();
            stages.steer(&mut self.bias, &steers, self.key.child(self.iterations))?;
            self.iterations += 1;
        }
        Ok(())
    }
}
