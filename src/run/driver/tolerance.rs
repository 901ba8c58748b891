//! Scaling the equalities' default tolerance by the first population.

use super::{Driver, Leg, Phase};
use crate::backend::AllStages;
use crate::error::Result;
use crate::problem::{Candidate, best_result};

impl<B: AllStages> Driver<'_, B> {
    /// If the open batch is the first, sets the tolerances from its drawn points, and judges it by them.
    pub(super) fn scale_tolerances(&mut self) -> Result<()> {
        let Leg { phase: Phase::FirstPopulation(points), batch: Some(batch), tally, decoded, .. } =
            &mut self.leg
        else {
            return Ok(());
        };
        let (layout, answers) = (&mut self.plan.outline.constraints, &mut batch.answers);
        let given = self.plan.start.points.as_ref().map_or(0, |points| points.nrows());
        let drawn = Vec::from_iter((given..batch.rows).map(|row| answers.constraints_of(row)));
        let before = layout.clone();
        layout.scale_tolerances(&drawn);
        if *layout == before {
            return Ok(());
        }
        tally.equality_tolerances.clone_from(&layout.equality_tolerances);
        for row in 0..batch.rows {
            let values = answers.constraints_of(row);
            let added = layout.violation(values) - before.violation(values);
            answers.fitness[row].violation += added.max(0.0);
        }
        let row = best_result(&answers.fitness);
        let best = Candidate { position: self.stages.row(points, row)?, fitness: answers.fitness[row] };
        let decoded = self.plan.coding.as_ref().map(|_| self.stages.row(decoded, row)).transpose()?;
        let constraints = answers.constraints_of(row).to_vec();
        self.leg.set_best(best, decoded, constraints);
        Ok(())
    }
}
