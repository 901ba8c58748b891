//! Moves of several variables, chosen as if the effects of single steps added up.
//!
//! For a knapsack or an assignment they do, and one round of probes is then a whole model. Where
//! they do not, the model is still the best guide to which few moves deserve an evaluation.

use serde::{Deserialize, Serialize};

use super::moves::{Change, Move, pairs};
use crate::problem::{ConstraintLayout, Fitness};
use crate::random::Stream;

/// The most pairs that are ranked, and the most constraint values that doing so may read.
const MOST_PAIRS: usize = 50_000;
const MOST_READS: usize = 2_000_000;

/// What one step was seen to add.
#[derive(Serialize, Deserialize)]
pub(super) struct Effect {
    pub(super) change: Change,
    pub(super) cost: f64,
    /// To those constraints that it changed.
    pub(super) constraints: Vec<(usize, f64)>,
}

impl Effect {
    /// The cost, with the constraints' changes weighted by these multipliers.
    pub(super) fn lagrangian(&self, multipliers: &[f64]) -> f64 {
        self.cost
            + self
                .constraints
                .iter()
                .map(|&(constraint, change)| multipliers[constraint] * change)
                .sum::<f64>()
    }
}

/// The model at some set of steps from the centre.
#[derive(Clone)]
pub(super) struct AdditiveModel<'a> {
    pub(super) layout: &'a ConstraintLayout,
    /// Those of one variable are neighbours.
    pub(super) effects: &'a [Effect],
    cost: f64,
    pub(super) values: Vec<f64>,
}

impl<'a> AdditiveModel<'a> {
    /// At the centre, where the constraints have these values.
    pub(super) fn new(layout: &'a ConstraintLayout, effects: &'a [Effect], values: Vec<f64>) -> Self {
        Self { layout, effects, cost: 0.0, values }
    }

    /// Takes a step, with a `sign` of one, or takes it back.
    pub(super) fn apply(&mut self, step: usize, sign: f64) {
        self.cost += sign * self.effects[step].cost;
        for &(constraint, change) in &self.effects[step].constraints {
            self.values[constraint] += sign * change;
        }
    }

    pub(super) fn fitness(&self) -> Fitness {
        Fitness::new(self.cost, self.layout.violation(&self.values))
    }

    /// The best `count` moves of two variables.
    pub(super) fn best_pairs(&mut self, count: usize, random: &mut Stream) -> Vec<Move> {
        let effects = self.effects;
        let most = MOST_PAIRS.min(MOST_READS / (1 + self.values.len())).max(count);
        let mut ranked = Vec::new();
        for (a, b) in pairs(effects.len(), most, random) {
            if effects[a].change.variable != effects[b].change.variable {
                [a, b].into_iter().for_each(|step| self.apply(step, 1.0));
                ranked.push((self.fitness(), a, b));
                [a, b].into_iter().for_each(|step| self.apply(step, -1.0));
            }
        }
        if count < ranked.len() {
            ranked.select_nth_unstable(count);
            ranked.truncate(count);
        }
        ranked.sort_unstable();
        ranked.into_iter().map(|(_, a, b)| vec![effects[a].change, effects[b].change]).collect()
    }

    /// For each constraint, the cost that a unit of it typically comes with.
    pub(super) fn cost_ratios(&self) -> Vec<f64> {
        let mut costs = vec![0.0; self.values.len()];
        let mut changes = vec![0.0; self.values.len()];
        let typical =
            self.effects.iter().map(|effect| effect.cost.abs()).sum::<f64>() / self.effects.len() as f64;
        for (constraint, change) in self.effects.iter().flat_map(|effect| &effect.constraints) {
            costs[*constraint] += if typical > 0.0 { typical } else { 1.0 };
            changes[*constraint] += change.abs();
        }
        costs
            .iter()
            .zip(changes)
            .map(|(cost, change)| if change > 0.0 { cost / change } else { 0.0 })
            .collect()
    }

    /// Each variable's best step, if it gains anything with these multipliers.
    pub(super) fn profitable(&self, multipliers: &[f64]) -> impl Iterator<Item = &Effect> {
        self.effects.chunk_by(|a, b| a.change.variable == b.change.variable).filter_map(|options| {
            let gains = options
                .iter()
                .map(|effect| (effect, -effect.lagrangian(multipliers)))
                .filter(|&(_, gain)| gain > 0.0);
            gains.max_by(|a, b| a.1.total_cmp(&b.1)).map(|(effect, _)| effect)
        })
    }

    /// The multipliers of the linear relaxation, by subgradient steps (Held, Wolfe and Crowder, 1974).
    pub(super) fn multipliers(&self) -> Vec<f64> {
        const STEPS: i32 = 150;
        let ratios = self.cost_ratios();
        let mut multipliers = vec![0.0; ratios.len()];
        for iteration in 0..STEPS {
            let mut values = self.values.clone();
            for &(constraint, change) in self.profitable(&multipliers).flat_map(|effect| &effect.constraints)
            {
                values[constraint] += change;
            }
            let is_bound = |constraint: usize| constraint < self.layout.inequalities;
            let subgradient = |(constraint, value): (usize, f64)| {
                let is_idle = is_bound(constraint) && multipliers[constraint] == 0.0 && value < 0.0;
                if is_idle { 0.0 } else { value * ratios[constraint] }
            };
            let subgradients: Vec<f64> = values.into_iter().enumerate().map(subgradient).collect();
            let strongest = subgradients
                .iter()
                .fold(f64::MIN_POSITIVE, |strongest, subgradient| subgradient.abs().max(strongest));
            for (constraint, (price, subgradient)) in multipliers.iter_mut().zip(subgradients).enumerate() {
                *price += 0.5 * 0.96f64.powi(iteration) * ratios[constraint] * (subgradient / strongest);
                *price = if is_bound(constraint) { price.max(0.0) } else { *price };
            }
        }
        multipliers
    }
}
