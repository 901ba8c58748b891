//! The CEC 2010 large-scale suite (Tang, Li, Suganthan, Yang and Weise, 2009).

use std::sync::Arc;

use super::cec2010_data::Generator;
use super::standard;
use crate::backend::expression::Columns::Range;
use crate::backend::expression::{Node, Operation};
use crate::error::{Result, require, require_at_least};
use crate::functions::Function;
use crate::functions::formulas::*;

const GROUP: usize = 50;

pub(super) fn build(number: usize, d: usize) -> Result<Function> {
    let half_width = match number {
        2 | 5 | 10 | 15 => 5.0,
        3 | 6 | 11 | 16 => 32.0,
        _ => 100.0,
    };
    // The order of the draws is part of the recipe: shift, permutation, rotation.
    let mut generator = Generator::new(number);
    let rosenbrock = matches!(number, 8 | 13 | 18 | 20);
    let shift = generator.shift(d, -half_width, if rosenbrock { half_width - 1.0 } else { half_width });
    let unshifted = match number {
        1 => Function::centred(Elliptic, d, half_width),
        2 => Function::centred(Rastrigin, d, half_width),
        3 => Function::centred(Ackley(0.2), d, half_width),
        19 => Function::centred(Schwefel12, d, half_width),
        20 => standard::paired(Rosenbrock, d, half_width)?.least_at(vec![1.0; d]),
        _ => grouped(number, d, half_width, &mut generator)?,
    };
    Ok(Function { instance: Some("official data, regenerated"), ..unshifted.shifted(&shift)? })
}

/// F4 to F18: one, half or all of the permuted variables' groups of fifty are not separable.
fn grouped(number: usize, d: usize, half_width: f64, generator: &mut Generator) -> Result<Function> {
    let (groups, scale) = match number {
        4..=8 => (1, 1e6),
        9..=13 => (d / (2 * GROUP), 1.0),
        _ => (d / GROUP, 1.0),
    };
    require_at_least("dimension", d, if (9..=13).contains(&number) { 2 * GROUP } else { GROUP })?;
    require(
        number < 14 || d.is_multiple_of(GROUP),
        "dimension",
        d,
        format_args!("use a multiple of {GROUP}"),
    )?;
    let permutation = generator.permutation(d);
    let (head, tail) = (Range(0..groups * GROUP), Range(groups * GROUP..d));
    let mut rotated = |inner: Node| Node {
        columns: inner.columns.clone(),
        shift: None,
        operation: Operation::Multiply { matrix: Arc::new(generator.rotation(GROUP)), inner: vec![inner] },
    };
    let mut minimizer = vec![0.0; d];
    let nodes = match (number - 4) % 5 {
        0 => [rotated(Node::grouped(Elliptic, GROUP, head, scale)), Node::reducing(Elliptic, tail)],
        1 => [rotated(Node::grouped(Rastrigin, GROUP, head, scale)), Node::reducing(Rastrigin, tail)],
        2 => [rotated(Node::grouped(Ackley(0.2), GROUP, head, scale)), Node::reducing(Ackley(0.2), tail)],
        3 => [Node::grouped(Schwefel12, GROUP, head, scale), Node::reducing(Sphere, tail)],
        _ => {
            minimizer[..head.len()].fill(1.0);
            [Node::grouped(Rosenbrock, GROUP, head, scale), Node::reducing(Sphere, tail)]
        }
    };
    Function::sum(nodes.into(), half_width, minimizer).permuted(&permutation)
}
