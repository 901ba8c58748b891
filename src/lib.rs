//! Black-box optimisation in which a population is one matrix, and every stage of an algorithm is
//! one operation on all of it.
//!
//! ```
//! let rosenbrock = |x: &[f64]| x.windows(2).map(|w| 100.0 * (w[1] - w[0] * w[0]).powi(2) + (1.0 - w[0]).powi(2)).sum();
//! let outcome = matde::minimize(rosenbrock, vec![(-5.0, 5.0); 10]).seed(1).run()?;
//! assert!(outcome.best_value() < 1e-16);
//! # Ok::<(), matde::Error>(())
//! ```
//!
//! | To | See |
//! |---|---|
//! | Fit a model to data | [`fit`] |
//! | Make your own function fast | [`formula`] |
//! | Set budgets, constraints, integers, starts or checkpoints | [`Optimizer`] |
//! | Evaluate a batch at a time, or with an objective that can fail | [`Objective`] |
//! | Evaluate points yourself, in batches or one at a time | [`Session`] |
//! | Spare a costly objective | [`Optimizer::min_batch`], [`Optimizer::cache`], [`Optimizer::log`] |
//! | Choose an algorithm | [`algorithms`] |
//! | Write an algorithm of your own | [`algorithms::custom`] |
//! | Call DE's stages in a loop of your own | [`stages`] |
//! | Compare algorithms | [`functions`] and [`study`] |
//! | Use several populations or machines | [`Islands`] |
//!
//! | Feature | Adds |
//! |---|---|
//! | `cli` (default) | The `matde` command |
//! | `mkl` | Matrix products and QR through Intel MKL |
//! | `candle` | The tensor back end, on candle's CPU device |
//! | `cuda` | That back end on NVIDIA GPUs, in fused kernels. It has run on a simulated driver, and not yet on a GPU. |
//! | `mpi` | Runs across machines |

pub mod algorithms;
mod backend;
mod error;
pub mod fit;
pub mod formula;
pub mod functions;
mod limits;
mod numerics;
mod operators;
mod papers;
mod parallel;
mod problem;
mod random;
mod run;
pub mod stages;
pub mod study;

pub use backend::ndarray::simd::simd_level;
pub use backend::{Backend, Precision};
#[cfg(feature = "candle")]
pub use candle_core;
pub use error::{Error, Result};
pub use limits::{MAX_DIMENSION, MAX_POPULATION};
pub use ndarray;
pub use problem::Objective;
#[cfg(feature = "mpi")]
pub use run::Cluster;
pub use run::{
    Islands, Optimizer, Outcome, Progress, Record, Sampling, Session, Stop, Trial, maximize, minimize,
};

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;

#[cfg(doctest)]
#[doc = include_str!("../docs/formulas.md")]
struct Formulas;

#[cfg(doctest)]
#[doc = include_str!("../docs/fitting.md")]
struct Fitting;

#[cfg(doctest)]
#[doc = include_str!("../docs/custom.md")]
struct CustomAlgorithms;
