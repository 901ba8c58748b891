//! The few collective operations that ranks need, with one process as the simplest network.

use std::panic::{AssertUnwindSafe, catch_unwind};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::run::checkpoint::{decode, encode};

pub(super) fn pack(value: &impl Serialize) -> Vec<u8> {
    let mut bytes = Vec::new();
    encode(value, &mut bytes).expect("plain data encodes, and a vector takes any write");
    bytes
}

pub(super) fn unpack<T: DeserializeOwned>(mut bytes: &[u8]) -> Result<T> {
    decode(&mut bytes).map_err(|cause| Error::backend(format!("a message from another rank: {cause}")))
}

/// An error as it travels to other ranks.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Failure {
    rank: usize,
    message: String,
}

impl Failure {
    pub(super) fn new(own_rank: usize, error: &Error) -> Self {
        match error {
            Error::Rank { rank, message } => Self { rank: *rank, message: message.clone() },
            other => Self { rank: own_rank, message: other.to_string() },
        }
    }
}

impl From<Failure> for Error {
    fn from(Failure { rank, message }: Failure) -> Self {
        Self::Rank { rank, message }
    }
}

/// Turns a panic into an error, so that this rank can still tell the others.
pub(super) fn guarded<T>(rank: usize, work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let message =
            panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
        Err(Error::Rank { rank, message: format!("panicked: {}", message.unwrap_or("no message")) })
    })
}

/// Every rank must make the same calls in the same order.
pub(super) trait Network {
    fn rank(&self) -> usize;

    fn size(&self) -> usize;

    /// Every rank's message on rank 0, and none on the others.
    fn gather(&self, message: Vec<u8>) -> Vec<Vec<u8>>;

    /// This rank's one of rank 0's messages.
    fn scatter(&self, messages: Vec<Vec<u8>>) -> Vec<u8>;

    /// Sends to the next rank of the ring, and gives the previous rank's message.
    fn pass_on(&self, message: Vec<u8>) -> Vec<u8>;

    /// Does `work` on every rank, and fails on all if it fails or panics on any.
    fn together<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let own = if self.size() == 1 { work() } else { guarded(self.rank(), work) };
        let failures = self.share(&own.as_ref().err().map(|error| Failure::new(self.rank(), error)))?;
        let own = own?;
        failures.into_iter().flatten().next().map_or(Ok(own), |failure| Err(failure.into()))
    }

    /// Every rank's value, on every rank.
    fn share<T: Serialize + DeserializeOwned>(&self, value: &T) -> Result<Vec<T>> {
        let all = self.gather(pack(value));
        let (count, joined) = (all.len(), all.concat());
        let joined = self.scatter(vec![joined; count]);
        let mut rest = &joined[..];
        (0..self.size()).map(|_| decode(&mut rest).map_err(Error::backend)).collect()
    }
}

/// One process.
pub(super) struct Solo;

impl Network for Solo {
    fn rank(&self) -> usize {
        0
    }

    fn size(&self) -> usize {
        1
    }

    fn gather(&self, message: Vec<u8>) -> Vec<Vec<u8>> {
        vec![message]
    }

    fn scatter(&self, mut messages: Vec<Vec<u8>>) -> Vec<u8> {
        messages.swap_remove(0)
    }

    fn pass_on(&self, message: Vec<u8>) -> Vec<u8> {
        message
    }
}
