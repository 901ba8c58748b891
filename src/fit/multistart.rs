//! The global search: rounds of descents by variable projection, each from the best of some drawn starts.

use std::array::from_fn;

use ndarray::ArrayView2;
use rand::Rng;

use super::data::Weighting;
use super::fitter::{FIRST_LANE, Fitter};
use super::model::Form;
use super::starts::Starts;
use super::{Data, Loss};
use crate::algorithms::solvers::levenberg_marquardt::{Descent, Ending, Lanes, LeastSquares};
use crate::error::Result;
use crate::numerics::pack::{LANES, Pack, lane_of, set_lane};
use crate::random::{Purpose, Stream};
use crate::{Objective, Optimizer};

/// Enough to tell two optima apart, and to give up on a descent that wanders.
const SEARCHING: Descent =
    Descent { projects: true, tolerance: 1e-5, iterations: 40, incumbent: f64::INFINITY };

/// The draws for each start, round by round. Many find a narrow basin, and few keep the starts diverse.
const DRAWS: [usize; 4] = [8, 2, 32, 4];

/// A formula's search sees about this many observations of a larger set.
const SAMPLE: usize = 2000;

/// Costs that differ by less than these parts are a tie, and no reason to search on.
const TIE: f64 = 1e-8;
const GAIN: f64 = 1e-4;

/// Where a descent ended.
#[derive(Clone)]
struct End {
    point: Vec<f64>,
    cost: f64,
    /// An equally good end with a worse start is likely to be a far image of this one, such as an alias.
    start_cost: f64,
    is_unfinished: bool,
    is_doubtful: bool,
}

