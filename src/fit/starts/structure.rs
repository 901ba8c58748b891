//! Drawing a formula's parameters by dimensional analysis of its graph.
//!
//! A parameter is given a value at which it makes a difference to the data:
//! - the argument of a function changes by about one between two observations;
//! - the terms of a sum are of like size, or cancel at some observation;
//! - an exponent is about one;
//! - a model with no linear factor is about the size of the data.
//!
//! Each walk goes from the result down to one parameter that has no value yet, and carries what is wanted of the term
//! that it is at.

use std::f64::consts::PI;

use rand::Rng;

use super::observations::{Around, Observations};
use super::{log_uniform, sign, within};
use crate::fit::variables::Variables;
use crate::formula::pointwise::{Pointwise, Term};
use crate::formula::{Binary, Unary};
use crate::random::Stream;

/// The observations at which terms are evaluated: the feature that the last centre was put on, a partner and a
/// neighbour of it, the next feature, and the ends of the data.
const FEATURE: usize = 0;
const PARTNER: usize = 1;
const NEIGHBOUR: usize = 2;
const NEXT: usize = 3;
const FIRST: usize = 4;
const LAST: usize = 5;

type Values = [f64; 6];

#[derive(Clone, Copy)]
enum Want {
    Anything,
    /// This value at the partner.
    Value(f64),
    /// This change from the feature to the other observation.
    Change(f64, usize),
}

impl Want {
    fn map(self, function: impl FnOnce(f64) -> f64) -> Self {
        match self {
            Self::Anything => self,
            Self::Value(value) => Self::Value(function(value)),
            Self::Change(change, to) => Self::Change(function(change), to),
        }
    }
}

#[derive(Clone, Copy, Default)]
struct State {
    /// Whether it depends on a parameter that has no value yet.
    is_open: bool,
    /// Whether such parameters can give it any size.
    is_scalable: bool,
    /// Whether it depends on a linear parameter, which will give it the right size.
    has_linear: bool,
    /// The predictors that it depends on, as bits.
    predictors: u64,
    /// The one open parameter, and its exponent, if the term is a power of that times something known.
    monomial: Option<(usize, f64)>,
    /// Those of a monomial are its values with the parameter at one.
    values: Values,
}

/// The monomial that a `term` is, given the states of its operands.
fn monomial(term: Term, states: &[State]) -> Option<(usize, f64)> {
    let raised = |id: usize, by: f64| states[id].monomial.map(|(parameter, power)| (parameter, power * by));
    match term {
        Term::Unary(Unary::Negate | Unary::Abs, a) => raised(a, 1.0),
        Term::Unary(Unary::Sqrt, a) => raised(a, 0.5),
        Term::Binary(Binary::Power, a, b) if !states[b].is_open && states[b].predictors == 0 => {
            raised(a, states[b].values[0])
        }
        Term::Binary(operation @ (Binary::Multiply | Binary::Divide), a, b) => {
            match (raised(a, 1.0), raised(b, if operation == Binary::Divide { -1.0 } else { 1.0 })) {
                (Some(left), Some(right)) if left.0 == right.0 => Some((left.0, left.1 + right.1)),
                (left, None) if !states[b].is_open => left,
                (None, right) if !states[a].is_open => right,
                _ => None,
            }
        }
        _ => None,
    }
}

pub(super) struct Structure<'s> {
    formula: &'s Pointwise,
    variables: &'s Variables,
    states: Vec<State>,
    /// The predictors in which a centre has been put on the feature.
    centred: u64,
}

impl<'s> Structure<'s> {
    pub(super) fn new(formula: &'s Pointwise, variables: &'s Variables) -> Self {
        let mut states: Vec<State> = Vec::with_capacity(formula.terms.len());
        for (id, &term) in formula.terms.iter().enumerate() {
            let own = if let Term::Predictor = term { 1 << ((id - formula.parameters) % 64) } else { 0 };
            states.push(State {
                has_linear: variables.parameters[..variables.linear].contains(&id)
                    || term.operands().any(|operand| states[operand].has_linear),
                predictors: term.operands().fold(own, |all, operand| all | states[operand].predictors),
                values: [variables.given.get(id).and_then(|given| given.start).unwrap_or(0.0); 6],
                ..State::default()
            });
        }
        Self { formula, variables, states, centred: 0 }
    }

