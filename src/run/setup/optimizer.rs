//! The builder that every run starts from.

use std::path::PathBuf;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use ndarray::{Array1, Array2, Axis};

use super::Budget;
use crate::algorithms::Algorithm;
use crate::backend::{Backend, Precision, Scale};
use crate::error::{Error, Result};
use crate::formula::{Expr, Trace};
use crate::functions::Function;
use crate::problem::{Constraint, Objective, Problem, Reading, Sampling, Variables};
use crate::run::{Outcome, Progress, Session};

pub(crate) struct Observer<'a> {
    pub(crate) call: Box<StopCondition<'a>>,
    pub(crate) wants_every_batch: bool,
}

type StopCondition<'a> = dyn FnMut(&Progress<'_>) -> bool + Send + 'a;

/// Looks for the least value of `objective` in the box with these (lower, upper) `bounds`.
///
/// ```
/// let outcome = matde::minimize(|x| x.iter().map(|v| v * v).sum(), vec![(-5.0, 5.0); 10])
///     .seed(1)
///     .max_evaluations(100_000)
///     .run()?;
/// assert!(outcome.best_value() < 1e-20);
/// # Ok::<(), matde::Error>(())
/// ```
pub fn minimize<'a>(
    objective: impl Fn(&[f64]) -> f64 + Send + Sync + 'a,
    bounds: impl AsRef<[(f64, f64)]>,
) -> Optimizer<'a> {
    Optimizer::minimize(Objective::point(objective), bounds)
}

/// Looks for the greatest value of `objective` in the box with these (lower, upper) `bounds`.
///
/// ```
/// let outcome = matde::maximize(|x| x[0].sin(), [(0.0, 3.0)]).run()?;
/// assert!((outcome.best_point()[0] - std::f64::consts::FRAC_PI_2).abs() < 1e-6);
/// # Ok::<(), matde::Error>(())
/// ```
pub fn maximize<'a>(
    objective: impl Fn(&[f64]) -> f64 + Send + Sync + 'a,
    bounds: impl AsRef<[(f64, f64)]>,
) -> Optimizer<'a> {
    Optimizer::maximize(Objective::point(objective), bounds)
}

/// A problem and the settings of a run on it. Every setting is optional, and all are checked by
/// [`run`](Self::run) or [`start`](Self::start) before anything is evaluated.
///
/// The run ends at the first limit that it meets. With no limit on generations, evaluations or
/// time, it ends when it has converged or reached its target, and at the latest after 10,000
/// evaluations a variable: at least 100,000, but no more than 2e10 / D.
///
/// ```
/// // The cheapest can that holds a litre, with a whole number of centimetres for its height.
/// use std::f64::consts::PI;
///
/// let outcome = matde::minimize(|x| 2.0 * PI * x[0] * (x[0] + x[1]), [(1.0, 20.0), (1.0, 30.0)])
///     .integer([1])
///     .inequality(|x| 1000.0 - PI * x[0] * x[0] * x[1])
///     .max_evaluations(20_000)
///     .seed(1)
///     .run()?;
/// assert!(outcome.is_feasible());
/// assert_eq!(outcome.best_point()[1], 11.0);
/// # Ok::<(), matde::Error>(())
/// ```
#[must_use = "nothing happens until `run` or `start` is called"]
pub struct Optimizer<'a> {
    pub(crate) problem: Problem<'a>,
    pub(crate) variables: Variables,
    pub(crate) observers: Vec<Observer<'a>>,
    pub(crate) interrupt: Option<&'a AtomicBool>,
    pub(crate) settings: Settings,
}

