//! Algorithms of your own, written as array expressions.
//!
//! For a kind of differential evolution, give [`Custom::de`] the trial matrix. This is Algorithm 2 of
//! Pan, Yang, Xu and Wang (2021):
//!
//! ```
//! use matde::algorithms::Custom;
//!
//! let algorithm_2 = Custom::de("algorithm 2", 50, |g| {
//!     let (x, d) = (g.population(), g.dimension() as f64);
//!     let [r0, r1, r2] = g.other_rows();
//!     let mutant = x.rows(r0) + 0.5 * (x.rows(r1) - x.rows(r2));
//!     let jrand = (g.uniform_per_row() * d).floor();
//!     let length = (g.uniform_per_row().ln() / 0.2_f64.ln()).floor() + 1.0;
//!     g.span(jrand, length).select(mutant, x)
//! });
//! let sphere = |x: &[f64]| x.iter().map(|v| v * v).sum();
//! let outcome = matde::minimize(sphere, [(-5.0, 5.0); 10]).algorithm(algorithm_2).seed(1).run()?;
//! assert!(outcome.best_value() < 1e-12);
//! # Ok::<(), matde::Error>(())
//! ```
//!
//! For any other algorithm, implement [`AskTell`] and give it to [`Custom::new`]. Either kind runs on
//! every back end and with every feature of the driver.

mod ask_tell;
mod context;
mod de;
mod matrix;
mod settings;

pub(super) use ask_tell::AskTellSearch;
pub use ask_tell::{AskTell, Fitness, Population};
pub use context::Context;
pub(super) use de::CustomDeSearch;
pub use de::Generation;
pub use matrix::Matrix;
pub use settings::Custom;
