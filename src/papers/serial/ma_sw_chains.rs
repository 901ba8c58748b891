//! MA-SW-Chains with one child a step: the sequential program of Lastra, Molina and Benítez (2015).

use ndarray_rand::rand_distr::StandardNormal;
use rand::Rng;

use super::functions::Plain;
use super::{Member, random_point};
use crate::random::distinct;
use crate::random::{Key, Stream};

/// The evaluations of each genetic phase and each stretch of local search.
const STRETCH: u64 = 500;

/// Where a member's Solis-Wets search stands.
struct Chain {
    rho: f64,
    bias: Vec<f64>,
    successes: u8,
    failures: u8,
    improving: bool,
}

struct Run<'a> {
    function: &'a mut Plain,
    population: Vec<Member>,
    chains: Vec<Option<Chain>>,
    random: Stream,
}

/// Makes `evaluations` evaluations, and gives the best member.
pub(crate) fn ma_sw_chains(function: &mut Plain, members: usize, evaluations: u64, seed: u64) -> Member {
    let mut random = Key::new(seed).stream();
    let population = (0..members)
        .map(|_| {
            let x = random_point(&function.bounds, &mut random);
            Member { value: function.error(&x), x }
        })
        .collect();
    let mut run = Run { function, population, chains: (0..members).map(|_| None).collect(), random };
    for (phase, spent) in (members as u64..evaluations).step_by(STRETCH as usize).enumerate() {
        let allowed = STRETCH.min(evaluations - spent);
        if phase % 2 == 0 { (0..allowed).for_each(|_| run.breed()) } else { run.refine(allowed) }
    }
    run.population.into_iter().min_by(|a, b| a.value.total_cmp(&b.value)).expect("a member")
}

impl Run<'_> {
    /// Negative assortative mating, BLX-0.5, BGA mutation, and replacement of the worst.
    fn breed(&mut self) {
        let Self { function, population, chains, random } = self;
        let mut drawn = [0; 4];
        for next in 0..drawn.len() {
            drawn[next] = distinct(random, population.len(), &drawn[..next]);
        }
        let parent = &population[drawn[0]].x;
        let distance = |other: &[f64]| parent.iter().zip(other).map(|(a, b)| (a - b) * (a - b)).sum::<f64>();
        let suitors = drawn[1..].iter().map(|&i| (&population[i].x, distance(&population[i].x)));
        let (mate, _) = suitors.max_by(|a, b| a.1.total_cmp(&b.1)).expect("three suitors");

        let mut x = Vec::with_capacity(parent.len());
        for ((a, b), &(lower, upper)) in parent.iter().zip(mate).zip(&function.bounds) {
            let reach = 0.5 * (a - b).abs();
            let low = (a.min(*b) - reach).max(lower);
            let high = (a.max(*b) + reach).min(upper);
            x.push(low + (high - low) * random.random::<f64>());
        }
        if random.random_bool(0.125) {
            let gene = random.random_range(0..x.len());
            let (lower, upper) = function.bounds[gene];
            let sum: f64 = (0..16).filter(|_| random.random_ratio(1, 16)).map(|k| 0.5f64.powi(k)).sum();
            let sign = if random.random() { 1.0 } else { -1.0 };
            x[gene] = (x[gene] + sign * 0.1 * (upper - lower) * sum).clamp(lower, upper);
        }

        let value = function.error(&x);
        let members = 0..population.len();
        let worst =
            members.max_by(|&a, &b| population[a].value.total_cmp(&population[b].value)).expect("a member");
        if value < population[worst].value {
            population[worst] = Member { x, value };
            chains[worst] = None;
        }
    }

    /// A stretch of Solis-Wets on the best member that is new or still improving.
    fn refine(&mut self, mut evaluations: u64) {
        let Self { function, population, chains, random } = self;
        let chosen = (0..population.len())
            .filter(|&i| chains[i].as_ref().is_none_or(|chain| chain.improving))
            .min_by(|&a, &b| population[a].value.total_cmp(&population[b].value))
            .unwrap_or_else(|| random.random_range(0..population.len()));
        let member = &mut population[chosen];
        let mut step = vec![0.0; member.x.len()];
        let mut trial = step.clone();
        let chain = chains[chosen].get_or_insert_with(|| Chain {
            rho: 0.2,
            bias: step.clone(),
            successes: 0,
            failures: 0,
            improving: true,
        });
        chain.improving = false;

        while evaluations > 0 {
            for (step, bias) in step.iter_mut().zip(&chain.bias) {
                *step = bias + chain.rho * random.sample::<f64, _>(StandardNormal);
            }
            let mut moved = None;
            for sign in [1.0, -1.0] {
                if evaluations == 0 {
                    return;
                }
                evaluations -= 1;
                for (j, &(lower, upper)) in function.bounds.iter().enumerate() {
                    trial[j] = (member.x[j] + sign * step[j]).clamp(lower, upper);
                }
                let value = function.error(&trial);
                if value < member.value {
                    std::mem::swap(&mut member.x, &mut trial);
                    member.value = value;
                    moved = Some(sign);
                    break;
                }
            }
            chain.adapt(&step, moved);
        }
    }
}

impl Chain {
    /// Ends an iteration in which the member `moved` by that sign of `step`, or did not move.
    fn adapt(&mut self, step: &[f64], moved: Option<f64>) {
        let (keep, pull) = match moved {
            Some(1.0) => (0.2, 0.4),
            Some(_) => (1.0, -0.4),
            None => (0.5, 0.0),
        };
        self.bias.iter_mut().zip(step).for_each(|(bias, step)| *bias = keep * *bias + pull * step);
        self.improving |= moved.is_some();
        self.successes = if moved.is_some() { self.successes + 1 } else { 0 };
        self.failures = if moved.is_some() { 0 } else { self.failures + 1 };
        if self.successes == 5 {
            self.rho *= 2.0;
            self.successes = 0;
        } else if self.failures == 3 {
            self.rho *= 0.5;
            self.failures = 0;
        }
    }
}
