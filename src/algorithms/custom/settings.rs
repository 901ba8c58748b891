//! A user's algorithm as settings.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::ask_tell::Start;
use super::de::{Rules, TrialMatrix};
use super::{AskTell, AskTellSearch, CustomDeSearch, Generation};
use crate::algorithms::algorithm::Settings;
use crate::algorithms::{Algorithm, Population, SearchState};
use crate::error::{Error, Result, require, require_at_least};
use crate::formula::Expr;
use crate::operators::Repair;

/// An algorithm of your own. The [module](crate::algorithms::custom) has an example.
///
/// Two are equal if their names and settings are. Serialising one saves those, and not its code.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[must_use]
pub struct Custom {
    name: String,
    population: usize,
    rules: Rules,
    /// The checksum of an ask-and-tell algorithm's first state, which holds its settings.
    first_state: Option<u32>,
    #[serde(skip)]
    code: Code,
}

#[derive(Clone, Default)]
pub(super) enum Code {
    #[default]
    Missing,
    // A panic in the closure leaves nothing half done here, and `Algorithm` is unwind safe.
    De(Arc<AssertUnwindSafe<TrialMatrix>>),
    AskTell(Arc<Start>),
}

impl Custom {
    /// Differential evolution with this many members, whose trial matrix is what `trial` gives.
    ///
    /// `trial` is traced once for a run, before anything is evaluated.
    /// A cell that is NaN or outside the box is [repaired](Self::repair), and a trial that is no worse
    /// than its parent replaces it. A checkpoint refuses a run whose expression differs.
    pub fn de(
        name: impl Into<String>,
        members: usize,
        trial: impl Fn(&Generation) -> Expr<'_> + Send + Sync + 'static,
    ) -> Self {
        let code = Code::De(Arc::new(AssertUnwindSafe(TrialMatrix::new(trial))));
        Self { name: name.into(), population: members, rules: Rules::default(), first_state: None, code }
    }

    /// Any other algorithm, with this many members. Each run starts from `first_state` as serde saves it,
    /// so a skipped field takes its default.
    ///
    /// A checkpoint refuses a run that starts from another state. The order of a `HashSet` counts, so
    /// use a `BTreeSet` there.
    pub fn new(name: impl Into<String>, members: usize, first_state: impl AskTell) -> Self {
        let start = Start::new(&first_state);
        Self {
            name: name.into(),
            population: members,
            rules: Rules::default(),
            first_state: Some(start.checksum()),
            code: Code::AskTell(Arc::new(start)),
        }
    }

    /// The name that it was given.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The number of members.
    pub fn population(self, members: usize) -> Self {
        Self { population: members, ..self }
    }

    /// For [`Custom::de`], what becomes of a coordinate that leaves the box. NaN counts as below it.
    pub fn repair(self, repair: Repair) -> Self {
        Self { rules: Rules { repair, ..self.rules }, ..self }
    }

    /// For [`Custom::de`], whether a trial must be better than its parent to replace it, as in JADE.
    pub fn strict_selection(self, is_strict: bool) -> Self {
        Self { rules: Rules { is_strict, ..self.rules }, ..self }
    }

    pub(in crate::algorithms) fn begin<M: Default>(
        &self,
        dimension: usize,
        first: Population<M>,
    ) -> Result<SearchState<M>> {
        Ok(match &self.code {
            Code::De(trial) => {
                SearchState::CustomDe(CustomDeSearch::new(trial, self.rules, dimension, first)?)
            }
            Code::AskTell(start) => SearchState::AskTell(AskTellSearch::new(start, first)?),
            Code::Missing => return Err(self.missing_code()),
        })
    }

    /// The code of `algorithm`, if it is a user's.
    pub(super) fn code_of(algorithm: &Algorithm) -> &Code {
        if let Algorithm::Custom(custom) = algorithm { &custom.code } else { &Code::Missing }
    }

    fn missing_code(&self) -> Error {
        let remedy =
            "its code is not saved with its settings, so make it again with `Custom::de` or `Custom::new`";
        Error::invalid("algorithm", format_args!("{:?}", self.name), remedy)
    }
}

impl Settings for Custom {
    fn chosen_population(&self) -> Option<usize> {
        Some(self.population)
    }

    fn default_population(&self, _: usize) -> usize {
        self.population
    }

    fn check(&self, members: usize) -> Result<()> {
        require_at_least("population", members, 1)
    }

    fn check_for(&self, members: usize, dimension: usize) -> Result<()> {
        match &self.code {
            Code::De(trial) => trial.traced((members, dimension), self.rules.repair).map(drop),
            Code::AskTell(start) => {
                let remedy =
                    "`repair` and `strict_selection` are for `Custom::de`, so do both in `ask` and `tell`";
                require(
                    self.rules == Rules::default(),
                    "algorithm",
                    format_args!("{:?}", self.name),
                    remedy,
                )?;
                start.state().map(drop)
            }
            Code::Missing => Err(self.missing_code()),
        }
    }

    fn rows_held(&self, members: usize) -> u128 {
        2 * members as u128
    }
}

/// Code cannot be compared. A search compares checksums when it is resumed.
impl PartialEq for Code {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl std::fmt::Debug for Code {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("..")
    }
}
