//! Where matrices live and array expressions run: on ndarray, or on candle's devices.
//!
//! Whatever is Np x D lives in a back end. Whatever is one number a member is host code, but
//! for the generations that a GPU runs from a [`queue`].

#[cfg(feature = "candle")]
pub(crate) mod candle;
mod choice;
mod domain;
mod edit;
pub(crate) mod ndarray;
mod programs;
pub(crate) mod queue;
mod stages;
mod stored;
#[cfg(test)]
pub(crate) mod tests;

pub(crate) use choice::OnBackend;
pub use choice::{Backend, Precision};
pub(crate) use domain::{Coding, Domain, Scale};
pub(crate) use edit::Edit;
pub use stages::Stages;
pub(crate) use stages::{AllStages, Evaluates, Geometry, Rows};
pub(crate) use stored::{Storable, StoredMatrix, serialize_as_stored};
