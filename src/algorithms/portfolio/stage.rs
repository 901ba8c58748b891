//! Any solver that an attempt can be running.

use serde::{Deserialize, Serialize};

use crate::algorithms::de::DeSearch;
use crate::algorithms::population::fitting;
use crate::algorithms::solvers::{
    BrentStep, Continuous, CoordinateSearch, DiscreteSearch, Enumeration, EpsilonJso, HostContext, Hosted,
    MaEs, Scaling, Solver, Termination, TrustRegion, Wrapping,
};
use crate::algorithms::{Context, Population, Search};
use crate::backend::AllStages;
use crate::error::Result;
use crate::problem::Fitness;
use crate::random::Purpose;

#[derive(Serialize, Deserialize)]
pub(super) enum Stage<M> {
    /// That of jSO with this horizon, or else of DE.
    FirstPopulation(Population<M>, Option<u64>),
    /// Points that the test of convergence wants.
    Given(Population<M>),
    TrustRegion(Box<Hosted<TrustRegion, M>>),
    Scaling(Box<Hosted<Scaling, M>>),
    Wrapping(Box<Hosted<Wrapping, M>>),
    Continuous(Box<Hosted<Continuous, M>>),
    Discrete(Box<Hosted<DiscreteSearch, M>>),
    Enumeration(Box<Hosted<Enumeration, M>>),
    BrentStep(Box<Hosted<BrentStep, M>>),
    Coordinate(Box<Hosted<CoordinateSearch, M>>),
    MaEs(Box<MaEs<M>>),
    Jso(Box<EpsilonJso<M>>),
    De(Box<DeSearch<M>>),
}

/// The search that `$stage` holds, borrowed as `$stage` is.
macro_rules! search_of {
    ($stage:expr $(, $mutable:tt)?) => {
        match $stage {
            Stage::FirstPopulation(search, _) | Stage::Given(search) => search,
            Stage::TrustRegion(search) => &$($mutable)? **search,
            Stage::Scaling(search) => &$($mutable)? **search,
            Stage::Wrapping(search) => &$($mutable)? **search,
            Stage::Continuous(search) => &$($mutable)? **search,
            Stage::Discrete(search) => &$($mutable)? **search,
            Stage::Enumeration(search) => &$($mutable)? **search,
            Stage::BrentStep(search) => &$($mutable)? **search,
            Stage::Coordinate(search) => &$($mutable)? **search,
            Stage::MaEs(search) => &$($mutable)? **search,
            Stage::Jso(search) => &$($mutable)? **search,
            Stage::De(search) => &$($mutable)? **search,
        }
    };
}

impl<M: Default> Stage<M> {
    pub(super) fn search<B: AllStages<Matrix = M>>(&mut self) -> &mut dyn Search<B> {
        search_of!(self, mut)
    }

    pub(super) fn view<B: AllStages<Matrix = M>>(&self) -> &dyn Search<B> {
        search_of!(self)
    }

    /// So many uniform points, for jSO with this horizon or else for DE.
    pub(super) fn first_population<B: AllStages<Matrix = M>>(
        cx: &Context<'_, B>,
        members: usize,
        horizon: Option<u64>,
    ) -> Result<Self> {
        let (mut first, rows) = (Population::default(), fitting(members, cx.dimension()));
        cx.stages.sample(
            &mut first.points,
            rows.next_multiple_of(cx.outline.min_batch),
            cx.key.of(Purpose::Restart),
        )?;
        Ok(Self::FirstPopulation(first, horizon))
    }

    /// How it has ended, if it is a descent.
    pub(super) fn termination(&self) -> Option<Termination> {
        match self {
            Self::Continuous(hosted) => hosted.solver.termination(),
            Self::Discrete(hosted) => hosted.solver.termination(),
            _ => None,
        }
    }

    /// Where a descent stands, if it tells.
    pub(super) fn centre(&self) -> Option<&[f64]> {
        if let Self::Continuous(hosted) = self { hosted.solver.favourite() } else { None }
    }

    /// Goes on from the incumbent, if this solver can without losing what it has learned.
    pub(super) fn take_up_incumbent<B: AllStages<Matrix = M>>(&mut self, cx: &Context<'_, B>) -> Result<()> {
        match self {
            Self::Continuous(hosted) => {
                if let Continuous::Lbfgs(lbfgs) = &mut hosted.solver {
                    lbfgs.restart(cx.best.clone());
                }
            }
            Self::Coordinate(hosted) => hosted.solver.restart(&HostContext::of(cx), cx.best.clone()),
            Self::MaEs(strategy) if strategy.is_diagonal() => strategy.move_to(&cx.best.position),
            // It replaces the best member and not the worst, so that its copies cannot take over.
            Self::De(de) if cx.best.fitness < de.x.fitness[de.x.best()] => {
                let mut row = M::default();
                cx.stages.upload_point(&mut row, &cx.best.position)?;
                de.x.copy_from(cx.stages, &row, &[cx.best.fitness], &[(de.x.best(), 0)])?;
            }
            _ => {}
        }
        Ok(())
    }
}

/// Points that are already chosen are a search of one batch.
impl<B: AllStages> Search<B> for Population<B::Matrix> {
    fn ask(&mut self, _: &Context<'_, B>) -> Result<()> {
        Ok(())
    }

    fn batch(&mut self) -> &B::Matrix {
        &self.points
    }

    fn tell(&mut self, _: &Context<'_, B>, fitness: &[Fitness]) -> Result<()> {
        self.fitness = fitness.to_vec();
        Ok(())
    }

    fn finished(&self) -> bool {
        !self.fitness.is_empty()
    }
}
