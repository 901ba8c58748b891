//! Exact gradients, by reverse-mode differentiation (Griewank and Walther, 2008).
//!
//! They are taken on the host, in f64 and a point at a time, as the searches that use them work.

mod jacobian;
mod rules;
mod scalars;
mod tape;

use std::ops::Range;

pub(crate) use jacobian::Jacobian;
use tape::{CHUNK, Step, Tape};

use super::graph::{Id, Node};
use super::{Graph, Shape};

/// A formula whose nodes hold more numbers than this, all told, offers no gradient.
const MOST_CELLS: usize = 1 << 26;

/// From this many scalar operations on, a formula takes longer than the optimiser does.
const LONG_LOOP: usize = 1000;

/// A gradient of such a formula takes as long as about this many points of one batch.
const FEW_VARIABLES: usize = 12;

/// A formula with the memory for its gradient.
pub(crate) struct Gradient {
    tape: Tape,
    memory: Memory,
}

#[derive(Default)]
struct Memory {
    values: Vec<f64>,
    /// The derivative of the result by each entry.
    adjoints: Vec<f64>,
}

impl Gradient {
    /// `None` if the formula is too large. Memory is taken at the first gradient.
    pub(crate) fn new(graph: &Graph) -> Option<Self> {
        Some(Self { tape: Tape::new(graph, MOST_CELLS)?, memory: Memory::default() })
    }

    /// Whether this is a long loop of scalar operations on a few variables. The points of finite differences
    /// then share each operation's SIMD lanes, and take less time than the two sweeps of a gradient.
    pub(crate) fn is_slower_than_differences(&self) -> bool {
        let Tape { values, point, .. } = &self.tape;
        let scalars = values.iter().filter(|value| value.shape == Shape::Scalar).count();
        let cells: usize = values.iter().map(|value| value.shape.cells()).sum();
        scalars >= LONG_LOOP
            && 2 * scalars > cells
            && point.is_some_and(|id| values[id].shape.cells() <= FEW_VARIABLES)
    }

    /// Writes the gradient at `point`. At a kink it is that of one side, or zero.
    pub(crate) fn at(&mut self, point: &[f64], gradient: &mut [f64]) {
        let Self { tape, memory } = self;
        memory.evaluate_at(tape, point);
        memory.adjoints.clear();
        memory.adjoints.resize(tape.cells, 0.0);
        memory.adjoints[tape.cells - 1] = 1.0;
        tape.steps.iter().rev().for_each(|step| memory.differentiate(tape, step));
        match tape.variables() {
            Some(entries) => gradient.copy_from_slice(&memory.adjoints[entries]),
            None => gradient.fill(0.0),
        }
    }
}

impl Memory {
    fn evaluate_at(&mut self, tape: &Tape, point: &[f64]) {
        if self.values.is_empty() {
            self.values.resize(tape.cells, 0.0);
            for (value, entries) in tape.values.iter().zip(&tape.layout) {
                if let Node::Number(bits) = value.node {
                    self.values[entries.start] = f64::from_bits(bits);
                }
            }
        }
        tape.variables().into_iter().for_each(|entries| self.values[entries].copy_from_slice(point));
        tape.steps.iter().for_each(|step| self.evaluate(tape, step));
    }

    fn evaluate(&mut self, tape: &Tape, step: &Step) {
        match *step {
            Step::Scalars(ref operations) => scalars::forward(operations, &mut self.values),
            Step::Node(id) => self.forward(tape, id, 0..tape.layout[id].len()),
            Step::Sum { total, terms, ref nodes } => {
                let mut sum = 0.0;
                for chunk in chunks(tape, terms) {
                    nodes.iter().for_each(|&id| self.forward(tape, id, chunk.clone()));
                    sum += self.values[tape.layout[terms].start..][..chunk.len()].iter().sum::<f64>();
                }
                self.values[tape.layout[total].start] = sum;
            }
        }
    }

    fn differentiate(&mut self, tape: &Tape, step: &Step) {
        match *step {
            Step::Scalars(ref operations) => scalars::backward(operations, &self.values, &mut self.adjoints),
            Step::Node(id) => self.backward(tape, id, 0..tape.layout[id].len()),
            Step::Sum { total, terms, ref nodes } => {
                let adjoint = self.adjoints[tape.layout[total].start];
                for chunk in chunks(tape, terms) {
                    for &id in nodes {
                        self.forward(tape, id, chunk.clone());
                        self.adjoints[tape.layout[id].clone()].fill(if id == terms { adjoint } else { 0.0 });
                    }
                    nodes.iter().rev().for_each(|&id| self.backward(tape, id, chunk.clone()));
                }
            }
        }
    }
}

fn chunks(tape: &Tape, vector: Id) -> impl Iterator<Item = Range<usize>> {
    let length = tape.values[vector].shape.cells();
    (0..length).step_by(CHUNK).map(move |first| first..length.min(first + CHUNK))
}

/// An operand's share of an adjoint. A zero on either side gives none: that keeps out the NaN slopes of a
/// side that `select` did not take, and leaves a distance of zero level.
#[inline(always)]
fn chain(adjoint: f64, slope: f64) -> f64 {
    let share = adjoint * slope;
    if share.is_nan() {
        std::hint::cold_path();
        if adjoint == 0.0 || slope == 0.0 {
            return 0.0;
        }
    }
    share
}
