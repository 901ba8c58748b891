//! A fit's settings, and how its data sets are shared among lanes and threads.

use std::sync::atomic::AtomicBool;
use std::time::{Duration, Instant};

use rayon::prelude::*;

use super::fitter::{Fitter, Job};
use super::model::Form;
use super::packed::LONG;
use super::residuals::Budget;
use super::variables::{Given, Variables};
use super::{Data, Loss, Model, Report, linearity};
use crate::error::{Error, Result, require};
use crate::limits::check_memory;
use crate::numerics::pack::LANES;
use crate::parallel::{Threads, threads};
use crate::random::Key;

/// How a [`Model`] is to be fitted. Every setting is optional, and all are checked when it runs.
///
/// Unless it is [local](Self::local), a fit searches for the best of all optima, by Levenberg-Marquardt descents
/// from starts that it takes from the data.
#[derive(Clone, Debug)]
#[must_use]
pub struct Fit<'f> {
    model: &'f Model<'f>,
    settings: Vec<(String, Setting)>,
    loss: Loss,
    is_local: bool,
    seed: u64,
    threads: Option<usize>,
    max_evaluations: u64,
    max_time: Option<Duration>,
    interrupt: Option<&'f AtomicBool>,
}

#[derive(Clone, Copy, Debug)]
enum Setting {
    Start(f64),
    Bounds(f64, f64),
    Fixed(f64),
}

impl<'f> Fit<'f> {
    /// A global fit by least squares, with no bounds.
    pub fn new(model: &'f Model<'f>) -> Self {
        Self {
            model,
            settings: Vec::new(),
            loss: Loss::Squares,
            is_local: false,
            seed: 0,
            threads: None,
            max_evaluations: u64::MAX,
            max_time: None,
            interrupt: None,
        }
    }

    fn with(mut self, name: &str, setting: Setting) -> Self {
        self.settings.push((name.to_owned(), setting));
        self
    }

    /// A guess at one parameter. Among equally good optima, a global fit reports the one that this leads to.
    pub fn start(self, name: &str, value: f64) -> Self {
        self.with(name, Setting::Start(value))
    }

    /// The model never sees this parameter outside these, either of which may be infinite.
    pub fn bounds(self, name: &str, lower: f64, upper: f64) -> Self {
        self.with(name, Setting::Bounds(lower, upper))
    }

    /// Holds a parameter at this value.
    pub fn fix(self, name: &str, value: f64) -> Self {
        self.with(name, Setting::Fixed(value))
    }

    /// A robust loss, for data with outliers.
    pub fn loss(self, loss: Loss) -> Self {
        Self { loss, ..self }
    }

    /// Descends only from the start, as SciPy's `curve_fit` does. A parameter that enters linearly needs none. Any
    /// other without one starts from the best of a small sample.
    pub fn local(self) -> Self {
        Self { is_local: true, ..self }
    }

