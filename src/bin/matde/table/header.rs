//! Finding the header and the delimiter together, by the names that the model uses.

use std::cmp::Reverse;

use clap::ValueEnum;

use super::Format;
use super::names::{self, difference, folded};
use super::numbers::is_number;
use super::records::{Delimiter, MOST_ROW_BYTES, Position, Record, Records};
use crate::output::quoted;

/// The header is looked for in so many lines, and within as many bytes as a row may have.
const MOST_LINES_ABOVE: usize = 1000;

/// The first numbers are looked for in the rows that begin within so many bytes of it.
const MOST_BYTES_UNDER: usize = 4096;

pub struct Header {
    pub names: Vec<String>,
    pub delimiter: Delimiter,
    pub body: Position,
}

/// Why one line is more likely the header than another, the weightiest reason first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Evidence {
    heads_numbers: bool,
    names: usize,
    fits_first_row: bool,
    first_row: Reverse<usize>,
    is_no_comment: bool,
    line: usize,
}

impl Header {
    /// The header has the first of the `names`.
    pub fn find(text: &str, format: &Format, names: &[&str]) -> Result<Self, String> {
        if text.trim().is_empty() {
            return Err("it is empty; give a table with a header and rows of numbers".into());
        } else if text.trim_start().trim_start_matches(['[', ' ', '\n']).starts_with('{') {
            return Err("it is JSON; export the table as CSV".into());
        }
        let delimiters = format.delimiter.as_ref().map_or(Delimiter::value_variants(), std::slice::from_ref);
        let mut readers = Vec::from_iter(
            delimiters.iter().map(|&delimiter| Records::new(text, delimiter, Position::START)),
        );
        if !format.columns.is_empty() {
            return Self::given(text, &mut readers, &format.columns);
        }
        let (mut best, response) = (None, folded(names[0]));
        for (position, _) in lines(text).filter(|(_, line)| folded(line).contains(&response)) {
            for records in &mut readers {
                if let Some((evidence, header)) = Self::weigh(records, position, names)
                    && best.as_ref().is_none_or(|(strongest, _)| evidence > *strongest)
                {
                    best = Some((evidence, header));
                }
            }
        }
        let (evidence, best) = best.unzip();
        if !evidence.is_some_and(|evidence| evidence.heads_numbers)
            && let Some(other) = Self::by_shape(text, &mut readers)
            && names::find(names[0], &other.names) == Ok(None)
        {
            return Err(names::absent(names[0], &other.names));
        }
        best.ok_or_else(|| {
            format!(
                "no header with {} and another column is in its first {MOST_LINES_ABOVE} lines; \
                 add one, or name the columns as in --columns t,y",
                quoted(names[0])
            )
        })
    }

    /// The line at `position` if it has two cells or more, and whether it is a comment.
    fn read(records: &mut Records, position: Position) -> Option<(Self, bool)> {
        records.position = position;
        let Record { cells, line, is_comment, .. } = records.next().ok()??;
        let (mut names, aligned) =
            (tidy(cells), tidy(line.split("  ").filter(|cell| !cell.trim().is_empty())));
        let (delimiter, body) = (records.delimiter, records.position);
        if delimiter == Delimiter::Space {
            // Where there are more words than columns, some headings have spaces in them.
            let width = first_row(records, has_number).map(|(_, width)| width);
            let mut readings = [names.clone(), with_units(&names), aligned].into_iter();
            names = readings.find(|names| Some(names.len()) == width).unwrap_or(names);
            records.position = body;
        }
        (names.len() >= 2).then_some((Self { names, delimiter, body }, is_comment))
    }

    fn weigh(records: &mut Records, position: Position, names: &[&str]) -> Option<(Evidence, Self)> {
        let (header, is_comment) = Self::read(records, position)?;
        let column = |name: &str| {
            let matches = header
                .names
                .iter()
                .zip(0..)
                .filter_map(|(heading, column)| Some((difference(name, heading)?, column)));
            matches.min().map(|(_, column)| column)
        };
        let response = column(names[0])?;
        let first_row = first_row(records, |row| is_number(row.cell(response)));
        let fits_first_row = first_row.is_some_and(|(_, width)| width == header.names.len());
        let evidence = Evidence {
            // Any sentence has spaces, so with them the widths must agree.
            heads_numbers: fits_first_row || (first_row.is_some() && header.delimiter != Delimiter::Space),
            names: names.iter().filter_map(|name| column(name)).count(),
            fits_first_row,
            first_row: Reverse(first_row.map_or(usize::MAX, |(line, _)| line)),
            is_no_comment: !is_comment,
            line: position.line,
        };
        Some((evidence, header))
    }

    /// What looks like a header whatever its names: words, above as many cells with a number among them.
    fn by_shape(text: &str, readers: &mut [Records]) -> Option<Self> {
        lines(text).find_map(|(position, _)| {
            readers.iter_mut().find_map(|records| {
                let (header, _) = Self::read(records, position)?;
                let are_words =
                    header.names.iter().all(|name| !name.starts_with(|first: char| first.is_numeric()));
                let (_, width) = are_words.then(|| first_row(records, has_number))??;
                (width == header.names.len()).then_some(header)
            })
        })
    }

    /// The body begins at the first row with a number that has a cell for each of the `names`.
    fn given(text: &str, readers: &mut [Records], names: &[String]) -> Result<Self, String> {
        let header = lines(text).find_map(|(body, _)| {
            readers.iter_mut().find_map(|records| {
                let delimiter = records.delimiter;
                records.position = body;
                let row = records.next().ok()??;
                let fits = !row.is_comment && row.cells.len() == names.len() && has_number(&row);
                fits.then(|| Self {
                    names: names.iter().map(|name| name.trim().to_owned()).collect(),
                    delimiter,
                    body,
                })
            })
        });
        header.ok_or_else(|| {
            format!("no row of numbers has {} cells; give --columns a name for each", names.len())
        })
    }
}

fn lines(text: &str) -> impl Iterator<Item = (Position, &str)> {
    let text = &text[..text.floor_char_boundary(MOST_ROW_BYTES)];
    let lines = text.split_inclusive('\n').take(MOST_LINES_ABOVE).scan(Position::START, |next, line| {
        let after = Position { offset: next.offset + line.len(), line: next.line + 1 };
        Some((std::mem::replace(next, after), line))
    });
    lines.filter(|(_, line)| !line.trim().is_empty())
}

fn has_number(row: &Record) -> bool {
    row.cells.iter().any(|cell| is_number(cell))
}

/// The line and the width of the next row that is `wanted`, if it comes soon.
fn first_row(records: &mut Records, wanted: impl Fn(&Record) -> bool) -> Option<(usize, usize)> {
    let end = records.position.offset + MOST_BYTES_UNDER;
    while records.position.offset < end {
        let row = records.next().ok()??;
        if !row.is_comment && wanted(&row) {
            return Some((row.start.line, row.cells.len()));
        }
    }
    None
}

fn tidy<'a>(cells: impl IntoIterator<Item = &'a str>) -> Vec<String> {
    cells.into_iter().map(names::tidy).collect()
}

/// The `words`, of which those in brackets are joined to the one before.
fn with_units(words: &[String]) -> Vec<String> {
    let mut names: Vec<String> = Vec::new();
    let is_open = |name: &str| name.matches(['(', '[']).count() > name.matches([')', ']']).count();
    for word in words {
        match names.last_mut() {
            Some(name) if word.starts_with(['(', '[']) || is_open(name) => *name = format!("{name} {word}"),
            _ => names.push(word.clone()),
        }
    }
    names
}
