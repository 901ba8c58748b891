//! The interpreter. Each instruction handles a whole tile, so deciding what to do costs little.

use std::cell::RefCell;

use super::code::{Action, Code, Instruction};
use crate::backend::ndarray::Real;
use crate::backend::ndarray::simd::{Blocks, Flags, Level, TILE};
use crate::formula::Binary;
use crate::formula::plan::Leaf;

/// Where the blocks of a register lie.
#[derive(Clone, Copy)]
pub(super) enum Place<'a, T> {
    /// In its own cells, in order.
    Own,
    /// Its first block stands for all.
    Repeated,
    /// In these cells, in order.
    From(&'a [T]),
    /// In these cells, at the register's starts.
    In(&'a [T]),
}

/// The tile that a machine works on: where its terms come from, and where they go.
pub(super) trait Tile<'a, T> {
    fn blocks(&self) -> usize;

    /// Says where a leaf lies, after writing either its `own` cells or the `starts` of its blocks.
    /// `own` has a block to spare.
    fn load(&self, leaf: &Leaf, own: &mut [T], starts: &mut [usize; TILE]) -> Place<'a, T>;

    /// Sets the bits of the cells where a mask holds.
    fn load_mask(&self, leaf: &Leaf, flags: &mut Flags);

    fn keep(&mut self, sink: usize, operands: [Blocks<'_, T>; 3], count: usize);
}

pub(super) struct Machine<'m, 'a, T> {
    level: Level,
    code: &'m Code,
    registers: &'m mut [T],
    places: Vec<(Place<'a, T>, [usize; TILE])>,
    /// What each register holds if it holds a condition.
    flags: Vec<Flags>,
}

impl<'a, T: Real> Machine<'_, 'a, T> {
    /// The odd line keeps registers from lying 4 KB apart, where loads would wait for unrelated stores.
    const REGISTER: usize = TILE * T::BLOCK + 5 * T::LANES;

    const IN_ORDER: [usize; TILE] = {
        let mut starts = [0; TILE];
        let mut block = 0;
        while block < TILE {
            starts[block] = block * T::BLOCK;
            block += 1;
        }
        starts
    };

    /// Lends `work` a machine whose registers are this thread's. `numbers` are the arguments.
    pub(super) fn with(
        level: Level,
        code: &Code,
        numbers: &[f64],
        work: impl FnOnce(&mut Machine<'_, 'a, T>),
    ) {
        T::scratch().with(|scratch: &RefCell<_>| {
            let mut scratch = scratch.borrow_mut();
            scratch.reserve(code.registers * Self::REGISTER);
            let mut places = vec![(Place::Own, [0; TILE]); code.registers];
            for (register, leaf) in code.numbers.iter().enumerate() {
                let number = leaf.number(numbers).expect("it is a number");
                scratch[register * Self::REGISTER..][..T::BLOCK].fill(T::narrow(number));
                places[register].0 = Place::Repeated;
            }
            let flags = vec![[0; TILE + 1]; if code.has_conditions { code.registers } else { 0 }];
            work(&mut Machine { level, code, registers: &mut scratch, places, flags });
        });
    }

    #[inline]
    pub(super) fn run(&mut self, tile: &mut impl Tile<'a, T>) {
        let Self { level, code, registers, places, flags } = self;
        let blocks = tile.blocks();
        let cells = blocks * T::BLOCK;
        for Instruction { action, out: target, operands: sources } in &code.instructions {
            let start = target * Self::REGISTER;
            match action {
                Action::Load(leaf) => {
                    let (place, starts) = &mut places[*target];
                    *place = tile.load(leaf, &mut registers[start..start + cells + T::BLOCK], starts);
                    continue;
                }
                Action::LoadMask(leaf) => {
                    flags[*target].fill(0);
                    tile.load_mask(leaf, &mut flags[*target]);
                    continue;
                }
                Action::Not | Action::Join(_) => {
                    let (a, b) = (&flags[sources[0]], &flags[sources[1]]);
                    flags[*target] = match action {
                        Action::Join(Binary::And) => std::array::from_fn(|block| a[block] & b[block]),
                        Action::Join(Binary::Or) => std::array::from_fn(|block| a[block] | b[block]),
                        Action::Join(_) => std::array::from_fn(|block| a[block] ^ b[block]),
                        _ => a.map(|word| !word),
                    };
                    continue;
                }
                _ => {}
            }
            let written = if matches!(action, Action::Keep { .. }) { 0 } else { Self::REGISTER };
            let (before, rest) = registers.split_at_mut(start);
            let (out, after) = rest.split_at_mut(written);
            let mut operands = [Blocks { cells: &[][..], starts: &Self::IN_ORDER }; 4];
            for (operand, &register) in operands.iter_mut().zip(sources) {
                let own = || match (register * Self::REGISTER).checked_sub(start + written) {
                    Some(offset) => &after[offset..],
                    None => &before[register * Self::REGISTER..],
                };
                match places[register] {
                    (Place::Own, _) => operand.cells = own(),
                    (Place::Repeated, _) => *operand = Blocks { cells: own(), starts: &[0; TILE] },
                    (Place::From(cells), _) => operand.cells = cells,
                    (Place::In(cells), ref starts) => *operand = Blocks { cells, starts },
                }
            }
            let [a, b, c, _] = operands;
            if let Action::Keep { sink, operands: count } = *action {
                tile.keep(sink, [a, b, c], count);
                continue;
            }
            let out = &mut out[..cells];
            match *action {
                Action::Arithmetic { form, squared } => level.arithmetic(form, squared, out, &operands),
                Action::Unary { operation, of_product } => {
                    level.unary(operation, out, a, of_product.then_some(b))
                }
                Action::Binary(operation) => level.binary(operation, out, a, b),
                Action::Clamp => level.clamp(out, &operands),
                Action::Compare(comparison) => level.compare(comparison, &mut flags[*target][..blocks], a, b),
                Action::Select => level.select(out, &flags[sources[0]], b, c),
                Action::SelectBy(comparison) => level.select_by(comparison, out, &operands),
                _ => unreachable!("the others are done above"),
            }
            places[*target].0 = Place::Own;
        }
    }
}
