//! A traced NumPy function, which is replayed as one of the library's formulas.

use std::ops::{Add, BitAnd, BitOr, BitXor, Div, Mul, Neg, Sub};

use matde::algorithms::Custom;
use matde::formula::{Condition, Expr};
use matde::ndarray::{Array1, Array2, ArrayView1};
use matde::{Objective, Optimizer};
use numpy::{PyArray1, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use crate::boundary::{Result, detached, invalid};

type Unary = for<'t> fn(Expr<'t>) -> Expr<'t>;
type Binary = for<'t> fn(Expr<'t>, Expr<'t>) -> Expr<'t>;
type Comparison = for<'t> fn(Expr<'t>, Expr<'t>) -> Condition<'t>;
type Connective = for<'t> fn(Condition<'t>, Condition<'t>) -> Condition<'t>;

/// An operation, and the earlier steps that it reads.
enum Step {
    Point,
    Variable(usize),
    Number(f64),
    Data(Array1<f64>),
    Unary(Unary, usize),
    Binary(Binary, usize, usize),
    Comparison(Comparison, usize, usize),
    Connective(Connective, usize, usize),
    Not(usize),
    Select([usize; 3]),
    Powi(usize, i32),
    At(usize, usize),
    Slice(usize, usize, usize),
    Gather(usize, Vec<usize>),
    Dot(usize, Array2<f64>),
}

/// The one of these methods that has this `name`, as a function of one operand or of two.
macro_rules! method {
    ($name:expr, unary: $($method:ident)+) => {
        match $name {
            $(stringify!($method) => Some(|a| a.$method()),)+
            _ => None,
        }
    };
    ($name:expr, binary: $($method:ident)+) => {
        match $name {
            $(stringify!($method) => Some(|a, b| a.$method(b)),)+
            _ => None,
        }
    };
}

fn unary(name: &str) -> Option<Unary> {
    method!(name, unary:
        neg abs sqrt exp exp_m1 ln sin cos tanh round floor ceil sum product largest smallest cumsum
        ln_1p log2 log10 tan asin acos atan sinh cosh erf erfc ln_gamma)
}

fn binary(name: &str) -> Option<Binary> {
    method!(name, binary: add sub mul div powf min max atan2 hypot join)
}

fn comparison(name: &str) -> Option<Comparison> {
    method!(name, binary: lt le equals)
}

fn connective(name: &str) -> Option<Connective> {
    method!(name, binary: bitand bitor bitxor)
}

impl Step {
    /// Operations are named as the methods of `Expr` are. `constant` is whatever else one needs.
    fn read(name: &str, operands: &[usize], constant: &Bound<'_, PyAny>) -> PyResult<Self> {
        Ok(match (name, operands) {
            ("point", []) => Self::Point,
            ("variable", []) => Self::Variable(constant.extract()?),
            ("number", []) => Self::Number(constant.extract()?),
            ("data", []) => Self::Data(constant.extract::<PyReadonlyArray1<f64>>()?.as_array().to_owned()),
            ("not", &[a]) => Self::Not(a),
            ("select", &[holds, then, otherwise]) => Self::Select([holds, then, otherwise]),
            ("powi", &[a]) => Self::Powi(a, constant.extract()?),
            ("at", &[a]) => Self::At(a, constant.extract()?),
            ("slice", &[a]) => constant.extract().map(|(start, end)| Self::Slice(a, start, end))?,
            ("gather", &[a]) => {
                Self::Gather(a, constant.extract::<PyReadonlyArray1<_>>()?.as_array().to_vec())
            }
            ("dot", &[a]) => Self::Dot(a, constant.extract::<PyReadonlyArray2<f64>>()?.as_array().to_owned()),
            (_, &[a]) if let Some(function) = unary(name) => Self::Unary(function, a),
            (_, &[a, b]) if let Some(function) = binary(name) => Self::Binary(function, a, b),
            (_, &[a, b]) if let Some(function) = comparison(name) => Self::Comparison(function, a, b),
            (_, &[a, b]) if let Some(function) = connective(name) => Self::Connective(function, a, b),
            _ => return Err(invalid(format!("there is no operation {name} of {operands:?}")).into()),
        })
    }
}

/// NumPy's booleans are numbers too, so a condition is kept in both forms. The one not used costs nothing.
#[derive(Clone, Copy)]
struct Value<'t> {
    number: Expr<'t>,
    condition: Option<Condition<'t>>,
}

