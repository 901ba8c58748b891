//! A model's values and its exact derivatives, by reverse mode, for a tile of observations in each lane.

use super::{Pointwise, Term};
use crate::backend::ndarray::simd::Level;
use crate::formula::graph::Id;
use crate::formula::{Binary, Unary};
use crate::numerics::pack::{LANES, Pack};

/// The packs of all terms' values that fit the L2 cache, with as many adjoints.
const CACHED: usize = 4096;

pub(crate) struct Tile<'f> {
    model: &'f Pointwise,
    level: Level,
    /// The most rows, which is also the distance between two terms' values.
    pub(crate) capacity: usize,
    rows: usize,
    values: Vec<Pack>,
    adjoints: Vec<Pack>,
    /// For each term whose adjoint is known so far, the term in whose place that lies, and its sign.
    places: Vec<Option<(Id, f64)>>,
    readers: Vec<usize>,
    by_observation: Vec<bool>,
    /// For each term, the first of the Jacobian's columns that it affects.
    first_column: Vec<usize>,
    slopes: Vec<Pack>,
}

impl<'f> Tile<'f> {
    /// A tile's rows are a multiple of this.
    pub(crate) const GRAIN: usize = Level::BLOCK / LANES;

    /// The Jacobian's `columns` are those of these parameters.
    pub(crate) fn new(model: &'f Pointwise, level: Level, columns: &[usize]) -> Self {
        let terms = model.terms.len();
        let capacity = (CACHED / terms).clamp(1, 32).next_multiple_of(Self::GRAIN);
        let mut first_column = vec![usize::MAX; terms];
        columns.iter().enumerate().for_each(|(column, &parameter)| first_column[parameter] = column);
        let (mut values, mut readers) = (vec![Pack::ZERO; terms * capacity], vec![0; terms]);
        for (id, &term) in model.terms.iter().enumerate() {
            first_column[id] =
                term.operands().fold(first_column[id], |first, of| first.min(first_column[of]));
            term.operands().for_each(|operand| readers[operand] += 1);
            if let Term::Number(number) = term {
                values[id * capacity..][..capacity].fill(Pack::splat(number));
            }
        }
        Self {
            model,
            level,
            capacity,
            rows: 0,
            adjoints: vec![Pack::ZERO; values.len()],
            values,
            places: vec![None; terms],
            readers,
            by_observation: model.depends_on(|input| input >= model.parameters),
            first_column,
            slopes: vec![Pack::ZERO; capacity],
        }
    }

    /// The model at so many `rows` of the predictors. Without `parameters` it keeps the last ones,
    /// which must have come with as many rows or more.
    pub(crate) fn evaluate<'p>(
        &mut self,
        parameters: Option<&[Pack]>,
        predictor: impl Fn(usize) -> &'p [Pack],
        rows: usize,
    ) -> &[Pack] {
        let (level, capacity) = (self.level, self.capacity);
        self.rows = rows;
        level.vectorize(
            #[inline(always)]
            || {
                for (id, &term) in self.model.terms.iter().enumerate() {
                    let (earlier, out) = self.values[..id * capacity + rows].split_at_mut(id * capacity);
                    match (term, parameters) {
                        (Term::Predictor, _) => out.copy_from_slice(predictor(id - self.model.parameters)),
                        (_, None) if !self.by_observation[id] => {}
                        (Term::Parameter, Some(parameters)) => out.fill(parameters[id]),
                        _ => apply(level, term, Pack::cells_mut(out), |id| {
                            Pack::cells(&earlier[id * capacity..][..rows])
                        }),
                    }
                }
            },
        );
        &self.values[self.model.result * capacity..][..rows]
    }

    /// Writes the derivatives by some `parameters`, which are the Jacobian's first columns, end to end.
    /// Each row is multiplied by its one of the `weights`.
    pub(crate) fn differentiate(&mut self, weights: &[Pack], parameters: &[usize], out: &mut [Pack]) {
        let (level, capacity, rows, result) = (self.level, self.capacity, self.rows, self.model.result);
        self.places.fill(None);
        self.places[result] = Some((result, 1.0));
        self.adjoints[result * capacity..][..rows].copy_from_slice(weights);
        level.vectorize(
            #[inline(always)]
            || {
                for id in (self.model.parameters..=result).rev() {
                    for (side, operand) in self.model.terms[id].operands().enumerate() {
                        if let Some(place) = self.places[id]
                            && self.first_column[operand] < parameters.len()
                        {
                            self.hand_on(id, place, side, operand);
                        }
                    }
                }
                for (&parameter, column) in parameters.iter().zip(out.chunks_exact_mut(rows)) {
                    let Some((place, sign)) = self.places[parameter] else {
                        column.fill(Pack::ZERO);
                        continue;
                    };
                    let adjoint = Pack::cells(&self.adjoints[place * capacity..][..rows]);
                    update(Pack::cells_mut(column), adjoint, adjoint, |_, adjoint, _| sign * adjoint);
                }
            },
        );
    }

    /// Adds to the adjoint of an `operand`, which stands on this `side` of the term `id`.
    #[inline(always)]
    fn hand_on(&mut self, id: Id, (place, own_sign): (Id, f64), side: usize, operand: Id) {
        let (level, capacity, rows) = (self.level, self.capacity, self.rows);
        let values = |id: Id| Pack::cells(&self.values[id * capacity..][..rows]);
        let buffer = Pack::cells_mut(&mut self.slopes[..rows]);
        let (sign, slopes) = slopes(level, self.model.terms[id], side, values(id), values, buffer);
        let sign = sign * own_sign;
        if slopes.is_none() && self.readers[operand] == 1 {
            self.places[operand] = Some((place, sign));
            return;
        }
        let (earlier, from) = self.adjoints[..place * capacity + rows].split_at_mut(place * capacity);
        let (to, from) = (Pack::cells_mut(&mut earlier[operand * capacity..][..rows]), Pack::cells(from));
        // As in a gradient, zero times infinity is zero: the branch not taken, or a saturated function.
        let share = |adjoint: f64, slope: f64| if (adjoint * slope).is_nan() { 0.0 } else { adjoint * slope };
        match (self.places[operand].replace((operand, 1.0)).is_some(), slopes) {
            (false, None) => update(to, from, from, |_, adjoint, _| sign * adjoint),
            (true, None) => update(to, from, from, |sum, adjoint, _| sum + sign * adjoint),
            (false, Some(slopes)) => update(to, from, slopes, |_, a, slope| sign * share(a, slope)),
            (true, Some(slopes)) => update(to, from, slopes, |sum, a, slope| sum + sign * share(a, slope)),
        }
    }
}

