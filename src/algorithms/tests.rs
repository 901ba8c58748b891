use std::collections::HashSet;

use ndarray::Array1;

use super::solis_wets::Walk;
use super::*;
use crate::backend::ndarray::{Ndarray, NdarrayMatrix};
use crate::backend::{AllStages, Stages};
use crate::error::Result;
use crate::papers::serial::SerialDe;
use crate::problem::{Candidate, Fitness};
use crate::random::{Key, Purpose};

const BOUNDS: [(f64, f64); 12] = [(-5.0, 5.0); 12];

fn sphere(x: &[f64]) -> f64 {
    x.iter().map(|v| (v - 1.0) * (v - 1.0)).sum()
}

fn evaluate<B: AllStages>(stages: &B, x: &B::Matrix) -> Result<Vec<Fitness>> {
    Ok(stages.download(x)?.rows().into_iter().map(|row| Fitness::new(sphere(&row.to_vec()), 0.0)).collect())
}

fn population<B: AllStages>(stages: &B, members: usize) -> Result<Population<B::Matrix>> {
    let mut points = B::Matrix::default();
    stages.sample(&mut points, members, Key::new(1))?;
    Ok(Population { fitness: evaluate(stages, &points)?, points })
}

#[test]
fn donors_follow_each_rule_for_indices() -> Result<()> {
    for (base, seed) in [BaseIndex::Random, BaseIndex::Offset, BaseIndex::Permutation]
        .into_iter()
        .flat_map(|base| (0..50).map(move |seed| (base, seed)))
    {
        let de = De::new().mutation(Mutation::Rand2).base_index(base);
        let donors = de.donors(&[0.5; 6], 0, Key::new(seed))?;
        for (i, donor) in donors.iter().enumerate() {
            let second = donor.second.unwrap();
            assert_eq!(
                HashSet::from([
                    i,
                    donor.base,
                    donor.first.plus,
                    donor.first.minus,
                    second.plus,
                    second.minus
                ])
                .len(),
                6
            );
            assert!(base != BaseIndex::Offset || (donor.base + 6 - i) % 6 == donors[0].base);
        }
        assert!(
            base == BaseIndex::Random
                || donors.iter().map(|donor| donor.base).collect::<HashSet<_>>().len() == 6
        );
    }
    let chained = De::new().differences(Differences::Chained).donors(&[0.5; 4000], 0, Key::new(1))?;
    assert!(
        chained.iter().all(|donor| donor.base != donor.first.plus && donor.first.plus != donor.first.minus)
    );
    // With two members, Algorithm 6 can only come back to the base.
    assert!(
        De::new()
            .differences(Differences::Chained)
            .donors(&[0.5; 2], 0, Key::new(1))?
            .iter()
            .all(|donor| donor.first.minus == donor.base)
    );
    Ok(())
}

#[test]
fn mutations_use_the_best_and_the_member_where_they_should() -> Result<()> {
    let donor = |mutation| {
        Ok::<_, crate::Error>(
            De::new().mutation(mutation).donors(&[0.1, 0.2, 0.3, 0.4, 0.5, 0.6], 5, Key::new(1))?[2],
        )
    };
    let (best_1, best_2, current, rand) = (
        donor(Mutation::Best1)?,
        donor(Mutation::Best2)?,
        donor(Mutation::CurrentToBest1)?,
        donor(Mutation::RandToBest1)?,
    );
    assert_eq!(
        (best_1.base, best_1.first.weight, best_1.second, best_2.base, best_2.second.is_some()),
        (5, 0.3, None, 5, true)
    );
    assert_eq!((current.base, current.first.plus, current.first.minus), (2, 5, 2));
    assert!(rand.base != 2 && (rand.first.plus, rand.first.minus) == (5, rand.base));
    Ok(())
}

#[test]
fn absorbing_keeps_the_best_half_and_moves_no_survivor() -> Result<()> {
    let stages = Ndarray::<f64>::new(BOUNDS)?;
    let (before, mut batch) = (population(&stages, 9)?, NdarrayMatrix::default());
    stages.sample(&mut batch, 9, Key::new(2))?;
    let (mut after, newcomers) = (before.clone(), evaluate(&stages, &batch)?);
    after.absorb(&stages, &batch, &newcomers)?;

    let (mut all, mut kept) = ([before.fitness.clone(), newcomers].concat(), after.fitness.clone());
    all.sort();
    kept.sort();
    assert_eq!((&kept[..], evaluate(&stages, &after.points)?), (&all[..9], after.fitness.clone()));
    assert!(before.fitness.iter().zip(&after.fitness).all(|(old, new)| old == new || !kept.contains(old)));
    Ok(())
}

/// Solis-Wets from one point, as its authors give it, on the walk's own deviates.
fn scalar_solis_wets(mut x: Array1<f64>, row: usize, key: Key, iterations: u64) -> Array1<f64> {
    let (mut rho, mut bias, mut successes, mut failures) = (0.2, Array1::<f64>::zeros(x.len()), 0, 0);
    for iteration in 0..iterations {
        let d = Array1::from_shape_fn(x.len(), |j| {
            rho * f64::from(key.child(iteration).of(Purpose::Normal).row(row).normal(j as u32))
        });
        let [first, second] = [&x + &bias + &d, &x - &bias - &d].map(|trial| trial.clamp(-5.0, 5.0));
        let better = |trial: &Array1<f64>| sphere(&trial.to_vec()) < sphere(&x.to_vec());
        if better(&first) {
            (x, bias, successes, failures) = (first, &bias * 0.2 + (&d + &bias) * 0.4, successes + 1, 0);
        } else if better(&second) {
            (x, bias, successes, failures) = (second, &bias - (&d + &bias) * 0.4, successes + 1, 0);
        } else {
            (bias, successes, failures) = (bias * 0.5, 0, failures + 1);
        }
        if successes >= 5 {
            (rho, successes) = (2.0 * rho, 0);
        } else if failures >= 3 {
            (rho, failures) = (0.5 * rho, 0);
        }
    }
    x
}

