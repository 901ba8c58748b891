//! From the builder to a checked plan.

mod budget;
mod launch;
mod optimizer;
mod plan;

pub(super) use budget::Budget;
pub use budget::Stop;
pub(super) use optimizer::{Observer, Settings};
pub use optimizer::{Optimizer, maximize, minimize};
pub(super) use plan::Plan;
