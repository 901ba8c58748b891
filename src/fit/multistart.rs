//! Rounds of descents by variable projection, each from the best of some drawn starts.

use std::array::from_fn;

use super::Data;
use super::fitter::Fitter;
use super::model::Form;
use super::starts::Starts;
use crate::algorithms::solvers::levenberg_marquardt::{Descent, Ending, Lanes, LeastSquares};
use crate::error::Result;
use crate::numerics::pack::{LANES, Pack, copy_lanes, lane_of, set_lane};

/// Enough to tell two optima apart, and to give up on a descent that wanders.
pub(super) const SEARCHING: Descent =
    Descent { projects: true, tolerance: 1e-5, iterations: 40, incumbent: f64::INFINITY };

/// The draws for each start, round by round. Many find a narrow basin, and few keep the starts diverse.
const DRAWS: [usize; 4] = [8, 2, 32, 4];

/// Costs that differ by less than these parts are a tie, and no reason to search on.
pub(super) const TIE: f64 = 1e-8;
pub(super) const GAIN: f64 = 1e-4;

/// Where a descent ended.
#[derive(Clone)]
pub(super) struct End {
    pub(super) point: Vec<f64>,
    pub(super) cost: f64,
    /// An equally good end with a worse start is likely to be a far image of this one, such as an alias.
    start_cost: f64,
    is_unfinished: bool,
    pub(super) is_doubtful: bool,
}

impl Fitter<'_> {
    /// Every end, the best first.
    pub(super) fn descend_in_rounds(&mut self, data: &Data<'_>) -> Result<Vec<End>> {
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
            self.descend_to_ends(&mut ends, lanes, start_costs, Descent { incumbent, ..SEARCHING })?;
            if ends[0].cost < (1.0 - GAIN) * incumbent {
                let residuals = self.influences(&ends[0].point, data)?;
                (last_gain, is_noise) = (round, starts.are_uncorrelated(&residuals));
                starts.focus_on(&residuals);
            }
            // A plateau is easy to hit, and says nothing of what lies beside it.
            let hits =
                ends.iter().filter(|end| !end.is_doubtful && end.cost <= (1.0 + GAIN) * ends[0].cost).count();
            let patience = match is_noise {
                _ if nonlinear == 0
                    || ends[0].cost <= exact
                    || (self.job.is_local && ends[0].cost.is_finite()) =>
                {
                    0
                }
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
            let is_better = from_fn(|lane| pass == 0 || drawn[lane] < costs[lane]);
            copy_lanes(&mut chosen, &self.solver.point, is_better);
            copy_lanes(std::slice::from_mut(&mut costs), &[drawn], is_better);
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

    /// Descends in some `lanes`, and adds where they end to the `ends`, of which the best stays first.
    pub(super) fn descend_to_ends(
        &mut self,
        ends: &mut Vec<End>,
        lanes: Lanes,
        start_costs: Pack,
        how: Descent,
    ) -> Result<()> {
        self.solver.descend(&mut self.residuals, lanes, how)?;
        let end = |lane: usize| End {
            point: lane_of(&self.solver.point, lane),
            cost: self.solver.cost[lane],
            start_cost: start_costs[lane],
            is_unfinished: self.solver.endings[lane] == Ending::Unfinished,
            is_doubtful: self.solver.endings[lane] != Ending::Unfinished && self.is_doubtful(lane),
        };
        (0..LANES).filter(|&lane| lanes[lane]).for_each(|lane| note(ends, end(lane), self.exact_cost()));
        Ok(())
    }

    /// The weighted residuals at a `point`, with the loss's limit on outliers.
    fn influences(&mut self, point: &[f64], data: &Data<'_>) -> Result<Vec<f64>> {
        set_lane(&mut self.solver.point, 0, point);
        self.residuals.predict(&self.solver.point)?;
        let rows = data.observed.iter().zip(self.residuals.predictions(0)).enumerate();
        Ok(rows.map(|(row, (y, f))| self.job.loss.influence((y - f) * data.factor(row))).collect())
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
