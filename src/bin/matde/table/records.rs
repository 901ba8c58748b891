//! From text to rows of cells, each with its line.

use clap::ValueEnum;
use csv_core::{ReadRecordResult, Reader, ReaderBuilder, Terminator};

pub const MOST_ROW_BYTES: usize = 1 << 20;

/// What a comment begins with. The last is the fence round a table that was copied from Markdown.
const COMMENT_MARKS: [&str; 4] = ["#", "%", "//", "```"];

/// Where two fit a table equally well, the earlier is taken.
#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Delimiter {
    #[value(alias = "\t", alias = "\\t")]
    Tab,
    #[value(alias = ";")]
    Semicolon,
    #[value(alias = ",")]
    Comma,
    #[value(alias = "|")]
    Bar,
    /// Any number of spaces and tabs
    #[value(alias = " ")]
    Space,
}

impl Delimiter {
    fn byte(self) -> u8 {
        match self {
            Self::Tab => b'\t',
            Self::Semicolon => b';',
            Self::Comma => b',',
            Self::Bar => b'|',
            Self::Space => b' ',
        }
    }
}

/// The start of a line.
#[derive(Clone, Copy)]
pub struct Position {
    pub offset: usize,
    /// From 1.
    pub line: usize,
}

impl Position {
    pub const START: Self = Self { offset: 0, line: 1 };
}

pub struct Record<'a> {
    pub start: Position,
    /// Its first, without the mark of a comment.
    pub line: &'a str,
    pub is_comment: bool,
    /// Trimmed, and without their quotes.
    pub cells: Vec<&'a str>,
}

impl Record<'_> {
    /// Empty if the row ends before it.
    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).copied().unwrap_or_default()
    }
}

pub struct Records<'t> {
    text: &'t str,
    pub delimiter: Delimiter,
    /// Of the next record. It may be set to any line.
    pub position: Position,
    reader: Reader,
    contents: Vec<u8>,
    ends: Vec<usize>,
}

impl<'t> Records<'t> {
    pub fn new(text: &'t str, delimiter: Delimiter, position: Position) -> Self {
        let reader =
            ReaderBuilder::new().delimiter(delimiter.byte()).terminator(Terminator::Any(b'\n')).build();
        let room = text.len().min(MOST_ROW_BYTES) + 1;
        Self { text, delimiter, position, reader, contents: vec![0; room], ends: vec![0; room] }
    }

    /// The next record that is not a blank line.
    pub fn next(&mut self) -> Result<Option<Record<'_>>, String> {
        let (line, comment) = loop {
            let Some((line, _)) = self.text[self.position.offset..].split_once('\n') else { return Ok(None) };
            let comment = comment(line);
            if !comment.unwrap_or(line).trim().is_empty() {
                break (line, comment);
            }
            self.position =
                Position { offset: self.position.offset + line.len() + 1, line: self.position.line + 1 };
        };
        let start = self.position;
        let line_end = start.offset + line.len() + 1;
        // A quote in a comment ends with its line.
        let (first, last) = match comment {
            Some(comment) => (line_end - 1 - comment.len(), line_end),
            None => (start.offset, self.text.len()),
        };
        let input = &self.text.as_bytes()[first..last.min(first + MOST_ROW_BYTES)];
        self.reader.reset();
        let (result, read, written, count) =
            self.reader.read_record(input, &mut self.contents, &mut self.ends);
        let end = match result {
            ReadRecordResult::Record => first + read,
            _ if comment.is_some() => line_end,
            _ if line.len() < MOST_ROW_BYTES => return Err(unclosed_quote(start.line)),
            _ => {
                return Err(format!(
                    "line {} is over the limit of {MOST_ROW_BYTES} bytes; split it",
                    start.line
                ));
            }
        };
        self.position =
            Position { offset: end, line: start.line + 1 + self.text[line_end..end].lines().count() };

        let contents = self.contents[..written].utf8_chunks().next().map_or("", |chunk| chunk.valid());
        let (mut cells, mut cell_start) = (Vec::with_capacity(count), 0);
        for &cell_end in &self.ends[..count] {
            let cell = &contents[std::mem::replace(&mut cell_start, cell_end)..cell_end];
            // A cell may have several lines, but not other rows in it.
            if end > line_end && cell.lines().skip(1).any(|line| looks_like_row(line, self.delimiter)) {
                return Err(unclosed_quote(start.line));
            } else if self.delimiter != Delimiter::Space {
                cells.push(unquoted(cell.trim()));
            } else if cell == "#" {
                break;
            } else {
                cells.extend(cell.split('\t').filter(|cell| !cell.is_empty()));
            }
        }
        Ok(Some(Record { start, line: comment.unwrap_or(line), is_comment: comment.is_some(), cells }))
    }
}

/// The text of a comment. A spreadsheet's errors begin with `#` too.
fn comment(line: &str) -> Option<&str> {
    const ERRORS: [&str; 7] = ["#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!"];
    let line = line.trim_start_matches(' ');
    let comment = COMMENT_MARKS.iter().find_map(|mark| line.strip_prefix(mark))?;
    (!ERRORS.iter().any(|error| line.starts_with(error))).then_some(comment)
}

fn looks_like_row(line: &str, delimiter: Delimiter) -> bool {
    let cells = || line.split(char::from(delimiter.byte()));
    cells().count() > 1 && cells().any(super::numbers::is_number)
}

/// Quotes that follow a space are no quotes to CSV.
fn unquoted(cell: &str) -> &str {
    cell.strip_prefix('"').and_then(|cell| cell.strip_suffix('"')).map_or(cell, str::trim)
}

fn unclosed_quote(line: usize) -> String {
    format!("line {line} opens a quote that takes in the rows after it; close or remove the quote")
}
