//! Local search over integers, binaries and categories, with the real variables refined at each neighbour.
//!
//! A round probes every single step, and then tries the moves that those probes recommend. If none
//! is better it tries pairs of steps, and swaps. In a mixed problem a neighbour is rarely better
//! until its continuous part has followed, so neighbours are ranked by their Lagrangian, as in
//! Geoffrion's (1972) decomposition, and refined in that order.

mod additive;
mod enumeration;
mod moves;
mod neighbourhood;
mod tabu;

pub(crate) use enumeration::Enumeration;
use moves::{Integer, Move, pattern_move, swaps};
use ndarray::Array1;
use neighbourhood::Neighbourhood;
use serde::{Deserialize, Serialize};
use tabu::Tabu;

use super::continuous::{Constrained, WarmStart};
use super::hosted::{HostContext, Point, Request, Response, Solver, Termination};
use super::subspace::Subspace;
use crate::random::Purpose;

/// The pairs a variable that are tried before giving up, and those tried where the incumbent is at stake.
const PAIRS: usize = 4;
const PAIRS_OF_A_LEADER: usize = 24;
const MOST_PAIRS: usize = 50_000;

#[derive(Serialize, Deserialize)]
pub(crate) struct DiscreteSearch {
    integers: Vec<Integer>,
    space: Subspace,
    stage: Stage,
    neighbourhood: Neighbourhood,
    /// Where the last round's centre was.
    previous: Vec<f64>,
    /// What the refinement that reached the centre learned, and how it ended.
    warm_start: WarmStart,
    termination: Termination,
    /// Whether the whole variables have moved since.
    is_unrefined: bool,
}

#[derive(Serialize, Deserialize)]
enum Stage {
    RefiningCentre(Constrained),
    Probing,
    Combining,
    Pairing,
    RefiningNeighbour(Constrained),
    Finished,
}

impl DiscreteSearch {
    pub(crate) fn new(cx: &HostContext<'_>, start: Vec<f64>, scales: &Array1<f64>) -> Self {
        let (warm_start, space) = (WarmStart::default(), Subspace::continuous(cx, scales));
        Self {
            integers: Integer::all(cx),
            stage: Stage::RefiningCentre(Constrained::new(cx, space.clone(), start, &warm_start)),
            space,
            neighbourhood: Neighbourhood::new(Point::unevaluated(Vec::new()), Vec::new(), Default::default()),
            previous: Vec::new(),
            warm_start,
            termination: Termination::Converged,
            is_unrefined: false,
        }
    }

    /// The unit in which numbers of moves are reckoned.
    fn size(&self) -> usize {
        self.integers.len().max(4)
    }

    fn is_mixed(&self) -> bool {
        self.space.len() > 0
    }

    fn is_striding(&self) -> bool {
        self.integers.iter().any(Integer::is_striding)
    }

    fn leads(&self, cx: &HostContext<'_>) -> bool {
        self.neighbourhood.centre.fitness <= cx.incumbent
    }

    fn note(&mut self, cx: &HostContext<'_>, response: &Response<'_>) {
        let Some(changes) = self.neighbourhood.note(response) else { return };
        let centre = &self.neighbourhood.centre;
        let mut cost = response.fitness.cost - centre.fitness.cost;
        let is_withheld =
            !centre.fitness.is_valid() || (!response.fitness.is_valid() && response.fitness.violation > 0.0);
        if matches!(self.stage, Stage::Probing) {
            let integer = self.integers.partition_point(|integer| integer.variable < changes[0].variable);
            cost =
                self.integers[integer].recall(&centre.position, changes[0], (!is_withheld).then_some(cost));
            self.neighbourhood.note_effect(&changes, cost, response.constraints);
        } else if is_withheld {
            cost = 0.0;
        }
        if self.is_mixed() {
            self.neighbourhood.note_candidate(cx.layout(), changes, cost, response.constraints);
        }
    }

