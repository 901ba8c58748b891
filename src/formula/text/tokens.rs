//! From text to numbers, names and symbols.

use super::source::{Source, Span};
use super::tree::Comparison;
use crate::error::Result;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Token<'s> {
    Number(f64),
    Name(&'s str),
    Comparison(Comparison),
    /// An operator, a bracket or a separator, in its ASCII spelling.
    Symbol(char),
    End,
}

/// Where one begins another, the longer comes first.
const SPELLINGS: [(&str, Token); 18] = [
    ("**", Token::Symbol('^')),
    ("&&", Token::Symbol('&')),
    ("||", Token::Symbol('|')),
    ("−", Token::Symbol('-')),
    ("×", Token::Symbol('*')),
    ("·", Token::Symbol('*')),
    ("<=", Token::Comparison(Comparison::AtMost)),
    ("≤", Token::Comparison(Comparison::AtMost)),
    (">=", Token::Comparison(Comparison::AtLeast)),
    ("≥", Token::Comparison(Comparison::AtLeast)),
    ("==", Token::Comparison(Comparison::Equal)),
    ("!=", Token::Comparison(Comparison::Unequal)),
    ("≠", Token::Comparison(Comparison::Unequal)),
    ("=", Token::Comparison(Comparison::Equal)),
    ("<", Token::Comparison(Comparison::Less)),
    (">", Token::Comparison(Comparison::Greater)),
    ("π", Token::Name("pi")),
    ("⋅", Token::Symbol('*')),
];

const SYMBOLS: &str = "+-*/^()[],:&|!";

/// The tokens of `text`, which is that of `source`. The last is [`Token::End`].
pub(super) fn tokens<'s>(text: &'s str, source: &Source) -> Result<Vec<(Token<'s>, Span)>> {
    let mut tokens = Vec::new();
    let mut rest = text.trim_start();
    while let Some(first) = rest.chars().next() {
        let start = text.len() - rest.len();
        let (token, length) = first_token(rest, first).map_err(|(length, cause, remedy)| {
            let span = start..start + length;
            source.mistake(&span, format_args!("{} {cause}", source.quote(&span)), remedy)
        })?;
        tokens.push((token, start..start + length));
        rest = rest[length..].trim_start();
    }
    let end = text.trim_end().len();
    tokens.push((Token::End, end..end));
    Ok(tokens)
}

/// A token and its length; or the length of a mistake, its cause and its remedy.
fn first_token(text: &str, first: char) -> Result<(Token<'_>, usize), (usize, &'static str, &'static str)> {
    let starts_with_digit = |text: &str| text.starts_with(|letter: char| letter.is_ascii_digit());
    if let Some(&(spelling, token)) = SPELLINGS.iter().find(|(spelling, _)| text.starts_with(spelling)) {
        Ok((token, spelling.len()))
    } else if SYMBOLS.contains(first) {
        Ok((Token::Symbol(first), 1))
    } else if starts_with_digit(text.strip_prefix('.').unwrap_or(text)) {
        let length = number_length(text);
        match text[..length].parse() {
            Ok(f64::INFINITY) => Err((length, "is too large", "use a number under 1.8e308")),
            Ok(number) => Ok((Token::Number(number), length)),
            Err(_) => Err((length, "is not a number", "write one as in 12, 0.5 or 1e-3")),
        }
    } else if first.is_alphabetic() || first == '_' {
        let length = text.find(|letter| !continues_name(letter)).unwrap_or(text.len());
        Ok((Token::Name(&text[..length]), length))
    } else if first == '"' || first == '`' {
        match text[1..].split_once(first) {
            Some(("", _)) => Err((2, "is an empty name", "put a name between the quotes")),
            Some((name, _)) => Ok((Token::Name(name), name.len() + 2)),
            None => Err((1, "is never closed", "end the name with another")),
        }
    } else {
        Err((first.len_utf8(), "has no meaning here", remedy_for(first)))
    }
}

fn continues_name(letter: char) -> bool {
    // The last two ranges are subscript digits and combining accents.
    letter.is_alphabetic() || matches!(letter, '_' | '0'..='9' | '₀'..='₉' | '\u{300}'..='\u{36f}')
}

fn number_length(text: &str) -> usize {
    let digits = |text: &str| text.len() - text.trim_start_matches(|c| matches!(c, '0'..='9' | '.')).len();
    let mantissa = digits(text);
    let exponent = text[mantissa..].strip_prefix(['e', 'E']).unwrap_or_default();
    let unsigned = exponent.strip_prefix(['+', '-']).unwrap_or(exponent);
    match digits(unsigned) {
        0 => mantissa,
        length => text.len() - unsigned.len() + length,
    }
}

fn remedy_for(stray: char) -> &'static str {
    match stray {
        '.' => "write functions as in `sin(x)`, and put a name that has a point in double quotes",
        '%' => "write a remainder as `a - b*floor(a/b)`",
        '~' => "use `=` in a model, and `!` for a condition's opposite",
        '@' => "write a matrix product as `dot(a, b)`",
        '{' | '}' => "use round brackets",
        '²' | '³' => "write a power as in `x^2`",
        '√' => "write `sqrt(x)`",
        _ => "remove it, or put a name that has it in double quotes",
    }
}
