//! Points in the back end, with their fitness on the host.

use serde::{Deserialize, Serialize};

use crate::backend::AllStages;
use crate::error::Result;
use crate::problem::{Candidate, Fitness, best_of, ranking};

/// A default population holds at most this many cells, unless that leaves too few members.
const DEFAULT_CELLS: usize = 1 << 26;

/// `wanted` members, or fewer where rows are so long that they would fill a small machine.
pub(super) fn fitting(wanted: usize, dimension: usize) -> usize {
    wanted.min((DEFAULT_CELLS / dimension).max(16))
}

/// The `(member, row)` pairs in which a batch's best rows displace the worst members, who win ties.
pub(super) fn displacements(members: &[Fitness], batch: &[Fitness]) -> Vec<(usize, usize)> {
    let pairs = ranking(members).into_iter().rev().zip(ranking(batch));
    pairs.take_while(|&(member, row)| batch[row] < members[member]).collect()
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Population<M> {
    pub(crate) points: M,
    pub(crate) fitness: Vec<Fitness>,
}

impl<M: Default> Population<M> {
    pub(crate) fn len(&self) -> usize {
        self.fitness.len()
    }

    pub(crate) fn best(&self) -> usize {
        best_of(&self.fitness)
    }

    /// All that there is to the fitness in a problem without constraints.
    pub(crate) fn costs(&self) -> Vec<f64> {
        self.fitness.iter().map(|fitness| fitness.cost).collect()
    }

    pub(crate) fn set_costs(&mut self, costs: &[f64]) {
        self.fitness = costs.iter().copied().map(Fitness::unconstrained).collect();
    }

    pub(crate) fn member<B: AllStages<Matrix = M>>(&self, stages: &B, index: usize) -> Result<Candidate> {
        Ok(Candidate { position: stages.row(&self.points, index)?, fitness: self.fitness[index] })
    }

    /// A new population of these members.
    pub(crate) fn subset<B: AllStages<Matrix = M>>(&self, stages: &B, members: &[usize]) -> Result<Self> {
        let mut subset = Self {
            points: M::default(),
            fitness: members.iter().map(|&member| self.fitness[member]).collect(),
        };
        stages.gather(&mut subset.points, &self.points, members)?;
        Ok(subset)
    }

    /// Copies in row `b` of a batch as member `a`, for each `(a, b)`. New members may be appended.
    pub(crate) fn copy_from<B: AllStages<Matrix = M>>(
        &mut self,
        stages: &B,
        batch: &M,
        fitness: &[Fitness],
        moves: &[(usize, usize)],
    ) -> Result<()> {
        for &(member, row) in moves {
            self.fitness.resize(self.len().max(member + 1), Fitness::INVALID);
            self.fitness[member] = fitness[row];
        }
        stages.copy_rows(&mut self.points, batch, moves)
    }

    /// Lines 11 to 14 of Algorithm 2: each trial that `wins` against its parent replaces it.
    pub(crate) fn select<B: AllStages<Matrix = M>>(
        &mut self,
        stages: &B,
        trial: &mut M,
        fitness: &[Fitness],
        wins: impl Fn(&Fitness, &Fitness) -> bool,
    ) -> Result<Vec<bool>> {
        let wins: Vec<bool> =
            fitness.iter().zip(&self.fitness).map(|(trial, parent)| wins(trial, parent)).collect();
        stages.select(&mut self.points, trial, &wins)?;
        for ((parent, &trial), &won) in self.fitness.iter_mut().zip(fitness).zip(&wins) {
            *parent = std::hint::select_unpredictable(won, trial, *parent);
        }
        Ok(wins)
    }

    /// Keeps the best Np of the members and a batch together; members win ties. Ranking is by
    /// index: survivors stay where they are, and a newcomer takes the row of a member that it
    /// displaces. Gives those `(member, batch row)` pairs.
    pub(crate) fn absorb<B: AllStages<Matrix = M>>(
        &mut self,
        stages: &B,
        batch: &M,
        fitness: &[Fitness],
    ) -> Result<Vec<(usize, usize)>> {
        let moves = displacements(&self.fitness, fitness);
        self.copy_from(stages, batch, fitness, &moves)?;
        Ok(moves)
    }

    /// Absorbs one point from the host, and gives the member that it displaced.
    pub(crate) fn admit<B: AllStages<Matrix = M>>(
        &mut self,
        stages: &B,
        newcomer: &Candidate,
    ) -> Result<Option<usize>> {
        let mut row = M::default();
        stages.upload_point(&mut row, &newcomer.position)?;
        Ok(self.absorb(stages, &row, &[newcomer.fitness])?.first().map(|&(member, _)| member))
    }

    /// Whether floating point can no longer tell the members' values apart.
    pub(crate) fn is_flat(&self) -> bool {
        self.fitness.iter().all(|fitness| fitness.ties_with(self.fitness[0]))
    }
}