#[derive(Debug, Default)]
pub(crate) struct Settings {
    pub(crate) algorithm: Algorithm,
    pub(crate) backend: Option<Backend>,
    pub(crate) precision: Precision,
    pub(crate) threads: Option<usize>,
    pub(crate) seed: Option<u64>,
    pub(crate) budget: Budget,
    pub(crate) sampling: Sampling,
    pub(crate) start: Option<Array2<f64>>,
    /// Whether `start` is a whole population, and so sets its size.
    pub(crate) start_is_population: bool,
    pub(crate) polish: bool,
    pub(crate) min_batch: Option<usize>,
    /// How often the result of a noisy objective is evaluated afresh.
    pub(crate) repeats: Option<u64>,
    pub(crate) checkpoint: Option<PathBuf>,
    pub(crate) checkpoint_interval: Option<Duration>,
    pub(crate) reuse: Option<bool>,
    pub(crate) cache: usize,
    pub(crate) log: Option<PathBuf>,
    pub(crate) label: Option<String>,
    pub(crate) function: Option<Function>,
    pub(crate) profile: bool,
}

impl<'a> Optimizer<'a> {
    /// Minimises any kind of [`Objective`].
    pub fn minimize(objective: Objective<'a>, bounds: impl AsRef<[(f64, f64)]>) -> Self {
        Self::new(objective, bounds.as_ref().to_vec(), Reading::Minimize)
    }

    /// Maximises any kind of [`Objective`].
    pub fn maximize(objective: Objective<'a>, bounds: impl AsRef<[(f64, f64)]>) -> Self {
        Self::new(objective, bounds.as_ref().to_vec(), Reading::Maximize)
    }

    /// Minimises a built-in function over its own box.
    pub fn benchmark(function: &Function) -> Self {
        let objective = Objective::traced(function.trace().clone());
        Self::new(objective, function.bounds(), function.reading())
            .with(|s| s.function = Some(function.clone()))
    }

    fn new(objective: Objective<'a>, bounds: Vec<(f64, f64)>, reading: Reading) -> Self {
        Self {
            problem: Problem::new(objective, reading),
            variables: Variables { bounds, scaled: Vec::new() },
            observers: Vec::new(),
            interrupt: None,
            settings: Settings::default(),
        }
    }

    fn with(mut self, change: impl FnOnce(&mut Settings)) -> Self {
        change(&mut self.settings);
        self
    }

    fn scaled(mut self, variables: impl IntoIterator<Item = usize>, scale: Scale) -> Self {
        // An endless range stops at its first index that is out of range, which is then reported.
        for variable in variables {
            self.variables.scaled.push((variable, scale));
            if variable >= self.variables.bounds.len() {
                break;
            }
        }
        self
    }

    /// Makes the variables with these indices integers. The objective sees whole numbers.
    pub fn integer(self, variables: impl IntoIterator<Item = usize>) -> Self {
        self.scaled(variables, Scale::Integer)
    }

    /// Searches the variables with these indices by their logarithms, so that each decade between
    /// their bounds, which must be positive, counts the same. They may be integers too.
    pub fn log_scale(self, variables: impl IntoIterator<Item = usize>) -> Self {
        self.scaled(variables, Scale::Logarithmic)
    }

    /// Makes the variables with these indices choices without an order, such as materials. The
    /// objective sees a whole number within the bounds, so `(0.0, 3.0)` gives four choices.
    pub fn categorical(self, variables: impl IntoIterator<Item = usize>) -> Self {
        self.scaled(variables, Scale::Category)
    }

    /// Adds the constraint `g(x) <= 0`.
    ///
    /// A feasible point beats an infeasible one, and of two infeasible ones the smaller violation
    /// wins (Deb, 2000). The objective is evaluated at infeasible points too, unless they are
    /// [skipped](Self::skip_infeasible). If one call gives the objective and the constraints, use
    /// [`Objective::constrained`].
    pub fn inequality(mut self, g: impl Fn(&[f64]) -> f64 + Send + Sync + 'a) -> Self {
        self.problem.constraints.inequalities.push(Constraint::Closure(Box::new(g)));
        self
    }

    /// Adds the constraint `h(x) = 0`.
    pub fn equality(mut self, h: impl Fn(&[f64]) -> f64 + Send + Sync + 'a) -> Self {
        self.problem.constraints.equalities.push(Constraint::Closure(Box::new(h)));
        self
    }

