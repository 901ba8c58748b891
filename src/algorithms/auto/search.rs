//! Attempts that take turns, and the tally of where they end.

use serde::{Deserialize, Serialize};

use super::attempt::Attempt;
use super::plan::{Kind, Plan};
use crate::algorithms::local::Strategy;
use crate::algorithms::search::Search;
use crate::algorithms::{Context, Population};
use crate::backend::{AllStages, Domain};
use crate::error::Result;
use crate::problem::{Candidate, Fitness};

/// How many of the latest attempts' ends the convergence test looks at.
const ENDS_KEPT: usize = 16;

/// The tolerance within which attempts agree, for the plan, which must not depend on the run's own.
const AGREEMENT: f64 = 1e-10;

#[derive(Serialize, Deserialize)]
pub(crate) struct AutoSearch<M> {
    plan: Plan,
    kind: Kind,
    attempt: Attempt<M>,
    /// Unfinished attempts of the other kinds.
    waiting: Vec<(Kind, Attempt<M>)>,
    /// The evaluations, and the run's best, when this turn began.
    turn_began: (u64, Fitness),
    /// The attempt's best halfway through this turn.
    at_halfway: Fitness,
    /// For the latest attempts, how far from the run's best they ended, as a fraction of the box.
    misses: Vec<f64>,
    /// The best point when the last attempt ended.
    record: Candidate,
    /// Whether the convergence test has news to look at.
    attempt_ended: bool,
}

/// How far apart two points are; zero if their values cannot be told apart.
fn separation(domain: &Domain, a: &Candidate, b: &Candidate) -> f64 {
    let gaps =
        a.position.iter().zip(&b.position).zip(domain.widths()).map(|((a, b), width)| (a - b).abs() / width);
    if a.fitness.ties_with(b.fitness) { 0.0 } else { gaps.fold(0.0, f64::max) }
}

impl<M: Default> AutoSearch<M> {
    pub(crate) fn new<B: AllStages<Matrix = M>>(cx: &Context<'_, B>, first: Population<M>) -> Result<Self> {
        let (kind, attempt) = if Self::is_small(cx) {
            (Kind::Descent, Attempt::descent(cx))
        } else {
            (Kind::Alternation, Attempt::alternation(cx, first)?)
        };
        let mut plan = Plan::default();
        plan.begin(kind);
        Ok(Self {
            plan,
            kind,
            attempt,
            waiting: Vec::new(),
            turn_began: (cx.evaluations, cx.best.fitness),
            misses: Vec::new(),
            record: cx.best.clone(),
            attempt_ended: false,
            at_halfway: Fitness::INVALID,
        })
    }

    fn is_small<B: AllStages<Matrix = M>>(cx: &Context<'_, B>) -> bool {
        cx.dimension() <= Strategy::<M>::LARGEST_DIMENSION
    }

    /// Whether the second half of this turn closed under a tenth of the gap to the run's best.
    /// jSO is slow by design until late in its schedule.
    fn is_hopeless(&self, best: Fitness) -> bool {
        let own = self.attempt.best.fitness;
        self.kind != Kind::Jso && own.gain_on(self.at_halfway) < 0.1 * best.gain_on(own)
    }

    /// Whether a descent is polishing the very point on which an earlier attempt ended.
    fn is_polishing_again<B: AllStages<Matrix = M>>(&self, cx: &Context<'_, B>) -> bool {
        const SAME_POINT: f64 = 1e-14;
        self.kind == Kind::Descent
            && self.attempt.is_sampling()
            && !self.misses.is_empty()
            && separation(cx.stages.domain(), &self.record, &self.attempt.best) <= SAME_POINT
    }

    /// How many of the latest attempts ended on the best point. Near a smooth minimum, values locate
    /// a point only to the square root of their own precision.
    fn hits<B: AllStages<Matrix = M>>(&self, cx: &Context<'_, B>, tolerance: f64) -> usize {
        let reach = tolerance.max(cx.stages.domain().precision().epsilon()).sqrt();
        self.misses.iter().filter(|&&miss| miss <= reach).count()
    }

    fn note_end<B: AllStages<Matrix = M>>(&mut self, cx: &Context<'_, B>) {
        let domain = cx.stages.domain();
        // Earlier ends were measured from the old record, so they may now be that much farther off.
        let moved = separation(domain, &self.record, cx.best);
        self.misses.iter_mut().for_each(|miss| *miss += moved);
        self.misses.insert(0, separation(domain, &self.attempt.best, cx.best));
        self.misses.truncate(ENDS_KEPT);
        self.record = cx.best.clone();
    }

    fn end_turn<B: AllStages<Matrix = M>>(&mut self, cx: &Context<'_, B>, finished: bool) -> Result<()> {
        let (began_at, best_before) =
            std::mem::replace(&mut self.turn_began, (cx.evaluations, cx.best.fitness));
        let leading = !finished && cx.best.fitness < best_before;
        let next = if Self::is_small(cx) {
            self.plan.end_turn(self.kind, cx.evaluations - began_at, leading);
            let attempts_agree = 2 * self.hits(cx, AGREEMENT) >= self.misses.len();
            self.plan.next((!finished).then_some(self.kind), attempts_agree, cx.dimension())
        } else {
            self.kind
        };
        if next == self.kind && !finished {
            return Ok(());
        }
        let attempt = match self.waiting.iter().position(|(kind, _)| *kind == next) {
            Some(place) => self.waiting.remove(place).1,
            None => Attempt::new(cx, next, self.plan.begin(next))?,
        };
        let ended = (std::mem::replace(&mut self.kind, next), std::mem::replace(&mut self.attempt, attempt));
        self.waiting.extend((!finished).then_some(ended));
        Ok(())
    }
}

impl<B: AllStages> Search<B> for AutoSearch<B::Matrix> {
    fn ask(&mut self, cx: &Context<'_, B>) -> Result<()> {
        self.attempt.ask(cx)
    }

    fn batch(&mut self) -> &B::Matrix {
        Search::<B>::batch(&mut self.attempt)
    }

    fn tell(&mut self, cx: &Context<'_, B>, fitness: &[Fitness]) -> Result<()> {
        self.attempt.tell(cx, fitness)?;
        let (spent, turn) = (cx.evaluations - self.turn_began.0, self.kind.turn() * cx.dimension() as u64);
        if 2 * spent < turn {
            self.at_halfway = self.attempt.best.fitness;
        }
        let overdue = spent >= turn && Self::is_small(cx);
        self.attempt_ended = Search::<B>::finished(&self.attempt)
            || self.is_polishing_again(cx)
            || (overdue && self.is_hopeless(cx.best.fitness));
        if self.attempt_ended {
            self.note_end(cx);
        }
        if self.attempt_ended || overdue { self.end_turn(cx, self.attempt_ended) } else { Ok(()) }
    }

    fn members(&mut self) -> Option<&mut Population<B::Matrix>> {
        Search::<B>::members(&mut self.attempt)
    }

    /// Four of the latest attempts have ended on the best point, and three more for each that has not.
    fn converged(&self, cx: &Context<'_, B>, tolerance: f64) -> Option<bool> {
        let hits = self.hits(cx, tolerance);
        Some(self.attempt_ended && cx.best.fitness.is_finite() && hits >= 4 + 3 * (self.misses.len() - hits))
    }
}
