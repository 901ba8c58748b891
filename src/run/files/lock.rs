//! Keeping a second run from a file that a first is using.

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError, Weak};

use crate::error::{Error, Result};

/// The lock files of this process, by path.
static HELD: Mutex<Vec<(PathBuf, Weak<Mutex<LockFile>>)>> = Mutex::new(Vec::new());

/// The system's lock on `NAME.matde-lock`, which ends with the process. It is not on the file itself,
/// because saving replaces a checkpoint, and on Windows a locked file cannot be read.
struct LockFile {
    path: PathBuf,
    /// `None` if it cannot be made. Using the file itself then gives the better error.
    file: Option<File>,
    /// Whether another run of this process may take over.
    on_offer: bool,
    /// How often a run has begun or gone back to using the file.
    turns: u64,
}

/// One run's hold on a file.
pub(crate) struct Lock {
    path: PathBuf,
    shared: Arc<Mutex<LockFile>>,
    turn: u64,
    has_used: bool,
    has_offered: bool,
}

impl Lock {
    pub(crate) fn take(path: &Path) -> Result<Self> {
        let busy = || Error::file(path, "another run is using it; wait for that one, or name another file");
        let in_folder = || {
            Some(fs::canonicalize(std::path::absolute(path).ok()?.parent()?).ok()?.join(path.file_name()?))
        };
        let mut name = fs::canonicalize(path).ok().or_else(in_folder).unwrap_or_else(|| path.to_owned());
        name.as_mut_os_string().push(".matde-lock");
        let mut held = HELD.lock().unwrap_or_else(PoisonError::into_inner);
        held.retain(|(_, file)| file.strong_count() > 0);
        let shared = match held.iter().find(|(path, _)| *path == name).and_then(|(_, file)| file.upgrade()) {
            Some(shared) => shared,
            None => {
                let shared = Arc::new(Mutex::new(LockFile::open(name.clone()).ok_or_else(busy)?));
                held.push((name, Arc::downgrade(&shared)));
                shared
            }
        };
        let turn = with(&shared, |file| std::mem::take(&mut file.on_offer).then_some(file.turns))
            .ok_or_else(busy)?;
        Ok(Self { path: path.to_owned(), shared, turn, has_used: false, has_offered: false })
    }

    /// Lets another run of this process take over, as `session = optimizer.start()?` needs.
    pub(crate) fn offer(&mut self) {
        if !std::mem::replace(&mut self.has_offered, true) {
            with(&self.shared, |file| file.on_offer = true);
        }
    }

    /// Withdraws that offer before the file is used, unless it has been taken.
    pub(crate) fn reclaim(&mut self) -> Result<()> {
        if self.has_used && !self.has_offered {
            return Ok(());
        }
        with(&self.shared, |file| {
            if file.turns != self.turn || (self.has_offered && !file.on_offer) {
                return Err(Error::file(&self.path, "a later run has taken it over; go on with that one"));
            }
            (file.turns, file.on_offer) = (file.turns + 1, false);
            (self.turn, self.has_used, self.has_offered) = (file.turns, true, false);
            Ok(())
        })
    }
}

fn with<T>(file: &Mutex<LockFile>, change: impl FnOnce(&mut LockFile) -> T) -> T {
    change(&mut file.lock().unwrap_or_else(PoisonError::into_inner))
}

impl Drop for Lock {
    fn drop(&mut self) {
        self.offer();
    }
}

impl LockFile {
    /// `None` if another process holds it.
    fn open(path: PathBuf) -> Option<Self> {
        // Another user's can be locked though it cannot be written.
        let file = File::options()
            .write(true)
            .create(true)
            .truncate(false)
            .open(&path)
            .or_else(|_| File::open(&path))
            .ok();
        // Not every file system has locks, so only one that is held counts against us.
        let is_held =
            |file: &File| matches!(file.try_lock(), Err(TryLockError::WouldBlock)) || was_removed(file);
        (!file.as_ref().is_some_and(is_held)).then(|| Self { path, file, on_offer: true, turns: 0 })
    }
}

/// Whether its holder let go of it only after we had opened it.
fn was_removed(_file: &File) -> bool {
    #[cfg(unix)]
    return _file.metadata().is_ok_and(|file| std::os::unix::fs::MetadataExt::nlink(&file) == 0);
    #[cfg(not(unix))]
    false
}

impl Drop for LockFile {
    fn drop(&mut self) {
        // Elsewhere the next holder could not tell that its file had been removed.
        if cfg!(unix) && self.file.is_some() {
            fs::remove_file(&self.path).ok();
        }
    }
}
