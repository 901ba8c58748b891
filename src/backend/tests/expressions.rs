//! Random stages against plain loops. Their operations round exactly, so every bit must agree.

use ndarray::{Array1, Axis};

use super::*;
use crate::formula::{Arrays, Condition, Draw, Expr};

/// An expression beside its plain value in every cell.
#[derive(Clone)]
struct Traced<E> {
    traced: E,
    plain: Array2<f64>,
    is_scalar: bool,
}

type Both<'t> = Traced<Expr<'t>>;

fn both<E>(traced: E, plain: Array2<f64>, is_scalar: bool) -> Traced<E> {
    Traced { traced, plain, is_scalar }
}

struct Composer<'t, 'a> {
    g: &'t Arrays<'a>,
    domain: Domain,
    random: Stream,
    done: Vec<Both<'t>>,
}

type Operator = (for<'t> fn(Expr<'t>, Expr<'t>) -> Expr<'t>, fn(f64, f64) -> f64);
type Total = (for<'t> fn(Expr<'t>) -> Expr<'t>, for<'t> fn(Expr<'t>) -> Expr<'t>, fn(f64, f64) -> f64);

const OPERATORS: [Operator; 10] = [
    (|a, b| a + b, |a, b| a + b),
    (|a, b| b + a, |a, b| a + b),
    (|a, b| a - b, |a, b| a - b),
    (|a, b| b - a, |a, b| b - a),
    (|a, b| a * b, |a, b| a * b),
    (|a, b| b * a, |a, b| a * b),
    (|a, b| a.min(b), f64::min),
    (|a, b| a.max(b), f64::max),
    (|a, b| a.floor().min(b), |a, b| a.floor().min(b)),
    (|a, b| a.sqrt().max(b), |a, b| a.sqrt().max(b)),
];

/// Over columns, and over rows.
const TOTALS: [Total; 3] = [
    (|x| x.sum(), |x| x.column_sum(), |a, b| a + b),
    (|x| x.largest(), |x| x.column_largest(), f64::max),
    (|x| x.smallest(), |x| x.column_smallest(), f64::min),
];

