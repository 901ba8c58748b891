//! Attempts that take turns, or that run side by side where batches have to be large.

use serde::{Deserialize, Serialize};

use super::agreement::Agreement;
use super::attempt::Attempt;
use super::plan::{Kind, Plan, Situation};
use crate::algorithms::lineup::{Lineup, Part};
use crate::algorithms::local::{LARGEST_DENSE, has_slopes};
use crate::algorithms::search::Search;
use crate::algorithms::{Context, Population};
use crate::backend::AllStages;
use crate::error::Result;
use crate::problem::{Candidate, Fitness, best_of};

#[derive(Serialize, Deserialize)]
pub(crate) struct AutoSearch<M> {
    plan: Plan,
    /// The unfinished ones, the oldest first.
    attempts: Vec<Attempt<M>>,
    #[serde(rename = "parts")]
    lineup: Lineup,
    /// The batch, unless it is one attempt's alone.
    joined: Option<M>,
    gradient_rows: Vec<usize>,
    /// The kind that had the last batch, or its first rows.
    last_kind: Option<Kind>,
    agreement: Agreement,
    /// The first population, in which the best point of each attempt displaces the worst.
    kept: Population<M>,
    noticed_noise: bool,
    favourite: Option<Favourite>,
}

/// Where the most trusted attempt takes the optimum to be.
#[derive(Serialize, Deserialize)]
struct Favourite {
    point: Vec<f64>,
    level: f64,
}

/// Keeps a point in place of the one that it improves on, so that no attempt fills the population.
fn keep<B: AllStages>(
    kept: &mut Population<B::Matrix>,
    stages: &B,
    point: &Candidate,
    before: Fitness,
) -> Result<()> {
    if kept.fitness.contains(&point.fitness) {
        return Ok(());
    }
    let Some(member) = kept.fitness.iter().position(|&fitness| fitness == before) else {
        return kept.admit(stages, point).map(drop);
    };
    let mut row = B::Matrix::default();
    stages.upload_point(&mut row, &point.position)?;
    kept.copy_from(stages, &row, &[point.fitness], &[(member, 0)])
}

impl<M: Default> AutoSearch<M> {
    pub(crate) fn new<B: AllStages<Matrix = M>>(cx: &Context<'_, B>, first: Population<M>) -> Result<Self> {
        let (mut plan, mut attempts) = (Plan::new(), Vec::new());
        if let Some(attempt) = Attempt::first(cx, &first)? {
            plan.begin(attempt.kind);
            attempts.push(attempt);
        }
        Ok(Self {
            plan,
            attempts,
            lineup: Lineup::default(),
            joined: None,
            gradient_rows: Vec::new(),
            last_kind: None,
            agreement: Agreement::default(),
            kept: first,
            noticed_noise: false,
            favourite: None,
        })
    }

    /// Adds an attempt to the batch, and gives whether it fits. If not, its rows wait for a later one.
    fn admit<B: AllStages<Matrix = M>>(&mut self, cx: &Context<'_, B>, attempt: usize) -> Result<bool> {
        let rows = self.attempts[attempt].ask(&Context { key: cx.key.child(attempt as u64), ..*cx })?;
        let first = self.lineup.rows();
        let fits = self.lineup.admit(attempt, rows, cx.outline.min_batch);
        if fits {
            let wanted = self.attempts[attempt].search::<B>().gradient_rows();
            self.gradient_rows.extend(wanted.into_iter().map(|row| first + row));
        }
        Ok(fits)
    }

    /// Admits attempts of one kind while they fit. Only local kinds run more than one at a time.
    fn admit_kind<B: AllStages<Matrix = M>>(
        &mut self,
        cx: &Context<'_, B>,
        kind: Kind,
        most: usize,
    ) -> Result<()> {
        let is_local = matches!(kind, Kind::Descent | Kind::Local);
        let mut next = 0;
        for _ in 0..if is_local { most } else { 1 } {
            if self.lineup.is_full(cx.outline.min_batch) {
                break;
            }
            let open = (next..self.attempts.len()).find(|&attempt| self.attempts[attempt].kind == kind);
            let attempt = open.unwrap_or(self.attempts.len());
            if open.is_none() {
                let cx = Context { key: cx.key.child(attempt as u64), ..*cx };
                let earlier = self.plan.begin(kind);
                self.attempts.push(Attempt::new(&cx, kind, earlier, self.plan.allowance(kind))?);
            }
            if !self.lineup.has(attempt) && !self.admit(cx, attempt)? {
                break;
            }
            next = attempt + 1;
        }
        Ok(())
    }

