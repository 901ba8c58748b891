//! The alternation of genetic steps and local-search chains.

use rand::Rng;
use serde::{Deserialize, Serialize};

use super::MaSwChains;
use super::genetic::breed;
use crate::algorithms::search::Search;
use crate::algorithms::solis_wets::Walk;
use crate::algorithms::{Context, Population};
use crate::backend::AllStages;
use crate::error::Result;
use crate::problem::{Fitness, ranking};
use crate::random::Purpose;

#[derive(Serialize, Deserialize)]
pub(crate) struct ChainSearch<M> {
    settings: MaSwChains,
    x: Population<M>,
    /// For each member that has been refined, where its search stands.
    chains: Vec<Option<Chain<M>>>,
    batch: M,
    phase: Phase<M>,
}

#[derive(Serialize, Deserialize)]
struct Chain<M> {
    walk: Walk<M>,
    improving: bool,
}

#[derive(Serialize, Deserialize)]
enum Phase<M> {
    Genetic { left: u64 },
    Local(Stretch<M>),
    Restart,
}

/// A stretch works on a copy of its member, which it hands back at its end.
#[derive(Serialize, Deserialize)]
struct Stretch<M> {
    member: usize,
    point: Population<M>,
    walk: Walk<M>,
    left: u64,
}

impl<M: Default> ChainSearch<M> {
    pub(crate) fn new(settings: MaSwChains, x: Population<M>) -> Self {
        let phase = Phase::Genetic { left: settings.genetic_evaluations() };
        Self { chains: x.fitness.iter().map(|_| None).collect(), settings, x, batch: M::default(), phase }
    }

    fn genetic_phase(&self) -> Phase<M> {
        Phase::Genetic { left: self.settings.genetic_evaluations() }
    }

    /// A stretch on the best member that is new or still improving.
    fn local_phase<B: AllStages<Matrix = M>>(&mut self, cx: &Context<'_, B>) -> Result<Phase<M>> {
        let promising = |&member: &usize| self.chains[member].as_ref().is_none_or(|chain| chain.improving);
        let member = match ranking(&self.x.fitness).into_iter().find(promising) {
            Some(member) => member,
            None if self.settings.restart => return Ok(Phase::Restart),
            None => cx.key.of(Purpose::Choice).stream().random_range(0..self.x.len()),
        };
        let walk = match self.chains[member].take() {
            Some(chain) => chain.walk,
            None => Walk::new(cx.stages, [self.settings.step], cx.key)?,
        };
        let point = self.x.subset(cx.stages, &[member])?;
        Ok(Phase::Local(Stretch { member, point, walk, left: self.settings.stretch }))
    }

    fn end_stretch<B: AllStages<Matrix = M>>(&mut self, stages: &B) -> Result<()> {
        let next = self.genetic_phase();
        let Phase::Local(Stretch { member, point, walk, .. }) = std::mem::replace(&mut self.phase, next)
        else {
            return Ok(());
        };
        self.chains[member] = Some(Chain { walk, improving: point.fitness[0] < self.x.fitness[member] });
        self.x.copy_from(stages, &point.points, &point.fitness, &[(member, 0)])
    }
}

impl<B: AllStages> Search<B> for ChainSearch<B::Matrix> {
    fn ask(&mut self, cx: &Context<'_, B>) -> Result<()> {
        if matches!(self.phase, Phase::Genetic { left: 0 }) {
            self.phase = self.local_phase(cx)?;
        }
        match &self.phase {
            Phase::Genetic { left } => {
                breed(cx, &self.x, (self.settings.children as u64).min(*left) as usize, &mut self.batch)
            }
            Phase::Local(stretch) => {
                stretch.walk.propose(cx.stages, &stretch.point, &mut self.batch)?;
                cx.lap("local search")
            }
            Phase::Restart => cx.stages.sample(&mut self.batch, self.x.len() - 1, cx.key),
        }
    }

    fn batch(&mut self) -> &B::Matrix {
        &self.batch
    }

    fn tell(&mut self, cx: &Context<'_, B>, fitness: &[Fitness]) -> Result<()> {
        let newcomers = match &mut self.phase {
            Phase::Genetic { left } => {
                *left -= fitness.len() as u64;
                self.x.absorb(cx.stages, &self.batch, fitness)?
            }
            Phase::Restart => {
                let others: Vec<_> = ranking(&self.x.fitness).into_iter().skip(1).zip(0..).collect();
                self.x.copy_from(cx.stages, &self.batch, fitness, &others)?;
                self.phase = self.genetic_phase();
                others
            }
            Phase::Local(stretch) => {
                stretch.walk.advance(cx.stages, &mut stretch.point, &self.batch, fitness)?;
                stretch.left -= 1;
                if stretch.left == 0 {
                    self.end_stretch(cx.stages)?;
                }
                return cx.lap("local search");
            }
        };
        newcomers.into_iter().for_each(|(member, _)| self.chains[member] = None);
        cx.lap("replacement")
    }

    fn members(&mut self) -> Option<&mut Population<B::Matrix>> {
        Some(&mut self.x)
    }

    fn replaced(&mut self, member: usize) {
        self.chains[member] = None;
        if matches!(&self.phase, Phase::Local(stretch) if stretch.member == member) {
            self.phase = self.genetic_phase();
        }
    }
}
