//! The methods of which the default optimiser and polishing are made. Each is a [`Search`](super::Search).

mod augmented_lagrangian;
mod bfgs;
mod brent_step;
mod continuous;
mod coordinate;
mod discrete;
mod epsilon_jso;
mod hosted;
mod lagrangian;
mod lbfgs;
pub(crate) mod levenberg_marquardt;
mod ma_es;
mod scaling;
mod sqp;
mod subspace;
#[cfg(test)]
mod tests;
mod trust_region;
mod wrapping;

pub(super) use brent_step::BrentStep;
pub(super) use continuous::Continuous;
pub(super) use coordinate::CoordinateSearch;
pub(super) use discrete::{DiscreteSearch, Enumeration};
pub(super) use epsilon_jso::EpsilonJso;
pub(super) use hosted::{HostContext, Hosted, Solver, Termination};
pub(super) use ma_es::{MaEs, usual_samples};
pub(super) use scaling::Scaling;
pub(super) use trust_region::TrustRegion;
pub(super) use wrapping::Wrapping;
