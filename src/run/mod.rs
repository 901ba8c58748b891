//! The one driver: budgets, stopping, observers, history, checkpoints and islands.

mod budget;
mod checkpoint;
mod driver;
mod engine;
mod history;
mod launch;
mod optimizer;
mod outcome;
mod parallel;
mod progress;
mod session;
mod start;
mod state;
mod threads;

pub use budget::Stop;
pub(crate) use checkpoint::replace_atomically;
pub use history::Record;
pub use optimizer::{Optimizer, maximize, minimize};
pub use outcome::Outcome;
#[cfg(feature = "mpi")]
pub use parallel::Cluster;
pub use parallel::Islands;
pub use progress::Progress;
pub use session::Session;
pub use start::Sampling;
pub(crate) use threads::Threads;