    /// The nonlinear variables under each factor or term of the model, where those are not all.
    pub(super) fn parts(&self) -> Vec<Vec<bool>> {
        let variables = self.variables;
        let under =
            |j: usize| self.formula.depends_on(|id| id == variables.parameters[j] && j >= variables.linear);
        let under = Vec::from_iter((0..variables.len()).map(under));
        let is_outermost = |&id: &usize| !self.states[id].has_linear && self.states[id].predictors != 0;
        let readers = self
            .formula
            .terms
            .iter()
            .enumerate()
            .filter(|(id, _)| self.states[*id].has_linear || *id == self.formula.result);
        let outermost = readers.flat_map(|(_, term)| term.operands()).filter(is_outermost);
        let mut parts = Vec::from_iter(outermost.map(|id| Vec::from_iter(under.iter().map(|has| has[id]))));
        parts.retain(|part| {
            (1..variables.nonlinear().len()).contains(&part.iter().filter(|&&has| has).count())
        });
        parts.sort();
        parts.dedup();
        parts
    }

    /// Gives a value to each variable of `point` that is NaN.
    pub(super) fn fill(&mut self, point: &mut [f64], observations: &Observations<'_>, random: &mut Stream) {
        for (&parameter, &value) in self.variables.parameters.iter().zip(&*point) {
            self.set(parameter, value);
        }
        let mut feature = observations.feature(random);
        self.centred = 0;
        while self.variables.parameters.iter().any(|&parameter| self.states[parameter].is_open) {
            let (Around { partner, neighbour, ends }, next) =
                (observations.around(feature, random), observations.feature(random));
            self.evaluate(observations, [feature, partner, neighbour, next, ends[0], ends[1]]);
            let mut walk = Walk { random, is_in_pole: false, has_moved_on: false };
            let (parameter, guess) = self.walk(&mut walk, observations.data.observed[partner]);
            feature = if walk.has_moved_on { next } else { feature };
            self.set(parameter, within(random, guess, self.variables.given[parameter].bounds));
        }
        for (&parameter, value) in self.variables.parameters.iter().zip(point) {
            *value = self.states[parameter].values[0];
        }
    }

    fn set(&mut self, parameter: usize, value: f64) {
        let state = &mut self.states[parameter];
        let is_open = value.is_nan();
        (state.is_open, state.is_scalable, state.values) =
            (is_open, is_open, [if is_open { 1.0 } else { value }; 6]);
        state.monomial = is_open.then_some((parameter, 1.0));
    }

    /// Finds which terms are open, and the values of the others in these `rows`.
    fn evaluate(&mut self, observations: &Observations<'_>, rows: [usize; 6]) {
        for (id, &term) in self.formula.terms.iter().enumerate().skip(self.formula.parameters) {
            let (earlier, own) = self.states.split_at_mut(id);
            let (own, of) = (&mut own[0], |operand: usize| &earlier[operand]);
            own.is_open = term.operands().any(|operand| of(operand).is_open);
            own.is_scalable = match term {
                Term::Unary(Unary::Negate | Unary::Abs | Unary::Sqrt, a)
                | Term::Binary(Binary::Power, a, _) => of(a).is_scalable,
                Term::Unary(Unary::Exp, a) => of(a).is_scalable && own.predictors == 0,
                Term::Binary(Binary::Multiply | Binary::Divide, a, b) => {
                    of(a).is_scalable || of(b).is_scalable
                }
                Term::Binary(Binary::Add | Binary::Subtract, a, b) => of(a).is_scalable && of(b).is_scalable,
                _ => false,
            };
            own.monomial = if own.has_linear { None } else { monomial(term, earlier) };
            if !own.has_linear && (!own.is_open || own.monomial.is_some()) {
                own.values = std::array::from_fn(|i| match term {
                    Term::Parameter | Term::Predictor => {
                        observations.data.predictors[id - self.formula.parameters][rows[i]]
                    }
                    Term::Number(number) => number,
                    Term::Unary(operation, a) => operation.apply(of(a).values[i]),
                    Term::Binary(operation, a, b) => operation.apply(of(a).values[i], of(b).values[i]),
                    Term::Select([holds, a, b]) => {
                        of(if of(holds).values[i] == 0.0 { b } else { a }).values[i]
                    }
                });
            }
        }
    }

