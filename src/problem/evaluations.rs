//! What the user's functions gave for some points.

use std::ops::Range;
use std::time::Duration;

use ndarray::{ArrayViewMut2, s};
use serde::{Deserialize, Serialize};

use super::{ConstraintLayout, Constraints, Fitness, Reading};
use crate::error::Error;
use crate::parallel::Split;

/// The objective's and the constraints' values as they were given, one line for each point.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Evaluations {
    pub(crate) values: Vec<f64>,
    /// Line by line.
    pub(crate) constraints: Vec<f64>,
    /// What the caller told besides the constraints, or nothing.
    pub(crate) violations: Vec<f64>,
    /// The lines that `failure` left blank.
    pub(super) unfinished: Vec<Range<usize>>,
    #[serde(skip)]
    pub(crate) failure: Option<Error>,
    /// How long one thread took over a line, if the objective is a function of one point.
    pub(crate) time_a_line: Option<Duration>,
    width: usize,
}

impl Evaluations {
    /// These values, with room for `constraints` beside each.
    pub(crate) fn new(values: Vec<f64>, constraints: usize) -> Self {
        let cells = vec![f64::NAN; values.len() * constraints];
        Self { values, constraints: cells, width: constraints, ..Self::default() }
    }

    pub(crate) fn blank(lines: usize, constraints: usize) -> Self {
        Self::new(vec![f64::NAN; lines], constraints)
    }

    #[inline]
    pub(crate) fn constraints_of(&self, line: usize) -> &[f64] {
        &self.constraints[line * self.width..][..self.width]
    }

    /// Gives the constraints from this `place` on their `values`, which come line by line.
    pub(super) fn set_constraints(&mut self, place: usize, values: &[f64]) {
        let count = values.len() / self.values.len().max(1);
        for (line, values) in self.constraints.chunks_exact_mut(self.width).zip(values.chunks(count.max(1))) {
            line[place..][..count].copy_from_slice(values);
        }
    }

    /// The columns for the inequalities and the equalities that the objective gives.
    pub(crate) fn joint_columns(
        &mut self,
        constraints: &Constraints<'_>,
    ) -> (ArrayViewMut2<'_, f64>, ArrayViewMut2<'_, f64>) {
        let first_equality = constraints.layout().inequalities;
        let inequalities = s![.., ..constraints.joint.inequalities];
        let equalities = s![.., first_equality..first_equality + constraints.joint.equalities];
        let shape = (self.values.len(), self.width);
        let all = ArrayViewMut2::from_shape(shape, &mut self.constraints).expect("made in this shape");
        all.multi_slice_move((inequalities, equalities))
    }

    pub(super) fn lines(&mut self) -> Lines<'_> {
        Lines { values: &mut self.values, constraints: &mut self.constraints, width: self.width }
    }

    /// Drops the lines that a failure left blank, and gives the indices that the others had.
    pub(crate) fn keep_finished(&mut self) -> Vec<usize> {
        let mut is_finished = vec![true; self.values.len()];
        self.unfinished.drain(..).for_each(|lines| is_finished[lines].fill(false));
        let finished = Vec::from_iter((0..self.values.len()).filter(|&line| is_finished[line]));
        self.constraints = finished.iter().flat_map(|&line| self.constraints_of(line)).copied().collect();
        self.values = finished.iter().map(|&line| self.values[line]).collect();
        finished
    }

    pub(crate) fn into_answers(self, layout: &ConstraintLayout, reading: Reading) -> Answers {
        let costs = self.values.iter().map(|&value| reading.cost(value));
        let fitness = if self.width == 0 && self.violations.is_empty() {
            costs.map(Fitness::unconstrained).collect()
        } else {
            costs.enumerate().map(|(line, cost)| self.fitness_of(line, cost, layout)).collect()
        };
        Answers { fitness, constraints: self.constraints }
    }

    #[inline]
    fn fitness_of(&self, line: usize, cost: f64, layout: &ConstraintLayout) -> Fitness {
        let told = self.violations.get(line).map_or(0.0, |&told| if told <= 0.0 { 0.0 } else { told });
        if self.width == 0 && told == 0.0 {
            return Fitness::unconstrained(cost);
        }
        Fitness::new(cost, told + layout.violation(self.constraints_of(line)))
    }
}

/// What the driver keeps of an evaluation.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Answer {
    pub(crate) fitness: Fitness,
    pub(crate) constraints: Vec<f64>,
}

/// The same of some points, one line for each.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Answers {
    pub(crate) fitness: Vec<Fitness>,
    /// Line by line.
    pub(crate) constraints: Vec<f64>,
}

impl Answers {
    pub(crate) fn len(&self) -> usize {
        self.fitness.len()
    }

    pub(crate) fn push(&mut self, fitness: Fitness, constraints: &[f64]) {
        self.fitness.push(fitness);
        self.constraints.extend(constraints);
    }

    pub(crate) fn add(&mut self, answer: &Answer) {
        self.push(answer.fitness, &answer.constraints);
    }

    /// Adds invalid lines up to this many, each with so many `constraints`.
    pub(crate) fn resize(&mut self, lines: usize, constraints: usize) {
        self.fitness.resize(lines, Fitness::INVALID);
        self.constraints.resize(lines * constraints, f64::NAN);
    }

    fn cells_of(&self, line: usize) -> Range<usize> {
        let width = self.constraints.len() / self.len();
        line * width..(line + 1) * width
    }

    pub(crate) fn constraints_of(&self, line: usize) -> &[f64] {
        &self.constraints[self.cells_of(line)]
    }

    pub(crate) fn get(&self, line: usize) -> Answer {
        Answer { fitness: self.fitness[line], constraints: self.constraints_of(line).to_vec() }
    }

    pub(crate) fn set(&mut self, line: usize, fitness: Fitness, constraints: &[f64]) {
        let cells = self.cells_of(line);
        self.fitness[line] = fitness;
        self.constraints[cells].copy_from_slice(constraints);
    }
}

/// Consecutive lines of the evaluations, for one thread to fill.
pub(super) struct Lines<'a> {
    pub(super) values: &'a mut [f64],
    pub(super) constraints: &'a mut [f64],
    pub(super) width: usize,
}

impl Split for Lines<'_> {
    fn len(&self) -> usize {
        self.values.len()
    }

    fn split_at(self, middle: usize) -> (Self, Self) {
        let width = self.width;
        let values = self.values.split_at_mut(middle);
        let constraints = self.constraints.split_at_mut(middle * width);
        (
            Self { values: values.0, constraints: constraints.0, width },
            Self { values: values.1, constraints: constraints.1, width },
        )
    }
}
