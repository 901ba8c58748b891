//! Seeded random formulas, and their plain evaluation with a bound on its rounding.

use matde::Precision;
use matde::formula::Expr;
use matde::ndarray::{Array2, ArrayView1};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

type Function = (for<'t> fn(Expr<'t>) -> Expr<'t>, fn(f64) -> f64);
type Operator = (for<'t> fn(Expr<'t>, Expr<'t>) -> Expr<'t>, fn(f64, f64) -> f64);
type Total = (for<'t> fn(Expr<'t>) -> Expr<'t>, fn(&[f64]) -> f64);

const FUNCTIONS: [Function; 12] = [
    (|x| -x, |x| -x),
    (|x| x.abs().sqrt(), |x| x.abs().sqrt()),
    (|x| x.sin(), f64::sin),
    (|x| x.cos(), f64::cos),
    (|x| x.exp(), f64::exp),
    (|x| x.exp_m1(), f64::exp_m1),
    (|x| x.abs().ln(), |x| x.abs().ln()),
    (|x| x.tanh(), f64::tanh),
    (|x| x.powi(2), |x| x * x),
    (|x| x.powi(-3), |x| x.powi(-3)),
    (|x| x.floor(), f64::floor),
    (|x| x.ceil(), f64::ceil),
];

const OPERATORS: [Operator; 9] = [
    (|a, b| a + b, |a, b| a + b),
    (|a, b| a - b, |a, b| a - b),
    (|a, b| a * b, |a, b| a * b),
    (|a, b| b * a, |a, b| a * b),
    (|a, b| a / b, |a, b| a / b),
    (|a, b| a.abs().powf(b), |a, b| a.abs().powf(b)),
    (|a, b| a.min(b), f64::min),
    (|a, b| a.max(b), f64::max),
    (|a, b| a.ge(0.25).select(b, a), |a, b| if a >= 0.25 { b } else { a }),
];

const TOTALS: [Total; 5] = [
    (|x| x.sum(), |x| x.iter().sum()),
    (|x| x.mean(), |x| x.iter().sum::<f64>() / x.len() as f64),
    (|x| (1.0 + x.tanh() / 64.0).product(), |x| x.iter().map(|x| 1.0 + x.tanh() / 64.0).product()),
    (|x| x.largest(), |x| x.iter().copied().reduce(|a, b| if a > b || a.is_nan() { a } else { b }).unwrap()),
    (|x| x.smallest(), |x| x.iter().copied().reduce(|a, b| if a < b || a.is_nan() { a } else { b }).unwrap()),
];

/// Operands are earlier steps.
#[derive(Debug)]
enum Step {
    Point,
    Number(f64),
    Data(Vec<f64>),
    Function(usize, usize),
    Operator(usize, usize, usize),
    Total(usize, usize),
    At(usize, usize),
    Slice(usize, std::ops::Range<usize>),
    Gather(usize, Vec<usize>),
    Join(usize, usize),
    RunningSums(usize),
    Dot(usize, Array2<f64>),
}

#[derive(Debug)]
pub struct Recipe(Vec<Step>);

#[derive(Clone, Copy)]
pub struct Arithmetic {
    pub epsilon: f64,
    pub tiny: f64,
}

#[derive(Debug)]
pub struct Reference {
    value: f64,
    slack: f64,
}

impl Arithmetic {
    pub fn of(precision: Precision) -> Self {
        match precision {
            Precision::F32 => Self { epsilon: f32::EPSILON.into(), tiny: f32::MIN_POSITIVE.into() },
            _ => Self { epsilon: f64::EPSILON, tiny: f64::MIN_POSITIVE },
        }
    }

    pub fn round(self, value: f64) -> f64 {
        if self.epsilon == f64::EPSILON { value } else { (value as f32).into() }
    }
}

impl Reference {
    pub fn admits(&self, got: f64) -> bool {
        got == self.value || (got.is_nan() && self.value.is_nan()) || (got - self.value).abs() <= self.slack
    }
}

impl Recipe {
    pub fn draw(seed: u64, dimension: usize) -> Self {
        let mut random = StdRng::seed_from_u64(seed);
        let mut steps = vec![Step::Point];
        // `None` is a scalar.
        let mut lengths = vec![Some(dimension)];
        let number = |random: &mut StdRng| f64::from(random.random_range(-2f32..2.0));
        for _ in 0..random.random_range(3..30) {
            let a = steps.len() - 1 - random.random_range(0..steps.len().min(3));
            let fits = |&b: &usize| lengths[a].is_none() || lengths[b].is_none() || lengths[a] == lengths[b];
            let partners: Vec<usize> = (0..steps.len()).filter(fits).collect();
            let b = partners[random.random_range(0..partners.len())];
            let (step, length) = match (random.random_range(0..20), lengths[a]) {
                (0, _) => (Step::Number(number(&mut random)), None),
                (1, Some(n)) => (Step::Data((0..n).map(|_| number(&mut random)).collect()), Some(n)),
                (2 | 3, Some(_)) => (Step::Total(random.random_range(0..TOTALS.len()), a), None),
                (4, Some(n)) => (Step::At(a, random.random_range(0..n)), None),
                (5, Some(n @ 2..)) => {
                    let start = random.random_range(0..2);
                    (Step::Slice(a, start..start + n - 1), Some(n - 1))
                }
                (6, Some(n)) => (
                    Step::Gather(a, (0..dimension).map(|_| random.random_range(0..n)).collect()),
                    Some(dimension),
                ),
                (7, Some(n)) => (Step::RunningSums(a), Some(n)),
                (8, Some(n)) => {
                    (Step::Dot(a, Array2::from_shape_simple_fn((n, 5), || number(&mut random))), Some(5))
                }
                (9, length) => {
                    let other = random.random_range(0..steps.len());
                    (Step::Join(a, other), Some(length.unwrap_or(1) + lengths[other].unwrap_or(1)))
                }
                (..13, length) => (Step::Function(random.random_range(0..FUNCTIONS.len()), a), length),
                _ => {
                    (Step::Operator(random.random_range(0..OPERATORS.len()), a, b), lengths[a].or(lengths[b]))
                }
            };
            steps.push(step);
            lengths.push(length);
        }
        steps.push(Step::Total(0, steps.len() - 1));
        Self(steps)
    }

