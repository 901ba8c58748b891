//! The traditional DE and its crossovers, as the NEC paper gives them.

use rand::Rng;

use super::random_point;
use crate::operators::{Crossover, nec_length};
use crate::random::distinct;
use crate::random::{Key, Stream};

/// Algorithm 8 of the NEC paper: copies a run of the mutant, deciding after each cell whether to
/// go on. Gives the run's start and length.
pub(crate) fn exponential_crossover(
    trial: &mut [f64],
    mutant: &[f64],
    cr: f64,
    random: &mut Stream,
) -> (usize, usize) {
    let start = random.random_range(0..trial.len());
    let mut length = 0;
    loop {
        let j = (start + length) % trial.len();
        trial[j] = mutant[j];
        length += 1;
        if random.random::<f64>() >= cr || length == trial.len() {
            return (start, length);
        }
    }
}

/// Algorithm 9: the same, with the length drawn first. Gives the length.
pub(crate) fn nec_crossover(trial: &mut [f64], mutant: &[f64], cr: f64, random: &mut Stream) -> usize {
    let start = random.random_range(0..trial.len());
    let length = nec_length(random.random(), cr, cr.ln(), trial.len() as u32) as usize;
    for j in (start..trial.len()).chain(0..start).take(length) {
        trial[j] = mutant[j];
    }
    length
}

pub(crate) fn binomial_crossover(trial: &mut [f64], mutant: &[f64], cr: f64, random: &mut Stream) {
    let forced = random.random_range(0..trial.len());
    for j in 0..trial.len() {
        if random.random::<f64>() < cr || j == forced {
            trial[j] = mutant[j];
        }
    }
}

/// Algorithm 1 with rand/1, repairing by midpoint. [`Crossover::Nec`] stands for the looped
/// exponential crossover.
pub(crate) struct SerialDe {
    pub(crate) members: usize,
    pub(crate) f: f64,
    pub(crate) cr: f64,
    pub(crate) crossover: Crossover,
}

impl SerialDe {
    /// Gives the best value and the generation that found it.
    pub(crate) fn run(
        &self,
        objective: impl Fn(&[f64]) -> f64,
        bounds: &[(f64, f64)],
        generations: u64,
        seed: u64,
    ) -> (f64, u64) {
        let mut random = Key::new(seed).stream();
        let mut x: Vec<Vec<f64>> = (0..self.members).map(|_| random_point(bounds, &mut random)).collect();
        let mut fitness: Vec<f64> = x.iter().map(|member| objective(member)).collect();
        let mut best = (fitness.iter().copied().fold(f64::INFINITY, f64::min), 0);
        let (mut next, mut mutant) = (x.clone(), vec![0.0; bounds.len()]);

        for generation in 1..=generations {
            for (i, trial) in next.iter_mut().enumerate() {
                let r0 = distinct(&mut random, self.members, &[i]);
                let r1 = distinct(&mut random, self.members, &[i, r0]);
                let r2 = distinct(&mut random, self.members, &[i, r0, r1]);
                for (j, &(lower, upper)) in bounds.iter().enumerate() {
                    let v = x[r0][j] + self.f * (x[r1][j] - x[r2][j]);
                    mutant[j] =
                        if v < lower || v > upper { (x[i][j] + v.clamp(lower, upper)) / 2.0 } else { v };
                }
                trial.copy_from_slice(&x[i]);
                match self.crossover {
                    Crossover::Nec => _ = exponential_crossover(trial, &mutant, self.cr, &mut random),
                    Crossover::Binomial => binomial_crossover(trial, &mutant, self.cr, &mut random),
                }
                let value = objective(trial);
                if value < best.0 {
                    best = (value, generation);
                }
                if value <= fitness[i] {
                    fitness[i] = value;
                } else {
                    trial.copy_from_slice(&x[i]);
                }
            }
            std::mem::swap(&mut x, &mut next);
        }
        best
    }
}