impl Fitter<'_> {
    /// Loads the `data` and leaves the best point in the first lane. Gives whether the budget lasted.
    pub(super) fn search(&mut self, data: &Data<'_>) -> Result<bool> {
        let is_sampled = data.len() > 2 * SAMPLE && matches!(self.job.form, Form::Formula(_));
        let columns =
            is_sampled.then(|| sample(data, self.job.loss, &mut self.job.key.of(Purpose::Choice).stream()));
        let sampled = columns.as_ref().map(|columns| Data {
            observed: &columns[0],
            weighting: Weighting::Weights(&columns[1]),
            predictors: columns[2..].iter().map(Vec::as_slice).collect(),
        });
        let searched = sampled.as_ref().unwrap_or(data);
        self.residuals.load(&[searched]);
        let mut ends = self.descend_in_rounds(searched)?;
        if ends[0].is_doubtful
            && ends[0].cost.is_finite()
            && !self.job.is_local
            && !self.residuals.is_spent(0)
        {
            ends[0].point = self.search_without_derivatives(&ends)?;
        }
        let is_complete = !self.residuals.is_spent(0);
        if is_sampled {
            self.residuals.load(&[data]);
            ends = self.descend_from_rivals(&ends)?;
        }
        set_lane(&mut self.solver.point, 0, &ends[0].point);
        if !self.residuals.is_spent(0) && ends[0].cost.is_finite() {
            self.choose_among_symmetric()?;
        }
        Ok(is_complete)
    }

    /// Every end, the best first.
    fn descend_in_rounds(&mut self, data: &Data<'_>) -> Result<Vec<End>> {
        let mut starts = Starts::new(self.job, self.variables, data);
        let (nonlinear, exact) = (self.variables.nonlinear().len(), self.exact_cost());
        let (mut ends, mut last_gain, mut is_noise): (Vec<End>, _, _) = (Vec::new(), 0, false);
        let is_formula = matches!(self.job.form, Form::Formula(_));
        for round in 0.. {
            let best = ends.first().filter(|best| best.cost.is_finite()).cloned();
            let start_costs = self.draw_starts(&mut starts, round, best.as_ref())?;
            let cheapest = (0..LANES).min_by(|&a, &b| start_costs[a].total_cmp(&start_costs[b]));
            let lanes = from_fn(|lane| !self.job.is_local || Some(lane) == cheapest);
            let incumbent = best.as_ref().map_or(f64::INFINITY, |best| best.cost);
            for end in self.descend_to_ends(lanes, start_costs, Descent { incumbent, ..SEARCHING })? {
                note(&mut ends, end, exact);
            }
            if ends[0].cost < (1.0 - GAIN) * incumbent {
                let residuals = self.influences(&ends[0].point, data)?;
                (last_gain, is_noise) = (round, starts.are_uncorrelated(&residuals));
                starts.focus_on(&residuals);
            }
            // A plateau is easy to hit, and says nothing of what lies beside it.
            let hits =
                ends.iter().filter(|end| !end.is_doubtful && end.cost <= (1.0 + GAIN) * ends[0].cost).count();
            let patience = match is_noise {
                _ if ends[0].cost <= exact || (self.job.is_local && ends[0].cost.is_finite()) => 0,
                true if hits >= 6 * nonlinear && is_formula && !starts.is_periodic => nonlinear - 1,
                true if hits >= 3 => 2 + 2 * nonlinear,
                _ => 12 + 8 * nonlinear,
            };
            if round >= (last_gain + patience).min(100 + 40 * nonlinear) || self.residuals.is_spent(0) {
                break;
            }
        }
        Ok(ends)
    }

    /// A cost that only rounding keeps from zero.
    pub(super) fn exact_cost(&self) -> f64 {
        (1e-13 * self.residuals.sizes()[0]).powi(2)
    }

    /// Puts a start in each lane, and gives their costs. In the first round the first lane keeps what the user
    /// has given. Later, half the lanes draw only a part of the `best` end anew.
    fn draw_starts(&mut self, starts: &mut Starts<'_>, round: usize, best: Option<&End>) -> Result<Pack> {
        let (variables, is_local) = (self.variables, self.job.is_local);
        let origin = Vec::from_iter((0..variables.len()).map(|variable| variables.origin(variable)));
        let has_start = variables.nonlinear().any(|variable| variables.of(variable).start.is_some());
        let is_given = |lane: usize| has_start && (is_local || (round == 0 && lane == 0));
        let parts: [_; LANES] =
            from_fn(|lane| best.filter(|_| lane % 2 == 1).and_then(|_| starts.choose_part()));
        let (mut chosen, mut costs) = (self.solver.point.clone(), Pack::splat(f64::INFINITY));
        // A frequency's basin is one part in the number of observations.
        let many = if starts.is_periodic && round.is_multiple_of(2) { starts.observations() / 2 } else { 0 };
        for pass in 0..DRAWS[round % DRAWS.len()].max(many) {
            for (lane, part) in parts.iter().enumerate() {
                let point = match (part, best) {
                    _ if is_given(lane) => starts.draw(Some(&origin), &|j| variables.of(j).start.is_none()),
                    (Some(part), Some(best)) => starts.draw(Some(&best.point), &|j| part[j]),
                    _ => starts.draw(None, &|_| true),
                };
                set_lane(&mut self.solver.point, lane, point);
            }
            let drawn = self.project([true; LANES])?;
            for lane in (0..LANES).filter(|&lane| pass == 0 || drawn[lane] < costs[lane]).collect::<Vec<_>>()
            {
                set_lane(&mut chosen, lane, &lane_of(&self.solver.point, lane));
                costs[lane] = drawn[lane];
            }
            if self.residuals.is_spent(0) {
                break;
            }
        }
        self.solver.point = chosen;
        if let Some(best) = best.filter(|best| best.is_unfinished) {
            set_lane(&mut self.solver.point, 0, &best.point);
            costs[0] = best.start_cost;
        } else if is_given(0) && !is_local {
            costs[0] = f64::NEG_INFINITY;
        }
        Ok(costs)
    }

    fn descend_to_ends(&mut self, lanes: Lanes, start_costs: Pack, how: Descent) -> Result<Vec<End>> {
        self.solver.descend(&mut self.residuals, lanes, how)?;
        let end = |lane: usize| End {
            point: lane_of(&self.solver.point, lane),
            cost: self.solver.cost[lane],
            start_cost: start_costs[lane],
            is_unfinished: self.solver.endings[lane] == Ending::Unfinished,
            is_doubtful: self.solver.endings[lane] != Ending::Unfinished && self.is_doubtful(lane),
        };
        Ok((0..LANES).filter(|&lane| lanes[lane]).map(end).collect())
    }

    /// The weighted residuals at a `point`, with the loss's limit on outliers.
    fn influences(&mut self, point: &[f64], data: &Data<'_>) -> Result<Vec<f64>> {
        set_lane(&mut self.solver.point, 0, point);
        self.residuals.predict(&self.solver.point)?;
        let rows = data.observed.iter().zip(self.residuals.predictions(0)).enumerate();
        Ok(rows.map(|(row, (y, f))| self.job.loss.influence((y - f) * data.factor(row))).collect())
    }

    /// Descends on all the data from those `ends` of a sample that its chance could have misranked.
    fn descend_from_rivals(&mut self, ends: &[End]) -> Result<Vec<End>> {
        let mut rivals = Vec::from_iter(ends.iter().filter(|end| end.cost <= 1.05 * ends[0].cost));
        rivals[1..].sort_by(|a, b| a.cost.total_cmp(&b.cost));
        rivals.dedup_by(|later, kept| later.cost <= (1.0 + GAIN) * kept.cost);
        rivals.truncate(3);
        rivals.iter().enumerate().for_each(|(lane, end)| set_lane(&mut self.solver.point, lane, &end.point));
        let mut ends = Vec::new();
        for end in self.descend_to_ends(from_fn(|lane| lane < rivals.len()), Pack::ZERO, SEARCHING)? {
            note(&mut ends, end, self.exact_cost());
        }
        Ok(ends)
    }

    /// Hands the nonlinear variables to the default optimiser, for a model with steps or kinks. Its box holds the
    /// better half of the `ends`.
    fn search_without_derivatives(&mut self, ends: &[End]) -> Result<Vec<f64>> {
        let (nonlinear, mut best) = (self.variables.nonlinear(), ends[0].clone());
        let mut better = Vec::from_iter(ends.iter().filter(|end| end.point.iter().all(|x| x.abs() < 1e100)));
        better.sort_by(|a, b| a.cost.total_cmp(&b.cost));
        better.truncate(better.len().div_ceil(2));
        let range = |j: usize| {
            let values = || better.iter().map(|end| end.point[j]);
            (values().fold(best.point[j], f64::min), values().fold(best.point[j], f64::max))
        };
        let (bounds, start) =
            (Vec::from_iter(nonlinear.clone().map(range)), best.point[nonlinear.clone()].to_vec());
        if bounds.iter().any(|&(lower, upper)| lower < -1e100 || upper > 1e100) {
            return Ok(best.point);
        }
        let (budget, seed) = (self.job.budget, self.job.key.to_seed());
        let evaluations =
            (budget.evaluations - self.residuals.evaluations[0]).min(200 * nonlinear.len() as u64);
        let mut failure = None;
        let mut cost_of = |x: &[f64]| -> Result<f64> {
            set_lane(&mut self.solver.point, 0, &best.point);
            set_lane(&mut self.solver.point[nonlinear.clone()], 0, x);
            let cost = self.project(FIRST_LANE)?[0];
            if cost < (1.0 - TIE) * best.cost {
                (best.point, best.cost) = (lane_of(&self.solver.point, 0), cost);
            }
            Ok(cost)
        };
        let objective = Objective::try_matrix(|points: ArrayView2<'_, f64>| {
            let costs = points.rows().into_iter().map(|x| cost_of(&x.to_vec())).collect::<Result<Vec<f64>>>();
            costs.map_err(|error| failure.insert(error).to_string())
        });
        let optimizer = Optimizer::minimize(objective, bounds).initial_point(start).seed(seed).threads(1);
        let outcome = optimizer.max_evaluations(evaluations).stop_when(move |_| budget.is_over()).run();
        failure.map_or(outcome.map(|_| best.point), Err)
    }
}

