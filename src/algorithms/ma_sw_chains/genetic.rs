//! One step of the steady-state genetic algorithm.

use rand::Rng;

use crate::algorithms::blend::{Blend, Children};
use crate::algorithms::{Context, Population};
use crate::backend::{AllStages, Edit};
use crate::error::Result;
use crate::random::{Purpose, Stream, distinct};

/// A parent mates with the farthest of this many others.
pub(super) const SUITORS: usize = 3;

/// The chance that a child has one gene mutated.
const MUTATION: f64 = 0.125;

pub(super) fn breed<B: AllStages>(
    cx: &Context<'_, B>,
    x: &Population<B::Matrix>,
    count: usize,
    children: &mut B::Matrix,
) -> Result<()> {
    let mut random = cx.key.of(Purpose::Mating).stream();
    let blends = mate(cx.stages, x, count, &mut random)?;
    cx.lap("distances")?;
    cx.stages.apply(count, [children], Children { x: &x.points, blends: &blends, key: cx.key })?;
    let mutation = |child| {
        random.random_bool(MUTATION).then(|| {
            let gene = random.random_range(0..cx.dimension());
            Edit::add(child, gene, bga_step(&mut random) * cx.stages.domain().width(gene))
        })
    };
    cx.stages.edit(children, &(0..count).filter_map(mutation).collect::<Vec<_>>())?;
    cx.lap("crossover")
}

/// Negative assortative mating.
fn mate<B: AllStages>(
    stages: &B,
    x: &Population<B::Matrix>,
    count: usize,
    random: &mut Stream,
) -> Result<Vec<Blend>> {
    let mut pairs = Vec::with_capacity(count * SUITORS);
    for _ in 0..count {
        let mut drawn = [0; 1 + SUITORS];
        for next in 0..drawn.len() {
            drawn[next] = distinct(random, x.len(), &drawn[..next]);
        }
        pairs.extend(drawn[1..].iter().map(|&suitor| (drawn[0], suitor)));
    }
    let courtships: Vec<_> = stages.distances(&x.points, &pairs)?.into_iter().zip(pairs).collect();
    let farthest =
        courtships.chunks(SUITORS).filter_map(|suitors| suitors.iter().max_by(|a, b| a.0.total_cmp(&b.0)));
    Ok(farthest.map(|&(_, parents)| Blend { parents, alpha: 0.5 }).collect())
}

/// The mutation of Mühlenbein and Schlierkamp-Voosen (1993), as a fraction of a variable's width.
fn bga_step(random: &mut Stream) -> f64 {
    let sum: f64 = (0..16).filter(|_| random.random_ratio(1, 16)).map(|k| 0.5f64.powi(k)).sum();
    if random.random() { 0.1 * sum } else { -0.1 * sum }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::backend::Stages;
    use crate::backend::ndarray::Ndarray;
    use crate::problem::Fitness;
    use crate::random::Key;

    #[test]
    fn mutation_steps_have_the_stated_distribution() {
        let mut random = Key::new(1).stream();
        let steps: Vec<f64> = (0..100_000).map(|_| bga_step(&mut random)).collect();
        let mean = |of: fn(f64) -> f64| steps.iter().map(|&step| of(step)).sum::<f64>() / 1e5;
        assert!((mean(|step| f64::from(step == 0.0)) - (15f64 / 16.0).powi(16)).abs() < 0.006);
        assert!((mean(f64::abs) - 0.1 * 2.0 / 16.0).abs() < 4e-4 && mean(|step| step).abs() < 4e-4);
    }

    #[test]
    fn with_every_other_member_a_suitor_the_mate_is_the_farthest() -> Result<()> {
        let stages = Ndarray::<f64>::new([(0.0, 10.0)])?;
        let mut x = Population { points: Default::default(), fitness: vec![Fitness::INVALID; 4] };
        stages.upload(&mut x.points, ndarray::array![[0.0], [1.0], [7.0], [10.0]].view())?;
        for Blend { parents: (parent, mate), .. } in mate(&stages, &x, 50, &mut Key::new(1).stream())? {
            assert_eq!(mate, [3, 3, 0, 0][parent]);
        }
        Ok(())
    }
}
