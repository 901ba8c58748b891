//! Finds the variables along which the cost varies on a far finer scale than their size suggests, as it
//! does along the centre of a narrow peak far from zero. Differences on the assumed scale would miss it.
//!
//! As in the choice of intervals by Gill, Murray, Saunders and Wright (1983), second differences tell:
//! they fall with the square of an interval that resolves the function, and stay level until it does.

use ndarray::Array1;
use serde::{Deserialize, Serialize};

use super::hosted::{HostContext, Request, Response, Solver, Termination};
use crate::problem::Candidate;

/// The first interval, as a part of the scales, and what each next one is multiplied by.
const FIRST_INTERVAL: f64 = 1e-3;
const SHRINK: f64 = 1e-2;

#[derive(Serialize, Deserialize)]
pub(crate) struct Scaling {
    pub(crate) start: Candidate,
    pub(crate) scales: Array1<f64>,
    /// Two points that move all variables at once show whether any needs looking at.
    is_joint: bool,
    /// The variables that are not resolved yet, each with its last second difference.
    unresolved: Vec<(usize, f64)>,
    interval: f64,
}

impl Scaling {
    pub(crate) fn new(cx: &HostContext<'_>, start: Candidate, scales: Array1<f64>) -> Self {
        let is_real = |&variable: &usize| !cx.outline.scale(variable).is_whole();
        let unresolved = (0..scales.len()).filter(is_real).map(|variable| (variable, 0.0)).collect();
        let mut scaling = Self { start, scales, is_joint: true, unresolved, interval: FIRST_INTERVAL };
        scaling.keep_those_with_room(cx);
        scaling
    }

    fn keep_those_with_room(&mut self, cx: &HostContext<'_>) {
        self.unresolved.retain(|&(variable, _)| {
            let (x, (lower, upper)) = (self.start.position[variable], cx.domain.bounds()[variable]);
            let step = self.interval * self.scales[variable];
            step > 16.0 * cx.epsilon() * x.abs().max(self.scales[variable])
                && lower <= x - step
                && x + step <= upper
        });
    }
}

impl Solver for Scaling {
    fn ask(&self, cx: &HostContext<'_>) -> Request<'_> {
        let point = &self.start.position;
        let moved = |sign: f64, &(j, _): &(usize, f64)| {
            (j, cx.domain.place(j, point[j] + sign * self.interval * self.scales[j]))
        };
        let groups = self.unresolved.chunks(if self.is_joint { point.len() } else { 1 });
        let rows = groups
            .flat_map(|group| [1.0, -1.0].map(|sign| group.iter().map(move |entry| moved(sign, entry))));
        Request::variations(point, rows)
    }

    fn tell(&mut self, cx: &HostContext<'_>, responses: &[Response<'_>]) {
        let differences = |pair: &[Response<'_>]| {
            let (ahead, behind) = (pair[0].fitness.cost, pair[1].fitness.cost);
            ((ahead - behind).abs(), (ahead + behind - 2.0 * self.start.fitness.cost).abs())
        };
        let mut unresolved = Vec::new();
        for (&(variable, before), (first, second)) in
            self.unresolved.iter().zip(responses.chunks(2).map(differences))
        {
            if self.is_joint && second > first {
                unresolved.clone_from(&self.unresolved);
            } else if second > first && second > SHRINK * before {
                unresolved.push((variable, second));
            } else if self.interval < FIRST_INTERVAL
                && (first + second > SHRINK * before || self.interval < SHRINK * FIRST_INTERVAL)
            {
                self.scales[variable] *= self.interval / SHRINK;
            }
        }
        self.unresolved = unresolved;
        if !std::mem::take(&mut self.is_joint) {
            self.interval *= SHRINK;
            self.keep_those_with_room(cx);
        }
    }

    fn termination(&self) -> Option<Termination> {
        self.unresolved.is_empty().then_some(Termination::Converged)
    }
}
