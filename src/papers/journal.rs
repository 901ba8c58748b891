//! Measurements on disk: one file of JSON lines for each build and machine, added to as they finish.

use std::fs::{self, File};
use std::io::{Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::Experiment;
use super::environment::Environment;
use super::job::{Case, Figures};
use super::migration::upgrade;
use crate::error::{Error, Result};
use crate::run::Lock;
use crate::study::number::from_versioned_json;

pub(super) const FORMAT: u32 = 2;
const PREFIX: &str = "measurements-";
const SUFFIX: &str = ".jsonl";

/// The first line.
#[derive(Serialize, Deserialize)]
struct Header {
    format: u32,
    experiment: String,
    environment: Environment,
}

/// Each further line.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Measurement {
    pub(super) case: Case,
    pub(super) figures: Figures,
}

#[derive(Serialize)]
pub(super) struct Journal {
    pub(super) environment: Environment,
    pub(super) measurements: Vec<Measurement>,
    /// A file of an earlier format is read, and never added to.
    #[serde(skip)]
    current: bool,
    #[serde(skip)]
    path: PathBuf,
    /// The bytes that hold whole lines. A killed run may have left part of one after them.
    #[serde(skip)]
    sound: u64,
}

impl Journal {
    /// Every journal in `folder`.
    pub(super) fn read_all(folder: &Path, experiment: Experiment) -> Result<Vec<Self>> {
        let entries = fs::read_dir(folder).map_err(|error| Error::file(folder, error))?;
        let is_journal = |path: &PathBuf| {
            path.file_name()
                .and_then(|name| name.to_str())
                .is_some_and(|name| name.starts_with(PREFIX) && name.ends_with(SUFFIX))
        };
        let paths = entries.flatten().map(|entry| entry.path()).filter(is_journal);
        let mut journals = paths.map(|path| Self::read(path, experiment)).collect::<Result<Vec<_>>>()?;
        journals.sort_by(|a, b| {
            (&a.environment, !a.current, &a.path).cmp(&(&b.environment, !b.current, &b.path))
        });
        Ok(journals)
    }

    /// The journal of `environment` in `folder`, begun if there is none.
    pub(super) fn open(folder: &Path, experiment: Experiment, environment: Environment) -> Result<Self> {
        if let Some(journal) = Self::read_all(folder, experiment)?
            .into_iter()
            .find(|journal| journal.current && journal.environment == environment)
        {
            return Ok(journal);
        }
        let header =
            serde_json::json!(Header { format: FORMAT, experiment: experiment.to_string(), environment })
                .to_string();
        let path = folder.join(format!("{PREFIX}{:08x}{SUFFIX}", crc32fast::hash(header.as_bytes())));
        crate::run::replace_atomically(&path, |file| writeln!(file, "{header}"))?;
        Self::read(path, experiment)
    }

    fn read(path: PathBuf, experiment: Experiment) -> Result<Self> {
        let text = fs::read_to_string(&path).map_err(|error| Error::file(&path, error))?;
        let at_line = |line: usize, cause: String| Error::file(&path, format!("line {line}: {cause}"));
        let mut lines = text.split_inclusive('\n');
        let header: Header =
            from_versioned_json(lines.next().unwrap_or(""), FORMAT).map_err(|cause| at_line(1, cause))?;
        if header.experiment != experiment.to_string() {
            return Err(Error::file(
                &path,
                format!(
                    "it holds {}, not {experiment}; give each experiment its own folder",
                    header.experiment
                ),
            ));
        }
        let mut measurements: Vec<Measurement> = Vec::new();
        let mut sound = text.len();
        for (line, number) in lines.zip(2..).filter(|(line, _)| !line.trim().is_empty()) {
            match serde_json::from_str(line) {
                Ok(measurement) => measurements.push(measurement),
                Err(error) if error.is_eof() && !line.ends_with('\n') => sound -= line.len(),
                Err(error) => {
                    return Err(at_line(
                        number,
                        format!("{error}; remove the line to have it measured again"),
                    ));
                }
            }
        }
        let current = header.format == FORMAT;
        if !current {
            measurements.iter_mut().for_each(|measurement| upgrade(&mut measurement.case, experiment));
        }
        // Each measurement is written after a line end of its own.
        let sound = text[..sound].trim_end().len() as u64;
        Ok(Self { environment: header.environment, measurements, current, path, sound })
    }

    pub(super) fn has(&self, case: &Case) -> bool {
        self.measurements.iter().any(|measurement| measurement.case == *case)
    }

    /// Keeps other runs from adding to this journal for as long as the result is held.
    pub(super) fn lock(&self) -> Result<Lock> {
        Lock::take(&self.path)
    }

    pub(super) fn add(&mut self, _: &Lock, measurement: Measurement) -> Result<()> {
        let line = format!("\n{}", serde_json::json!(measurement));
        let append = || {
            // On Windows, a file that is opened to append cannot be shortened.
            let mut file = File::options().write(true).open(&self.path)?;
            file.set_len(self.sound)?;
            file.seek(SeekFrom::End(0))?;
            writeln!(file, "{line}")
        };
        append().map_err(|error| Error::file(&self.path, error))?;
        self.sound += line.len() as u64;
        self.measurements.push(measurement);
        Ok(())
    }
}
