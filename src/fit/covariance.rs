//! The parameters' covariance, and which of them the data cannot determine.

use nalgebra::DMatrix;

use super::Status;
use super::fitter::Fitter;
use crate::algorithms::solvers::levenberg_marquardt::{Ending, LeastSquares, no_ceilings};
use crate::error::Result;
use crate::numerics::qr::Triangle;

/// A variable is undetermined if it has a share in a direction that leaves the model as it is. This much of a share
/// is never put down to rounding.
const NULL_SHARE: f64 = 1e-3;

/// It is also if it correlates this closely with one that is, and its error is about as large as itself.
const TIED: f64 = 0.999;

/// Whether a value is near where the square of it, or of its column, overflows or underflows.
pub(super) fn is_extreme(value: f64) -> bool {
    value != 0.0 && !(1e-135..1e135).contains(&value.abs())
}

/// Of the variables, in their order. It is kept from one fit to the next for its memory.
#[derive(Default)]
pub(super) struct Covariance {
    pub(super) statuses: Vec<Status>,
    /// The inverse of JᵀJ, row by row.
    pub(super) inverse: Vec<f64>,
    /// The directions in which the Jacobian is singular.
    pub(super) nullity: usize,
    norms: Vec<f64>,
    inverse_factor: Vec<f64>,
}

impl Covariance {
    /// For the variables whose status is [`Status::Estimated`], with the others held. Singular values under the
    /// `tolerance` count as zero, once the columns have one length.
    fn invert(&mut self, factor: &Triangle, lane: usize, tolerance: f64) {
        let order = factor.order();
        let norm = |j: usize| factor.norm_and_gradient(j, lane).0;
        self.norms.clear();
        self.norms.extend((0..order).map(norm));
        self.inverse.resize(order * order, 0.0);
        self.nullity = 0;
        if self.statuses.iter().all(|&status| status == Status::Estimated) {
            self.invert_triangle(factor, lane);
            if (0..order).all(|j| self.inverse[j * order + j] * (tolerance * self.norms[j]).powi(2) < 1.0) {
                return;
            }
        }
        self.invert_by_singular_values(factor, lane, tolerance);
    }

    fn invert_triangle(&mut self, factor: &Triangle, lane: usize) {
        let (order, upper) = (factor.order(), &mut self.inverse_factor);
        upper.resize(order * order, 0.0);
        for i in (0..order).rev() {
            let pivot = factor[(i, i)][lane].recip();
            upper[i * order + i] = pivot;
            for j in i + 1..order {
                upper[i * order + j] =
                    -pivot * (i + 1..=j).map(|k| factor[(i, k)][lane] * upper[k * order + j]).sum::<f64>();
            }
            for j in i..order {
                let product = (j..order).map(|k| upper[i * order + k] * upper[j * order + k]).sum();
                (self.inverse[i * order + j], self.inverse[j * order + i]) = (product, product);
            }
        }
    }

    fn invert_by_singular_values(&mut self, factor: &Triangle, lane: usize, tolerance: f64) {
        let (order, norms) = (factor.order(), &self.norms);
        for (status, _) in self
            .statuses
            .iter_mut()
            .zip(norms)
            .filter(|(status, norm)| **status == Status::Estimated && !norm.is_normal())
        {
            *status = Status::Undetermined;
            self.nullity += 1;
        }
        let free = Vec::from_iter((0..order).filter(|&j| self.statuses[j] == Status::Estimated));
        let scaled = DMatrix::from_fn(order, free.len(), |i, j| factor[(i, free[j])][lane] / norms[free[j]]);
        self.inverse.fill(0.0);
        let decomposed =
            (!free.is_empty()).then(|| scaled.try_svd(false, true, f64::EPSILON, 10_000)).flatten();
        let Some((values, vectors)) = decomposed.and_then(|svd| Some((svd.singular_values, svd.v_t?))) else {
            return free.iter().for_each(|&j| self.statuses[j] = Status::Undetermined);
        };
        // The error of a singular vector is the matrix's over the gap to the next (Wedin, 1972).
        let gap = values.iter().copied().filter(|&value| value > tolerance).fold(1.0, f64::min);
        for (&value, vector) in values.iter().zip(vectors.row_iter()) {
            self.nullity += usize::from(value <= tolerance);
            for (&i, &a) in free.iter().zip(vector.iter()) {
                if value > tolerance {
                    for (&j, &b) in free.iter().zip(vector.iter()) {
                        self.inverse[i * order + j] += a / (value * norms[i]) * (b / (value * norms[j]));
                    }
                } else if a.abs() > NULL_SHARE.min(tolerance / gap) {
                    self.statuses[i] = Status::Undetermined;
                }
            }
        }
    }

