//! A formula's text, and errors that point into it.

use std::fmt::Display;
use std::ops::Range;
use std::sync::Arc;

use unicode_width::UnicodeWidthStr;

use crate::error::Error;

/// Some bytes of the text.
pub(super) type Span = Range<usize>;

/// The most characters that are shown before a mistake, of it, and after it.
const SHOWN: usize = 36;

#[derive(Clone)]
pub(super) struct Source(Arc<str>);

impl Source {
    pub(super) fn new(text: &str) -> Self {
        Self(text.into())
    }

    pub(super) fn text(&self) -> &str {
        &self.0
    }

    /// The text of `span`, for a message.
    pub(super) fn quote(&self, span: &Span) -> String {
        format!("`{}`", beginning(&self.0[span.clone()]))
    }

    pub(super) fn mistake(&self, span: &Span, cause: impl Display, remedy: impl Display) -> Error {
        let before = ending(&self.0[..span.start]);
        let (place, after) = (beginning(&self.0[span.clone()]), beginning(&self.0[span.end..]));
        let (indent, carets) = (" ".repeat(before.width()), "^".repeat(place.width().max(1)));
        Error::Text {
            cause: cause.to_string(),
            remedy: remedy.to_string(),
            span: span.clone(),
            excerpt: format!("    {before}{place}{after}\n    {indent}{carets}"),
        }
    }
}

fn printable(text: &str) -> String {
    text.replace(char::is_control, " ")
}

fn beginning(text: &str) -> String {
    let cut = text.char_indices().nth(SHOWN);
    cut.map_or_else(|| printable(text), |(end, _)| format!("{}...", printable(&text[..end])))
}

fn ending(text: &str) -> String {
    let cut = text.char_indices().nth_back(SHOWN);
    cut.map_or_else(|| printable(text), |(start, _)| format!("...{}", printable(&text[start..])))
}

/// The `known` name that `name` is most likely a slip for, if any is near.
pub(super) fn nearest<'k>(name: &str, known: impl IntoIterator<Item = &'k str>) -> Option<&'k str> {
    let length = name.chars().count();
    if length > SHOWN {
        return None;
    }
    // Any letter is one edit from any other.
    let most_edits = if length == 1 { 0 } else { length.div_ceil(4) };
    let edits = |known: &str| strsim::osa_distance(&name.to_lowercase(), &known.to_lowercase());
    let near = known.into_iter().map(|known| (edits(known), known)).filter(|near| near.0 <= most_edits);
    near.min_by_key(|near| near.0).map(|near| near.1)
}
