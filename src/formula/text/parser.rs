//! From tokens to nodes, by recursive descent. Each method reads one level of precedence, and gives the
//! place of the node that it made last.

use ndarray::Array2;

use super::source::{Source, Span, nearest};
use super::tokens::{Token, tokens};
use super::tree::{Comparison, Node, Operation};
use super::{Formula, MAX_LENGTH, MAX_NESTING, functions};
use crate::error::{Error, Result, require};

pub(super) struct Parser<'s> {
    source: Source,
    tokens: Vec<(Token<'s>, Span)>,
    next: usize,
    nodes: Vec<Node>,
    nesting: usize,
}

/// Two nodes and the comparison between them.
pub(super) struct Relation {
    pub(super) sides: [usize; 2],
    pub(super) comparison: Comparison,
    pub(super) span: Span,
}

type Level<'s> = fn(&mut Parser<'s>) -> Result<usize>;

impl<'s> Parser<'s> {
    pub(super) fn new(text: &'s str) -> Result<Self> {
        require(
            text.len() <= MAX_LENGTH,
            "formula",
            format_args!("it has {} bytes", text.len()),
            format_args!("the limit is {MAX_LENGTH}, so work on whole vectors and not on single entries"),
        )?;
        let source = Source::new(text);
        Ok(Self { tokens: tokens(text, &source)?, source, next: 0, nodes: Vec::new(), nesting: 0 })
    }

    /// The rest of the text, as an expression that is no mere comparison.
    pub(super) fn value(mut self) -> Result<Formula> {
        let result = self.expression()?;
        let formula = self.finish()?;
        let Node { operation, span, .. } = &formula.nodes[result];
        if operation.is_condition() {
            let remedy = "write the expression alone, with nothing such as `f =` before it";
            return Err(formula.source.mistake(span, "this is a comparison, and not a value", remedy));
        }
        Ok(formula)
    }

    pub(super) fn finish(self) -> Result<Formula> {
        if self.peek() != Token::End {
            return Err(self.unexpected("remove it"));
        }
        Ok(Formula { source: self.source, nodes: self.nodes })
    }

    /// What stands before the `=` of an equation, as a formula of its own.
    pub(super) fn left_side(&mut self) -> Result<Formula> {
        self.sum()?;
        let remedy = "write it as in `y = a*x + b`";
        match self.peek() {
            Token::Comparison(Comparison::Equal) => self.next += 1,
            Token::End => {
                return Err(self.source.mistake(&(0..self.source.text().len()), "this has no `=`", remedy));
            }
            _ => return Err(self.unexpected(remedy)),
        }
        Ok(Formula { source: self.source.clone(), nodes: std::mem::take(&mut self.nodes) })
    }

    fn expression(&mut self) -> Result<usize> {
        self.chain(Self::conjunction, &[('|', Operation::Connect(|a, b| a | b))])
    }

    fn conjunction(&mut self) -> Result<usize> {
        self.chain(Self::negation, &[('&', Operation::Connect(|a, b| a & b))])
    }

    fn negation(&mut self) -> Result<usize> {
        let Some(span) = self.take('!') else { return self.comparison() };
        let condition = self.nested(Self::negation)?;
        self.add(Operation::Not, [condition], span)
    }

    fn comparison(&mut self) -> Result<usize> {
        let (mut result, relations) = self.relations()?;
        for (index, Relation { sides, comparison, span }) in relations.into_iter().enumerate() {
            let holds = self.add(Operation::Compare(comparison), sides, span.clone())?;
            result = if index == 0 {
                holds
            } else {
                self.add(Operation::Connect(|a, b| a & b), [result, holds], span)?
            };
        }
        Ok(result)
    }

    /// One, two or three sums, as in `a < b <= c`. Gives the last, and the relations between them.
    pub(super) fn relations(&mut self) -> Result<(usize, Vec<Relation>)> {
        let (mut left, mut relations) = (self.sum()?, Vec::new());
        while let Token::Comparison(comparison) = self.peek() {
            let span = self.advance();
            if relations.len() == 2 {
                return Err(self.source.mistake(
                    &span,
                    "this is a third comparison in a row",
                    "write it apart",
                ));
            }
            let right = self.sum()?;
            relations.push(Relation { sides: [left, right], comparison, span });
            left = right;
        }
        Ok((left, relations))
    }

    fn sum(&mut self) -> Result<usize> {
        self.chain(
            Self::product,
            &[('+', Operation::Binary(|a, b| a + b)), ('-', Operation::Binary(|a, b| a - b))],
        )
    }

    fn product(&mut self) -> Result<usize> {
        self.chain(
            Self::signed,
            &[('*', Operation::Binary(|a, b| a * b)), ('/', Operation::Binary(|a, b| a / b))],
        )
    }

