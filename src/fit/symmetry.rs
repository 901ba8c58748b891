//! Choosing among equally good optima the one that people expect: positive widths, frequencies and amplitudes, and
//! phases within half a turn.

use std::f64::consts::{PI, TAU};

use super::Loss;
use super::fitter::{EVALUATION, FIRST_LANE, Fitter};
use super::model::Form;
use crate::algorithms::solvers::levenberg_marquardt::LeastSquares;
use crate::error::Result;
use crate::numerics::pack::{lane_of, set_lane};

impl Fitter<'_> {
    /// Replaces the point in the first lane by images of it, for as long as one costs the same and is plainer.
    pub(super) fn choose_among_symmetric(&mut self) -> Result<()> {
        let variables = self.variables;
        let phases = if let Form::Formula(formula) = self.job.form { formula.phases() } else { Vec::new() };
        let is_phase = |j: usize| j >= variables.linear && phases.get(variables.parameters[j]) == Some(&true);
        let penalty = |point: &[f64]| -> usize {
            let of = |(j, &x): (usize, &f64)| match variables.of(j).start {
                _ if is_phase(j) => usize::from(x.abs() > PI && variables.of(j).start.is_none()),
                start => {
                    usize::from(x * start.unwrap_or(1.0) < 0.0) * if j < variables.linear { 1 } else { 3 }
                }
            };
            point.iter().enumerate().map(of).sum()
        };
        let original = lane_of(&self.solver.point, 0);
        if penalty(&original) == 0 {
            return Ok(());
        }
        // A symmetry holds under any loss, and under squares one projection is exact.
        let loss = std::mem::replace(&mut self.residuals.loss, Loss::Squares);
        let (mut point, cost) = self.projected(&original)?;
        let (tie, mut is_changed) = (1e-9 * cost + self.exact_cost(), false);
        'improving: loop {
            for image in images(&point, variables.nonlinear(), is_phase) {
                let is_within =
                    |j: usize| (variables.of(j).bounds.0..=variables.of(j).bounds.1).contains(&image[j]);
                if variables.nonlinear().all(is_within) && !self.residuals.is_spent(0) {
                    let (image, image_cost) = self.projected(&image)?;
                    if (image_cost - cost).abs() <= tie && penalty(&image) < penalty(&point) {
                        (point, is_changed) = (image, true);
                        continue 'improving;
                    }
                }
            }
            break;
        }
        self.residuals.loss = loss;
        set_lane(&mut self.solver.point, 0, if is_changed { &point } else { &original });
        if is_changed { self.project(FIRST_LANE).map(drop) } else { Ok(()) }
    }

    /// A `point` with its linear variables solved for, and its cost.
    fn projected(&mut self, point: &[f64]) -> Result<(Vec<f64>, f64)> {
        set_lane(&mut self.solver.point, 0, point);
        self.project(FIRST_LANE)?;
        self.solver.descend(&mut self.residuals, FIRST_LANE, EVALUATION)?;
        Ok((lane_of(&self.solver.point, 0), self.solver.cost[0]))
    }
}

/// The `point` with a phase turned, or with a negative variable reflected, alone or with one other.
fn images(
    point: &[f64],
    nonlinear: std::ops::Range<usize>,
    is_phase: impl Fn(usize) -> bool,
) -> Vec<Vec<f64>> {
    let changed = |changes: &[(usize, f64)]| {
        let mut image = point.to_vec();
        changes.iter().for_each(|&(j, value)| image[j] = value);
        image
    };
    let mut images = Vec::new();
    for j in nonlinear.clone() {
        let x = point[j];
        if is_phase(j) {
            images.extend([x, x + PI].map(|angle| changed(&[(j, angle - TAU * (angle / TAU).round())])));
        } else if x < 0.0 {
            images.push(changed(&[(j, -x)]));
            images.extend(nonlinear.clone().filter(|&k| k != j).map(|k| changed(&[(j, -x), (k, -point[k])])));
        }
    }
    images
}
