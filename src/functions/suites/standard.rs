//! The usual forms on their usual boxes.

use crate::backend::expression::Columns::Range;
use crate::backend::expression::Node;
use crate::backend::formula::Formula;
use crate::error::{Result, look_up, require_at_least};
use crate::functions::Function;
use crate::functions::formulas::*;

type Form = fn(usize) -> Result<Function>;

pub(super) const FORMS: [(&str, Form); 23] = [
    ("sphere", |d| Ok(Function::centred(Sphere, d, 100.0))),
    ("elliptic", |d| Ok(Function::centred(Elliptic, d, 100.0))),
    ("sum-squares", |d| Ok(Function::centred(SumSquares, d, 10.0))),
    ("hyper-ellipsoid", |d| Ok(Function::centred(HyperEllipsoid, d, 1.0))),
    ("discus", discus),
    ("zakharov", |d| Ok(Function::centred(Zakharov, d, 10.0))),
    ("schwefel-1-2", |d| Ok(Function::centred(Schwefel12, d, 100.0))),
    ("schwefel-2-21", |d| Ok(Function::centred(Schwefel221, d, 100.0))),
    ("schwefel-2-22", |d| Ok(Function::centred(Schwefel222, d, 10.0))),
    ("schwefel-2-26", schwefel_2_26),
    ("rosenbrock", |d| Ok(paired(Rosenbrock, d, 30.0)?.least_at(vec![1.0; d]))),
    ("dixon-price", |d| Ok(dixon_price(DixonPrice, d))),
    ("rastrigin", |d| Ok(Function::centred(Rastrigin, d, 5.12))),
    ("griewank", |d| Ok(Function::centred(Griewank, d, 600.0))),
    ("ackley", |d| Ok(Function::centred(Ackley(0.2), d, 32.0))),
    ("salomon", |d| Ok(Function::centred(Salomon, d, 100.0))),
    ("levy", levy),
    ("katsuura", |d| Ok(Function::centred(Katsuura, d, 1000.0))),
    ("bohachevsky", |d| paired(Bohachevsky, d, 15.0)),
    ("schaffer", |d| paired(Schaffer, d, 100.0)),
    ("extended-f10", |d| Ok(Function::centred(ExtendedF10, d, 100.0))),
    ("schaffer-f6", |d| Ok(Function::centred(SchafferF6, d, 100.0))),
    ("griewank-rosenbrock", |d| Ok(Function::centred(GriewankRosenbrock, d, 5.12).least_at(vec![1.0; d]))),
];

pub(super) fn build(name: &str, dimension: usize) -> Result<Function> {
    look_up("function", name, FORMS)?(dimension)
}

/// A sum over neighbouring pairs, which one variable would make constant.
pub(super) fn paired(formula: impl Formula, dimension: usize, half_width: f64) -> Result<Function> {
    require_at_least("dimension", dimension, 2)?;
    Ok(Function::centred(formula, dimension, half_width))
}

fn discus(d: usize) -> Result<Function> {
    let nodes = vec![Node::grouped(Sphere, 1, Range(0..1), 1e6), Node::reducing(Sphere, Range(1..d))];
    Ok(Function::sum(nodes, 100.0, vec![0.0; d]))
}

/// The customary constant is rounded, which leaves the minimum a little above zero.
fn schwefel_2_26(d: usize) -> Result<Function> {
    let (height, place) = SCHWEFEL_PEAK;
    Function::centred(Schwefel226, d, 500.0).least_at(vec![place; d]).biased((418.9829 - height) * d as f64)
}

pub(super) fn dixon_price(sum: impl Formula, d: usize) -> Function {
    let first = Node { shift: Some([1.0].into()), ..Node::reducing(Sphere, Range(0..1)) };
    let minimizer: Vec<f64> = (0..d).map(|i| ((-(i as f64)).exp2() - 1.0).exp2()).collect();
    Function::sum(vec![first, Node::reducing(sum, Range(0..d))], 10.0, minimizer)
}

fn levy(d: usize) -> Result<Function> {
    let nodes = vec![
        Node::reducing(LevyFirst, Range(0..1)),
        Node::reducing(LevyMiddle, Range(0..d - 1)),
        Node::reducing(LevyLast, Range(d - 1..d)),
    ];
    Function::sum(nodes, 10.0, vec![0.0; d]).shifted(&vec![1.0; d])
}
