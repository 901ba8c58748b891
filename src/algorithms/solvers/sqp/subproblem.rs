//! The problem to first order around a point, and the quadratic programme that it leads to.

use ndarray::{Array1, Array2, s};
use serde::{Deserialize, Serialize};

use crate::numerics::hessian::Hessian;
use crate::numerics::linear::{combine, max_norm, norm};
use crate::numerics::qp::Programme;
use crate::problem::ConstraintLayout;

/// The penalty for breaking a linearised constraint, as a multiple of the gradients that are in play.
const PENALTY: f64 = 1e6;

#[derive(Serialize, Deserialize)]
pub(super) struct Linearisation {
    pub(super) gradient: Array1<f64>,
    /// One row a constraint.
    pub(super) jacobian: Array2<f64>,
    /// The rows' lengths. Dividing by them makes the scale of a constraint irrelevant.
    pub(super) lengths: Array1<f64>,
}

/// The problem around one point, and the terms on which steps from there are sought.
#[derive(Serialize, Deserialize)]
pub(super) struct Subproblem {
    pub(super) model: Linearisation,
    /// How far inside its limits each constraint is to end. A negative margin widens them.
    pub(super) margins: Array1<f64>,
    /// What a unit of each one's excess counts for, if not all can be met.
    pub(super) priorities: Array1<f64>,
    /// How far each variable may move.
    pub(super) room: Vec<(f64, f64)>,
}

pub(super) struct Direction {
    pub(super) step: Array1<f64>,
    pub(super) multipliers: Array1<f64>,
    /// Whether some constraint was broken at its full penalty, so that the multipliers mean nothing.
    pub(super) is_elastic: bool,
}

impl Linearisation {
    /// From the objective's row of slopes and then the constraints'.
    pub(super) fn new(slopes: Array2<f64>) -> Self {
        let gradient = slopes.row(0).to_owned();
        let jacobian = slopes.slice_move(s![1.., ..]);
        let lengths = jacobian.rows().into_iter().map(|row| row.dot(&row).sqrt()).collect();
        Self { gradient, jacobian, lengths }
    }

    pub(super) fn lagrangian_gradient(&self, multipliers: &Array1<f64>) -> Array1<f64> {
        combine(self.jacobian.view(), multipliers) + &self.gradient
    }

    /// For each constraint, the distance that a unit of its value stands for; zero if it is flat.
    pub(super) fn distances(&self) -> Array1<f64> {
        self.lengths.iter().map(|length| if length.is_normal() { 1.0 / length } else { 0.0 }).collect()
    }

    /// How much each constraint can change when every variable changes by this much.
    pub(super) fn sensitivity(&self, changes: &Array1<f64>) -> Array1<f64> {
        let of_row =
            |row: ndarray::ArrayView1<'_, f64>| row.iter().zip(changes).map(|(a, b)| a.abs() * b).sum();
        self.jacobian.rows().into_iter().map(of_row).collect()
    }
}

impl Subproblem {
    /// The step from where the constraints have these `values`. `cost_weight` is the objective's weight:
    /// at zero, the step is the shortest that meets the constraints.
    pub(super) fn solve(
        &self,
        layout: &ConstraintLayout,
        hessian: &Hessian,
        values: &Array1<f64>,
        cost_weight: f64,
    ) -> Direction {
        let Self { model, margins, priorities, room } = self;
        let distances = model.distances();
        let extents = room.iter().map(|(lower, upper)| upper.max(-lower)).collect();
        let reaches = model.sensitivity(&extents) * &distances;

        // A row that no step can bring to its limits stays out of the programme.
        let mut kept = Vec::new();
        let mut limits = Vec::new();
        for (row, (&distance, &reach)) in distances.iter().zip(&reaches).enumerate() {
            let (lower, upper) = layout.limits(row);
            let margin = margins[row].min(0.5 * (upper - lower));
            let lower = (lower + margin - values[row]) * distance;
            let upper = (upper - margin - values[row]) * distance;
            if distance > 0.0 && (lower > -reach || upper < reach) {
                kept.push(row);
                let lower = if lower > -reach { lower.min(2.0 * reach) } else { f64::NEG_INFINITY };
                let upper = if upper < reach { upper.max(-2.0 * reach) } else { f64::INFINITY };
                limits.push((lower, upper));
            }
        }
        let mut rows = Array2::zeros((kept.len(), model.gradient.len()));
        for (place, &row) in kept.iter().enumerate() {
            rows.row_mut(place).scaled_add(distances[row], &model.jacobian.row(row));
        }

        let gradient = &model.gradient * cost_weight;
        let farthest =
            limits.iter().fold(0.0, |farthest: f64, (lower, upper)| farthest.max(*lower).max(-upper));
        let scale = norm(&gradient) + hessian.mean_diagonal() * farthest.max(1e-6 * max_norm(&extents));
        let priorities: Array1<f64> = kept.iter().map(|&row| priorities[row] * model.lengths[row]).collect();
        let strongest = max_norm(&priorities);
        let penalties =
            priorities.iter().map(|share| PENALTY * scale * (share / strongest).max(1e-4)).collect();
        let solution = Programme {
            hessian,
            gradient: &gradient,
            rows: rows.view(),
            limits: &limits,
            penalties: &penalties,
            bounds: room,
        }
        .solve();

        let mut multipliers = Array1::zeros(distances.len());
        for (&row, multiplier) in kept.iter().zip(&solution.multipliers) {
            multipliers[row] = multiplier * distances[row];
        }
        let is_elastic =
            solution.multipliers.iter().zip(&penalties).any(|(paid, penalty)| paid.abs() > 0.3 * penalty);
        Direction { step: solution.step, multipliers, is_elastic }
    }
}