    /// The seed of the search for starts. It is 0 unless set, so that a fit always gives the same report.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// The threads of [`Fit::run_many`], which are all cores unless set. No result depends on it.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads: Some(threads), ..self }
    }

    /// Stops each fit after this many evaluations of the model, and the few more that its step and its report take.
    /// A formula's Jacobian comes with its values; each call of a closure counts.
    pub fn max_evaluations(self, max_evaluations: u64) -> Self {
        Self { max_evaluations, ..self }
    }

    /// Stops after this time. A fit that has begun reports its best point as not converged, and any other is an error.
    pub fn max_time(self, time: Duration) -> Self {
        Self { max_time: Some(time), ..self }
    }

    /// Stops as for [`Fit::max_time`] once `flag` is set.
    pub fn interrupt(self, flag: &'f AtomicBool) -> Self {
        Self { interrupt: Some(flag), ..self }
    }

    /// Fits one data set, on the calling thread.
    pub fn run(&self, data: &Data<'_>) -> Result<Report> {
        let job = self.check()?;
        Threads::new(self.threads)?;
        let zeros = vec![0.0; self.model.residual_count().unwrap_or(0)];
        let data = self.with_targets(data, &zeros)?;
        self.check_data(&job, &data)?;
        let mut report = None;
        fit_each(&job, &[&data], &mut |result| report = Some(result));
        report.expect("each set has a result")
    }

    /// Fits each of the data `sets`, which may differ in length, across SIMD lanes and threads. Each has the report
    /// that [`Fit::run`] would give it, or its own error. The outer error is one in the model or the settings.
    ///
    /// ```
    /// use matde::fit::{Data, Fit, Model};
    ///
    /// let x = [1.0, 2.0, 3.0];
    /// let wells = [[2.1, 3.9, 6.0], [1.0, f64::NAN, 3.0], [5.0, 10.1, 14.9]];
    /// let line = Model::formula(["slope"], |[slope], [x]| slope * x);
    /// let reports = Fit::new(&line).run_many(&wells.each_ref().map(|y| Data::new(&x, y)))?;
    /// assert!(reports[0].is_ok() && reports[1].is_err() && reports[2].is_ok());
    /// # Ok::<(), matde::Error>(())
    /// ```
    pub fn run_many(&self, sets: &[Data<'_>]) -> Result<Vec<Result<Report>>> {
        let (job, mut pool) = (self.check()?, Threads::new(self.threads)?.staying_if_one());
        let is_curve = self.model.residual_count().is_none();
        require(is_curve, "model", "it gives its own residuals, for many data sets", "use `Model::curve`")?;
        let numbers = sets.iter().map(|set| (3 * set.len() + job.names.len().pow(2)) as u128).sum::<u128>();
        check_memory(8 * numbers, "fit fewer sets at a time")?;

        let fit_share = |sets: &[Data<'_>]| {
            let checked = sets.iter().map(|set| self.check_data(&job, set).err().map(Err));
            let mut results: Vec<Option<Result<Report>>> = checked.collect();
            // Sets of like length share lanes, which then have little padding.
            let mut order = Vec::from_iter((0..sets.len()).filter(|&index| results[index].is_none()));
            order.sort_by_key(|&index| sets[index].len());
            let (sorted, mut places) =
                (Vec::from_iter(order.iter().map(|&index| &sets[index])), order.iter());
            fit_each(&job, &sorted, &mut |result| results[*places.next().expect("one a set")] = Some(result));
            results.into_iter().flatten()
        };
        pool.install(|| {
            let least = if job.shares_lanes() { LANES } else { 1 };
            let share = (sets.len() / (8 * threads())).clamp(1, 256).next_multiple_of(least);
            let mut results = Vec::with_capacity(sets.len());
            match threads() {
                1 => results.extend(sets.chunks(share).flat_map(fit_share)),
                _ => results.par_extend(sets.par_chunks(share).flat_map_iter(fit_share)),
            }
            Ok(results)
        })
    }

    fn check(&self) -> Result<Job<'_>> {
        let (form, names) = (self.model.check()?, self.model.names());
        self.loss.check()?;
        require(self.max_evaluations > 0, "budget", "0 evaluations", "allow at least 1")?;
        let free = Given { bounds: (f64::NEG_INFINITY, f64::INFINITY), start: None, is_fixed: false };
        let mut given = vec![free; names.len()];
        for (name, setting) in &self.settings {
            let given = &mut given[position(names.iter().map(String::as_str), name)?];
            match *setting {
                Setting::Start(_) if given.is_fixed => {}
                Setting::Start(value) => given.start = Some(value),
                Setting::Bounds(lower, upper) => given.bounds = (lower, upper),
                Setting::Fixed(value) => (given.start, given.is_fixed) = (Some(value), true),
            }
        }
        names.iter().zip(&mut given).try_for_each(|(name, given)| check_parameter(name, given))?;
        let deadline = self.max_time.and_then(|time| Instant::now().checked_add(time));
        Ok(Job {
            form,
            names,
            variables: Variables::new(&given, |free| match form {
                Form::Formula(formula) => formula.linear_parameters(free),
                Form::Closure(_) => vec![false; names.len()],
            }),
            loss: self.loss,
            is_local: self.is_local,
            has_observations: self.model.residual_count().is_none(),
            key: Key::new(self.seed),
            budget: Budget { evaluations: self.max_evaluations, deadline, interrupt: self.interrupt },
        })
    }

    /// A model's own residuals are fitted to `zeros`.
    fn with_targets<'d>(&self, data: &Data<'d>, zeros: &'d [f64]) -> Result<Data<'d>> {
        if self.model.residual_count().is_none() {
            return Ok(data.clone());
        }
        let observations =
            format_args!("{} observations, for a model that gives its own residuals", data.len());
        require(data.len() == 0, "data", observations, "use `Data::none`")?;
        Ok(Data { observed: zeros, ..data.clone() })
    }

    fn check_data(&self, job: &Job<'_>, data: &Data<'_>) -> Result<()> {
        self.model.check_predictors(data)?;
        data.check()?;
        let (points, free) = (data.len(), job.variables.len());
        let counts = format_args!("{points} points for {free} parameters");
        require(points >= free.max(1), "data", counts, "give more points, or fix some parameters")?;
        let jacobian = if matches!(job.form, Form::Closure(_)) { free + 8 } else { 0 };
        let columns = 6 + data.predictors.len() + jacobian;
        check_memory(8 * points as u128 * columns as u128, "fit fewer points")
    }
}

