//! Array expressions, for objectives and for algorithms, which every back end compiles.
//!
//! A formula is traced once, when [`Objective::formula`](crate::Objective::formula) is called. It
//! then runs on SIMD and threads, or as a CUDA kernel; a trial that differs from its parent in a
//! few variables has only their terms evaluated; and local searches get its exact gradient.
//!
//! ```
//! use matde::{Objective, Optimizer};
//!
//! let times: Vec<f64> = (0..200).map(|i| f64::from(i) / 20.0).collect();
//! let measured: Vec<f64> = times.iter().map(|t| 3.0 * (-0.4 * t).exp()).collect();
//!
//! let fit = Objective::formula(|p| (p.at(0) * (-p.at(1) * &times).exp() - &measured).powi(2).sum());
//! let outcome = Optimizer::minimize(fit, [(0.0, 10.0); 2]).seed(1).run()?;
//! assert!((outcome.best_point()[1] - 0.4).abs() < 1e-6);
//! # Ok::<(), matde::Error>(())
//! ```
//!
//! [`Expr`] lists the operations. Vectors are computed in the run's precision, and their totals
//! and all scalars in f64. [`Custom`](crate::algorithms::Custom) algorithms are written in the same
//! language, from the inputs in [`Arrays`]. A formula can also be read from [`text`].

mod arguments;
mod arrays;
mod builder;
mod check;
mod expr;
mod generic;
mod gradient;
mod graph;
mod host;
mod operand;
mod operation;
pub(crate) mod plan;
mod planner;
pub(crate) mod pointwise;
mod products;
mod reach;
mod schedule;
mod shared;
mod stage;
#[cfg(test)]
mod tests;
pub mod text;
mod trace;

pub(crate) use arguments::{Arguments, Span, threshold};
pub use arrays::Arrays;
pub use expr::{Condition, Expr};
pub(crate) use generic::{Array, Expression, Inputs, Selects};
pub(crate) use gradient::{Gradient, Jacobian};
pub(crate) use graph::{Corner, Draw, Graph, Input, Matrix, Places, Row, Shape};
pub(crate) use host::HostScalars;
pub use operand::Operand;
pub(crate) use operation::{Binary, Fold, Unary};
pub(crate) use reach::Reach;
pub(crate) use shared::Shared;
pub(crate) use stage::Stage;
pub use trace::MAX_OPERATIONS;
pub(crate) use trace::Trace;
