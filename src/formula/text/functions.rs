//! The functions that a text can call.

use std::ops::RangeInclusive;

use super::tree::Operation::{
    self, Binary, Clamp, Connect, Dot, Join, Power, RunningSums, Select, Total, Unary,
};

/// Each function's names, with spaces between them.
const FUNCTIONS: &[(&str, Operation)] = &[
    ("abs", Unary(|x| x.abs())),
    ("sqrt", Unary(|x| x.sqrt())),
    ("exp", Unary(|x| x.exp())),
    ("expm1 exp_m1", Unary(|x| x.exp_m1())),
    ("log ln", Unary(|x| x.ln())),
    ("log1p ln_1p", Unary(|x| x.ln_1p())),
    ("log2", Unary(|x| x.log2())),
    ("log10", Unary(|x| x.log10())),
    ("sin", Unary(|x| x.sin())),
    ("cos", Unary(|x| x.cos())),
    ("tan", Unary(|x| x.tan())),
    ("asin arcsin", Unary(|x| x.asin())),
    ("acos arccos", Unary(|x| x.acos())),
    ("atan arctan", Unary(|x| x.atan())),
    ("sinh", Unary(|x| x.sinh())),
    ("cosh", Unary(|x| x.cosh())),
    ("tanh", Unary(|x| x.tanh())),
    ("erf", Unary(|x| x.erf())),
    ("erfc", Unary(|x| x.erfc())),
    ("lgamma ln_gamma gammaln", Unary(|x| x.ln_gamma())),
    ("round", Unary(|x| x.round())),
    ("floor", Unary(|x| x.floor())),
    ("ceil", Unary(|x| x.ceil())),
    ("pow power powf powi", Power),
    ("atan2 arctan2", Binary(|y, x| y.atan2(x))),
    ("hypot", Binary(|x, y| x.hypot(y))),
    ("min minimum", Binary(|x, y| x.min(y))),
    ("max maximum", Binary(|x, y| x.max(y))),
    ("clamp clip", Clamp),
    ("where if select", Select),
    ("xor", Connect(|a, b| a ^ b)),
    ("sum", Total(|x| x.sum())),
    ("mean", Total(|x| x.mean())),
    ("prod product", Total(|x| x.product())),
    ("smallest", Total(|x| x.smallest())),
    ("largest", Total(|x| x.largest())),
    ("norm", Total(|x| (x * x).sum().sqrt())),
    ("cumsum", RunningSums),
    ("dot", Dot),
    ("join", Join),
];

pub(super) fn names() -> impl Iterator<Item = &'static str> {
    FUNCTIONS.iter().flat_map(|(names, _)| names.split(' '))
}

/// What a call of `name` with so many `arguments` does, and how many it may have.
pub(super) fn look_up(name: &str, arguments: usize) -> Option<(Operation, RangeInclusive<usize>)> {
    let known = match name {
        "min" if arguments == 1 => "smallest",
        "max" if arguments == 1 => "largest",
        _ => name,
    };
    let (_, operation) = FUNCTIONS.iter().find(|(names, _)| names.split(' ').any(|other| other == known))?;
    let counts = match operation {
        _ if matches!(name, "min" | "max" | "join") => 1..=usize::MAX,
        Binary(_) | Power | Connect(_) | Dot => 2..=2,
        Clamp | Select => 3..=3,
        _ => 1..=1,
    };
    Some((operation.clone(), counts))
}
