//! Runs a solver whose arithmetic is all on the host as a [`Search`], on any back end.

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use crate::algorithms::{Context, Search};
use crate::backend::{AllStages, Domain, Edit};
use crate::error::Result;
use crate::problem::{ConstraintLayout, Fitness, Gradient, Outline};
use crate::random::Key;

/// A [`Search`] without the back end, so that it is compiled once and can be run inside another.
pub(crate) trait Solver {
    /// The next batch, which has at least one row. It is not called once the solver has terminated.
    fn ask(&self, cx: &HostContext<'_>) -> Request<'_>;

    fn tell(&mut self, cx: &HostContext<'_>, responses: &[Response<'_>]);

    fn termination(&self) -> Option<Termination>;

    /// Whether one point has given two values.
    fn noticed_noise(&self) -> bool {
        false
    }

    /// Where it believes the optimum to be, if it has more to go by than its luckiest value.
    fn favourite(&self) -> Option<&[f64]> {
        None
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Termination {
    /// Its model promises nothing more.
    Converged,
    /// Its model's promises are not kept: at a kink, on a plateau or in noise.
    Stalled,
    /// It was closing in on a point that is worse than the incumbent.
    Abandoned,
}

/// A [`Context`] without the back end.
#[derive(Clone, Copy)]
pub(crate) struct HostContext<'a> {
    pub(crate) domain: &'a Domain,
    pub(crate) outline: &'a Outline,
    pub(crate) key: Key,
    /// The fitness to beat.
    pub(crate) incumbent: Fitness,
}

impl<'a> HostContext<'a> {
    pub(crate) fn of<B: AllStages>(cx: &Context<'a, B>) -> Self {
        Self { domain: cx.stages.domain(), outline: cx.outline, key: cx.key, incumbent: cx.best.fitness }
    }

    pub(super) fn layout(&self) -> &'a ConstraintLayout {
        &self.outline.constraints
    }

    pub(super) fn epsilon(&self) -> f64 {
        self.domain.precision().epsilon()
    }

    /// How many variations of a point one batch holds: `usual`, or fewer when rows are very long.
    pub(super) fn batch_rows(&self, usual: usize) -> usize {
        ((1 << 23) / self.domain.dimension()).clamp(8, usual).next_multiple_of(self.outline.min_batch)
    }

    /// The nearest point that the back end can hold.
    pub(crate) fn place(&self, point: impl IntoIterator<Item = f64>) -> Vec<f64> {
        point.into_iter().enumerate().map(|(variable, x)| self.domain.place(variable, x)).collect()
    }
}

/// A batch to evaluate. Its cells are within the box, and in its precision.
pub(crate) enum Request<'a> {
    Points(Vec<Vec<f64>>),
    /// Points whose gradients are wanted too, if the problem offers any.
    Gradients(Vec<Vec<f64>>),
    /// Copies of a point, with a few cells changed.
    Variations {
        point: &'a [f64],
        rows: usize,
        edits: Vec<Edit>,
    },
}

impl<'a> Request<'a> {
    /// A row for each list of `(variable, value)` changes.
    pub(super) fn variations<C>(point: &'a [f64], changes: impl IntoIterator<Item = C>) -> Self
    where
        C: IntoIterator<Item = (usize, f64)>,
    {
        let (mut rows, mut edits) = (0, Vec::new());
        for row in changes {
            edits.extend(row.into_iter().map(|(variable, value)| Edit::set(rows, variable, value)));
            rows += 1;
        }
        Self::Variations { point, rows, edits }
    }
}

/// What is known of one row of a batch.
#[derive(Clone, Copy)]
pub(crate) struct Response<'a> {
    pub(super) fitness: Fitness,
    pub(super) constraints: &'a [f64],
    pub(super) gradient: Option<&'a Gradient>,
}

impl<'a> Response<'a> {
    pub(super) fn all<B: AllStages>(cx: &Context<'a, B>, fitness: &[Fitness]) -> Vec<Self> {
        let response =
            |(row, &fitness)| Self { fitness, constraints: cx.constraints(row), gradient: cx.gradient(row) };
        fitness.iter().enumerate().map(response).collect()
    }

