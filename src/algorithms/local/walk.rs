//! Solis-Wets for many points at once.

use serde::{Deserialize, Serialize};

use crate::algorithms::Population;
use crate::backend::{AllStages, Domain};
use crate::error::Result;
use crate::formula::{Arrays, Draw, Expr};
use crate::problem::Fitness;
use crate::random::{Key, Purpose};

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
    /// Ends an iteration.
    fn conclude(&mut self, largest_size: f64) {
        let moved = self.moved.take();
        (self.successes, self.failures) =
            if moved.is_some() { (self.successes + 1, 0) } else { (0, self.failures + 1) };
        if self.successes == SUCCESSES_TO_EXPAND {
            (self.size, self.successes) = ((2.0 * self.size).min(largest_size), 0);
        } else if self.failures == FAILURES_TO_CONTRACT {
            (self.size, self.failures) = (0.5 * self.size, 0);
        }
    }
}

impl<M: Default + 'static> Walk<M> {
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
        stages.assign(walkers.len(), [&mut bias], |g, _| [g.constant(0.0)])?;
        Ok(Self { walkers, bias, key, iterations: 0, mirroring: false })
    }

    pub(crate) fn iterations(&self) -> u64 {
        self.iterations
    }

    pub(crate) fn largest_step(&self) -> f64 {
        self.walkers.iter().map(|walker| walker.size).fold(0.0, f64::max)
    }

    /// The members that have moved in this iteration, or else those that have not.
    fn members(&self, moved: bool) -> impl Iterator<Item = usize> + Clone {
        (0..self.walkers.len()).filter(move |&member| self.walkers[member].moved.is_some() == moved)
    }

    fn sign(&self) -> f64 {
        if self.mirroring { -1.0 } else { 1.0 }
    }

    /// This iteration's normal deviates of some members, whose indices are `rows`. A member's deviation
    /// is its size in the widest variable, and in proportion to their widths in the others.
    fn deviates<'t>(
        &self,
        g: &'t Arrays<'_>,
        domain: &Domain,
        rows: Expr<'t>,
        members: impl Iterator<Item = usize>,
    ) -> Expr<'t> {
        let normals = g.draw(Draw::Normal, self.key.child(self.iterations).of(Purpose::Normal)).rows(rows);
        let [low, high] = g.initial_bounds();
        normals * g.per_row(members.map(|member| domain.relative(self.walkers[member].size))) * (high - low)
    }

    pub(crate) fn propose<B: AllStages<Matrix = M>>(
        &self,
        stages: &B,
        x: &Population<M>,
        trial: &mut M,
    ) -> Result<()> {
        let waiting = self.members(false);
        stages.assign(waiting.clone().count(), [trial], |g, _| {
            let (rows, [lower, upper]) = (g.indices(waiting.clone()), g.bounds());
            let step = g.read(&self.bias).rows(rows) + self.deviates(g, stages.domain(), rows, waiting);
            [(g.read(&x.points).rows(rows) + step * self.sign()).clamp(lower, upper)]
        })
    }

    /// Afterwards `trial` is only a buffer to reuse.
    pub(crate) fn advance<B: AllStages<Matrix = M>>(
        &mut self,
        stages: &B,
        x: &mut Population<M>,
        trial: &mut M,
        fitness: &[Fitness],
    ) -> Result<()> {
        let moves: Vec<_> =
            self.members(false).zip(0..).filter(|&(member, row)| fitness[row] < x.fitness[member]).collect();
        let sign = self.sign();
        moves.iter().for_each(|&(member, _)| self.walkers[member].moved = Some(sign));
        x.copy_from(stages, trial, fitness, &moves)?;

        self.mirroring = !self.mirroring && moves.len() < self.walkers.len();
        if !self.mirroring {
            self.update_bias(stages, trial)?;
            self.walkers.iter_mut().for_each(|walker| walker.conclude(stages.domain().widest()));
            self.iterations += 1;
        }
        Ok(())
    }

    /// b = 0.2 b + 0.4 (d + b) after a first trial, b - 0.4 (d + b) after a mirrored one, and otherwise b / 2.
    fn update_bias<B: AllStages<Matrix = M>>(&mut self, stages: &B, buffer: &mut M) -> Result<()> {
        let kept = self.walkers.iter().map(|walker| if walker.moved.is_some() { 0.6 } else { 0.5 });
        stages.assign(self.walkers.len(), [&mut self.bias], |g, [bias]| [bias * g.per_row(kept)])?;
        // Most iterations fail, and deviates are costly, so only the members that moved draw theirs again.
        let moves: Vec<_> = self.members(true).zip(0..).collect();
        if !moves.is_empty() {
            stages.assign(moves.len(), [buffer], |g, _| {
                let rows = g.indices(self.members(true));
                let pulls = g.per_row(self.walkers.iter().filter_map(|walker| Some(0.4 * walker.moved?)));
                [g.read(&self.bias).rows(rows)
                    + self.deviates(g, stages.domain(), rows, self.members(true)) * pulls]
            })?;
        }
        stages.copy_rows(&mut self.bias, buffer, &moves)
    }
}

#[cfg(test)]
mod stage_tests {
    use super::*;
    use crate::backend::tests::stage_test;

    stage_test!(trials_and_the_bias_share_one_deviate, |f| {
        let (domain, (bias, b), mut trial) = (f.stages.domain(), f.another(0)?, B::Matrix::default());
        let size = 0.2f64.min(domain.widest());
        let mut walk = Walk { bias, mirroring: true, ..Walk::new(&f.stages, vec![size; f.rows()], f.key)? };
        let deviate = |i: usize, j: usize| {
            let normal = f.key.child(0).of(Purpose::Normal).row(i).normal(j as u32);
            size * f64::from(normal) * domain.width(j) / domain.widest()
        };
        walk.walkers[0].moved = Some(1.0);
        walk.propose(&f.stages, &Population { points: f.x.clone(), fitness: Vec::new() }, &mut trial)?;
        f.assert_cells(&trial, f.rows() - 1, |i, j| {
            f.clamp(j, f.host[(i + 1, j)] - b[(i + 1, j)] - deviate(i + 1, j))
        });

        walk.walkers[f.rows() - 1].moved = Some(-1.0);
        walk.update_bias(&f.stages, &mut trial)?;
        f.assert_cells(&walk.bias, f.rows(), |i, j| match walk.walkers[i].moved {
            Some(sign) => 0.6 * b[(i, j)] + 0.4 * sign * deviate(i, j),
            None => 0.5 * b[(i, j)],
        });
    });
}
