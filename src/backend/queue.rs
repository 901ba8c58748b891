//! Generations of differential evolution that a device runs without waiting for the host.
//!
//! No random number depends on a fitness, so the host draws them for many generations ahead. The rest
//! stays on the device: trials, costs, selection, the best member, and the tests that end a run.
#![cfg_attr(not(feature = "cuda"), expect(dead_code, reason = "only a GPU reads a queue"))]

use crate::error::Result;
use crate::formula::{Arguments, Stage};

/// A population, and how each generation changes it.
pub(crate) struct Evolution<'a, M> {
    /// It writes the trials from matrix 1, and keeps a value to try for each that is `carried`.
    pub(crate) stage: &'a Stage,
    /// The empty lists that no `fills` name are drawn for each generation.
    pub(crate) arguments: Arguments,
    pub(crate) fills: &'a [Fill],
    /// Puts in the keys, numbers and drawn lists of the generation with this place in the queue.
    pub(crate) draw: &'a dyn Fn(&mut Arguments, usize) -> Result<()>,
    pub(crate) x: &'a mut M,
    pub(crate) trial: &'a mut M,
    pub(crate) costs: Vec<f64>,
    pub(crate) best_row: usize,
    /// In the order of their `fills`.
    pub(crate) carried: Vec<&'a mut Vec<f64>>,
    /// Whether a trial must be better than its parent, and not just as good.
    pub(crate) is_strict: bool,
    /// Whether a member takes over its trial's values even if the trial loses.
    pub(crate) carries_on_losing: bool,
}

/// An argument that each generation fills in, with its index among the numbers or the lists.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Fill {
    BestRow(usize),
    Number(usize),
    Ranking(usize),
    Carried { list: usize, first: f64 },
}

/// What the driver asks of a queue.
pub(crate) struct Queue<'a, M, P> {
    pub(crate) objective: &'a mut P,
    /// Whether a cost is the objective's value negated.
    pub(crate) maximizes: bool,
    /// The most to run. A back end may run fewer.
    pub(crate) generations: usize,
    /// Once it holds, no more are started.
    pub(crate) is_interrupted: &'a dyn Fn() -> bool,
    pub(crate) limits: Limits,
    /// Is given the point whenever a cost is under the best so far.
    pub(crate) best: &'a mut M,
}

/// A queue ends after the generation that meets any of these. NaN stands for no limit.
pub(crate) struct Limits {
    /// The best cost so far, and the greatest that reaches the target.
    pub(crate) best: f64,
    pub(crate) target: f64,
    /// The evaluations since the last improvement, and the most that are allowed.
    pub(crate) stalled: f64,
    pub(crate) most_stalled: f64,
    /// On the [spread](super::Geometry::spread). Without it, convergence is not tested at all.
    pub(crate) tolerance: f64,
    /// The generations in a row after which all members had the same cost, and the most that are allowed.
    pub(crate) flat: f64,
    pub(crate) most_flat: f64,
}

/// What a queue has done.
#[derive(Default)]
pub(crate) struct Queued {
    /// The best cost after each generation. One with an index out of range is not run, and ends the queue.
    pub(crate) history: Vec<f64>,
    /// Those of the members.
    pub(crate) costs: Vec<f64>,
    pub(crate) flat: u32,
    pub(crate) converged: bool,
}
