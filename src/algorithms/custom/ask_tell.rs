//! Any algorithm that proposes batches and is told their fitness.

use std::mem::swap;

use ciborium::Value;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_bytes::ByteBuf;

use super::settings::Code;
use super::{Context, Custom, Matrix};
use crate::algorithms::population::displacements;
use crate::algorithms::{self, Algorithm, Search};
use crate::backend::AllStages;
use crate::error::{Error, Result, require};
use crate::problem;
use crate::random::Purpose;

/// An algorithm that proposes batches of points and is told their fitness.
///
/// The driver draws and evaluates the first population, and then calls `ask` and `tell` in turn. `self`
/// is the algorithm's settings and state, which a checkpoint saves through serde.
///
/// ```
/// use matde::algorithms::custom::{AskTell, Context, Custom, Fitness, Matrix, Population};
///
/// /// An estimation-of-distribution algorithm, which samples each variable's normal distribution.
/// #[derive(serde::Serialize, serde::Deserialize)]
/// struct Eda;
///
/// impl AskTell for Eda {
///     fn ask(&mut self, cx: &Context, population: &Population, batch: &mut Matrix) -> matde::Result<()> {
///         cx.assign(population.members(), [batch], |g, _| {
///             let x = g.matrix(population.points());
///             let deviation = (x - x.column_mean()).powi(2).column_mean().sqrt();
///             [x.column_mean() + deviation * g.normal()]
///         })
///     }
///
///     fn tell(&mut self, cx: &Context, population: &mut Population, batch: &Matrix, fitness: &[Fitness])
///     -> matde::Result<()> {
///         population.keep_best(cx, batch, fitness)
///     }
/// }
///
/// let sphere = |x: &[f64]| x.iter().map(|v| (v - 1.0).powi(2)).sum();
/// let outcome = matde::minimize(sphere, [(-5.0, 5.0); 5]).algorithm(Custom::new("EDA", 200, Eda)).seed(1).run()?;
/// assert!(outcome.best_value() < 1e-12);
/// # Ok::<(), matde::Error>(())
/// ```
pub trait AskTell: Serialize + DeserializeOwned + Send + 'static {
    /// Writes the next points to `batch`, which holds the last ones. There may be any number from one.
    ///
    /// The driver then clamps them to the box, and puts the centre of the box in place of NaN.
    fn ask(&mut self, cx: &Context<'_>, population: &Population, batch: &mut Matrix) -> Result<()>;

    /// Takes the fitness of each row of `batch`, which holds the points as they were evaluated.
    fn tell(
        &mut self,
        cx: &Context<'_>,
        population: &mut Population,
        batch: &Matrix,
        fitness: &[Fitness],
    ) -> Result<()>;
}

/// How good a point is. Less is better: the smaller violation wins, then the smaller cost, and NaN
/// loses (Deb, 2000).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Fitness(problem::Fitness);

impl Fitness {
    /// What is minimised: the objective's value, negated if the run maximises it.
    pub fn cost(self) -> f64 {
        self.0.cost
    }

    /// By how much the point misses the constraints; zero if it is feasible.
    pub fn violation(self) -> f64 {
        self.0.violation
    }
}

/// The evaluated points that an algorithm keeps. Convergence is judged by their spread, islands exchange
/// them, and the outcome reports them.
#[derive(Debug)]
pub struct Population {
    points: Matrix,
    fitness: Vec<Fitness>,
}

impl Population {
    /// The number of members.
    pub fn members(&self) -> usize {
        self.fitness.len()
    }

    /// The members, one a row.
    pub fn points(&self) -> &Matrix {
        &self.points
    }

    /// Each member's fitness.
    pub fn fitness(&self) -> &[Fitness] {
        &self.fitness
    }

