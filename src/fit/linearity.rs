//! Which of a closure's parameters enter it linearly, going by its second differences.
//!
//! A wrong guess costs only time, since every fit ends with a descent in all its parameters.

use super::Data;
use super::fitter::Job;
use super::model::Curve;
use super::starts::Starts;
use super::variables::Variables;
use crate::error::{Error, Result};
use crate::numerics::linear::max_norm;

/// So many points at which a parameter matters must all show it to be linear, out of so many drawn.
const CONFIRMATIONS: usize = 4;
const DRAWS: usize = 24;

/// The variables with the linear ones first, and the evaluations that it took to find them.
pub(super) fn of_closure(job: &Job<'_>, curve: &Curve<'_>, data: &Data<'_>) -> Result<(Variables, u64)> {
    let (all, mut evaluations) = (&job.variables, 0);
    let mut starts = Starts::new(job, all, data);
    let points =
        Vec::from_iter((0..=DRAWS).map(|_| all.values(starts.draw(None, &|_| true).iter().copied())));
    let mut is_linear = vec![false; job.given.len()];
    for &parameter in &all.parameters {
        is_linear[parameter] = true;
        let mut confirmations = 0;
        for pair in points.windows(2) {
            // A small budget is better spent on descents.
            if confirmations == CONFIRMATIONS
                || 4 * evaluations >= job.budget.evaluations
                || job.budget.is_over()
            {
                break;
            }
            let at = |share: f64| {
                let moved = |j: usize| if is_linear[j] { share * (pair[1][j] - pair[0][j]) } else { 0.0 };
                let (point, mut out) = (
                    Vec::from_iter((0..is_linear.len()).map(|j| pair[0][j] + moved(j))),
                    vec![f64::NAN; data.len()],
                );
                curve(&point, &data.predictors, &mut out).map(|()| out).map_err(Error::objective)
            };
            evaluations += 3;
            match is_straight([at(0.0)?, at(0.375)?, at(0.75)?]) {
                Some(true) => confirmations += 1,
                Some(false) => {
                    confirmations = 0;
                    break;
                }
                None => {}
            }
        }
        is_linear[parameter] = confirmations == CONFIRMATIONS;
    }
    Ok((Variables::new(&job.given, |_| is_linear), evaluations))
}

/// Whether the values at three evenly spaced points lie on a line. `None` if they are not finite or hardly differ.
fn is_straight([first, middle, last]: [Vec<f64>; 3]) -> Option<bool> {
    let rows = || first.iter().zip(&middle).zip(&last).map(|((a, b), c)| (c - a, a - 2.0 * b + c));
    let size = max_norm(first.iter().chain(&last));
    let (change, bend) =
        rows().fold((0f64, 0f64), |most, row| (most.0.max(row.0.abs()), most.1.max(row.1.abs())));
    (rows().all(|row| row.1.is_finite()) && change > 1e-6 * size).then_some(bend <= 1e-12 * size)
}
