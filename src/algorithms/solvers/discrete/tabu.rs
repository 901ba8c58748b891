//! Tabu search (Glover, 1989) over an additive model. It costs no evaluations.

use rand::Rng;

use super::additive::AdditiveModel;
use super::moves::Move;
use crate::numerics::linear::max_norm;
use crate::problem::Fitness;
use crate::random::Stream;

/// A search scores about the first number of steps, or more if it takes more to move half the
/// variables, but never more than the second.
const USUAL_SCORES: usize = 100_000;
const MOST_SCORES: usize = 20_000_000;

/// The weights on excesses rise while a constraint is broken and fall while it is met, so the
/// search oscillates across the boundary of the feasible region.
pub(super) struct Tabu<'a> {
    model: AdditiveModel<'a>,
    /// Each step's cost as the search sees it.
    costs: Vec<f64>,
    ratios: Vec<f64>,
    weights: Vec<f64>,
    /// For each step, the first of its variable's, under which that variable's state is kept.
    owners: Vec<usize>,
    states: Vec<State>,
    path: Vec<usize>,
    record: Fitness,
    /// Steps that are taken and taken back leave rounding errors, which must not pass for records.
    noise: f64,
}

#[derive(Clone, Copy, Default)]
struct State {
    /// A variable that has taken a step can only take it back.
    taken: Option<usize>,
    tabu_until: usize,
}

/// The score of a step to be the next. The least wins.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Score {
    /// It reaches a feasible record of this cost, and so may be taken even if it is tabu (aspiration).
    Record(f64),
    /// It adds this much to the costs and the weighted excesses.
    Merit(f64),
}

impl<'a> Tabu<'a> {
    /// With `multipliers`, a step counts by what it gains for the room that it uses.
    pub(super) fn new(model: AdditiveModel<'a>, multipliers: &[f64]) -> Self {
        let effects = model.effects;
        let mut owners = Vec::new();
        for options in effects.chunk_by(|a, b| a.change.variable == b.change.variable) {
            owners.extend(std::iter::repeat_n(owners.len(), options.len()));
        }
        let ratios = model.cost_ratios();
        Self {
            costs: effects.iter().map(|effect| effect.lagrangian(multipliers)).collect(),
            weights: ratios.clone(),
            ratios,
            owners,
            states: vec![State::default(); effects.len()],
            path: Vec::new(),
            record: model.fitness(),
            noise: 1e-10 * max_norm(effects.iter().map(|effect| &effect.cost)),
            model,
        }
    }

    fn score(&self, step: usize, now: Fitness, iteration: usize) -> Option<Score> {
        let AdditiveModel { layout, effects, values, .. } = &self.model;
        let state = self.states[self.owners[step]];
        let sign = state.taken.map_or(Some(1.0), |taken| (taken == step).then_some(-1.0))?;
        let mut merit = sign * self.costs[step];
        let mut violation = now.violation;
        for &(constraint, change) in &effects[step].constraints {
            let value = values[constraint];
            let added = layout.excess(constraint, value + sign * change) - layout.excess(constraint, value);
            merit += self.weights[constraint] * added;
            violation += added;
        }
        let cost = now.cost + sign * effects[step].cost;
        if violation <= 0.0 && Fitness::new(cost + self.noise, 0.0) < self.record {
            return Some(Score::Record(cost));
        }
        (state.tabu_until <= iteration).then_some(Score::Merit(merit))
    }

    fn take(&mut self, step: usize, tabu_until: usize) {
        let state = &mut self.states[self.owners[step]];
        *state = State { taken: state.taken.xor(Some(step)), tabu_until };
        self.model.apply(step, if state.taken.is_some() { 1.0 } else { -1.0 });
        self.path.push(step);
        for (constraint, (weight, ratio)) in self.weights.iter_mut().zip(&self.ratios).enumerate() {
            let is_broken = self.model.layout.excess(constraint, self.model.values[constraint]) > 0.0;
            *weight = (*weight * if is_broken { 1.1 } else { 0.95 }).max(1e-3 * ratio).min(1e4 * ratio);
        }
    }

    /// Up to `count` of its successive records, from the nearest to the best.
    pub(super) fn records(mut self, count: usize, random: &mut Stream) -> Vec<Move> {
        let steps = self.costs.len();
        let mut lengths = Vec::new();
        let iterations = (USUAL_SCORES / steps.max(1)).clamp(steps / 2, 20 * steps);
        for iteration in 0..iterations.min(MOST_SCORES / steps.max(1)) {
            let now = self.model.fitness();
            let scores = (0..steps).filter_map(|step| Some((self.score(step, now, iteration)?, step)));
            let Some((score, step)) =
                scores.reduce(|best, other| if other.0 < best.0 { other } else { best })
            else {
                continue;
            };
            // With no constraints the steps are independent, and a worse one leads nowhere.
            if self.weights.is_empty() && matches!(score, Score::Merit(_)) {
                break;
            }
            self.take(step, iteration + 2 + random.random_range(0..=steps.isqrt().min(10)));
            let reached = self.model.fitness();
            if Fitness::new(reached.cost + self.noise, reached.violation) < self.record {
                self.record = reached;
                lengths.push(self.path.len());
            }
        }
        thinned(&lengths, count)
            .map(|length| self.replay(length))
            .filter(|changes| changes.len() > 1)
            .collect()
    }

    /// The steps that the path has taken and not taken back, after this many.
    fn replay(&self, length: usize) -> Move {
        let mut is_taken = vec![false; self.costs.len()];
        self.path[..length].iter().for_each(|&step| is_taken[step] ^= true);
        let taken = self.model.effects.iter().zip(is_taken).filter(|(_, is_taken)| *is_taken);
        taken.map(|(effect, _)| effect.change).collect()
    }
}

/// At most `count` of `all`, closer together at the start, and the last among them.
fn thinned(all: &[usize], count: usize) -> impl Iterator<Item = usize> {
    let place =
        |rank: usize| ((all.len() as f64).powf(rank as f64 / count as f64).round() as usize).max(rank);
    let mut places: Vec<usize> = (1..=count).map(place).filter(|&place| place <= all.len()).collect();
    places.dedup();
    places.into_iter().map(|place| all[place - 1])
}
