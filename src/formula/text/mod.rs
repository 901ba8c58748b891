//! Formulas written as text, as the `matde` command takes them.
//!
//! ```
//! use matde::formula::text::{Formula, Variable};
//! use matde::{Objective, Optimizer};
//!
//! let valley = Formula::parse("(1 - x)^2 + 100*(y - x^2)^2")?;
//! let valley = valley.bind(&[Variable::scalar("x"), Variable::scalar("y")])?;
//! let objective = Objective::formula(|point| valley.apply(&[point.at(0), point.at(1)]));
//! let outcome = Optimizer::minimize(objective, [(-5.0, 5.0); 2]).seed(1).run()?;
//! assert!(outcome.best_value() < 1e-12);
//! # Ok::<(), matde::Error>(())
//! ```
//!
//! | Kind | Syntax |
//! |---|---|
//! | Arithmetic | `+ - * /`, and `^` or `**`, which binds tighter than a sign and groups to the right |
//! | Names | Letters, digits and `_`, or anything between double quotes or backticks. `pi` is known. |
//! | Functions | [`Expr`](super::Expr)'s and NumPy's names, as in `exp(x)`, `atan2(y, x)`, `sum(x)` and `dot(x, y)` |
//! | Conditions | `< <= > >= == !=`, joined by `& \| !`, in `where(condition, then, otherwise)` or as 1 and 0 |
//! | Vectors | `[1, 2, a]`; and `x[0]`, `x[-1]`, `x[1:]` and `x[[2, 0]]`, counted as in Python |
//!
//! A mistake is an [`Error::Text`](crate::Error::Text), which shows its place and a remedy.

mod binding;
mod functions;
mod parser;
mod source;
mod tokens;
mod tracing;
mod tree;

use std::collections::HashSet;

pub use binding::Variable;
use parser::Parser;
use source::Source;
pub use tracing::Function;
use tree::{Comparison, Node, Operation};

use crate::error::Result;

/// The most bytes that a formula's text may have.
pub const MAX_LENGTH: usize = 1_000_000;

/// The most brackets, signs and exponents that may lie within one another.
pub const MAX_NESTING: usize = 200;

/// A formula whose syntax has been checked, and whose names have no meaning yet.
#[derive(Clone)]
pub struct Formula {
    source: Source,
    /// Each follows its operands, and the last is the result.
    nodes: Vec<Node>,
}

/// A constraint in the form that an [`Optimizer`](crate::Optimizer) takes.
#[derive(Clone, Debug)]
pub enum Constraint {
    /// The formula is to be at most zero.
    Inequality(Formula),
    /// The formula is to be zero.
    Equality(Formula),
}

impl Formula {
    /// Reads an expression, such as `x^2 + sin(y)`.
    pub fn parse(text: &str) -> Result<Self> {
        Parser::new(text)?.value()
    }

    /// Reads the two sides of an equation, such as the model `counts = a*exp(-k*t)`.
    pub fn parse_equation(text: &str) -> Result<(Self, Self)> {
        let mut parser = Parser::new(text)?;
        Ok((parser.left_side()?, parser.value()?))
    }

    /// Reads two expressions with `<=`, `>=` or `=` between them. Three, as in `0 <= x + y <= 1`, are two
    /// constraints.
    pub fn parse_constraints(text: &str) -> Result<Vec<Constraint>> {
        let mut parser = Parser::new(text)?;
        let (_, relations) = parser.relations()?;
        let sides = parser.finish()?;
        if relations.is_empty() {
            let remedy = "compare it with something by `<=`, `>=` or `=`";
            return Err(sides.source.mistake(&(0..text.len()), "this is no constraint", remedy));
        }
        let constraints = relations.into_iter().map(|relation| {
            let [left, right] = relation.sides;
            let difference = |operands: [usize; 2]| {
                let (operation, span) = (Operation::Binary(|a, b| a - b), relation.span.clone());
                let mut formula = sides.clone();
                formula.nodes.push(Node { operation, operands: operands.into(), span });
                formula
            };
            match relation.comparison {
                Comparison::AtMost => Ok(Constraint::Inequality(difference([left, right]))),
                Comparison::AtLeast => Ok(Constraint::Inequality(difference([right, left]))),
                Comparison::Equal => Ok(Constraint::Equality(difference([left, right]))),
                _ => Err(sides.source.mistake(
                    &relation.span,
                    "a constraint cannot be strict",
                    "use `<=`, `>=` or `=`",
                )),
            }
        });
        constraints.collect()
    }

    /// The names that it uses, other than those of functions, in the order of their first use.
    pub fn names(&self) -> Vec<&str> {
        let names = self.nodes.iter().filter_map(|node| match &node.operation {
            Operation::Name(name) => Some(name.as_str()),
            _ => None,
        });
        let mut seen = HashSet::new();
        names.filter(|&name| seen.insert(name)).collect()
    }

    /// This as a function of these `variables`, once its names, lengths and indices have been checked.
    /// `pi` is the number unless it is among them.
    pub fn bind(&self, variables: &[Variable]) -> Result<Function> {
        binding::bind(self, variables)
    }
}

impl std::fmt::Debug for Formula {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Formula").field(&self.source.text()).finish()
    }
}
