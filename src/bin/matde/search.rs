//! What `run`, `minimize` and `tune` share: the options of a search, and running it.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use matde::algorithms::{Algorithm, BaseIndex, Control, Crossover, Differences, Mutation, Repair};
use matde::{Backend, Optimizer, Outcome, Precision, Sampling};

use crate::options::seconds;
use crate::progress::Bar;
use crate::{Failable, interrupt, warn};

#[derive(Args)]
pub struct Search {
    /// A name from `matde list` [default: auto, or de if any of its options is given]
    #[arg(long, value_name = "NAME", help_heading = "Algorithm")]
    algorithm: Option<String>,
    /// The number of members
    #[arg(long, value_name = "N", help_heading = "Algorithm")]
    population: Option<usize>,
    /// For auto, the fewest points in a batch
    #[arg(long, value_name = "N", help_heading = "Algorithm")]
    pub min_batch: Option<usize>,
    /// For l-shade and jso, the evaluations that the schedule spans [default: the budget]
    #[arg(long, value_name = "N", help_heading = "Algorithm")]
    horizon: Option<u64>,
    /// How the first population is drawn: uniform, latin-hypercube or sobol
    #[arg(long, default_value_t, help_heading = "Algorithm")]
    sampling: Sampling,
    /// Finish with a local search
    #[arg(long, help_heading = "Algorithm")]
    polish: bool,
    /// Makes the run repeatable [default: random]
    #[arg(long, value_name = "S", help_heading = "Algorithm")]
    seed: Option<u64>,

    #[command(flatten, next_help_heading = "Differential evolution")]
    de: DeOptions,
    #[command(flatten, next_help_heading = "Stopping")]
    limits: Limits,

    /// ndarray, candle-cpu, cuda or cuda:N. On a GPU choose --algorithm de: the default would be slower there
    #[arg(long, default_value_t, help_heading = "Running")]
    pub backend: Backend,
    /// f64 or f32
    #[arg(long, default_value_t, help_heading = "Running")]
    pub precision: Precision,
    /// [default: all cores]
    #[arg(long, value_name = "T", help_heading = "Running")]
    threads: Option<usize>,
    /// Save to this file, and resume from it if it exists
    #[arg(long, value_name = "FILE", help_heading = "Running")]
    pub checkpoint: Option<PathBuf>,
    /// Write every evaluation to this CSV file
    #[arg(long, value_name = "FILE", help_heading = "Running")]
    pub log: Option<PathBuf>,
    /// Remember this many points, and evaluate none of them twice
    #[arg(long, value_name = "N", help_heading = "Running")]
    pub cache: Option<usize>,
    /// Print one JSON object
    #[arg(long, help_heading = "Running")]
    pub json: bool,
}

#[derive(Args, Default, PartialEq)]
struct DeOptions {
    /// The weight of a difference, or a range such as 0.5..1 to dither in
    #[arg(long, value_parser = control, allow_hyphen_values = true)]
    f: Option<Control>,
    /// The crossover rate, or a range to dither in
    #[arg(long, value_parser = control, allow_hyphen_values = true)]
    cr: Option<Control>,
    /// rand1, rand2, best1, best2, current-to-best1 or rand-to-best1
    #[arg(long)]
    mutation: Option<Mutation>,
    /// nec or bin
    #[arg(long)]
    crossover: Option<Crossover>,
    /// random, offset or permutation
    #[arg(long)]
    base_index: Option<BaseIndex>,
    /// distinct, or chained as in the NEC paper
    #[arg(long)]
    differences: Option<Differences>,
    /// midpoint, clamp, reflect or redraw
    #[arg(long)]
    repair: Option<Repair>,
}