    pub fn trace<'t>(&self, x: Expr<'t>) -> Expr<'t> {
        let mut done: Vec<Expr<'t>> = Vec::new();
        for step in &self.0 {
            done.push(match step {
                Step::Point => x,
                Step::Number(number) => x.constant(number),
                Step::Data(data) => x.constant(data),
                Step::Function(which, a) => FUNCTIONS[*which].0(done[*a]),
                Step::Operator(which, a, b) => OPERATORS[*which].0(done[*a], done[*b]),
                Step::Total(which, a) => TOTALS[*which].0(done[*a]),
                Step::At(a, index) => done[*a].at(*index),
                Step::Slice(a, range) => done[*a].slice(range.clone()),
                Step::Gather(a, indices) => done[*a].gather(indices),
                Step::Join(a, b) => done[*a].join(done[*b]),
                Step::RunningSums(a) => done[*a].cumsum(),
                Step::Dot(a, matrix) => done[*a].dot(matrix),
            });
        }
        done[done.len() - 1]
    }

    /// The plain value, with the slack that shaking every result by a rounding error shows to be
    /// due. There is none to give where that is too large to test anything.
    pub fn reference(&self, point: &[f64], arithmetic: Arithmetic) -> Option<Reference> {
        let mut in_range = true;
        let value = self.evaluate(point, |value, _| {
            in_range &=
                arithmetic.epsilon == f64::EPSILON || value == 0.0 || (1e-30..1e30).contains(&value.abs());
            value
        });
        let mut random = StdRng::seed_from_u64(0);
        let mut slack = 0.0;
        for round in 0..8 {
            let shaken = self.evaluate(point, |value, size| {
                let error = if round < 2 { f64::from(2 * round - 1) } else { random.random_range(-1.0..1.0) };
                if size.is_finite() { value + size * arithmetic.epsilon * error } else { value }
            });
            if shaken != value && !(shaken.is_nan() && value.is_nan()) {
                slack += 4.0 * (shaken - value).abs();
            }
        }
        (in_range && (slack == 0.0 || slack <= 3e4 * arithmetic.epsilon * value.abs()))
            .then_some(Reference { value, slack })
    }

    /// `shake` is given each computed number, and the size of those that it was computed from.
    pub fn evaluate(&self, point: &[f64], mut shake: impl FnMut(f64, f64) -> f64) -> f64 {
        let mut done: Vec<Vec<f64>> = Vec::new();
        for step in &self.0 {
            // A plain sum's own error grows with its length.
            let size =
                |a: usize| done[a].iter().map(|x| x.abs()).sum::<f64>() * (done[a].len() as f64).sqrt();
            let mut shaken = |value: f64| shake(value, value.abs());
            let entries = match step {
                Step::Point => point.to_vec(),
                Step::Number(number) => vec![*number],
                Step::Data(data) => data.clone(),
                Step::Function(which, a) => {
                    done[*a].iter().map(|&x| shaken(FUNCTIONS[*which].1(x))).collect()
                }
                Step::Operator(which, a, b) => {
                    let pairs = done[*a].iter().cycle().zip(done[*b].iter().cycle());
                    pairs
                        .take(done[*a].len().max(done[*b].len()))
                        .map(|(&a, &b)| shaken(OPERATORS[*which].1(a, b)))
                        .collect()
                }
                Step::Total(which, a) => {
                    let total = TOTALS[*which].1(&done[*a]);
                    vec![shake(
                        total,
                        [size(*a), size(*a) / done[*a].len() as f64, total * done[*a].len() as f64, 0.0, 0.0]
                            [*which],
                    )]
                }
                Step::At(a, index) => vec![done[*a][*index]],
                Step::Slice(a, range) => done[*a][range.clone()].to_vec(),
                Step::Gather(a, indices) => indices.iter().map(|&index| done[*a][index]).collect(),
                Step::Join(a, b) => [&done[*a][..], &done[*b]].concat().into_iter().map(shaken).collect(),
                Step::RunningSums(a) => {
                    let mut sum = 0.0;
                    let mut size = 0.0;
                    let mut next = |&x: &f64| {
                        sum += x;
                        size += x.abs();
                        shake(sum, size)
                    };
                    done[*a].iter().map(&mut next).collect()
                }
                Step::Dot(a, matrix) => {
                    ArrayView1::from(&done[*a]).dot(matrix).iter().map(|&x| shake(x, size(*a))).collect()
                }
            };
            done.push(entries);
        }
        done[done.len() - 1][0]
    }
}
