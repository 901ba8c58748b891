//! Differential evolution whose trial matrix is a user's expression.

use std::cell::RefCell;
use std::hint::select_unpredictable;
use std::ops::Deref;
use std::sync::{Arc, Mutex, PoisonError};

use serde::{Deserialize, Serialize};

use super::Custom;
use super::settings::Code;
use crate::algorithms::{Algorithm, Context, Population, Search};
use crate::backend::AllStages;
use crate::backend::queue::{Evolution, Fill, Queue, Queued};
use crate::error::{Error, Result, require};
use crate::formula::{Arguments, Arrays, Expr, HostScalars, Stage};
use crate::operators::Repair;
use crate::problem::{Fitness, best_of, ranking};
use crate::random::{Key, Purpose};

/// Indices are checked before the run for about so many rows, and then in every generation.
const ROWS_CHECKED_AHEAD: usize = 2048;

/// What [`Custom::de`] makes its trial matrix from. It also has every method of [`Arrays`]: random
/// numbers, other rows, spans and the box.
#[derive(Debug)]
pub struct Generation {
    arrays: Arrays<'static>,
    fills: RefCell<Vec<Fill>>,
}

impl Generation {
    /// The Np x D matrix of the members.
    pub fn population(&self) -> Expr<'_> {
        self.arrays.input_matrix(1)
    }

    /// The index of the best member, by the order that selection uses.
    pub fn best_row(&self) -> Expr<'_> {
        self.filled(self.arrays.number_to_fill(), Fill::BestRow)
    }

    /// The members' indices from the best to the worst, one in each row. So `g.ranking().rows(k)` is
    /// the index of the member that k others beat.
    pub fn ranking(&self) -> Expr<'_> {
        self.filled(self.arrays.list_to_fill(), Fill::Ranking)
    }

    /// The number of this generation, from 1.
    pub fn number(&self) -> Expr<'_> {
        self.filled(self.arrays.number_to_fill(), Fill::Number)
    }

    /// A value that each member carries from generation to generation, starting from `first`.
    ///
    /// `tried` makes the trial's value from the member's own, and that is what this gives. The member
    /// takes it over if the trial wins. This is jDE's F (Brest et al., 2006):
    ///
    /// ```
    /// # matde::algorithms::Custom::de("jDE", 50, |g| {
    /// let f = g.carry(0.5, |f| g.uniform_per_row().lt(0.1).select(0.1 + 0.9 * g.uniform_per_row(), f));
    /// # f * g.population()
    /// # });
    /// ```
    pub fn carry<'t>(&'t self, first: f64, tried: impl FnOnce(Expr<'t>) -> Expr<'t>) -> Expr<'t> {
        let (own, list) = self.arrays.list_to_fill();
        let tried = tried(own);
        self.arrays.keep(tried);
        self.fills.borrow_mut().push(Fill::Carried { list, first });
        tried
    }

    fn filled<'t>(&self, (input, index): (Expr<'t>, usize), fill: fn(usize) -> Fill) -> Expr<'t> {
        self.fills.borrow_mut().push(fill(index));
        input
    }

    /// Checkpoints hold this, so what goes in must not change.
    fn checksum(&self, trial: Expr<'_>) -> u32 {
        let mut sum = crc32fast::Hasher::new_with_initial(self.arrays.checksum(trial));
        for fill in &*self.fills.borrow() {
            match fill {
                Fill::BestRow(_) => sum.update(b"best row"),
                Fill::Number(_) => sum.update(b"number"),
                Fill::Ranking(_) => sum.update(b"ranking"),
                Fill::Carried { first, .. } => sum.update(&first.to_le_bytes()),
            }
        }
        sum.finalize()
    }
}

impl Deref for Generation {
    type Target = Arrays<'static>;

