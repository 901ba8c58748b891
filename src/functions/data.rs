//! Reading files of numbers as people save them.

use std::path::Path;

use ndarray::{Array2, s};

use crate::error::{Error, Result};

/// The official files are under a thousandth of this.
const LARGEST_FILE: u64 = 1 << 28;

/// A number and the line that it is on.
type Entry = (f64, usize);

/// The first `length` numbers of a file, which must lie within ±`half_width`.
pub(super) fn vector(path: &Path, length: usize, half_width: f64) -> Result<Vec<f64>> {
    let text = text(path)?;
    let fail = |cause: String| Err(Error::file(path, cause));
    if let Some((line, number)) = decimal_comma(&text) {
        return fail(format!(
            "line {line}: {number:?} could be one number or two; write decimals with a point"
        ));
    }
    let entries = numbers(path, &text)?;
    if is_numbered(&entries) {
        return fail(format!("line {}: the first column counts the rows; remove it", entries[0].1));
    } else if entries.len() < length {
        return fail(format!(
            "it holds {} numbers, but {length} are needed; use a smaller dimension",
            entries.len()
        ));
    } else if let Some((value, line)) = entries[..length].iter().find(|(value, _)| value.abs() > half_width) {
        return fail(format!("line {line}: {value} is outside the function's box, ±{half_width}"));
    }
    Ok(entries[..length].iter().map(|&(value, _)| value).collect())
}

/// The leading `n` x `n` block of the square matrix in a file.
pub(super) fn matrix(path: &Path, n: usize) -> Result<Array2<f64>> {
    let entries = numbers(path, &text(path)?)?;
    let side = entries.len().isqrt();
    if side * side != entries.len() {
        let lines: Vec<&[Entry]> = entries.chunk_by(|a, b| a.1 == b.1).collect();
        let odd = lines.iter().find(|line| line.len() != lines[0].len()).unwrap_or(&lines[0]);
        let (line, count, total) = (odd[0].1, odd.len(), entries.len());
        return Err(Error::file(
            path,
            format!("line {line} has {count} numbers, and the {total} in all make no square matrix"),
        ));
    } else if side < n {
        return Err(Error::file(
            path,
            format!("it holds a {side} x {side} matrix, but {n} x {n} is needed; use a smaller dimension"),
        ));
    }
    Ok(Array2::from_shape_fn((side, side), |(row, column)| entries[row * side + column].0)
        .slice(s![..n, ..n])
        .to_owned())
}

/// The file's text with plain line ends: UTF-16 if it is marked so, and otherwise UTF-8.
fn text(path: &Path) -> Result<String> {
    let metadata = std::fs::metadata(path).map_err(|error| Error::file(path, error))?;
    if !metadata.is_file() || metadata.len() > LARGEST_FILE {
        return Err(Error::file(path, format!("it must be a plain file of at most {LARGEST_FILE} bytes")));
    }
    let bytes = std::fs::read(path).map_err(|error| Error::file(path, error))?;
    let utf16 = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&bytes.as_chunks().0.iter().copied().map(unit).collect::<Vec<_>>())
    };
    let text = match &bytes[..] {
        [0xFF, 0xFE, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xFE, 0xFF, rest @ ..] => utf16(rest, u16::from_be_bytes),
        [0xEF, 0xBB, 0xBF, rest @ ..] | rest => String::from_utf8_lossy(rest).into_owned(),
    };
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

/// Numbered lines, without `#` comments. A spreadsheet's error stands for a number, so it stays.
fn lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    const ERRORS: [&str; 7] = ["N/A", "DIV/0!", "VALUE!", "REF!", "NAME?", "NUM!", "NULL!"];
    (1..).zip(text.lines().map(|line| match line.split_once('#') {
        Some((before, rest)) if !ERRORS.iter().any(|error| rest.starts_with(error)) => before,
        _ => line,
    }))
}

fn numbers(path: &Path, text: &str) -> Result<Vec<Entry>> {
    let mut entries = Vec::new();
    for (line, content) in lines(text) {
        let fail = |cause: String| Error::file(path, format!("line {line}: {cause}"));
        let content = content.trim_end_matches(|c: char| c.is_whitespace() || c == ',' || c == ';');
        for field in content.split([',', ';']).filter(|_| !content.is_empty()) {
            if field.trim().is_empty() {
                return Err(fail("a number is missing before a separator".into()));
            }
            for word in field.split_whitespace() {
                let value = word
                    .trim_matches('"')
                    .replace('\u{2212}', "-")
                    .parse()
                    .ok()
                    .filter(|value: &f64| value.is_finite());
                let shown = || word.chars().take(40).collect::<String>();
                entries.push((
                    value.ok_or_else(|| fail(format!("{:?} is not a finite number", shown())))?,
                    line,
                ));
            }
        }
    }
    Ok(entries)
}

/// The first word like `1,5`, in a file that has no decimal point anywhere.
fn decimal_comma(text: &str) -> Option<(usize, &str)> {
    if lines(text).any(|(_, content)| content.contains('.')) {
        return None;
    }
    let ambiguous = |word: &&str| matches!(word.split(',').collect::<Vec<_>>()[..], [whole, rest] if !whole.is_empty() && rest.starts_with(|c: char| c.is_ascii_digit()));
    lines(text).find_map(|(line, content)| Some((line, content.split([' ', '\t', ';']).find(ambiguous)?)))
}

/// Whether the file is two columns, of which the first goes up by one.
fn is_numbered(entries: &[Entry]) -> bool {
    let rows: Vec<&[Entry]> = entries.chunk_by(|a, b| a.1 == b.1).collect();
    rows.len() > 2
        && rows
            .iter()
            .zip(0..)
            .all(|(row, index)| row.len() == 2 && row[0].0 == rows[0][0].0.round() + f64::from(index))
}
