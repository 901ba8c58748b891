//! Lines 11 to 14 of Algorithm 2, where the costs are on the device.

use candle_core::{DType, Tensor};

use crate::backend::candle::CandleMatrix;
use crate::backend::candle::passes::Place;
use crate::backend::candle::sweep::{Bound, Column, Sweep};
use crate::backend::queue::Evolution;
use crate::formula::plan::Term;
use crate::formula::{Binary, Row, Unary};

/// Which trials win, and what follows for the members' costs and the values that they carry.
pub(super) struct Verdict<'a> {
    pub(super) selection: &'a Tensor,
    pub(super) costs: &'a Tensor,
    /// Each with its trial's.
    pub(super) carried: &'a [(Tensor, Place)],
    /// The start and the length of the cells in which a trial can differ from its parent, unless that is all.
    pub(super) span: Option<[Place; 2]>,
}

impl Verdict<'_> {
    pub(super) fn decide(
        &self,
        evolution: &Evolution<'_, CandleMatrix>,
        maximizes: bool,
        dimension: usize,
    ) -> Sweep {
        let read = |s: &mut Sweep, tensor: &Tensor, column: usize| {
            let leaf = s.read(tensor, Row::Own, Column::At(column));
            s.push(Term::Leaf(leaf))
        };
        Sweep::new((evolution.costs.len(), 1), DType::F64, |s| {
            let (value, parent) = (read(s, self.selection, 0), read(s, self.costs, 0));
            let cost = if maximizes { s.push(Term::Unary(Unary::Negate, value)) } else { value };
            // The order of `Fitness`, in which NaN comes last: `a <= b` if b is NaN, and `a < b` unless `b <= a`.
            let [a, b] = if evolution.is_strict { [parent, cost] } else { [cost, parent] };
            let is_valid = s.binary(Binary::Equal, b, b);
            let operands = [s.binary(Binary::AtMost, a, b), s.push(Term::Unary(Unary::Not, is_valid))];
            let at_most = s.binary(Binary::Or, operands[0], operands[1]);
            let wins = if evolution.is_strict { s.push(Term::Unary(Unary::Not, at_most)) } else { at_most };

            let zero = s.push(Term::Leaf(Bound::Constant(0)));
            let [start, length] = match &self.span {
                Some(span) => span.each_ref().map(|place| read(s, &place.tensor, place.column)),
                None => {
                    let all = Bound::Argument(s.argument((dimension as f64).to_bits()));
                    [zero, s.push(Term::Leaf(all))]
                }
            };
            let [length, cost] =
                [[length, zero], [cost, parent]].map(|[won, lost]| s.push(Term::Select([wins, won, lost])));
            s.write(self.selection, Row::Own, 1, start);
            s.write(self.selection, Row::Own, 2, length);
            s.write(self.costs, Row::Own, 0, cost);
            for (carried, tried) in self.carried {
                let (own, tried) = (read(s, carried, 0), read(s, &tried.tensor, tried.column));
                let kept = if evolution.carries_on_losing {
                    tried
                } else {
                    s.push(Term::Select([wins, tried, own]))
                };
                s.write(carried, Row::Own, 0, kept);
            }
        })
    }

    /// After [`Self::decide`], copies the cells that the winners have changed.
    pub(super) fn replace(&self, x: &Tensor, trial: &Tensor) -> Sweep {
        Sweep::new((x.dims()[0], x.dims()[1]), x.dtype(), |s| {
            let [starts, lengths] = [1, 2].map(|column| s.held(self.selection, column, None));
            let taken = s.push(Term::Leaf(Bound::Span { starts, lengths }));
            let operands = [taken, s.take(trial, Row::Own), s.take(x, Row::Own)];
            let member = s.push(Term::Select(operands));
            s.write(x, Row::Own, 0, member);
        })
    }
}
