//! Algorithms x problems x seeds.

use std::time::Instant;

use super::Results;
use super::number::Number;
use super::results::Run;
use super::workers::each_in_parallel;
use crate::algorithms::Algorithm;
use crate::backend::{Backend, Precision};
use crate::error::{Error, Result, require};
use crate::functions::Function;
use crate::run::{Optimizer, Outcome, Threads};

const MOST_RUNS: usize = 1_000_000;

/// Told the fraction of the work that is done.
pub(crate) type ProgressObserver<'a> = Box<dyn FnMut(f64) + 'a>;

/// Every algorithm on every problem with every seed, run in parallel. See the
/// [module](crate::study) for an example.
#[must_use = "nothing happens until `run` is called"]
pub struct Study<'a> {
    design: Design<'a>,
    threads: Option<usize>,
    observer: ProgressObserver<'a>,
}

#[derive(Debug)]
struct Design<'a> {
    problems: Vec<Problem<'a>>,
    algorithms: Vec<(String, Algorithm)>,
    seeds: Vec<u64>,
    evaluations: Option<u64>,
    backend: Backend,
    precision: Precision,
}

/// Gives a problem's optimiser the settings of one run, and runs it.
type Runner<'r> = dyn Fn(Optimizer<'_>) -> Result<Outcome> + 'r;

/// Makes a problem's optimiser, and hands it to a runner.
type WithOptimizer<'a> = dyn Fn(&Runner<'_>) -> Result<Outcome> + Sync + 'a;

struct Problem<'a> {
    name: String,
    dimension: usize,
    /// What the table of errors says of it.
    note: Option<String>,
    is_maximized: bool,
    run: Box<WithOptimizer<'a>>,
}

impl<'a> Problem<'a> {
    fn new<'o>(name: String, make: impl Fn() -> Optimizer<'o> + Sync + 'a) -> Self {
        let optimizer = make();
        let (dimension, is_maximized) = (optimizer.dimension(), optimizer.is_maximizing());
        let note = Some(format!("{name}: best values{}", if is_maximized { ", negated" } else { "" }));
        Self { name, dimension, note, is_maximized, run: Box::new(move |runner| runner(make())) }
    }

    fn benchmark(function: Function) -> Self {
        Self {
            name: function.name().to_owned(),
            dimension: function.dimension(),
            note: function.instance().map(str::to_owned),
            is_maximized: false,
            run: Box::new(move |runner| runner(Optimizer::benchmark(&function))),
        }
    }

    /// Less is better.
    fn error(&self, outcome: &Outcome) -> f64 {
        let value = if self.is_maximized { -outcome.best_value() } else { outcome.best_value() };
        if outcome.is_feasible() { outcome.error().unwrap_or(value) } else { f64::INFINITY }
    }
}

impl<'a> Study<'a> {
    /// A study on these built-in functions. Give `[]` for only [problems](Self::problem) of your own.
    pub fn new(functions: impl IntoIterator<Item = Function>) -> Self {
        let design = Design {
            problems: functions.into_iter().map(Problem::benchmark).collect(),
            algorithms: Vec::new(),
            seeds: (1..=25).collect(),
            evaluations: None,
            backend: Backend::default(),
            precision: Precision::default(),
        };
        Self { design, threads: None, observer: Box::new(|_| ()) }
    }

