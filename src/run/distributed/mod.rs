//! Runs of several populations, and runs on several machines.

mod islands;
mod ring;
#[cfg(feature = "mpi")]
mod shared;

pub use islands::Islands;
