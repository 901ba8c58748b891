//! A stage whose output is a trial matrix, `mask.select(mutant, x)`.
//!
//! Only the mutant is interpreted, and under a span only in its cells. DE's kernel does the mask, the
//! midpoint repair and the store in one pass, and the mutant too if that is one of DE's own.

use super::code::Code;
use super::memory::Inputs;
use super::patterns::{ClassicMutant, Mask, Patterns};
use super::runs::Run;
use super::stores::StorePass;
use crate::backend::ndarray::mask::MaskRow;
use crate::backend::ndarray::mutate::{Mutation, SHORT_ROW};
use crate::backend::ndarray::simd::{Blocks, Crossing, on_level};
use crate::backend::ndarray::{Ndarray, NdarrayMatrix, Real};
use crate::formula::plan::{Indexed, Leaf, Plan, Sink, Source, Term};
use crate::formula::{Places, Row, Span, threshold};
use crate::operators::{Chance, Cuts, Donor, Repair};
use crate::random::Key;

pub(super) struct Trial {
    /// The index of the parents' matrix.
    x: usize,
    mask: Mask,
    mutant: Code,
    /// The factor in the midpoint repair, if that follows the mutant.
    half: Option<Leaf>,
    classic: Option<ClassicMutant>,
    /// A patch begins by copying the parents over what the output held, so the stage must not read that.
    can_patch: bool,
}

impl Trial {
    pub(super) fn of(plan: &Plan) -> Option<Self> {
        let pass = plan.outputs.as_ref()?;
        let (&[sink], terms) = (&pass.sinks[..], Patterns(&pass.terms)) else { return None };
        let Term::Select([mask, crossed, parent]) = pass.terms[sink.term] else { return None };
        let Leaf::Read(Source::Matrix(x), Row::Own, Places::Range(_)) = terms.leaf(parent)? else {
            return None;
        };
        // One number for many cells does not lie in memory as a row does.
        let has_cells = |term| terms.leaf(term).is_none_or(|leaf| matches!(leaf, Leaf::Read(..)));
        let (mutant, half) = terms.midpoint(parent, crossed).filter(|&(mutant, _)| has_cells(mutant)).unzip();
        let term = mutant.or(has_cells(crossed).then_some(crossed))?;
        Some(Self {
            x,
            mask: terms.mask(mask)?,
            mutant: Code::new(&pass.terms, &[Sink { term, ..sink }], false),
            half,
            classic: mutant.and_then(|mutant| terms.classic_mutant(Source::Matrix(x), mutant)),
            can_patch: !plan.aligned.contains(&Indexed::Matrix(0)),
        })
    }

    /// Writes `trial`, unless these arguments are not ones that the kernel takes.
    pub(super) fn write<T: Real>(
        &self,
        inputs: &Inputs<'_, T>,
        matrices: &[&NdarrayMatrix<T>],
        trial: &mut NdarrayMatrix<T>,
    ) -> Option<()> {
        let (stages, x, width) = (inputs.batch.stages, matrices[self.x], inputs.plan.dimension);
        if x.rows() != inputs.rows || self.half.iter().any(|half| half.number(inputs.numbers()) != Some(0.5))
        {
            return None;
        }
        let (cuts, draws) = self.cuts(inputs)?;
        let crossover = Crossover { stages, x, mask: Some((&cuts, draws)), is_repaired: self.half.is_some() };
        let pass = |crossover| StorePass { code: &self.mutant, inputs, width, crossover: Some(crossover) };
        match (&self.classic, &cuts) {
            // A matrix of one row stands for many, which the kernel does not know.
            (Some(classic), _) if x.rows() > 1 => {
                let (donors, archive) = (&donors(classic, inputs), &NdarrayMatrix::default());
                let (cuts, repair) = (&cuts, Repair::Midpoint);
                Mutation { stages, x, archive, donors, cuts, draws, redraws: draws, repair }.write(trial);
            }
            (_, Cuts::Nec(spans)) if self.can_patch && width > SHORT_ROW => {
                stages.patch(trial, x, spans.clone(), |cells, spans| {
                    pass(Crossover { mask: None, ..crossover }).store_spans(cells, spans);
                });
            }
            _ => pass(crossover).store(vec![trial.resize(x.rows(), width)]),
        }
        Some(())
    }

