//! Levenberg-Marquardt with bounds (Moré, 1978), for a least-squares problem in each SIMD lane.
//!
//! The first variables may enter the residuals linearly. Variable projection (Golub and Pereyra, 1973) then
//! solves for them at every trial point, and leaves them undamped, which is Kaufman's (1975) form of it.

mod damping;
mod step;

use std::array::from_fn;

use damping::Damping;
use step::Step;

use crate::error::Result;
use crate::numerics::pack::{LANES, Pack, copy_lanes};
use crate::numerics::qr::Triangle;

/// A descent is hopeless if its step gains less than this part of the way to the incumbent.
const HOPELESS: f64 = 1e-4;

/// Which lanes take part.
pub(crate) type Lanes = [bool; LANES];

pub(crate) trait LeastSquares {
    /// Gives the cost at `point`, and the `factor` of the Jacobian's first columns, as many as it has. A lane's
    /// factor is not read if its cost passes its ceiling, and nor is its cost if that ceiling is NaN.
    fn linearise(&mut self, point: &[Pack], ceilings: Pack, factor: &mut Triangle) -> Result<Pack>;

    /// The norm of the data, to which the residuals' rounding is in proportion.
    fn sizes(&self) -> Pack;

    /// Whether the rows' weights depend on the residuals, as under a robust loss.
    fn is_reweighted(&self) -> bool;

    /// Whether a lane must stop.
    fn is_spent(&self, lane: usize) -> bool;
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Ending {
    Converged,
    /// No step lowers the cost, though the gradient is not zero: at a kink, or in noise.
    Stalled,
    /// It ran out of iterations or of budget.
    Unfinished,
    /// The start has no finite cost and Jacobian.
    Invalid,
}

#[derive(Clone, Copy)]
pub(crate) struct Descent {
    pub(crate) projects: bool,
    /// About the error that is left in each variable, as a part of its size or its standard error.
    pub(crate) tolerance: f64,
    pub(crate) iterations: usize,
    /// The best cost so far. A descent that has all but stopped far above it is left unfinished.
    pub(crate) incumbent: f64,
}

pub(crate) struct LevenbergMarquardt {
    bounds: Vec<(f64, f64)>,
    /// The starts, and then the ends. A descent leaves the lanes that take no part as they were.
    pub(crate) point: Vec<Pack>,
    pub(crate) cost: Pack,
    pub(crate) factor: Triangle,
    pub(crate) endings: [Ending; LANES],
    trial_factor: Triangle,
    step: Step,
    projection: Projection,
}

/// Solves for the linear variables.
struct Projection {
    factor: Triangle,
    step: Step,
}

impl Projection {
    fn apply(
        &mut self,
        problem: &mut dyn LeastSquares,
        point: &mut [Pack],
        bounds: &[(f64, f64)],
        lanes: Lanes,
    ) -> Result<Pack> {
        let cost = problem.linearise(point, no_ceilings(lanes), &mut self.factor)?;
        self.step.solve(&self.factor, point, bounds, Pack::ZERO, self.factor.order());
        let fall = self.step.predicted;
        copy_lanes(point, &self.step.end, from_fn(|lane| lanes[lane] && fall[lane].is_finite()));
        Ok((cost - fall).map(|cost| if cost.is_finite() { cost } else { f64::INFINITY }))
    }
}

/// The ceilings that ask for the cost and the factor of some lanes, whatever the cost is.
pub(crate) fn no_ceilings(lanes: Lanes) -> Pack {
    Pack(lanes.map(|is_wanted| if is_wanted { f64::MAX } else { f64::NAN }))
}

impl LevenbergMarquardt {
    /// For variables of which so many are `linear`, and a Jacobian with this relative `accuracy`.
    pub(crate) fn new(bounds: Vec<(f64, f64)>, linear: usize, accuracy: f64) -> Self {
        let order = bounds.len();
        Self {
            bounds,
            point: vec![Pack::ZERO; order],
            cost: Pack::ZERO,
            factor: Triangle::new(order),
            endings: [Ending::Invalid; LANES],
            trial_factor: Triangle::new(order),
            step: Step::new(order, accuracy),
            projection: Projection { factor: Triangle::new(linear), step: Step::new(linear, accuracy) },
        }
    }

