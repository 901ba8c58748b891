//! Checkpoints and logs, as docs/formats.md describes them.

pub(super) mod checkpoint;
pub(super) mod envelope;
mod identity;
pub(super) mod legacy;
mod lock;
pub(super) mod log;

pub(crate) use checkpoint::replace_atomically;
pub(super) use identity::Identity;
pub(crate) use lock::Lock;
