//! `matde run`.

use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use clap::Args;
use matde::algorithms::{Algorithm, BaseIndex, Control, Crossover, Differences, Mutation, Repair};
use matde::functions::Function;
use matde::{Backend, Optimizer, Outcome, Precision, Sampling, Stop};
use serde_json::{Value, json};

use crate::progress::Bar;
use crate::{Failable, options, print, print_aside};

/// The shell's code for a program that Ctrl-C ended.
const INTERRUPTED: u8 = 130;

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub struct Run {
    /// A name from `matde list`
    #[arg(long, value_name = "NAME")]
    function: String,
    /// The number of variables
    #[arg(long, value_name = "D")]
    dim: usize,
    /// A folder with the official SOCO and CEC 2005 data
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,

    /// A name from `matde list` [default: auto, or de if any of its options is given]
    #[arg(long, value_name = "NAME", help_heading = "Algorithm")]
    algorithm: Option<String>,
    /// The number of members
    #[arg(long, value_name = "N", help_heading = "Algorithm")]
    population: Option<usize>,
    /// For auto, the fewest points in a batch
    #[arg(long, value_name = "N", help_heading = "Algorithm")]
    min_batch: Option<usize>,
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
    backend: Backend,
    /// f64 or f32
    #[arg(long, default_value_t, help_heading = "Running")]
    precision: Precision,
    /// [default: all cores]
    #[arg(long, value_name = "T", help_heading = "Running")]
    threads: Option<usize>,
    /// Save to this file, and resume from it if it exists
    #[arg(long, value_name = "FILE", help_heading = "Running")]
    checkpoint: Option<PathBuf>,
    /// Write every evaluation to this CSV file
    #[arg(long, value_name = "FILE", help_heading = "Running")]
    log: Option<PathBuf>,
    /// Remember this many points, and evaluate none of them twice
    #[arg(long, value_name = "N", help_heading = "Running")]
    cache: Option<usize>,
    /// Evaluate every trial whole, and not only the terms that changed
    #[arg(long, help_heading = "Running")]
    no_reuse: bool,
    /// Print one JSON object
    #[arg(long, help_heading = "Running")]
    json: bool,
    /// Add the whole best point to the JSON
    #[arg(long, requires = "json", help_heading = "Running")]
    point: bool,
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
    /// Stop at this value or below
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

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|seconds| (0.0..f64::INFINITY).contains(seconds));
    // No run can tell the longest duration from a longer one.
    let duration = |seconds| Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX);
    seconds.map(duration).ok_or("use a finite number that is not negative")
}

impl Run {
    fn algorithm_name(&self) -> &str {
        self.algorithm.as_deref().unwrap_or(if self.de == DeOptions::default() { "auto" } else { "de" })
    }

    fn algorithm(&self) -> Failable<Algorithm> {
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

    pub fn execute(&self) -> Failable<ExitCode> {
        static INTERRUPT: AtomicBool = AtomicBool::new(false);
        let algorithm = self.algorithm()?;
        algorithm.check(self.dim, self.backend, self.precision)?;
        ctrlc::set_handler(|| {
            // The first Ctrl-C waits for the evaluations that are running; a second does not.
            if INTERRUPT.swap(true, Ordering::Relaxed) {
                std::process::exit(INTERRUPTED.into());
            }
        })?;
        let function = options::function(&self.function, self.dim, self.data.as_deref())?;
        let optimizer = given!(
            Optimizer::benchmark(&function)
                .algorithm(algorithm)
                .backend(self.backend)
                .precision(self.precision),
            seed = self.seed,
            threads = self.threads,
            checkpoint = &self.checkpoint,
            log = &self.log,
            cache = self.cache,
            min_batch = self.min_batch,
            max_stall = self.limits.stall,
            max_generations = self.limits.generations,
            max_evaluations = self.limits.evaluations,
            max_time = self.limits.seconds,
            target = self.limits.target,
            tolerance = self.limits.tolerance,
        );
        let mut bar = Bar::new();
        let mut session = optimizer
            .sampling(self.sampling)
            .polish(self.polish)
            .reuse(!self.no_reuse)
            .observe_every(Duration::ZERO, move |run| {
                bar.show(run.fraction(), || {
                    format!("generation {}, best {:.6e}", run.generations(), run.best_value())
                })
            })
            .interrupt_on(&INTERRUPT)
            .start()?;
        let early = session.warnings();
        let warn = |warning: &String| print_aside(format_args!("warning: {warning}"));
        early.iter().for_each(warn);
        let outcome = session.run()?;
        // The bar is cleared as its observer is dropped.
        drop(session);
        outcome.warnings().iter().filter(|warning| !early.contains(warning)).for_each(warn);

        if self.json {
            print(self.to_json(&function, &outcome))?;
        } else {
            let instance = function.instance().map(|instance| format!(" ({instance})")).unwrap_or_default();
            print(format_args!("function     {}, D = {}{instance}\n{outcome}", function.name(), self.dim))?;
        }
        Ok(if outcome.stop() == Stop::Interrupted { INTERRUPTED.into() } else { ExitCode::SUCCESS })
    }

    fn to_json(&self, function: &Function, outcome: &Outcome) -> Value {
        // JSON has no infinity.
        let number = |value: f64| if value.is_finite() { json!(value) } else { json!(value.to_string()) };
        let mut object = json!({
            "function": function.name(),
            "instance": function.instance(),
            "dim": self.dim,
            "algorithm": self.algorithm_name(),
            "backend": self.backend.to_string(),
            "precision": self.precision.to_string(),
            "best_value": number(outcome.best_value()),
            "error": outcome.error().map(number),
            "evaluations": outcome.evaluations(),
            "generations": outcome.generations(),
            "best_generation": outcome.best_generation(),
            "seconds": outcome.elapsed().as_secs_f64(),
            "seed": outcome.seed(),
            "stop": outcome.stop().to_string(),
        });
        if self.point {
            object["best_point"] = json!(outcome.best_point());
        }
        object
    }
}
