//! The one error type.

use std::any::Any;
use std::fmt::Display;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

/// The result of anything in matde that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

pub(crate) type BoxedError = Box<dyn std::error::Error + Send + Sync>;

/// What went wrong. Each message names the offending value and, where there is one, the remedy.
#[derive(thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting or an argument cannot be used.
    #[error("invalid {name}: {value}; {remedy}")]
    #[non_exhaustive]
    Invalid {
        /// What was being set.
        name: String,
        /// The value that was given.
        value: String,
        /// What to do instead.
        remedy: String,
    },

    /// The job is beyond a stated limit, or beyond this machine's memory.
    #[error("too large: this needs {bytes} bytes ({:.1} GB), but {limit}", *bytes as f64 / 1e9)]
    #[non_exhaustive]
    TooLarge {
        /// The memory that the job would take.
        bytes: u128,
        /// The limit that it passes, with the remedy.
        limit: String,
    },

    /// Something was asked for that this build leaves out.
    #[error("{what} is not built in; build matde with `--features {feature}`")]
    #[non_exhaustive]
    MissingFeature {
        /// What was asked for.
        what: &'static str,
        /// The Cargo feature that provides it.
        feature: &'static str,
    },

    /// The objective returned an error, or values of the wrong count, shape or type.
    /// [`Error::best_so_far`] gives what the run had found.
    #[error("the objective failed: {source}")]
    #[non_exhaustive]
    Objective {
        /// The objective's own error, which can be downcast.
        source: Box<dyn std::error::Error + Send + Sync>,
        /// The best point before the failure, and its value.
        best: Option<(Vec<f64>, f64)>,
    },

    /// No evaluation has given a number.
    #[error("no valid point was found: {}", without_a_value(*evaluations))]
    #[non_exhaustive]
    NoValidPoint {
        /// How many points were tried.
        evaluations: u64,
    },

    /// A data file, checkpoint or result file cannot be read, used or written.
    #[error("{}: {cause}", path.display())]
    #[non_exhaustive]
    File {
        /// The file.
        path: PathBuf,
        /// Why, with the line where there is one.
        cause: String,
    },

    /// A device, the thread pool or a library underneath failed.
    #[error("back end failure: {message}")]
    #[non_exhaustive]
    Backend {
        /// What it reported.
        message: String,
    },

    /// A rank of an MPI job failed, which ends the run on every rank.
    #[error("rank {rank} failed: {message}")]
    #[non_exhaustive]
    Rank {
        /// The rank that failed.
        rank: usize,
        /// Its error or panic message.
        message: String,
    },

    /// A formula that was written as [text](crate::formula::text) has a mistake.
    #[error("{cause}; {remedy}\n{excerpt}")]
    #[non_exhaustive]
    Text {
        /// What is wrong.
        cause: String,
        /// What to do instead.
        remedy: String,
        /// The bytes of the text where it is.
        span: Range<usize>,
        /// Two lines: the text around that place, and carets under it.
        excerpt: String,
    },
}

fn without_a_value(evaluations: u64) -> String {
    if evaluations == 0 {
        return "0 evaluations were made; with `skip_infeasible`, no point met the inequalities, \
                so check them or give an initial point that does"
            .to_owned();
    }
    format!(
        "{evaluations} evaluations gave no value but NaN; check the objective, any constraints, and the bounds"
    )
}

impl Error {
    /// The best point, and its value, that a run had found when its objective failed.
    pub fn best_so_far(&self) -> Option<(&[f64], f64)> {
        match self {
            Self::Objective { best: Some((point, value)), .. } => Some((point, *value)),
            _ => None,
        }
    }

    #[cold]
    #[inline(never)]
    pub(crate) fn invalid(name: impl Display, value: impl Display, remedy: impl Display) -> Self {
        Self::Invalid { name: name.to_string(), value: with_exponents(value), remedy: with_exponents(remedy) }
    }

    pub(crate) fn objective(source: impl Into<BoxedError>) -> Self {
        Self::Objective { source: source.into(), best: None }
    }

    pub(crate) fn file(path: &Path, cause: impl Display) -> Self {
        Self::File { path: path.to_owned(), cause: cause.to_string() }
    }

    pub(crate) fn backend(message: impl Display) -> Self {
        Self::Backend { message: message.to_string() }
    }

    /// Whether it came from the user's code or files, between two changes to a run, which can so be saved.
    pub(crate) fn leaves_run_whole(&self) -> bool {
        matches!(self, Self::Objective { .. } | Self::File { .. })
    }