impl<'t> Value<'t> {
    fn truth(self) -> Condition<'t> {
        self.condition.unwrap_or_else(|| !self.number.equals(0.0))
    }
}

impl<'t> From<Expr<'t>> for Value<'t> {
    fn from(number: Expr<'t>) -> Self {
        Self { number, condition: None }
    }
}

impl<'t> From<Condition<'t>> for Value<'t> {
    fn from(condition: Condition<'t>) -> Self {
        Self { number: condition.select(1.0, 0.0), condition: Some(condition) }
    }
}

/// Steps, of which the last is the result.
#[pyclass(frozen, module = "matde._native")]
pub struct Program(Vec<Step>);

impl Program {
    /// This as a formula of the point `x`.
    pub fn of<'t>(&self, x: Expr<'t>) -> Expr<'t> {
        self.replay(x, |index| x.at(index))
    }

    /// This as a formula of each `variable`. Only a program that reads the whole point needs that as `x`.
    /// For the others, any expression of the same formula will do.
    pub fn replay<'t>(&self, x: Expr<'t>, variable: impl Fn(usize) -> Expr<'t>) -> Expr<'t> {
        let mut values: Vec<Value<'t>> = Vec::with_capacity(self.0.len());
        for step in &self.0 {
            let (number, truth) = (|step: usize| values[step].number, |step: usize| values[step].truth());
            let value = match *step {
                Step::Point => x.into(),
                Step::Variable(index) => variable(index).into(),
                Step::Number(value) => x.constant(value).into(),
                Step::Data(ref data) => x.constant(data).into(),
                Step::Unary(function, a) => function(number(a)).into(),
                Step::Binary(function, a, b) => function(number(a), number(b)).into(),
                Step::Comparison(function, a, b) => function(number(a), number(b)).into(),
                Step::Connective(function, a, b) => function(truth(a), truth(b)).into(),
                Step::Not(a) => (!truth(a)).into(),
                Step::Select([holds, a, b]) => truth(holds).select(number(a), number(b)).into(),
                Step::Powi(a, exponent) => number(a).powi(exponent).into(),
                Step::At(a, index) => number(a).at(index).into(),
                Step::Slice(a, start, end) => number(a).slice(start..end).into(),
                Step::Gather(a, ref indices) => number(a).gather(indices).into(),
                Step::Dot(a, ref matrix) => number(a).dot(matrix).into(),
            };
            values.push(value);
        }
        values.last().map_or(x, |result| result.number)
    }
}

#[pymethods]
impl Program {
    #[new]
    fn new(steps: Vec<(String, Vec<usize>, Bound<'_, PyAny>)>) -> Result<Self> {
        let mut program = Vec::with_capacity(steps.len());
        for (name, operands, constant) in &steps {
            if operands.iter().any(|&operand| operand >= program.len()) {
                return Err(invalid(format!("step {} reads {operands:?}, not earlier ones", program.len())));
            }
            program.push(Step::read(name, operands, constant)?);
        }
        Ok(Self(program))
    }

    /// A scalar result at each of `points`, as the first population of a run that goes no further.
    fn values<'py>(&self, points: PyReadonlyArray2<'py, f64>) -> Result<Bound<'py, PyArray1<f64>>> {
        let (py, points) = (points.py(), points.as_array().to_owned());
        let values = detached(py, || {
            let range = |column: ArrayView1<'_, f64>| {
                column.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), &x| (low.min(x), high.max(x)))
            };
            let bounds = Vec::from_iter(points.columns().into_iter().map(range));
            let mut session = Optimizer::minimize(Objective::formula(|x| self.of(x)), bounds)
                .algorithm(Custom::de("evaluation", points.nrows(), |g| g.population()))
                .initial_population(points)
                .threads(1)
                .start()?;
            session.step()?;
            Ok(session.population()?.map_or_else(Vec::new, |(_, values)| values))
        })?;
        Ok(PyArray1::from_vec(py, values))
    }

    /// The entries of a result at one `point`, as the constraints of a run. None may be NaN.
    fn entries(&self, py: Python<'_>, point: Vec<f64>) -> Result<Vec<f64>> {
        detached(py, || {
            let bounds = Vec::from_iter(point.iter().map(|&x| (x, x)));
            let outcome = Optimizer::minimize(Objective::formula(|x| x.at(0)), bounds)
                .inequality_formula(|x| self.of(x))
                .algorithm(Custom::de("evaluation", 1, |g| g.population()))
                .max_generations(0)
                .threads(1)
                .run()?;
            Ok(outcome.inequalities().to_vec())
        })
    }
}
