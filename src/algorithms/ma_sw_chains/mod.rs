//! MA-SW-Chains: a steady-state genetic algorithm that alternates with chained Solis-Wets searches.

mod genetic;
mod search;
mod settings;

pub(crate) use search::ChainSearch;
pub use settings::MaSwChains;
