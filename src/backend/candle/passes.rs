//! Each pass of a plan becomes a sweep, and a product goes to the device's BLAS.
//!
//! Scalars that follow from the arguments stay on the host. So do indices, which must be checked.
//! In a queue of generations all are on the device, and the work is recorded instead of being run.

use candle_core::{DType, Tensor};

use super::program::Constants;
use super::sweep::{Bound, Column, Given, Sweep};
use super::{Candle, CandleMatrix, fetch};
use crate::error::Result;
use crate::formula::plan::{Leaf, Pass, PerRow, Plan, Slot, Source, Term, Terms};
use crate::formula::{Arguments, Binary, Corner, HostScalars, Places, Row, Shape};
use crate::limits::MAX_POPULATION;

/// A step of the running sums adds up this many entries.
const RADIX: usize = 4;

/// Where a slot lies.
#[derive(Clone)]
pub(super) struct Place {
    pub(super) tensor: Tensor,
    pub(super) column: usize,
}

/// The arguments that a queue of generations keeps on the device, and the work of one generation.
pub(super) struct Resident {
    pub(super) lists: Vec<Place>,
    /// Some of the numbers, by their indices.
    pub(super) numbers: Vec<(usize, Place)>,
    pub(super) steps: Vec<Step>,
}

#[cfg_attr(not(feature = "cuda"), expect(dead_code, reason = "only a GPU has a queue"))]
pub(super) enum Step {
    Sweeps(Vec<Sweep>),
    Product { factors: Tensor, matrix: Tensor, to: Tensor },
}

/// The sweeps for some rows, which wait until their results are needed so that they can share a kernel.
pub(super) struct Batch<'a> {
    pub(super) stages: &'a Candle,
    pub(super) plan: &'a Plan,
    pub(super) constants: &'a Constants,
    pub(super) arguments: &'a Arguments,
    pub(super) spare: &'a mut Vec<CandleMatrix>,
    pub(super) matrices: Vec<Option<Tensor>>,
    pub(super) places: Vec<Place>,
    pub(super) host: HostScalars<'a>,
    /// Whether its result goes to a place that the caller has chosen, and so cannot stay on the host.
    pub(super) is_objective: bool,
    pub(super) resident: Option<&'a mut Resident>,
    pub(super) sweeps: Vec<Sweep>,
}

