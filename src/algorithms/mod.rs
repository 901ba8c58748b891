//! The algorithms, as settings to hand to [`Optimizer::algorithm`](crate::Optimizer::algorithm).
//!
//! Each is written once, as array expressions, and each works with every feature of the driver. So do
//! [your own](custom). Settings are checked when the run starts.
//!
//! ```
//! use matde::algorithms::{Crossover, De, Mutation};
//!
//! let de = De::new().population(40).mutation(Mutation::Rand1).crossover(Crossover::Nec).f(0.5..1.0).cr(0.9);
//! let outcome = matde::minimize(|x| x.iter().map(|v| v * v).sum(), [(-5.0, 5.0); 5])
//!     .algorithm(de)
//!     .max_generations(500)
//!     .seed(1)
//!     .run()?;
//! assert!(outcome.best_value() < 1e-12);
//! # Ok::<(), matde::Error>(())
//! ```

mod adaptive;
mod algorithm;
mod blend;
pub mod custom;
mod de;
mod ma_sw_chains;
mod population;
mod portfolio;
mod pso;
mod scatter;
mod search;
mod solis_wets;
pub(crate) mod solvers;
mod state;
#[cfg(test)]
mod tests;

pub use adaptive::AdaptiveDe;
pub use algorithm::Algorithm;
pub(crate) use algorithm::Extras;
pub use custom::Custom;
pub use de::{BaseIndex, Control, De, Differences, Mutation, Opposition, OppositionScheme};
pub use ma_sw_chains::MaSwChains;
pub(crate) use population::Population;
pub use portfolio::Auto;
pub use pso::{Pso, Topology};
pub use scatter::{ReferenceUpdate, Scatter};
pub(crate) use search::{Context, Details, Search, StageClock};
pub use solis_wets::SolisWets;
pub(crate) use state::SearchState;

pub use crate::operators::{Crossover, Repair};
