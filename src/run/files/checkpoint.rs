//! A checkpoint's file: a signature, a format, the payload and a checksum. And when it is written.

use std::fs::{self, File};
use std::io::{self, BufWriter, Read, Write};
use std::path::Path;
use std::time::{Duration, Instant};

use crate::error::{Error, Result};

pub(crate) const FORMAT: u32 = 3;

/// Unless the user asks for more, a run takes at least this many times as long as its saving.
const RUN_TO_SAVING: u32 = 20;

/// What a file holds.
#[derive(Clone, Copy)]
pub(crate) enum Content {
    Run,
    Islands,
}

impl Content {
    fn signature(self) -> &'static [u8; 8] {
        match self {
            Self::Run => b"MATDERUN",
            Self::Islands => b"MATDEISL",
        }
    }
}

/// Writes a payload.
pub(crate) type Payload<'a> = dyn FnMut(&mut dyn Write) -> io::Result<()> + 'a;

/// Where and when a run saves itself: to a file of its own, or to its part of the islands' file.
pub(crate) struct Checkpoint {
    pub(crate) schedule: Schedule,
    pub(crate) store: Box<Store>,
}

type Store = dyn FnMut(&mut Payload<'_>) -> Result<()> + Send;

pub(crate) struct Schedule {
    /// The user's.
    pub(crate) interval: Option<Duration>,
    made_at: Instant,
    saved_at: Instant,
    last_took: Duration,
    all_took: Duration,
}

impl Schedule {
    pub(crate) fn new(interval: Option<Duration>) -> Self {
        let now = Instant::now();
        Self { interval, made_at: now, saved_at: now, last_took: Duration::ZERO, all_took: Duration::ZERO }
    }

    fn gap(&self) -> Duration {
        self.interval.unwrap_or(Duration::from_secs(1).max(RUN_TO_SAVING * self.last_took))
    }

    /// Whether to save, now that work that `took` so long has finished. Long evaluations tend to end
    /// together, and the last of them must not wait for the next to be saved.
    pub(crate) fn is_due(&self, took: Duration) -> bool {
        self.is_due_within(Duration::ZERO) || (took >= self.gap() && self.is_affordable())
    }

    pub(crate) fn is_due_within(&self, time: Duration) -> bool {
        self.saved_at.elapsed() + time >= self.gap()
    }

    /// `None` if that is too far off to tell.
    pub(crate) fn due_at(&self) -> Option<Instant> {
        self.saved_at.checked_add(self.gap())
    }

    pub(crate) fn is_affordable(&self) -> bool {
        RUN_TO_SAVING * self.all_took <= self.made_at.elapsed()
    }

    pub(crate) fn timed(&mut self, save: impl FnOnce() -> Result<()>) -> Result<()> {
        let start = Instant::now();
        save()?;
        (self.saved_at, self.last_took) = (Instant::now(), start.elapsed());
        self.all_took += self.last_took;
        Ok(())
    }
}

pub(crate) fn write(path: &Path, content: Content, payload: &mut Payload<'_>) -> Result<()> {
    replace_atomically(path, |file| {
        let mut out = BufWriter::new(Summed { file, sum: crc32fast::Hasher::new() });
        out.write_all(content.signature())?;
        out.write_all(&FORMAT.to_le_bytes())?;
        payload(&mut out)?;
        let Summed { file, sum } = out.into_inner().map_err(io::IntoInnerError::into_error)?;
        file.write_all(&sum.finalize().to_le_bytes())
    })
}

/// The format and the payload, or `None` if there is no file yet.
pub(crate) fn read(path: &Path, content: Content) -> Result<Option<(u32, Vec<u8>)>> {
    let refuse = |cause: &str| Err(refusal(path, cause));
    let failed = |error| Error::file(path, error);
    match fs::metadata(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        Ok(metadata) if !metadata.is_file() => return refuse("it is not a plain file"),
        other => other.map_err(failed)?,
    };
    let (mut file, mut header, mut rest) = (File::open(path).map_err(failed)?, [0; 12], Vec::new());
    if file.read_exact(&mut header).is_err() || !header.starts_with(b"MATDE") {
        return refuse("it is not a matde checkpoint, or it is damaged or cut short");
    }
    let format = u32::from_le_bytes([header[8], header[9], header[10], header[11]]);
    if format > FORMAT {
        return refuse(&format!(
            "it has format {format}, and this release reads up to {FORMAT}; it is from a later matde, or damaged"
        ));
    }
    file.read_to_end(&mut rest).map_err(failed)?;
    let stored = rest.split_off(rest.len().saturating_sub(4));
    let mut sum = crc32fast::Hasher::new();
    sum.update(&header);
    sum.update(&rest);
    if stored != sum.finalize().to_le_bytes() {
        return refuse("it is damaged or cut short: its checksum is wrong");
    } else if !header.starts_with(content.signature()) {
        return refuse("islands and single runs cannot resume each other");
    }
    Ok(Some((format, rest)))
}

pub(crate) fn refusal(path: &Path, cause: &str) -> Error {
    Error::file(
        path,
        format!("cannot resume, because {cause}. The file is untouched; move it away to start anew"),
    )
}

struct Summed<'a> {
    file: &'a mut File,
    sum: crc32fast::Hasher,
}

impl Write for Summed<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.file.write(bytes)?;
        self.sum.update(&bytes[..written]);
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

/// Writes a sibling file and renames it, so that `path` is at every moment the old file or the new.
pub(crate) fn replace_atomically(path: &Path, write: impl FnOnce(&mut File) -> io::Result<()>) -> Result<()> {
    // Following a link first replaces the file that it names, and not the link.
    let target = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
    let mut partial = target.clone().into_os_string();
    partial.push(".partial");
    let replace = || {
        let mut file = File::options().write(true).create(true).truncate(false).open(&partial)?;
        // Not every file system has locks, so only one that is held counts against us.
        if matches!(file.try_lock(), Err(fs::TryLockError::WouldBlock)) {
            return Err(io::Error::other("another run is writing it; give each run its own file"));
        }
        let written = file.set_len(0).and_then(|()| write(&mut file)).and_then(|()| file.sync_all());
        written.and_then(|()| fs::rename(&partial, &target)).inspect_err(|_| drop(fs::remove_file(&partial)))
    };
    replace().map_err(|error| Error::file(path, format!("cannot be written: {error}")))
}
