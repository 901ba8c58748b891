//! Writing for people, and as JSON and CSV.

use std::fmt::Display;
use std::io::Write;

use matde::Outcome;
use serde_json::{Value, json};

use crate::Failable;

/// Prints a line. Unlike `println!`, it does not panic when the reader has gone away.
pub fn print(text: impl Display) -> Failable<()> {
    match writeln!(std::io::stdout(), "{text}") {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}

/// Prints a line to standard error. If that fails there is nowhere left to say so, and no cause to panic.
pub fn print_aside(text: impl Display) {
    writeln!(std::io::stderr(), "{text}").ok();
}

pub fn warn(text: impl Display) {
    print_aside(format_args!("warning: {text}"));
}

/// Without control characters, which a terminal would obey.
pub fn printable(text: &str) -> String {
    text.replace(char::is_control, " ")
}

/// The start of a user's `text`, for a message.
pub fn quoted(text: &str) -> String {
    const SHOWN: usize = 60;
    let end = text.char_indices().nth(SHOWN).map_or(text.len(), |(end, _)| end);
    format!("`{}{}`", printable(&text[..end]), if end < text.len() { "..." } else { "" })
}

/// The first of the `items`, with commas between them, and how many are left.
pub fn listed(mut items: impl ExactSizeIterator<Item: Display>) -> String {
    const SHOWN: usize = 20;
    let shown = Vec::from_iter(items.by_ref().take(SHOWN).map(|item| item.to_string())).join(", ");
    if items.len() == 0 { shown } else { format!("{shown} and {} more", items.len()) }
}

/// JSON has no infinity.
pub fn json_number(value: f64) -> Value {
    if value.is_finite() { json!(value) } else { json!(value.to_string()) }
}

/// The fields that every search has.
pub fn json_outcome(outcome: &Outcome) -> Value {
    json!({
        "best_value": json_number(outcome.best_value()),
        "evaluations": outcome.evaluations(),
        "generations": outcome.generations(),
        "best_generation": outcome.best_generation(),
        "seconds": outcome.elapsed().as_secs_f64(),
        "seed": outcome.seed(),
        "stop": outcome.stop().to_string(),
    })
}

/// A user's `text` as a cell that a spreadsheet will not run as a formula.
pub fn csv_text(text: &str) -> String {
    let text = printable(text);
    let is_formula = text.trim_start().starts_with(['=', '+', '-', '@']) && text.parse::<f64>().is_err();
    if is_formula { format!("'{text}") } else { text }
}
