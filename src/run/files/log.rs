//! The CSV file of every evaluation, and the answers that a resumed run takes from it.

use std::collections::BTreeMap;
use std::fmt::Write as _;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use ndarray::{Array2, ArrayView1, aview1};
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::problem::{Answer, Answers, Fitness, Reading};
use crate::run::driver::Rows;
use crate::run::setup::Plan;

/// The most numbers that are read back for a resumed run.
const MOST_UNSAVED_CELLS: usize = 1 << 23;

/// Text is handed to the system in pieces of about this size.
const PIECE_BYTES: usize = 1 << 16;

/// What a checkpoint knows of the log, by which it can tell that another program has changed the numbers.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Mark {
    lines: u64,
    /// Of those lines, as [`tidy`] leaves them.
    checksum: u32,
    /// The lines that the log had when it was last found changed.
    distrusted: u64,
}

pub(crate) struct Log {
    path: PathBuf,
    file: File,
    reading: Reading,
    constraints: usize,
    dimension: usize,
    lines: u64,
    checksum: crc32fast::Hasher,
    distrusted: u64,
    /// The bytes of the file that are whole lines, and the lines that are to follow them.
    length: u64,
    unwritten: String,
    /// What was logged after the checkpoint was saved, by batch, row and line. Legs can share the first two.
    unsaved: BTreeMap<(u64, usize, u64), (Answer, Vec<f64>)>,
    /// How many such lines are of no use because they have been changed, or are past the limit.
    changed: usize,
    unread: usize,
}

/// A line without what a spreadsheet adds to it.
fn tidy(line: &[u8]) -> String {
    let mut line = String::from_utf8_lossy(line).into_owned();
    line.retain(|letter| !matches!(letter, '"' | '\u{feff}' | ' ' | '\r' | '\n'));
    line.truncate(line.trim_end_matches(',').len());
    line
}

/// Whether `logged` is `point` in fewer digits. A point at a nearby bound or integer is not.
fn is_rounded_from(logged: &[f64], point: ArrayView1<'_, f64>) -> bool {
    let rounds_to = |x: f64, short: f64, decimals: usize| format!("{x:.decimals$e}").parse() == Ok(short);
    let mut pairs = point.iter().zip(logged);
    pairs.clone().any(|(&x, &short)| x != short && x.fract() != 0.0 && !rounds_to(short, short, 2))
        && pairs.all(|(&x, &short)| x == short || (0..15).any(|decimals| rounds_to(x, short, decimals)))
}

impl Log {
    /// Starts the file, or goes on with it for a run that has `resumed` at a batch, with a mark.
    pub(crate) fn open(path: &Path, plan: &Plan, resumed: Option<(u64, Mark)>) -> Result<Self> {
        let refuse = |cause: &dyn std::fmt::Display| Error::file(path, format!("cannot be the log: {cause}"));
        if path.metadata().is_ok_and(|metadata| !metadata.is_file()) {
            return Err(refuse(&"it is not a plain file; name another"));
        }
        // On Windows, a file that is opened to append cannot be shortened.
        let file = File::options().read(true).write(true).create(true).truncate(false).open(path);
        let (layout, dimension) = (&plan.outline.constraints, plan.dimension);
        let mut log = Self {
            path: path.to_owned(),
            file: file.map_err(|error| refuse(&error))?,
            reading: plan.reading,
            constraints: layout.count(),
            dimension,
            lines: 0,
            checksum: crc32fast::Hasher::new(),
            distrusted: 0,
            length: 0,
            unwritten: String::new(),
            unsaved: BTreeMap::new(),
            changed: 0,
            unread: 0,
        };
        let mut header = "evaluation,batch,row,value,violation".to_owned();
        for (letter, count) in [('g', layout.inequalities), ('h', layout.equalities), ('x', dimension)] {
            header.extend((0..count).map(|index| format!(",{letter}{index}")));
        }
        log.read_back(&header, resumed).and_then(|()| log.seek_to_end()).map_err(|error| refuse(&error))?;
        log.flush().map(|()| log)
    }

    fn read_back(&mut self, header: &str, resumed: Option<(u64, Mark)>) -> io::Result<()> {
        let refuse =
            |cause: &str| Err(io::Error::other(format!("{cause}. It is untouched; name another file")));
        let (mut reader, mut line) = (BufReader::new(self.file.try_clone()?), Vec::new());
        reader.by_ref().take(4 * header.len() as u64).read_until(b'\n', &mut line)?;
        if header.as_bytes().starts_with(&line) {
            self.unwritten = format!("{header}\n");
            return Ok(());
        } else if tidy(&line) != header {
            return refuse("it does not begin with this problem's columns, with commas between them");
        }
        let mark = resumed.unwrap_or_default().1;
        let mut is_changed = false;
        self.distrusted = mark.distrusted;
        loop {
            self.length += line.len() as u64;
            self.unwritten = if line.ends_with(b"\n") { String::new() } else { "\n".to_owned() };
            line.clear();
            if reader.read_until(b'\n', &mut line)? == 0 {
                break;
            }
            let text = tidy(&line);
            if text.is_empty() {
                continue;
            }
            let Some((batch, _)) = resumed else {
                return refuse("it holds evaluations, and this run resumes from no checkpoint");
            };
            if !line.ends_with(b"\n") && !line.ends_with(b"\"") && self.lines >= mark.lines {
                // The process was killed as it wrote.
                break;
            }
            self.lines += 1;
            self.checksum.update(text.as_bytes());
            is_changed |= self.lines == mark.lines && self.mark().checksum != mark.checksum;
            self.changed += usize::from(self.keep_if_unsaved(&text, batch).is_none());
        }
        self.distrusted = self.distrusted.min(self.lines);
        if is_changed {
            self.distrust();
        }
        Ok(())
    }

