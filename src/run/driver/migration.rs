//! The members of the main search, as the caller and other islands see them.

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::{Driver, LegKind};
use crate::backend::AllStages;
use crate::error::Result;
use crate::problem::{Candidate, ranking};

/// The points that leave an island together.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Migrants {
    /// The best point of the run, and then the next best members.
    points: Vec<Candidate>,
    /// The first as the objective saw it, where that is not its position, and its constraints' values.
    decoded: Option<Vec<f64>>,
    constraints: Vec<f64>,
    /// The violation that those values come to, by the tolerances of the island that it leaves.
    #[serde(default)]
    violation: Option<f64>,
}

impl<B: AllStages> Driver<'_, B> {
    /// The members as the objective sees them, with their values.
    pub(crate) fn population(&mut self) -> Result<Option<(Array2<f64>, Vec<f64>)>> {
        let main = self.earlier_legs.first_mut().unwrap_or(&mut self.leg);
        let Some(members) = main.phase.members::<B>() else { return Ok(None) };
        let mut decoded = B::Matrix::default();
        let points = match &self.plan.coding {
            Some(coding) => self.stages.decode(&mut decoded, &members.points, coding).map(|()| &decoded)?,
            None => &members.points,
        };
        let values = members.fitness.iter().map(|fitness| self.plan.reading.value(fitness.cost));
        Ok(Some((self.stages.download(points)?, values.collect())))
    }

    /// Whether the main search has had so many `answers` and is between batches.
    pub(crate) fn is_ready_to_migrate(&self, answers: u64) -> bool {
        self.leg.tally.answered() >= answers && self.leg.kind == LegKind::Search && self.leg.batch.is_none()
    }

    pub(crate) fn emigrants(&mut self, count: usize) -> Result<Migrants> {
        let tally = &self.leg.tally;
        let mut points = vec![tally.best.clone()];
        if let Some(members) = self.leg.phase.members::<B>() {
            for member in ranking(&members.fitness).into_iter().take(count).skip(1) {
                points.push(members.member(&*self.stages, member)?);
            }
        }
        let (decoded, constraints) = (tally.decoded.clone(), tally.best_constraints.clone());
        let violation =
            (!constraints.is_empty()).then(|| self.plan.outline.constraints.violation(&constraints));
        Ok(Migrants { points, decoded, constraints, violation })
    }

    pub(crate) fn immigrate(&mut self, migrants: Migrants) -> Result<()> {
        let Migrants { mut points, decoded, constraints, violation } = migrants;
        if let Some(theirs) = violation.filter(|violation| violation.is_finite()) {
            let told = (points[0].fitness.violation - theirs).max(0.0);
            points[0].fitness.violation = told + self.plan.outline.constraints.violation(&constraints);
        }
        if points[0].fitness.as_result() < self.leg.tally.best.fitness.as_result() {
            self.leg.set_best(points[0].clone(), decoded, constraints);
        }
        let Some(search) = self.leg.phase.search::<B>() else { return Ok(()) };
        for migrant in &points {
            // A point that comes round the ring again must not fill the island with its copies.
            if let Some(members) =
                search.members().filter(|members| !members.fitness.contains(&migrant.fitness))
                && let Some(member) = members.admit(&*self.stages, migrant)?
            {
                search.replaced(member);
            }
        }
        Ok(())
    }
}
