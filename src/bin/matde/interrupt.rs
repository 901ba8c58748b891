//! Ctrl-C.

use std::sync::atomic::{AtomicBool, Ordering};

use crate::Failable;

/// The shell's code for a program that Ctrl-C ended.
pub const EXIT_CODE: u8 = 130;

static FLAG: AtomicBool = AtomicBool::new(false);

/// From now on, the first Ctrl-C sets this flag, and a second ends the process at once.
pub fn catch() -> Failable<&'static AtomicBool> {
    ctrlc::set_handler(|| {
        if FLAG.swap(true, Ordering::Relaxed) {
            std::process::exit(EXIT_CODE.into());
        }
    })?;
    Ok(&FLAG)
}

pub fn has_come() -> bool {
    FLAG.load(Ordering::Relaxed)
}
