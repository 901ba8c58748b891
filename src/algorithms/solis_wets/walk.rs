//! Solis-Wets for many points at once.

use serde::{Deserialize, Serialize};

use crate::algorithms::Population;
use crate::backend::{AllStages, Domain};
use crate::error::Result;
use crate::formula::{Array, Expression, Inputs};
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

/// An iteration's normal deviates. They depend only on the key and the member, and so are never stored.
struct Deviates {
    /// Each member's, as a fraction of the widest variable's width.
    sizes: Vec<f64>,
    key: Key,
}

impl Deviates {
    /// The deviation is the member's size in the widest variable, and in proportion to their widths in
    /// the others.
    #[inline(always)]
    fn of<'a, M, G: Inputs<'a, M>>(&self, g: G, member: impl Fn(usize) -> usize + Copy) -> G::Array {
        let [low, high] = g.initial_bounds();
        g.normal(self.key, member) * g.per_row(|row| self.sizes[member(row)]) * (high - low)
    }
}

/// The first bias.
struct Zeros;

impl<'a, M> Expression<'a, M, 1> for Zeros {
    #[inline(always)]
    fn express<G: Inputs<'a, M>>(&self, g: G, _: [G::Array; 1]) -> [G::Array; 1] {
        [g.per_row(|_| 0.0)]
    }
}

/// A trial for each of `members`: `x + sign (b + d)`, clamped to the box.
struct Trials<'a, M> {
    x: &'a M,
    bias: &'a M,
    members: &'a [usize],
    deviates: Deviates,
    sign: f64,
}

impl<'a, M: Sync> Expression<'a, M, 1> for Trials<'a, M> {
    #[inline(always)]
    fn express<G: Inputs<'a, M>>(&self, g: G, _: [G::Array; 1]) -> [G::Array; 1] {
        let (member, [lower, upper]) = (|row: usize| self.members[row], g.bounds());
        let step = self.deviates.of(g, member) + g.rows(self.bias, member);
        [(g.rows(self.x, member) + step * self.sign).clamp(lower, upper)]
    }
}

/// b = 0.2 b + 0.4 (d + b) after a first trial, b - 0.4 (d + b) after a mirrored one, and otherwise b / 2.
struct Bias<'a> {
    walkers: &'a [Walker],
    deviates: Deviates,
}

impl<'a, M> Expression<'a, M, 1> for Bias<'_> {
    #[inline(always)]
    fn express<G: Inputs<'a, M>>(&self, g: G, [bias]: [G::Array; 1]) -> [G::Array; 1] {
        let moved = |member: usize| self.walkers[member].moved;
        let kept = bias * g.per_row(|member| if moved(member).is_some() { 0.6 } else { 0.5 });
        [g.in_rows(
            |member| moved(member).is_some(),
            kept,
            #[inline(always)]
            |kept| {
                kept + self.deviates.of(g, |member| member)
                    * g.per_row(|member| 0.4 * moved(member).unwrap_or(0.0))
            },
        )]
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
        stages.apply(walkers.len(), [&mut bias], Zeros)?;
        Ok(Self { walkers, bias, key, iterations: 0, mirroring: false })
    }

    pub(crate) fn iterations(&self) -> u64 {
        self.iterations
    }

    pub(crate) fn largest_step(&self) -> f64 {
        self.walkers.iter().map(|walker| walker.size).fold(0.0, f64::max)
    }

    /// The members that have not moved in this iteration.
    fn waiting(&self) -> impl Iterator<Item = usize> {
        (0..self.walkers.len()).filter(|&member| self.walkers[member].moved.is_none())
    }

    fn sign(&self) -> f64 {
        if self.mirroring { -1.0 } else { 1.0 }
    }

    fn deviates(&self, domain: &Domain) -> Deviates {
        let sizes = self.walkers.iter().map(|walker| domain.relative(walker.size)).collect();
        Deviates { sizes, key: self.key.child(self.iterations).of(Purpose::Normal) }
    }

    pub(crate) fn propose<B: AllStages<Matrix = M>>(
        &self,
        stages: &B,
        x: &Population<M>,
        trial: &mut M,
    ) -> Result<()> {
        let (members, deviates) = (&Vec::from_iter(self.waiting()), self.deviates(stages.domain()));
        stages.apply(
            members.len(),
            [trial],
            Trials { x: &x.points, bias: &self.bias, members, deviates, sign: self.sign() },
        )
    }

    pub(crate) fn advance<B: AllStages<Matrix = M>>(
        &mut self,
        stages: &B,
        x: &mut Population<M>,
        trial: &M,
        fitness: &[Fitness],
    ) -> Result<()> {
        let moves: Vec<_> =
            self.waiting().zip(0..).filter(|&(member, row)| fitness[row] < x.fitness[member]).collect();
        let sign = self.sign();
        moves.iter().for_each(|&(member, _)| self.walkers[member].moved = Some(sign));
        x.copy_from(stages, trial, fitness, &moves)?;

        self.mirroring = !self.mirroring && moves.len() < self.walkers.len();
        if !self.mirroring {
            self.update_bias(stages)?;
            self.walkers.iter_mut().for_each(|walker| walker.conclude(stages.domain().widest()));
            self.iterations += 1;
        }
        Ok(())
    }

    fn update_bias<B: AllStages<Matrix = M>>(&mut self, stages: &B) -> Result<()> {
        let bias = Bias { walkers: &self.walkers, deviates: self.deviates(stages.domain()) };
        stages.apply(self.walkers.len(), [&mut self.bias], bias)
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
        walk.update_bias(&f.stages)?;
        f.assert_cells(&walk.bias, f.rows(), |i, j| match walk.walkers[i].moved {
            Some(sign) => 0.6 * b[(i, j)] + 0.4 * sign * deviate(i, j),
            None => 0.5 * b[(i, j)],
        });
    });
}