/// The place of a parameter among all the `names`.
pub(super) fn position<'n>(names: impl Iterator<Item = &'n str> + Clone, name: &str) -> Result<usize> {
    names.clone().position(|known| known == name).ok_or_else(|| {
        let known = Vec::from_iter(names).join(", ");
        Error::invalid("parameter", format_args!("{name:?}"), format_args!("use one of {known}"))
    })
}

fn check_parameter(name: &str, given: &mut Given) -> Result<()> {
    let (lower, upper) = given.bounds;
    let has_room = lower <= upper && lower < f64::INFINITY && upper > f64::NEG_INFINITY;
    let remedy = "give a lower bound and then an upper one";
    require(has_room, format_args!("bounds of {name}"), format_args!("{lower} to {upper}"), remedy)?;
    if let Some(value) = given.start {
        let what = format_args!("{} of {name}", if given.is_fixed { "fixed value" } else { "start" });
        let remedy = format_args!("use a finite number within its bounds, {lower} to {upper}");
        require(value.is_finite() && (lower..=upper).contains(&value), what, value, remedy)?;
    }
    if lower == upper {
        (given.start, given.is_fixed) = (Some(lower), true);
    }
    Ok(())
}

/// Hands over a result for each of the `sets`, which have been checked and are the shortest first.
fn fit_each(job: &Job<'_>, sets: &[&Data<'_>], done: &mut dyn FnMut(Result<Report>)) {
    let short = if job.shares_lanes() { sets.partition_point(|set| set.len() < LONG) } else { 0 };
    let mut fitter = Fitter::new(job, &job.variables);
    for group in sets[..short].chunks(LANES).chain(sets[short..].chunks(1)) {
        if job.budget.is_over() {
            let remedy = "allow more time, and do not interrupt it";
            group
                .iter()
                .for_each(|_| done(Err(Error::invalid("fit", "it was stopped before it began", remedy))));
        } else if let Form::Closure(curve) = job.form
            && !(job.is_local && job.variables.have_starts(0..job.variables.len()))
        {
            match linearity::of_closure(job, curve, group[0]) {
                Ok((variables, evaluations)) => Fitter::new(job, &variables).fit(group, evaluations, done),
                Err(error) => done(Err(error)),
            }
        } else {
            fitter.fit(group, 0, done);
        }
    }
}
