//! A search along one variable at a time, many variables to a batch.
//!
//! It follows the first local search of Tseng and Chen (2008), with a step for each variable.
//! A batch probes a block of variables both ways from one point. The moves that gain are then
//! tried together, so a separable function advances in the whole block at once.

use rand::Rng;
use rand::seq::SliceRandom;
use serde::{Deserialize, Serialize};

use super::hosted::{HostContext, Request, Response, Solver, Termination};
use crate::backend::Domain;
use crate::problem::{Candidate, Fitness, best_of};
use crate::random::Purpose;

/// One probe in this many is drawn from the variable's whole interval instead of being a step.
const GLOBAL_ONE_IN: u32 = 4;

/// What a step is multiplied by after it gains, and after it loses.
const GROW: f64 = 1.2;
const SHRINK: f64 = 0.4;
const AFTER_CENTRING: f64 = 0.7;

#[derive(Serialize, Deserialize)]
pub(crate) struct CoordinateSearch {
    centre: Candidate,
    steps: Vec<f64>,
    /// The variables that this sweep has still to visit.
    queue: Vec<u32>,
    probes: Vec<Probe>,
    /// The moves that gained, the best first, while they are being tried together.
    gains: Vec<Move>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Probe {
    variable: usize,
    values: [f64; 2],
    is_global: bool,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Move {
    variable: usize,
    value: f64,
    fitness: Fitness,
}

impl CoordinateSearch {
    pub(crate) fn new(cx: &HostContext<'_>, start: Candidate) -> Self {
        let steps = cx.domain.widths().map(|width| 0.25 * width).collect();
        let mut search = Self {
            centre: Candidate::default(),
            steps,
            queue: Vec::new(),
            probes: Vec::new(),
            gains: Vec::new(),
        };
        search.restart(cx, start);
        search
    }

    /// Goes on from another point, with the steps that it has learned.
    pub(crate) fn restart(&mut self, cx: &HostContext<'_>, start: Candidate) {
        self.centre = start;
        self.gains.clear();
        self.draw_probes(cx);
    }

    /// How many of the moves gained alone. The others only centre a variable on a plateau.
    fn proven(&self) -> usize {
        self.gains.partition_point(|gain| gain.fitness < self.centre.fitness)
    }

    /// How many of the best moves each row joins: 2, 4, 8 and so on, the proven ones, and all.
    fn joint_sizes(&self) -> Vec<usize> {
        let proven = self.proven();
        let some = (1..).map(|power| 1 << power).take_while(|&size| size < proven);
        some.chain((2..self.gains.len()).contains(&proven).then_some(proven))
            .chain([self.gains.len()])
            .collect()
    }

    fn draw_probes(&mut self, cx: &HostContext<'_>) {
        let (domain, mut random) = (cx.domain, cx.key.of(Purpose::Choice).stream());
        if self.queue.is_empty() {
            self.queue.extend(0..domain.dimension() as u32);
            self.queue.shuffle(&mut random);
        }
        let block = self.queue.len().saturating_sub(cx.batch_rows(64).div_ceil(2));
        let probe = |variable: u32| {
            let (variable, is_global) = (variable as usize, random.random_ratio(1, GLOBAL_ONE_IN));
            let x = self.centre.position[variable];
            let reach = if domain.is_unbounded(variable) { domain.width(variable) } else { 0.0 };
            let (lower, upper) = domain.home()[variable];
            let (lower, upper) = (lower.min(x - reach), upper.max(x + reach));
            let values = if is_global {
                [x + (lower - x) * random.random::<f64>(), x + (upper - x) * random.random::<f64>()]
            } else {
                [x - self.steps[variable], x + self.steps[variable]]
            };
            Probe { variable, values: values.map(|value| domain.place(variable, value)), is_global }
        };
        self.probes = self.queue.drain(block..).map(probe).collect();
    }

    fn judge_probes(&mut self, domain: &Domain, fitness: &[Fitness]) {
        for (&Probe { variable, values, is_global }, pair) in self.probes.iter().zip(fitness.chunks(2)) {
            let (side, step) = (best_of(pair), &mut self.steps[variable]);
            if pair[side] < self.centre.fitness {
                let distance = (values[side] - self.centre.position[variable]).abs();
                *step = if is_global { distance / 4.0 } else { *step * GROW };
                self.gains.push(Move { variable, value: values[side], fitness: pair[side] });
            } else if !is_global && pair[side] == self.centre.fitness && pair[1 - side] > pair[side] {
                // Where only the worst of many terms counts, the others have to make room unrewarded.
                let value = domain.place(variable, 0.5 * (self.centre.position[variable] + values[side]));
                self.gains.push(Move { variable, value, fitness: pair[side] });
                *step *= AFTER_CENTRING;
            } else if !is_global {
                // A step too small to make a difference has to grow again.
                *step *= if pair[0] == pair[1] && pair[0] == self.centre.fitness { 3.0 } else { SHRINK };
            }
            *step = step.max(f64::MIN_POSITIVE).min(0.5 * domain.width(variable));
        }
        self.gains.sort_by_key(|gain| gain.fitness);
    }

    /// Makes the best `count` moves, which together have this fitness.
    fn settle(&mut self, count: usize, fitness: Fitness) {
        for gain in self.gains.drain(..).take(count) {
            self.centre.position[gain.variable] = gain.value;
        }
        self.centre.fitness = fitness;
    }
}

impl Solver for CoordinateSearch {
    fn ask(&self, _: &HostContext<'_>) -> Request<'_> {
        let point = &self.centre.position;
        if self.gains.is_empty() {
            let probes =
                self.probes.iter().flat_map(|probe| probe.values.map(|value| [(probe.variable, value)]));
            return Request::variations(point, probes);
        }
        let joint = |size: usize| self.gains[..size].iter().map(|gain| (gain.variable, gain.value));
        Request::variations(point, self.joint_sizes().into_iter().map(joint))
    }

    fn tell(&mut self, cx: &HostContext<'_>, responses: &[Response<'_>]) {
        let fitness = &Vec::from_iter(responses.iter().map(|response| response.fitness));
        if self.gains.is_empty() {
            self.judge_probes(cx.domain, fitness);
            if let [only] = self.gains[..]
                && self.proven() == 1
            {
                self.settle(1, only.fitness);
            }
        } else {
            // Of equal rows, the one with the most moves.
            let row = (0..fitness.len()).rev().min_by_key(|&row| fitness[row]).unwrap_or(0);
            let alone = self.gains[0].fitness;
            let count = if fitness[row] <= alone { self.joint_sizes()[row] } else { self.proven().min(1) };
            self.settle(count, fitness[row].min(alone));
        }
        if self.gains.is_empty() {
            self.draw_probes(cx);
        }
    }

    fn termination(&self) -> Option<Termination> {
        None
    }
}