    /// The message of the panic that this carries, if it is from [`catch_panic`].
    pub(crate) fn panic_message(&self) -> Option<String> {
        let Self::Objective { source, .. } = self else { return None };
        source.downcast_ref::<Panic>().map(Panic::to_string)
    }

    /// Goes on with the panic that this carries, if it does.
    pub(crate) fn resume_if_panic(self) -> Self {
        let Self::Objective { source, best } = self else { return self };
        match source.downcast::<Panic>() {
            Ok(panic) => resume_unwind(panic.payload.into_inner().unwrap_or_else(PoisonError::into_inner)),
            Err(source) => Self::Objective { source, best },
        }
    }
}

/// A panic in the user's code. It travels as the objective's error, so that what was finished is saved.
#[derive(Debug, thiserror::Error)]
#[error("panicked: {message}")]
struct Panic {
    message: String,
    payload: Mutex<Box<dyn Any + Send>>,
}

/// Turns a panic in `work` into an error, which [`Error::resume_if_panic`] turns back for the caller.
#[inline(always)]
pub(crate) fn catch_panic<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|payload| {
        let text =
            payload.downcast_ref::<String>().map(String::as_str).or(payload.downcast_ref::<&str>().copied());
        Err(Error::objective(Panic {
            message: text.unwrap_or("no message").to_owned(),
            payload: payload.into(),
        }))
    })
}

/// `text`, with an exponent for each number that `Display` has written out in dozens of digits.
fn with_exponents(text: impl Display) -> String {
    /// No integer has as many, and no number that needs all its digits.
    const MOST_DIGITS: usize = 25;

    let is_in_number = |letter: char| letter.is_ascii_digit() || letter == '.';
    let shortened = |piece: &str| {
        let (digits, rest) = piece.split_at(piece.trim_end_matches(|letter| !is_in_number(letter)).len());
        match digits.parse::<f64>() {
            Ok(number) if digits.len() > MOST_DIGITS && number.to_string() == digits => {
                format!("{number:e}{rest}")
            }
            _ => piece.to_owned(),
        }
    };
    text.to_string().split_inclusive(|letter| !is_in_number(letter)).map(shortened).collect()
}

// `fn main() -> Result<()>` and `unwrap` print this form, so it carries the remedy as well.
impl std::fmt::Debug for Error {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        Display::fmt(self, f)
    }
}

#[cfg(feature = "candle")]
impl From<candle_core::Error> for Error {
    fn from(error: candle_core::Error) -> Self {
        Self::backend(error)
    }
}

/// Refuses `value` unless `holds`.
#[inline(always)]
pub(crate) fn require(
    holds: bool,
    name: impl Display,
    value: impl Display,
    remedy: impl Display,
) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::invalid(name, value, remedy)) }
}

/// Refuses `value` outside `low..=high`, and NaN.
#[inline]
pub(crate) fn require_within(name: &str, value: f64, low: f64, high: f64) -> Result<()> {
    require((low..=high).contains(&value), name, value, format_args!("use a value from {low} to {high}"))
}

/// Refuses a count under `least`.
pub(crate) fn require_at_least(name: &str, count: usize, least: usize) -> Result<()> {
    require(count >= least, name, count, format_args!("use at least {least}"))
}

/// Looks `name` up in a table, or lists the names that there are.
pub(crate) fn look_up<T>(
    what: &str,
    name: &str,
    table: impl IntoIterator<Item = (&'static str, T)>,
) -> Result<T> {
    let mut known = Vec::new();
    for (candidate, value) in table {
        if candidate.eq_ignore_ascii_case(name) {
            return Ok(value);
        }
        known.push(candidate);
    }
    Err(Error::invalid(what, format!("{name:?}"), format!("use one of {}", known.join(", "))))
}

/// Gives a field-less enum the names by which it is parsed and printed.
macro_rules! named {
    ($type:ident, $what:literal, { $($variant:ident => $name:literal),+ $(,)? }) => {
        impl std::str::FromStr for $type {
            type Err = $crate::error::Error;

            fn from_str(name: &str) -> $crate::error::Result<Self> {
                $crate::error::look_up($what, name, [$(($name, Self::$variant)),+])
            }
        }

        impl std::fmt::Display for $type {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(match self { $(Self::$variant => $name),+ })
            }
        }
    };
}
pub(crate) use named;
