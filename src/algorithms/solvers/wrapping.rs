//! Finds the variables on a bound that cost no more on their other bound, as an angle does. A descent
//! that such a bound has stopped can go on from the other.

use serde::{Deserialize, Serialize};

use super::hosted::{HostContext, Request, Response, Solver, Termination};
use crate::problem::{Candidate, Fitness};

#[derive(Serialize, Deserialize)]
pub(crate) struct Wrapping {
    start: Vec<f64>,
    /// The worst fitness that counts as no worse than the start's.
    limit: Fitness,
    /// The variables still to try, each with its other bound.
    waiting: Vec<(usize, f64)>,
    /// The start with every such variable moved, if there is any.
    pub(crate) wrapped: Option<Vec<f64>>,
}

impl Wrapping {
    /// Costs within `slack` count as equal, since bounds such as 6.283 are only nearly a period apart.
    pub(crate) fn new(cx: &HostContext<'_>, start: &Candidate, slack: f64) -> Self {
        let other_bound = |(variable, &x): (usize, &f64)| {
            let (lower, upper) = cx.domain.bounds()[variable];
            let may_wrap =
                lower < upper && !cx.domain.is_unbounded(variable) && !cx.outline.scale(variable).is_whole();
            (may_wrap && (x == lower || x == upper))
                .then_some((variable, if x == lower { upper } else { lower }))
        };
        Self {
            waiting: start.position.iter().enumerate().filter_map(other_bound).collect(),
            limit: Fitness { cost: start.fitness.cost + slack, ..start.fitness },
            start: start.position.clone(),
            wrapped: None,
        }
    }
}

impl Solver for Wrapping {
    fn ask(&self, cx: &HostContext<'_>) -> Request<'_> {
        Request::variations(&self.start, self.waiting.iter().take(cx.batch_rows(256)).map(|&change| [change]))
    }

    fn tell(&mut self, _: &HostContext<'_>, responses: &[Response<'_>]) {
        for ((variable, bound), response) in self.waiting.drain(..responses.len()).zip(responses) {
            if response.fitness <= self.limit {
                self.wrapped.get_or_insert_with(|| self.start.clone())[variable] = bound;
            }
        }
    }

    fn termination(&self) -> Option<Termination> {
        self.waiting.is_empty().then_some(Termination::Converged)
    }
}
