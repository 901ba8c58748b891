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

pub(crate) fn knob(name: &str, default: f64) -> f64 {
    std::env::var(name).map_or(default, |v| v.parse().unwrap())
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Method {
    Coordinates,
    QuasiNewton,
    De,
}

const METHODS: [Method; 3] = [Method::Coordinates, Method::QuasiNewton, Method::De];

#[derive(Serialize, Deserialize)]
pub(crate) struct Alternation<M> {
    de: DeSearch<M>,
    coordinates: CoordinateSearch<M>,
    quasi_newton: QuasiNewton<M>,
    best: Candidate,
    method: Method,
    turn_started_at: u64,
    /// For each method, its gain an evaluation in its last turn.
    gains: [f64; 3],
    /// For each method, the evaluations that it is owed.
    credits: [f64; 3],
    idle_turns: u32,
}

impl<M: Default> Alternation<M> {
    pub(super) fn new<B: AllStages<Matrix = M>>(cx: &Context<'_, B>, first: Population<M>) -> Result<Self> {
        let best = first.member(cx.stages, first.best())?;
        let de = De::new()
            .f(Control::SelfAdapting(knob("FL", 0.2), knob("FH", 0.8)))
            .cr(Control::SelfAdapting(knob("CL", 0.3), knob("CH", 0.95)));
        Ok(Self {
            de: DeSearch::new(de, first, cx.key),
            coordinates: CoordinateSearch::new(cx.stages.domain(), best.clone()),
            quasi_newton: QuasiNewton::new(best.clone()),
            best,
            method: Method::Coordinates,
            turn_started_at: cx.evaluations,
            gains: [0.0; 3],
            credits: [0.0; 3],
            idle_turns: 0,
        })
    }

    pub(super) fn best(&self) -> Fitness {
        self.best.fitness
    }

    fn current<B: AllStages<Matrix = M>>(&mut self) -> &mut dyn Search<B> {
        match self.method {
            Method::Coordinates => &mut self.coordinates,
            Method::QuasiNewton => &mut self.quasi_newton,
            Method::De => &mut self.de,
        }
    }

    fn end_turn<B: AllStages<Matrix = M>>(&mut self, cx: &Context<'_, B>, spent: f64) -> Result<()> {
        let found = match self.method {
            Method::Coordinates => self.coordinates.centre.clone(),
            Method::QuasiNewton => self.quasi_newton.centre.clone(),
            Method::De => self.de.x.member(cx.stages, self.de.x.best())?,
        };
        self.gains[self.method as usize] = found.fitness.gain_on(self.best.fitness) / spent;
        self.idle_turns = if found.fitness < self.best.fitness && !found.fitness.ties_with(self.best.fitness)
        {
            0
        } else {
            self.idle_turns + 1
        };
        if found.fitness <= self.best.fitness {
            self.best = found;
        }
        let floor = [knob("SC", 0.1), knob("SQ", 0.03), knob("SD", 0.5)];
        let rest = 1.0 - floor.iter().sum::<f64>();
        let leader = (0..3).max_by(|&a, &b| self.gains[a].total_cmp(&self.gains[b])).unwrap_or(0);
        for (index, credit) in self.credits.iter_mut().enumerate() {
            *credit += spent * (floor[index] + if index == leader { rest } else { 0.0 });
        }
        self.credits[self.method as usize] -= spent;
        self.method = METHODS
            .into_iter()
            .max_by(|&a, &b| self.credits[a as usize].total_cmp(&self.credits[b as usize]))
            .unwrap_or(Method::De);
        self.turn_started_at = cx.evaluations;
        if knob("TRACE", 0.0) > 0.0 {
            eprintln!(
                "{} {:e} {:?} next {} median {:e}",
                cx.evaluations / cx.dimension() as u64,
                self.best.fitness.cost,
                self.gains,
                self.method as usize,
                self.de.x.fitness[crate::problem::ranking(&self.de.x.fitness)[self.de.x.len() / 2]].cost
            );
        }
        match self.method {
            Method::Coordinates => self.coordinates.centre = self.best.clone(),
            Method::QuasiNewton => self.quasi_newton.resume_from(&self.best),
            Method::De => {
                let leader = self.de.x.best();
                if self.best.fitness < self.de.x.fitness[leader] {
                    let mut row = M::default();
                    cx.stages.upload_point(&mut row, &self.best.position)?;
                    self.de.x.copy_from(cx.stages, &row, &[self.best.fitness], &[(leader, 0)])?;
                }
            }
        }
        Ok(())
    }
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
        let spent = cx.evaluations - self.turn_started_at;
        let at_rest = self.coordinates.is_at_rest() && self.quasi_newton.is_at_rest();
        if at_rest && (spent >= 20 * cx.dimension() as u64 || self.current::<B>().finished()) {
            self.end_turn(cx, spent as f64)?;
        }
        Ok(())
    }

    fn members(&mut self) -> Option<&mut Population<B::Matrix>> {
        Some(&mut self.de.x)
    }

    fn finished(&self) -> bool {
        self.idle_turns >= 30
    }
}
