//! The primal-dual active-set method (Hintermüller, Ito and Kunisch, 2002). It need not converge, but
//! near the end of a descent the limits that are active hardly change, and one factorisation is enough.

use ndarray::{Array1, Array2};

use super::{Programme, Solution};
use crate::numerics::linear::{Factors, combine, max_norm};

const MOST_ITERATIONS: usize = 5;

/// The error that an active limit may have, as a part of the step.
const ACCURACY: f64 = 1e-10;

impl Programme<'_> {
    /// The solution, if a few guesses at the active limits lead to the conditions of Karush, Kuhn and Tucker.
    pub(super) fn solve_by_active_set(&self, hessian: &Array2<f64>) -> Option<Solution> {
        let (variables, factors) = (self.gradient.len(), Factors::definite(hessian));
        let limits = Vec::from_iter(self.bounds.iter().chain(self.limits).copied());
        let newton_step = factors.solve(-self.gradient);
        // For each variable and row: 1 at its upper limit, -1 at its lower, and otherwise 0.
        let side_at = |value: f64, (lower, upper)| i8::from(value >= upper) - i8::from(value <= lower);
        let mut sides = Vec::from_iter(limits.iter().map(|&limits| side_at(0.0, limits)));
        for _ in 0..MOST_ITERATIONS {
            let active = Vec::from_iter((0..sides.len()).filter(|&index| sides[index] != 0));
            if active.len() > variables {
                return None;
            }
            let mut normals = Array2::zeros((active.len(), variables));
            let mut directions = normals.clone();
            for (place, &index) in active.iter().enumerate() {
                match index.checked_sub(variables) {
                    Some(row) => normals.row_mut(place).assign(&self.rows.row(row)),
                    None => normals[(place, index)] = 1.0,
                }
                directions.row_mut(place).assign(&factors.solve(normals.row(place).to_owned()));
            }
            let limit = |&index: &usize| if sides[index] > 0 { limits[index].1 } else { limits[index].0 };
            let targets = Array1::from_iter(active.iter().map(limit));
            let schur_complement = Factors::definite(&normals.dot(&directions.t()));
            let found = schur_complement.solve(normals.dot(&newton_step) - &targets);
            let mut step = &newton_step - combine(directions.view(), &found);
            if !step.sum().is_finite()
                || max_norm(&(normals.dot(&step) - targets)) > ACCURACY * max_norm(&step)
            {
                return None;
            }
            let mut multipliers = Array1::zeros(sides.len());
            active.iter().zip(found).for_each(|(&index, multiplier)| multipliers[index] = multiplier);
            let next_side = |(index, value): (usize, f64)| match sides[index] {
                0 => side_at(value, limits[index]),
                side if f64::from(side) * multipliers[index] >= 0.0 => side,
                // An equality's band is so thin that leaving one side is reaching the other.
                side if limits[index].1 - limits[index].0 < 1e-3 * max_norm(&step) => -side,
                _ => 0,
            };
            let next = Vec::from_iter(self.values(&step).into_iter().enumerate().map(next_side));
            if next == sides {
                self.snap_to_bounds(&mut step);
                let multipliers = multipliers.slice_move(ndarray::s![variables..]);
                let is_rigid = multipliers.iter().zip(self.penalties).all(|(paid, most)| paid.abs() <= *most);
                return is_rigid.then_some(Solution { step, multipliers });
            }
            sides = next;
        }
        None
    }
}
