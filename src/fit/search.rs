//! The global search: a multistart, and what large sets, steps and Cauchy's loss need besides.

use std::array::from_fn;

use ndarray::ArrayView2;
use rand::seq::index;

use super::fitter::{FIRST_LANE, Fitter};
use super::model::Form;
use super::multistart::{End, GAIN, SEARCHING, TIE};
use super::packed::LONG;
use super::subset::Subset;
use super::{Data, Loss};
use crate::algorithms::solvers::levenberg_marquardt::LeastSquares;
use crate::error::Result;
use crate::numerics::pack::{LANES, Pack, lane_of, set_lane};
use crate::random::Purpose;
use crate::{Objective, Optimizer};

/// A formula's search sees about this many observations of a set that has over twice as many.
const SAMPLE: usize = 2000;

/// With a third of the points outliers, one in 64 subsets of eight is likely to have none.
const ROUNDS_OF_SUBSETS: usize = 8;

impl Fitter<'_> {
    /// Loads the `data` and leaves the best point in the first lane. Gives whether the budget lasted.
    pub(super) fn search(&mut self, data: &Data<'_>) -> Result<bool> {
        let best = match self.job.form {
            Form::Formula(formula) if data.len() > 2 * SAMPLE => {
                let random = &mut self.job.key.of(Purpose::Choice).stream();
                let mut ends =
                    self.search_all_of(&Subset::sample(data, SAMPLE, self.job.loss, random).data())?;
                let mut rivals = rivals(&mut ends);
                if self.variables.are_in_angle(formula) && !self.residuals.is_spent(0) {
                    rivals.extend(self.search_in_growing_windows(data)?);
                }
                self.descend_from(&rivals, data)?
            }
            _ => self.search_all_of(data)?.swap_remove(0),
        };
        let is_complete = !self.residuals.is_spent(0);
        set_lane(&mut self.solver.point, 0, &best.point);
        if is_complete && best.cost.is_finite() {
            self.choose_among_symmetric()?;
        }
        Ok(is_complete)
    }

    /// Every end, the best first.
    fn search_all_of(&mut self, data: &Data<'_>) -> Result<Vec<End>> {
        self.residuals.load(&[data]);
        let mut ends = self.descend_in_rounds(data)?;
        if self.job.is_local || !ends[0].cost.is_finite() {
            return Ok(ends);
        }
        if self.job.has_local_optima_in_linear(self.variables) && self.variables.linear < LONG {
            self.descend_from_subsets(&mut ends, data)?;
        }
        if ends[0].is_doubtful && !self.variables.nonlinear().is_empty() && !self.residuals.is_spent(0) {
            ends[0].point = self.search_without_derivatives(&ends)?;
        }
        Ok(ends)
    }

    /// The best end of descents on the `data` from some `points`.
    fn descend_from(&mut self, points: &[Vec<f64>], data: &Data<'_>) -> Result<End> {
        self.residuals.load(&[data]);
        points.iter().enumerate().for_each(|(lane, point)| set_lane(&mut self.solver.point, lane, point));
        let mut ends = Vec::new();
        self.descend_to_ends(&mut ends, from_fn(|lane| lane < points.len()), Pack::ZERO, SEARCHING)?;
        Ok(ends.swap_remove(0))
    }

    /// A frequency's basin narrows as the data grow, and a sample does not widen it. So it is found on the first
    /// observations, and made more exact on ever more.
    fn search_in_growing_windows(&mut self, data: &Data<'_>) -> Result<Option<Vec<f64>>> {
        let (Some(x), mut rows) = (data.predictors.first(), Vec::from_iter(0..data.len())) else {
            return Ok(None);
        };
        rows.sort_by(|&a, &b| x[a].total_cmp(&x[b]));
        let mut point =
            self.search_all_of(&Subset::of_rows(data, &rows[..SAMPLE / 2]).data())?.swap_remove(0).point;
        for length in (1..).map(|step| (SAMPLE / 2) << (2 * step)).take_while(|&length| length < rows.len()) {
            point = self.descend_from(&[point], &Subset::of_rows(data, &rows[..length]).data())?.point;
        }
        Ok(Some(point))
    }

    /// Starts the linear variables from exact fits to random subsets, some of which have no outlier (Rousseeuw
    /// and Leroy, 1987).
    fn descend_from_subsets(&mut self, ends: &mut Vec<End>, data: &Data<'_>) -> Result<()> {
        let (random, loss) = (&mut self.job.key.of(Purpose::Sample).stream(), self.job.loss);
        for _ in 0..ROUNDS_OF_SUBSETS {
            if self.residuals.is_spent(0) {
                break;
            }
            let rows = |_| index::sample(random, data.len(), self.variables.linear).into_vec();
            let subsets = from_fn::<_, LANES, _>(rows).map(|rows| Subset::of_rows(data, &rows));
            self.residuals.load(&subsets.each_ref().map(Subset::data).each_ref());
            self.solver.point = ends[0].point.iter().copied().map(Pack::splat).collect();
            self.residuals.loss = Loss::Squares;
            self.project([true; LANES])?;
            self.residuals.loss = loss;
            self.residuals.load(&[data]);
            self.descend_to_ends(ends, [true; LANES], Pack::splat(f64::INFINITY), SEARCHING)?;
        }
        Ok(())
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

/// The best of a sample's `ends`, and a few others that its chance could have misranked.
fn rivals(ends: &mut Vec<End>) -> Vec<Vec<f64>> {
    let near = 1.05 * ends[0].cost;
    ends[1..].sort_by(|a, b| a.cost.total_cmp(&b.cost));
    ends.dedup_by(|later, kept| later.cost <= (1.0 + GAIN) * kept.cost);
    ends.iter().filter(|end| end.cost <= near).take(3).map(|end| end.point.clone()).collect()
}
