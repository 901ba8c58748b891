//! Attempts that take turns, or that run side by side where batches have to be large.

use serde::{Deserialize, Serialize};

use super::Auto;
use super::attempt::Attempt;
use super::convergence::Convergence;
use super::launch::MEMBERS;
use super::lineup::{Lineup, Part};
use super::methods::{Method, Regime, Traits};
use super::schedule::{Schedule, Work, is_real_gain};
use super::stage::Stage;
use crate::algorithms::population::fitting;
use crate::algorithms::solvers::{Continuous, Enumeration, HostContext, Termination};
use crate::algorithms::{Context, Population, Search};
use crate::backend::AllStages;
use crate::error::Result;
use crate::problem::{Candidate, Fitness, best_of, ranking};
use crate::random::Key;

/// The most attempts of one method that are added to fill a batch, and the most memory that they take.
const MOST_FILLERS: u128 = 128;
const FILLERS_BYTES: u128 = 1 << 28;

#[derive(Serialize, Deserialize)]
pub(crate) struct Portfolio<M> {
    schedule: Schedule,
    convergence: Convergence,
    /// The unfinished attempts, the oldest first.
    entries: Vec<Entry<M>>,
    lineup: Lineup,
    /// The batch, unless it is one attempt's alone.
    joined: Option<M>,
    /// The method that had the last batch, or its first rows.
    last_method: Option<Method>,
    /// The best fitness of any attempt that ends in a local search.
    polished: Fitness,
    /// The first points, among which the best point of each attempt displaces the worst.
    archive: Population<M>,
    noticed_noise: bool,
    /// Under noise, where the attempt with the lowest level takes the optimum to be, and that level.
    favourite: Option<Candidate>,
}

#[derive(Serialize, Deserialize)]
struct Entry<M> {
    method: Method,
    attempt: Attempt<M>,
    /// The key of a batch that has been asked for and not yet told.
    asked: Option<Key>,
    /// The evaluations since its best last improved.
    idle: usize,
    /// Under noise, the typical fitness of its recent points, which says more than its luckiest.
    level: Fitness,
}

impl<M: Default> Entry<M> {
    fn new(method: Method, attempt: Attempt<M>) -> Self {
        Self { method, attempt, asked: None, idle: 0, level: Fitness::INVALID }
    }

    /// Whether it holds the incumbent and is still improving it.
    fn is_leading(&self, incumbent: Fitness, traits: Traits) -> bool {
        let Attempt { best, stage, has_sampled, .. } = &self.attempt;
        let is_improving = match stage {
            Stage::Continuous(_) => true,
            // It nearly always gains a little, and would keep DE from ever catching up.
            Stage::Coordinate(_) => false,
            // Along a diagonal valley unit steps go on gaining for ever, where a strategy would soon be done.
            Stage::Discrete(_) if traits.regime == Regime::Dense && !has_sampled => false,
            _ => self.idle < 500 + 50 * best.position.len(),
        };
        best.fitness.is_finite() && best.fitness <= incumbent && is_improving
    }

    /// Samples straddle an active constraint, so there the best point has to serve as the level.
    fn note_level(&mut self, fitness: &[Fitness], has_constraints: bool) {
        /// The evaluations that the level remembers.
        const MEMORY: usize = 50;

        let median = fitness[ranking(fitness)[fitness.len() / 2]];
        let weight = fitness.len() as f64 / (fitness.len() + MEMORY) as f64;
        let cost = self.level.cost + weight * (median.cost - self.level.cost);
        let smoothed = if self.level.is_finite() { Fitness { cost, ..median } } else { median };
        self.level = if has_constraints { self.attempt.best.fitness } else { smoothed };
    }
}

