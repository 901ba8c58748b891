//! jSO (Brest, Maučec and Bošković, 2017) with the epsilon-constrained method (Takahama and Sakai, 2006).
//!
//! By Deb's rules a population gathers at the first point that meets an equality. Here violations
//! under a level count as none, so it spreads along a band, which then narrows to the constraint.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::hosted::Response;
use crate::algorithms::adaptive::AdaptiveSearch;
use crate::algorithms::search::Search;
use crate::algorithms::{AdaptiveDe, Context, Population};
use crate::backend::AllStages;
use crate::error::Result;
use crate::problem::{ConstraintLayout, Fitness};

/// The share of the schedule over which the level falls, and the share of itself that it falls to.
const NARROWING: f64 = 0.8;
const NARROWEST: f64 = 1e-6;

#[derive(Serialize, Deserialize)]
pub(crate) struct EpsilonJso<M> {
    jso: AdaptiveSearch<M>,
    level: Level,
    /// Each member's fitness, before the level is allowed for.
    members: Vec<Fitness>,
    finished: bool,
}

#[derive(Serialize, Deserialize)]
struct Level {
    /// The reciprocal of each constraint's typical size, so that none drowns the others.
    weights: Vec<f64>,
    first: f64,
}

/// The value that this share of the finite `values` lie under; zero if there are none.
fn quantile(values: impl Iterator<Item = f64>, share: f64) -> f64 {
    let mut values: Vec<f64> = values.filter(|value| value.is_finite()).collect();
    values.sort_by(f64::total_cmp);
    values.get((share * values.len() as f64) as usize).copied().unwrap_or(0.0)
}

impl Level {
    /// A level that a fifth of the first population meets.
    fn new(layout: &ConstraintLayout, members: &[Response<'_>]) -> Self {
        let weight = |constraint: usize| {
            let typical = quantile(members.iter().map(|member| member.constraints[constraint].abs()), 0.5);
            if typical.is_normal() { 1.0 / typical } else { 1.0 }
        };
        let level = Self { weights: (0..layout.count()).map(weight).collect(), first: 0.0 };
        let first = quantile(members.iter().map(|member| level.weighted(layout, member).violation), 0.2);
        Self { first, ..level }
    }

    fn weighted(&self, layout: &ConstraintLayout, response: &Response<'_>) -> Fitness {
        let Fitness { cost, violation } = response.fitness;
        let terms = response.constraints.iter().zip(&self.weights).enumerate();
        let sum: f64 =
            terms.map(|(constraint, (&value, weight))| weight * layout.excess(constraint, value)).sum();
        Fitness::new(cost, if sum > 0.0 { sum } else { violation })
    }

    /// The level this far along the schedule.
    fn at(&self, progress: f64) -> f64 {
        let narrowed = progress / NARROWING;
        if narrowed < 1.0 { self.first * NARROWEST.powf(narrowed * narrowed) } else { 0.0 }
    }
}

/// The fitness by which a point competes at this level.
fn relaxed(fitness: Fitness, level: f64) -> Fitness {
    if fitness.is_valid() && fitness.violation <= level { Fitness::new(fitness.cost, 0.0) } else { fitness }
}

impl<M: Default> EpsilonJso<M> {
    /// A search from the batch being told, which ends after about `horizon` evaluations.
    pub(crate) fn new<B: AllStages<Matrix = M>>(
        cx: &Context<'_, B>,
        first: Population<M>,
        horizon: u64,
    ) -> Self {
        let (layout, responses) = (&cx.outline.constraints, Response::all(cx, &first.fitness));
        let level = Level::new(layout, &responses);
        let members = Vec::from_iter(responses.iter().map(|response| level.weighted(layout, response)));
        Self {
            jso: AdaptiveSearch::new(AdaptiveDe::jso().horizon(horizon), first),
            level,
            members,
            finished: false,
        }
    }

    /// The best member, as the level now stands.
    pub(crate) fn best<B: AllStages<Matrix = M>>(&self, stages: &B) -> Result<Vec<f64>> {
        stages.row(&self.jso.x.points, self.jso.x.best())
    }
}

impl<B: AllStages> Search<B> for EpsilonJso<B::Matrix> {
    fn ask(&mut self, cx: &Context<'_, B>) -> Result<()> {
        let level = self.level.at(self.jso.progress(cx));
        self.jso.x.fitness = self.members.iter().map(|&member| relaxed(member, level)).collect();
        self.jso.ask(cx)
    }

    fn batch(&mut self) -> &B::Matrix {
        Search::<B>::batch(&mut self.jso)
    }

    fn tell(&mut self, cx: &Context<'_, B>, fitness: &[Fitness]) -> Result<()> {
        let weighted = |response| self.level.weighted(&cx.outline.constraints, response);
        let trials = Vec::from_iter(Response::all(cx, fitness).iter().map(weighted));
        let level = self.level.at(self.jso.progress(cx));
        self.jso.tell(cx, &Vec::from_iter(trials.iter().map(|&trial| relaxed(trial, level))))?;
        // Survivors are reordered, so each is traced by the fitness that it competed with.
        let competitors = self.members.iter().chain(&trials).filter(|_| level > 0.0);
        let origins = BTreeMap::from_iter(competitors.map(|&own| (relaxed(own, level), own)));
        self.members = self.jso.x.fitness.iter().map(|told| *origins.get(told).unwrap_or(told)).collect();
        self.finished =
            self.jso.progress(cx) >= 1.0 || (self.jso.x.is_flat() && self.members[0].violation == 0.0);
        Ok(())
    }

    fn finished(&self) -> bool {
        self.finished
    }
}
