//! Which of a closure's parameters enter it linearly, going by its second differences.

use super::Data;
use super::fitter::Job;
use super::model::Curve;
use super::starts::Starts;
use super::variables::Variables;
use crate::error::{Error, Result};
use crate::numerics::linear::max_norm;

/// So many points at which a parameter matters must all show it to be linear, out of so many drawn.
const CONFIRMATIONS: usize = 6;
const DRAWS: usize = 48;

/// The variables with the linear ones first, and the evaluations that it took to find them.
pub(super) fn of_closure(job: &Job<'_>, curve: &Curve<'_>, data: &Data<'_>) -> Result<(Variables, u64)> {
    let (all, mut evaluations) = (&job.variables, 0);
    let mut starts = Starts::new(job, all, data);
    let points =
        Vec::from_iter((0..=DRAWS).map(|_| all.values(starts.draw(None, &|_| true).iter().copied())));
    let mut is_linear = vec![false; job.names.len()];
    for &parameter in &all.parameters {
        let mut confirmations = 0;
        for pair in points.windows(2) {
            // A small budget is better spent on descents.
            if confirmations == CONFIRMATIONS
                || 4 * evaluations >= job.budget.evaluations
                || job.budget.is_over()
            {
                break;
            }
            let mut along = |moves: &dyn Fn(usize) -> bool| {
                evaluations += 3;
                let at = |share: f64| {
                    let moved = |j: usize| if moves(j) { share * (pair[1][j] - pair[0][j]) } else { 0.0 };
                    let point = Vec::from_iter((0..pair[0].len()).map(|j| pair[0][j] + moved(j)));
                    let mut out = vec![f64::NAN; data.len()];
                    curve(&point, &data.predictors, &mut out).map(|()| out).map_err(Error::objective)
                };
                Ok::<_, Error>(is_straight([at(0.0)?, at(0.375)?, at(0.75)?]))
            };
            // Alone, so that it is seen to matter here, and then with those that are linear so far.
            let verdict = match along(&|j| j == parameter)? {
                Some(true) if is_linear.contains(&true) => along(&|j| j == parameter || is_linear[j])?,
                verdict => verdict,
            };
            match verdict {
                Some(true) => confirmations += 1,
                Some(false) => break,
                None => {}
            }
        }
        is_linear[parameter] = confirmations == CONFIRMATIONS;
    }
    Ok((Variables::new(&all.given, |_| is_linear), evaluations))
}

/// Whether the values at three evenly spaced points lie on a line. `None` if they are not finite or hardly differ.
fn is_straight([first, middle, last]: [Vec<f64>; 3]) -> Option<bool> {
    let rows = || first.iter().zip(&middle).zip(&last).map(|((a, b), c)| (c - a, a - 2.0 * b + c));
    let size = max_norm(first.iter().chain(&last));
    let (change, bend) =
        rows().fold((0f64, 0f64), |most, row| (most.0.max(row.0.abs()), most.1.max(row.1.abs())));
    (rows().all(|row| row.1.is_finite()) && change > 1e-6 * size).then_some(bend <= 1e-12 * size)
}