    pub(super) fn at(&self, position: Vec<f64>) -> Point {
        Point { position, fitness: self.fitness, constraints: self.constraints.to_vec() }
    }
}

/// An evaluated point, with its constraints' values.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Point {
    pub(super) position: Vec<f64>,
    pub(super) fitness: Fitness,
    pub(super) constraints: Vec<f64>,
}

impl Point {
    pub(super) fn unevaluated(position: Vec<f64>) -> Self {
        Self { position, fitness: Fitness::INVALID, constraints: Vec::new() }
    }
}

/// Recognises a large constant with which the objective reports failure: the highest cost, if it has
/// come twice and lies far beyond the range of all the others.
#[derive(Default, Serialize, Deserialize)]
struct FailureValue {
    /// The lowest, the second highest and the highest of the costs so far.
    extremes: Option<[f64; 3]>,
    has_recurred: bool,
}

impl FailureValue {
    /// Makes the costs that report failure infinite.
    fn mask(&mut self, responses: &mut [Response<'_>]) {
        const FAR: f64 = 10.0;

        for cost in responses.iter().map(|response| response.fitness.cost).filter(|cost| cost.is_finite()) {
            let [lowest, second, highest] = self.extremes.get_or_insert([cost, f64::MIN, f64::MIN]);
            self.has_recurred = cost == *highest || (self.has_recurred && cost < *highest);
            *second = if cost == *highest { *second } else { second.max(cost.min(*highest)) };
            (*lowest, *highest) = (lowest.min(cost), highest.max(cost));
        }
        let Some([lowest, second, highest]) = self.extremes else { return };
        if self.has_recurred && second > lowest && highest - second > FAR * (second - lowest) {
            for response in responses.iter_mut().filter(|response| response.fitness.cost == highest) {
                response.fitness.cost = f64::INFINITY;
            }
        }
    }
}

/// A solver, with its batch in the back end.
#[derive(Serialize, Deserialize)]
pub(crate) struct Hosted<S, M> {
    pub(crate) solver: S,
    batch: M,
    gradient_rows: usize,
    failure: FailureValue,
}

impl<S, M: Default> Hosted<S, M> {
    pub(crate) fn new(solver: S) -> Box<Self> {
        Box::new(Self { solver, batch: M::default(), gradient_rows: 0, failure: FailureValue::default() })
    }
}

impl<S: Solver, B: AllStages> Search<B> for Hosted<S, B::Matrix> {
    fn ask(&mut self, cx: &Context<'_, B>) -> Result<()> {
        let request = self.solver.ask(&HostContext::of(cx));
        self.gradient_rows = if let Request::Gradients(points) = &request { points.len() } else { 0 };
        match request {
            Request::Points(points) | Request::Gradients(points) => {
                let cells = Array2::from_shape_vec((points.len(), cx.dimension()), points.concat());
                cx.stages.upload(&mut self.batch, cells.expect("a point has every variable").view())
            }
            Request::Variations { point, rows, edits } => {
                let mut one = B::Matrix::default();
                cx.stages.upload_point(&mut one, point)?;
                cx.stages.gather(&mut self.batch, &one, &vec![0; rows])?;
                cx.stages.edit(&mut self.batch, &edits)
            }
        }
    }

    fn batch(&mut self) -> &B::Matrix {
        &self.batch
    }

    fn gradient_rows(&self) -> Vec<usize> {
        (0..self.gradient_rows).collect()
    }

    fn tell(&mut self, cx: &Context<'_, B>, fitness: &[Fitness]) -> Result<()> {
        let mut responses = Response::all(cx, fitness);
        self.failure.mask(&mut responses);
        self.solver.tell(&HostContext::of(cx), &responses);
        Ok(())
    }

    fn noticed_noise(&self) -> bool {
        self.solver.noticed_noise()
    }

    fn favourite(&self) -> Option<Vec<f64>> {
        self.solver.favourite().map(<[f64]>::to_vec)
    }

    fn finished(&self) -> bool {
        self.solver.termination().is_some()
    }
}