    /// Adds the constraint `g(x) <= 0`, as a [formula](crate::formula). If the objective and all
    /// constraints are formulas, the default optimiser has their exact gradients.
    ///
    /// If `g` gives a vector, each entry is a constraint: `|x| x.slice(..9) - x.slice(1..)` keeps ten
    /// variables in rising order.
    ///
    /// ```
    /// use matde::{Objective, Optimizer};
    ///
    /// let outcome = Optimizer::maximize(Objective::formula(|x| x.sum()), [(-2.0, 2.0); 4])
    ///     .inequality_formula(|x| (x * x).sum() - 1.0)
    ///     .seed(1)
    ///     .run()?;
    /// assert!((outcome.best_value() - 2.0).abs() < 1e-6);
    /// # Ok::<(), matde::Error>(())
    /// ```
    pub fn inequality_formula(mut self, g: impl for<'t> FnOnce(Expr<'t>) -> Expr<'t>) -> Self {
        self.problem.constraints.inequalities.push(Constraint::Formula(Trace::new(g)));
        self
    }

    /// Adds the constraint `h(x) = 0`, as a formula. If `h` gives a vector, each entry is a constraint.
    pub fn equality_formula(mut self, h: impl for<'t> FnOnce(Expr<'t>) -> Expr<'t>) -> Self {
        self.problem.constraints.equalities.push(Constraint::Formula(Trace::new(h)));
        self
    }

    /// By how much any constraint may be missed. Unless this is set, an inequality may not be missed at
    /// all, and an equality by 1e-6, or by 1e-5 of its size in the first population if that is less.
    pub fn constraint_tolerance(mut self, tolerance: f64) -> Self {
        self.problem.constraints.tolerance = Some(tolerance);
        self
    }

    /// Never calls the objective at a point that breaks an [`inequality`](Self::inequality) by more
    /// than the tolerance. Such a point is ranked by its violation, and is not counted as an
    /// evaluation. The constraints should be cheap: at the other points they are called twice.
    ///
    /// The run ends as [`Stop::Exhausted`](crate::Stop) once it has skipped 5,000 times its budget.
    pub fn skip_infeasible(mut self, skip: bool) -> Self {
        self.problem.constraints.skip_infeasible = skip;
        self
    }

    /// Remembers the answers of this many points, the most recently asked for, so that none is
    /// evaluated or counted twice. That matters most with integers. The cache is saved in the
    /// checkpoint, and is off for a [`noisy`](Self::noisy) objective.
    ///
    /// A search that finds nothing new for 20,000 points ends as [`Stop::Exhausted`](crate::Stop).
    pub fn cache(self, points: usize) -> Self {
        self.with(|s| s.cache = points)
    }

    /// Writes a line of CSV to this file as each evaluation finishes.
    ///
    /// A run that resumes from a [`checkpoint`](Self::checkpoint) goes on with its log, and takes
    /// from it the evaluations that were made after the last save. Any other run refuses a file that
    /// holds evaluations.
    pub fn log(self, path: impl Into<PathBuf>) -> Self {
        self.with(|s| s.log = Some(path.into()))
    }

    /// Asks the default optimiser for at least this many points in each batch, to keep as many
    /// workers busy. The other algorithms' batches follow from their populations.
    pub fn min_batch(self, points: usize) -> Self {
        self.with(|s| s.min_batch = Some(points))
    }

    /// Declares that the objective gives different values at the same point.
    ///
    /// The least value seen is then mostly luck. So the run ends by choosing between that point and
    /// the one that the search believes in, and reports the mean of `repeats` fresh evaluations of
    /// the winner. Up to twice `repeats`, and one more, are kept back from the budget for that, and
    /// time as well. A run that a callback or an interruption stops is not measured.
    pub fn noisy(self, repeats: u64) -> Self {
        self.with(|s| s.repeats = Some(repeats))
    }

    /// The algorithm; [`Auto`](crate::algorithms::Auto) by default.
    pub fn algorithm(self, algorithm: impl Into<Algorithm>) -> Self {
        self.with(|s| s.algorithm = algorithm.into())
    }

    /// Where the population lives and its stages run. A GPU needs an [`algorithm`](Self::algorithm) with a
    /// large population: the default's small batches would be slower there, and the run warns of that.
    pub fn backend(self, backend: Backend) -> Self {
        self.with(|s| s.backend = Some(backend))
    }

    /// The floating-point type of the population.
    pub fn precision(self, precision: Precision) -> Self {
        self.with(|s| s.precision = precision)
    }

    /// Whether a [formula](crate::formula) evaluates only the terms in which a trial differs from
    /// its parent. It does by default, on ndarray. The run is the same either way, bit for bit.
    pub fn reuse(self, on: bool) -> Self {
        self.with(|s| s.reuse = Some(on))
    }

    /// The number of threads, which does not affect the result. The default is all cores, or the
    /// rayon pool that the run is called from. With one thread, the objective is called on the
    /// caller's own.
    pub fn threads(self, threads: usize) -> Self {
        self.with(|s| s.threads = Some(threads))
    }

    /// Makes the run repeatable. Without this the seed is random, and the outcome reports it.
    pub fn seed(self, seed: u64) -> Self {
        self.with(|s| s.seed = Some(seed))
    }

    /// Stops after this many batches have followed the first population. For DE and PSO a batch is
    /// a generation; a local search makes many small ones.
    pub fn max_generations(self, generations: u64) -> Self {
        self.with(|s| s.budget.generations = Some(generations))
    }

    /// Stops after this many evaluations, part way through a batch if need be.
    pub fn max_evaluations(self, evaluations: u64) -> Self {
        self.with(|s| s.budget.evaluations = Some(evaluations))
    }

    /// Stops after the batch in which this many evaluations have passed without a better point.
    pub fn max_stall(self, evaluations: u64) -> Self {
        self.with(|s| s.budget.stall = Some(evaluations))
    }

    /// Stops when this much time has passed. A costly function of one point is not started again
    /// after that, and what has finished counts; a function of a batch finishes its batch.
    pub fn max_time(self, time: Duration) -> Self {
        self.with(|s| s.budget.time = Some(time))
    }

    /// Stops when a feasible point is at least this good.
    pub fn target(self, value: f64) -> Self {
        self.with(|s| s.budget.target = Some(value))
    }

    /// Stops on convergence: when in every variable the members lie within this fraction of its
    /// width, or their values have long been equal. For the default optimiser, it is when at
    /// least four separate attempts, and nearly all the recent ones, have ended on the best point.
    /// Adding to or scaling the objective changes neither.
    pub fn tolerance(self, tolerance: f64) -> Self {
        self.with(|s| s.budget.tolerance = Some(tolerance))
    }

    /// How the first population is drawn.
    pub fn sampling(self, sampling: Sampling) -> Self {
        self.with(|s| s.sampling = sampling)
    }

    /// Puts this point in the first population, where it is evaluated first.
    ///
    /// With an initial point, bounds may be infinite. The search then starts within a few times the
    /// size of each such coordinate, taking 0 as 1, and goes as far as it needs to. So give each
    /// a typical size.
    pub fn initial_point(self, point: impl AsRef<[f64]>) -> Self {
        let row = Array1::from(point.as_ref().to_vec()).insert_axis(Axis(0));
        self.with(|s| (s.start, s.start_is_population) = (Some(row), false))
    }

    /// Starts from these points, one a row. They set the size of the population, unless the
    /// algorithm is given a larger one, whose other members are then drawn.
    pub fn initial_population(self, points: Array2<f64>) -> Self {
        self.with(|s| (s.start, s.start_is_population) = (Some(points), true))
    }

    /// Follows the algorithm with a local search from its best point, which can only improve it.
    ///
    /// That takes up to 2,000 evaluations a variable, and up to a tenth of an evaluation budget is
    /// kept back for it. A run that is stopped by time, target or callback is not polished.
    pub fn polish(self, polish: bool) -> Self {
        self.with(|s| s.polish = polish)
    }

    /// Calls `observer` after every batch. A GPU must then wait for the host in each generation, which
    /// [`observe_every`](Self::observe_every) spares it.
    pub fn observe(self, mut observer: impl FnMut(&Progress<'_>) + Send + 'a) -> Self {
        self.stop_when(move |progress| {
            observer(progress);
            false
        })
    }

    /// Calls `observer` after the first batch, and then between batches at most once in each `interval`.
    ///
    /// ```
    /// # use std::time::Duration;
    /// let mut calls = 0;
    /// matde::minimize(|x| x[0] * x[0], [(-1.0, 1.0)])
    ///     .observe_every(Duration::from_secs(3600), |_| calls += 1)
    ///     .run()?;
    /// assert_eq!(calls, 1);
    /// # Ok::<(), matde::Error>(())
    /// ```
    pub fn observe_every(
        mut self,
        interval: Duration,
        mut observer: impl FnMut(&Progress<'_>) + Send + 'a,
    ) -> Self {
        let mut due = Duration::ZERO;
        let call = Box::new(move |progress: &Progress<'_>| {
            if progress.elapsed() >= due {
                due = progress.elapsed().saturating_add(interval);
                observer(progress);
            }
            false
        });
        self.observers.push(Observer { call, wants_every_batch: false });
        self
    }

    /// Calls `condition` after every batch, and stops when it holds.
    pub fn stop_when(mut self, condition: impl FnMut(&Progress<'_>) -> bool + Send + 'a) -> Self {
        self.observers.push(Observer { call: Box::new(condition), wants_every_batch: true });
        self
    }

    /// Stops once `flag` is set, as promptly as a [time limit](Self::max_time) would. A Ctrl-C
    /// handler or another thread can set it.
    pub fn interrupt_on(self, flag: &'a AtomicBool) -> Self {
        Self { interrupt: Some(flag), ..self }
    }

    /// Resumes from this file if it exists, and saves to it from time to time and at the end.
    ///
    /// A resumed run equals an unbroken one bit for bit. The threads may differ. So may the budget,
    /// though the default optimiser plans for it, and so differs from a run that had it from the start.
    /// A file from any other problem or settings is refused and left untouched. To recognise a
    /// closure, resuming evaluates the saved best point once more, outside the budget, unless the
    /// run has a [`label`](Self::label).
    ///
    /// A file that another run is using is refused too.
    pub fn checkpoint(self, path: impl Into<PathBuf>) -> Self {
        self.with(|s| s.checkpoint = Some(path.into()))
    }

    /// The least time between two saves. By default it is a second, or longer if saving would
    /// otherwise take over a twentieth of the run. An evaluation that took longer than this is
    /// saved as soon as it finishes.
    pub fn checkpoint_interval(self, interval: Duration) -> Self {
        self.with(|s| s.checkpoint_interval = Some(interval))
    }

    /// Names the problem, so that a checkpoint is recognised by this and no point is evaluated
    /// again. A noisy objective needs one, unless it is [declared](Self::noisy).
    pub fn label(self, label: impl Into<String>) -> Self {
        self.with(|s| s.label = Some(label.into()))
    }

    /// Records the time that each stage takes.
    pub(crate) fn profiled(self) -> Self {
        self.with(|s| s.profile = true)
    }

    pub(crate) fn dimension(&self) -> usize {
        self.variables.bounds.len()
    }

    pub(crate) fn is_maximizing(&self) -> bool {
        self.problem.reading == Reading::Maximize
    }

    /// Runs to the end.
    pub fn run(self) -> Result<Outcome> {
        self.start()?.run()
    }

    /// Begins a run that the caller steps through, or evaluates by ask and tell.
    pub fn start(self) -> Result<Session<'a>> {
        let has_files = self.settings.checkpoint.is_some() || self.settings.log.is_some();
        let mut session = self.launch()?;
        if has_files {
            let Session { problem, driver, threads } = &mut session;
            with_driver!(driver, driver => threads.install(|| driver.open_files(problem)))
                .map_err(Error::resume_if_panic)?;
        }
        Ok(session)
    }
}

impl std::fmt::Debug for Optimizer<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Optimizer")
            .field("dimension", &self.dimension())
            .field("settings", &self.settings)
            .finish_non_exhaustive()
    }
}
