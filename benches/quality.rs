//! The default optimiser's answers, with seeds 1 to 5 and no settings:
//! `MATDE_DATA=DIR cargo bench --bench quality -- [nist] [soco-200] [soco-1000] [rotated]`.

#[path = "support/nist.rs"]
mod nist;

use std::path::{Path, PathBuf};

use matde::algorithms::Algorithm;
use matde::functions::{Function, Suite};
use matde::stages::Key;
use matde::study::statistics::summary;
use matde::{Optimizer, Result};
use rayon::prelude::*;

/// The result of each seed's run.
fn each_seed<T: Send>(run: impl Fn(u64) -> Result<T> + Sync + Send) -> Result<Vec<T>> {
    Vec::from_iter(1..=5).into_par_iter().with_max_len(1).map(run).collect()
}

fn regressions(data: &Path) -> Result<()> {
    let problems = nist::Regression::read_all(data);
    for name in ["auto", "l-shade", "jso"] {
        let (algorithm, mut solved, mut missed): (Algorithm, _, _) = (name.parse()?, 0, Vec::new());
        for problem in &problems {
            let hits = each_seed(|seed| {
                let run = matde::minimize(|b| problem.sum_of_squares(b), &problem.bounds)
                    .algorithm(algorithm.clone());
                let best =
                    run.max_evaluations(20_000 * problem.bounds.len() as u64).seed(seed).run()?.best_value();
                Ok(usize::from((best / problem.certified - 1.0).abs() <= 1e-6))
            })?;
            let hits: usize = hits.iter().sum();
            solved += hits;
            missed.extend((hits < 5).then(|| format!("{} {}", problem.name, 5 - hits)));
        }
        println!(
            "> NIST, {name}: {solved} of {} runs solved; misses: {}",
            5 * problems.len(),
            missed.join(", ")
        );
    }
    Ok(())
}

fn soco(data: &Path, dimension: usize) -> Result<()> {
    const SOLVED: f64 = 1e-12;
    let mut solved = 0;
    for name in Suite::Soco.names() {
        let function = Function::with_data(&name, dimension, data)?;
        // The default's plan does not depend on its budget, so stopping a solved run changes no verdict.
        let errors = each_seed(|seed| {
            let run = Optimizer::benchmark(&function).max_evaluations(5000 * dimension as u64).seed(seed);
            Ok(run.stop_when(|run| run.error() < Some(SOLVED)).run()?.error().unwrap_or(f64::NAN))
        })?;
        let (median, runs) =
            (summary(&errors)?.median, errors.iter().filter(|&&error| error < SOLVED).count());
        solved += usize::from(median < SOLVED);
        println!("> {name}, D = {dimension}: median {median:.1e}, {runs} of 5 runs solved");
    }
    println!("> SOCO, D = {dimension}: {solved} of 19 solved");
    Ok(())
}

/// A standard function, rotated, with its optimum moved to a random point of its box.
fn disguised(name: &str, dimension: usize, seed: u64) -> Result<Function> {
    let function = Function::new(name, dimension)?;
    let (lower, upper) = function.bounds()[0];
    let function = function.within(9.0 * lower, 9.0 * upper)?.randomly_rotated(seed)?;
    let anywhere = |variable| 0.8 * (lower + (upper - lower) * Key::new(seed).child(variable).uniform());
    let shift: Vec<f64> =
        function.minimizer().iter().zip(0..).map(|(x, variable)| anywhere(variable) - x).collect();
    function.shifted(&shift)?.within(lower, upper)
}

fn rotated() -> Result<()> {
    println!("> | Median error after 10,000 D | D | auto | L-SHADE | jSO |");
    for name in [
        "rastrigin",
        "ackley",
        "griewank",
        "levy",
        "salomon",
        "schaffer-f6",
        "griewank-rosenbrock",
        "rosenbrock",
    ] {
        for dimension in [10, 30] {
            print!("> | {name} | {dimension} |");
            for algorithm in ["auto", "l-shade", "jso"] {
                let errors = each_seed(|seed| {
                    let run = Optimizer::benchmark(&disguised(name, dimension, seed)?)
                        .algorithm(algorithm.parse::<Algorithm>()?);
                    Ok(run.max_evaluations(10_000 * dimension as u64).seed(seed).run()?.best_value())
                })?;
                print!(" {:.1e} |", summary(&errors)?.median);
            }
            println!();
        }
    }
    Ok(())
}

fn main() -> Result<()> {
    let chosen: Vec<String> =
        std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    let data = || PathBuf::from(std::env::var_os("MATDE_DATA").expect("set MATDE_DATA to the data folder"));
    for part in ["nist", "rotated", "soco-200", "soco-1000"]
        .into_iter()
        .filter(|part| chosen.is_empty() || chosen.iter().any(|name| name == part))
    {
        match part {
            "nist" => regressions(&data())?,
            "rotated" => rotated()?,
            "soco-200" => soco(&data(), 200)?,
            _ => soco(&data(), 1000)?,
        }
    }
    Ok(())
}
