//! Algorithm 1 of Wang, Rahnamayan and Wu (2013), in which a trial that wins replaces its parent at once.

use rand::Rng;

use super::functions::Plain;
use super::{Member, exponential_crossover, random_point};
use crate::random::distinct;
use crate::random::{Key, Stream};

const OPPOSITION: f64 = 0.05;
const REDRAW: f64 = 0.1;

/// Runs whole generations until `evaluations` are spent, and gives the best member.
pub(crate) fn gojde(function: &mut Plain, members: usize, evaluations: u64, seed: u64) -> Member {
    let mut random = Key::new(seed).stream();
    let mut population: Vec<Member> = (0..members)
        .map(|_| {
            let x = random_point(&function.bounds, &mut random);
            Member { value: function.error(&x), x }
        })
        .collect();
    let mut f: Vec<f64> = (0..members).map(|_| random.random_range(0.2..0.4)).collect();
    let mut cr: Vec<f64> = (0..members).map(|_| random.random_range(0.8..1.0)).collect();
    let mut mutant = vec![0.0; function.bounds.len()];
    let mut trial = mutant.clone();

    for _ in 1..evaluations.div_ceil(members as u64) {
        if random.random_bool(OPPOSITION) {
            oppose(function, &mut population, &mut random);
            continue;
        }
        for i in 0..members {
            if random.random_bool(REDRAW) {
                f[i] = random.random_range(0.2..0.4);
            }
            if random.random_bool(REDRAW) {
                cr[i] = random.random_range(0.8..1.0);
            }
            let r0 = distinct(&mut random, members, &[i]);
            let r1 = distinct(&mut random, members, &[i, r0]);
            let r2 = distinct(&mut random, members, &[i, r0, r1]);
            for (j, &(lower, upper)) in function.bounds.iter().enumerate() {
                let v = population[r0].x[j] + f[i] * (population[r1].x[j] - population[r2].x[j]);
                mutant[j] = if v < lower || v > upper { random.random_range(lower..=upper) } else { v };
            }
            trial.copy_from_slice(&population[i].x);
            exponential_crossover(&mut trial, &mutant, cr[i], &mut random);
            let value = function.error(&trial);
            if value <= population[i].value {
                std::mem::swap(&mut population[i].x, &mut trial);
                population[i].value = value;
            }
        }
    }
    population.into_iter().min_by(|a, b| a.value.total_cmp(&b.value)).expect("a member")
}

/// Lines 4 to 11.
fn oppose(function: &mut Plain, population: &mut Vec<Member>, random: &mut Stream) {
    let members = population.len();
    let mut intervals = vec![(f64::INFINITY, f64::NEG_INFINITY); function.bounds.len()];
    for member in population.iter() {
        for ((a, b), &v) in intervals.iter_mut().zip(&member.x) {
            *a = a.min(v);
            *b = b.max(v);
        }
    }
    let k: f64 = random.random();
    for i in 0..members {
        let mut x = population[i].x.clone();
        for (j, (&(a, b), &(lower, upper))) in intervals.iter().zip(&function.bounds).enumerate() {
            let v = k * (a + b) - x[j];
            x[j] = if v < lower || v > upper { random.random_range(a..=b) } else { v };
        }
        population.push(Member { value: function.error(&x), x });
    }
    population.sort_by(|a, b| a.value.total_cmp(&b.value));
    population.truncate(members);
}
