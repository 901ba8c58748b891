//! Leaving whole generations to a device, and counting them afterwards as if each had come to the host.

use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use super::stopping::FLAT_TESTS;
use super::{Driver, Leg, LegKind};
use crate::algorithms::Algorithm;
use crate::backend::AllStages;
use crate::backend::queue::{Limits, Queue, Queued};
use crate::error::Result;
use crate::problem::{Candidate, Fitness, Reading};
use crate::run::setup::{Budget, Plan};

/// More than a back end queues at once. It bounds what a search looks ahead.
const MOST_GENERATIONS: u64 = 1024;

#[derive(Default)]
pub(super) struct OnDevice<M> {
    /// Whether the search or the back end has said that it never can.
    is_refused: bool,
    /// The time of a generation in the last queue.
    pace: Option<Duration>,
    best: M,
}

impl<B: AllStages> Driver<'_, B> {
    /// Runs as many generations as the device can with one wait, up to the one that brings the run to so many
    /// `answers`. Gives whether that was any.
    pub(super) fn run_on_device(&mut self, answers: u64) -> Result<bool> {
        if !self.stages.has_a_queue() || self.on_device.is_refused || self.needs_every_batch() {
            return Ok(false);
        }
        let (budget, start) = (self.budget(), Instant::now());
        let Some(members) = self.leg.phase.members::<B>().map(|members| members.len()) else {
            return Ok(false);
        };
        let generations = self.whole_generations(&budget, members, answers);
        if generations == 0 {
            return Ok(false);
        }
        let before = self.leg.tally.generations;
        self.changing_search(|driver| match driver.queue(&budget, generations)? {
            Some(queued) => driver.count(&budget, &queued),
            None => {
                driver.on_device.is_refused = true;
                Ok(())
            }
        })?;
        let Some(pace) = start.elapsed().checked_div((self.leg.tally.generations - before) as u32) else {
            return Ok(false);
        };
        self.on_device.pace = Some(pace);
        self.close().map(|()| true)
    }

    /// The advice for a run that a GPU can only slow down.
    pub(super) fn gpu_warning(&self) -> Option<String> {
        let advice = "the default optimiser's batches are small, so it is likely to be slower on a GPU than on the \
                      CPU; use the ndarray back end, or DE with a large population";
        (self.identity.backend.is_gpu() && matches!(self.plan.algorithm, Algorithm::Auto(_)))
            .then(|| advice.into())
    }

    fn needs_every_batch(&self) -> bool {
        let Plan { outline, coding, cache, clock, .. } = &self.plan;
        self.leg.kind != LegKind::Search
            || self.leg.batch.is_some()
            || outline.constraints.count() > 0
            || coding.is_some()
            || *cache > 0
            || clock.is_some()
            || self.log.is_some()
            || self.observers.iter().any(|observer| observer.wants_every_batch)
    }

    /// How many fit the budget, and the time until it ends or the user wants a checkpoint.
    fn whole_generations(&self, budget: &Budget, members: usize, answers: u64) -> usize {
        let tally = &self.leg.tally;
        let time_left = budget.time.map(|limit| limit.saturating_sub(self.stopwatch.elapsed()));
        let interval = self.checkpoint.as_ref().and_then(|checkpoint| checkpoint.schedule.interval);
        let within = |time: Duration| {
            self.on_device.pace.map_or(1, |pace| (time.div_duration_f64(pace) as u64).max(1))
        };
        let limits = [
            budget.generations.map(|most| most.saturating_sub(tally.generations)),
            Some(budget.evaluations_left(tally) / members as u64),
            Some(answers.saturating_sub(tally.answered()).div_ceil(members as u64)),
            time_left.map(within),
            interval.map(within),
        ];
        limits.into_iter().flatten().fold(MOST_GENERATIONS, u64::min) as usize
    }

    fn queue(&mut self, budget: &Budget, generations: usize) -> Result<Option<Queued>> {
        let (Leg { phase, tally, .. }, reading) = (&mut self.leg, self.plan.reading);
        let Some((search, objective)) = phase.search::<B>().zip(self.evaluator.objective()) else {
            return Ok(None);
        };
        let limits = Limits {
            best: tally.best.fitness.cost,
            target: budget.target.map_or(f64::NAN, |target| greatest_cost_on_target(reading, target)),
            stalled: (tally.evaluations - tally.improved_at) as f64,
            most_stalled: budget.stall.map_or(f64::NAN, |most| most as f64),
            tolerance: budget.tolerance.unwrap_or(f64::NAN),
            flat: tally.flat_tests.into(),
            most_flat: FLAT_TESTS.into(),
        };
        let maximizes = reading == Reading::Maximize;
        let is_interrupted = &|| self.interrupt.is_some_and(|flag| flag.load(Ordering::Relaxed));
        let queue = Queue {
            objective,
            maximizes,
            generations,
            is_interrupted,
            limits,
            best: &mut self.on_device.best,
        };
        search.run_queued(&self.stages, &|place| tally.key(place as u64), queue)
    }

    fn count(&mut self, budget: &Budget, queued: &Queued) -> Result<()> {
        let Some(&last) = queued.history.last() else { return Ok(()) };
        let improves = |cost: f64, leg: &Leg<_>| Fitness::unconstrained(cost) < leg.tally.best.fitness;
        let best = improves(last, &self.leg).then(|| self.stages.row(&self.on_device.best, 0)).transpose()?;
        for &cost in &queued.history {
            if improves(cost, &self.leg) {
                let fitness = Fitness::unconstrained(cost);
                self.leg.set_best(Candidate { position: Vec::new(), fitness }, None, Vec::new());
            }
            let tally = &mut self.leg.tally;
            tally.proposed += queued.costs.len() as u64;
            tally.count_evaluated(queued.costs.len());
            tally.generations += 1;
            tally.count_batch(self.plan.reading);
        }
        let tally = &mut self.leg.tally;
        if let Some(position) = best {
            tally.best.position = position;
        }
        if let Some(tolerance) = budget.tolerance {
            (tally.tested_at, tally.flat_tests) = (tally.answered(), queued.flat);
            tally.converged_to = queued.converged.then_some(tolerance);
        }
        Ok(())
    }
}

/// A value is its cost with rounding, so this bisects the floating-point numbers. NaN if none reaches.
fn greatest_cost_on_target(reading: Reading, target: f64) -> f64 {
    let cost = |place: i64| f64::from_bits(place.unsigned_abs()).copysign(place as f64);
    let infinity = f64::INFINITY.to_bits() as i64;
    let (mut reaching, mut missing) = (-infinity - 1, infinity + 1);
    while reaching + 1 < missing {
        let middle = reaching.midpoint(missing);
        *if reading.reaches(cost(middle), target) { &mut reaching } else { &mut missing } = middle;
    }
    cost(reaching)
}

#[test]
fn the_cost_on_target_is_the_last_that_reaches() {
    let biased = Reading::Error { minimum: -450.0, compressed: true };
    for reading in [Reading::Minimize, Reading::Maximize, biased] {
        for target in [-450.0, -1e-300, 0.0, 3.0, 1e305] {
            let cost = greatest_cost_on_target(reading, target);
            assert!(
                reading.reaches(cost, target) && !reading.reaches(cost.next_up(), target),
                "{reading:?} {target}"
            );
        }
    }
    assert_eq!(greatest_cost_on_target(Reading::Minimize, f64::INFINITY), f64::INFINITY);
}
