//! What a search may know of the problem.

use super::ConstraintLayout;
use crate::backend::Scale;

/// The facts that hold for a whole run.
#[derive(Clone, Debug)]
pub(crate) struct Outline {
    pub(crate) constraints: ConstraintLayout,
    /// One for each variable, or none if all are linear.
    pub(crate) scales: Vec<Scale>,
    /// The points that a batch needs to keep the user's workers busy; at least 1.
    pub(crate) min_batch: usize,
    /// Whether the first row of the first population is the user's.
    pub(crate) has_initial_point: bool,
    /// Whether the user has declared the objective noisy.
    pub(crate) noisy: bool,
    /// Whether the cost is NaN wherever an inequality is broken.
    pub(crate) skips_infeasible: bool,
    /// Whether a search can have the cost's exact gradient.
    pub(crate) offers_gradients: bool,
    /// Whether every constraint's gradient comes with it.
    pub(crate) offers_constraint_gradients: bool,
}

impl Outline {
    pub(crate) fn scale(&self, variable: usize) -> Scale {
        self.scales.get(variable).copied().unwrap_or(Scale::Linear)
    }

    pub(crate) fn has_whole_variables(&self) -> bool {
        self.scales.iter().any(|scale| scale.is_whole())
    }

    /// Whether there are only real variables in a box.
    pub(crate) fn is_plain(&self) -> bool {
        self.constraints.count() == 0 && !self.has_whole_variables()
    }
}

impl Default for Outline {
    /// A black box of real variables.
    fn default() -> Self {
        Self {
            constraints: ConstraintLayout::default(),
            scales: Vec::new(),
            min_batch: 1,
            has_initial_point: false,
            noisy: false,
            skips_infeasible: false,
            offers_gradients: false,
            offers_constraint_gradients: false,
        }
    }
}

/// Exact derivatives at one point, by the coordinates that are searched. A whole variable is taken
/// as real about its rounded value.
#[derive(Clone, Debug)]
pub(crate) struct Gradient {
    pub(crate) cost: Vec<f64>,
    /// For each constraint its slopes that are not zero, by variable; or none if they are not on offer.
    pub(crate) constraints: Vec<Vec<(usize, f64)>>,
}
