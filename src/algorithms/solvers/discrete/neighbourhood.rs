//! What is known of the neighbours of one point.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::additive::{AdditiveModel, Effect};
use super::moves::{Move, applied, cells};
use crate::algorithms::solvers::hosted::{Point, Request, Response};
use crate::problem::{ConstraintLayout, Fitness};

#[derive(Serialize, Deserialize)]
pub(super) struct Neighbourhood {
    pub(super) centre: Point,
    /// What a unit of each constraint costs, if the continuous variables can make up for it.
    multipliers: Vec<Option<f64>>,
    pub(super) waiting: VecDeque<Move>,
    pub(super) effects: Vec<Effect>,
    /// Neighbours whose continuous variables have not been refined.
    candidates: Vec<Candidate>,
    /// The best neighbour, if it beats the centre.
    pub(super) better: Option<Point>,
}

#[derive(Serialize, Deserialize)]
struct Candidate {
    /// Relative to the centre's cost.
    estimate: Fitness,
    changes: Move,
}

impl Neighbourhood {
    pub(super) fn new(centre: Point, multipliers: Vec<Option<f64>>, waiting: VecDeque<Move>) -> Self {
        Self { centre, multipliers, waiting, effects: Vec::new(), candidates: Vec::new(), better: None }
    }

    pub(super) fn request(&self, most: usize) -> Request<'_> {
        Request::variations(&self.centre.position, self.waiting.iter().take(most).map(cells))
    }

    /// The constraints' values, with zero for those that the continuous variables can make up for.
    fn uncompensated(&self, constraints: &[f64]) -> Vec<f64> {
        constraints
            .iter()
            .zip(&self.multipliers)
            .map(|(&value, multiplier)| multiplier.map_or(value, |_| 0.0))
            .collect()
    }

    /// What it costs them to make up for those.
    fn compensation(&self, constraints: &[f64]) -> f64 {
        let changes = constraints.iter().zip(&self.centre.constraints).map(|(after, before)| after - before);
        changes
            .zip(&self.multipliers)
            .filter_map(|(change, multiplier)| multiplier.map(|multiplier| multiplier * change))
            .sum()
    }

    /// Takes the next waiting move's response, and gives the move.
    pub(super) fn note(&mut self, response: &Response<'_>) -> Option<Move> {
        let changes = self.waiting.pop_front()?;
        if response.fitness < self.better.as_ref().unwrap_or(&self.centre).fitness {
            self.better = Some(response.at(applied(&self.centre.position, &changes)));
        }
        Some(changes)
    }

    /// Keeps what a single step, which adds `cost`, does to the Lagrangian and the other constraints.
    pub(super) fn note_effect(&mut self, changes: &Move, cost: f64, constraints: &[f64]) {
        let before = self.uncompensated(&self.centre.constraints);
        let added =
            self.uncompensated(constraints).into_iter().zip(before).map(|(after, before)| after - before);
        let effect = Effect {
            change: changes[0],
            cost: cost + self.compensation(constraints),
            constraints: added.enumerate().filter(|&(_, added)| added != 0.0).collect(),
        };
        if effect.cost.is_finite() && effect.constraints.iter().all(|(_, added)| added.is_finite()) {
            self.effects.push(effect);
        }
    }

    pub(super) fn note_candidate(
        &mut self,
        layout: &ConstraintLayout,
        changes: Move,
        cost: f64,
        constraints: &[f64],
    ) {
        let estimate = Fitness::new(
            cost + self.compensation(constraints),
            layout.violation(&self.uncompensated(constraints)),
        );
        self.candidates.push(Candidate { estimate, changes });
    }

    pub(super) fn model<'a>(&'a self, layout: &'a ConstraintLayout) -> AdditiveModel<'a> {
        AdditiveModel::new(layout, &self.effects, self.uncompensated(&self.centre.constraints))
    }

    /// Keeps up to `promising` of the candidates whose estimates beat the centre. An estimate leaves
    /// out how the variables interact, so up to `doubtful` others are kept too. In each
    /// group single steps go first, since their estimates are the surest.
    pub(super) fn shortlist(&mut self, layout: &ConstraintLayout, promising: usize, doubtful: usize) {
        let own = Fitness::new(0.0, layout.violation(&self.uncompensated(&self.centre.constraints)));
        self.candidates.retain(|candidate| candidate.estimate.violation <= own.violation);
        self.candidates.sort_by_key(|candidate| candidate.estimate);
        let promising = self.candidates.partition_point(|candidate| candidate.estimate < own).min(promising);
        let (first, rest) = self.candidates.split_at_mut(promising);
        first.sort_by_key(|candidate| candidate.changes.len() > 1);
        rest.sort_by_key(|candidate| candidate.changes.len());
        self.candidates.truncate(promising + doubtful);
        self.candidates.reverse();
    }

    pub(super) fn next_candidate(&mut self) -> Option<Vec<f64>> {
        self.candidates.pop().map(|candidate| applied(&self.centre.position, &candidate.changes))
    }
}
