//! JADE and its successors: current-to-pbest/1/bin with an archive and learned F and Cr.

mod memory;
mod search;
mod settings;

pub(crate) use search::AdaptiveSearch;
pub use settings::AdaptiveDe;
