//! One run of the program, in a process group of its own.

use std::io::{self, Read, Write};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use super::group;
use super::watchdog::Watchdog;
use crate::Failable;
use crate::output::{printable, quoted};

/// How long a group has to end by itself, once the program has exited or has been asked to.
const GRACE: Duration = Duration::from_secs(1);

/// How much is kept of each output, and shown after a failure.
const TAIL_BYTES: usize = 1 << 14;
const LINES_SHOWN: usize = 20;

pub enum Ending {
    Finished(Result<f64, Failure>),
    Cancelled,
}

pub struct Failure {
    /// What the program did.
    pub cause: String,
    /// The last lines of its standard error, or of its output if it failed with only those.
    pub said: Vec<String>,
}

impl std::fmt::Display for Failure {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}", self.cause)?;
        self.said.last().map_or(Ok(()), |line| write!(f, ": {:.200}", line.trim()))
    }
}

/// Dropping it kills what is left of its group.
pub struct Process<'w> {
    child: Child,
    watchdog: &'w Watchdog,
    output: Tail,
    errors: Tail,
    started: Instant,
    timeout: Option<Duration>,
    /// Why it is ending, and since when.
    ending: Option<(Reason, Instant)>,
}

#[derive(Clone, Copy)]
enum Reason {
    Exited(ExitStatus),
    TimedOut(Duration),
    Cancelled,
}

impl<'w> Process<'w> {
    pub fn start(mut command: Command, timeout: Option<Duration>, watchdog: &'w Watchdog) -> Failable<Self> {
        let spawned = group::lead(&mut command)
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn();
        let mut child = spawned.map_err(|error| {
            let remedy = match error.kind() {
                io::ErrorKind::NotFound => {
                    "; give its path, as in ./train, and each argument as a word of its own"
                }
                io::ErrorKind::PermissionDenied => "; make it executable, or put its interpreter before it",
                _ => "",
            };
            format!("cannot run {}: {error}{remedy}", quoted(&command.get_program().to_string_lossy()))
        })?;
        watchdog.watch(child.id());
        let output = Tail::follow(child.stdout.take().expect("it is piped"))?;
        let errors = Tail::follow(child.stderr.take().expect("it is piped"))?;
        Ok(Self { child, watchdog, output, errors, started: Instant::now(), timeout, ending: None })
    }

    /// How it ended, if it has. A program that has exited is never `cancelled`.
    pub fn poll(&mut self, cancelled: bool) -> io::Result<Option<Ending>> {
        let status = self.child.try_wait()?;
        if self.ending.is_none() {
            let timeout = self.timeout.filter(|&timeout| self.started.elapsed() >= timeout);
            let reason = status.map(Reason::Exited).or(timeout.map(Reason::TimedOut));
            self.ending =
                reason.or(cancelled.then_some(Reason::Cancelled)).map(|reason| (reason, Instant::now()));
            if self.ending.is_some() && status.is_none() {
                group::terminate(self.child.id());
            }
        }
        let is_silent = status.is_some() && self.output.is_closed() && self.errors.is_closed();
        let over = self.ending.filter(|(_, since)| is_silent || since.elapsed() >= GRACE);
        Ok(over.map(|(reason, _)| self.conclude(reason)))
    }

    pub fn duration(&self) -> Duration {
        self.ending.map_or_else(Instant::now, |(_, since)| since) - self.started
    }

    fn conclude(&self, reason: Reason) -> Ending {
        let (output, mut said) = (self.output.last_lines(), self.errors.last_lines());
        let cause = match (reason, output.last().map(|line| line.trim())) {
            (Reason::Cancelled, _) => return Ending::Cancelled,
            (Reason::TimedOut(timeout), _) => format!("timed out after {} s", timeout.as_secs_f64()),
            (Reason::Exited(status), _) if !status.success() => {
                said = if said.is_empty() { output } else { said };
                format!("ended with {}", status.to_string().replace(':', ""))
            }
            (_, None) => "printed nothing on standard output".to_owned(),
            (_, Some(line)) => match line.parse::<f64>() {
                Ok(value) if !value.is_nan() => return Ending::Finished(Ok(value)),
                _ => format!("printed {} as its last line, which should be a number alone", quoted(line)),
            },
        };
        Ending::Finished(Err(Failure { cause, said }))
    }
}

impl Drop for Process<'_> {
    fn drop(&mut self) {
        group::kill(self.child.id());
        // The program may have left its group.
        self.child.kill().and_then(|()| self.child.wait()).ok();
        self.watchdog.forget(self.child.id());
    }
}

/// The end of what has come through a pipe, which a thread drains so that the program never waits.
struct Tail {
    bytes: Bytes,
    reader: JoinHandle<io::Result<u64>>,
}

#[derive(Clone, Default)]
struct Bytes(Arc<Mutex<Vec<u8>>>);

impl Tail {
    fn follow(mut pipe: impl Read + Send + 'static) -> io::Result<Self> {
        let bytes = Bytes::default();
        let mut sink = bytes.clone();
        Ok(Self { bytes, reader: std::thread::Builder::new().spawn(move || io::copy(&mut pipe, &mut sink))? })
    }

    fn is_closed(&self) -> bool {
        self.reader.is_finished()
    }

    /// Those that are not blank. A progress meter ends its lines with a carriage return.
    fn last_lines(&self) -> Vec<String> {
        let text = String::from_utf8_lossy(&self.bytes.lock()).into_owned();
        let lines = text.rsplit(['\n', '\r']).filter(|line| !line.trim().is_empty());
        let mut lines = Vec::from_iter(lines.take(LINES_SHOWN).map(printable));
        lines.reverse();
        lines
    }
}

impl Bytes {
    fn lock(&self) -> MutexGuard<'_, Vec<u8>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Write for Bytes {
    fn write(&mut self, more: &[u8]) -> io::Result<usize> {
        let mut bytes = self.lock();
        bytes.extend_from_slice(more);
        let excess = bytes.len().saturating_sub(TAIL_BYTES);
        bytes.drain(..excess);
        Ok(more.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
