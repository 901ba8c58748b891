//! Compiled kernels on disk, shared by all of a user's runs.
//!
//! A file holds all that its kernel was compiled from, and a checksum, and appears by a rename. So a
//! clash of names, a damaged file or another process can cost a compilation, but never gives a wrong kernel.

use std::path::PathBuf;
use std::{env, fs, io};

/// Names the folder. If it is empty, nothing is kept.
const VARIABLE: &str = "MATDE_KERNEL_CACHE";

/// A kernel replaces the one that has its name, so the folder holds no more than this many.
const NAMES: u32 = 4096;

pub(super) struct Cache(Option<PathBuf>);

impl Cache {
    pub(super) fn of_user() -> Self {
        let path = |variable| env::var_os(variable).map(PathBuf::from).filter(|path| path.is_absolute());
        Self(match env::var_os(VARIABLE) {
            Some(folder) => (!folder.is_empty()).then(|| folder.into()),
            None => (path("XDG_CACHE_HOME").or_else(|| path("LOCALAPPDATA")))
                .or_else(|| Some(path("HOME")?.join(".cache")))
                .map(|caches| caches.join("matde").join("kernels")),
        })
    }

    pub(super) fn get(&self, key: &str) -> Option<Vec<u8>> {
        let file = fs::read(self.path(key)?).ok()?;
        let (sum, image) = file.strip_prefix(key.as_bytes())?.strip_prefix(&[0])?.split_first_chunk()?;
        (*sum == crc32fast::hash(image).to_le_bytes()).then(|| image.to_vec())
    }

    /// A run does not need the cache, so a failure to write is no error.
    pub(super) fn put(&self, key: &str, image: &[u8]) {
        let Some((folder, path)) = self.0.as_ref().zip(self.path(key)) else { return };
        let partial = path.with_extension(format!("{:016x}", rand::random::<u64>()));
        let write = || -> io::Result<()> {
            fs::create_dir_all(folder)?;
            fs::write(
                &partial,
                [key.as_bytes(), &[0], &crc32fast::hash(image).to_le_bytes(), image].concat(),
            )?;
            fs::rename(&partial, &path)
        };
        if write().is_err() {
            fs::remove_file(&partial).ok();
        }
    }

    fn path(&self, key: &str) -> Option<PathBuf> {
        Some(self.0.as_ref()?.join(format!("{:03x}.kernel", crc32fast::hash(key.as_bytes()) % NAMES)))
    }
}