impl<'t> Composer<'t, '_> {
    fn shape(&self) -> (usize, usize) {
        (self.g.members(), self.g.dimension())
    }

    fn cells(&self, cell: impl Fn(usize, usize) -> f64) -> Array2<f64> {
        Array2::from_shape_fn(self.shape(), |(i, j)| cell(i, j))
    }

    fn round(&self, is_scalar: bool, value: f64) -> f64 {
        if is_scalar { value } else { self.domain.precision().round(value) }
    }

    fn earlier(&mut self) -> Both<'t> {
        let reach = if self.random.random() { self.done.len() } else { self.done.len().min(2) };
        self.done[self.done.len() - 1 - self.random.random_range(0..reach)].clone()
    }

    fn per_row(&mut self, values: std::ops::Range<f64>) -> Both<'t> {
        let list = Array1::from_shape_simple_fn(self.shape().0, || self.random.random_range(values.clone()));
        both(self.g.per_row(list.iter().copied()), self.cells(|i, _| list[i]), true)
    }

    fn uniform(&mut self) -> Both<'t> {
        let key = Key::new(self.random.random());
        both(self.g.draw(Draw::Uniform, key), self.cells(|i, j| key.row(i).uniform(j as u32)), false)
    }

    fn input(&mut self) -> Both<'t> {
        let (g, key, number) = (self.g, Key::new(self.random.random()), self.random.random_range(-2.0..2.0));
        let data: Vec<f64> = (0..self.shape().1).map(|j| key.child(j as u64).uniform()).collect();
        match self.random.random_range(0..7) {
            0 => both(g.constant(number), self.cells(|_, _| number), true),
            1 => self.per_row(-2.0..2.0),
            2 => both(g.constant(&data), self.cells(|_, j| data[j]), false),
            3 => self.uniform(),
            4 => {
                both(g.draw(Draw::Normal, key), self.cells(|i, j| key.row(i).normal(j as u32).into()), false)
            }
            // Times an argument, it is no constant to be folded in f64.
            5 => both(g.column() * 1.0, self.cells(|_, j| j as f64), false),
            _ => both(g.bounds()[1], self.cells(|_, j| self.domain.bounds()[j].1), false),
        }
    }

    fn combine<E>(&self, traced: E, operands: [&Both<'t>; 2], plain: impl Fn(f64, f64) -> f64) -> Traced<E> {
        let is_scalar = operands.iter().all(|operand| operand.is_scalar);
        let [a, b] = operands.map(|operand| operand.plain.mapv(|value| self.round(is_scalar, value)));
        both(traced, self.cells(|i, j| self.round(is_scalar, plain(a[(i, j)], b[(i, j)]))), is_scalar)
    }

    /// Whole numbers from 0 and under `count`, so that any sum of them is exact.
    fn whole(&self, a: &Both<'t>, count: usize) -> Both<'t> {
        let last = (count - 1) as f64;
        let traced = (a.traced.abs() * 4.0).floor().clamp(0.0, last);
        self.combine(traced, [a, a], |a, _| if a.is_nan() { 0.0 } else { (a.abs() * 4.0).floor().min(last) })
    }

    /// A value for each row, which may depend on a matrix.
    fn scalar(&mut self, values: std::ops::Range<f64>) -> Both<'t> {
        let (a, list) = (self.earlier(), self.per_row(values));
        if a.is_scalar { self.combine(a.traced + list.traced, [&a, &list], |a, b| a + b) } else { list }
    }

    fn condition(&mut self, depth: usize) -> Traced<Condition<'t>> {
        let (a, b, columns) = (self.earlier(), self.earlier(), self.shape().1 as f64);
        match self.random.random_range(0..if depth == 0 { 5 } else { 9 }) {
            0 => self.combine(a.traced.lt(b.traced), [&a, &b], |a, b| f64::from(a < b)),
            1 => self.combine(a.traced.ge(b.traced), [&a, &b], |a, b| f64::from(a >= b)),
            2 => {
                let (draws, rate) = (self.uniform(), self.scalar(-0.2..1.2));
                let plain = self.cells(|i, j| f64::from(draws.plain[(i, j)] < rate.plain[(i, j)]));
                both(draws.traced.lt(rate.traced), plain, false)
            }
            3 => {
                let index = self.scalar(-2.0..columns + 2.0);
                let plain = self.cells(|i, j| f64::from(index.plain[(i, j)].floor() == j as f64));
                both(self.g.column().equals(index.traced.floor()), plain, false)
            }
            4 => self.span(),
            5 => {
                let inner = self.condition(depth - 1);
                both(!inner.traced, 1.0 - inner.plain, inner.is_scalar)
            }
            which => {
                let (a, b) = (self.condition(depth - 1), self.condition(depth - 1));
                let traced = [a.traced & b.traced, a.traced | b.traced, a.traced ^ b.traced][which - 6];
                let count = a.plain + b.plain;
                let plain =
                    count.mapv(|count| f64::from([count == 2.0, count >= 1.0, count == 1.0][which - 6]));
                both(traced, plain, a.is_scalar && b.is_scalar)
            }
        }
    }

    fn span(&mut self) -> Traced<Condition<'t>> {
        let columns = self.shape().1 as f64;
        let longest = [3.0, 30.0, 1.3 * columns][self.random.random_range(0..3)];
        let (start, length) = (self.scalar(-columns..2.0 * columns), self.scalar(-1.0..longest));
        let plain = self.cells(|i, j| {
            let first = start.plain[(i, j)].floor().rem_euclid(columns);
            f64::from((j as f64 - first).rem_euclid(columns) < length.plain[(i, j)].floor())
        });
        both(self.g.span(start.traced, length.traced), plain, false)
    }

    fn select(&self, holds: &Traced<Condition<'t>>, a: &Both<'t>, b: &Both<'t>) -> Both<'t> {
        let is_scalar = holds.is_scalar && a.is_scalar && b.is_scalar;
        let cell = |i, j| self.round(is_scalar, if holds.plain[(i, j)] == 1.0 { a } else { b }.plain[(i, j)]);
        both(holds.traced.select(a.traced, b.traced), self.cells(cell), is_scalar)
    }

    /// The last two of some random steps.
    fn compose(&mut self) -> [Both<'t>; 2] {
        for _ in 0..self.random.random_range(3..24) {
            let step = self.step();
            self.done.push(step);
        }
        [2, 1].map(|back| self.done[self.done.len() - back].clone())
    }

    fn step(&mut self) -> Both<'t> {
        let (a, b, (rows, columns)) = (self.earlier(), self.earlier(), self.shape());
        match self.random.random_range(0..20) {
            0..3 => self.input(),
            3..5 => {
                let holds = self.condition(2);
                self.select(&holds, &a, &b)
            }
            5..8 => {
                let index = self.scalar(0.0..rows as f64 / 4.0);
                let index = self.whole(&index, rows);
                both(
                    a.traced.rows(index.traced),
                    self.cells(|i, j| a.plain[(index.plain[(i, 0)] as usize, j)]),
                    a.is_scalar,
                )
            }
            which @ (8 | 9) if which == 9 || !a.is_scalar => {
                let ((over_columns, over_rows, merge), a) =
                    (TOTALS[self.random.random_range(0..3)], self.whole(&a, 16));
                let totals =
                    a.plain.map_axis(Axis(9 - which), |lane| lane.iter().copied().reduce(merge).unwrap());
                let traced = if which == 8 { over_columns(a.traced) } else { over_rows(a.traced) };
                both(
                    traced,
                    self.cells(|i, j| totals[if which == 8 { i } else { j }]),
                    a.is_scalar || which == 8,
                )
            }
            10 if !a.is_scalar => {
                // One entry of a cheap expression is computed as a scalar, in f64.
                let a = if self.domain.precision() == Precision::F64 { a } else { self.done[0].clone() };
                let column = self.random.random_range(0..columns);
                both(a.traced.at(column), self.cells(|i, _| self.round(false, a.plain[(i, column)])), true)
            }
            11 if !a.is_scalar => {
                let list: Vec<usize> = (0..columns).map(|_| self.random.random_range(0..columns)).collect();
                both(a.traced.gather(&list), self.cells(|i, j| a.plain[(i, list[j])]), false)
            }
            12 => {
                let ([lower, upper], bounds) = (self.g.bounds(), self.domain.bounds());
                let cell = |i, j: usize| self.round(false, a.plain[(i, j)]).max(bounds[j].0).min(bounds[j].1);
                both(a.traced.clamp(lower, upper), self.cells(cell), false)
            }
            13 if !a.is_scalar => {
                let mut sums = self.whole(&a, 16);
                sums.plain.accumulate_axis_inplace(Axis(1), |before, sum| *sum += before);
                both(sums.traced.cumsum(), sums.plain, false)
            }
            14 => self.combine(a.traced.sqrt(), [&a, &a], |a, _| a.sqrt()),
            _ => {
                let (traced, plain) = OPERATORS[self.random.random_range(0..OPERATORS.len())];
                // A scalar is rounded only where it meets a vector.
                let b = if a.is_scalar && !b.is_scalar { a.clone() } else { b };
                self.combine(traced(a.traced, b.traced), [&a, &b], plain)
            }
        }
    }
}

