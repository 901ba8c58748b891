//! Any algorithm in progress, in the form that a checkpoint holds.

use serde::{Deserialize, Serialize};

use super::adaptive::AdaptiveSearch;
use super::custom::{AskTellSearch, CustomDeSearch};
use super::de::DeSearch;
use super::ma_sw_chains::ChainSearch;
use super::portfolio::{Attempt, Portfolio};
use super::pso::Swarm;
use super::scatter::ScatterSearch;
use super::search::Search;
use super::solis_wets::SolisWetsSearch;
use super::{Algorithm, Context, Population};
use crate::backend::AllStages;
use crate::error::Result;

#[derive(Serialize, Deserialize)]
#[serde(bound(deserialize = "M: Deserialize<'de>"))]
pub(crate) enum SearchState<M> {
    Portfolio(Box<Portfolio<M>>),
    Local(Box<Attempt<M>>),
    De(DeSearch<M>),
    AdaptiveDe(AdaptiveSearch<M>),
    Pso(Swarm<M>),
    Scatter(ScatterSearch<M>),
    MaSwChains(ChainSearch<M>),
    SolisWets(SolisWetsSearch<M>),
    CustomDe(CustomDeSearch<M>),
    AskTell(AskTellSearch<M>),
}

impl<M: Default> SearchState<M> {
    /// Starts `algorithm` from its evaluated first population.
    pub(crate) fn begin<B: AllStages<Matrix = M>>(
        algorithm: &Algorithm,
        cx: &Context<'_, B>,
        first: Population<M>,
    ) -> Result<Self> {
        Ok(match algorithm.clone() {
            Algorithm::Auto(auto) if auto.is_local => {
                Self::Local(Box::new(Attempt::first(cx, &auto, &first)?))
            }
            Algorithm::Auto(auto) => Self::Portfolio(Box::new(Portfolio::new(cx, &auto, first)?)),
            Algorithm::De(settings) => Self::De(DeSearch::new(settings, first, cx.key)),
            Algorithm::AdaptiveDe(settings) => Self::AdaptiveDe(AdaptiveSearch::new(settings, first)),
            Algorithm::Pso(settings) => Self::Pso(Swarm::new(settings, cx.stages, first, cx.key)?),
            Algorithm::Scatter(settings) => Self::Scatter(ScatterSearch::new(settings, cx, &first)?),
            Algorithm::MaSwChains(settings) => Self::MaSwChains(ChainSearch::new(settings, first)),
            Algorithm::SolisWets(settings) => Self::SolisWets(SolisWetsSearch::new(&settings, cx, first)?),
            Algorithm::Custom(settings) => settings.begin(cx.dimension(), first)?,
        })
    }

    /// A local search from the best point, suited to the problem.
    pub(crate) fn polish<B: AllStages<Matrix = M>>(cx: &Context<'_, B>) -> Self {
        Self::Local(Box::new(Attempt::polishing(cx)))
    }

    pub(crate) fn search<B: AllStages<Matrix = M>>(&mut self) -> &mut dyn Search<B> {
        match self {
            Self::Portfolio(search) => &mut **search,
            Self::Local(search) => &mut **search,
            Self::De(search) => search,
            Self::AdaptiveDe(search) => search,
            Self::Pso(search) => search,
            Self::Scatter(search) => search,
            Self::MaSwChains(search) => search,
            Self::SolisWets(search) => search,
            Self::CustomDe(search) => search,
            Self::AskTell(search) => search,
        }
    }
}