#[inline(always)]
fn update(out: &mut [f64], a: &[f64], b: &[f64], new: impl Fn(f64, f64, f64) -> f64) {
    for (out, (&a, &b)) in out.iter_mut().zip(a.iter().zip(b)) {
        *out = new(*out, a, b);
    }
}

/// Writes a term's values, given those of its operands.
#[inline(always)]
fn apply<'v>(level: Level, term: Term, out: &mut [f64], of: impl Fn(Id) -> &'v [f64]) {
    match term {
        Term::Parameter | Term::Predictor | Term::Number(_) => {}
        Term::Unary(Unary::Not, a) => update(out, of(a), of(a), |_, a, _| Unary::Not.apply(a)),
        Term::Unary(operation, a) => level.unary_of_slice(operation, out, of(a)),
        Term::Binary(Binary::Add, a, b) => update(out, of(a), of(b), |_, a, b| a + b),
        Term::Binary(Binary::Subtract, a, b) => update(out, of(a), of(b), |_, a, b| a - b),
        Term::Binary(Binary::Multiply, a, b) => update(out, of(a), of(b), |_, a, b| a * b),
        Term::Binary(operation, a, b) if operation.compares() || operation.joins_conditions() => {
            update(out, of(a), of(b), |_, a, b| operation.apply(a, b));
        }
        Term::Binary(operation, a, b) => level.binary_of_slices(operation, out, of(a), of(b)),
        Term::Select([holds, then, otherwise]) => {
            out.copy_from_slice(of(otherwise));
            update(
                out,
                of(holds),
                of(then),
                |otherwise, holds, then| if holds == 0.0 { otherwise } else { then },
            );
        }
    }
}

/// The derivatives of a term with the values `y` by the operand on one `side`, as a sign and any factors.
/// The commonest are values that are at hand, or come from the SIMD kernels.
#[inline(always)]
fn slopes<'v: 'b, 'b>(
    level: Level,
    term: Term,
    side: usize,
    y: &'v [f64],
    of: impl Fn(Id) -> &'v [f64],
    out: &'b mut [f64],
) -> (f64, Option<&'b [f64]>) {
    match (term, side) {
        (Term::Binary(Binary::Add, ..), _) | (Term::Binary(Binary::Subtract, ..), 0) => return (1.0, None),
        (Term::Unary(Unary::Negate, _) | Term::Binary(Binary::Subtract, ..), _) => return (-1.0, None),
        (Term::Binary(Binary::Multiply, a, b), _) => return (1.0, Some(of([b, a][side]))),
        (Term::Unary(Unary::Exp, _), _) => return (1.0, Some(y)),
        (Term::Unary(Unary::Sin, a), _) => level.unary_of_slice(Unary::Cos, out, of(a)),
        (Term::Unary(Unary::Cos, a), _) => {
            level.unary_of_slice(Unary::Sin, out, of(a));
            return (-1.0, Some(out));
        }
        (Term::Unary(operation, a), _) => update(out, of(a), y, |_, a, y| operation.slope(a, y)),
        (Term::Binary(Binary::Divide, _, b), 0) => update(out, of(b), y, |_, b, _| b.recip()),
        (Term::Binary(Binary::Divide, _, b), _) => update(out, of(b), y, |_, b, y| -y / b),
        (Term::Binary(Binary::Power, a, _), 1) => {
            level.unary_of_slice(Unary::Ln, out, of(a));
            update(out, y, y, |ln, y, _| ln * y);
        }
        (Term::Binary(Binary::Power, a, b), _) if !of(a).contains(&0.0) => {
            update(out, of(a), y, |_, a, y| y / a);
            update(out, of(b), y, |quotient, b, _| b * quotient);
        }
        (Term::Binary(operation, a, b), _) => {
            let slope = [Binary::left_slope, Binary::right_slope][side];
            out.copy_from_slice(y);
            update(out, of(a), of(b), |y, a, b| slope(operation, a, b, y));
        }
        (Term::Select([holds, ..]), _) => {
            let is_taken = |holds: f64| side == if holds == 0.0 { 2 } else { 1 };
            update(out, of(holds), y, |_, holds, _| is_taken(holds).into());
        }
        (Term::Parameter | Term::Predictor | Term::Number(_), _) => unreachable!("these have no operands"),
    }
    (1.0, Some(out))
}
