//! BFGS in product form (Powell, 1987): the inverse Hessian is held as `Zᵀ Z`, where the rows of Z are
//! conjugate directions.

use ndarray::{Array1, Array2, ArrayView1, Axis, Zip, s};
use serde::{Deserialize, Serialize};

use crate::numerics::linear::norm;

/// One direction a row. In their coordinates the model of the cost is `slopes · z + z · z / 2`.
#[derive(Serialize, Deserialize)]
pub(crate) struct Conjugate {
    pub(crate) directions: Array2<f64>,
    /// The variables on a bound. Only the direction of the same index moves one, so that every
    /// direction can be probed on at least one side.
    pinned: Vec<bool>,
}

/// A move, in the directions' coordinates and in the variables.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Step {
    pub(crate) along: Array1<f64>,
    pub(crate) in_variables: Array1<f64>,
}

/// How many times `change` fits between `x` and the bound that it heads for.
fn room(x: f64, change: f64, (lower, upper): (f64, f64)) -> f64 {
    if change == 0.0 {
        f64::INFINITY
    } else {
        ((if change > 0.0 { upper } else { lower } - x) / change).max(0.0)
    }
}

/// How far a move goes, in the variable where that is the most `units`.
pub(crate) fn extent(change: ArrayView1<'_, f64>, units: &Array1<f64>) -> f64 {
    Zip::from(change).and(units).fold(0.0, |most, change, unit| (change.abs() / unit).max(most))
}

/// Removes the part of `vector` that lies along a unit `normal`.
fn project_out(vector: &mut Array1<f64>, normal: &Array1<f64>) {
    let along = vector.dot(normal);
    vector.scaled_add(-along, normal);
}

impl Conjugate {
    pub(crate) fn new(directions: Array2<f64>) -> Self {
        Self { pinned: vec![false; directions.nrows()], directions }
    }

    /// Each direction's [`extent`].
    pub(crate) fn extents(&self, units: &Array1<f64>) -> Array1<f64> {
        self.directions.map_axis(Axis(1), |direction| extent(direction, units))
    }

    /// How many times a direction, with this sign, fits between `from` and the bounds.
    pub(crate) fn room(&self, direction: usize, sign: f64, from: &[f64], bounds: &[(f64, f64)]) -> f64 {
        let cells = Zip::from(self.directions.row(direction)).and(from).and(bounds);
        cells.fold(f64::INFINITY, |least, change, &x, &pair| room(x, sign * change, pair).min(least))
    }

    /// The step to the model's lowest point. It slides along each bound that it meets.
    pub(crate) fn newton_step(&self, slopes: &Array1<f64>, from: &[f64], bounds: &[(f64, f64)]) -> Step {
        /// Rounding must not leave a variable just short of its bound.
        const OVERSHOOT: f64 = 1.0 + 1e-9;

        let mut step = Step { along: Array1::zeros(from.len()), in_variables: Array1::zeros(from.len()) };
        let mut rest = -slopes;
        let mut held = Vec::new();
        let mut normals: Vec<Array1<f64>> = Vec::new();
        loop {
            let mut heading = rest.dot(&self.directions);
            held.iter().for_each(|&variable| heading[variable] = 0.0);
            let room_of = |j: usize| room(from[j] + step.in_variables[j], heading[j], bounds[j]);
            let rooms = (0..from.len()).map(|variable| (variable, room_of(variable)));
            let blocking = rooms.filter(|&(_, room)| room < 1.0).min_by(|a, b| a.1.total_cmp(&b.1));
            let part = blocking.map_or(1.0, |(_, room)| room);
            step.along.scaled_add(part, &rest);
            step.in_variables.scaled_add(part, &heading);
            let Some((variable, _)) = blocking else { return step };

            step.in_variables[variable] *= OVERSHOOT;
            let mut normal = self.directions.column(variable).to_owned();
            normals.iter().for_each(|earlier| project_out(&mut normal, earlier));
            normal /= norm(&normal).max(f64::MIN_POSITIVE);
            rest *= 1.0 - part;
            project_out(&mut rest, &normal);
            held.push(variable);
            normals.push(normal);
        }
    }