    /// Passes to the next stage if this one is done, and gives whether it was.
    fn advance(&mut self, cx: &HostContext<'_>) -> bool {
        let is_done = self.neighbourhood.waiting.is_empty();
        let is_improved = self.neighbourhood.better.is_some();
        match &self.stage {
            Stage::RefiningCentre(refinement) | Stage::RefiningNeighbour(refinement) => {
                let Some(termination) = refinement.solver().termination() else { return false };
                let found = refinement.best().clone();
                let centre = self.neighbourhood.centre.fitness;
                let is_better = found.fitness < centre && !found.fitness.ties_with(centre);
                if is_better || matches!(self.stage, Stage::RefiningCentre(_)) {
                    self.warm_start = refinement.warm_start();
                    self.termination = termination;
                    self.is_unrefined = false;
                    self.begin_round(cx, found);
                } else {
                    self.refine_next(cx);
                }
            }
            Stage::Probing if is_done => self.combine(cx),
            Stage::Combining if is_done && is_improved => self.take_better(cx),
            // Refining costs far more than a round, so it waits until the whole variables are at rest.
            Stage::Combining if is_done && self.is_unrefined && self.is_striding() => {
                self.begin_round(cx, self.neighbourhood.centre.clone());
            }
            Stage::Combining if is_done && self.is_unrefined => {
                let start = self.neighbourhood.centre.position.clone();
                self.stage =
                    Stage::RefiningCentre(Constrained::new(cx, self.space.clone(), start, &self.warm_start));
            }
            Stage::Combining if is_done => self.pair(cx),
            Stage::Pairing if is_improved => self.take_better(cx),
            Stage::Pairing if is_done => self.shortlist(cx),
            _ => return false,
        }
        true
    }

    fn begin_round(&mut self, cx: &HostContext<'_>, centre: Point) {
        self.previous = std::mem::take(&mut self.neighbourhood.centre.position);
        let mut random = cx.key.of(Purpose::Choice).stream();
        let mut steps = Vec::new();
        for integer in &mut self.integers {
            if !self.previous.is_empty() {
                integer.adapt(&self.previous, &centre.position);
            }
            steps.extend(
                integer.steps(cx, &centre.position, &mut random).into_iter().map(|change| vec![change]),
            );
        }
        self.stage = if steps.is_empty() { Stage::Finished } else { Stage::Probing };
        self.neighbourhood = Neighbourhood::new(centre, self.warm_start.multipliers.clone(), steps.into());
    }

    fn combine(&mut self, cx: &HostContext<'_>) {
        let mut random = cx.key.of(Purpose::Mating).stream();
        let count = (self.size() / 2).clamp(3, 16);
        let model = self.neighbourhood.model(cx.layout());
        let multipliers = model.multipliers();
        // The plain search stays near the centre, where an additive model is safest. The Lagrangian one goes deep.
        let mut moves = Tabu::new(model.clone(), &vec![0.0; multipliers.len()]).records(count, &mut random);
        let at_once: Move = model.profitable(&multipliers).map(|effect| effect.change).collect();
        if at_once.len() > 1 && !moves.contains(&at_once) {
            moves.push(at_once);
        }
        if multipliers.iter().any(|&price| price != 0.0) {
            moves.extend(Tabu::new(model, &multipliers).records(count / 2, &mut random));
        }
        if !self.previous.is_empty() {
            let pattern_move = |times| {
                pattern_move(cx, &self.integers, &self.previous, &self.neighbourhood.centre.position, times)
            };
            moves.extend([1.0, 2.0, 4.0].into_iter().filter_map(pattern_move));
        }
        self.neighbourhood.waiting = moves.into();
        self.stage = Stage::Combining;
    }