    /// For each `(member, row)` of `moves`, replaces that member by that row of `batch`.
    pub fn replace(
        &mut self,
        cx: &Context<'_>,
        batch: &Matrix,
        fitness: &[Fitness],
        moves: &[(usize, usize)],
    ) -> Result<()> {
        let (members, rows) = (self.members(), batch.rows());
        let remedy = format_args!("give one for each of the batch's {rows} rows");
        require(fitness.len() == rows, "number of fitness values", fitness.len(), remedy)?;
        for &(member, row) in moves {
            let remedy = format_args!("use a member under {members} and a row under {rows}");
            require(
                member < members && row < rows,
                "replacement",
                format_args!("{:?}", (member, row)),
                remedy,
            )?;
        }
        cx.backend.copy_rows(&mut self.points, batch, moves)?;
        moves.iter().for_each(|&(member, row)| self.fitness[member] = fitness[row]);
        Ok(())
    }

    /// Keeps the best of the members and `batch` together. Members win ties, and survivors keep their rows.
    pub fn keep_best(&mut self, cx: &Context<'_>, batch: &Matrix, fitness: &[Fitness]) -> Result<()> {
        let moves = displacements(&unwrapped(&self.fitness), &unwrapped(fitness));
        self.replace(cx, batch, fitness, &moves)
    }
}

fn wrapped(fitness: &[problem::Fitness]) -> Vec<Fitness> {
    fitness.iter().copied().map(Fitness).collect()
}

fn unwrapped(fitness: &[Fitness]) -> Vec<problem::Fitness> {
    fitness.iter().map(|fitness| fitness.0).collect()
}

/// [`AskTell`] as an object.
pub(super) trait State: Send {
    fn ask(&mut self, cx: &Context<'_>, population: &Population, batch: &mut Matrix) -> Result<()>;
    fn tell(
        &mut self,
        cx: &Context<'_>,
        population: &mut Population,
        batch: &Matrix,
        fitness: &[Fitness],
    ) -> Result<()>;
    fn save(&self) -> Result<Vec<u8>, String>;
}

impl<A: AskTell> State for A {
    fn ask(&mut self, cx: &Context<'_>, population: &Population, batch: &mut Matrix) -> Result<()> {
        AskTell::ask(self, cx, population, batch)
    }

    fn tell(
        &mut self,
        cx: &Context<'_>,
        population: &mut Population,
        batch: &Matrix,
        fitness: &[Fitness],
    ) -> Result<()> {
        AskTell::tell(self, cx, population, batch, fitness)
    }

    fn save(&self) -> Result<Vec<u8>, String> {
        let mut bytes = Vec::new();
        ciborium::into_writer(self, &mut bytes).map_err(|error| error.to_string())?;
        Ok(bytes)
    }
}

type Reader = fn(&[u8]) -> Result<Box<dyn State>, String>;

/// An algorithm's first state as it is saved, and how its states are read.
pub(super) struct Start {
    saved: Result<Vec<u8>, String>,
    read: Reader,
}

impl Start {
    pub(super) fn new<A: AskTell>(first: &A) -> Self {
        let read = |bytes: &[u8]| match ciborium::from_reader::<A, _>(bytes) {
            Ok(state) => Ok(Box::new(state) as Box<dyn State>),
            Err(error) => Err(error.to_string()),
        };
        Self { saved: first.save(), read }
    }

    /// Checkpoints hold this, so what goes in must not change.
    pub(super) fn checksum(&self) -> u32 {
        ciborium::from_reader(self.saved.as_deref().unwrap_or_default()).map_or(0, |state| checksum(&state))
    }

    pub(super) fn state(&self) -> Result<Box<dyn State>> {
        self.read(self.saved.as_deref())
    }