    /// The attempt that is improving the best point comes first, then those that are due, and local
    /// ones fill what room is left.
    fn line_up<B: AllStages<Matrix = M>>(&mut self, cx: &Context<'_, B>) -> Result<()> {
        /// Any more attempts of one kind would add less than the time that they take to manage.
        const MOST_ABREAST: usize = 128;

        let situation = Situation {
            before: self.kept.len(),
            dimension: cx.dimension(),
            has_slopes: has_slopes(cx),
            left: cx.budget.map(|budget| budget.saturating_sub(cx.evaluations)),
        };
        let leads = |attempt: &Attempt<M>| {
            let has_turn = self.last_kind == Some(attempt.kind) || cx.outline.min_batch > 1;
            has_turn && attempt.is_leading(cx.best.fitness) && self.plan.may_overdraw(attempt.kind)
        };
        if let Some(leader) = self.attempts.iter().position(leads) {
            self.admit(cx, leader)?;
        }
        if self.lineup.is_full(cx.outline.min_batch) {
            return Ok(());
        }
        let is_open = |kind| self.attempts.iter().any(|attempt| attempt.kind == kind);
        let mut due = self.plan.due(situation, is_open);
        let wanted = self.agreement.wanted(cx.stages.domain());
        if let Some(kind) = wanted.filter(|&kind| self.plan.may_confirm(kind)) {
            due.retain(|&other| other != kind);
            due.insert(0, kind);
        }
        for kind in due {
            self.admit_kind(cx, kind, 1)?;
        }
        if situation.dimension <= LARGEST_DENSE {
            let descents = if situation.has_slopes { MOST_ABREAST } else { 0 };
            self.admit_kind(cx, Kind::Local, cx.outline.min_batch.div_ceil(24))?;
            self.admit_kind(cx, Kind::Descent, descents)?;
            self.admit_kind(cx, Kind::Local, MOST_ABREAST)?;
        }
        Ok(())
    }

    /// Tells one attempt, and gives whether it has ended.
    fn tell_part<B: AllStages<Matrix = M>>(
        &mut self,
        cx: &Context<'_, B>,
        attempt: usize,
        fitness: &[Fitness],
    ) -> Result<bool> {
        let attempt = &mut self.attempts[attempt];
        let before = attempt.best.fitness;
        let report = attempt.tell(cx, fitness, &self.agreement)?;
        let has_ended = report.inspect(|report| self.agreement.note(cx.stages.domain(), report)).is_some();
        self.plan.charge(attempt.kind, fitness.len());
        if attempt.is_independent || attempt.kind == Kind::Sweep {
            self.plan.score(attempt.kind, attempt.best.fitness);
        }
        if has_ended {
            self.plan.end(attempt.kind);
        }
        if attempt.best.fitness < before {
            keep(&mut self.kept, cx.stages, &attempt.best, before)?;
        }
        self.noticed_noise |= attempt.search::<B>().noticed_noise();
        if self.noticed_noise || cx.outline.noisy {
            // Under noise a typical cost says more about an attempt than its luckiest.
            let level_before = attempt.level;
            attempt.note_level(fitness);
            let level = attempt.level;
            let yields = |favourite: &Favourite| favourite.level == level_before || level < favourite.level;
            if self.favourite.as_ref().is_none_or(yields)
                && let Some(point) = attempt.search::<B>().favourite()
            {
                self.favourite = Some(Favourite { point, level });
            }
        }
        Ok(has_ended)
    }
}

impl<B: AllStages> Search<B> for AutoSearch<B::Matrix> {
    fn ask(&mut self, cx: &Context<'_, B>) -> Result<()> {
        self.lineup = Lineup::default();
        self.gradient_rows.clear();
        self.line_up(cx)?;
        self.last_kind = Some(self.attempts[self.lineup.parts()[0].attempt].kind);
        self.joined = self.lineup.join(cx, &mut self.attempts, |attempt| attempt.search::<B>().batch())?;
        Ok(())
    }

    fn batch(&mut self) -> &B::Matrix {
        match &self.joined {
            Some(joined) => joined,
            None => self.attempts[self.lineup.parts()[0].attempt].search::<B>().batch(),
        }
    }

    fn gradient_rows(&self) -> Vec<usize> {
        self.gradient_rows.clone()
    }

    fn tell(&mut self, cx: &Context<'_, B>, fitness: &[Fitness]) -> Result<()> {
        let drawn = self.lineup.rows();
        if let Some(joined) = self.joined.take().filter(|_| drawn < fitness.len()) {
            let row = drawn + best_of(&fitness[drawn..]);
            let best = Candidate { position: cx.stages.row(&joined, row)?, fitness: fitness[row] };
            self.kept.admit(cx.stages, &best)?;
        }
        let mut ended = Vec::new();
        for Part { attempt, rows } in self.lineup.take() {
            if self.tell_part(&cx.starting_at(rows.start), attempt, &fitness[rows])? {
                ended.push(attempt);
            }
        }
        ended.sort_unstable();
        ended.into_iter().rev().for_each(|attempt| drop(self.attempts.remove(attempt)));
        Ok(())
    }

    fn members(&mut self) -> Option<&mut Population<B::Matrix>> {
        Some(&mut self.kept)
    }

    fn converged(&self, cx: &Context<'_, B>, tolerance: f64) -> Option<bool> {
        let domain = cx.stages.domain();
        Some(domain.widest() == 0.0 || self.agreement.holds(domain, cx.best, tolerance))
    }

    fn noticed_noise(&self) -> bool {
        self.noticed_noise
    }

    fn favourite(&self) -> Option<Vec<f64>> {
        self.favourite.as_ref().map(|favourite| favourite.point.clone())
    }
}