#[derive(Args)]
struct Limits {
    /// Stop after this many generations
    #[arg(long, value_name = "G")]
    generations: Option<u64>,
    /// Stop after this many evaluations
    #[arg(long, value_name = "N")]
    evaluations: Option<u64>,
    /// Stop after this many evaluations without a better point
    #[arg(long, value_name = "N")]
    stall: Option<u64>,
    /// Stop after this long
    #[arg(long, value_name = "S", value_parser = seconds, allow_hyphen_values = true)]
    seconds: Option<Duration>,
    /// Stop at this value or a better one
    #[arg(long, value_name = "VALUE", allow_hyphen_values = true)]
    target: Option<f64>,
    /// Stop when the members lie within this fraction of the box
    #[arg(long, value_name = "FRACTION", allow_hyphen_values = true)]
    tolerance: Option<f64>,
}

fn control(text: &str) -> Result<Control, &'static str> {
    let number = |text: &str| text.parse::<f64>().map_err(|_| "use a number, or a range such as 0.5..1");
    Ok(match text.split_once("..") {
        Some((low, high)) => Control::Dither(number(low)?, number(high)?),
        None => Control::Fixed(number(text)?),
    })
}

impl Search {
    pub fn algorithm_name(&self) -> &str {
        self.algorithm.as_deref().unwrap_or(if self.de == DeOptions::default() { "auto" } else { "de" })
    }

    pub fn algorithm(&self) -> Failable<Algorithm> {
        let (name, options) = (self.algorithm_name(), &self.de);
        let algorithm = match name.parse()? {
            Algorithm::De(de) => Algorithm::De(given!(
                de,
                f = options.f.clone(),
                cr = options.cr.clone(),
                mutation = options.mutation,
                crossover = options.crossover,
                base_index = options.base_index,
                differences = options.differences,
                repair = options.repair,
            )),
            _ if *options != DeOptions::default() => {
                return Err(format!("{name} has no --f, --cr, --mutation, --crossover or the like; drop them, or use --algorithm de").into());
            }
            other => other,
        };
        let algorithm = match (algorithm, self.horizon) {
            (Algorithm::AdaptiveDe(adaptive), Some(horizon)) => adaptive.horizon(horizon).into(),
            (_, Some(_)) => {
                return Err(format!("{name} has no --horizon; drop it, or use l-shade or jso").into());
            }
            (other, None) => other,
        };
        Ok(given!(algorithm, population = self.population))
    }

    /// Applies every option but the algorithm and the log, and lets Ctrl-C stop the run.
    pub fn configure<'a>(&self, optimizer: Optimizer<'a>) -> Failable<Optimizer<'a>> {
        Ok(given!(
            optimizer
                .backend(self.backend)
                .precision(self.precision)
                .sampling(self.sampling)
                .polish(self.polish)
                .interrupt_on(interrupt::catch()?),
            seed = self.seed,
            threads = self.threads,
            checkpoint = &self.checkpoint,
            cache = self.cache,
            min_batch = self.min_batch,
            max_stall = self.limits.stall,
            max_generations = self.limits.generations,
            max_evaluations = self.limits.evaluations,
            max_time = self.limits.seconds,
            target = self.limits.target,
            tolerance = self.limits.tolerance,
        ))
    }

    /// Runs a configured `optimizer` to its end, with the log, a progress bar and any warnings.
    pub fn run(&self, optimizer: Optimizer<'_>) -> Failable<Outcome> {
        let mut bar = Bar::new();
        let mut session = given!(optimizer, log = &self.log)
            .observe_every(Duration::ZERO, move |run| {
                bar.show(run.fraction(), || {
                    format!("generation {}, best {:.6e}", run.generations(), run.best_value())
                })
            })
            .start()?;
        let early = session.warnings();
        early.iter().for_each(warn);
        let outcome = session.run()?;
        // The bar is cleared as its observer is dropped.
        drop(session);
        outcome.warnings().iter().filter(|warning| !early.contains(warning)).for_each(warn);
        Ok(outcome)
    }

    /// How much of the budget of evaluations or time a run has used. Observers learn that only after a batch.
    pub fn fraction_used(&self, so_far: &Outcome) -> f64 {
        let evaluations = self.limits.evaluations.map(|most| so_far.evaluations() as f64 / most as f64);
        let time = self.limits.seconds.map(|most| so_far.elapsed().div_duration_f64(most));
        evaluations.into_iter().chain(time).fold(0.0, f64::max).min(1.0)
    }
}