impl<M: Default> Portfolio<M> {
    pub(crate) fn new<B: AllStages<Matrix = M>>(
        cx: &Context<'_, B>,
        auto: &Auto,
        first: Population<M>,
    ) -> Result<Self> {
        let mut entries = vec![Entry::new(Method::Polish, Attempt::first(cx, auto, &first)?)];
        if Enumeration::suits(&HostContext::of(cx)) {
            entries.push(Entry::new(Method::Enumeration, Attempt::new(cx, Method::Enumeration, 0, 0.0)?));
        }
        Ok(Self {
            schedule: Schedule::new(first.len(), cx.best.fitness),
            convergence: Convergence::new(cx.best.fitness),
            entries,
            lineup: Lineup::default(),
            joined: None,
            last_method: None,
            polished: cx.best.fitness,
            archive: first,
            noticed_noise: false,
            favourite: None,
        })
    }

    /// Adds an attempt to the batch, and gives whether it fits. If not, its rows wait for a later one.
    fn admit<B: AllStages<Matrix = M>>(&mut self, cx: &Context<'_, B>, index: usize) -> Result<bool> {
        let Entry { method, attempt, asked, .. } = &mut self.entries[index];
        if asked.is_none() {
            let cx = &Context { key: *asked.insert(cx.key.child(index as u64)), ..*cx };
            let is_new_turn = method.follows_incumbent() && self.last_method != Some(*method);
            if is_new_turn && cx.best.fitness < attempt.best.fitness {
                attempt.take_up_incumbent(cx)?;
            }
            attempt.ask(cx)?;
        }
        Ok(self.lineup.admit(index, cx.stages.rows(Search::<B>::batch(attempt)), cx.outline.min_batch))
    }

    /// Admits up to so many attempts of a method while they fit, and begins them if need be.
    fn admit_method<B: AllStages<Matrix = M>>(
        &mut self,
        cx: &Context<'_, B>,
        method: Method,
        most: usize,
    ) -> Result<()> {
        let mut next = 0;
        for _ in 0..most {
            if self.lineup.is_full(cx.outline.min_batch) {
                break;
            }
            let open = (next..self.entries.len()).find(|&index| self.entries[index].method == method);
            let index = open.unwrap_or(self.entries.len());
            if open.is_none() {
                let (cx, earlier) =
                    (&Context { key: cx.key.child(index as u64), ..*cx }, self.schedule.begin(method));
                let wanted =
                    self.convergence.wanted(cx.stages.domain(), Traits::of(cx, self.schedule.is_rough()));
                let attempt =
                    if method == Method::Multistart && wanted == Some(method) && !cx.outline.is_plain() {
                        Attempt::confirming(cx)
                    } else {
                        Attempt::new(cx, method, earlier, self.schedule.allowance(method))?
                    };
                self.entries.push(Entry::new(method, attempt));
            }
            if !self.lineup.has(index) && !self.admit(cx, index)? {
                break;
            }
            next = index + 1;
        }
        Ok(())
    }

    /// The attempt that is improving the incumbent comes first, then those that are due, and local
    /// ones fill what room is left.
    fn line_up<B: AllStages<Matrix = M>>(&mut self, cx: &Context<'_, B>) -> Result<()> {
        let (min_batch, traits) = (cx.outline.min_batch, Traits::of(cx, self.schedule.is_rough()));
        let leads = |entry: &Entry<M>| {
            let has_turn = self.last_method == Some(entry.method) || min_batch > 1;
            has_turn
                && entry.is_leading(cx.best.fitness, traits)
                && self.schedule.may_overdraw(entry.method, 1.0)
        };
        if let Some(leader) = self.entries.iter().position(leads).filter(|_| traits.regime != Regime::Large) {
            self.admit(cx, leader)?;
        }
        if self.lineup.is_full(min_batch) {
            return Ok(());
        }
        let work = |method| match method {
            _ if self.entries.iter().any(|entry| entry.method == method) => Work::Unfinished,
            Method::Enumeration => Work::None,
            Method::Polish if !is_real_gain(cx.best.fitness, self.polished) => Work::None,
            _ => Work::New,
        };
        let mut due =
            self.schedule.due(traits, cx.budget.map(|budget| budget.saturating_sub(cx.evaluations)), work);
        let may_confirm =
            |&method: &Method| self.schedule.is_past_opening() && self.schedule.may_overdraw(method, 2.0);
        if let Some(method) = self.convergence.wanted(cx.stages.domain(), traits).filter(may_confirm) {
            due.insert(0, method);
        }
        // Methods that all work on the incumbent would only undo each other's steps.
        for &method in due.iter().take(if traits.regime == Regime::Large { 1 } else { usize::MAX }) {
            self.admit_method(cx, method, 1)?;
        }
        let affordable = FILLERS_BYTES / Continuous::extra_bytes(cx.outline, cx.dimension()).max(1);
        let fillers = affordable.min(MOST_FILLERS) as usize;
        let strategies = if traits.is_dense { fillers } else { 0 };
        self.admit_method(cx, Method::SmallEs, strategies.min(min_batch.div_ceil(24)))?;
        self.admit_method(
            cx,
            Method::Multistart,
            if traits.is_dense || !traits.is_plain() { fillers } else { 0 },
        )?;
        self.admit_method(cx, Method::SmallEs, strategies)
    }

