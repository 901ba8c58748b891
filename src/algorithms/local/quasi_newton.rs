//! Limited-memory BFGS (Liu and Nocedal, 1989), projected onto the box.
//!
//! Gradients are central differences, many variables to a batch, and a line search is one batch of
//! step lengths. A point is only ever left for a better one. Memory is linear in D.

use std::collections::VecDeque;

use ndarray::{Array1, ArrayView1, Axis, Zip};
use serde::{Deserialize, Serialize};

use super::{variables_a_batch, variations};
use crate::algorithms::Context;
use crate::algorithms::search::Search;
use crate::backend::{AllStages, Domain, Edit};
use crate::error::Result;
use crate::problem::{Candidate, Fitness, best_of};

const CORRECTIONS: usize = 16;

/// The step lengths of one batch. If all fail the next batch is shorter, and if the first wins, longer.
const LENGTHS: [f64; 8] = [8.0, 3.0, 1.6, 1.0, 0.6, 0.3, 0.1, 0.02];
const SHORTER: f64 = 1e-3;
const LONGER: f64 = 100.0;
const SHORTEST: f64 = 1e-13;

/// Vectors are in units of each variable's scale.
#[derive(Serialize, Deserialize)]
pub(crate) struct QuasiNewton<M> {
    pub(crate) centre: Candidate,
    pub(super) scales: Array1<f64>,
    /// It grows batch by batch, and the line search starts when it is whole.
    gradient: Vec<f64>,
    /// The last step, and the gradient where it began.
    last_step: Option<(Array1<f64>, Array1<f64>)>,
    /// Steps and the changes of gradient over them, the oldest first.
    corrections: VecDeque<(Array1<f64>, Array1<f64>)>,
    line_scale: f64,
    /// The best point of a line search whose longest step was its best, while longer ones are tried.
    farthest: Option<Candidate>,
    batch: M,
    finished: bool,
}

impl<M: Default> QuasiNewton<M> {
    pub(crate) fn new(centre: Candidate, scales: Array1<f64>) -> Self {
        Self {
            centre,
            scales,
            farthest: None,
            gradient: Vec::new(),
            last_step: None,
            corrections: VecDeque::new(),
            line_scale: 1.0,
            batch: M::default(),
            finished: false,
        }
    }

    /// Whether it is between iterations, so that it can be moved from outside.
    pub(crate) fn is_at_rest(&self) -> bool {
        self.gradient.is_empty()
    }

    /// Goes on from `centre`, keeping what it has learned of the curvature.
    pub(crate) fn resume_from(&mut self, centre: &Candidate) {
        if centre.fitness < self.centre.fitness {
            (self.centre, self.last_step) = (centre.clone(), None);
        }
        self.finished = false;
    }

    /// The next variables to differentiate, each with the two values that it takes.
    fn stencils(&self, domain: &Domain) -> Vec<(usize, [f64; 2])> {
        let (epsilon, dimension) = (domain.precision().epsilon(), domain.dimension());
        let stencil = |variable: usize| {
            let (x, scale) = (self.centre.position[variable], self.scales[variable]);
            // Finer than the usual cube root, because in a narrow valley truncation outweighs rounding.
            let offset = (epsilon.sqrt() * x.abs().clamp(0.01 * scale, scale)).max(16.0 * epsilon * x.abs());
            (variable, [x - offset, x + offset].map(|value| domain.place(variable, value)))
        };
        (self.gradient.len()..dimension).take(variables_a_batch(dimension)).map(stencil).collect()
    }

    fn learn_curvature(&mut self) {
        let Some((step, before)) = &self.last_step else { return };
        let change = &ArrayView1::from(&self.gradient) - before;
        if step.dot(&change) > 1e-12 * step.dot(step).sqrt() * change.dot(&change).sqrt() {
            if self.corrections.len() == CORRECTIONS {
                self.corrections.pop_front();
            }
            self.corrections.push_back((step.clone(), change));
        }
    }

