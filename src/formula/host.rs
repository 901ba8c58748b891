//! The scalars of a stage that follow from its arguments alone, computed plainly on the host.

use super::plan::{Leaf, Pass, PerRow, Plan, Slot, Term, Terms};
use super::{Arguments, Shape};
use crate::error::Result;

/// For each slot, its values if the host knows them.
pub(crate) struct HostScalars<'a> {
    arguments: &'a Arguments,
    slots: Vec<Option<Vec<f64>>>,
}

impl<'a> HostScalars<'a> {
    pub(crate) fn new(plan: &Plan, arguments: &'a Arguments) -> Self {
        Self { arguments, slots: vec![None; plan.slots.len()] }
    }

    /// Refuses any index of `plan` that is out of range and depends on no matrix.
    pub(crate) fn check_indices(plan: &Plan, arguments: &'a Arguments) -> Result<()> {
        let mut scalars = Self::new(plan, arguments);
        plan.passes.iter().try_for_each(|pass| scalars.run(pass).map(drop))?;
        plan.outputs.iter().try_for_each(|outputs| scalars.check_known_indices(outputs))
    }

    pub(crate) fn get(&self, values: PerRow) -> Option<&[f64]> {
        match values {
            PerRow::Slot(slot) => self.slots[slot].as_deref(),
            PerRow::List(list) => Some(&self.arguments.lists[list]),
        }
    }

    pub(crate) fn set(&mut self, slot: Slot, values: Option<Vec<f64>>) {
        self.slots[slot] = values;
    }

    /// Runs a pass if it needs nothing from a matrix, and gives whether it did. Otherwise its results
    /// become unknown.
    pub(crate) fn run(&mut self, pass: &Pass) -> Result<bool> {
        match *pass {
            Pass::Terms(ref pass) => {
                self.check_known_indices(pass)?;
                let terms = self.compute(pass);
                for sink in &pass.sinks {
                    self.set(sink.slot, terms.as_ref().map(|terms| terms[sink.term].clone()));
                }
                Ok(terms.is_some())
            }
            Pass::ScalarTotal { from, to, fold } => {
                let total = self.get(PerRow::Slot(from)).map(|values| fold.total(values));
                self.set(to, total.map(|total| vec![total; self.arguments.rows]));
                Ok(total.is_some())
            }
            _ => Ok(false),
        }
    }

    fn check_known_indices(&self, pass: &Terms) -> Result<()> {
        let mut known = pass.gathers().filter_map(|(index, input)| Some((self.get(index)?, input)));
        known.try_for_each(|(indices, input)| self.arguments.check_indices(indices, input))
    }

    fn compute(&self, pass: &Terms) -> Option<Vec<Vec<f64>>> {
        let is_known = |leaf: &Leaf| match *leaf {
            Leaf::Number(_) | Leaf::Argument(_) => true,
            Leaf::Scalar(values) | Leaf::Listed(_, values) => self.get(values).is_some(),
            _ => false,
        };
        if pass.shape != Shape::Scalar || !pass.leaves().all(is_known) {
            return None;
        }
        let mut terms: Vec<Vec<f64>> = Vec::with_capacity(pass.terms.len());
        for term in &pass.terms {
            let value = |row: usize| match *term {
                Term::Leaf(Leaf::Scalar(values)) => Some(self.get(values)?[row]),
                Term::Leaf(Leaf::Listed(list, index)) => {
                    Some(self.arguments.lists[list][self.get(index)?[row] as usize])
                }
                Term::Leaf(ref leaf) => leaf.number(&self.arguments.numbers),
                Term::Unary(operation, a) => Some(operation.apply(terms[a][row])),
                Term::Binary(operation, a, b) => Some(operation.apply(terms[a][row], terms[b][row])),
                Term::Select([holds, then, otherwise]) => {
                    Some(terms[if terms[holds][row] != 0.0 { then } else { otherwise }][row])
                }
            };
            terms.push((0..self.arguments.rows).map(value).collect::<Option<_>>()?);
        }
        Some(terms)
    }
}
