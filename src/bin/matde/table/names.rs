//! Which column a name means.

use unicode_normalization::UnicodeNormalization;

use crate::output::{listed, quoted};

/// How a name differs from a heading that it matches, the least first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Difference {
    Nothing,
    Unit,
    Spelling,
    UnitAndSpelling,
}

/// With single spaces, and with accents in one form, so that what looks the same is the same.
pub fn tidy(text: &str) -> String {
    Vec::from_iter(text.split_whitespace()).join(" ").nfc().collect()
}

/// Its letters and digits, in lower case and without accents.
pub fn folded(text: &str) -> String {
    text.nfkd().filter(|letter| letter.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// `Time` of `Time (s)`, `Time [s]`, `Time/s` or `Time, s`, and `[S]` of `[S] (mM)`.
fn without_unit(heading: &str) -> &str {
    let unit = heading.match_indices(['(', '[', '/', ',', '（', '［']).find(|&(start, _)| start > 0);
    unit.map_or(heading, |(start, _)| heading[..start].trim_end())
}

pub fn difference(name: &str, heading: &str) -> Option<Difference> {
    let is_spelling_of = |heading: &str| {
        let name = folded(name);
        !name.is_empty() && name == folded(heading)
    };
    if name == heading {
        Some(Difference::Nothing)
    } else if name == without_unit(heading) {
        Some(Difference::Unit)
    } else if is_spelling_of(heading) {
        Some(Difference::Spelling)
    } else {
        is_spelling_of(without_unit(heading)).then_some(Difference::UnitAndSpelling)
    }
}

/// The column that matches `name` best, if any does. A tie is an error.
pub fn find(name: &str, headings: &[String]) -> Result<Option<(usize, Difference)>, String> {
    let matches = headings
        .iter()
        .enumerate()
        .filter_map(|(column, heading)| Some((column, difference(name, heading)?)));
    let mut matches = Vec::from_iter(matches);
    matches.sort_by_key(|&(_, difference)| difference);
    match matches[..] {
        [(first, least), (second, next), ..] if least == next => Err(format!(
            "{} could be column {}, {}, or column {}, {}; {}",
            quoted(name),
            first + 1,
            quoted(&headings[first]),
            second + 1,
            quoted(&headings[second]),
            if headings[first] == headings[second] {
                "rename one"
            } else {
                "write the whole heading, in double quotes"
            },
        )),
        _ => Ok(matches.first().copied()),
    }
}

/// Whether `name` looks like a slip for the `heading`, or like a short form of it.
pub fn is_near(name: &str, heading: &str) -> bool {
    let (name, heading) = (folded(name), folded(without_unit(heading)));
    let lengths = [&name, &heading].map(|text| text.chars().count());
    let (shorter, longer) = (lengths[0].min(lengths[1]), lengths[0].max(lengths[1]));
    // Any letter is one edit from any other.
    let most_edits = longer.div_ceil(5).min(2).min(longer.saturating_sub(1));
    (shorter >= 3 && (heading.starts_with(&name) || name.starts_with(&heading)))
        || (shorter > 0
            && longer - shorter <= most_edits
            && strsim::osa_distance(&name, &heading) <= most_edits)
}

pub fn list(headings: &[String]) -> String {
    listed(
        Vec::from_iter(headings.iter().filter(|heading| !heading.is_empty()))
            .into_iter()
            .map(|heading| quoted(heading)),
    )
}

/// The error for a `name` that had to be a column.
pub fn absent(name: &str, headings: &[String]) -> String {
    let near = headings.iter().find(|heading| is_near(name, heading));
    let hint = near.map(|heading| format!("did you mean {}? ", quoted(heading))).unwrap_or_default();
    format!("no column is named {}; {hint}the columns are {}", quoted(name), list(headings))
}