    fn read(&self, saved: Result<&[u8], &String>) -> Result<Box<dyn State>> {
        let state = saved.map_err(String::clone).and_then(self.read);
        state.map_err(|cause| {
            Error::invalid("algorithm's state", cause, "its type must read what it has saved")
        })
    }
}

/// It does not depend on the order of a map's entries, which for a `HashMap` is chance.
fn checksum(value: &Value) -> u32 {
    let of_parts =
        |parts: Vec<u32>| crc32fast::hash(&Vec::from_iter(parts.into_iter().flat_map(u32::to_le_bytes)));
    match value {
        Value::Array(items) => of_parts(items.iter().map(checksum).collect()),
        Value::Map(entries) => {
            let mut parts = Vec::from_iter(
                entries.iter().map(|(key, value)| of_parts(vec![checksum(key), checksum(value)])),
            );
            parts.sort_unstable();
            of_parts(parts)
        }
        _ => {
            let mut bytes = Vec::new();
            ciborium::into_writer(value, &mut bytes).map_or(0, |()| crc32fast::hash(&bytes))
        }
    }
}

/// A state that has been read from a checkpoint waits as bytes until its type is known.
enum Held {
    Saved(Vec<u8>),
    Running(Box<dyn State>),
}

impl Serialize for Held {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Saved(bytes) => serializer.serialize_bytes(bytes),
            Self::Running(state) => {
                serializer.serialize_bytes(&state.save().map_err(serde::ser::Error::custom)?)
            }
        }
    }
}

impl<'de> Deserialize<'de> for Held {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        ByteBuf::deserialize(deserializer).map(|bytes| Self::Saved(bytes.into_vec()))
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct AskTellSearch<M> {
    state: Held,
    generation: u64,
    x: algorithms::Population<M>,
    batch: M,
}

impl<M: Default> AskTellSearch<M> {
    pub(super) fn new(start: &Start, x: algorithms::Population<M>) -> Result<Self> {
        Ok(Self { state: Held::Running(start.state()?), generation: 0, x, batch: M::default() })
    }

    /// Lends `work` the state, the members and the batch as users see them.
    fn lend<B: AllStages<Matrix = M>>(
        &mut self,
        work: impl FnOnce(&mut dyn State, &mut Population, &mut Matrix) -> Result<()>,
    ) -> Result<()> {
        let Held::Running(state) = &mut self.state else {
            unreachable!("a search that was read has been resumed")
        };
        let mut population = Population { points: Matrix::default(), fitness: wrapped(&self.x.fitness) };
        let mut batch = Matrix::default();
        swap(population.points.get_mut::<B::Matrix>()?, &mut self.x.points);
        swap(batch.get_mut::<B::Matrix>()?, &mut self.batch);
        let result = work(&mut **state, &mut population, &mut batch);
        swap(population.points.get_mut::<B::Matrix>()?, &mut self.x.points);
        swap(batch.get_mut::<B::Matrix>()?, &mut self.batch);
        self.x.fitness = unwrapped(&population.fitness);
        result
    }
}

impl<B: AllStages> Search<B> for AskTellSearch<B::Matrix> {
    fn ask(&mut self, cx: &algorithms::Context<'_, B>) -> Result<()> {
        let context = Context::new(cx, self.generation + 1, cx.key.of(Purpose::Custom).child(0));
        self.lend::<B>(|state, population, batch| state.ask(&context, population, batch))?;
        let rows = cx.stages.rows(&self.batch);
        require(rows > 0, "batch", "no rows", "write at least one in `ask`")?;
        cx.stages.assign(rows, [&mut self.batch], |g, [x]| {
            let ([lower, upper], [low, high]) = (g.bounds(), g.initial_bounds());
            [x.equals(x).select(x, (low + high) * 0.5).clamp(lower, upper)]
        })
    }

    fn batch(&mut self) -> &B::Matrix {
        &self.batch
    }

    fn tell(&mut self, cx: &algorithms::Context<'_, B>, fitness: &[problem::Fitness]) -> Result<()> {
        self.generation += 1;
        let context = Context::new(cx, self.generation, cx.key.of(Purpose::Custom).child(1));
        self.lend::<B>(|state, population, batch| state.tell(&context, population, batch, &wrapped(fitness)))
    }

    fn members(&mut self) -> Option<&mut algorithms::Population<B::Matrix>> {
        Some(&mut self.x)
    }

    fn resume(&mut self, algorithm: &Algorithm) -> Result<()> {
        let (Code::AskTell(start), Held::Saved(bytes)) = (Custom::code_of(algorithm), &self.state) else {
            return Err(Error::invalid(
                "algorithm",
                "one of another kind",
                "use the saved run's, or a new file",
            ));
        };
        self.state = Held::Running(start.read(Ok(bytes))?);
        Ok(())
    }
}
