//! What must be the same for a checkpoint to belong to a run.

use std::fmt::Debug;

use serde::{Deserialize, Serialize};

use crate::algorithms::Algorithm;
use crate::backend::{Backend, Domain, Precision};
use crate::problem::{Problem, Reading, Sampling};
use crate::run::setup::{Plan, Settings};

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Identity {
    /// A built-in function's name, and a checksum of its minimiser.
    function: Option<(String, u32)>,
    pub(crate) label: Option<String>,
    dimension: usize,
    /// A checksum of the bounds and the kinds of variable.
    variables: u32,
    reading: Reading,
    /// The inequalities, the equalities and their tolerance.
    constraints: (usize, usize, Option<f64>),
    #[serde(default)]
    skips_infeasible: bool,
    /// The repeats of a noisy objective.
    repeats: Option<u64>,
    algorithm: Algorithm,
    /// The members, how they are drawn, and a checksum of the given ones.
    start: (usize, Sampling, Option<u32>),
    pub(crate) precision: Precision,
    pub(crate) backend: Backend,
    pub(crate) seed: Option<u64>,
}

fn checksum(numbers: impl IntoIterator<Item = f64>) -> u32 {
    let (mut sum, mut bytes) = (crc32fast::Hasher::new(), Vec::new());
    numbers.into_iter().for_each(|number| {
        bytes.extend_from_slice(&number.to_le_bytes());
        if bytes.len() == 1 << 13 {
            sum.update(&bytes);
            bytes.clear();
        }
    });
    sum.update(&bytes);
    sum.finalize()
}

fn same<T: PartialEq + Debug>(what: &str, saved: &T, now: &T) -> Result<(), String> {
    if saved == now { Ok(()) } else { Err(format!("its {what} is {saved:?}, but this run's is {now:?}")) }
}

impl Identity {
    pub(crate) fn new(
        settings: &Settings,
        problem: &Problem<'_>,
        plan: &Plan,
        domain: &Domain,
        backend: Backend,
    ) -> Self {
        // Decoded bounds are the user's own numbers, where a logarithm could vary with the platform.
        let bounds = plan
            .coding
            .as_ref()
            .map_or(domain, |coding| &coding.decoded)
            .bounds()
            .iter()
            .flat_map(|&(lower, upper)| [lower, upper]);
        let scales =
            plan.coding.iter().flat_map(|coding| &coding.scales).map(|&scale| f64::from(scale as u8));
        let coarse = |&number: &f64| f64::from(number as f32);
        let constraints = &problem.constraints;
        Self {
            function: settings.function.as_ref().map(|function| {
                (function.name().to_owned(), checksum(function.minimizer().iter().map(coarse)))
            }),
            label: settings.label.clone(),
            dimension: domain.dimension(),
            variables: checksum(bounds.chain(scales)),
            reading: problem.reading,
            constraints: (
                constraints.layout().inequalities,
                constraints.layout().equalities,
                constraints.tolerance,
            ),
            skips_infeasible: constraints.skip_infeasible,
            repeats: plan.repeats,
            algorithm: plan.algorithm.clone(),
            start: (
                plan.start.members,
                plan.start.sampling,
                plan.start.points.as_ref().map(|points| checksum(points.iter().map(coarse))),
            ),
            precision: settings.precision,
            backend: backend.on_gpu(0).unwrap_or(backend),
            seed: settings.seed,
        }
    }

    /// Whether the two search the same space for the same thing, so that they can share points.
    pub(crate) fn check_same_problem(&self, now: &Self) -> Result<(), String> {
        let name = |identity: &Self| {
            identity.function.as_ref().map_or("a closure".to_owned(), |(name, _)| name.clone())
        };
        same("function", &name(self), &name(now))?;
        same("label", &self.label, &now.label)?;
        same("dimension", &self.dimension, &now.dimension)?;
        same("function's data checksum", &self.function, &now.function)?;
        same("precision", &self.precision, &now.precision)?;
        same("checksum of bounds and variable kinds", &self.variables, &now.variables)?;
        same("goal", &self.reading, &now.reading)?;
        same("set of (inequalities, equalities, tolerance)", &self.constraints, &now.constraints)
    }

    /// Whether this saved identity is that of the run `now`. A run with no seed takes the saved one.
    pub(crate) fn check_same_run(&self, now: &Self) -> Result<(), String> {
        self.check_same_problem(now)?;
        same("algorithm", &self.algorithm, &now.algorithm).map_err(|difference| match now.algorithm {
            Algorithm::AdaptiveDe(_) => format!(
                "{difference}. To change the budget of L-SHADE or jSO, set the horizon to the saved one"
            ),
            _ => difference,
        })?;
        same("start (members, sampling, checksum of points)", &self.start, &now.start)?;
        same("`skip_infeasible`", &self.skips_infeasible, &now.skips_infeasible)?;
        same("number of repeats under noise", &self.repeats, &now.repeats)?;
        same("back end", &self.backend, &now.backend)?;
        self.seed.zip(now.seed).map_or(Ok(()), |(saved, now)| same("seed", &saved, &now))
    }
}
