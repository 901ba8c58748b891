//! DE, a coordinate search and a quasi-Newton search that take turns on one problem, in the manner
//! of MOS (LaTorre, Muelas and Peña, 2011) and SHADE-ILS (Molina, LaTorre and Herrera, 2018).

use serde::{Deserialize, Serialize};

use crate::algorithms::de::DeSearch;
use crate::algorithms::local::{CoordinateSearch, QuasiNewton};
use crate::algorithms::search::Search;
use crate::algorithms::{Context, Control, De, Population};
use crate::backend::AllStages;
use crate::error::Result;
use crate::problem::{Candidate, Fitness};

pub(super) const MEMBERS: usize = 30;

/// The evaluations a variable in one turn.
const TURN: u64 = 20;

/// The search has finished after this many turns in a row without gain.
const IDLE_TURNS: u32 = 30;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Method {
    Coordinates,
    QuasiNewton,
    De,
}

/// Each method's least share of the evaluations. The rest goes to the one with the best recent
/// gain. DE's is large, because its work shows only when its population overtakes the best point.
const SHARES: [(Method, f64); 3] =
    [(Method::Coordinates, 0.1), (Method::QuasiNewton, 0.03), (Method::De, 0.55)];

#[derive(Serialize, Deserialize)]
pub(super) struct Alternation<M> {
    de: DeSearch<M>,
    coordinates: CoordinateSearch<M>,
    quasi_newton: QuasiNewton<M>,
    best: Candidate,
    method: Method,
    /// The evaluations of this turn.
    spent: u64,
    /// By method, the gain an evaluation in its last turn, and the evaluations that it is owed.
    gains: [f64; 3],
    credits: [f64; 3],
    idle_turns: u32,
}

impl<M: Default> Alternation<M> {
    pub(super) fn new<B: AllStages<Matrix = M>>(
        cx: &Context<'_, B>,
        first: Population<M>,
        best: Candidate,
    ) -> Self {
        let de = De::new().f(Control::SelfAdapting(0.2, 0.8)).cr(Control::SelfAdapting(0.1, 0.9));
        Self {
            de: DeSearch::new(de, first, cx.key),
            coordinates: CoordinateSearch::new(cx.stages.domain(), best.clone()),
            quasi_newton: QuasiNewton::new(best.clone(), cx.stages.domain().widths().collect()),
            best,
            method: Method::Coordinates,
            spent: 0,
            gains: [0.0; 3],
            credits: [0.0; 3],
            idle_turns: 0,
        }
    }

    fn current<B: AllStages<Matrix = M>>(&mut self) -> &mut dyn Search<B> {
        match self.method {
            Method::Coordinates => &mut self.coordinates,
            Method::QuasiNewton => &mut self.quasi_newton,
            Method::De => &mut self.de,
        }
    }

    fn end_turn<B: AllStages<Matrix = M>>(&mut self, stages: &B) -> Result<()> {
        let found = match self.method {
            Method::Coordinates => self.coordinates.centre.clone(),
            Method::QuasiNewton => self.quasi_newton.centre.clone(),
            Method::De => self.de.x.member(stages, self.de.x.best())?,
        };
        let (spent, gain) =
            (std::mem::take(&mut self.spent) as f64, found.fitness.gain_on(self.best.fitness));
        self.idle_turns =
            if gain > 0.0 && !found.fitness.ties_with(self.best.fitness) { 0 } else { self.idle_turns + 1 };
        if found.fitness <= self.best.fitness {
            self.best = found;
        }

        self.gains[self.method as usize] = gain / spent;
        self.credits[self.method as usize] -= spent;
        self.credits[greatest(self.gains) as usize] +=
            spent * (1.0 - SHARES.iter().map(|(_, share)| share).sum::<f64>());
        SHARES.iter().for_each(|&(method, share)| self.credits[method as usize] += spent * share);
        self.method = greatest(self.credits);
        Ok(())
    }

    /// Hands the best point to the method whose turn it is.
    fn begin_turn<B: AllStages<Matrix = M>>(&mut self, stages: &B) -> Result<()> {
        let leader = self.de.x.best();
        match self.method {
            Method::Coordinates => self.coordinates.centre = self.best.clone(),
            Method::QuasiNewton => self.quasi_newton.resume_from(&self.best),
            // It replaces the best member and not the worst, so that its copies cannot take over.
            Method::De if self.best.fitness < self.de.x.fitness[leader] => {
                let mut row = M::default();
                stages.upload_point(&mut row, &self.best.position)?;
                self.de.x.copy_from(stages, &row, &[self.best.fitness], &[(leader, 0)])?;
            }
            Method::De => {}
        }
        Ok(())
    }
}

/// The method with the greatest figure, DE if they are equal.
fn greatest(figures: [f64; 3]) -> Method {
    let methods = SHARES.into_iter().map(|(method, _)| method);
    methods.max_by(|&a, &b| figures[a as usize].total_cmp(&figures[b as usize])).unwrap_or(Method::De)
}

impl<B: AllStages> Search<B> for Alternation<B::Matrix> {
    fn ask(&mut self, cx: &Context<'_, B>) -> Result<()> {
        self.current().ask(cx)
    }

    fn batch(&mut self) -> &B::Matrix {
        self.current::<B>().batch()
    }

    fn tell(&mut self, cx: &Context<'_, B>, fitness: &[Fitness]) -> Result<()> {
        self.current().tell(cx, fitness)?;
        self.spent += fitness.len() as u64;
        let at_rest = self.coordinates.is_at_rest() && self.quasi_newton.is_at_rest();
        if at_rest && (self.spent >= TURN * cx.dimension() as u64 || self.current::<B>().finished()) {
            self.end_turn(cx.stages)?;
            self.begin_turn(cx.stages)?;
        }
        Ok(())
    }

    fn members(&mut self) -> Option<&mut Population<B::Matrix>> {
        Some(&mut self.de.x)
    }

    fn finished(&self) -> bool {
        self.idle_turns >= IDLE_TURNS
    }
}
