//! Calling the objective on the rows that are due: from a work queue, in slices, or all at once.

use std::sync::Arc;
use std::time::{Duration, Instant};

use ndarray::Array2;

use super::queue::{COSTLY, WorkQueue};
use super::{Driver, Rows};
use crate::backend::AllStages;
use crate::error::Result;
use crate::parallel;
use crate::problem::{Constraints, Evaluations, Evaluator, HostEvaluator, Kind, Points, Problem};

/// The seconds that a slice of a long batch should take.
const CLOSURE_SLICE: f64 = 0.02;
const FORMULA_SLICE: f64 = 0.25;

/// A formula that takes more seconds than this for a cell of the batch outlasts the other stages.
const SLOW_CELL: f64 = 30e-9;

impl<B: AllStages> Driver<'_, B> {
    /// Evaluates the rows that are due, unless a time limit or an interruption comes first.
    pub(super) fn evaluate(&mut self, problem: &mut Problem<'_>) -> Result<()> {
        if self.time_a_point.is_none_or(|time| time >= COSTLY)
            && let Some(problem) = problem.pointwise()
            && let due = self.leg.due(0, usize::MAX)
            && !due.is_empty()
        {
            let mut formulas = Evaluations::blank(due.len(), self.plan.outline.constraints.count());
            let (points, evaluator) = self.select(&due)?;
            evaluator.evaluate_formulas(&points, &mut formulas)?;
            let queue = WorkQueue::new(self);
            queue.work_on_all_threads(problem, &formulas, due.len());
            let time = queue.finish()?;
            self.note_closure_time(time);
            if self.time_a_point >= Some(COSTLY) && self.is_halted() {
                return Ok(());
            }
        }
        let is_watched = self.checkpoint.is_some()
            || self.log.is_some()
            || self.interrupt.is_some()
            || self.plan.budget.time.is_some();
        if is_watched {
            self.evaluate_in_slices(problem)
        } else {
            self.evaluate_at_once(problem, &self.leg.due(0, usize::MAX))
        }
    }

    /// The estimate falls by halves, since a costly simulator may reject a whole batch at once.
    fn note_closure_time(&mut self, time_a_point: Option<Duration>) {
        if time_a_point.is_some() {
            self.time_a_point = time_a_point.max(self.time_a_point.map(|former| former / 2));
        }
    }

    fn evaluate_at_once(&mut self, problem: &mut Problem<'_>, rows: &Rows) -> Result<()> {
        if rows.is_empty() {
            return Ok(());
        }
        let (points, evaluator) = self.select(rows)?;
        let evaluations = evaluator.evaluate(problem, &points)?;
        self.note_closure_time(evaluations.time_a_line);
        self.record_evaluations(rows, evaluations)
    }

    /// Looks at the clock and the checkpoint between parts of a long batch.
    fn evaluate_in_slices(&mut self, problem: &mut Problem<'_>) -> Result<()> {
        while self.leg.has_rows_due() {
            let rows = self.leg.due(0, self.slice(&problem.objective).unwrap_or(usize::MAX));
            let start = Instant::now();
            self.evaluate_at_once(problem, &rows)?;
            let took = start.elapsed();
            if matches!(problem.objective, Kind::Formula(_)) {
                let threads = parallel::threads().min(rows.len());
                self.time_a_point = Some(took.mul_f64(threads as f64 / rows.len() as f64));
            }
            if took >= COSTLY && self.leg.has_rows_due() {
                self.save_if_due(took)?;
                if self.is_halted() {
                    break;
                }
            }
        }
        Ok(())
    }

    /// The most rows to evaluate at once. A user's function of a batch gets it whole. So does a
    /// formula that is no slower than the other stages, since only a whole batch reuses work.
    fn slice(&self, objective: &Kind<'_>) -> Option<usize> {
        let is_formula = matches!(objective, Kind::Formula(_));
        if is_formula && self.stages.needs_whole_batches() {
            return None;
        }
        let threads = parallel::threads();
        let Some(time_a_point) = self.time_a_point else {
            // The first few rows show what a formula costs.
            return is_formula.then_some(threads);
        };
        let seconds_a_point = time_a_point.as_secs_f64();
        let cells = self.plan.dimension;
        let seconds = match objective {
            Kind::Point(_) => CLOSURE_SLICE,
            Kind::Formula(_) if seconds_a_point > SLOW_CELL * (cells * threads) as f64 => FORMULA_SLICE,
            _ => return None,
        };
        Some(((seconds / seconds_a_point) as usize).max(1).saturating_mul(threads))
    }

    /// Some rows of the open batch as the objective sees them, and what evaluates them.
    fn select(&mut self, rows: &Rows) -> Result<(Points<'_, B>, &mut Evaluator<B>)> {
        let (stages, batch) = (&*self.stages, self.leg.seen::<B>(&self.plan));
        let points = match rows {
            Rows::Consecutive(rows) => Points { stages, x: batch, rows: rows.clone() },
            Rows::Scattered(rows) => {
                stages.gather(&mut self.gathered, batch, rows)?;
                Points { stages, x: &self.gathered, rows: 0..rows.len() }
            }
        };
        Ok((points, &mut self.evaluator))
    }

    /// A copy of those rows on the host.
    pub(crate) fn points(&mut self, rows: &Rows) -> Result<Array2<f64>> {
        if rows.is_empty() {
            return Ok(Array2::zeros((0, self.plan.dimension)));
        }
        let (Points { stages, x, rows }, _) = self.select(rows)?;
        Ok(stages.on_host(x, rows)?.into_owned())
    }

    /// Fills in only the constraints that are functions of their own.
    pub(crate) fn constrain(
        &mut self,
        constraints: &Constraints<'_>,
        rows: &Rows,
        into: &mut Evaluations,
    ) -> Result<()> {
        let (points, evaluator) = self.select(rows)?;
        evaluator.constrain(constraints, &points, into)
    }

    pub(crate) fn host_evaluator(&self) -> Result<HostEvaluator<B>> {
        HostEvaluator::new(Arc::clone(&self.stages), &self.plan.formulas)
    }
}