    /// Solves for the linear variables of the point, and gives the costs that the linear model predicts.
    pub(crate) fn project(&mut self, problem: &mut dyn LeastSquares, lanes: Lanes) -> Result<Pack> {
        self.projection.apply(problem, &mut self.point, &self.bounds, lanes)
    }

    pub(crate) fn descend(
        &mut self,
        problem: &mut dyn LeastSquares,
        lanes: Lanes,
        how: Descent,
    ) -> Result<()> {
        let linear = if how.projects { self.projection.factor.order() } else { 0 };
        let cost = problem.linearise(&self.point, no_ceilings(lanes), &mut self.trial_factor)?;
        copy_lanes(&mut self.factor.cells, &self.trial_factor.cells, lanes);
        let (is_finite, sizes, mut running) = (self.factor.is_finite(), problem.sizes(), lanes);
        for lane in (0..LANES).filter(|&lane| lanes[lane]) {
            running[lane] = is_finite[lane] && cost[lane].is_finite();
            self.cost[lane] = if running[lane] { cost[lane] } else { f64::INFINITY };
            self.endings[lane] = if running[lane] { Ending::Unfinished } else { Ending::Invalid };
        }
        let mut dampings = sizes.0.map(Damping::new);
        self.step.scales.fill(Pack::ZERO);
        for _ in 0..how.iterations {
            let values = Pack::from_fn(|lane| dampings[lane].value);
            self.step.solve(&self.factor, &self.point, &self.bounds, values, linear);
            for (lane, (runs, damping)) in running.iter_mut().zip(&mut dampings).enumerate() {
                if *runs && damping.stops(&self.step, lane, self.cost[lane], how.tolerance) {
                    self.endings[lane] = self.ending(lane, sizes[lane]);
                    *runs = false;
                }
                let is_hopeless =
                    (0.0..HOPELESS * (self.cost[lane] - how.incumbent)).contains(&self.step.predicted[lane]);
                *runs = *runs && !is_hopeless && !problem.is_spent(lane);
            }
            if !running.contains(&true) {
                break;
            } else if linear > 0 {
                // A step can change the basis by many decades, and the old values would then cancel.
                let ends =
                    self.step.end[..linear].iter_mut().zip(&self.bounds).filter(|_| !problem.is_reweighted());
                ends.filter(|(_, bounds)| bounds.0 < 0.0 && 0.0 < bounds.1)
                    .for_each(|(end, _)| *end = Pack::ZERO);
                self.projection.apply(problem, &mut self.step.end, &self.bounds, running)?;
            }
            let ceiling = |lane: usize| self.cost[lane] + dampings[lane].noise(self.cost[lane]);
            let ceilings = Pack::from_fn(|lane| if running[lane] { ceiling(lane) } else { f64::NAN });
            let trial = problem.linearise(&self.step.end, ceilings, &mut self.trial_factor)?;
            let is_finite = self.trial_factor.is_finite();
            let accepted = from_fn(|lane| {
                let trial = if is_finite[lane] { trial[lane] } else { f64::INFINITY };
                running[lane] && dampings[lane].accepts(self.step.predicted[lane], self.cost[lane], trial)
            });
            copy_lanes(&mut self.point, &self.step.end, accepted);
            copy_lanes(&mut self.factor.cells, &self.trial_factor.cells, accepted);
            copy_lanes(std::slice::from_mut(&mut self.cost), &[trial], accepted);
        }
        Ok(())
    }

    /// At a minimum, the residuals are lost beside the data or are orthogonal to the column of each free variable.
    fn ending(&self, lane: usize, size: f64) -> Ending {
        const COSINE: f64 = 1e-3;

        let (norm, attainable) = (self.cost[lane].sqrt(), self.step.attainable[lane]);
        let is_stationary = |(j, &(lower, upper)): (usize, &(f64, f64))| {
            let (column, gradient) = self.factor.norm_and_gradient(j, lane);
            self.point[j][lane] == if gradient > 0.0 { lower } else { upper }
                || gradient.abs() <= COSINE * norm * column
        };
        let is_minimum = attainable.sqrt() <= COSINE * norm
            || norm <= 100.0 * self.step.dependence * size
            || (size == 0.0
                && self.step.length[lane] <= 1e-7
                && self.step.predicted[lane] >= 0.25 * attainable)
            || self.bounds.iter().enumerate().all(is_stationary);
        if is_minimum { Ending::Converged } else { Ending::Stalled }
    }
}
