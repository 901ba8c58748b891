//! What a checkpoint holds of one run: a [`Header`], and then for each leg its record, its
//! [`SearchPoints`] and its search's state. All but the last is the envelope, which stays readable
//! whatever becomes of the searches.

use std::io::{self, Write};
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::Identity;
use super::log::Mark;
use crate::algorithms::Population;
use crate::run::results::Tally;

/// The version of the default optimiser's and polishing's states. Raise it with any change to their
/// types or meaning: a state of another version is never read, and its search begins again.
pub(crate) const DEFAULT_STATE_VERSION: u32 = 4;

#[derive(Serialize, Deserialize)]
pub(crate) struct Header {
    pub(crate) identity: Identity,
    pub(crate) elapsed: Duration,
    #[serde(default)]
    pub(crate) log: Mark,
    /// The tally of the best polishing that another budget has dropped.
    pub(crate) dropped: Option<Tally>,
    /// The release's [`DEFAULT_STATE_VERSION`], which tells whose polishing the log may hold.
    #[serde(default)]
    pub(crate) state_version: u32,
}

/// The points that a search holds, in the coordinates that are searched.
#[derive(Serialize, Deserialize)]
pub(crate) struct SearchPoints<M> {
    pub(crate) members: Option<Population<M>>,
    /// Those of the open batch, if the state has a version.
    pub(crate) batch: Option<M>,
    /// `None` for a state that every release must read.
    pub(crate) state_version: Option<u32>,
}

/// CBOR names its fields, so a later release can add some and still read this one's files.
pub(crate) fn encode(value: &impl Serialize, out: &mut dyn Write) -> io::Result<()> {
    ciborium::into_writer(value, out).map_err(|error| match error {
        ciborium::ser::Error::Io(error) => error,
        ciborium::ser::Error::Value(message) => io::Error::other(message),
    })
}

/// Reads one value from the front of `bytes`.
pub(crate) fn decode<T: DeserializeOwned>(bytes: &mut &[u8]) -> Result<T, String> {
    ciborium::from_reader(bytes)
        .map_err(|error| format!("its contents cannot be read by this release: {error}"))
}
