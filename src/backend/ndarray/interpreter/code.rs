//! A pass's terms as instructions over a few registers.

use crate::backend::ndarray::simd::{Arithmetic, Level};
use crate::formula::plan::{Leaf, Sink, Source, Term};
use crate::formula::{Binary, Places, Unary};

/// So many numbers keep a register each. Any more are loaded for each tile.
const MOST_NUMBERS: usize = 32;

pub(super) struct Code {
    pub(super) instructions: Vec<Instruction>,
    /// The first registers hold these throughout.
    pub(super) numbers: Vec<Leaf>,
    /// What the instructions load. They lie apart, so that a long list of instructions stays in the cache.
    pub(super) leaves: Vec<Leaf>,
    pub(super) registers: usize,
    pub(super) has_conditions: bool,
    /// About what a term costs, in sixteenths of a cell of mutation.
    pub(super) cost: usize,
}

/// While it is being built its places are terms, and afterwards registers. `out` is no operand.
#[derive(Clone, Copy)]
pub(super) struct Instruction {
    pub(super) action: Action,
    pub(super) out: u32,
    /// Those that it does not need repeat the last.
    pub(super) operands: [u32; 4],
}

#[derive(Clone, Copy)]
pub(super) enum Action {
    Load(u32),
    LoadMask(u32),
    Arithmetic {
        form: Arithmetic,
        squared: bool,
    },
    /// Of its operand, or of the product of two.
    Unary {
        operation: Unary,
        of_product: bool,
    },
    Binary(Binary),
    Clamp,
    Compare(Binary),
    Not,
    Join(Binary),
    Select,
    /// A comparison of two operands, and the selection between two more.
    SelectBy(Binary),
    /// Hands the sink with this index `a`, `a * b` or `a * b + c`, by the count of operands.
    Keep {
        sink: u32,
        operands: u8,
    },
}

impl Code {
    /// Computes those of `terms` that the sinks need. If these `overwrite` an input, they are kept last.
    pub(super) fn new(terms: &[Term], sinks: &[Sink], overwrite: bool) -> Self {
        let mut instructions = Merger::new(terms, sinks).instructions();
        let (mut fixed, mut numbers, mut leaves) = (Vec::new(), Vec::new(), Vec::new());
        instructions.retain_mut(|Instruction { action, out, .. }| {
            let (Action::Load(index) | Action::LoadMask(index), Term::Leaf(leaf)) =
                (action, &terms[*out as usize])
            else {
                return true;
            };
            if matches!(leaf, Leaf::Number(_) | Leaf::Argument(_)) && fixed.len() < MOST_NUMBERS {
                fixed.push(*out);
                numbers.push(leaf.clone());
                return false;
            }
            *index = leaves.len() as u32;
            leaves.push(leaf.clone());
            true
        });
        // A total of loads alone goes last, so that waiting for memory overlaps with real work.
        let is_load =
            |&term: &u32| matches!(terms[term as usize], Term::Leaf(Leaf::Read(_, _, Places::Range(_))));
        instructions.sort_by_key(|Instruction { action, operands, .. }| {
            matches!(action, Action::Keep { .. }) && (overwrite || operands.iter().all(is_load))
        });
        let registers = allocate(&mut instructions, terms.len(), &fixed);
        let actions = || instructions.iter().map(|instruction| &instruction.action);
        let has_conditions = actions().any(|action| matches!(action, Action::Select));
        let cost = actions().map(|action| action.cost(&leaves)).sum();
        Self { instructions, numbers, leaves, registers, has_conditions, cost }
    }
}

impl Instruction {
    fn new(action: Action, out: usize, operands: [usize; 4]) -> Self {
        Self { action, out: out as u32, operands: operands.map(|term| term as u32) }
    }
}