    fn signed(&mut self) -> Result<usize> {
        if self.take('+').is_some() {
            return self.nested(Self::signed);
        }
        let Some(sign) = self.take('-') else { return self.power() };
        let operand = self.nested(Self::signed)?;
        let Node { operation: Operation::Number(number), span, .. } = &mut self.nodes[operand] else {
            return self.add(Operation::Unary(|x| -x), [operand], sign);
        };
        (*number, span.start) = (-*number, sign.start);
        Ok(operand)
    }

    fn power(&mut self) -> Result<usize> {
        let mut base = self.atom()?;
        while let Some(open) = self.take('[') {
            let entries = self.subscript()?;
            let span = self.close(']', &open)?;
            base = self.add(entries, [base], span)?;
        }
        let Some(span) = self.take('^') else { return Ok(base) };
        let exponent = self.nested(Self::signed)?;
        self.add(Operation::Power, [base, exponent], span)
    }

    fn atom(&mut self) -> Result<usize> {
        let token = self.peek();
        let span = self.advance();
        match token {
            Token::Number(number) => self.add(Operation::Number(number), [], span),
            Token::Name(name) => match self.take('(') {
                Some(open) => self.call(name, span, &open),
                None => self.add(Operation::Name(name.to_owned()), [], span),
            },
            Token::Symbol('(') => {
                let inner = self.nested(Self::expression)?;
                self.close(')', &span).map(|_| inner)
            }
            Token::Symbol('[') => self.list(&span),
            Token::End if self.tokens.len() == 1 => {
                Err(self.source.mistake(&span, "the formula is empty", "write one, such as `(x - 1)^2`"))
            }
            Token::End => {
                Err(self.source.mistake(&span, "the formula ends too soon", "add a number or a name"))
            }
            _ => Err(self.source.mistake(
                &span,
                format_args!("a value is missing before {}", self.source.quote(&span)),
                if token == Token::Symbol('|') { "write `abs(x)` for |x|" } else { "add a number or a name" },
            )),
        }
    }

    fn call(&mut self, name: &str, span: Span, open: &Span) -> Result<usize> {
        let arguments = self.items(')')?;
        let (quoted, given) = (self.source.quote(&span), arguments.len());
        let Some((operation, counts)) = functions::look_up(name, given) else {
            let remedy = nearest(name, functions::names()).map_or_else(
                || "write `*` to multiply, and double quotes round a name that has brackets".to_owned(),
                |known| format!("did you mean `{known}`?"),
            );
            return Err(self.source.mistake(&span, format_args!("{quoted} is not a function"), remedy));
        };
        self.close(')', open)?;
        if !counts.contains(&given) {
            let wanted = ["an argument", "2 arguments", "3 arguments"][counts.start() - 1];
            let remedy = format_args!("give it {wanted}");
            return Err(self.source.mistake(&span, format_args!("{quoted} cannot take {given}"), remedy));
        }
        self.add(operation, arguments, span)
    }

    /// What follows `[`. Numbers become data, and lists of numbers the rows of a matrix.
    fn list(&mut self, open: &Span) -> Result<usize> {
        let items = self.items(']')?;
        let span = self.close(']', open)?;
        let operations = || items.iter().map(|&item| &self.nodes[item].operation);
        let numbers = operations().map(|item| if let Operation::Number(x) = item { Some(*x) } else { None });
        let rows =
            operations().map(|item| if let Operation::Data(row) = item { Some(&row[..]) } else { None });
        let constant = match (numbers.collect::<Option<Vec<_>>>(), rows.collect::<Option<Vec<_>>>()) {
            _ if items.is_empty() => {
                return Err(self.source.mistake(&span, "the list is empty", "give it at least one entry"));
            }
            (Some(numbers), _) => Operation::Data(numbers),
            (_, Some(rows)) if rows.iter().all(|row| row.len() == rows[0].len()) => {
                Operation::Matrix(Array2::from_shape_fn((rows.len(), rows[0].len()), |(i, j)| rows[i][j]))
            }
            (_, Some(_)) => {
                return Err(self.source.mistake(&span, "the rows differ in length", "give them one length"));
            }
            _ if operations().any(|item| matches!(item, Operation::Data(_) | Operation::Join)) => {
                let remedy = "write a matrix with plain numbers, or join vectors with `join(a, b)`";
                return Err(self.source.mistake(&span, "this list has a list in it", remedy));
            }
            _ => return self.add(Operation::Join, items, span),
        };
        self.nodes.truncate(items[0]);
        self.add(constant, [], span)
    }