    fn pair(&mut self, cx: &HostContext<'_>) {
        let mut random = cx.key.of(Purpose::Donors).stream();
        let count = match (self.is_striding(), self.leads(cx)) {
            (true, _) => self.size(),
            (false, false) => PAIRS * self.size(),
            (false, true) => PAIRS_OF_A_LEADER * self.size(),
        };
        let count = count.min(MOST_PAIRS);
        let pairs = self.neighbourhood.model(cx.layout()).best_pairs(count, &mut random);
        let swaps = swaps(cx, &self.integers, &self.neighbourhood.centre.position, count / 2, &mut random);
        self.neighbourhood.waiting = interleaved(pairs, swaps).into();
        self.stage = Stage::Pairing;
    }

    fn take_better(&mut self, cx: &HostContext<'_>) {
        if let Some(better) = self.neighbourhood.better.take() {
            self.is_unrefined = self.is_mixed();
            self.begin_round(cx, better);
        }
    }

    fn shortlist(&mut self, cx: &HostContext<'_>) {
        let layout = cx.layout();
        if self.leads(cx) && !self.is_striding() && layout.count() > 0 {
            self.neighbourhood.shortlist(layout, PAIRS * self.size(), (3 * self.size()).min(40));
        } else {
            self.neighbourhood.shortlist(layout, 2 * self.size(), 3);
        }
        self.refine_next(cx);
    }

    fn refine_next(&mut self, cx: &HostContext<'_>) {
        match self.neighbourhood.next_candidate() {
            Some(start) => self.refine(cx, start),
            None if self.is_striding() => self.begin_round(cx, self.neighbourhood.centre.clone()),
            None => self.stage = Stage::Finished,
        }
    }

    fn refine(&mut self, cx: &HostContext<'_>, start: Vec<f64>) {
        self.stage =
            Stage::RefiningNeighbour(Constrained::new(cx, self.space.clone(), start, &self.warm_start));
    }
}

impl Solver for DiscreteSearch {
    fn ask(&self, cx: &HostContext<'_>) -> Request<'_> {
        let rows = cx.batch_rows(256);
        match &self.stage {
            Stage::RefiningCentre(refinement) | Stage::RefiningNeighbour(refinement) => {
                refinement.solver().ask(cx)
            }
            // The first pair that is better ends the round, so they come a few at a time.
            Stage::Pairing => {
                self.neighbourhood.request(rows.min(self.size().next_multiple_of(cx.outline.min_batch)))
            }
            _ => self.neighbourhood.request(rows),
        }
    }

    fn tell(&mut self, cx: &HostContext<'_>, responses: &[Response<'_>]) {
        match &mut self.stage {
            // A start says little of where the whole variables will end, so it is not held to the incumbent.
            Stage::RefiningCentre(refinement) => {
                refinement.tell(&HostContext { incumbent: refinement.best().fitness, ..*cx }, responses);
            }
            Stage::RefiningNeighbour(refinement) => {
                refinement
                    .tell(&HostContext { incumbent: self.neighbourhood.centre.fitness, ..*cx }, responses);
            }
            _ => responses.iter().for_each(|response| self.note(cx, response)),
        }
        while self.advance(cx) {}
    }

    fn termination(&self) -> Option<Termination> {
        matches!(self.stage, Stage::Finished).then_some(self.termination)
    }
}

/// Two pairs and then a swap, over and over, with no move twice.
fn interleaved(pairs: Vec<Move>, swaps: Vec<Move>) -> Vec<Move> {
    let pairs = pairs.into_iter().zip(0..);
    let swaps = swaps.into_iter().zip((1..).step_by(2));
    let mut moves: Vec<(Move, usize)> = pairs.chain(swaps).collect();
    moves.sort_by_key(|&(_, place)| place);
    let mut seen = std::collections::HashSet::new();
    let name = |changes: &Move| {
        let mut cells: Vec<_> =
            changes.iter().map(|change| (change.variable, change.coordinate.to_bits())).collect();
        cells.sort_unstable();
        cells
    };
    moves.into_iter().map(|(changes, _)| changes).filter(|changes| seen.insert(name(changes))).collect()
}