impl Action {
    fn cost(&self, leaves: &[Leaf]) -> usize {
        match *self {
            Self::Load(leaf) | Self::LoadMask(leaf)
                if matches!(leaves[leaf as usize], Leaf::Draw(..) | Leaf::Chance { .. }) =>
            {
                8
            }
            Self::Load(_) | Self::LoadMask(_) | Self::Not | Self::Join(_) => 1,
            Self::Unary {
                operation: Unary::Negate | Unary::Abs | Unary::Round | Unary::Floor | Unary::Ceil,
                ..
            } => 2,
            Self::Unary {
                operation: Unary::Asin | Unary::Acos | Unary::Atan | Unary::Erf | Unary::Erfc | Unary::LnGamma,
                ..
            }
            | Self::Binary(Binary::Atan2) => 200,
            Self::Binary(Binary::Power) => 40,
            Self::Binary(_) => 4,
            Self::Unary { .. } => 12,
            _ => 2,
        }
    }
}

/// Merges frequent groups of operations, which saves storing and loading what lies between them.
struct Merger<'a> {
    terms: &'a [Term],
    sinks: &'a [Sink],
    /// How often each term is read. One that has been merged into its reader no longer is.
    readers: Vec<u32>,
}

impl<'a> Merger<'a> {
    fn new(terms: &'a [Term], sinks: &'a [Sink]) -> Self {
        Self { terms, sinks, readers: Term::readers(terms, sinks.iter().map(|sink| sink.term)) }
    }

    fn instructions(mut self) -> Vec<Instruction> {
        let mut sinks: Vec<usize> = (0..self.sinks.len()).collect();
        sinks.sort_by_key(|&sink| self.sinks[sink].term);
        let mut instructions = Vec::new();
        for term in (0..self.terms.len()).rev() {
            while let Some(sink) = sinks.pop_if(|sink| self.sinks[*sink].term == term) {
                instructions.push(self.keeping(sink));
            }
            if self.readers[term] > 0 {
                instructions.push(self.computing(term));
            }
        }
        instructions.reverse();
        instructions
    }

    /// The operands of such an `operation` that has only one reader, which now takes it over.
    fn take(&mut self, operation: Binary, term: usize) -> Option<[usize; 2]> {
        let Term::Binary(found, a, b) = self.terms[term] else { return None };
        (found == operation && self.readers[term] == 1).then(|| {
            self.readers[term] = 0;
            [a, b]
        })
    }

    /// As [`Self::take`] of either operand, with the other one.
    fn take_either(&mut self, operation: Binary, [left, right]: [usize; 2]) -> Option<([usize; 2], usize)> {
        self.take(operation, left).zip(Some(right)).or_else(|| self.take(operation, right).zip(Some(left)))
    }

    fn keeping(&mut self, sink: usize) -> Instruction {
        let Sink { term, fold, .. } = self.sinks[sink];
        let (count, operands) = fold.and_then(|_| self.take_summand(term)).unwrap_or((1, [term; 4]));
        Instruction::new(Action::Keep { sink: sink as u32, operands: count }, term, operands)
    }

    /// The operands of a product, or of a product plus a term, that only a total reads.
    fn take_summand(&mut self, term: usize) -> Option<(u8, [usize; 4])> {
        if let Some([a, b]) = self.take(Binary::Multiply, term) {
            return Some((2, [a, b, b, b]));
        }
        let (1, &Term::Binary(Binary::Add, left, right)) = (self.readers[term], &self.terms[term]) else {
            return None;
        };
        let ([a, b], c) = self.take_either(Binary::Multiply, [left, right])?;
        self.readers[term] = 0;
        Some((3, [a, b, c, c]))
    }

