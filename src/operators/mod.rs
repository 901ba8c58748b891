//! The operators of differential evolution, each as an array expression that any back end can run.

mod crossover;
mod mutation;
mod opposition;
mod repair;
mod sampling;

pub use crossover::Crossover;
pub(crate) use crossover::{Chance, Cuts, nec_length};
pub use mutation::Donor;
pub(crate) use mutation::{Difference, Mutants, trials};
pub(crate) use opposition::Opposites;
pub use repair::Repair;
pub(crate) use sampling::{Sample, between};
