//! Saving a run and taking it up again. docs/formats.md describes the file.

mod file;
mod identity;
mod resume;

use std::io::{self, Write};

pub(crate) use file::replace_atomically;
pub(super) use file::{Content, Schedule};
pub(super) use identity::Identity;
use serde::Serialize;
use serde::de::DeserializeOwned;

/// CBOR names its fields, so a later release can add some and still read this one's files.
pub(super) fn encode(value: &impl Serialize, out: &mut dyn Write) -> io::Result<()> {
    ciborium::into_writer(value, out).map_err(|error| match error {
        ciborium::ser::Error::Io(error) => error,
        ciborium::ser::Error::Value(message) => io::Error::other(message),
    })
}

/// Reads one value from the front of `bytes`.
pub(super) fn decode<T: DeserializeOwned>(bytes: &mut &[u8]) -> Result<T, String> {
    ciborium::from_reader(bytes)
        .map_err(|error| format!("its contents cannot be read by this release: {error}"))
}
