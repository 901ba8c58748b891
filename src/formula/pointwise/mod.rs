//! A formula for one observation, in parameters and predictors: the model of a fit.

mod tile;

pub(crate) use tile::Tile;

use super::graph::{Id, Node};
use super::trace::Step;
use super::{Binary, Expr, Places, Trace, Unary};
use crate::error::{Error, Result};

/// A scalar node of the graph.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Term {
    Parameter,
    Predictor,
    Number(f64),
    Unary(Unary, Id),
    Binary(Binary, Id, Id),
    Select([Id; 3]),
}

impl Term {
    pub(crate) fn operands(self) -> impl Iterator<Item = Id> {
        let (operands, count) = match self {
            Self::Parameter | Self::Predictor | Self::Number(_) => ([0; 3], 0),
            Self::Unary(_, a) => ([a; 3], 1),
            Self::Binary(_, a, b) => ([a, b, b], 2),
            Self::Select(operands) => (operands, 3),
        };
        operands.into_iter().take(count)
    }
}

#[derive(Debug)]
pub(crate) struct Pointwise {
    /// The parameters, the predictors, and then each other term after its operands.
    pub(crate) terms: Vec<Term>,
    pub(crate) parameters: usize,
    pub(crate) result: Id,
}

impl Pointwise {
    pub(crate) fn new(
        parameters: usize,
        predictors: usize,
        model: impl for<'t> FnOnce(&[Expr<'t>], &[Expr<'t>]) -> Expr<'t>,
    ) -> Result<Self> {
        let trace = Trace::new(|all| {
            let inputs = Vec::from_iter((0..parameters + predictors).map(|index| all.at(index)));
            model(&inputs[..parameters], &inputs[parameters..])
        });
        // The total of a scalar is that scalar, where the user meant one over the observations.
        if trace.steps.iter().any(|step| matches!(step, Step::Mean(_) | Step::Node(Node::Reduce { .. }))) {
            return Err(not_pointwise("a total, such as `sum` or `mean`"));
        }
        let graph = trace.check(parameters + predictors)?;
        let mut terms = [vec![Term::Parameter; parameters], vec![Term::Predictor; predictors]].concat();
        let mut ids: Vec<Option<Id>> = Vec::with_capacity(graph.values.len());
        for value in graph.values.iter() {
            let id = |operand: Id| ids[operand].ok_or_else(|| not_pointwise("a vector"));
            let term = match value.node {
                Node::Pick(of, Places::One(input)) if graph.values[of].node == Node::POINT => {
                    ids.push(Some(input));
                    continue;
                }
                Node::Number(bits) => Some(Term::Number(f64::from_bits(bits))),
                Node::Unary(operation, a) => Some(Term::Unary(operation, id(a)?)),
                Node::Binary(operation, a, b) => Some(Term::Binary(operation, id(a)?, id(b)?)),
                Node::Select([holds, a, b]) => Some(Term::Select([id(holds)?, id(a)?, id(b)?])),
                _ => None,
            };
            ids.push(term.map(|term| super::trace::push(&mut terms, term)));
        }
        let result = ids.last().copied().flatten().ok_or_else(|| not_pointwise("a vector"))?;
        Ok(Self { terms, parameters, result })
    }

    /// For each term, whether it depends on a parameter or a predictor that is `chosen`.
    pub(crate) fn depends_on(&self, chosen: impl Fn(Id) -> bool) -> Vec<bool> {
        let mut depends = Vec::with_capacity(self.terms.len());
        for (id, &term) in self.terms.iter().enumerate() {
            let is_chosen = matches!(term, Term::Parameter | Term::Predictor) && chosen(id);
            depends.push(is_chosen || term.operands().any(|operand| depends[operand]));
        }
        depends
    }

    /// Marks as many of the `free` parameters as it can, so that the model is linear in them all at once.
    /// Of `a` and `b` in `a * (x + b)` it takes the outer one, which then bears the data's units.
    pub(crate) fn linear_parameters(&self, free: &[usize]) -> Vec<bool> {
        let mut sums_above = vec![usize::MAX; self.terms.len()];
        sums_above[self.result] = 0;
        for (id, &term) in self.terms.iter().enumerate().rev() {
            let is_sum = matches!(term, Term::Binary(Binary::Add | Binary::Subtract, ..));
            let depth = sums_above[id].saturating_add(is_sum.into());
            term.operands().for_each(|operand| sums_above[operand] = sums_above[operand].min(depth));
        }
        let (mut candidates, mut linear) = (free.to_vec(), vec![false; self.parameters]);
        candidates.sort_by_key(|&parameter| sums_above[parameter]);
        for parameter in candidates {
            linear[parameter] = true;
            linear[parameter] = self.is_linear_in(&linear);
        }
        linear
    }

    fn is_linear_in(&self, chosen: &[bool]) -> bool {
        // Two stands for any degree above one, and for what is no polynomial.
        let mut degrees: Vec<u8> = Vec::with_capacity(self.terms.len());
        for (id, &term) in self.terms.iter().enumerate() {
            let degree = match term {
                Term::Parameter => chosen[id].into(),
                Term::Unary(Unary::Negate, a) => degrees[a],
                Term::Binary(Binary::Add | Binary::Subtract, a, b) => degrees[a].max(degrees[b]),
                Term::Binary(Binary::Multiply, a, b) => degrees[a] + degrees[b],
                Term::Binary(Binary::Divide, a, b) => degrees[a] + 2 * degrees[b],
                Term::Select([holds, a, b]) => degrees[a].max(degrees[b]) + 2 * degrees[holds],
                _ => term.operands().map(|operand| 2 * degrees[operand]).sum(),
            };
            degrees.push(degree.min(2));
        }
        degrees[self.result] <= 1
    }

    /// The arguments of sines, cosines and tangents.
    pub(crate) fn angles(&self) -> impl Iterator<Item = Id> {
        self.terms.iter().filter_map(|term| match *term {
            Term::Unary(Unary::Sin | Unary::Cos | Unary::Tan, angle) => Some(angle),
            _ => None,
        })
    }

    /// For each parameter, whether it is added to an angle.
    pub(crate) fn phases(&self) -> Vec<bool> {
        let mut is_added = vec![false; self.terms.len()];
        self.angles().for_each(|angle| is_added[angle] = true);
        for (id, &term) in self.terms.iter().enumerate().rev() {
            if is_added[id] && matches!(term, Term::Binary(Binary::Add | Binary::Subtract, ..)) {
                term.operands().for_each(|operand| is_added[operand] = true);
            }
        }
        is_added.truncate(self.parameters);
        is_added
    }
}

fn not_pointwise(what: &str) -> Error {
    Error::invalid(
        "model",
        format_args!("it has {what}"),
        "a model is written for one observation, so give what differs among them as a predictor",
    )
}