    /// An open parameter, and a guess at it, for a model that should be `observed` at the partner.
    fn walk(&mut self, walk: &mut Walk<'_>, observed: f64) -> (usize, f64) {
        let (mut id, mut want) = (self.formula.result, Want::Value(observed));
        while self.states[id].monomial.is_none()
            && let Some(operand) = self.next_open(id)
        {
            let (term, open) = (self.formula.terms[id], self.states[operand]);
            want = match term {
                Term::Unary(operation, _) => walk.of_argument(operation, &open, want),
                Term::Binary(Binary::Multiply, a, b) if a == b => {
                    walk.is_in_pole = false;
                    want.map(|square| square.abs().sqrt())
                }
                Term::Binary(operation, a, b) => {
                    let (is_left, other) = (operand == a, if operand == a { b } else { a });
                    let is_square = |id: usize| matches!(self.formula.terms[id], Term::Binary(Binary::Multiply, a, b) if a == b);
                    let sides = Sides { open, other: self.states[other], is_left };
                    match operation {
                        Binary::Multiply | Binary::Divide => walk.of_factor(operation, &sides, want),
                        Binary::Power => walk.of_power(&sides, want),
                        _ => walk.of_term(
                            operation,
                            &sides,
                            want,
                            !is_square(a) && !is_square(b),
                            &mut self.centred,
                        ),
                    }
                }
                _ => want,
            };
            id = operand;
        }
        let State { monomial, predictors, values, .. } = self.states[id];
        // The walk misses a parameter that the model does not use.
        let (parameter, power) =
            monomial.or_else(|| self.states.iter().find_map(|state| state.monomial)).expect("one is open");
        let ratio = match want {
            Want::Change(change, to) if predictors != 0 => change / (values[to] - values[FEATURE]),
            Want::Value(value) | Want::Change(value, _) => value / values[PARTNER],
            Want::Anything => f64::NAN,
        };
        let guess =
            ratio.abs().powf(power.recip()) * if power.abs() % 2.0 == 1.0 { ratio.signum() } else { 1.0 };
        (
            parameter,
            if guess.is_normal() {
                guess
            } else {
                sign(walk.random, 0.7) * log_uniform(walk.random, 0.03, 30.0)
            },
        )
    }

    /// The operand to settle first: one whose size is not free, so that the other can then make up for it.
    fn next_open(&self, id: usize) -> Option<usize> {
        let term = self.formula.terms[id];
        let open = term.operands().filter(|&operand| self.states[operand].is_open);
        match term {
            Term::Binary(Binary::Power, ..) => open.last(),
            _ => open.min_by_key(|&operand| {
                (self.states[operand].is_scalable, self.states[operand].predictors == 0)
            }),
        }
    }
}

/// The operands of a term, of which the walk enters the `open` one.
struct Sides {
    open: State,
    other: State,
    is_left: bool,
}

struct Walk<'w> {
    random: &'w mut Stream,
    /// Whether the model has no value where the present term is zero.
    is_in_pole: bool,
    /// Whether a centre has been put on the next feature.
    has_moved_on: bool,
}

