//! The few collective operations that ranks need, with one process as the simplest network.
//!
//! Rank 0 hears from the others one at a time and answers each with one value, so memory and
//! traffic grow only with the number of ranks.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result, catch_panic};

pub(crate) trait Message: Serialize + DeserializeOwned {}

impl<T: Serialize + DeserializeOwned> Message for T {}

/// An error as it travels to other ranks.
#[derive(Serialize, Deserialize)]
pub(crate) struct Failure {
    rank: usize,
    message: String,
}

impl Failure {
    pub(crate) fn new(own_rank: usize, error: &Error) -> Self {
        match error {
            Error::Rank { rank, message } => Self { rank: *rank, message: message.clone() },
            other => {
                Self { rank: own_rank, message: other.panic_message().unwrap_or_else(|| other.to_string()) }
            }
        }
    }
}

impl From<Failure> for Error {
    fn from(Failure { rank, message }: Failure) -> Self {
        Self::Rank { rank, message }
    }
}

/// Every rank must make the same collective calls in the same order.
pub(crate) trait Network {
    fn rank(&self) -> usize;

    fn size(&self) -> usize;

    fn send_bytes(&self, rank: usize, bytes: &[u8]);

    fn receive_bytes(&self, rank: usize) -> Vec<u8>;

    fn send(&self, rank: usize, message: &impl Serialize) {
        let mut bytes = Vec::new();
        ciborium::into_writer(message, &mut bytes).expect("plain data encodes, and a vector takes any write");
        self.send_bytes(rank, &bytes);
    }

    fn receive<T: DeserializeOwned>(&self, rank: usize) -> Result<T> {
        ciborium::from_reader(&self.receive_bytes(rank)[..])
            .map_err(|cause| Error::backend(format!("a message from rank {rank}: {cause}")))
    }

    /// Every rank's value combined in their order, on rank 0 alone.
    fn reduce<T: Message>(&self, own: T, mut combine: impl FnMut(T, T) -> T) -> Result<Option<T>> {
        if self.rank() > 0 {
            self.send(0, &own);
            return Ok(None);
        }
        (1..self.size()).try_fold(own, |all, rank| Ok(combine(all, self.receive(rank)?))).map(Some)
    }

    /// Every rank's items in their order, on rank 0 alone.
    fn gather<T: Message>(&self, own: Vec<T>) -> Result<Option<Vec<T>>> {
        self.reduce(own, |mut all, more| {
            all.extend(more);
            all
        })
    }

    /// The value that rank 0 has, on every rank.
    fn broadcast<T: Message>(&self, value: Option<T>) -> Result<T> {
        let Some(value) = value.filter(|_| self.rank() == 0) else { return self.receive(0) };
        (1..self.size()).for_each(|rank| self.send(rank, &value));
        Ok(value)
    }

    fn all_reduce<T: Message>(&self, own: T, combine: impl FnMut(T, T) -> T) -> Result<T> {
        self.broadcast(self.reduce(own, combine)?)
    }

    /// Sends to the next rank of the ring, and gives the previous rank's message.
    fn pass_on<T: Message>(&self, message: T) -> Result<T> {
        let (rank, size) = (self.rank(), self.size());
        if size == 1 {
            return Ok(message);
        }
        let previous = (rank + size - 1) % size;
        // Odd ranks listen first, so that a ring of blocking sends cannot lock.
        let early = (rank % 2 == 1).then(|| self.receive(previous));
        self.send((rank + 1) % size, &message);
        early.unwrap_or_else(|| self.receive(previous))
    }

    /// Does `work` on every rank, and fails on all if it fails or panics on any.
    fn together<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        if self.size() == 1 {
            return work();
        }
        let own = self.guarded(work);
        let failure =
            self.all_reduce(own.as_ref().err().map(|error| Failure::new(self.rank(), error)), Option::or)?;
        own.and_then(|own| failure.map_or(Ok(own), |failure| Err(failure.into())))
    }

    /// Turns a panic into an error, so that this rank can still tell the others.
    fn guarded<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        catch_panic(work).map_err(|error| match error.panic_message() {
            Some(message) => Error::Rank { rank: self.rank(), message },
            None => error,
        })
    }
}

/// One process.
pub(crate) struct Solo;

impl Network for Solo {
    fn rank(&self) -> usize {
        0
    }

    fn size(&self) -> usize {
        1
    }

    fn send_bytes(&self, _: usize, _: &[u8]) {
        unreachable!("there is no other rank")
    }

    fn receive_bytes(&self, _: usize) -> Vec<u8> {
        unreachable!("there is no other rank")
    }
}