/// Adds an `end`, and keeps the best first.
fn note(ends: &mut Vec<End>, end: End, exact: f64) {
    let is_best = ends.first().is_some_and(|best| {
        let is_tie = (end.cost - best.cost).abs() <= TIE * end.cost.min(best.cost) + exact;
        if is_tie && !best.is_unfinished { end.start_cost < best.start_cost } else { end.cost < best.cost }
    });
    ends.push(end);
    if is_best {
        let last = ends.len() - 1;
        ends.swap(0, last);
    }
}

/// The observed values, weights and predictors of a random part of the `data`. Under squares, values far from
/// the mean are likelier to be taken, so that narrow peaks are seen, and weigh less to make up for that.
fn sample(data: &Data<'_>, loss: Loss, random: &mut Stream) -> Vec<Vec<f64>> {
    let (y, count) = (data.observed, data.len() as f64);
    let mean = y.iter().sum::<f64>() / count;
    let variance = y.iter().map(|y| (y - mean).powi(2)).sum::<f64>() / count;
    let mut columns = vec![Vec::new(); 2 + data.predictors.len()];
    for (row, &y) in y.iter().enumerate() {
        let is_even = loss != Loss::Squares || !variance.is_normal();
        let importance = if is_even { 1.0 } else { 0.75 + 0.25 * (y - mean).powi(2) / variance };
        let importance = importance.min(count / SAMPLE as f64);
        if random.random::<f64>() * count < importance * SAMPLE as f64 {
            let own = [y, data.factor(row).powi(2) / importance];
            let values = own.into_iter().chain(data.predictors.iter().map(|x| x[row]));
            columns.iter_mut().zip(values).for_each(|(column, value)| column.push(value));
        }
    }
    columns
}