fn check_walk<B: AllStages>(stages: &B) -> Result<()> {
    let (mut x, mut trial, key) = (population(stages, 5)?, B::Matrix::default(), Key::new(3));
    let (start, mut walk) = (stages.download(&x.points)?, Walk::new(stages, [0.2; 5], key)?);
    while walk.iterations() < 80 {
        walk.propose(stages, &x, &mut trial)?;
        walk.advance(stages, &mut x, &trial, &evaluate(stages, &trial)?)?;
    }
    for (row, end) in stages.download(&x.points)?.rows().into_iter().enumerate() {
        let gap = scalar_solis_wets(start.row(row).to_owned(), row, key, 80) - end;
        assert!(gap.iter().all(|gap| gap.abs() < 1e-10), "{gap}");
    }
    Ok(())
}

#[test]
fn the_batched_walk_is_solis_wets_from_each_point() -> Result<()> {
    #[cfg(feature = "candle")]
    check_walk(&crate::backend::candle::Candle::new(
        BOUNDS,
        crate::Precision::F64,
        candle_core::Device::Cpu,
    )?)?;
    check_walk(&Ndarray::<f64>::new(BOUNDS)?)
}

/// Every batch that `algorithm` asks for, with `between` called on both sides of its stages.
fn batches<B: AllStages>(
    stages: &B,
    algorithm: &Algorithm,
    count: u64,
    mut between: impl FnMut(bool),
) -> Result<Vec<Vec<f64>>> {
    let first = population(stages, 10)?;
    let (best, mut seen): (Candidate, _) = (first.member(stages, first.best())?, Vec::new());
    let outline = crate::problem::Outline::default();
    let cx = |batch| Context {
        stages,
        key: Key::new(5).child(batch),
        evaluations: 10 * (batch + 1),
        outline: &outline,
        budget: None,
        best: &best,
        best_constraints: &[],
        details: Details::default(),
        clock: None,
    };
    let mut state = SearchState::begin(algorithm, &cx(0), first)?;
    for batch in 1..=count {
        between(false);
        state.search().ask(&cx(batch))?;
        between(true);
        let fitness = evaluate(stages, state.search::<B>().batch())?;
        seen.push(stages.row(state.search::<B>().batch(), 0)?);
        between(false);
        state.search().tell(&cx(batch), &fitness)?;
        between(true);
    }
    Ok(seen)
}

#[test]
fn two_chained_stretches_equal_one_of_twice_the_length() -> Result<()> {
    let stages = Ndarray::<f64>::new(BOUNDS)?;
    // Odd lengths also end stretches between a trial and its mirror image.
    for length in 20..28 {
        let trials = |stretch| {
            batches(&stages, &MaSwChains::new().local_ratio(1.0).stretch(stretch).into(), 2 * length, drop)
        };
        assert_eq!(trials(length)?, trials(2 * length)?);
    }
    Ok(())
}

#[cfg(feature = "candle")]
#[test]
fn no_population_crosses_between_host_and_device() -> Result<()> {
    use crate::backend::Evaluates;
    use crate::backend::candle::{Candle, traffic};

    const D: usize = 400;
    let stages = Candle::new([(-5.0, 5.0); D], crate::Precision::F64, candle_core::Device::Cpu)?;
    for name in
        ["de", "jde", "gode-2009", "gojde", "jade", "l-shade", "pso", "scatter", "ma-sw-chains", "solis-wets"]
    {
        let mut largest = 0;
        batches(&stages, &name.parse()?, 60, |counts| {
            largest = largest.max(traffic::take_largest() * usize::from(counts))
        })?;
        assert!((1..=D).contains(&largest), "{name} moved {largest} cells at once");
    }
    let (function, x) = (crate::functions::Function::new("cec2010-f11", D)?, population(&stages, 10)?);
    let mut program = stages.compile(function.graph()?, false)?;
    assert!(traffic::take_largest() >= 10 * D, "the download for this test's own objective must show");
    stages.evaluate(&mut program, &x.points, 0..10)?;
    assert!(traffic::take_largest() < D);
    Ok(())
}

#[test]
fn serial_and_matrix_de_converge_alike() -> Result<()> {
    for crossover in [Crossover::Nec, Crossover::Binomial] {
        let (mut serial, mut matrix) = (0.0, 0.0);
        for seed in 0..10 {
            serial += SerialDe { members: 50, f: 0.5, cr: 0.8, crossover }
                .run(sphere, &BOUNDS, 300, seed)
                .0
                .log10()
                / 10.0;
            let de = De::new().population(50).cr(0.8).crossover(crossover);
            matrix += crate::minimize(sphere, BOUNDS)
                .algorithm(de)
                .max_generations(300)
                .seed(seed)
                .run()?
                .best_value()
                .log10()
                / 10.0;
        }
        assert!(serial < -8.0 && (serial - matrix).abs() < 0.6, "{crossover}: {serial} and {matrix}");
    }
    Ok(())
}
