//! Algorithms written with the public API.

use matde::Result;
use matde::algorithms::custom::{AskTell, Context, Custom, Fitness, Matrix, Population};
use serde::{Deserialize, Serialize};

/// Algorithm 2 of the NEC paper.
pub fn nec(members: usize, cr: f64) -> Custom {
    Custom::de("algorithm 2", members, move |g| {
        let (x, d) = (g.population(), g.dimension() as f64);
        let [r0, r1, r2] = g.other_rows();
        let mutant = x.rows(r0) + 0.5 * (x.rows(r1) - x.rows(r2));
        let jrand = (g.uniform_per_row() * d).floor();
        let length = (g.uniform_per_row().ln() / cr.ln()).floor() + 1.0;
        g.span(jrand, length).select(mutant, x)
    })
}

pub fn jde(members: usize) -> Custom {
    Custom::de("jDE", members, |g| {
        let f = g.carry(0.5, |f| g.uniform_per_row().lt(0.1).select(0.1 + 0.9 * g.uniform_per_row(), f));
        let cr = g.carry(0.9, |cr| g.uniform_per_row().lt(0.1).select(g.uniform_per_row(), cr));
        let (x, [r0, r1, r2]) = (g.population(), g.other_rows());
        let jrand = (g.uniform_per_row() * g.dimension() as f64).floor();
        (g.uniform().lt(cr) | g.column().equals(jrand)).select(x.rows(r0) + f * (x.rows(r1) - x.rows(r2)), x)
    })
}

/// Particle swarm optimisation in which all follow the best.
#[derive(Default, Serialize, Deserialize)]
pub struct Swarm {
    pub inertia: f64,
    pub velocity: Matrix,
}

pub fn swarm(members: usize) -> Custom {
    Custom::new("swarm", members, Swarm { inertia: 0.7298, velocity: Matrix::default() })
}

impl AskTell for Swarm {
    fn ask(&mut self, cx: &Context, bests: &Population, x: &mut Matrix) -> Result<()> {
        let members = bests.members();
        if cx.generation() == 1 {
            cx.assign(members, [&mut *x, &mut self.velocity], |g, _| {
                [g.matrix(bests.points()), g.constant(0.0)]
            })?;
        }
        let leader = (0..members).min_by_key(|&member| bests.fitness()[member]).unwrap_or(0);
        cx.assign(members, [x, &mut self.velocity], |g, [x, v]| {
            let (own, [lower, upper]) = (g.matrix(bests.points()), g.bounds());
            let v = self.inertia * v
                + 1.49618 * (g.uniform() * (own - x) + g.uniform() * (own.rows(leader as f64) - x));
            [x + v, ((x + v).lt(lower) | (x + v).gt(upper)).select(-0.5 * v, v)]
        })
    }

    fn tell(&mut self, cx: &Context, bests: &mut Population, x: &Matrix, fitness: &[Fitness]) -> Result<()> {
        let improved: Vec<_> =
            (0..fitness.len()).filter(|&i| fitness[i] < bests.fitness()[i]).map(|i| (i, i)).collect();
        bests.replace(cx, x, fitness, &improved)
    }
}
