//! Every point of a small grid, once, in a random order.

use rand::seq::SliceRandom;
use serde::{Deserialize, Serialize};

use super::moves::{Integer, Move, cells};
use crate::algorithms::solvers::hosted::{HostContext, Request, Response, Solver, Termination};

/// Up to here, local searches that agree would cost about as much.
const MOST_POINTS: f64 = 256.0;

#[derive(Serialize, Deserialize)]
pub(crate) struct Enumeration {
    point: Vec<f64>,
    waiting: Vec<Move>,
}

impl Enumeration {
    /// Whether every variable is whole or fixed, and the points are few.
    pub(crate) fn suits(cx: &HostContext<'_>) -> bool {
        let is_discrete = |(variable, width)| width == 0.0 || cx.outline.scale(variable).is_whole();
        cx.domain.widths().enumerate().all(is_discrete)
            && Integer::all(cx).iter().map(Integer::levels).product::<f64>() <= MOST_POINTS
    }

    /// `point` gives the fixed variables.
    pub(crate) fn new(cx: &HostContext<'_>, point: Vec<f64>) -> Self {
        let mut waiting = vec![Move::new()];
        for changes in Integer::all(cx).iter().map(|integer| integer.changes(cx)) {
            let extended = |others: &Move| {
                Vec::from_iter(changes.iter().map(|&change| [&others[..], &[change]].concat()))
            };
            waiting = waiting.iter().flat_map(extended).collect();
        }
        waiting.shuffle(&mut cx.key.stream());
        Self { point, waiting }
    }
}

impl Solver for Enumeration {
    fn ask(&self, cx: &HostContext<'_>) -> Request<'_> {
        Request::variations(&self.point, self.waiting.iter().take(cx.batch_rows(256)).map(cells))
    }

    fn tell(&mut self, _: &HostContext<'_>, responses: &[Response<'_>]) {
        self.waiting.drain(..responses.len());
    }

    fn termination(&self) -> Option<Termination> {
        self.waiting.is_empty().then_some(Termination::Converged)
    }
}
