//! A line of CSV for each run, with the values as the program saw them and the cause of any failure.
//!
//! It is for people alone. Unlike the library's log it is never read back, since each run is saved at once.

use std::fs::{File, TryLockError};
use std::io::{self, Read, Write};
use std::path::Path;
use std::time::Duration;

use super::process::Failure;
use crate::Failable;
use crate::output::csv_text;
use crate::problem::Problem;
use crate::search::Search;

pub struct Log<'a> {
    path: &'a Path,
    problem: &'a Problem,
    file: File,
    runs: usize,
    /// The header, or the end of a line that a kill cut short.
    unwritten: Vec<u8>,
}

impl<'a> Log<'a> {
    /// Comes before the checkpoint is opened, and leaves the file as it is until a run has finished.
    pub fn open(path: &'a Path, problem: &'a Problem, search: &Search) -> Failable<Self> {
        let log = Self::try_open(path, problem, search.checkpoint.as_deref());
        Ok(log.map_err(|cause| format!("{}: cannot be the log: {cause}", path.display()))?)
    }

    fn try_open(path: &'a Path, problem: &'a Problem, checkpoint: Option<&Path>) -> Failable<Self> {
        let refuse = |cause: &str| Err(format!("{cause}. It is untouched; name another file").into());
        if path.metadata().is_ok_and(|metadata| !metadata.is_file()) {
            return refuse("it is not a plain file");
        } else if checkpoint.map(std::path::absolute).transpose()? == Some(std::path::absolute(path)?) {
            return refuse("it is the checkpoint");
        }
        let mut file = File::options().read(true).append(true).create(true).open(path)?;
        // Not every file system has locks, so only one that is held counts against us.
        if matches!(file.try_lock(), Err(TryLockError::WouldBlock)) {
            return refuse("another run is using it");
        }
        let (header, mut text) = (header(problem)?, Vec::new());
        (&file).take(header.len() as u64).read_to_end(&mut text)?;
        if text.is_empty() {
            return Ok(Self { path, problem, file, runs: 0, unwritten: header });
        } else if text.trim_ascii_end() != header.trim_ascii_end() {
            return refuse("it does not begin with this problem's columns");
        } else if !checkpoint.is_some_and(Path::exists) {
            return refuse("it holds evaluations, and this run resumes from no checkpoint");
        }
        file.read_to_end(&mut text)?;
        let runs = text.trim_ascii_end().iter().filter(|&&byte| byte == b'\n').count();
        let unwritten = if text.ends_with(b"\n") { Vec::new() } else { b"\n".to_vec() };
        Ok(Self { path, problem, file, runs, unwritten })
    }

    pub fn write(
        &mut self,
        point: &[f64],
        result: &Result<f64, Failure>,
        duration: Duration,
    ) -> Failable<()> {
        self.runs += 1;
        let mut cells = vec![self.runs.to_string(), format!("{:?}", result.as_ref().unwrap_or(&f64::NAN))];
        for (variable, places) in self.problem.layout() {
            cells.extend(point[places].iter().map(|&value| csv_text(&variable.text(value))));
        }
        cells.push(format!("{:.3}", duration.as_secs_f64()));
        cells.push(result.as_ref().err().map(Failure::to_string).unwrap_or_default());
        let text = [std::mem::take(&mut self.unwritten), line(cells)?].concat();
        Ok(self
            .file
            .write_all(&text)
            .map_err(|error| format!("{}: cannot be written: {error}", self.path.display()))?)
    }
}

fn header(problem: &Problem) -> io::Result<Vec<u8>> {
    let names = problem.variables.iter().flat_map(|variable| match variable.length {
        Some(length) => (0..length).map(|index| format!("{}[{index}]", variable.name)).collect(),
        None => vec![variable.name.clone()],
    });
    let [before, after] =
        [["evaluation", "value"], ["seconds", "failure"]].map(|pair| pair.map(String::from));
    line(before.into_iter().chain(names).chain(after))
}

fn line(cells: impl IntoIterator<Item = String>) -> io::Result<Vec<u8>> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(cells)?;
    writer.into_inner().map_err(|error| error.into_error())
}
