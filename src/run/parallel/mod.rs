//! Runs of several populations, and runs on several machines.

mod archipelago;
#[cfg(feature = "mpi")]
mod cluster;
mod islands;
mod network;
#[cfg(feature = "mpi")]
mod shared;

#[cfg(feature = "mpi")]
pub use cluster::Cluster;
pub use islands::Islands;
