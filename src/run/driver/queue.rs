//! A work queue, from which threads or ranks take the rows of a costly batch as they become free.

use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use ndarray::Array2;

use super::{Driver, Rows};
use crate::backend::AllStages;
use crate::error::{Error, Result};
use crate::parallel;
use crate::problem::{Evaluations, Pointwise};

/// From this time for one evaluation, attending to each costs nothing that could be noticed.
pub(super) const COSTLY: Duration = Duration::from_millis(1);

/// The evaluations that it takes to be sure that an objective is cheap.
const SAMPLE: usize = 16;

/// Each chunk is recorded as soon as it comes back. After a failure, a time limit or an
/// interruption, no more go out.
pub(crate) struct WorkQueue<'d, 'a, B: AllStages>(Mutex<State<'d, 'a, B>>);

struct State<'d, 'a, B: AllStages> {
    driver: &'d mut Driver<'a, B>,
    next_row: usize,
    taken: usize,
    returned: usize,
    /// The time that the returned rows took.
    work: Duration,
    failure: Option<Error>,
}

/// Rows that one worker is evaluating.
pub(crate) struct Chunk {
    rows: Rows,
    /// How many rows were taken before these.
    place: usize,
    pub(crate) points: Array2<f64>,
    taken_at: Instant,
}

impl<B: AllStages> State<'_, '_, B> {
    fn time_a_row(&self) -> Option<Duration> {
        (self.returned > 0).then(|| self.work.div_f64(self.returned as f64))
    }

    fn unless_failed<T>(&mut self, result: Result<T>) -> Option<T> {
        result.map_err(|error| _ = self.failure.get_or_insert(error)).ok()
    }
}

impl<'d, 'a, B: AllStages> WorkQueue<'d, 'a, B> {
    pub(crate) fn new(driver: &'d mut Driver<'a, B>) -> Self {
        Self(Mutex::new(State {
            driver,
            next_row: 0,
            taken: 0,
            returned: 0,
            work: Duration::ZERO,
            failure: None,
        }))
    }

    fn with<T>(&self, turn: impl FnOnce(&mut State<'d, 'a, B>) -> T) -> T {
        // A thread that waited for a parallel stage could take up another worker, and so this lock.
        parallel::alone(|| turn(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner)))
    }

    /// Up to `count` rows, unless there are none to be evaluated.
    pub(crate) fn take(&self, count: usize) -> Option<Chunk> {
        self.with(|state| {
            let rows = state.driver.leg.due(state.next_row, count);
            if rows.is_empty()
                || state.failure.is_some()
                || (state.work >= COSTLY && state.driver.is_halted())
            {
                return None;
            }
            let (points, place) = (state.driver.points(&rows), state.taken);
            (state.next_row, state.taken) = (rows.end(), place + rows.len());
            Some(Chunk { rows, place, points: state.unless_failed(points)?, taken_at: Instant::now() })
        })
    }

    pub(crate) fn give_back(&self, chunk: Chunk, evaluations: Result<Evaluations>) {
        let took = chunk.taken_at.elapsed();
        self.with(|state| {
            state.returned += chunk.rows.len();
            state.work += took;
            let recorded = evaluations.and_then(|done| state.driver.record_evaluations(&chunk.rows, done));
            let saved = recorded.and_then(|()| state.driver.save_if_due(took));
            state.unless_failed(saved);
        });
    }

    /// The first failure, or else how long a row took.
    pub(crate) fn finish(self) -> Result<Option<Duration>> {
        self.with(|state| state.failure.take().map_or(Ok(state.time_a_row()), Err))
    }

    /// Evaluates one row at a time on every thread, until none is left or they prove to be cheap.
    /// `formulas` has a line for each of the rows that are `due`.
    pub(super) fn work_on_all_threads(&self, problem: Pointwise<'_>, formulas: &Evaluations, due: usize) {
        let work = || {
            while !self.with(|state| state.returned >= SAMPLE && state.time_a_row() < Some(COSTLY))
                && let Some(chunk) = self.take(1)
            {
                let point = chunk.points.as_slice().expect("back ends give whole rows in order");
                let evaluations = problem.evaluate(point, formulas.constraints_of(chunk.place));
                self.give_back(chunk, evaluations);
            }
        };
        match parallel::threads().min(due) {
            0 | 1 => work(),
            workers => rayon::scope(|scope| {
                (1..workers).for_each(|_| scope.spawn(|_| work()));
                work();
            }),
        }
    }
}
