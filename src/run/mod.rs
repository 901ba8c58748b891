//! The one driver, which runs any algorithm on any objective.
//!
//! To follow a batch from ask to tell, read `driver/mod.rs`, with `driver/batch.rs` for the batch
//! and `driver/evaluation.rs` for the calls of the objective.

#[macro_use]
mod driver;
#[macro_use]
mod session;
mod distributed;
mod files;
mod results;
mod setup;

pub use distributed::Islands;
pub(crate) use files::{Lock, replace_atomically};
pub use results::{Outcome, Progress, Record};
pub use session::{Session, Trial};
pub use setup::{Optimizer, Stop, maximize, minimize};

pub(crate) use crate::parallel::Threads;
#[cfg(feature = "mpi")]
pub use crate::parallel::cluster::Cluster;
pub use crate::problem::Sampling;