    fn computing(&mut self, term: usize) -> Instruction {
        let terms = self.terms;
        let is_arithmetic =
            |term: &Term| matches!(term, Term::Binary(Binary::Add | Binary::Subtract | Binary::Multiply, ..));
        let is_bound = |term: usize| {
            matches!(terms[term], Term::Leaf(Leaf::Read(Source::Corner(_), _, Places::Range(_))))
        };
        let (action, operands) = match terms[term] {
            Term::Leaf(ref leaf) if leaf.is_mask() => (Action::LoadMask(0), [term; 4]),
            Term::Leaf(_) => (Action::Load(0), [term; 4]),
            Term::Unary(Unary::Not, a) => (Action::Not, [a; 4]),
            Term::Unary(operation, a) => {
                let factors =
                    Level::takes_a_factor(operation).then(|| self.take(Binary::Multiply, a)).flatten();
                let [a, b] = factors.unwrap_or([a; 2]);
                (Action::Unary { operation, of_product: factors.is_some() }, [a, b, b, b])
            }
            Term::Select([holds, then, otherwise]) => match terms[holds] {
                Term::Binary(comparison, ..)
                    if comparison.compares()
                        && let Some([a, b]) = self.take(comparison, holds) =>
                {
                    (Action::SelectBy(comparison), [a, b, then, otherwise])
                }
                _ => (Action::Select, [holds, then, otherwise, otherwise]),
            },
            Term::Binary(Binary::Min, raised, upper)
                if matches!(terms[raised], Term::Binary(_, _, lower) if is_bound(lower) && is_bound(upper))
                    && let Some([a, lower]) = self.take(Binary::Max, raised) =>
            {
                (Action::Clamp, [a, lower, upper, upper])
            }
            Term::Binary(Binary::Multiply, a, b)
                if a == b && self.readers[a] == 2 && is_arithmetic(&terms[a]) =>
            {
                self.readers[a] = 0;
                self.arithmetic(a, true)
            }
            Term::Binary(..) if is_arithmetic(&terms[term]) => self.arithmetic(term, false),
            Term::Binary(operation, a, b) if operation.compares() => {
                (Action::Compare(operation), [a, b, b, b])
            }
            Term::Binary(operation, a, b) if operation.joins_conditions() => {
                (Action::Join(operation), [a, b, b, b])
            }
            Term::Binary(operation, a, b) => (Action::Binary(operation), [a, b, b, b]),
        };
        Instruction::new(action, term, operands)
    }

    fn arithmetic(&mut self, term: usize, squared: bool) -> (Action, [usize; 4]) {
        use Binary::{Add, Multiply, Subtract};

        let Term::Binary(operation, left, right) = self.terms[term] else { unreachable!("it is arithmetic") };
        let both = [left, right];
        let (form, operands) = match operation {
            Multiply if !squared && let Some(([a, b], c)) = self.take_either(Subtract, both) => {
                (Arithmetic::ScaledDifference, [a, b, c, c])
            }
            Add if let Some((factors, d)) = self.take_either(Multiply, both) => {
                match (!squared).then(|| self.take_either(Subtract, factors)).flatten() {
                    Some(([a, b], c)) => (Arithmetic::ScaledDifferencePlus, [a, b, c, d]),
                    None => (Arithmetic::ProductPlus, [factors[0], factors[1], d, d]),
                }
            }
            Subtract if let Some([a, b]) = self.take(Multiply, right) => {
                (Arithmetic::MinusProduct, [a, b, left, left])
            }
            Subtract if let Some([a, b]) = self.take(Multiply, left) => {
                (Arithmetic::ProductMinus, [a, b, right, right])
            }
            Multiply => (Arithmetic::Product, [left, right, right, right]),
            Add => (Arithmetic::Sum, [left, right, right, right]),
            _ => (Arithmetic::Difference, [left, right, right, right]),
        };
        (Action::Arithmetic { form, squared }, operands)
    }
}

/// Gives each term a register for as long as it is read, or for good if it is `fixed`, and counts the registers.
fn allocate(instructions: &mut [Instruction], terms: usize, fixed: &[u32]) -> usize {
    let mut last_read = vec![None; terms];
    for (instruction, index) in instructions.iter().zip(0u32..) {
        instruction.operands.iter().for_each(|&term| last_read[term as usize] = Some(index));
    }
    let mut register_of = vec![0; terms];
    let mut vacant = Vec::new();
    let mut registers = fixed.len() as u32;
    for (&term, register) in fixed.iter().zip(0..) {
        register_of[term as usize] = register;
        last_read[term as usize] = None;
    }
    for (instruction, index) in instructions.iter_mut().zip(0..) {
        let (out, operands) = (instruction.out as usize, instruction.operands.map(|term| term as usize));
        if !matches!(instruction.action, Action::Keep { .. }) {
            register_of[out] = vacant.pop().unwrap_or(registers);
            registers = registers.max(register_of[out] + 1);
        }
        for term in operands {
            if last_read[term].take_if(|last| *last == index).is_some() {
                vacant.push(register_of[term]);
            }
        }
        instruction.out = register_of[out];
        instruction.operands = operands.map(|term| register_of[term]);
    }
    registers as usize
}