    fn deref(&self) -> &Self::Target {
        &self.arrays
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Rules {
    pub(super) repair: Repair,
    pub(super) is_strict: bool,
}

type Closure = dyn Fn(&Generation) -> Expr<'_> + Send + Sync;

/// The user's closure, and what it was last traced to.
pub(super) struct TrialMatrix {
    closure: Box<Closure>,
    last: Mutex<Option<Arc<Traced>>>,
}

pub(super) struct Traced {
    shape: (usize, usize),
    repair: Repair,
    stage: Stage,
    arguments: Arguments,
    fills: Vec<Fill>,
    checksum: u32,
}

impl TrialMatrix {
    pub(super) fn new(closure: impl Fn(&Generation) -> Expr<'_> + Send + Sync + 'static) -> Self {
        Self { closure: Box::new(closure), last: Mutex::default() }
    }

    /// The checked stage for a population of this shape.
    pub(super) fn traced(&self, shape: (usize, usize), repair: Repair) -> Result<Arc<Traced>> {
        let mut last = self.last.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(traced) = last.as_ref().filter(|traced| (traced.shape, traced.repair) == (shape, repair))
        {
            return Ok(traced.clone());
        }
        let g = Generation { arrays: Arrays::new(shape.0, shape.1), fills: RefCell::default() };
        let trial = (self.closure)(&g);
        let remedy = "use `population`, or write an `AskTell` algorithm";
        require(!g.has_matrices(), "expression", "`matrix` in `Custom::de`", remedy)?;
        let checksum = g.checksum(trial);
        g.check_as_output(trial);
        let x = g.population();
        let repaired = trial.map_changed(x, |mutant| repair.apply(&g, [mutant, x], || g.uniform()));
        let (stage, arguments) = g.finish(&[repaired]);
        let traced = Traced { shape, repair, stage, arguments, fills: g.fills.take(), checksum };
        traced.check()?;
        Ok(last.insert(Arc::new(traced)).clone())
    }
}

impl Traced {
    fn check(&self) -> Result<()> {
        let (members, dimension) = self.shape;
        let graph = self.stage.check(dimension)?;
        let mut arguments = self.arguments.clone();
        arguments.heights = vec![members; 2];
        let (carried, mut fitness) = (self.first_carried(), vec![Fitness::new(1.0, 0.0); members]);
        for round in 0..ROWS_CHECKED_AHEAD.div_ceil(members).min(64) {
            // The best member is the last and the first in turn.
            fitness[members - 1].cost = (round % 2) as f64;
            self.fill(&mut arguments, (&fitness, &carried), 1, Key::new(round as u64))?;
            arguments.check_rows(graph.plan())?;
            HostScalars::check_indices(graph.plan(), &arguments)?;
        }
        Ok(())
    }

    fn first_carried(&self) -> Vec<Vec<f64>> {
        let first = |fill: &Fill| if let Fill::Carried { first, .. } = *fill { Some(first) } else { None };
        self.fills.iter().filter_map(first).map(|first| vec![first; self.shape.0]).collect()
    }

    fn fill(
        &self,
        arguments: &mut Arguments,
        (fitness, carried): (&[Fitness], &[Vec<f64>]),
        generation: u64,
        key: Key,
    ) -> Result<()> {
        let mut carried = carried.iter();
        for &fill in &self.fills {
            match fill {
                Fill::BestRow(number) => arguments.numbers[number] = best_of(fitness) as f64,
                Fill::Number(_) => {}
                Fill::Ranking(list) => {
                    arguments.lists[list] = ranking(fitness).iter().map(|&row| row as f64).collect()
                }
                Fill::Carried { list, .. } => {
                    arguments.lists[list].clone_from(carried.next().unwrap_or(&Vec::new()))
                }
            }
        }
        self.draw(arguments, generation, key)
    }

    /// Fills in what does not depend on the members.
    fn draw(&self, arguments: &mut Arguments, generation: u64, key: Key) -> Result<()> {
        for &fill in &self.fills {
            if let Fill::Number(number) = fill {
                arguments.numbers[number] = generation as f64;
            }
        }
        arguments.draw(key.of(Purpose::Custom))
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct CustomDeSearch<M> {
    rules: Rules,
    dimension: usize,
    checksum: u32,
    generation: u64,
    x: Population<M>,
    trial: M,
    /// Each value that the members carry, and the same for their trials.
    carried: Vec<Vec<f64>>,
    tried: Vec<Vec<f64>>,
    #[serde(skip)]
    program: Option<(Arc<Traced>, Arguments)>,
}

impl<M: Default> CustomDeSearch<M> {
    pub(super) fn new(trial: &TrialMatrix, rules: Rules, dimension: usize, x: Population<M>) -> Result<Self> {
        let traced = trial.traced((x.len(), dimension), rules.repair)?;
        Ok(Self {
            rules,
            dimension,
            checksum: traced.checksum,
            generation: 0,
            x,
            trial: M::default(),
            carried: traced.first_carried(),
            tried: Vec::new(),
            program: Some((traced.clone(), traced.arguments.clone())),
        })
    }
}

impl<B: AllStages> Search<B> for CustomDeSearch<B::Matrix> {
    fn ask(&mut self, cx: &Context<'_, B>) -> Result<()> {
        let (traced, arguments) = self.program.as_mut().expect("a search that was read has been resumed");
        traced.fill(arguments, (&self.x.fitness, &self.carried), self.generation + 1, cx.key)?;
        self.tried = cx.stages.run((&traced.stage, arguments), &[&self.x.points], &mut [&mut self.trial])?;
        Ok(())
    }

    fn batch(&mut self) -> &B::Matrix {
        &self.trial
    }

    fn tell(&mut self, cx: &Context<'_, B>, fitness: &[Fitness]) -> Result<()> {
        let is_strict = self.rules.is_strict;
        let wins =
            |trial: &Fitness, parent: &Fitness| if is_strict { trial < parent } else { trial <= parent };
        let wins = self.x.select(cx.stages, &mut self.trial, fitness, wins)?;
        for (carried, tried) in self.carried.iter_mut().zip(&self.tried) {
            for ((carried, &tried), &won) in carried.iter_mut().zip(tried).zip(&wins) {
                *carried = select_unpredictable(won, tried, *carried);
            }
        }
        self.generation += 1;
        Ok(())
    }

    fn run_queued(
        &mut self,
        stages: &B,
        keys: &dyn Fn(usize) -> Key,
        queue: Queue<'_, B::Matrix, B::Program>,
    ) -> Result<Option<Queued>> {
        let (traced, _) = self.program.as_ref().expect("a search that was read has been resumed");
        let first = self.generation + 1;
        let evolution = Evolution {
            stage: &traced.stage,
            arguments: traced.arguments.clone(),
            fills: &traced.fills,
            draw: &|arguments, place| traced.draw(arguments, first + place as u64, keys(place)),
            costs: self.x.costs(),
            best_row: self.x.best(),
            x: &mut self.x.points,
            trial: &mut self.trial,
            carried: self.carried.iter_mut().collect(),
            is_strict: self.rules.is_strict,
            carries_on_losing: false,
        };
        Ok(stages.run_queued(evolution, queue)?.inspect(|queued| {
            self.x.set_costs(&queued.costs);
            self.generation += queued.history.len() as u64;
        }))
    }

    fn members(&mut self) -> Option<&mut Population<B::Matrix>> {
        Some(&mut self.x)
    }

    fn resume(&mut self, algorithm: &Algorithm) -> Result<()> {
        const REMEDY: &str = "use that of the saved run";

        let Code::De(trial) = Custom::code_of(algorithm) else {
            return Err(Error::invalid("expression", "none", REMEDY));
        };
        let traced = trial.traced((self.x.len(), self.dimension), self.rules.repair)?;
        let checksums = format_args!("its checksum is {:08x}, not {:08x}", traced.checksum, self.checksum);
        require(traced.checksum == self.checksum, "expression", checksums, REMEDY)?;
        self.program = Some((traced.clone(), traced.arguments.clone()));
        Ok(())
    }
}