    /// Gives `None` if the line is needed and cannot be trusted.
    fn keep_if_unsaved(&mut self, line: &str, resumed_at: u64) -> Option<()> {
        let mut cells = line.split(',').skip(1);
        let batch = cells.next()?.parse().ok()?;
        if batch < resumed_at {
            return Some(());
        }
        let row = cells.next()?.parse().ok()?;
        // A program that spells a number in another way may have rounded it too.
        let as_written = |cell: &str| cell.parse().ok().filter(|number: &f64| format!("{number:?}") == cell);
        let numbers: Vec<f64> = cells.map(as_written).collect::<Option<_>>()?;
        if self.lines <= self.distrusted || numbers.len() != 2 + self.constraints + self.dimension {
            return None;
        } else if self.unsaved.len() * (numbers.len() + 16) >= MOST_UNSAVED_CELLS {
            self.unread += 1;
            return Some(());
        }
        let (constraints, point) = numbers[2..].split_at(self.constraints);
        let fitness = Fitness::new(self.reading.cost(numbers[0]), numbers[1]);
        let answer = Answer { fitness, constraints: constraints.to_vec() };
        self.unsaved.insert((batch, row, self.lines), (answer, point.to_vec()));
        Some(())
    }

    fn distrust(&mut self) {
        self.changed += std::mem::take(&mut self.unsaved).len();
        self.distrusted = self.lines;
    }

    pub(crate) fn mark(&self) -> Mark {
        Mark { lines: self.lines, checksum: self.checksum.clone().finalize(), distrusted: self.distrusted }
    }

    pub(crate) fn warnings(&self) -> impl Iterator<Item = String> {
        let changed = "have been rounded or changed, as by a spreadsheet; edit only a copy of a log";
        let unread = "are past the 64 MB that are read back; save more often";
        let path = self.path.display();
        let warning = move |(lines, cause)| format!("{path}: {lines} lines are not used, as they {cause}");
        [(self.changed, changed), (self.unread, unread)].into_iter().filter(|lost| lost.0 > 0).map(warning)
    }

    /// A benchmark function's value has lost the last digits of its error, so it is evaluated again,
    /// though not logged again.
    pub(crate) fn has_answers_for(&self, batch: u64) -> bool {
        !matches!(self.reading, Reading::Error { .. })
            && self.unsaved.range((batch, 0, 0)..).next().is_some_and(|(key, _)| key.0 == batch)
    }

    /// Removes and gives the first unsaved answer of this row, if there is one for this very point.
    pub(crate) fn take(&mut self, batch: u64, row: usize, point: ArrayView1<'_, f64>) -> Option<Answer> {
        let mut lines = self.unsaved.range((batch, row, 0)..=(batch, row, u64::MAX));
        if let Some((&key, _)) = lines.clone().find(|(_, (_, logged))| aview1(logged) == point) {
            return self.unsaved.remove(&key).map(|(answer, _)| answer);
        }
        if lines.any(|(_, (_, logged))| is_rounded_from(logged, point)) {
            self.distrust();
        }
        None
    }

    /// Makes the unsaved answers after the first `rows` of `batch` its next rows, and gives their points.
    pub(crate) fn move_into_batch(&mut self, batch: u64, rows: usize) -> Array2<f64> {
        let mut points = Array2::zeros((0, self.dimension));
        let later = self.unsaved.split_off(&(batch, rows, 0));
        for (((.., line), (answer, point)), row) in later.into_iter().zip(rows..) {
            points.push_row(aview1(&point)).expect("its length has been checked");
            self.unsaved.insert((batch, row, line), (answer, point));
        }
        points
    }

    /// Hands the lines to the system at once, so that they outlive the process.
    pub(crate) fn write(
        &mut self,
        batch: u64,
        rows: &Rows,
        x: &Array2<f64>,
        answers: &Answers,
    ) -> Result<()> {
        let mut written = Ok(());
        for (line, (row, point)) in rows.iter().zip(x.rows()).enumerate() {
            if !self.unsaved.is_empty() && self.take(batch, row, point).is_some() {
                continue;
            }
            self.lines += 1;
            let (Fitness { cost, violation }, start) = (answers.fitness[line], self.unwritten.len());
            write!(self.unwritten, "{},{batch},{row}", self.lines).expect("a string takes any text");
            let result = [self.reading.value(cost), violation];
            for number in result.iter().chain(answers.constraints_of(line)).chain(point) {
                write!(self.unwritten, ",{number:?}").expect("a string takes any text");
            }
            self.checksum.update(&self.unwritten.as_bytes()[start..]);
            self.unwritten.push('\n');
            if self.unwritten.len() > PIECE_BYTES {
                written = written.and_then(|()| self.flush());
            }
        }
        written.and_then(|()| self.flush())
    }

    /// After a failure the file ends with a whole line, and the next call tries the same text again.
    fn flush(&mut self) -> Result<()> {
        if let Err(error) = self.file.write_all(self.unwritten.as_bytes()) {
            self.seek_to_end().ok();
            return Err(Error::file(&self.path, format!("cannot be written: {error}")));
        }
        self.length += self.unwritten.len() as u64;
        self.unwritten.clear();
        Ok(())
    }

    /// Goes to the end of the whole lines, and drops what follows them.
    fn seek_to_end(&mut self) -> io::Result<()> {
        self.file.seek(SeekFrom::Start(self.length)).and_then(|length| self.file.set_len(length))
    }
}
