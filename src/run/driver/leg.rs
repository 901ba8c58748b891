//! One search, with the batch that it is in the middle of.

use serde::{Deserialize, Serialize};

use super::reevaluation::Reevaluation;
use super::{Batch, Cache, Rows};
use crate::algorithms::{Population, Search, SearchState};
use crate::backend::AllStages;
use crate::error::Result;
use crate::problem::Candidate;
use crate::run::results::Tally;
use crate::run::setup::{Budget, Plan, Stop};

/// A run has up to three legs, in this order.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(crate) enum LegKind {
    #[default]
    Search,
    Polishing,
    /// The repeats that choose and measure a noisy result.
    Reevaluation,
}

/// Each leg has its own copy of the counts, so that a larger budget can drop the later legs and take
/// up the search again. What is serialised here is part of a checkpoint's envelope.
#[derive(Default, Serialize, Deserialize)]
#[serde(bound(serialize = "", deserialize = "M: Default"))]
pub(crate) struct Leg<M> {
    pub(crate) kind: LegKind,
    /// For a later leg, the run's budget and the reason that the leg before stopped under it.
    pub(crate) after: Option<(Budget, Stop)>,
    pub(crate) tally: Tally,
    pub(crate) batch: Option<Batch>,
    pub(crate) cache: Cache,
    #[serde(skip)]
    pub(crate) phase: Phase<M>,
    /// The open batch as the objective sees it, if any variable is not a plain real.
    #[serde(skip)]
    pub(crate) decoded: M,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Phase<M> {
    FirstPopulation(M),
    Searching(Box<SearchState<M>>),
    #[serde(alias = "Appraising")]
    Reevaluating(Box<Reevaluation<M>>),
    /// The saved search was of another version. Its last batch is finished, and joins its members,
    /// from which a new one begins.
    Restarting {
        members: Population<M>,
        batch: M,
    },
}

impl<M: Default> Default for Phase<M> {
    fn default() -> Self {
        Self::FirstPopulation(M::default())
    }
}

impl<M: Default> Phase<M> {
    /// The points that were last asked for, in the coordinates that are searched.
    pub(crate) fn batch<B: AllStages<Matrix = M>>(&mut self) -> &M {
        match self {
            Self::FirstPopulation(batch) | Self::Restarting { batch, .. } => batch,
            Self::Searching(state) => state.search::<B>().batch(),
            Self::Reevaluating(reevaluation) => Search::<B>::batch(&mut **reevaluation),
        }
    }

    pub(crate) fn search<B: AllStages<Matrix = M>>(&mut self) -> Option<&mut dyn Search<B>> {
        match self {
            Self::FirstPopulation(_) | Self::Restarting { .. } => None,
            Self::Searching(state) => Some(state.search()),
            Self::Reevaluating(reevaluation) => Some(&mut **reevaluation),
        }
    }

    pub(crate) fn members<B: AllStages<Matrix = M>>(&mut self) -> Option<&mut Population<M>> {
        match self {
            Self::Restarting { members, .. } => Some(members),
            other => other.search::<B>()?.members(),
        }
    }
}

impl<M: Default> Leg<M> {
    /// Opens the next batch.
    pub(super) fn ask<B: AllStages<Matrix = M>>(
        &mut self,
        stages: &B,
        plan: &Plan,
        budget: &Budget,
    ) -> Result<()> {
        let cx = plan.context(stages, budget, &self.tally);
        cx.lap("other")?;
        if let Phase::Restarting { members, .. } = &mut self.phase {
            if !members.fitness.contains(&cx.best.fitness) {
                members.admit(stages, cx.best)?;
            }
            self.phase = Phase::Searching(Box::new(match self.kind {
                LegKind::Polishing => SearchState::polish(&cx),
                _ => SearchState::begin(&plan.algorithm, &cx, std::mem::take(members))?,
            }));
        }
        if let Phase::FirstPopulation(points) = &mut self.phase {
            plan.start.populate(stages, points, cx.key)?;
        } else if let Some(search) = self.phase.search() {
            search.ask(&cx)?;
        }
        cx.lap("other")?;
        self.fit_batch_to_points(stages, plan)
    }

    /// Gives the open batch, or a new one, a row for each of the search's points, and decodes them.
    pub(super) fn fit_batch_to_points<B: AllStages<Matrix = M>>(
        &mut self,
        stages: &B,
        plan: &Plan,
    ) -> Result<()> {
        let (batch, points) = (self.batch.get_or_insert_default(), self.phase.batch::<B>());
        let rows = stages.rows(points);
        self.tally.proposed += rows.saturating_sub(batch.rows) as u64;
        batch.grow_to(rows, plan.outline.constraints.count());
        plan.coding.as_ref().map_or(Ok(()), |coding| stages.decode(&mut self.decoded, points, coding))
    }

    /// The open batch as the objective sees it.
    pub(super) fn seen<B: AllStages<Matrix = M>>(&mut self, plan: &Plan) -> &M {
        if plan.coding.is_some() { &self.decoded } else { self.phase.batch::<B>() }
    }

    /// The first rows from `start` on that the objective is to answer, at `most` so many.
    pub(crate) fn due(&self, start: usize, most: usize) -> Rows {
        self.batch.as_ref().map_or(Rows::Consecutive(0..0), |batch| batch.due(start..usize::MAX, most))
    }

    pub(crate) fn has_rows_due(&self) -> bool {
        !self.due(0, 1).is_empty()
    }

    /// The first rows that are due and that the caller has been given, at `most` so many.
    pub(crate) fn outstanding(&self, most: usize) -> Rows {
        self.batch.as_ref().map_or(Rows::Consecutive(0..0), |batch| batch.due(0..batch.asked, most))
    }

    /// The number within the run of the open batch's first row, or else of the next batch's.
    pub(crate) fn first_id(&self) -> u64 {
        self.tally.proposed - self.batch.as_ref().map_or(0, |batch| batch.rows as u64)
    }

    pub(super) fn set_best(&mut self, best: Candidate, decoded: Option<Vec<f64>>, constraints: Vec<f64>) {
        let tally = &mut self.tally;
        tally.best_generation =
            tally.generations + u64::from(tally.batches > 0 && self.kind == LegKind::Search);
        (tally.improved, tally.idle) = (true, 0);
        (tally.best, tally.decoded, tally.best_constraints) = (best, decoded, constraints);
    }
}
