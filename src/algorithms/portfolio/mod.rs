//! The default optimiser: a portfolio of attempts by complementary [solvers](super::solvers).

mod attempt;
mod convergence;
mod launch;
mod lineup;
mod methods;
mod schedule;
mod search;
mod stage;
mod starts;

pub(crate) use attempt::Attempt;
pub(crate) use search::Portfolio;
use serde::{Deserialize, Serialize};

use super::algorithm::Settings;
use super::population::fitting;
use crate::error::{Result, require_at_least};
use crate::problem::Outline;

/// The default optimiser, which needs no tuning.
///
/// It shares the budget among local searches from many starts, evolution strategies and DE, and gives
/// most to the method that is doing best. The local searches are BFGS, or SQP under constraints, within
/// a neighbourhood search over any whole variables. Beyond 100 variables its memory is linear in D.
///
/// It notices rounded and noisy values, uses a formula's exact gradients, and runs attempts side by
/// side to fill a [`min_batch`](crate::Optimizer::min_batch). It can be stopped at any time. Given a
/// budget of 1,000 D or 10,000 evaluations, or more, it plans its last round to end with it, and beyond
/// 100 variables it opens differently under 1,000 D. Such a run can be resumed with a larger budget, but
/// then differs from one that had that from the start.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[must_use]
pub struct Auto {
    population: Option<usize>,
    #[serde(default)]
    pub(super) is_local: bool,
}

impl Auto {
    /// The default optimiser.
    pub fn new() -> Self {
        Self { population: None, is_local: false }
    }

    /// One local search from the [initial point](crate::Optimizer::initial_point), as SciPy's `minimize`
    /// makes. The run then stops as [`Converged`](crate::Stop::Converged), whatever is left of its budget,
    /// and other basins may be deeper. With no initial point it starts from the best of a small sample.
    ///
    /// ```
    /// let valley = |x: &[f64]| 100.0 * (x[1] - x[0] * x[0]).powi(2) + (1.0 - x[0]).powi(2);
    /// let outcome = matde::minimize(valley, [(f64::NEG_INFINITY, f64::INFINITY); 2])
    ///     .initial_point([-1.2, 1.0])
    ///     .algorithm(matde::algorithms::Auto::local())
    ///     .run()?;
    /// assert!(outcome.best_value() < 1e-12 && outcome.evaluations() < 300);
    /// # Ok::<(), matde::Error>(())
    /// ```
    pub fn local() -> Self {
        Self { is_local: true, ..Self::new() }
    }

    /// The size of the first sample. Each later attempt sizes its own population.
    pub fn population(self, members: usize) -> Self {
        Self { population: Some(members), ..self }
    }

    /// The rows of the first batch, where there is room for so many `members`, of which some are `given`.
    pub(super) fn first_rows(
        &self,
        members: usize,
        given: usize,
        dimension: usize,
        outline: &Outline,
    ) -> usize {
        let rows = match given {
            _ if self.population.is_some() => return members,
            // An equality's tolerance is scaled by the sample.
            _ if outline.constraints.equalities > 0 => members,
            // Just enough for a first model of a round bowl.
            0 => members.min(dimension + 2),
            _ => given,
        };
        rows.next_multiple_of(outline.min_batch)
    }
}

impl Settings for Auto {
    fn chosen_population(&self) -> Option<usize> {
        self.population
    }

    fn default_population(&self, dimension: usize) -> usize {
        fitting(launch::MEMBERS, dimension)
    }

    fn check(&self, members: usize) -> Result<()> {
        require_at_least("population", members, 1)
    }

    fn rows_held(&self, members: usize) -> u128 {
        // DE's two matrices, two batches of probes, and the quasi-Newton vectors in f64.
        members as u128 + 2 * launch::MEMBERS as u128 + 128
    }
}