    /// Adds a problem of your own under a name of its own. `make` gives it anew for each run: the objective,
    /// the bounds, and any constraints or kinds of variable. The study sets the algorithm, the seed, the
    /// evaluations, the back end, the precision and the threads.
    ///
    /// A run's error is its best value, negated if the problem maximises. It is infinite if the run found
    /// no feasible point.
    ///
    /// ```
    /// use matde::algorithms::{De, Pso};
    /// use matde::study::Study;
    ///
    /// let ring = || matde::minimize(|x| x[0] + x[1], [(-2.0, 2.0); 2]).inequality(|x| x[0].hypot(x[1]) - 1.0);
    /// let study = Study::new([]).problem("ring", ring).algorithm("DE", De::new()).algorithm("PSO", Pso::new());
    /// let results = study.seeds(1..=3).run()?;
    /// assert!((results.summary("DE", "ring")?.median + 2f64.sqrt()).abs() < 1e-6);
    /// # Ok::<(), matde::Error>(())
    /// ```
    pub fn problem<'o>(
        mut self,
        name: impl Into<String>,
        make: impl Fn() -> Optimizer<'o> + Sync + 'a,
    ) -> Self {
        self.design.problems.push(Problem::new(name.into(), make));
        self
    }

    /// Adds an algorithm, built in or [your own](crate::algorithms::Custom), under a name of its own.
    pub fn algorithm(mut self, name: impl Into<String>, algorithm: impl Into<Algorithm>) -> Self {
        self.design.algorithms.push((name.into(), algorithm.into()));
        self
    }

    /// The seeds; 1 to 25 by default. A study has at most a million runs.
    pub fn seeds(mut self, seeds: impl IntoIterator<Item = u64>) -> Self {
        self.design.seeds = seeds.into_iter().take(MOST_RUNS + 1).collect();
        self
    }

    /// The evaluations of each run; 5,000 a variable by default.
    pub fn max_evaluations(mut self, evaluations: u64) -> Self {
        self.design.evaluations = Some(evaluations);
        self
    }

    /// The back end of each run.
    pub fn backend(mut self, backend: Backend) -> Self {
        self.design.backend = backend;
        self
    }

    /// The precision of each run.
    pub fn precision(mut self, precision: Precision) -> Self {
        self.design.precision = precision;
        self
    }

    /// How many runs go on at once, each on one thread; as many as there are cores by default.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads: Some(threads), ..self }
    }

    /// Calls `observer` after each run, with the fraction of the runs that are done.
    pub fn observe(self, observer: impl FnMut(f64) + 'a) -> Self {
        Self { observer: Box::new(observer), ..self }
    }

    /// Makes all the runs.
    pub fn run(mut self) -> Result<Results> {
        let (design, threads) = (&self.design, Threads::new(self.threads)?.count());
        design.check()?;
        let pairs = design
            .problems
            .iter()
            .flat_map(|problem| design.algorithms.iter().map(move |algorithm| (problem, algorithm)));
        let jobs: Vec<_> =
            pairs.flat_map(|pair| design.seeds.iter().map(move |&seed| (pair, seed))).collect();
        let mut runs = Vec::new();
        each_in_parallel(
            &jobs,
            threads,
            |&((problem, algorithm), seed)| design.run(problem, algorithm, seed),
            |index, run| {
                runs.push((index, run));
                (self.observer)(runs.len() as f64 / jobs.len() as f64);
                Ok(())
            },
        )?;
        runs.sort_by_key(|&(index, _)| index);
        Ok(Results::new(runs.into_iter().map(|(_, run)| run).collect()))
    }
}

fn require_distinct<T: Ord + std::fmt::Debug>(what: &str, items: impl Iterator<Item = T>) -> Result<()> {
    let mut seen = std::collections::BTreeSet::new();
    for item in items {
        require(
            !seen.contains(&item),
            what,
            format_args!("{item:?}"),
            "it is in the study twice, so make them differ",
        )?;
        seen.insert(item);
    }
    require(!seen.is_empty(), what, "none", "give at least one")
}

impl Design<'_> {
    fn check(&self) -> Result<()> {
        let runs = self.problems.len().saturating_mul(self.algorithms.len()).saturating_mul(self.seeds.len());
        require(
            runs <= MOST_RUNS,
            "number of runs",
            format_args!("at least {runs}"),
            format_args!("use at most {MOST_RUNS}"),
        )?;
        require_distinct("function name", self.problems.iter().map(|problem| &problem.name))?;
        require_distinct("algorithm name", self.algorithms.iter().map(|(name, _)| name))?;
        require_distinct("seed", self.seeds.iter())?;
        for (_, algorithm) in &self.algorithms {
            self.problems
                .iter()
                .try_for_each(|problem| algorithm.check(problem.dimension, self.backend, self.precision))?;
        }
        Ok(())
    }

    fn run(&self, problem: &Problem<'_>, (name, algorithm): &(String, Algorithm), seed: u64) -> Result<Run> {
        let start = Instant::now();
        let outcome = (problem.run)(&|optimizer| {
            optimizer
                .algorithm(algorithm.clone())
                .backend(self.backend)
                .precision(self.precision)
                .max_evaluations(self.evaluations.unwrap_or(5000 * problem.dimension as u64))
                .threads(1)
                .seed(seed)
                .run()
        });
        let (error, evaluations, elapsed) = match outcome {
            Ok(outcome) => (problem.error(&outcome), outcome.evaluations(), outcome.elapsed()),
            Err(Error::NoValidPoint { evaluations }) => (f64::INFINITY, evaluations, start.elapsed()),
            Err(error) => return Err(error),
        };
        Ok(Run {
            function: problem.name.clone(),
            dimension: problem.dimension,
            instance: problem.note.clone(),
            algorithm: name.clone(),
            seed,
            error: Number(error),
            evaluations,
            seconds: elapsed.as_secs_f64(),
        })
    }
}

impl std::fmt::Debug for Problem<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Problem").field(&self.name).field(&self.dimension).finish()
    }
}

impl std::fmt::Debug for Study<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Study").field(&self.design).finish()
    }
}
