//! An algorithm that is no DE, written with the public API: an evolution strategy that adapts a step
//! size for each variable, the separable natural evolution strategy of Schaul, Glasmachers and
//! Schmidhuber (2011). It runs on any back end, and is checkpointed like a built-in one.

use matde::Result;
use matde::algorithms::custom::{AskTell, Context, Custom, Fitness, Matrix, Population};
use serde::{Deserialize, Serialize};

/// The mean and the deviations have one row, and the normal draws one for each sample.
#[derive(Default, Serialize, Deserialize)]
struct Snes {
    mean: Matrix,
    deviations: Matrix,
    normals: Matrix,
}

/// Weights by rank, which add up to zero.
fn utilities(fitness: &[Fitness]) -> Vec<f64> {
    let samples = fitness.len() as f64;
    let rank = |own: &Fitness| 1 + fitness.iter().filter(|&other| other < own).count();
    let raw: Vec<f64> =
        fitness.iter().map(|own| ((samples / 2.0 + 1.0) / rank(own) as f64).ln().max(0.0)).collect();
    raw.iter().map(|weight| weight / raw.iter().sum::<f64>() - 1.0 / samples).collect()
}

impl AskTell for Snes {
    fn ask(&mut self, cx: &Context, population: &Population, batch: &mut Matrix) -> Result<()> {
        if cx.generation() == 1 {
            cx.assign(1, [&mut self.mean, &mut self.deviations], |g, _| {
                let [low, high] = g.initial_bounds();
                [(low + high) / 2.0, (high - low) / 4.0]
            })?;
        }
        cx.assign(population.members(), [&mut self.normals, batch], |g, _| {
            let z = g.normal();
            [z, g.matrix(&self.mean) + g.matrix(&self.deviations) * z]
        })
    }

    fn tell(
        &mut self,
        cx: &Context,
        population: &mut Population,
        batch: &Matrix,
        fitness: &[Fitness],
    ) -> Result<()> {
        let (samples, d, weights) = (fitness.len(), cx.dimension() as f64, utilities(fitness));
        let gradient = |power| {
            cx.values(samples, |g| {
                (g.per_row(weights.clone()) * g.matrix(&self.normals).powi(power)).column_sum()
            })
        };
        let (by_mean, by_deviation) = (gradient(1)?, gradient(2)?);
        let rate = (3.0 + d.ln()) / (5.0 * d.sqrt());
        cx.assign(1, [&mut self.mean, &mut self.deviations], |g, [mean, deviations]| {
            let growth = (g.constant(&by_deviation) * (rate / 2.0)).exp();
            // Far outside the box all samples would be clamped alike, and tell nothing.
            let ([lower, upper], [low, high]) = (g.bounds(), g.initial_bounds());
            [(mean + deviations * &by_mean).clamp(lower, upper), (deviations * growth).min(high - low)]
        })?;
        population.keep_best(cx, batch, fitness)
    }
}

fn main() -> Result<()> {
    let ellipsoid = |x: &[f64]| (0..).zip(x).map(|(j, x)| 1.5f64.powi(j) * (x - 1.0).powi(2)).sum();
    let snes = Custom::new("SNES", 16, Snes::default());
    let outcome = matde::minimize(ellipsoid, [(-5.0, 5.0); 30]).algorithm(snes).seed(1).run()?;
    println!("{outcome}");
    assert!(outcome.best_value() < 1e-10);
    Ok(())
}
