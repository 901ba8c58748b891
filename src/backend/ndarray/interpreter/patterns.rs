//! Recognising the parts of a trial matrix among a pass's terms.

use crate::formula::Binary::{self, Add, Equal, Max, Min, Multiply, Or, Subtract};
use crate::formula::plan::{Leaf, PerRow, Source, Term};
use crate::formula::{Corner, Places, Row};

/// A span's start and length, a chance's key and rate, or the union of both.
pub(super) struct Mask {
    pub(super) span: Option<[PerRow; 2]>,
    pub(super) chance: Option<(usize, PerRow)>,
}

/// `base + F (a - b)`, and perhaps `+ G (c - d)`, in which all rows are of one matrix.
pub(super) struct ClassicMutant {
    pub(super) base: Row<PerRow>,
    pub(super) differences: Vec<(Leaf, [Row<PerRow>; 2])>,
}

#[derive(Clone, Copy)]
pub(super) struct Patterns<'a>(pub(super) &'a [Term]);

impl Patterns<'_> {
    pub(super) fn leaf(self, term: usize) -> Option<Leaf> {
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

    /// The mutant and the factor of the midpoint repair's expression.
    pub(super) fn midpoint(self, parent: usize, term: usize) -> Option<(usize, Leaf)> {
        let Term::Select([is_inside, mutant, repaired]) = self.0[term] else { return None };
        let [sum, half] = self.operands(Multiply, repaired)?;
        let [own, bound] = self.operands(Add, sum)?;
        let [raised, upper] = self.operands(Min, bound)?;
        let [unrepaired, lower] = self.operands(Max, raised)?;
        self.row(Source::Corner(Corner::Lower), lower).and(self.row(Source::Corner(Corner::Upper), upper))?;
        (own == parent && unrepaired == mutant && self.operands(Equal, is_inside)? == [mutant, bound])
            .then_some((mutant, self.leaf(half)?))
    }

    pub(super) fn classic_mutant(self, x: Source, term: usize) -> Option<ClassicMutant> {
        let with_one = |term| {
            self.commuted(Add, term, |base, first| {
                Some(ClassicMutant {
                    base: self.row(x, base)?,
                    differences: vec![self.difference(x, first)?],
                })
            })
        };
        with_one(term).or_else(|| {
            self.commuted(Add, term, |sum, second| {
                let mut mutant = with_one(sum)?;
                mutant.differences.push(self.difference(x, second)?);
                Some(mutant)
            })
        })
    }

    pub(super) fn mask(self, term: usize) -> Option<Mask> {
        let mut mask = Mask { span: None, chance: None };
        for part in self.operands(Or, term).map_or(vec![term], Vec::from) {
            match self.leaf(part)? {
                Leaf::Span { start, length } if mask.span.is_none() => mask.span = Some([start, length]),
                Leaf::Chance { key, rate } if mask.chance.is_none() => mask.chance = Some((key, rate)),
                _ => return None,
            }
        }
        Some(mask)
    }
}
