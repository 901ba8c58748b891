//! The default optimiser's answers, with no settings and seeds from 1 up:
//! `MATDE_DATA=DIR cargo bench --bench quality -- [nist] [stopping] [cec2010] [soco-200] [soco-1000] [rotated]`.

#[path = "support/nist.rs"]
mod nist;

use std::path::{Path, PathBuf};

use matde::algorithms::Algorithm;
use matde::functions::{Function, Suite};
use matde::stages::Key;
use matde::study::statistics::{Summary, summary};
use matde::{Optimizer, Result, Stop};
use nist::Regression;
use rayon::prelude::*;

/// The result of each seed's run.
fn each_seed<T: Send>(seeds: u64, run: impl Fn(u64) -> Result<T> + Sync + Send) -> Result<Vec<T>> {
    Vec::from_iter(1..=seeds).into_par_iter().with_max_len(1).map(run).collect()
}

fn regressions(data: &Path) -> Result<()> {
    let given = Regression::read_all(data);
    let moved = Vec::from_iter(given.iter().map(Regression::moved));
    let mirrored = Vec::from_iter(given.iter().map(Regression::mirrored));
    for name in ["auto", "l-shade", "jso"] {
        for (boxes, problems) in [("given", &given), ("moved", &moved), ("mirrored", &mirrored)] {
            let mut solved = 0;
            let mut missed = Vec::new();
            for problem in problems {
                let hits = regression_hits(problem, &name.parse()?)?;
                solved += hits;
                missed.extend((hits < 5).then(|| format!("{} {}", problem.name, 5 - hits)));
            }
            let runs = 5 * problems.len();
            println!(
                "> NIST, {boxes} boxes, {name}: {solved} of {runs} solved; misses: {}",
                missed.join(", ")
            );
        }
    }
    Ok(())
}

fn regression_hits(problem: &Regression, algorithm: &Algorithm) -> Result<usize> {
    let hits = each_seed(5, |seed| {
        let outcome = matde::minimize(|b| problem.sum_of_squares(b), &problem.bounds)
            .algorithm(algorithm.clone())
            .max_evaluations(20_000 * problem.bounds.len() as u64)
            .target(problem.certified * (1.0 + 1e-6))
            .seed(seed)
            .run()?;
        Ok(usize::from(outcome.stop() == Stop::Target))
    })?;
    Ok(hits.iter().sum())
}

/// The regressions with no budget and no target.
fn stopping(data: &Path) -> Result<()> {
    for problem in Regression::read_all(data) {
        let outcomes = each_seed(5, |seed| {
            matde::minimize(|b| problem.sum_of_squares(b), &problem.bounds).seed(seed).run()
        })?;
        let evaluations =
            summary(&Vec::from_iter(outcomes.iter().map(|outcome| outcome.evaluations() as f64)))?;
        let converged = || outcomes.iter().filter(|outcome| outcome.stop() == Stop::Converged);
        let wrong =
            converged().filter(|outcome| outcome.best_value() > problem.certified * (1.0 + 1e-6)).count();
        println!(
            "> {}: median {} evaluations, {} of 5 converged, {wrong} falsely",
            problem.name,
            evaluations.median,
            converged().count()
        );
    }
    Ok(())
}

/// A thousand variables on a short budget, scored by the decimal logarithm of the error.
fn cec2010(data: &Path) -> Result<()> {
    let mut scores = Vec::new();
    for name in Suite::Cec2010.names() {
        let function = Function::with_data(&name, 1000, data)?;
        let logarithms = each_seed(3, |seed| {
            let outcome = Optimizer::benchmark(&function).max_evaluations(120_000).seed(seed).run()?;
            Ok(outcome.error().unwrap_or(f64::NAN).max(1e-12).log10())
        })?;
        println!("> {name}: {:.2}", summary(&logarithms)?.mean);
        scores.extend(logarithms);
    }
    println!("> CEC 2010, mean logarithm of the error: {:.2}", summary(&scores)?.mean);
    Ok(())
}

fn soco(data: &Path, dimension: usize) -> Result<()> {
    const SOLVED: f64 = 1e-12;
    // The papers give means of this many.
    const RUNS: u64 = 25;
    let mut solved = 0;
    for name in Suite::Soco.names() {
        let function = Function::with_data(&name, dimension, data)?;
        let errors = each_seed(RUNS, |seed| {
            let run = Optimizer::benchmark(&function).max_evaluations(5000 * dimension as u64).seed(seed);
            Ok(run.stop_when(|run| run.error() < Some(SOLVED)).run()?.error().unwrap_or(f64::NAN))
        })?;
        let Summary { mean, median, .. } = summary(&errors)?;
        let runs = errors.iter().filter(|&&error| error < SOLVED).count();
        solved += usize::from(mean < SOLVED);
        println!(
            "> {name}, D = {dimension}: mean {mean:.1e}, median {median:.1e}, {runs} of {RUNS} runs solved"
        );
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
                let errors = each_seed(15, |seed| {
                    let run = Optimizer::benchmark(&disguised(name, dimension, seed)?)
                        .algorithm(algorithm.parse::<Algorithm>()?);
                    Ok(run
                        .max_evaluations(10_000 * dimension as u64)
                        .target(1e-12)
                        .seed(seed)
                        .run()?
                        .best_value())
                })?;
                print!(" {:.2e} |", summary(&errors)?.median);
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
    for part in ["nist", "stopping", "rotated", "cec2010", "soco-200", "soco-1000"]
        .into_iter()
        .filter(|part| chosen.is_empty() || chosen.iter().any(|name| name == part))
    {
        match part {
            "nist" => regressions(&data())?,
            "stopping" => stopping(&data())?,
            "cec2010" => cec2010(&data())?,
            "rotated" => rotated()?,
            "soco-200" => soco(&data(), 200)?,
            _ => soco(&data(), 1000)?,
        }
    }
    Ok(())
}
