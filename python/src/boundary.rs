//! Calling the library from Python: the interpreter's lock, Ctrl-C, errors and panics.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use matde::Error;
use pyo3::exceptions::{PyMemoryError, PyOSError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;

const BETWEEN_SIGNAL_CHECKS: Duration = Duration::from_millis(20);

/// An exception, into which `?` turns the library's errors too.
pub struct Exception(PyErr);

pub type Result<T> = std::result::Result<T, Exception>;

impl From<PyErr> for Exception {
    fn from(error: PyErr) -> Self {
        Self(error)
    }
}

impl From<Exception> for PyErr {
    fn from(exception: Exception) -> Self {
        exception.0
    }
}

impl From<Error> for Exception {
    fn from(error: Error) -> Self {
        let message = error.to_string();
        Self(match error {
            Error::Objective { source, .. } => {
                source.downcast().map_or_else(|_| PyRuntimeError::new_err(message), |raised| *raised)
            }
            Error::Invalid { .. } | Error::NoValidPoint { .. } => PyValueError::new_err(message),
            Error::TooLarge { .. } => PyMemoryError::new_err(message),
            Error::File { .. } => PyOSError::new_err(message),
            _ => PyRuntimeError::new_err(message),
        })
    }
}

pub fn invalid(message: impl Into<String>) -> Exception {
    Exception(PyValueError::new_err(message.into()))
}

/// Does `work` on this thread, without the interpreter's lock.
pub fn detached<T: Send>(py: Python<'_>, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    py.detach(|| without_panics(work))
}

/// Does `work`, which runs no Python, on another thread, while this one runs the signal handlers.
/// If one raises, `interrupt` is set, and the exception follows once `work` has ended.
pub fn interruptible<T: Send>(
    py: Python<'_>,
    interrupt: &AtomicBool,
    work: impl FnOnce() -> Result<T> + Send,
) -> Result<T> {
    detached(py, || {
        let (sender, receiver) = mpsc::channel();
        thread::scope(|scope| {
            thread::Builder::new()
                .spawn_scoped(scope, move || drop(sender.send(without_panics(work))))
                .map_err(PyErr::from)?;
            loop {
                match receiver.recv_timeout(BETWEEN_SIGNAL_CHECKS) {
                    Ok(result) => return result,
                    Err(RecvTimeoutError::Disconnected) => return Err(internal("a thread gave no result")),
                    Err(RecvTimeoutError::Timeout) => Python::attach(|py| py.check_signals())
                        .inspect_err(|_| interrupt.store(true, Ordering::Relaxed))?,
                }
            }
        })
    })
}

/// PyO3 would raise a `BaseException` for a panic, which `except Exception` lets through.
fn without_panics<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|payload| {
        let owned = payload.downcast_ref::<String>().map(String::as_str);
        Err(internal(owned.or(payload.downcast_ref().copied()).unwrap_or("no message")))
    })
}

fn internal(cause: &str) -> Exception {
    Exception(PyRuntimeError::new_err(format!("a bug in matde, which we ask you to report: {cause}")))
}
