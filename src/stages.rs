//! The matrix stages of DE, for a loop of your own. To have the driver run a new DE, with budgets,
//! constraints and checkpoints, use [`Custom::de`](crate::algorithms::Custom::de).
//!
//! This is Algorithm 2 of Pan, Yang, Xu and Wang (2021). Being generic over [`Stages`], it runs on
//! [`Ndarray`] and, with the feature `candle`, on any candle device.
//!
//! ```
//! use matde::algorithms::{Crossover, De, Repair};
//! use matde::functions::Function;
//! use matde::stages::{Key, Ndarray, Stages};
//!
//! fn algorithm_2<S: Stages>(stages: &S, function: &Function, np: usize) -> matde::Result<Vec<f64>> {
//!     let (f, cr, seed) = (vec![0.5; np], vec![0.9; np], Key::new(1));
//!     let (mut x, mut trial) = Default::default();
//!     stages.sample(&mut x, np, seed)?;
//!     let mut fit = function.evaluate(stages, &x)?;
//!
//!     for key in (0..1000).map(|generation| seed.child(generation)) {
//!         let donors = De::new().donors(&f, 0, key)?;
//!         let mask = stages.mask(Crossover::Nec, &cr, key)?;
//!         stages.mutate(&mut trial, &x, &donors, &mask, Repair::Midpoint)?;
//!         let trial_fit = function.evaluate(stages, &trial)?;
//!         let wins: Vec<bool> = trial_fit.iter().zip(&fit).map(|(new, old)| new <= old).collect();
//!         stages.select(&mut x, &mut trial, &wins)?;
//!         fit = trial_fit.iter().zip(&fit).map(|(new, old)| new.min(*old)).collect();
//!     }
//!     Ok(fit)
//! }
//!
//! let ackley = Function::new("ackley", 10)?;
//! let fit = algorithm_2(&Ndarray::<f64>::new(ackley.bounds())?, &ackley, 40)?;
//! assert!(fit.iter().all(|&value| value < 1e-9));
//! # Ok::<(), matde::Error>(())
//! ```

pub use crate::backend::Stages;
#[cfg(feature = "candle")]
pub use crate::backend::candle::{Candle, CandleMask, CandleMatrix};
pub use crate::backend::ndarray::{Ndarray, NdarrayMask, NdarrayMatrix, Real};
pub use crate::operators::Donor;
pub use crate::random::Key;
