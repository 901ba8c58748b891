//! Giving names their meaning, and checking lengths and indices while their places in the text are known.

use std::collections::HashMap;
use std::f64::consts::PI;
use std::fmt::Display;

use super::source::{Source, Span, nearest};
use super::tree::{Node, Operation};
use super::{Formula, Function, functions};
use crate::error::{Error, Result, require};
use crate::limits::MAX_DIMENSION;

/// A name that a formula may use.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Variable {
    name: String,
    shape: Shape,
}

impl Variable {
    /// One number.
    pub fn scalar(name: impl Into<String>) -> Self {
        Self { name: name.into(), shape: Shape::Scalar }
    }

    /// So many numbers.
    pub fn vector(name: impl Into<String>, length: usize) -> Self {
        Self { name: name.into(), shape: Shape::Vector(length) }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Shape {
    Scalar,
    Vector(usize),
    Matrix(usize, usize),
}

impl Display for Shape {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Scalar => write!(f, "one number"),
            Self::Vector(length) => write!(f, "a vector of length {length}"),
            Self::Matrix(rows, columns) => write!(f, "a {rows} x {columns} matrix"),
        }
    }
}

pub(super) fn bind(formula: &Formula, variables: &[Variable]) -> Result<Function> {
    require(!variables.is_empty(), "variables", "none", "give at least one")?;
    let mut places = HashMap::new();
    for (place, Variable { name, shape }) in variables.iter().enumerate() {
        require(places.insert(name.as_str(), place).is_none(), "variable", name, "name each once")?;
        let is_sized = matches!(shape, Shape::Scalar | Shape::Vector(1..=MAX_DIMENSION));
        require(is_sized, name, shape, format_args!("use a length from 1 to {MAX_DIMENSION}"))?;
    }
    let (mut nodes, mut shapes) = (formula.nodes.clone(), Vec::new());
    for Node { operation, operands, span } in &mut nodes {
        let site = Site { source: &formula.source, span };
        if let Operation::Name(name) = operation {
            *operation = match places.get(name.as_str()) {
                Some(&place) => Operation::Variable(place),
                None if name == "pi" => Operation::Number(PI),
                None => return Err(site.unknown(name, variables)),
            };
        }
        let operands = Vec::from_iter(operands.iter().map(|&operand| shapes[operand]));
        shapes.push(site.check(operation, &operands, variables)?);
    }
    let last = nodes.len() - 1;
    let length = match shapes[last] {
        Shape::Scalar => None,
        Shape::Vector(length) => Some(length),
        Shape::Matrix(..) => {
            return Err(formula.source.mistake(&nodes[last].span, "the result is a matrix", USE_DOT));
        }
    };
    Ok(Function { nodes, variables: variables.len(), length })
}

const USE_DOT: &str = "multiply a vector by it with `dot`";

/// Where a node stands in the text.
struct Site<'a> {
    source: &'a Source,
    span: &'a Span,
}

impl Site<'_> {
    fn mistake(&self, predicate: impl Display, remedy: impl Display) -> Error {
        self.source.mistake(self.span, format_args!("{} {predicate}", self.source.quote(self.span)), remedy)
    }

    fn unknown(&self, name: &str, variables: &[Variable]) -> Error {
        const LISTED: usize = 8;
        let known = || variables.iter().map(|variable| variable.name.as_str());
        let remedy = if name == "e" {
            "write `exp(x)` for e^x".to_owned()
        } else if functions::names().any(|function| function == name) {
            format!("call the function with brackets, as in `{name}(x)`")
        } else if let Some(near) = nearest(name, known().chain(["pi"])) {
            let is_vector = |variable: &Variable| variable.name == near && variable.shape != Shape::Scalar;
            let entry =
                if variables.iter().any(is_vector) { format!(", or `{near}[0]`") } else { String::new() };
            format!("did you mean `{near}`{entry}?")
        } else {
            let rest = if variables.len() > LISTED { ", ..." } else { "" };
            format!("declare it, or use one of {}{rest}", Vec::from_iter(known().take(LISTED)).join(", "))
        };
        self.mistake("is not a variable", remedy)
    }

    /// The shape of the result. Indices are made to count from the start.
    fn check(&self, operation: &mut Operation, operands: &[Shape], variables: &[Variable]) -> Result<Shape> {
        let length = || match operands[0] {
            Shape::Vector(length) => Ok(length),
            other => Err(self.mistake(format_args!("is applied to {other}"), "apply it to a vector")),
        };
        Ok(match operation {
            Operation::Data(data) => Shape::Vector(data.len()),
            Operation::Matrix(matrix) => Shape::Matrix(matrix.nrows(), matrix.ncols()),
            Operation::Variable(place) => variables[*place].shape,
            Operation::Dot => self.product(operands[0], operands[1])?,
            _ if operands.iter().any(|shape| matches!(shape, Shape::Matrix(..))) => {
                return Err(self.mistake("is given a matrix", USE_DOT));
            }
            // In a model, `mean(x)` would otherwise be taken for that of a column, and be `x` itself.
            Operation::Total(_) => length().map(|_| Shape::Scalar)?,
            Operation::RunningSums => Shape::Vector(length()?),
            Operation::Join if operands.len() > 1 => {
                let entries = |shape: &Shape| if let Shape::Vector(length) = *shape { length } else { 1 };
                Shape::Vector(operands.iter().map(entries).fold(0, usize::saturating_add))
            }
            Operation::At(index) => self.resolve(index, length()?, 1).map(|()| Shape::Scalar)?,
            Operation::Gather(indices) => {
                let length = length()?;
                indices.iter_mut().try_for_each(|index| self.resolve(index, length, 1))?;
                Shape::Vector(indices.len())
            }
            Operation::Slice(start, end) => {
                let length = length()?;
                let end = end.get_or_insert(length as i64);
                self.resolve(start, length, 0).and_then(|()| self.resolve(end, length, 0))?;
                if start >= end {
                    return Err(self.mistake("has no entries", "let it end after its start"));
                }
                Shape::Vector((*end - *start) as usize)
            }
            _ => self.broadcast(operands)?,
        })
    }

    /// Makes `index` count from the start, and checks that so many `entries` follow from there.
    fn resolve(&self, index: &mut i64, length: usize, entries: i64) -> Result<()> {
        *index += if *index < 0 { length as i64 } else { 0 };
        if (0..=length as i64 - entries).contains(index) {
            return Ok(());
        }
        let remedy = format_args!("its entries are counted from 0 to {}", length - 1);
        Err(self.mistake(format_args!("is outside {}", Shape::Vector(length)), remedy))
    }

    fn broadcast(&self, operands: &[Shape]) -> Result<Shape> {
        let mut vectors = operands.iter().filter(|&&shape| shape != Shape::Scalar);
        let first = vectors.next().unwrap_or(&Shape::Scalar);
        vectors.find(|&other| other != first).map_or(Ok(*first), |other| {
            Err(self.mistake(format_args!("is given {first} and {other}"), "give them one length"))
        })
    }

    fn product(&self, left: Shape, right: Shape) -> Result<Shape> {
        match (left, right) {
            (Shape::Vector(length), Shape::Vector(other)) if length == other => Ok(Shape::Scalar),
            (Shape::Vector(length), Shape::Matrix(inner, outer))
            | (Shape::Matrix(outer, inner), Shape::Vector(length))
                if length == inner =>
            {
                Ok(Shape::Vector(outer))
            }
            _ => Err(self.mistake(
                format_args!("is given {left} and {right}"),
                "give it two vectors of one length, or a vector and a matrix that fits it",
            )),
        }
    }
}
