//! The share of BBOB's targets (Hansen et al., 2009) that each optimiser reaches, with no settings.
//! The functions are COCO's own, whose binding needs a C compiler and libclang.
//!
//! `cargo run --release --manifest-path benches/bbob/Cargo.toml -- --help`

use std::error::Error;
use std::path::PathBuf;

use clap::Parser;
use cmaes::DVector;
use cmaes::restart::{RestartOptions, RestartStrategy};
use coco_rs::{LogLevel, Problem, Suite, suite};
use matde::algorithms::Algorithm;
use matde::study::Plot;
use matde::{Objective, Optimizer};

/// The targets are 10^2, 10^1.8, .., 10^-8 above the optimum.
const TARGETS: usize = 51;

/// The name of the peer: BIPOP-aCMA-ES from the `cmaes` crate.
const PEER: &str = "cmaes";

#[derive(Parser)]
struct Options {
    /// 2, 3, 5, 10, 20 or 40
    #[arg(long, default_value_t = 10)]
    dim: usize,
    /// Runs bbob-mixint (Tušar, Brockhoff and Hansen, 2019), which the peer cannot
    #[arg(long)]
    mixint: bool,
    /// Evaluations a variable
    #[arg(long, default_value_t = 1000)]
    budget: u64,
    /// The first instance. The default optimiser was developed on 1 to 15
    #[arg(long, default_value_t = 101)]
    first: usize,
    /// How many instances
    #[arg(long, default_value_t = 15)]
    instances: usize,
    #[arg(long, value_delimiter = ',', default_values_t = 1..=24)]
    functions: Vec<usize>,
    /// Names from `matde list`, or cmaes
    #[arg(long, value_delimiter = ',', default_values = ["auto", PEER])]
    optimisers: Vec<String>,
    /// Where to write the plot of targets reached against evaluations, as SVG
    #[arg(long)]
    plot: Option<PathBuf>,
}

/// One run on one problem.
struct Trial<'suite> {
    problem: Problem<'suite>,
    optimum: f64,
    budget: u64,
    evaluations: u64,
    /// The evaluations at which each target was reached, the easiest first.
    reached: Vec<u64>,
}

impl Trial<'_> {
    fn evaluate(&mut self, x: &[f64]) -> f64 {
        let mut value = [0.0];
        self.problem.evaluate_function(x, &mut value);
        self.evaluations += 1;
        let error = value[0] - self.optimum;
        let targets = (self.reached.len()..TARGETS).map(|index| 10f64.powf(2.0 - 0.2 * index as f64));
        let newly_reached = targets.take_while(|&target| error <= target).count();
        // The peer finishes its generation when the budget ends.
        if self.evaluations <= self.budget {
            self.reached.extend(vec![self.evaluations; newly_reached]);
        }
        value[0]
    }

    fn run(&mut self, optimiser: &str, seed: u64) -> Result<(), Box<dyn Error>> {
        let dimension = self.problem.dimension();
        let last_target = self.problem.final_target_value();
        let budget = self.budget;
        if optimiser == PEER {
            // COCO's custom is to start within ±4.
            RestartOptions::new(dimension, -4.0..=4.0, RestartStrategy::BIPOP(Default::default()))
                .max_function_evals(budget as usize)
                .fun_target(last_target)
                .seed(seed)
                .build()
                .map_err(|error| format!("{error:?}"))?
                .run_with_reuse(|x: &DVector<f64>| self.evaluate(x.as_slice()));
        } else {
            let bounds =
                Vec::from_iter(self.problem.ranges_of_interest().into_iter().map(|range| range.into_inner()));
            let integers = 0..self.problem.number_of_integer_variables();
            let objective = Objective::matrix(|points| {
                Vec::from_iter(points.rows().into_iter().map(|row| self.evaluate(&row.to_vec())))
            });
            Optimizer::minimize(objective, bounds)
                .integer(integers)
                .algorithm(optimiser.parse::<Algorithm>()?)
                .max_evaluations(budget)
                .target(last_target)
                .threads(1)
                .seed(seed)
                .run()?;
        }
        Ok(())
    }
}

/// The evaluations at which targets were reached, over all instances of a function.
fn run_function(options: &Options, optimiser: &str, function: usize) -> Result<Vec<u64>, Box<dyn Error>> {
    let instances = options.first..options.first + options.instances;
    let chosen = format!("instances: {}-{}", instances.start, instances.end - 1);
    let name = if options.mixint { suite::Name::BbobMixint } else { suite::Name::Bbob };
    let mut suite = Suite::new(name, &chosen, "").ok_or("COCO has no such instances")?;
    let mut reached = Vec::new();
    for instance in instances {
        let problem = suite
            .problem_by_function_dimension_instance(function, options.dim, instance)
            .ok_or_else(|| format!("COCO has no f{function} of {} variables", options.dim))?;
        let mut trial = Trial {
            optimum: problem.best_value(),
            problem,
            budget: options.budget * options.dim as u64,
            evaluations: 0,
            reached: Vec::new(),
        };
        trial.run(optimiser, (1000 * function + instance) as u64)?;
        reached.extend(trial.reached);
    }
    Ok(reached)
}

fn main() -> Result<(), Box<dyn Error>> {
    let options = Options::parse();
    LogLevel::Error.set();
    let percent_a_target = 100.0 / (TARGETS * options.instances) as f64;
    let functions = options.functions.len() as f64;
    let title = format!("BBOB, {} variables", options.dim);
    let mut plot = Plot::new(title, "evaluations / D", "targets reached, percent").log_x();

    let names: String =
        options.functions.iter().map(|function| format!("{:>4}", format!("f{function}"))).collect();
    println!("{:8}{names}    all", "");
    for optimiser in options.optimisers.iter().filter(|&name| !options.mixint || name != PEER) {
        print!("{optimiser:8}");
        let mut all = Vec::new();
        for &function in &options.functions {
            let reached = run_function(&options, optimiser, function)?;
            print!("{:4.0}", reached.len() as f64 * percent_a_target);
            all.extend(reached);
        }
        let score_within = |budget: f64| {
            let in_time =
                all.iter().filter(|&&evaluations| evaluations as f64 <= budget * options.dim as f64);
            in_time.count() as f64 * percent_a_target / functions
        };
        println!("{:7.1}", score_within(options.budget as f64));
        let budgets = (0..=100).map(|step| (options.budget as f64).powf(f64::from(step) / 100.0));
        plot = plot.line(optimiser, budgets.map(|budget| (budget, score_within(budget))));
    }
    if let Some(path) = &options.plot {
        std::fs::write(path, plot.to_svg()?)?;
    }
    Ok(())
}
