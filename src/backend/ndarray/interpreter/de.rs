//! Recognising a trial matrix that the compiled DE kernel can write.

use super::memory::Inputs;
use crate::backend::ndarray::mutate::Mutation;
use crate::backend::ndarray::{NdarrayMatrix, Real};
use crate::formula::Binary::{self, Add, Equal, Max, Min, Multiply, Or, Subtract};
use crate::formula::plan::{Leaf, PerRow, Source, Term, Terms};
use crate::formula::{Corner, Places, Row, Span, threshold};
use crate::operators::{Chance, Cuts, Donor, Repair};
use crate::random::Key;

/// `mask.select(midpoint(base + F (a - b) [+ G (c - d)]), x)`, in which all rows are of x, and the mask
/// is a span or a chance with perhaps a cell more.
pub(super) struct ClassicDe {
    x: usize,
    base: Row<PerRow>,
    differences: Vec<(Leaf, [Row<PerRow>; 2])>,
    half: Leaf,
    span: Option<[PerRow; 2]>,
    chance: Option<(usize, PerRow)>,
}

#[derive(Clone, Copy)]
struct Pattern<'a>(&'a [Term]);

impl Pattern<'_> {
    fn leaf(self, term: usize) -> Option<Leaf> {
        if let Term::Leaf(leaf) = &self.0[term] { Some(leaf.clone()) } else { None }
    }

    fn operands(self, operation: Binary, term: usize) -> Option<[usize; 2]> {
        let Term::Binary(found, a, b) = self.0[term] else { return None };
        (found == operation).then_some([a, b])
    }

    /// What `parse` makes of the operands, in either order.
    fn commuted<R>(
        self,
        operation: Binary,
        term: usize,
        parse: impl Fn(usize, usize) -> Option<R>,
    ) -> Option<R> {
        let [a, b] = self.operands(operation, term)?;
        parse(a, b).or_else(|| parse(b, a))
    }

    fn row(self, source: Source, term: usize) -> Option<Row<PerRow>> {
        let Leaf::Read(found, row, Places::Range(_)) = self.leaf(term)? else { return None };
        (found == source).then_some(row)
    }

    fn difference(self, x: Source, term: usize) -> Option<(Leaf, [Row<PerRow>; 2])> {
        self.commuted(Multiply, term, |weight, difference| {
            let weight =
                self.leaf(weight).filter(|leaf| matches!(leaf, Leaf::Argument(_) | Leaf::Scalar(_)))?;
            let [plus, minus] = self.operands(Subtract, difference)?;
            Some((weight, [self.row(x, plus)?, self.row(x, minus)?]))
        })
    }

    /// The mutant and the factor of [`Repair::Midpoint`]'s expression.
    fn midpoint(self, parent: usize, term: usize) -> Option<(usize, Leaf)> {
        let Term::Select([is_inside, mutant, repaired]) = self.0[term] else { return None };
        let [sum, half] = self.operands(Multiply, repaired)?;
        let [own, bound] = self.operands(Add, sum)?;
        let [raised, upper] = self.operands(Min, bound)?;
        let [unrepaired, lower] = self.operands(Max, raised)?;
        self.row(Source::Corner(Corner::Lower), lower).and(self.row(Source::Corner(Corner::Upper), upper))?;
        (own == parent && unrepaired == mutant && self.operands(Equal, is_inside)? == [mutant, bound])
            .then_some((mutant, self.leaf(half)?))
    }
}

impl ClassicDe {
    pub(super) fn of(pass: &Terms) -> Option<Self> {
        let (&[sink], terms) = (&pass.sinks[..], Pattern(&pass.terms)) else { return None };
        let Term::Select([mask, repaired, parent]) = pass.terms[sink.term] else { return None };
        let Leaf::Read(source @ Source::Matrix(x), Row::Own, Places::Range(_)) = terms.leaf(parent)? else {
            return None;
        };
        let (mutant, half) = terms.midpoint(parent, repaired)?;
        let one = |term| {
            terms.commuted(Add, term, |base, first| {
                Some((terms.row(source, base)?, terms.difference(source, first)?))
            })
        };
        let (base, differences) = one(mutant).map(|(base, first)| (base, vec![first])).or_else(|| {
            terms.commuted(Add, mutant, |sum, second| {
                one(sum)
                    .zip(terms.difference(source, second))
                    .map(|((base, first), second)| (base, vec![first, second]))
            })
        })?;
        let mut de = Self { x, base, differences, half, span: None, chance: None };
        for part in terms.operands(Or, mask).map_or(vec![mask], Vec::from) {
            match terms.leaf(part)? {
                Leaf::Span { start, length } if de.span.is_none() => de.span = Some([start, length]),
                Leaf::Chance { key, rate } if de.chance.is_none() => de.chance = Some((key, rate)),
                _ => return None,
            }
        }
        Some(de)
    }

    /// Writes `trial`, unless these arguments are not ones that the kernel takes.
    pub(super) fn write<T: Real>(
        &self,
        inputs: &Inputs<'_, T>,
        matrices: &[&NdarrayMatrix<T>],
        trial: &mut NdarrayMatrix<T>,
    ) -> Option<()> {
        let (x, rows) = (matrices[self.x], 0..inputs.rows);
        if x.rows() != rows.len() || x.rows() == 1 || self.half.number(inputs.numbers()) != Some(0.5) {
            return None;
        }
        let spans: Vec<Span> = match self.span.map(|span| span.map(|values| inputs.scalars(values))) {
            Some([starts, lengths]) => Span::all(starts, lengths, inputs.plan.dimension).collect(),
            None => vec![Span { start: 0, length: 0 }; rows.len()],
        };
        let (cuts, draws) = match self.chance {
            None => (Cuts::Nec(spans), Key::new(0)),
            Some(_) if spans.iter().any(|span| span.length > 1) => return None,
            Some((key, rates)) => {
                let chance = |(span, &rate): (&Span, &f64)| Chance {
                    forced: if span.length == 1 { span.start } else { u32::MAX },
                    threshold: threshold(rate),
                };
                let chances = spans.iter().zip(inputs.scalars(rates)).map(chance).collect();
                (Cuts::Binomial(chances), inputs.batch.arguments.keys[key])
            }
        };
        let mut donors: Vec<Donor> = Vec::new();
        for (weight, [plus, minus]) in &self.differences {
            let [base, plus, minus] = [self.base, *plus, *minus].map(|row| inputs.rows_of(row));
            let weights = if let Leaf::Scalar(values) = *weight { inputs.scalars(values) } else { &[] };
            let number = weight.number(inputs.numbers());
            let weight = |row: usize| number.unwrap_or_else(|| weights[row]);
            if donors.is_empty() {
                donors.extend(
                    rows.clone().map(|row| Donor::new(base(row), weight(row), plus(row), minus(row))),
                );
            } else {
                rows.clone()
                    .for_each(|row| donors[row] = donors[row].plus(weight(row), plus(row), minus(row)));
            }
        }
        let (stages, archive, repair) = (inputs.batch.stages, &NdarrayMatrix::default(), Repair::Midpoint);
        Mutation { stages, x, archive, donors: &donors, cuts: &cuts, draws, redraws: draws, repair }
            .write(trial);
        Some(())
    }
}