#[track_caller]
fn assert_same(got: &Array2<f64>, want: &Array2<f64>, precision: Precision, case: u64) {
    assert_eq!(got.dim(), want.dim());
    for ((place, &got), &want) in got.indexed_iter().zip(want) {
        let want = precision.round(want);
        assert!(got == want || (got.is_nan() && want.is_nan()), "stage {case}, {place:?}: {got}, not {want}");
    }
}

stage_test!(random_stages_match_plain_loops, |f| {
    let precision = f.stages.domain().precision();
    let stages = if f.stages.needs_whole_batches() || f.host.len() > 20_000 { 3 } else { 24 };
    for case in 0..stages {
        let ((mut first, old), mut second, mut want) = (f.another(case)?, B::Matrix::default(), Vec::new());
        let (domain, random) = (f.stages.domain(), || f.key.child(case).stream());
        if case % 3 == 0 {
            // A trial matrix, of which ndarray writes only the spans.
            f.stages.assign(f.rows(), [&mut first], |g, _| {
                let x = both(g.read(&f.x), f.host.clone(), false);
                let mut composer =
                    Composer { g, domain: domain.clone(), random: random(), done: vec![x.clone()] };
                let ([_, mutant], span) = (composer.compose(), composer.span());
                let trial = composer.select(&span, &mutant, &x);
                want.push(trial.plain);
                [trial.traced]
            })?;
        } else {
            f.stages.assign(f.rows(), [&mut first, &mut second], |g, [own, _]| {
                let done = vec![both(g.read(&f.x), f.host.clone(), false), both(own, old.clone(), false)];
                Composer { g, domain: domain.clone(), random: random(), done }.compose().map(|output| {
                    want.push(output.plain);
                    output.traced
                })
            })?;
        }
        for (got, want) in [first, second].iter().zip(&want) {
            assert_same(&f.stages.download(got)?, want, precision, case);
        }
    }
});
