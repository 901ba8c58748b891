//! Sparing the objective the points that it need not, or must not, see.

use std::collections::HashMap;

use super::cache::bits_of;
use super::{Driver, Duplicate, Rows, Source};
use crate::backend::AllStages;
use crate::error::Result;
use crate::problem::{Answers, Constraints, Evaluations};

impl<B: AllStages> Driver<'_, B> {
    /// Answers what it can of a new batch. The whole batch is screened whatever the budget, so that
    /// a larger one makes the same run.
    pub(super) fn screen(&mut self, constraints: &Constraints<'_>) -> Result<()> {
        if self.leg.batch.as_ref().is_none_or(|batch| batch.screened) {
            return Ok(());
        }
        if self.plan.cache > 0 {
            self.answer_from_cache()?;
        }
        if constraints.skip_infeasible {
            self.answer_infeasible(constraints)?;
        }
        if self.plan.cache > 0 {
            self.set_duplicates_aside()?;
        }
        self.leg.batch.iter_mut().for_each(|batch| batch.screened = true);
        Ok(())
    }

    fn waiting(&self) -> Rows {
        let Some(batch) = &self.leg.batch else { return Rows::Consecutive(0..0) };
        batch.waiting(0..batch.rows, usize::MAX)
    }

    fn answer_from_cache(&mut self) -> Result<()> {
        let (rows, mut answers) = (self.waiting(), Answers::default());
        let points = self.points(&rows)?;
        let look_up = |(row, point)| {
            answers.add(self.leg.cache.look_up(&bits_of(point))?);
            Some(row)
        };
        let known = rows.iter().zip(points.rows()).filter_map(look_up).collect();
        self.record(&known, answers, Source::Screening)
    }

    fn answer_infeasible(&mut self, constraints: &Constraints<'_>) -> Result<()> {
        let (rows, mut answers) = (self.waiting(), Answers::default());
        if rows.is_empty() {
            return Ok(());
        }
        let mut values = Evaluations::blank(rows.len(), constraints.layout().count());
        self.constrain(constraints, &rows, &mut values)?;
        let infeasible = rows.iter().enumerate().filter_map(|(line, row)| {
            let values = values.constraints_of(line);
            answers.push(constraints.fitness_if_skipped(values)?, values);
            Some(row)
        });
        self.record(&infeasible.collect(), answers, Source::Screening)
    }

    fn set_duplicates_aside(&mut self) -> Result<()> {
        let (rows, mut originals) = (self.waiting(), HashMap::new());
        let points = self.points(&rows)?;
        let Some(batch) = &mut self.leg.batch else { return Ok(()) };
        for (row, point) in rows.iter().zip(points.rows()) {
            match *originals.entry(bits_of(point)).or_insert(row) {
                original if original == row => batch.uncached.push(row),
                original => batch.duplicates.push(Duplicate { row, original }),
            }
        }
        batch.settle(&batch.duplicates.iter().map(|duplicate| duplicate.row).collect());
        Ok(())
    }

    /// Remembers the evaluations of a batch that has all its answers.
    pub(super) fn fill_cache(&mut self) -> Result<()> {
        let Some(batch) = self.leg.batch.as_mut().filter(|batch| !batch.uncached.is_empty()) else {
            return Ok(());
        };
        let rows: Rows = batch.uncached.drain(..).collect();
        let points = self.points(&rows)?;
        let Some(batch) = &self.leg.batch else { return Ok(()) };
        for (row, point) in rows.iter().zip(points.rows()) {
            self.leg.cache.insert(bits_of(point), batch.answers.get(row));
            self.leg.cache.shrink_to(self.plan.cache);
        }
        Ok(())
    }

    /// Takes from the log what an earlier process evaluated of this batch after its last save.
    pub(super) fn answer_from_log(&mut self) -> Result<()> {
        let batch = self.leg.tally.batches;
        if !self.log.as_ref().is_some_and(|log| log.has_answers_for(batch)) {
            return Ok(());
        }
        let (due, mut answers) = (self.leg.due(0, usize::MAX), Answers::default());
        let points = self.points(&due)?;
        let Some(log) = &mut self.log else { return Ok(()) };
        let take = |(row, point)| {
            answers.add(&log.take(batch, row, point)?);
            Some(row)
        };
        let logged = due.iter().zip(points.rows()).filter_map(take).collect();
        self.record(&logged, answers, Source::Log)
    }
}