    /// The mask and the key of its draws. Beside a chance, a span may have one cell at most.
    fn cuts<T: Real>(&self, inputs: &Inputs<'_, T>) -> Option<(Cuts, Key)> {
        let spans: Vec<Span> = match self.mask.span.map(|span| span.map(|values| inputs.scalars(values))) {
            Some([starts, lengths]) => Span::all(starts, lengths, inputs.plan.dimension).collect(),
            None => vec![Span { start: 0, length: 0 }; inputs.rows],
        };
        let Some((key, rates)) = self.mask.chance else { return Some((Cuts::Nec(spans), Key::new(0))) };
        let chance = |(span, &rate): (&Span, &f64)| Chance {
            forced: if span.length == 1 { span.start } else { u32::MAX },
            threshold: threshold(rate),
        };
        spans.iter().all(|span| span.length <= 1).then(|| {
            let chances = spans.iter().zip(inputs.scalars(rates)).map(chance).collect();
            (Cuts::Binomial(chances), inputs.batch.arguments.keys[key])
        })
    }
}

fn donors<T: Real>(mutant: &ClassicMutant, inputs: &Inputs<'_, T>) -> Vec<Donor> {
    let mut donors: Vec<Donor> = Vec::new();
    for (weight, [plus, minus]) in &mutant.differences {
        let [base, plus, minus] = [mutant.base, *plus, *minus].map(|row| inputs.rows_of(row));
        let weights = if let Leaf::Scalar(values) = *weight { inputs.scalars(values) } else { &[] };
        let number = weight.number(inputs.numbers());
        let weight = |row: usize| number.unwrap_or_else(|| weights[row]);
        if donors.is_empty() {
            donors.extend(
                (0..inputs.rows).map(|row| Donor::new(base(row), weight(row), plus(row), minus(row))),
            );
        } else {
            for (row, donor) in donors.iter_mut().enumerate() {
                *donor = donor.plus(weight(row), plus(row), minus(row));
            }
        }
    }
    donors
}

/// What makes trials of interpreted mutants.
#[derive(Clone, Copy)]
pub(super) struct Crossover<'a, T: Real> {
    stages: &'a Ndarray<T>,
    x: &'a NdarrayMatrix<T>,
    /// With the key of its draws. Without one, every cell is crossed.
    mask: Option<(&'a Cuts, Key)>,
    is_repaired: bool,
}

impl<'a, T: Real> Crossover<'a, T> {
    /// Writes `runs` of the trial matrix, of which `cells` begin with the `first`.
    pub(super) fn write(self, runs: &[Run], mutants: Blocks<'_, T>, first: usize, cells: &mut [T]) {
        let dimension = self.stages.dimension();
        macro_rules! each_run {
            ($write:ident($($simd:ident)?)) => {
                for &run in runs {
                    let out = &mut cells[run.row * dimension + run.column - first..];
                    let mask = self.mask.map(
                        #[inline(always)]
                        |(cuts, draws)| MaskRow::of(cuts, run.row, dimension, draws),
                    );
                    self.crossing(run, mutants).$write($($simd,)? out, mask);
                }
            };
        }
        on_level!(self.stages.level, each_run!(write_plainly()), |simd| each_run!(write(simd)));
    }

    #[inline(always)]
    fn crossing(self, run: Run, mutants: Blocks<'a, T>) -> Crossing<'a, T> {
        let columns = run.column..run.column + run.length;
        let (lower, upper) = self.stages.bounds(&columns);
        Crossing {
            parent: self.x.part(run.row, &columns),
            base: &mutants.cells_from(run.offset)[..columns.len()],
            first: None,
            second: None,
            lower,
            upper,
            repair: self.is_repaired.then_some(Repair::Midpoint),
            home: (lower, upper),
            redraws: Key::new(0),
            row: run.row,
            first_column: run.column,
        }
    }
}