impl Batch<'_> {
    pub(super) fn run_passes(&mut self) -> Result<()> {
        self.plan.passes.iter().try_for_each(|pass| self.add(pass))
    }

    fn add(&mut self, pass: &Pass) -> Result<()> {
        match *pass {
            Pass::Terms(ref terms) => self.prepare(terms)?,
            Pass::ScalarTotal { from, .. } => self.bring(PerRow::Slot(from))?,
            _ => {}
        }
        match pass {
            Pass::Terms(pass) if self.needs_device(pass) => {
                pass.sinks.iter().for_each(|sink| self.host.set(sink.slot, None));
            }
            _ if self.host.run(pass)? => return Ok(()),
            _ => {}
        }
        let rows = self.arguments.rows;
        match *pass {
            Pass::Terms(ref pass)
                if pass.totals() && self.plan.slots[pass.sinks[0].slot] != Shape::Scalar =>
            {
                self.totals_by_group(pass)?;
            }
            Pass::Terms(ref pass) => {
                let mut sweep = self.sweep_of(pass, rows);
                for sink in &pass.sinks {
                    let Place { tensor, column } = &self.places[sink.slot];
                    match sink.fold {
                        Some(fold) => sweep.total(tensor, *column, fold, sink.term),
                        None => sweep.write(tensor, Row::Own, *column, sink.term),
                    }
                }
                self.sweeps.push(sweep);
            }
            Pass::RunningSums { from, to, group } => self.running_sums(from, to, group)?,
            Pass::Join { ref parts, to } => self.join(parts, self.places[to].clone()),
            Pass::Times { from, to, ref matrix } => {
                self.flush()?;
                let factors = self.places[from].tensor.reshape(((), matrix.rows))?;
                let matrix = &self.constants.matrices[&matrix.cells.address()];
                let to = &mut self.places[to].tensor;
                match &mut self.resident {
                    Some(resident) => {
                        resident.steps.push(Step::Product { factors, matrix: matrix.clone(), to: to.clone() })
                    }
                    None => *to = factors.matmul(matrix)?.reshape((rows, ()))?,
                }
            }
            Pass::ColumnTotals { from, to, fold } => {
                let totals = &self.constants.column_totals[to];
                let from = self.tensor(from).broadcast_as((rows, totals.dims()[1]))?;
                self.sweeps.push(Sweep::new(totals.dims2()?, self.stages.real, |s| {
                    let total = s.column_total(&from, fold);
                    s.write(totals, Row::Own, 0, total);
                }));
            }
            Pass::ScalarTotal { .. } => unreachable!("the host takes it"),
        }
        Ok(())
    }

    /// Whether a pass is kept from the host. The two round their library functions differently, and a
    /// generation must have the same bits whether or not it is queued.
    fn needs_device(&self, pass: &Terms) -> bool {
        let calls_library = |term: &Term| match term {
            Term::Unary(operation, _) => !operation.is_exact(),
            Term::Binary(operation, ..) => !operation.is_exact(),
            Term::Leaf(_) | Term::Select(_) => false,
        };
        self.is_objective
            || self.resident.is_some()
            || (self.stages.is_fused && pass.terms.iter().any(calls_library))
    }

    /// Brings a pass's indices to the host and checks them, unless a queue's kernels will.
    pub(super) fn prepare(&mut self, pass: &Terms) -> Result<()> {
        if self.resident.is_some() {
            return Ok(());
        }
        pass.gathers().try_for_each(|(index, input)| {
            self.bring(index)?;
            self.arguments.check_indices(self.known(index), input)
        })
    }

    /// Writes a stage's outputs, after its passes.
    pub(super) fn write(&mut self, pass: &Terms, rows: usize, outputs: &[Tensor]) {
        let mut sweep = self.sweep_of(pass, rows);
        for sink in &pass.sinks {
            let term = match pass.terms[sink.term] {
                Term::Select([holds, ..]) if outputs[sink.slot].dtype() == DType::U8 => holds,
                _ => sink.term,
            };
            sweep.write(&outputs[sink.slot], Row::Own, 0, term);
        }
        self.sweeps.push(sweep);
    }

    /// Runs all that is waiting, and gives the scalars that are wanted.
    pub(super) fn results(mut self) -> Result<Vec<Vec<f64>>> {
        self.flush()?;
        let plan = self.plan;
        let result = |&(slot, _): &(Slot, bool)| {
            self.bring(PerRow::Slot(slot)).map(|()| self.known(PerRow::Slot(slot)).to_vec())
        };
        plan.results.iter().map(result).collect()
    }

    fn bring(&mut self, values: PerRow) -> Result<()> {
        if let PerRow::Slot(slot) = values
            && self.host.get(values).is_none()
        {
            self.flush()?;
            let Place { tensor, column } = &self.places[slot];
            self.host.set(slot, Some(fetch(&tensor.narrow(1, *column, 1)?)?.into_iter().collect()));
        }
        Ok(())
    }

    /// Where the values lie on the device, if the host does not have them.
    pub(super) fn place(&self, values: PerRow) -> &Place {
        match values {
            PerRow::Slot(slot) => &self.places[slot],
            PerRow::List(list) => &self.resident.as_ref().expect("the host has any other list").lists[list],
        }
    }

    fn on_host(&self, values: PerRow) -> Option<&[f64]> {
        self.host.get(values).filter(|_| self.resident.is_none())
    }

    fn known(&self, values: PerRow) -> &[f64] {
        self.host.get(values).expect("they have been brought to the host")
    }

    pub(super) fn flush(&mut self) -> Result<()> {
        let sweeps = std::mem::take(&mut self.sweeps);
        match &mut self.resident {
            _ if sweeps.is_empty() => {}
            Some(resident) => resident.steps.push(Step::Sweeps(sweeps)),
            None => self.stages.run_sweeps(sweeps)?,
        }
        Ok(())
    }

    fn spare(&mut self, index: usize, shape: (usize, usize)) -> Result<Tensor> {
        self.spare.resize_with(self.spare.len().max(index + 1), CandleMatrix::default);
        self.stages.reshaped(&mut self.spare[index], shape, self.stages.real)
    }

    /// Copies slots end to end: each vector by a sweep of its own, and all the scalars by one.
    pub(super) fn join(&mut self, parts: &[Slot], to: Place) {
        let (plan, rows) = (self.plan, self.arguments.rows);
        let (scalars, vectors): (Vec<_>, Vec<_>) =
            plan.joined(parts).partition(|&(part, _)| plan.slots[part] == Shape::Scalar);
        for (part, entries) in vectors {
            self.sweeps.push(Sweep::new((rows, entries.len()), self.stages.real, |s| {
                let cells = s.take(&self.places[part].tensor, Row::Own);
                s.write(&to.tensor, Row::Own, to.column + entries.start, cells);
            }));
        }
        if !scalars.is_empty() {
            self.sweeps.push(Sweep::new((rows, 1), DType::F64, |s| {
                for (part, entries) in scalars {
                    let scalar = self.bind(s, &Leaf::Scalar(PerRow::Slot(part)));
                    let scalar = s.push(Term::Leaf(scalar));
                    s.write(&to.tensor, Row::Own, to.column + entries.start, scalar);
                }
            }));
        }
    }

    /// The terms are stored, and then each group is a row.
    fn totals_by_group(&mut self, pass: &Terms) -> Result<()> {
        self.flush()?;
        let shape = (self.arguments.rows, pass.shape.cells());
        let mut storing = self.sweep_of(pass, shape.0);
        let mut totalling =
            Sweep::new((shape.0 * shape.1 / pass.group, pass.group), self.stages.real, |_| ());
        for (index, sink) in pass.sinks.iter().enumerate() {
            let stored = self.spare(index, shape)?;
            storing.write(&stored, Row::Own, 0, sink.term);
            let terms = totalling.take(&stored.reshape(((), pass.group))?, Row::Own);
            let fold = sink.fold.expect("the pass totals all its sinks");
            totalling.total(&self.places[sink.slot].tensor.reshape(((), 1))?, 0, fold, terms);
        }
        self.sweeps.extend([storing, totalling]);
        Ok(())
    }

    /// The scan of Hillis and Steele (1986), because candle's takes memory quadratic in the length.
    fn running_sums(&mut self, from: Slot, to: Slot, group: usize) -> Result<()> {
        self.flush()?;
        let mut terms = self.places[from].tensor.reshape(((), group))?;
        let shape = terms.dims2()?;
        let buffers = [self.places[to].tensor.reshape(shape)?, self.spare(0, shape)?];
        let steps = (group - 1).ilog(RADIX) + 1;
        for step in 0..steps {
            let sums = &buffers[(steps - 1 - step) as usize % 2];
            self.sweeps.push(Sweep::new(shape, self.stages.real, |s| {
                let mut sum = s.take(&terms, Row::Own);
                for by in (1..RADIX).map(|count| count * RADIX.pow(step)).filter(|&by| by < group) {
                    let behind = s.read(&terms, Row::Own, Column::Behind(by));
                    let behind = s.push(Term::Leaf(behind));
                    sum = s.binary(Binary::Add, sum, behind);
                }
                s.write(sums, Row::Own, 0, sum);
            }));
            terms = sums.clone();
        }
        Ok(())
    }

    /// A pass's terms, with no outputs yet.
    fn sweep_of(&self, pass: &Terms, rows: usize) -> Sweep {
        let real = if pass.shape == Shape::Scalar { DType::F64 } else { self.stages.real };
        Sweep::new((rows, pass.shape.cells()), real, |s| {
            for term in &pass.terms {
                let term = term.bind(|leaf| self.bind(s, leaf));
                s.push(term);
            }
        })
    }

    fn bind(&self, s: &mut Sweep, leaf: &Leaf) -> Bound {
        let real = s.recipe().real;
        let list =
            |s: &mut Sweep, values: PerRow, dtype: DType, limit: Option<usize>| match self.on_host(values) {
                Some(entries) => s.list(dtype, entries.iter().copied()),
                None => s.held(&self.place(values).tensor, self.place(values).column, limit),
            };
        let numbers = |s: &mut Sweep, values: PerRow| list(s, values, DType::F64, None);
        let gathered = |s: &mut Sweep, row: Row<PerRow>, rows: usize| {
            row.map(|index| list(s, index, DType::U32, Some(rows)))
        };
        let key = |s: &mut Sweep, key: usize| s.give(Given::Key(key), self.arguments);
        match *leaf {
            Leaf::Number(value) => Bound::Constant(value.to_bits()),
            Leaf::Argument(index) => {
                let mut held = self.resident.iter().flat_map(|resident| &resident.numbers);
                match held.find(|(number, _)| *number == index) {
                    Some((_, Place { tensor, column })) => s.read(tensor, Row::First, Column::At(*column)),
                    None => Bound::Argument(s.give(Given::Number(index), self.arguments)),
                }
            }
            Leaf::Scalar(values) => match self.on_host(values) {
                Some(entries) => Bound::Listed(s.list(real, entries.iter().copied())),
                None => s.read(&self.place(values).tensor, Row::Own, Column::At(self.place(values).column)),
            },
            Leaf::Listed(list, index) => match self.on_host(PerRow::List(list)) {
                Some(entries) => Bound::Listed(
                    s.list(real, self.known(index).iter().map(|&index| entries[index as usize])),
                ),
                None => {
                    let Place { tensor, column } = self.place(PerRow::List(list));
                    let row = gathered(s, Row::At(index), tensor.dims()[0]);
                    s.read(tensor, row, Column::At(*column))
                }
            },
            Leaf::Read(Source::Corner(corner), ..) if let Some(value) = self.stages.common_bound(corner) => {
                Bound::Argument(s.argument(value.to_bits()))
            }
            Leaf::Read(source, row, ref places) => {
                let tensor = self.tensor(source);
                let row = if tensor.dims()[0] == 1 { Row::First } else { gathered(s, row, tensor.dims()[0]) };
                match places {
                    Places::One(column) => s.read(tensor, row, Column::At(*column)),
                    Places::Range(range) => s.read(tensor, row, Column::From(range.start)),
                    Places::List(list) => s.pick(tensor, row, &self.constants.picks[&list.address()]),
                }
            }
            Leaf::Draw(draw, index, row) => {
                Bound::Draw { draw, key: key(s, index), row: gathered(s, row, MAX_POPULATION) }
            }
            Leaf::Span { start, length } => {
                Bound::Span { starts: numbers(s, start), lengths: numbers(s, length) }
            }
            Leaf::Chance { key: index, rate } => {
                Bound::Chance { key: key(s, index), rates: numbers(s, rate) }
            }
        }
    }

    fn tensor(&self, source: Source) -> &Tensor {
        match source {
            Source::Matrix(matrix) => self.matrices[matrix].as_ref().expect("a matrix that is read has rows"),
            Source::Slot(slot) => &self.places[slot].tensor,
            Source::Corner(Corner::Lower) => &self.stages.bounds[0],
            Source::Corner(Corner::Upper) => &self.stages.bounds[1],
            Source::Corner(Corner::HomeLower) => &self.stages.home[0],
            Source::Corner(Corner::HomeUpper) => &self.stages.home[1],
            Source::Vector(index) => &self.constants.given[index].1,
            Source::Data(index) => &self.constants.data[index],
            Source::ColumnTotals(index) => &self.constants.column_totals[index],
        }
    }
}
