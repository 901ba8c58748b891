//! The program's arguments, with places for the variables' values.

use std::ffi::OsString;
use std::ops::Range;
use std::process::Command;

use crate::problem::Problem;
use crate::variable::Variable;
use crate::{Failable, warn};

/// A program's arguments cannot hold many more.
const MOST_ENTRIES: usize = 10_000;

pub struct Template<'a> {
    words: Vec<Vec<Piece<'a>>>,
}

enum Piece<'a> {
    Text(OsString),
    /// Some entries of a point.
    Values(&'a Variable, Range<usize>),
}

impl<'a> Template<'a> {
    pub fn new(command: &[OsString], problem: &'a Problem) -> Failable<Self> {
        let entries: usize = problem.variables.iter().map(Variable::entries).sum();
        if entries > MOST_ENTRIES {
            return Err(format!(
                "{entries} variables is over the limit of {MOST_ENTRIES} for a program; use fewer"
            )
            .into());
        }
        let words = command.iter().map(|word| match word.to_str() {
            Some(text) => pieces(text, problem),
            None => Ok(vec![Piece::Text(word.clone())]),
        });
        let template = Self { words: words.collect::<Failable<_>>()? };
        for Variable { name, .. } in problem.variables.iter().filter(|variable| !template.uses(variable)) {
            let is_slip = |other: &&str| {
                !problem.variables.iter().any(|variable| variable.name == *other)
                    && strsim::osa_distance(&other.to_lowercase(), &name.to_lowercase())
                        <= name.len().div_ceil(4)
            };
            let mut braced =
                command.iter().filter_map(|word| word.to_str()).flat_map(braced).map(|(_, name)| name);
            if let Some(slip) = braced.find(is_slip) {
                return Err(format!("{{{slip}}} is not a variable; did you mean {{{name}}}?").into());
            }
            warn(format_args!("no argument has {{{name}}}, so the program never sees it"));
        }
        Ok(template)
    }

    fn uses(&self, variable: &Variable) -> bool {
        self.words
            .iter()
            .flatten()
            .any(|piece| matches!(piece, Piece::Values(used, _) if used.name == variable.name))
    }

    /// A vector's entries have commas between them.
    pub fn command(&self, point: &[f64]) -> Command {
        let text = |piece: &Piece| match piece {
            Piece::Text(text) => text.clone(),
            Piece::Values(variable, places) => {
                Vec::from_iter(point[places.clone()].iter().map(|&value| variable.text(value)))
                    .join(",")
                    .into()
            }
        };
        let mut words = self.words.iter().map(|pieces| OsString::from_iter(pieces.iter().map(text)));
        let mut command = Command::new(words.next().unwrap_or_default());
        command.args(words);
        command
    }
}

/// Each innermost pair of braces, with what stands between them.
fn braced(word: &str) -> impl Iterator<Item = (Range<usize>, &str)> {
    word.match_indices('{').filter_map(|(start, _)| {
        let inner = &word[start + 1..];
        let length = inner.find(['{', '}']).filter(|&length| inner[length..].starts_with('}'))?;
        Some((start..start + length + 2, &inner[..length]))
    })
}

/// Braces round anything but a variable are text, since scripts and JSON have their own.
fn pieces<'a>(word: &str, problem: &'a Problem) -> Failable<Vec<Piece<'a>>> {
    let (mut pieces, mut end) = (Vec::new(), 0);
    for (span, inner) in braced(word) {
        let entry = inner.strip_suffix(']').and_then(|inner| inner.split_once('['));
        let name = entry.map_or(inner, |(name, _)| name);
        let Some((variable, mut places)) = problem.layout().find(|(variable, _)| variable.name == name)
        else {
            continue;
        };
        if let Some((_, index)) = entry {
            let last = places.len() - 1;
            let place = index.parse().ok().and_then(|index| places.nth(index));
            let place = place
                .ok_or_else(|| format!("{{{inner}}} is no entry of `{name}`; count from 0 to {last}"))?;
            places = place..place + 1;
        }
        pieces.extend([Piece::Text(word[end..span.start].into()), Piece::Values(variable, places)]);
        end = span.end;
    }
    pieces.push(Piece::Text(word[end..].into()));
    Ok(pieces)
}
