//! Fitting a model to data by least squares, with no starting guess, and with standard errors.
//!
//! ```
//! use matde::fit::{Data, Fit, Model};
//!
//! let times = [0.0, 1.0, 2.0, 3.0, 4.0, 6.0, 8.0, 12.0];
//! let counts = [108.0, 75.1, 52.9, 39.2, 28.1, 17.5, 11.9, 9.0];
//!
//! let decay = Model::formula(["a", "k", "c"], |[a, k, c], [t]| a * (-k * t).exp() + c);
//! let report = Fit::new(&decay).run(&Data::new(&times, &counts))?;
//! println!("{report}");
//!
//! let rate = report.parameter("k")?;
//! assert!((rate.value() - 0.4).abs() < 3.0 * rate.standard_error().unwrap());
//! # Ok::<(), matde::Error>(())
//! ```
//!
//! A [`Model`] is a formula or a closure, [`Data`] holds the observations and their sigmas, and a [`Fit`] has any
//! starts, bounds and [`Loss`]. It gives a [`Report`] for one data set, or for each of [many](Fit::run_many).

mod covariance;
mod data;
mod display;
mod fitter;
mod jacobian;
mod linearity;
mod loss;
mod model;
mod multistart;
mod packed;
mod report;
mod residuals;
mod search;
mod settings;
mod starts;
mod subset;
mod symmetry;
mod variables;

pub use data::Data;
pub use loss::Loss;
pub use model::{MAX_PARAMETERS, Model};
pub use report::{Parameter, Report, Status};
pub use settings::Fit;
