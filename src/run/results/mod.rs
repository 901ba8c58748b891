//! What a run has spent and found.

mod history;
mod outcome;
mod progress;
mod tally;

pub use history::Record;
pub(super) use outcome::Findings;
pub use outcome::Outcome;
pub use progress::Progress;
pub(super) use tally::{Repeats, Tally};