    /// The two-loop recursion, over the variables that are not pressed against a bound.
    fn direction(&self, domain: &Domain) -> Array1<f64> {
        let free = Zip::from(&self.gradient).and(&self.centre.position).and(domain.bounds());
        let free = free.map_collect(|&slope, &x, &(lower, upper)| {
            f64::from(if slope > 0.0 { x > lower } else { x < upper })
        });
        let mut direction = -&free * ArrayView1::from(&self.gradient);
        let mut shares = Vec::new();
        for (step, change) in self.corrections.iter().rev() {
            shares.push(step.dot(&direction) / step.dot(change));
            direction.scaled_add(-shares[shares.len() - 1], change);
        }
        direction *= match self.corrections.back() {
            // The longer of Barzilai and Borwein's (1988) two steps, which suits flat valleys.
            Some((step, change)) => step.dot(step) / step.dot(change),
            None => 0.1 / direction.fold(0.0, |largest, slope| slope.abs().max(largest)),
        };
        for ((step, change), share) in self.corrections.iter().zip(shares.into_iter().rev()) {
            let correction = share - change.dot(&direction) / step.dot(change);
            direction.scaled_add(correction, step);
        }
        (direction * free).mapv(|length| if length.is_finite() { length } else { 0.0 })
    }

    fn move_to(&mut self, next: Candidate) {
        let step =
            (&ArrayView1::from(&next.position) - &ArrayView1::from(&self.centre.position)) / &self.scales;
        let step = step.mapv(|length| if length.is_nan() { 0.0 } else { length });
        self.last_step = Some((step, std::mem::take(&mut self.gradient).into()));
        (self.centre, self.line_scale) = (next, 1.0);
    }

    /// Tries shorter steps, then steepest descent, and then gives up.
    fn back_off(&mut self) {
        self.line_scale *= SHORTER;
        if self.line_scale < SHORTEST {
            self.line_scale = 1.0;
            if std::mem::take(&mut self.corrections).is_empty() {
                (self.gradient, self.last_step, self.finished) = (Vec::new(), None, true);
            }
        }
    }
}

impl<B: AllStages> Search<B> for QuasiNewton<B::Matrix> {
    fn ask(&mut self, cx: &Context<'_, B>) -> Result<()> {
        let domain = cx.stages.domain();
        if self.gradient.len() < cx.dimension() {
            let cells = self
                .stencils(domain)
                .into_iter()
                .flat_map(|(variable, values)| values.map(|value| (variable, value)));
            let edits: Vec<Edit> =
                cells.enumerate().map(|(row, (variable, value))| Edit::set(row, variable, value)).collect();
            return variations(cx.stages, &mut self.batch, &self.centre.position, edits.len(), &edits);
        }
        let direction = self.direction(domain) * &self.scales;
        let lengths = ArrayView1::from(&LENGTHS).mapv(|length| length * self.line_scale).insert_axis(Axis(1));
        cx.stages
            .upload(&mut self.batch, (&lengths * &direction + ArrayView1::from(&self.centre.position)).view())
    }

    fn batch(&mut self) -> &B::Matrix {
        &self.batch
    }

    fn tell(&mut self, cx: &Context<'_, B>, fitness: &[Fitness]) -> Result<()> {
        let domain = cx.stages.domain();
        if self.gradient.len() < cx.dimension() {
            // Outside the feasible region it is the violation that has to fall.
            let infeasible = self.centre.fitness.is_valid() && self.centre.fitness.violation > 0.0;
            let height = |fitness: Fitness| if infeasible { fitness.violation } else { fitness.cost };
            for ((variable, [low, high]), pair) in self.stencils(domain).into_iter().zip(fitness.chunks(2)) {
                let slope = (height(pair[1]) - height(pair[0])) / (high - low) * self.scales[variable];
                self.gradient.push(if slope.is_finite() { slope } else { 0.0 });
            }
            if self.gradient.len() == cx.dimension() {
                self.learn_curvature();
            }
            return Ok(());
        }
        let (row, farthest) = (best_of(fitness), self.farthest.take());
        if fitness[row] < farthest.as_ref().unwrap_or(&self.centre).fitness {
            let found = Candidate { position: cx.stages.row(&self.batch, row)?, fitness: fitness[row] };
            if row == 0 && (1.0..1.0 / SHORTEST).contains(&self.line_scale) {
                (self.farthest, self.line_scale) = (Some(found), self.line_scale * LONGER);
            } else {
                self.move_to(found);
            }
        } else if let Some(farthest) = farthest {
            self.move_to(farthest);
        } else {
            self.back_off();
        }
        Ok(())
    }

    fn finished(&self) -> bool {
        self.finished
    }
}