    /// Marks a `variable` as undetermined, with those that are tied to it and whose variance `is_large`.
    fn give_up(&mut self, variable: usize, is_large: impl Fn(usize, f64) -> bool) {
        let order = self.statuses.len();
        let at = |i: usize, j: usize| self.inverse[i * order + j];
        for (j, status) in self.statuses.iter_mut().enumerate() {
            let correlation = at(variable, j) / (at(variable, variable).sqrt() * at(j, j).sqrt());
            if j == variable
                || (*status == Status::Estimated && correlation.abs() > TIED && is_large(j, at(j, j)))
            {
                *status = Status::Undetermined;
            }
        }
    }
}

impl Fitter<'_> {
    /// Finds the [`Covariance`] at the end of one lane's descent.
    pub(super) fn invert(&mut self, lane: usize) {
        let (solver, variables, covariance) = (&mut self.solver, self.variables, &mut self.covariance);
        let status = |variable: usize| match (solver.point[variable][lane], variables.of(variable).bounds) {
            (x, (lower, _)) if x == lower => Status::AtLowerBound,
            (x, (_, upper)) if x == upper => Status::AtUpperBound,
            _ => Status::Estimated,
        };
        // A bound that holds nothing back must not hide that another variable can stand in for this one.
        let is_held = |variable: usize| {
            let (norm, gradient) = solver.factor.norm_and_gradient(variable, lane);
            gradient.abs() > 1e-6 * norm * solver.cost[lane].sqrt()
        };
        let in_test =
            |j| if status(j) != Status::Estimated && is_held(j) { status(j) } else { Status::Estimated };
        covariance.statuses.clear();
        covariance.statuses.extend((0..variables.len()).map(in_test));
        covariance.invert(&solver.factor, lane, 100.0 * self.job.accuracy());
        let is_out_of_range = solver.point.iter().any(|x| is_extreme(x[lane]));
        for (j, own) in
            covariance.statuses.iter_mut().enumerate().filter(|(_, own)| **own == Status::Estimated)
        {
            *own = if is_out_of_range { Status::Undetermined } else { status(j) };
        }
        if is_out_of_range {
            solver.endings[lane] = Ending::Stalled;
        }
    }

    /// A standard error rests on the model's being linear across it. So where one is larger than its value, the
    /// sum of squares is tried there: on a plateau, or where a term has vanished, it is far from the prediction.
    pub(super) fn check_linearity(&mut self, lane: usize, variance: f64, squares: f64) -> Result<()> {
        // An exact fit has no scatter, and still says nothing of a term that has vanished.
        let variance = variance.max((1e-12 * self.residuals.sizes()[lane]).powi(2));
        for variable in self.variables.nonlinear() {
            let (x, (lower, upper)) = (self.solver.point[variable][lane], self.variables.of(variable).bounds);
            let error = (variance * self.covariance.inverse[variable * (self.variables.len() + 1)]).sqrt();
            if self.covariance.statuses[variable] != Status::Estimated || error <= x.abs() {
                continue;
            }
            let (mut point, mut is_linear) = (self.solver.point.clone(), true);
            let (norm, gradient) = self.solver.factor.norm_and_gradient(variable, lane);
            for moved in [(x - error).max(lower), (x + error).min(upper)] {
                point[variable][lane] = moved;
                let ceilings = no_ceilings(std::array::from_fn(|other| other == lane));
                let cost = self.residuals.linearise(&point, ceilings, &mut Triangle::new(0))?[lane];
                let (rise, predicted) =
                    (cost - squares - 2.0 * gradient * (moved - x), (norm * (moved - x)).powi(2));
                is_linear &=
                    (rise - predicted).abs() <= 1e-9 * squares || (0.1..10.0).contains(&(rise / predicted));
            }
            if !is_linear || error > upper - lower {
                self.covariance
                    .give_up(variable, |j, inverse| 10.0 * variance * inverse > point[j][lane].powi(2));
            }
        }
        Ok(())
    }
}
