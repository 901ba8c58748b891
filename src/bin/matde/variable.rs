//! A variable as `--var` declares it, and its values as text.

use std::f64::consts::PI;
use std::str::FromStr;

use matde::MAX_DIMENSION;
use serde_json::{Value, json};

use crate::output::{listed, quoted};

#[derive(Clone, Debug)]
pub struct Variable {
    pub name: String,
    /// `None` for a scalar.
    pub length: Option<usize>,
    pub bounds: (f64, f64),
    pub is_whole: bool,
    pub is_logarithmic: bool,
    /// If there are any, a value is an index among them.
    pub choices: Vec<String>,
}

/// `NAME=VALUE`, as `--start` takes it.
#[derive(Clone)]
pub struct Assignment {
    pub name: String,
    pub value: String,
}

impl FromStr for Assignment {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (name, value) = text.split_once('=').ok_or("write a name, `=` and a value")?;
        Ok(Self { name: name.trim().to_owned(), value: value.trim().to_owned() })
    }
}

/// A number, which may be infinite or a multiple of pi.
pub fn number(text: &str) -> Result<f64, String> {
    let text = text.trim();
    let value = match text.strip_suffix("pi") {
        Some("") => Some(PI),
        Some("-") => Some(-PI),
        Some(factor) => factor.strip_suffix('*').and_then(|factor| Some(PI * factor.parse::<f64>().ok()?)),
        None => text.parse().ok(),
    };
    let remedy = "write one as in 12, 0.5, 1e-3 or 2*pi";
    value.filter(|value| !value.is_nan()).ok_or_else(|| format!("{} is not a number; {remedy}", quoted(text)))
}

const FORMS: &str = "write x=-5..5, rate=1e-5..1:log, depth=1..12:int, kind=sgd,adam or x[10]=0..1";

impl FromStr for Variable {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let Assignment { name, value } = text.parse().map_err(|_| FORMS)?;
        let (name, length) = name_and_length(&name)?;
        let mut variable = Self {
            name,
            length,
            bounds: (0.0, 0.0),
            is_whole: false,
            is_logarithmic: false,
            choices: vec![],
        };
        if value.starts_with(['[', '(']) {
            return Err(FORMS.into());
        } else if value.contains(',') || number(&value).is_ok() {
            variable.set_choices(&value)?;
        } else {
            variable.set_range(&value)?;
        }
        Ok(variable)
    }
}

fn name_and_length(text: &str) -> Result<(String, Option<usize>), String> {
    let (name, length) = match text.strip_suffix(']').and_then(|text| text.split_once('[')) {
        Some((name, length)) => {
            let length = length.trim().parse().ok().filter(|length| (1..=MAX_DIMENSION).contains(length));
            (name, Some(length.ok_or_else(|| format!("give a vector a length from 1 to {MAX_DIMENSION}"))?))
        }
        None => (text, None),
    };
    let is_in_name = |letter: char| letter.is_alphanumeric() || matches!(letter, '_' | '-' | '.');
    if !name.starts_with(|first: char| first.is_alphabetic() || first == '_') || !name.chars().all(is_in_name)
    {
        return Err(format!(
            "{} is not a name; use letters, digits and `_`, with a letter first",
            quoted(name)
        ));
    }
    Ok((name.to_owned(), length))
}

impl Variable {
    fn set_choices(&mut self, text: &str) -> Result<(), String> {
        let is_range = |choice: &str| {
            choice
                .split_once("..")
                .is_some_and(|(before, _)| before.ends_with(|last: char| last.is_numeric()))
        };
        for choice in text.split(',').map(str::trim) {
            if is_range(choice) {
                return Err("a range has no comma; use a decimal point, and a --var for each variable".into());
            } else if choice.is_empty() || self.choices.iter().any(|other| other == choice) {
                return Err(format!("the choice {} is empty or comes twice; drop it", quoted(choice)));
            }
            self.choices.push(choice.to_owned());
        }
        self.bounds = (0.0, (self.choices.len() - 1) as f64);
        Ok(())
    }

    fn set_range(&mut self, text: &str) -> Result<(), String> {
        let mut parts = text.split(':');
        let range = parts.next().filter(|range| !range.contains("..."));
        let (lower, upper) = range.and_then(|range| range.split_once("..")).ok_or(FORMS)?;
        for kind in parts {
            match kind.trim() {
                "log" => self.is_logarithmic = true,
                "int" => self.is_whole = true,
                _ => return Err(format!("{} is no kind of variable; use :log, :int or both", quoted(kind))),
            }
        }
        let bound = |text: &str, open: f64| if text.trim().is_empty() { Ok(open) } else { number(text) };
        let (lower, upper) = (bound(lower, f64::NEG_INFINITY)?, bound(upper, f64::INFINITY)?);
        self.bounds = if self.is_whole { (lower.ceil(), upper.floor()) } else { (lower, upper) };
        if lower > upper || lower == f64::INFINITY || upper == f64::NEG_INFINITY {
            Err("the lower bound comes first".into())
        } else if self.bounds.0 > self.bounds.1 {
            Err("no whole number lies between the bounds, so widen them".into())
        } else if self.is_logarithmic && lower <= 0.0 {
            Err("a log-scaled variable needs positive bounds".into())
        } else {
            Ok(())
        }
    }

    pub fn entries(&self) -> usize {
        self.length.unwrap_or(1)
    }

    pub fn is_bounded(&self) -> bool {
        self.bounds.0.is_finite() && self.bounds.1.is_finite()
    }

    /// Where it starts if others are given a start, or some have no bounds.
    pub fn default_start(&self) -> f64 {
        let (lower, upper) = self.bounds;
        let start = match (self.is_bounded(), self.is_logarithmic) {
            _ if !self.choices.is_empty() => 0.0,
            (true, false) => lower.midpoint(upper),
            (true, true) => lower.sqrt() * upper.sqrt(),
            (false, false) => 0.0,
            (false, true) => 1.0,
        };
        (if self.is_whole { start.round() } else { start }).clamp(lower, upper)
    }

    /// The inverse of [`Self::text`].
    pub fn value(&self, text: &str) -> Result<f64, String> {
        if !self.choices.is_empty() {
            let index = self.choices.iter().position(|choice| choice == text.trim());
            let index = index.ok_or_else(|| format!("use one of {}", listed(self.choices.iter())))?;
            return Ok(index as f64);
        }
        let (value, (lower, upper)) = (number(text)?, self.bounds);
        if !(lower..=upper).contains(&value) || value.is_infinite() {
            Err(format!("keep it finite and within {lower:?}..{upper:?}"))
        } else if self.is_whole && value.fract() != 0.0 {
            Err("use a whole number".into())
        } else {
            Ok(value)
        }
    }

    /// One entry, with every digit.
    pub fn text(&self, value: f64) -> String {
        match self.choices.get(value as usize) {
            Some(choice) => choice.clone(),
            None if self.is_whole => (value as i64).to_string(),
            None => format!("{value:?}"),
        }
    }

    /// Choices are numbers only if all of them are written as JSON writes numbers.
    pub fn json(&self, values: &[f64]) -> Value {
        let as_number = |text: &String| text.parse::<serde_json::Number>().ok();
        let is_numeric = self.choices.iter().all(|choice| as_number(choice).is_some());
        let entry = |&value: &f64| {
            let text = self.text(value);
            if is_numeric { json!(as_number(&text)) } else { json!(text) }
        };
        if self.length.is_some() { values.iter().map(entry).collect() } else { entry(&values[0]) }
    }
}
