//! The operators of differential evolution, each as an array expression that any back end can run.

mod crossover;
mod mutation;
mod opposition;
mod repair;

pub use crossover::Crossover;
pub(crate) use crossover::{Chance, Cuts, nec_length};
pub use mutation::Donor;
pub(crate) use mutation::{Difference, Mutants};
pub(crate) use opposition::opposites;
pub use repair::Repair;

use crate::formula::Expr;

/// The point `fraction` of the way from `low` to `high`, which rounding cannot take outside.
pub(crate) fn between<'t>([low, high]: [Expr<'t>; 2], fraction: Expr<'t>) -> Expr<'t> {
    (low + fraction * (high - low)).min(high)
}
