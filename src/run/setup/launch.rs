//! Checking a builder's settings and turning them into a session.

use std::time::Instant;

use super::{Optimizer, Plan, Settings};
use crate::algorithms::{Extras, StageClock};
use crate::backend::ndarray::Cpu;
use crate::backend::{Backend, Precision};
use crate::error::{Result, require};
use crate::limits::{MAX_POPULATION, check_memory};
use crate::problem::{Differentiator, Formulas, Kind, Outline, Sampling, Space, Start};
use crate::random::fresh_seed;
use crate::run::driver::{AnyDriver, Cache, Driver, Stopwatch};
use crate::run::files::Identity;
use crate::run::{Session, Threads};

/// The most fresh evaluations of a noisy result.
const MOST_REPEATS: u64 = 100_000;

impl<'a> Optimizer<'a> {
    /// A session that has evaluated nothing and has not touched its files.
    pub(crate) fn launch(self) -> Result<Session<'a>> {
        let launched_at = Instant::now();
        let backend = self.chosen_backend();
        let copies = self.working_copies();
        let Self { mut problem, variables, observers, interrupt, mut settings } = self;
        let threads = Threads::new(settings.threads)?;
        // Formulas are tied to no thread, and a pool of one also holds candle to one.
        let threads = if problem.calls_user_code() { threads.staying_if_one() } else { threads };
        problem.constraints.check()?;

        let Space { domain, coding, start: points } =
            variables.into_space(settings.start.take(), settings.precision)?;
        let dimension = domain.dimension();
        let budget = settings.budget.completed(dimension)?;
        let given = points.as_ref().map_or(0, |points| points.nrows());
        let members = settings.algorithm.members(dimension, settings.start_is_population.then_some(given));
        let formulas = Formulas::of(&mut problem, dimension, settings.reuse.unwrap_or(true))?;
        let layout = problem.constraints.layout();
        let differentiator = Differentiator::new(&problem, &formulas);
        let outline = Outline {
            constraints: layout.clone(),
            scales: coding.as_ref().map(|coding| coding.scales.clone()).unwrap_or_default(),
            min_batch: settings.min_batch.unwrap_or(1),
            has_initial_point: points.is_some(),
            noisy: settings.repeats.is_some(),
            skips_infeasible: problem.constraints.skip_infeasible,
            offers_gradients: differentiator.is_some(),
            offers_constraint_gradients: differentiator
                .as_ref()
                .is_some_and(Differentiator::covers_constraints),
        };
        let host_bytes = settings.algorithm.descent_bytes(&outline, dimension, settings.polish);
        let extras = Extras { copies, host_bytes };
        settings.algorithm.check_run(members, dimension, (backend, settings.precision), extras)?;
        require(
            given <= members,
            "population",
            members,
            format_args!("make room for the {given} starting points"),
        )?;
        settings.check_for_costly_use(budget.evaluations)?;
        settings.check_extra_memory(members, dimension, layout.count(), budget.evaluations)?;

        let rows = settings.algorithm.first_rows(members, given, dimension, &outline);
        let plan = Plan {
            algorithm: settings.algorithm.clone().planned_for(settings.budget.evaluations),
            dimension,
            budget,
            has_evaluation_budget: settings.budget.evaluations.is_some(),
            outline,
            formulas,
            start: Start { members, rows, sampling: settings.sampling, points },
            coding,
            reading: problem.reading,
            polish: settings.polish,
            repeats: settings.repeats,
            cache: settings.cached_points(),
            clock: settings.profile.then(StageClock::default),
            seed: settings.seed.unwrap_or_else(fresh_seed),
            checkpoint: settings.checkpoint.take(),
            checkpoint_interval: settings.checkpoint_interval,
            log: settings.log.take(),
        };
        let identity = Identity::new(&settings, &problem, &plan, &domain, backend);
        let mut driver = match backend {
            #[cfg(feature = "candle")]
            _ if backend != Backend::Ndarray => {
                let stages = backend.on_candle(domain, matches!(problem.objective, Kind::Tensor(_)))?;
                AnyDriver::Candle(Driver::new(stages, plan, identity, differentiator)?)
            }
            _ => AnyDriver::Ndarray(Driver::new(Cpu::over(domain), plan, identity, differentiator)?),
        };
        // A time limit covers the setting up too. Other runs are timed without it, as benchmarks want.
        let stopwatch =
            Stopwatch::running_since(if budget.time.is_some() { launched_at } else { Instant::now() });
        with_driver!(&mut driver, driver => {
            (driver.observers, driver.interrupt, driver.stopwatch) = (observers, interrupt, stopwatch);
        });
        Ok(Session { problem, driver, threads })
    }

    fn chosen_backend(&self) -> Backend {
        self.settings.backend.unwrap_or(match self.problem.objective {
            #[cfg(feature = "candle")]
            Kind::Tensor(_) => Backend::CandleCpu,
            _ => Backend::Ndarray,
        })
    }

    /// How many matrices of the population's size the problem needs beside the algorithm's own.
    fn working_copies(&self) -> u128 {
        let (in_f64, settings) = (8 / self.settings.precision.bytes(), &self.settings);
        let evaluation = match &self.problem.objective {
            Kind::Formula(_) => 0,
            Kind::External => in_f64,
            _ if settings.precision == Precision::F32 => in_f64,
            _ => 0,
        };
        let start = if settings.sampling == Sampling::Uniform { 0 } else { in_f64 };
        (evaluation + start + usize::from(!self.variables.scaled.is_empty())) as u128
    }
}

impl Settings {
    fn cached_points(&self) -> usize {
        if self.repeats.is_some() { 0 } else { self.cache }
    }

    fn check_for_costly_use(&self, budget: Option<u64>) -> Result<()> {
        if let Some(points) = self.min_batch {
            let remedy = format_args!("use from 1 to {MAX_POPULATION}");
            require((1..=MAX_POPULATION).contains(&points), "`min_batch`", points, remedy)?;
        }
        if let Some(repeats) = self.repeats {
            let name = "number of repeats";
            require(
                (1..=MOST_REPEATS).contains(&repeats),
                name,
                repeats,
                format_args!("use from 1 to {MOST_REPEATS}"),
            )?;
            let budget = budget.unwrap_or(u64::MAX);
            let remedy =
                format_args!("they are part of the {budget} evaluations, so use fewer or raise the budget");
            require(repeats < budget, name, repeats, remedy)?;
        }
        let [log, checkpoint] =
            [&self.log, &self.checkpoint].map(|path| std::path::absolute(path.as_ref()?).ok());
        require(log.is_none() || log != checkpoint, "log", "the checkpoint's file", "give each its own")
    }

    /// Checks what the run holds beside the algorithm's own matrices.
    fn check_extra_memory(
        &self,
        members: usize,
        dimension: usize,
        constraints: usize,
        budget: Option<u64>,
    ) -> Result<()> {
        /// A batch is held about three times over, in f64.
        const BYTES_A_CELL: u128 = 24;

        let rows = members.max(self.min_batch.unwrap_or(1)).max(self.repeats.unwrap_or(0) as usize);
        let cells = (rows - members) as u128 * dimension as u128 + rows as u128 * constraints as u128;
        check_memory(BYTES_A_CELL * cells, "use a smaller `min_batch`, or fewer repeats or constraints")?;
        let cached = budget.unwrap_or(u64::MAX).min(self.cached_points() as u64);
        check_memory(u128::from(cached) * Cache::bytes_a_point(dimension, constraints), "use a smaller cache")
    }
}
