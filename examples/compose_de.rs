//! A new DE from the stages: the base is the better of two random members, and the crossover
//! alternates between NEC and binomial. It is generic, so it runs on any back end.

use matde::algorithms::{Crossover, Repair};
use matde::functions::Function;
use matde::stages::{Donor, Key, Ndarray, Stages};

const MEMBERS: usize = 60;

fn tournament_de<S: Stages>(
    stages: &S,
    function: &Function,
    generations: u64,
    seed: Key,
) -> matde::Result<f64> {
    let (mut x, mut trial) = Default::default();
    stages.sample(&mut x, MEMBERS, seed)?;
    let mut fit = function.evaluate(stages, &x)?;

    for generation in 0..generations {
        let key = seed.child(generation);
        let donor = |member| {
            let [a, b, r1, r2] =
                [0, 1, 2, 3].map(|draw| (key.child(member).child(draw).uniform() * MEMBERS as f64) as usize);
            Donor::new(if fit[a] < fit[b] { a } else { b }, 0.6, r1, r2)
        };
        let donors: Vec<Donor> = (0..MEMBERS as u64).map(donor).collect();
        let crossover = if generation % 2 == 0 { Crossover::Nec } else { Crossover::Binomial };
        let mask = stages.mask(crossover, &[0.7; MEMBERS], key)?;
        stages.mutate(&mut trial, &x, &donors, &mask, Repair::Midpoint)?;

        let trial_fit = function.evaluate(stages, &trial)?;
        let wins: Vec<bool> = trial_fit.iter().zip(&fit).map(|(new, old)| new <= old).collect();
        stages.select(&mut x, &mut trial, &wins)?;
        fit.iter_mut().zip(trial_fit).for_each(|(old, new)| *old = old.min(new));
    }
    Ok(fit.into_iter().fold(f64::INFINITY, f64::min))
}

fn main() -> matde::Result<()> {
    let ackley = Function::new("ackley", 30)?;
    let best = tournament_de(&Ndarray::<f64>::new(ackley.bounds())?, &ackley, 3000, Key::new(1))?;
    println!("best value on Ackley in 30 variables: {best:e}");
    assert!(best < 1e-8);
    Ok(())
}
