//! Scatter search.

mod search;
mod settings;

pub(crate) use search::ScatterSearch;
pub use settings::{ReferenceUpdate, Scatter};