    /// Keeps a point in place of the one that it improves on, so that no attempt fills the archive.
    fn keep<B: AllStages<Matrix = M>>(
        archive: &mut Population<M>,
        stages: &B,
        point: &Candidate,
        before: Fitness,
    ) -> Result<()> {
        if archive.fitness.contains(&point.fitness) {
            return Ok(());
        }
        let Some(member) = archive.fitness.iter().position(|&fitness| fitness == before) else {
            return archive.admit(stages, point).map(drop);
        };
        let mut row = M::default();
        stages.upload_point(&mut row, &point.position)?;
        archive.copy_from(stages, &row, &[point.fitness], &[(member, 0)])
    }

    /// Tells one attempt, and gives whether it has ended.
    fn tell_entry<B: AllStages<Matrix = M>>(
        &mut self,
        cx: &Context<'_, B>,
        index: usize,
        fitness: &[Fitness],
    ) -> Result<bool> {
        let entry = &mut self.entries[index];
        let cx = &Context { key: entry.asked.take().unwrap_or(cx.key), ..*cx };
        let (before, had_terminated) = (entry.attempt.best.fitness, entry.attempt.termination.is_some());
        self.schedule.charge(entry.method, fitness.len(), fitness[best_of(fitness)]);
        if matches!(entry.attempt.stage, Stage::Given(_)) {
            return Ok(self.conclude(cx, index, fitness));
        }
        entry.attempt.tell(cx, fitness)?;
        let best = &entry.attempt.best;
        entry.idle = if best.fitness < before { 0 } else { entry.idle + fitness.len() };
        if best.fitness < before {
            Self::keep(&mut self.archive, cx.stages, best, before)?;
        }
        if !matches!(entry.method, Method::BrentStep | Method::Coordinate | Method::De) {
            self.polished = self.polished.min(best.fitness);
        }
        if let Some(termination) = entry.attempt.termination.filter(|_| !had_terminated) {
            self.schedule.note_descent(termination == Termination::Stalled && best.fitness.violation == 0.0);
        }
        self.noticed_noise |= Search::<B>::noticed_noise(&entry.attempt);
        if self.noticed_noise || cx.outline.noisy {
            let level_before = entry.level;
            entry.note_level(fitness, cx.outline.constraints.count() > 0);
            let yields =
                |favourite: &Candidate| favourite.fitness == level_before || entry.level < favourite.fitness;
            if self.favourite.as_ref().is_none_or(yields)
                && let Some(position) = Search::<B>::favourite(&entry.attempt)
            {
                self.favourite = Some(Candidate { position, fitness: entry.level });
            }
        }
        if !Search::<B>::finished(&entry.attempt) {
            return Ok(matches!(&entry.attempt.stage, Stage::De(de) if de.x.is_flat()));
        }
        let probes = self
            .convergence
            .probes(cx.stages.domain(), &entry.attempt.best)
            .filter(|_| cx.outline.is_plain());
        let Some(probes) = probes else { return Ok(self.conclude(cx, index, &[])) };
        let mut given = Population::default();
        cx.stages.upload(&mut given.points, probes.view())?;
        entry.attempt.stage = Stage::Given(given);
        Ok(false)
    }

