//! Differential evolution, with self-adaptation and opposition as options.

mod breeding;
mod control;
mod donors;
mod opposition;
mod search;
mod settings;

pub use control::Control;
pub use donors::{BaseIndex, Differences, Mutation};
pub use opposition::{Opposition, OppositionScheme};
pub(crate) use search::DeSearch;
pub use settings::De;
