//! The twenty functions of Nashed et al. (2012).

use std::f64::consts::{FRAC_PI_2, PI};
use std::sync::Arc;

use ndarray::Array2;

use super::standard;
use crate::backend::expression::{Columns, Node, Operation};
use crate::error::Result;
use crate::functions::Function;
use crate::functions::formulas::{Schwefel221, Sphere};
use crate::functions::instance::Instance;

/// The standard form behind each function, and the half-width of its box in this paper.
const FORMS: [(&str, f64); 20] = [
    ("sphere", 100.0),
    ("elliptic", 100.0),
    ("sum-squares", 1.0),
    ("hyper-ellipsoid", 1.0),
    ("schwefel-2-22", 10.0),
    ("zakharov", 10.0),
    ("schwefel-1-2", 100.0),
    ("schwefel-2-6", 100.0),
    ("dixon-price", 10.0),
    ("rastrigin", 5.12),
    ("schwefel-2-26", 500.0),
    ("katsuura", 1000.0),
    ("griewank", 600.0),
    ("rosenbrock", 100.0),
    ("ackley", 32.0),
    ("griewank-rosenbrock", 5.12),
    ("schaffer-f6", 100.0),
    ("schwefel-2-13", PI),
    ("salomon", 10.0),
    ("levy", 10.0),
];

pub(super) fn build(number: usize, d: usize, instance: Instance<'_>) -> Result<Function> {
    let (form, half_width) = FORMS[number];
    let (node, minimizer) = match form {
        "schwefel-2-6" => schwefel_2_6(d, instance)?,
        "schwefel-2-13" => schwefel_2_13(d, instance)?,
        _ => return standard::build(form, d)?.within(-half_width, half_width),
    };
    Ok(Function { instance: instance.label(), ..Function::sum(vec![node], half_width, minimizer) })
}

/// `inner` of `(x - shift) · matrix`.
fn product(shift: &[f64], matrix: Array2<f64>, inner: Node) -> Node {
    let operation = Operation::Multiply { matrix: Arc::new(matrix), inner: vec![inner] };
    Node { columns: Columns::Range(0..shift.len()), shift: Some(shift.into()), operation }
}

/// CEC 2005 F5, the largest entry of |A (x - o)|, with half of the optimum on the bounds.
fn schwefel_2_6(d: usize, instance: Instance<'_>) -> Result<(Node, Vec<f64>)> {
    let a = instance.matrix("cec2005/schwefel_2_6_A.txt", d, 500)?;
    let mut optimum = instance.vector("cec2005/schwefel_2_6_o.txt", d, 100.0)?;
    optimum[..d.div_ceil(4)].fill(-100.0);
    optimum[(3 * d / 4).saturating_sub(1)..].fill(100.0);
    Ok((product(&optimum, a.reversed_axes(), Node::reducing(Schwefel221, Columns::Range(0..d))), optimum))
}

/// CEC 2005 F12, the squared length of a (sin x - sin α) + b (cos x - cos α). Each variable is
/// read twice, first a quarter turn back, so that one cosine and one product serve both.
fn schwefel_2_13(d: usize, instance: Instance<'_>) -> Result<(Node, Vec<f64>)> {
    let a = instance.matrix("cec2005/schwefel_2_13_a.txt", d, 100)?;
    let b = instance.matrix("cec2005/schwefel_2_13_b.txt", d, 100)?;
    let alpha = instance.vector("cec2005/schwefel_2_13_alpha.txt", d, PI)?;
    let phases: Arc<[f64]> = (0..2 * d).map(|j| if j < d { FRAC_PI_2 } else { 0.0 }).collect();
    let at_alpha: Vec<f64> = (0..2 * d).map(|j| (alpha[j % d] - phases[j]).cos()).collect();
    let matrix = Array2::from_shape_fn((2 * d, d), |(j, i)| if j < d { a[(i, j)] } else { b[(i, j - d)] });
    let inner = vec![product(&at_alpha, matrix, Node::reducing(Sphere, Columns::Range(0..d)))];
    let columns = Columns::List((0..2 * d).map(|j| (j % d) as u32).collect());
    Ok((Node { columns, shift: Some(phases), operation: Operation::Cosine { inner } }, alpha))
}
