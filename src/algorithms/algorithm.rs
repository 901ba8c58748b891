//! Any algorithm's settings.

use serde::{Deserialize, Serialize};

use super::solvers::Continuous;
use super::{AdaptiveDe, Auto, Custom, De, MaSwChains, Pso, Scatter, SolisWets};
use crate::backend::{Backend, Precision};
use crate::error::{Error, Result, look_up, require_at_least};
use crate::limits::{check_size, check_tensor_size};
use crate::problem::Outline;

/// What the driver needs of each algorithm's settings.
pub(super) trait Settings {
    /// The population that the user chose, if any.
    fn chosen_population(&self) -> Option<usize>;

    fn default_population(&self, dimension: usize) -> usize;

    fn check(&self, members: usize) -> Result<()>;

    /// Checks what depends on the dimension too, once the run is known to fit in memory.
    fn check_for(&self, _members: usize, _dimension: usize) -> Result<()> {
        Ok(())
    }

    /// The most rows that its matrices hold together.
    fn rows_held(&self, members: usize) -> u128;
}

/// The memory that a problem needs beside the algorithm's own.
#[derive(Clone, Copy, Default)]
pub(crate) struct Extras {
    /// Matrices like the population.
    pub(crate) copies: u128,
    pub(crate) host_bytes: u128,
}

/// A switch that checkpoints of 1.0.0 do not record. Such a run goes on as it began, and `None`
/// equals either choice so that its file opens under every preset.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct LaterSwitch(pub(super) Option<bool>);

impl PartialEq for LaterSwitch {
    fn eq(&self, other: &Self) -> bool {
        self.0.zip(other.0).is_none_or(|(ours, theirs)| ours == theirs)
    }
}

/// Any of the algorithms, with its settings. Each converts into this, and the presets parse from
/// the names that [`Algorithm::names`] lists.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Algorithm {
    /// The default, which needs no tuning.
    Auto(Auto),
    /// Differential evolution, jDE, GODE and GOjDE.
    De(De),
    /// JADE, SHADE, L-SHADE and jSO.
    AdaptiveDe(AdaptiveDe),
    /// Particle swarm optimisation.
    Pso(Pso),
    /// Scatter search.
    Scatter(Scatter),
    /// MA-SW-Chains.
    MaSwChains(MaSwChains),
    /// The Solis-Wets local search alone.
    SolisWets(SolisWets),
    /// An algorithm of your own.
    Custom(Custom),
}

macro_rules! for_each_algorithm {
    ($($name:ident),+) => {
        $(impl From<$name> for Algorithm {
            fn from(settings: $name) -> Self {
                Self::$name(settings)
            }
        })+

        impl Algorithm {
            /// Sets the population, whichever algorithm this is.
            #[must_use]
            pub fn population(self, members: usize) -> Self {
                match self {
                    $(Self::$name(settings) => settings.population(members).into()),+
                }
            }

            fn settings(&self) -> &dyn Settings {
                match self {
                    $(Self::$name(settings) => settings),+
                }
            }
        }
    };
}

for_each_algorithm!(Auto, De, AdaptiveDe, Pso, Scatter, MaSwChains, SolisWets, Custom);

macro_rules! new_by_default {
    ($($name:ident),+) => {$(
        impl Default for $name {
            fn default() -> Self {
                Self::new()
            }
        }
    )+};
}

new_by_default!(Auto, De, AdaptiveDe, Pso, Scatter, MaSwChains, SolisWets);

fn presets() -> [(&'static str, Algorithm); 17] {
    [
        ("auto", Auto::new().into()),
        ("de", De::new().into()),
        ("jde", De::jde().into()),
        ("gode", De::gode().into()),
        ("gode-2009", De::gode_2009().into()),
        ("gojde", De::gojde().into()),
        ("jade", AdaptiveDe::jade().into()),
        ("shade", AdaptiveDe::shade().into()),
        ("l-shade", AdaptiveDe::l_shade().into()),
        ("jso", AdaptiveDe::jso().into()),
        ("pso", Pso::new().into()),
        ("scatter", Scatter::new().into()),
        ("ma-sw-chains", MaSwChains::new().into()),
        ("solis-wets", SolisWets::new().into()),
        ("ppsn-de", De::ppsn().into()),
        ("ppsn-pso", Pso::ppsn().into()),
        ("ppsn-scatter", Scatter::ppsn().into()),
    ]
}

impl Algorithm {
    /// The names of the presets.
    pub fn names() -> Vec<&'static str> {
        presets().map(|(name, _)| name).into()
    }

    /// Checks the settings, and that a run of this size fits the limits and the free memory.
    /// A run does this itself; calling it first saves building a huge problem in vain.
    pub fn check(&self, dimension: usize, backend: Backend, precision: Precision) -> Result<()> {
        require_at_least("dimension", dimension, 1)?;
        self.check_run(self.members(dimension, None), dimension, (backend, precision), Extras::default())
    }

    /// The size of the first population, given that of a population to start from.
    pub(crate) fn members(&self, dimension: usize, given: Option<usize>) -> usize {
        let settings = self.settings();
        settings.chosen_population().or(given).unwrap_or_else(|| settings.default_population(dimension))
    }

    /// The size of the first batch, for so many `members` of which some are `given`.
    pub(crate) fn first_rows(
        &self,
        members: usize,
        given: usize,
        dimension: usize,
        outline: &Outline,
    ) -> usize {
        if let Self::Auto(auto) = self {
            auto.first_rows(members, given, dimension, outline)
        } else {
            members
        }
    }

    /// What its descents, or those that `polish` it, hold on a constrained or mixed problem.
    pub(crate) fn descent_bytes(&self, outline: &Outline, dimension: usize, polish: bool) -> u128 {
        // The default has one from a new start, one that follows a population, and one that polishes.
        let descents = if matches!(self, Self::Auto(_)) { 3 } else { 0 };
        (descents + u128::from(polish)) * Continuous::extra_bytes(outline, dimension)
    }

    pub(crate) fn check_run(
        &self,
        members: usize,
        dimension: usize,
        (backend, precision): (Backend, Precision),
        extras: Extras,
    ) -> Result<()> {
        /// Bounds, best points and the like: bytes a variable, and bytes a member.
        const VECTORS: (u128, u128) = (96, 256);

        backend.check_built_in()?;
        self.settings().check(members)?;
        let copies = extras.copies + backend.temporaries();
        let rows = self.settings().rows_held(members);
        let matrices =
            (rows + copies * members as u128).saturating_mul(dimension as u128 * precision.bytes() as u128);
        let vectors = VECTORS.0 * dimension as u128 + VECTORS.1 * members as u128 + extras.host_bytes;
        if backend != Backend::Ndarray {
            check_tensor_size(rows, dimension, matrices)?;
        }
        check_size(members, dimension, backend.place_matrices(matrices)?.saturating_add(vectors))?;
        self.settings().check_for(members, dimension)
    }

    /// Gives a schedule that has no horizon of its own the run's evaluation budget.
    pub(crate) fn planned_for(self, evaluations: Option<u64>) -> Self {
        match self {
            Self::AdaptiveDe(settings) => settings.planned_for(evaluations).into(),
            other => other,
        }
    }
}

impl Default for Algorithm {
    fn default() -> Self {
        Auto::new().into()
    }
}

impl std::str::FromStr for Algorithm {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        look_up("algorithm", if name.eq_ignore_ascii_case("lshade") { "l-shade" } else { name }, presets())
    }
}