    fn conclude<B: AllStages<Matrix = M>>(
        &mut self,
        cx: &Context<'_, B>,
        index: usize,
        probes: &[Fitness],
    ) -> bool {
        let Entry { method, attempt, .. } = &self.entries[index];
        // A descent that stalls has not seen the bottom of its basin.
        let has_given_up = attempt.termination == Some(Termination::Stalled)
            && *method == Method::Multistart
            && cx.outline.is_plain()
            && is_real_gain(cx.best.fitness, attempt.best.fitness);
        let witness = (attempt.is_independent && attempt.has_gained && !has_given_up).then_some(*method);
        self.convergence.note(cx.stages.domain(), &attempt.best, probes, witness);
        self.schedule.end(*method, attempt.best.fitness, attempt.is_independent);
        if *method == Method::Polish {
            self.polished = self.polished.min(cx.best.fitness);
        }
        if *method == Method::Enumeration {
            self.convergence.make_certain();
        }
        true
    }
}

impl<B: AllStages> Search<B> for Portfolio<B::Matrix> {
    fn ask(&mut self, cx: &Context<'_, B>) -> Result<()> {
        self.lineup = Lineup::default();
        self.line_up(cx)?;
        self.last_method = Some(self.entries[self.lineup.parts()[0].attempt].method);
        self.joined =
            self.lineup.join(cx, &mut self.entries, |entry| Search::<B>::batch(&mut entry.attempt))?;
        Ok(())
    }

    fn batch(&mut self) -> &B::Matrix {
        match &self.joined {
            Some(joined) => joined,
            None => Search::<B>::batch(&mut self.entries[self.lineup.parts()[0].attempt].attempt),
        }
    }

    fn gradient_rows(&self) -> Vec<usize> {
        let of_part = |part: &Part| {
            let first = part.rows.start;
            Search::<B>::gradient_rows(&self.entries[part.attempt].attempt)
                .into_iter()
                .map(move |row| first + row)
        };
        self.lineup.parts().iter().flat_map(of_part).collect()
    }

    fn tell(&mut self, cx: &Context<'_, B>, fitness: &[Fitness]) -> Result<()> {
        self.convergence.note_incumbent(cx.best.fitness, cx.evaluations);
        let vacancies =
            Vec::from_iter((self.archive.len()..fitting(MEMBERS, cx.dimension())).zip(0..fitness.len()));
        if !vacancies.is_empty() {
            let mut archive = std::mem::take(&mut self.archive);
            archive.copy_from(cx.stages, Search::<B>::batch(self), fitness, &vacancies)?;
            self.archive = archive;
        }
        let drawn = self.lineup.rows();
        if let Some(joined) = self.joined.take().filter(|_| drawn < fitness.len()) {
            let row = drawn + best_of(&fitness[drawn..]);
            self.archive.admit(
                cx.stages,
                &Candidate { position: cx.stages.row(&joined, row)?, fitness: fitness[row] },
            )?;
        }
        let mut ended = Vec::new();
        for Part { attempt, rows } in self.lineup.take() {
            if self.tell_entry(&cx.starting_at(rows.start), attempt, &fitness[rows])? {
                ended.push(attempt);
            }
        }
        ended.sort_unstable();
        ended.into_iter().rev().for_each(|index| drop(self.entries.remove(index)));
        Ok(())
    }

    fn members(&mut self) -> Option<&mut Population<B::Matrix>> {
        Some(&mut self.archive)
    }

    fn converged(&self, cx: &Context<'_, B>, tolerance: f64) -> Option<bool> {
        let (domain, traits) = (cx.stages.domain(), Traits::of(cx, false));
        Some(
            domain.widest() == 0.0
                || self.convergence.holds(domain, traits, cx.best, tolerance, cx.evaluations),
        )
    }

    fn noticed_noise(&self) -> bool {
        self.noticed_noise
    }

    fn favourite(&self) -> Option<Vec<f64>> {
        self.favourite.as_ref().map(|favourite| favourite.position.clone())
    }
}