    /// Expressions with commas between them, as far as the `closing` bracket.
    fn items(&mut self, closing: char) -> Result<Vec<usize>> {
        let mut items = Vec::new();
        while self.peek() != Token::Symbol(closing) && (items.is_empty() || self.take(',').is_some()) {
            items.push(self.nested(Self::expression)?);
        }
        Ok(items)
    }

    /// What stands between the brackets of `x[...]`.
    fn subscript(&mut self) -> Result<Operation> {
        if let Some(open) = self.take('[') {
            let mut indices = vec![self.index()?];
            while self.take(',').is_some() {
                indices.push(self.index()?);
            }
            return self.close(']', &open).map(|_| Operation::Gather(indices));
        }
        let start = if self.peek() == Token::Symbol(':') { 0 } else { self.index()? };
        if self.take(':').is_none() {
            return Ok(Operation::At(start));
        }
        let end = if self.peek() == Token::Symbol(']') { None } else { Some(self.index()?) };
        Ok(Operation::Slice(start, end))
    }

    fn index(&mut self) -> Result<i64> {
        let sign = if self.take('-').is_some() { -1 } else { 1 };
        match (self.peek(), self.advance()) {
            (Token::Number(index), _) if index.fract() == 0.0 => Ok(sign * index as i64),
            (_, span) => Err(self.source.mistake(
                &span,
                "an index is a whole number",
                "write one as in `x[0]`, `x[-1]`, `x[1:3]` or `x[[2, 0]]`",
            )),
        }
    }

    /// Operands with `operators` between them, grouped to the left.
    fn chain(&mut self, operand: Level<'s>, operators: &[(char, Operation)]) -> Result<usize> {
        let mut left = operand(self)?;
        while let Some((_, operation)) = operators.iter().find(|other| self.peek() == Token::Symbol(other.0))
        {
            let (span, right) = (self.advance(), operand(self)?);
            left = self.add(operation.clone(), [left, right], span)?;
        }
        Ok(left)
    }

    /// All recursion passes through here, so that the stack is bounded.
    fn nested(&mut self, level: Level<'s>) -> Result<usize> {
        if self.nesting == MAX_NESTING {
            let cause =
                format_args!("more than {MAX_NESTING} brackets, signs or powers lie within one another");
            return Err(self.source.mistake(&self.tokens[self.next - 1].1, cause, "write it with fewer"));
        }
        self.nesting += 1;
        level(self).inspect(|_| self.nesting -= 1)
    }

    fn add(&mut self, operation: Operation, operands: impl Into<Vec<usize>>, span: Span) -> Result<usize> {
        let operands = operands.into();
        let conditions = match operation {
            Operation::Connect(_) | Operation::Not => &operands[..],
            Operation::Select => &operands[..1],
            _ => &[],
        };
        if conditions.iter().any(|&operand| !self.nodes[operand].operation.is_condition()) {
            let cause = format_args!("{} has a number where it needs a condition", self.source.quote(&span));
            return Err(self.source.mistake(
                &span,
                cause,
                "compare the number with something, as in `x > 0`",
            ));
        }
        self.nodes.push(Node { operation, operands, span });
        Ok(self.nodes.len() - 1)
    }

    /// Takes the `closing` bracket, and gives the span from the one that is `open`.
    fn close(&mut self, closing: char, open: &Span) -> Result<Span> {
        match self.take(closing) {
            Some(span) => Ok(open.start..span.end),
            None if self.peek() == Token::End => Err(self.source.mistake(
                open,
                "this bracket is never closed",
                format_args!("add `{closing}`"),
            )),
            None => Err(self.unexpected(&format!("close the bracket with `{closing}`"))),
        }
    }

    /// The error for a token that cannot follow a value, with the `usual` remedy if no better is known.
    fn unexpected(&self, usual: &str) -> Error {
        let (token, span) = &self.tokens[self.next];
        let remedy = match token {
            Token::Name("and" | "or") => "use `&` for and, and `|` for or",
            Token::Number(_) | Token::Name(_) | Token::Symbol('(') => {
                "write `*` to multiply, and double quotes round a name that has spaces"
            }
            Token::Symbol(',') => "write decimals with a point, and one formula at a time",
            _ => usual,
        };
        self.source.mistake(span, format_args!("{} cannot stand here", self.source.quote(span)), remedy)
    }

    fn peek(&self) -> Token<'s> {
        self.tokens[self.next].0
    }

    /// Passes a token, but never the end, and gives its span.
    fn advance(&mut self) -> Span {
        let span = self.tokens[self.next].1.clone();
        self.next += usize::from(self.peek() != Token::End);
        span
    }

    fn take(&mut self, symbol: char) -> Option<Span> {
        (self.peek() == Token::Symbol(symbol)).then(|| self.advance())
    }
}