    /// The update for slopes that changed by `change` over `step`. It also takes `slopes` to the new directions.
    pub(crate) fn update(&mut self, step: &Step, change: &Array1<f64>, slopes: &mut Array1<f64>) {
        let s = &step.along;
        let curvature = s.dot(change);
        let shares = s / (curvature.sqrt() * norm(s)) - change / curvature;
        if shares.iter().all(|share| share.is_finite()) {
            for (mut direction, &share) in self.directions.rows_mut().into_iter().zip(&shares) {
                direction.scaled_add(share, &step.in_variables);
            }
            let along_step = s.dot(slopes);
            slopes.scaled_add(along_step, &shares);
        }
    }

    pub(crate) fn stretch(&mut self, factors: ArrayView1<'_, f64>) {
        self.directions *= &factors.insert_axis(Axis(1));
    }

    /// Pins the variables that are on a bound at `point`, and gives whether any direction turned.
    pub(crate) fn pin(&mut self, point: &[f64], bounds: &[(f64, f64)]) -> bool {
        let on_bound = |j: usize| point[j] <= bounds[j].0 || point[j] >= bounds[j].1;
        (0..point.len()).for_each(|variable| self.pinned[variable] &= on_bound(variable));
        let mut turned = false;
        for variable in (0..point.len()).filter(|&variable| on_bound(variable)) {
            if !std::mem::replace(&mut self.pinned[variable], true) {
                turned |= self.isolate(variable);
            }
        }
        turned
    }

    /// Clears a variable from the other directions. Rotating the free ones keeps the model as it is.
    fn isolate(&mut self, variable: usize) -> bool {
        let moves_it = |&row: &usize| row != variable && self.directions[(row, variable)] != 0.0;
        let mut others: Vec<usize> = (0..self.pinned.len()).filter(moves_it).collect();
        others.sort_by_key(|&row| self.pinned[row]);
        for &row in &others {
            let (mut own, mut other) = self.directions.multi_slice_mut((s![variable, ..], s![row, ..]));
            let (a, b) = (own[variable], other[variable]);
            if !self.pinned[row] {
                let (cos, sin) = (a / a.hypot(b), b / a.hypot(b));
                own.iter_mut()
                    .zip(&mut other)
                    .for_each(|(p, q)| (*p, *q) = (cos * *p + sin * *q, cos * *q - sin * *p));
            } else if a != 0.0 {
                other.scaled_add(-b / a, &own);
            }
            other[variable] = 0.0;
        }
        !others.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    fn example() -> Conjugate {
        Conjugate::new(array![[1.0, 0.5, -0.2], [0.3, 2.0, 0.4], [-0.6, 0.1, 1.5]])
    }

    fn inverse_hessian(example: &Conjugate) -> Array2<f64> {
        example.directions.t().dot(&example.directions)
    }

    const CUBE: [(f64, f64); 3] = [(-1.0, 1.0); 3];

    #[test]
    fn the_update_is_the_textbook_one() {
        let mut example = example();
        let (along, y) = (array![0.3, -0.2, 0.5], array![1.0, 0.2, 0.7]);
        let step = Step { in_variables: along.dot(&example.directions), along };
        let s = step.in_variables.view().insert_axis(Axis(1));
        let rho = 1.0 / step.in_variables.dot(&y);
        let left = Array2::eye(3) - &s * &y * rho;
        let expected = left.dot(&inverse_hessian(&example)).dot(&left.t()) + &s * &step.in_variables * rho;
        example.update(&step, &example.directions.dot(&y), &mut Array1::zeros(3));
        assert!((inverse_hessian(&example) - expected).iter().all(|miss| miss.abs() < 1e-12));
    }

    #[test]
    fn pinning_keeps_the_model() {
        let mut pinned = example();
        assert!(pinned.pin(&[0.0, 1.0, 0.0], &CUBE));
        assert_eq!((pinned.directions[(0, 1)], pinned.directions[(2, 1)]), (0.0, 0.0));
        assert!(
            (inverse_hessian(&pinned) - inverse_hessian(&example())).iter().all(|miss| miss.abs() < 1e-12)
        );
    }

    #[test]
    fn a_step_that_meets_a_bound_ends_at_the_lowest_point_along_it() {
        let (example, slopes) = (example(), array![0.0, -0.8, 0.0]);
        let free = -slopes.dot(&example.directions);
        let coupling = inverse_hessian(&example).column(1).to_owned();
        let expected = &free - &coupling * ((free[1] - 1.0) / coupling[1]);
        let step = example.newton_step(&slopes, &[0.0; 3], &CUBE);
        assert!((step.in_variables - expected).iter().all(|miss| miss.abs() < 1e-8));
    }
}