impl Walk<'_> {
    fn about_one(&mut self) -> f64 {
        log_uniform(self.random, 0.2, 4.0)
    }

    fn of_argument(&mut self, operation: Unary, argument: &State, want: Want) -> Want {
        let varies = argument.predictors != 0;
        let is_logarithm = matches!(operation, Unary::Ln | Unary::Log10 | Unary::Log2);
        if !matches!(operation, Unary::Negate) {
            self.is_in_pole = is_logarithm || operation == Unary::Sqrt;
        }
        match (operation, want) {
            (Unary::Negate, _) => want.map(|value| -value),
            (Unary::Abs | Unary::Not, _) => want,
            (Unary::Sqrt, _) => want.map(|root| root * root),
            (Unary::Exp, Want::Value(value) | Want::Change(value, _)) if !varies => {
                Want::Value(value.abs().ln())
            }
            (Unary::Ln, Want::Value(value)) if !varies => Want::Value(value.exp()),
            (Unary::Log10, Want::Value(value)) if !varies => Want::Value(10f64.powf(value)),
            _ if is_logarithm => Want::Value(self.about_one()),
            // Every frequency up to Nyquist's is as likely as any other.
            (Unary::Sin | Unary::Cos | Unary::Tan, _) if !varies || self.random.random() => {
                Want::Change(self.random.random_range(-PI..PI), NEIGHBOUR)
            }
            _ => Want::Change(sign(self.random, 0.5) * self.about_one(), PARTNER),
        }
    }

    fn of_factor(&mut self, operation: Binary, Sides { open, other, is_left }: &Sides, want: Want) -> Want {
        let is_divisor = operation == Binary::Divide && !is_left;
        self.is_in_pole |= is_divisor;
        // The product is the open factor, or its reciprocal, times this.
        let known = |i: usize| {
            if operation == Binary::Divide && *is_left { other.values[i].recip() } else { other.values[i] }
        };
        let factor = match want {
            _ if other.is_open || other.has_linear => Want::Anything,
            Want::Change(change, to) if open.predictors == 0 && other.predictors != 0 => {
                Want::Value(change / (known(to) - known(FEATURE)))
            }
            Want::Change(change, to) if !is_divisor => Want::Change(change / known(to), to),
            Want::Value(value) | Want::Change(value, _) => Want::Value(value / known(PARTNER)),
            Want::Anything => want,
        };
        if is_divisor { factor.map(f64::recip) } else { factor }
    }

    fn of_power(&mut self, Sides { open, other, is_left: is_base }: &Sides, want: Want) -> Want {
        let known = other.values;
        self.is_in_pole = *is_base;
        match want {
            // A fixed base makes it an exponential.
            _ if !is_base && !other.is_open && other.predictors == 0 => {
                self.of_argument(Unary::Exp, open, want).map(|exponent| exponent / known[PARTNER].abs().ln())
            }
            _ if !is_base => Want::Value(sign(self.random, 0.65) * self.about_one()),
            _ if open.predictors == 0 && other.predictors != 0 => Want::Value(
                (sign(self.random, 0.5) * self.about_one() / (known[PARTNER] - known[FEATURE])).exp(),
            ),
            Want::Value(value) | Want::Change(value, _) => {
                Want::Value(value.abs().powf(known[PARTNER].recip()))
            }
            Want::Anything => Want::Value(self.about_one()),
        }
    }

    /// For an operand of a sum, a difference or a comparison. If it `may_cancel` the other, it may be a centre.
    fn of_term(
        &mut self,
        operation: Binary,
        sides: &Sides,
        want: Want,
        may_cancel: bool,
        centred: &mut u64,
    ) -> Want {
        let Sides { open, other, is_left } = sides;
        let (known, is_constant) = (other.values, open.predictors == 0);
        let opposite = if operation == Binary::Add { -1.0 } else { 1.0 };
        let handed_on =
            want.map(|value| if operation == Binary::Subtract && !is_left { -value } else { value });
        if other.is_open || other.has_linear || known.iter().all(|&value| value == 0.0) {
            return handed_on;
        } else if is_constant && other.predictors != 0 && may_cancel {
            let chance = self.random.random::<f64>();
            if chance < if self.is_in_pole { 0.15 } else { 0.85 } {
                // A centre in a second predictor belongs to the same feature.
                self.has_moved_on = *centred & other.predictors != 0;
                *centred = other.predictors | if self.has_moved_on { 0 } else { *centred };
                let jitter = self.random.random_range(-0.5..0.5) * (known[NEIGHBOUR] - known[FEATURE]);
                return Want::Value(
                    opposite * (known[if self.has_moved_on { NEXT } else { FEATURE }] + jitter),
                );
            } else if self.random.random() {
                let (near, far) = if self.random.random() { (FIRST, LAST) } else { (LAST, FIRST) };
                let beyond = log_uniform(self.random, 1e-3, 10.0) * (known[near] - known[far]);
                return Want::Value(opposite * (known[near] + beyond));
            }
        }
        match want {
            Want::Change(..) if !is_constant => handed_on,
            Want::Value(_) if self.random.random_ratio(1, 4) => handed_on,
            _ => Want::Value(sign(self.random, 0.75) * log_uniform(self.random, 0.1, 10.0) * known[PARTNER]),
        }
    }
}
