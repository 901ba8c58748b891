//! The ranks of an MPI job.

use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use mpi::Threading;
use mpi::environment::Universe;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, Destination, Source};

use super::network::Network;
use crate::error::{Error, Result};

/// MPI counts in 32 bits, so a longer message goes in pieces. A shorter piece ends it.
const PIECE: usize = 1 << 30;

/// How long a rank sleeps between looks for a message. A blocking receive would spin on a core
/// that the objective may need.
pub(crate) const PAUSE: Duration = Duration::from_micros(50);

/// This process's place in an MPI job, for [`Optimizer::run_on`](crate::Optimizer::run_on) and
/// [`Islands::run_on`](crate::Islands::run_on). Without `mpirun`, it is a job of one rank.
///
/// An error or a panic in a run on any rank ends that run on all of them, with its message.
/// Dropping this finalises MPI, once every rank has done so. Any run that the others begin meanwhile fails.
///
/// ```no_run
/// let cluster = matde::Cluster::initialize()?;
/// let outcome = matde::minimize(|x| x[0] * x[0], [(-1.0, 1.0)]).seed(1).run_on(&cluster)?;
/// if cluster.rank() == 0 {
///     println!("{outcome}");
/// }
/// # Ok::<(), matde::Error>(())
/// ```
pub struct Cluster {
    turn: Mutex<()>,
    _universe: Universe,
}

impl Cluster {
    /// Initialises MPI, which a process can do once.
    pub fn initialize() -> Result<Self> {
        let (universe, threading) =
            mpi::initialize_with_threading(Threading::Serialized).ok_or_else(|| {
                Error::backend("MPI is already initialised; make one Cluster and use it for every run")
            })?;
        if threading < Threading::Serialized {
            return Err(Error::backend(
                "this MPI cannot be called from a second thread; build it with threads",
            ));
        }
        Ok(Self { turn: Mutex::new(()), _universe: universe })
    }

    /// Makes a call to MPI, which takes them from any thread but only one at a time.
    fn call<T>(&self, call: impl FnOnce(SimpleCommunicator) -> T) -> T {
        let _turn = self.turn.lock().unwrap_or_else(PoisonError::into_inner);
        call(SimpleCommunicator::world())
    }

    /// This process's index, from 0.
    pub fn rank(&self) -> usize {
        self.call(|world| world.rank()) as usize
    }

    /// The number of processes.
    pub fn size(&self) -> usize {
        self.call(|world| world.size()) as usize
    }

    pub(crate) fn has_message_from(&self, rank: usize) -> bool {
        self.call(|world| world.process_at_rank(rank as i32).immediate_probe().is_some())
    }

    /// Gives the first rank that has come to the end of its program, and whether all have. Each run
    /// begins with this, and each rank ends with it, so that none waits for one that has left.
    fn roll_call(&self, is_leaving: bool) -> Result<(Option<usize>, bool)> {
        self.all_reduce((is_leaving.then(|| self.rank()), is_leaving), |a, b| (a.0.or(b.0), a.1 && b.1))
    }

    pub(crate) fn check_all_present(&self) -> Result<()> {
        let message = "it dropped its `Cluster` before this run; every rank must call `run_on`".to_owned();
        self.roll_call(false)?.0.map_or(Ok(()), |rank| Err(Error::Rank { rank, message }))
    }
}

impl Network for Cluster {
    fn rank(&self) -> usize {
        self.rank()
    }

    fn size(&self) -> usize {
        self.size()
    }

    fn send_bytes(&self, rank: usize, bytes: &[u8]) {
        for start in (0..=bytes.len()).step_by(PIECE) {
            let piece = &bytes[start..bytes.len().min(start + PIECE)];
            self.call(|world| world.process_at_rank(rank as i32).send(piece));
        }
    }

    fn receive_bytes(&self, rank: usize) -> Vec<u8> {
        while !self.has_message_from(rank) {
            std::thread::sleep(PAUSE);
        }
        let mut bytes = Vec::new();
        loop {
            let (piece, _) = self.call(|world| world.process_at_rank(rank as i32).receive_vec::<u8>());
            bytes.extend(&piece);
            if piece.len() < PIECE {
                return bytes;
            }
        }
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        // Finalising waits for the other ranks, which may be waiting for this one.
        if std::thread::panicking() && self.size() > 1 {
            self.call(|world| world.abort(101));
        }
        while self.roll_call(true).is_ok_and(|(_, are_all_leaving)| !are_all_leaving) {}
    }
}

impl std::fmt::Debug for Cluster {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Cluster").field("rank", &self.rank()).field("size", &self.size()).finish()
    }
}
