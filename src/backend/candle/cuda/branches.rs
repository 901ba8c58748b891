//! Which terms only one side of a selection needs, so that a cell computes only the side that it takes.
//! That is what keeps a crossover from reading the donors of the cells that it leaves alone.

use crate::backend::candle::sweep::Bound;
use crate::formula::plan::Term;

/// Selections inside this many others compute both sides, which bounds the nesting of the source.
const DEEPEST: usize = 3;

/// A block of source: the body of the loop over cells, or one side of a selection.
pub(super) type Branch = usize;

pub(super) const BODY: Branch = 0;

pub(super) struct Branches {
    /// For each branch, the one that it lies in, and how deep it is.
    parents: Vec<(Branch, usize)>,
    /// For each term, the innermost branch that holds all its readers, and whether one is in that itself.
    homes: Vec<Option<(Branch, bool)>>,
    sides: Vec<Option<[Branch; 2]>>,
}

impl Branches {
    pub(super) fn new(terms: &[Term<Bound>], varies: &[bool], results: impl Iterator<Item = usize>) -> Self {
        let mut branches =
            Self { parents: vec![(BODY, 0)], homes: vec![None; terms.len()], sides: vec![None; terms.len()] };
        results.for_each(|result| branches.read(result, BODY));
        for (id, term) in terms.iter().enumerate().rev().filter(|&(id, _)| varies[id]) {
            let Some(home) = branches.home(id) else { continue };
            let depth = branches.parents[home].1;
            match *term {
                Term::Select([holds, then, otherwise]) if depth < DEEPEST => {
                    let side = branches.parents.len();
                    branches.parents.extend([(home, depth + 1); 2]);
                    branches.sides[id] = Some([side, side + 1]);
                    for (operand, branch) in [(holds, home), (then, side), (otherwise, side + 1)] {
                        branches.read(operand, branch);
                    }
                }
                _ => term.operands().for_each(|operand| branches.read(operand, home)),
            }
        }
        branches
    }

    /// Where a term is computed, if a cell needs it.
    pub(super) fn home(&self, term: usize) -> Option<Branch> {
        self.homes[term].map(|(home, _)| home)
    }

    /// Whether a cell that reaches the term's home may take only branches that do not need it.
    pub(super) fn may_go_unread(&self, term: usize) -> bool {
        self.homes[term].is_some_and(|(_, is_read_there)| !is_read_there)
    }

    pub(super) fn sides(&self, term: usize) -> Option<[Branch; 2]> {
        self.sides[term]
    }

    fn read(&mut self, term: usize, reader: Branch) {
        let (former, was_read_there) = self.homes[term].unwrap_or((reader, true));
        let (mut home, mut other) = (former, reader);
        while home != other {
            // A branch comes after the one that it lies in.
            (home, other) = (self.parents[home.max(other)].0, home.min(other));
        }
        self.homes[term] = Some((home, home == reader || (home == former && was_read_there)));
    }
}
