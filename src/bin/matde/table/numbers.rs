//! Numbers with a decimal point or comma, and with marks between their thousands.

use clap::ValueEnum;

use super::Table;
use super::records::Delimiter;
use crate::output::quoted;

/// What programs write for a value that is missing.
const MISSING: [&str; 13] =
    ["", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "-", "--", "–", ".", "?"];

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum DecimalMark {
    #[value(alias = ".")]
    Point,
    #[value(alias = ",")]
    Comma,
}

pub fn is_missing(cell: &str) -> bool {
    MISSING.iter().any(|word| word.eq_ignore_ascii_case(cell))
}

pub fn is_number(cell: &str) -> bool {
    DecimalMark::Point.parse(cell).or_else(|| DecimalMark::Comma.parse(cell)).is_some()
}

impl DecimalMark {
    /// This mark, and the one that may then stand between thousands.
    fn characters(self) -> (char, char) {
        if self == Self::Point { ('.', ',') } else { (',', '.') }
    }

    pub fn name(self) -> &'static str {
        if self == Self::Point { "point" } else { "comma" }
    }

    /// The number, if `cell` is a finite one.
    pub fn parse(self, cell: &str) -> Option<f64> {
        let plain = if self == Self::Point || !cell.contains('.') { cell.parse().ok() } else { None };
        plain.or_else(|| self.plain(cell)?.parse().ok()).filter(|number: &f64| number.is_finite())
    }

    /// Whether a number is a thousand times what it would be under the other mark.
    pub fn takes_as_thousands(self, cell: &str) -> bool {
        let (decimal, thousands) = self.characters();
        cell.matches(thousands).count() == 1 && !cell.contains(decimal)
    }

    /// `cell` as Rust writes numbers. Thousands come in threes, and Fortran's exponent has a D.
    fn plain(self, cell: &str) -> Option<String> {
        let (decimal, thousands) = self.characters();
        let is_separator =
            |letter: char| letter == thousands || letter.is_whitespace() || matches!(letter, '\'' | '’');
        let unsigned = cell.strip_prefix(['+', '-', '−']).unwrap_or(cell);
        let (whole, rest) =
            unsigned.split_at(unsigned.find([decimal, 'e', 'E', 'd', 'D']).unwrap_or(unsigned.len()));
        let is_group = |(index, digits): (usize, &str)| match index {
            0 => (1..=3).contains(&digits.len()) && !digits.starts_with('0'),
            _ => digits.len() == 3,
        };
        if rest.contains(is_separator)
            || (whole.contains(is_separator) && !whole.split(is_separator).enumerate().all(is_group))
        {
            return None;
        }
        let letters = cell.chars().filter(|&letter| !is_separator(letter)).map(|letter| match letter {
            '−' => '-',
            'd' | 'D' => 'e',
            _ if letter == decimal => '.',
            _ => letter,
        });
        Some(letters.collect())
    }

    /// The mark of the first cell in these `columns` that has only one reading, and that cell's line.
    pub fn detect(table: &Table, columns: &[usize]) -> Result<(Self, Option<usize>), String> {
        let (mut records, mut with_point, mut with_comma) = (table.body(), None, None);
        while let Some(row) = records.next()? {
            let cells = columns.iter().filter(|_| !row.is_comment).map(|&column| row.cell(column));
            for cell in cells.filter(|cell| cell.contains(['.', ','])) {
                let ambiguous = if cell.contains('.') { &mut with_point } else { &mut with_comma };
                match (Self::Point.parse(cell), Self::Comma.parse(cell)) {
                    (Some(_), None) => return Ok((Self::Point, Some(row.start.line))),
                    (None, Some(_)) => return Ok((Self::Comma, Some(row.start.line))),
                    (Some(_), Some(_)) if ambiguous.is_none() => {
                        *ambiguous = Some(format!("line {} has {}", row.start.line, quoted(cell)));
                    }
                    _ => {}
                }
            }
        }
        let doubt = |place| {
            format!(
                "{place}, and no cell shows whether that mark is for decimals or thousands; \
                 give --decimal point or --decimal comma"
            )
        };
        // Semicolons are the sign of a country that writes decimal commas. Tabs are used everywhere.
        match (with_comma, with_point, table.header.delimiter) {
            (Some(place), ..) | (_, Some(place), Delimiter::Semicolon) => return Err(doubt(place)),
            (_, Some(place), Delimiter::Tab) => {
                table.warn(format_args!("{}. A decimal point is assumed", doubt(place)))
            }
            _ => {}
        }
        Ok((Self::Point, None))
    }
}
