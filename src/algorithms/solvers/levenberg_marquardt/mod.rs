//! Levenberg-Marquardt with bounds (Moré, 1978), for a least-squares problem in each SIMD lane.
//!
//! The first variables may enter the residuals linearly. Variable projection (Golub and Pereyra, 1973) then
//! solves for them at every trial point, and leaves them undamped, which is Kaufman's (1975) form of it.

mod damping;
mod step;

use std::array::from_fn;

use damping::{Damping, LEAST, Proposal};
use step::Step;

use crate::backend::ndarray::simd::Level;
use crate::error::Result;
use crate::numerics::pack::{LANES, Pack, copy_lanes};
use crate::numerics::qr::Triangle;

/// A column's scale follows its norm up at once, and down by this factor at each step. Moré's never falls,
/// which holds a variable still for good after one steep point.
const SCALE_MEMORY: f64 = 0.7;

/// Which lanes take part.
pub(crate) type Lanes = [bool; LANES];

pub(crate) trait LeastSquares {
    /// Gives the cost at `point`, and the `factor` of the Jacobian's first columns, as many as it has. A lane's
    /// factor is not read if its cost passes its ceiling, and nor is its cost if that ceiling is NaN.
    fn linearise(&mut self, point: &[Pack], ceilings: Pack, factor: &mut Triangle) -> Result<Pack>;

    /// The norm of the data, to which the residuals' rounding is in proportion.
    fn sizes(&self) -> Pack;

    /// Whether a lane must stop.
    fn is_spent(&self, lane: usize) -> bool;
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Ending {
    Converged,
    /// No step lowers the cost, though the slope is not zero: at a kink, or in noise.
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
}

pub(crate) struct LevenbergMarquardt {
    bounds: Vec<(f64, f64)>,
    /// The starts, and then the ends. A descent leaves the lanes that take no part as they were.
    pub(crate) point: Vec<Pack>,
    pub(crate) cost: Pack,
    pub(crate) factor: Triangle,
    pub(crate) endings: [Ending; LANES],
    trial_factor: Triangle,
    scales: Vec<Pack>,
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
        for (j, damping) in self.step.damping.iter_mut().enumerate() {
            *damping = self.factor.column_norm(0, j) * Pack::splat(LEAST.sqrt());
        }
        let fall = self.step.solve(&self.factor, point, bounds);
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
    pub(crate) fn new(level: Level, bounds: Vec<(f64, f64)>, linear: usize, accuracy: f64) -> Self {
        let order = bounds.len();
        Self {
            bounds,
            point: vec![Pack::ZERO; order],
            cost: Pack::ZERO,
            factor: Triangle::new(order),
            endings: [Ending::Invalid; LANES],
            trial_factor: Triangle::new(order),
            scales: vec![Pack::ZERO; order],
            step: Step::new(level, order, accuracy),
            projection: Projection {
                factor: Triangle::new(linear),
                step: Step::new(level, linear, accuracy),
            },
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
        self.scales.fill(Pack::ZERO);
        for _ in 0..how.iterations {
            let proposals = self.propose(Pack(dampings.map(|damping| damping.value)), linear);
            for (lane, (runs, damping)) in running.iter_mut().zip(&mut dampings).enumerate() {
                if *runs && damping.stops(&proposals[lane], self.cost[lane], how.tolerance) {
                    self.endings[lane] = self.ending(lane, &proposals[lane], sizes[lane]);
                    *runs = false;
                }
                *runs = *runs && !problem.is_spent(lane);
            }
            if !running.contains(&true) {
                break;
            } else if linear > 0 {
                self.projection.apply(problem, &mut self.step.end, &self.bounds, running)?;
            }
            let ceiling = |lane: usize| self.cost[lane] + dampings[lane].noise(self.cost[lane]);
            let ceilings = Pack::from_fn(|lane| if running[lane] { ceiling(lane) } else { f64::NAN });
            let trial = problem.linearise(&self.step.end, ceilings, &mut self.trial_factor)?;
            let is_finite = self.trial_factor.is_finite();
            let accepted = from_fn(|lane| {
                let trial = if is_finite[lane] { trial[lane] } else { f64::INFINITY };
                running[lane] && dampings[lane].accepts(proposals[lane].predicted, self.cost[lane], trial)
            });
            copy_lanes(&mut self.point, &self.step.end, accepted);
            copy_lanes(&mut self.factor.cells, &self.trial_factor.cells, accepted);
            copy_lanes(std::slice::from_mut(&mut self.cost), &[trial], accepted);
        }
        Ok(())
    }

    /// Finds each lane's step, with no `damping` of so many `linear` variables.
    fn propose(&mut self, damping: Pack, linear: usize) -> [Proposal; LANES] {
        let root = damping.map(f64::sqrt);
        for (j, (scale, damping)) in self.scales.iter_mut().zip(&mut self.step.damping).enumerate() {
            let (norm, old) = (self.factor.column_norm(if j < linear { 0 } else { linear }, j), *scale);
            *scale = Pack::from_fn(|lane| norm[lane].max(SCALE_MEMORY * old[lane]));
            *damping = if j < linear { norm * Pack::splat(LEAST.sqrt()) } else { *scale * root };
        }
        let predicted = self.step.solve(&self.factor, &self.point, &self.bounds);
        let offset = self.factor.column_norm(0, self.point.len());
        let length = self.point.iter().zip(&self.step.end).fold(Pack::ZERO, |longest, (&from, &to)| {
            let part = (to - from) / from;
            Pack::from_fn(|lane| longest[lane].max(part[lane].abs()))
        });
        from_fn(|lane| Proposal {
            predicted: predicted[lane],
            attainable: offset[lane] * offset[lane],
            length: if predicted[lane].is_nan() { f64::INFINITY } else { length[lane] },
        })
    }

    /// At a minimum, the residuals are lost beside the data or are square to the column of each free variable.
    fn ending(&self, lane: usize, last: &Proposal, size: f64) -> Ending {
        const COSINE: f64 = 1e-3;

        let norm = self.cost[lane].sqrt();
        let is_level = |(j, &(lower, upper)): (usize, &(f64, f64))| {
            let (x, slope) = (self.point[j][lane], self.factor.slope(j)[lane]);
            x == if slope > 0.0 { lower } else { upper }
                || slope.abs() <= COSINE * norm * self.factor.column_norm(0, j)[lane]
        };
        let is_minimum = last.attainable.sqrt() <= COSINE * norm
            || norm <= 1e-7 * size
            || (size == 0.0 && last.length <= 1e-7 && last.predicted >= 0.25 * last.attainable)
            || self.bounds.iter().enumerate().all(is_level);
        if is_minimum { Ending::Converged } else { Ending::Stalled }
    }
}
