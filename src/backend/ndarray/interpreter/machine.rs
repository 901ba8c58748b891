//! The interpreter. Each instruction handles a whole tile, so deciding what to do costs little.

use std::array::from_fn;
use std::mem::take;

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
    registers: Vec<Register<'m, 'a, T>>,
    /// What each register holds if it holds a condition.
    flags: Vec<Flags>,
}

struct Register<'m, 'a, T> {
    own: &'m mut [T],
    place: Place<'a, T>,
    starts: [usize; TILE],
}

impl<T: Real> Register<'_, '_, T> {
    const IN_ORDER: [usize; TILE] = {
        let mut starts = [0; TILE];
        let mut block = 0;
        while block < TILE {
            starts[block] = block * T::BLOCK;
            block += 1;
        }
        starts
    };

    #[inline(always)]
    fn blocks(&self) -> Blocks<'_, T> {
        match self.place {
            Place::Own => Blocks { cells: self.own, starts: &Self::IN_ORDER },
            Place::Repeated => Blocks { cells: self.own, starts: &[0; TILE] },
            Place::From(cells) => Blocks { cells, starts: &Self::IN_ORDER },
            Place::In(cells) => Blocks { cells, starts: &self.starts },
        }
    }
}

impl<'a, T: Real> Machine<'_, 'a, T> {
    /// The odd line keeps registers from lying 4 KB apart, where loads would wait for unrelated stores.
    const REGISTER: usize = TILE * T::BLOCK + 5 * T::LANES;

    /// Lends `work` a machine whose registers are this thread's. `numbers` are the arguments.
    pub(super) fn with(
        level: Level,
        code: &Code,
        numbers: &[f64],
        work: impl FnOnce(&mut Machine<'_, 'a, T>),
    ) {
        T::scratch().with_borrow_mut(|scratch| {
            scratch.reserve(code.registers * Self::REGISTER);
            let own = scratch.chunks_exact_mut(Self::REGISTER).take(code.registers);
            let mut registers =
                Vec::from_iter(own.map(|own| Register { own, place: Place::Own, starts: [0; TILE] }));
            for (register, leaf) in registers.iter_mut().zip(&code.numbers) {
                register.own[..T::BLOCK].fill(T::narrow(leaf.number(numbers).expect("it is a number")));
                register.place = Place::Repeated;
            }
            let flags = vec![[0; TILE + 1]; if code.has_conditions { code.registers } else { 0 }];
            work(&mut Machine { level, code, registers, flags });
        });
    }

    #[inline]
    pub(super) fn run(&mut self, tile: &mut impl Tile<'a, T>) {
        let Self { level, code, registers, flags } = self;
        let blocks = tile.blocks();
        let cells = blocks * T::BLOCK;
        for Instruction { action, out, operands } in &code.instructions {
            let (target, [a, b, c, d]) = (*out as usize, operands.map(|register| register as usize));
            match *action {
                Action::Load(leaf) => {
                    let Register { own, place, starts } = &mut registers[target];
                    *place = tile.load(&code.leaves[leaf as usize], &mut own[..cells + T::BLOCK], starts);
                }
                Action::LoadMask(leaf) => {
                    flags[target].fill(0);
                    tile.load_mask(&code.leaves[leaf as usize], &mut flags[target]);
                }
                Action::Not => flags[target] = flags[a].map(|word| !word),
                Action::Join(operation) => {
                    let (a, b) = (&flags[a], &flags[b]);
                    flags[target] = match operation {
                        Binary::And => from_fn(|block| a[block] & b[block]),
                        Binary::Or => from_fn(|block| a[block] | b[block]),
                        _ => from_fn(|block| a[block] ^ b[block]),
                    };
                }
                Action::Compare(comparison) => {
                    let out = &mut flags[target][..blocks];
                    level.compare(comparison, out, registers[a].blocks(), registers[b].blocks());
                }
                Action::Keep { sink, operands: count } => {
                    let operands = [registers[a].blocks(), registers[b].blocks(), registers[c].blocks()];
                    tile.keep(sink as usize, operands, count.into());
                }
                _ => {
                    let own = take(&mut registers[target].own);
                    let out = &mut own[..cells];
                    let operands = &[
                        registers[a].blocks(),
                        registers[b].blocks(),
                        registers[c].blocks(),
                        registers[d].blocks(),
                    ];
                    match *action {
                        Action::Arithmetic { form, squared } => {
                            level.arithmetic(form, squared, out, operands)
                        }
                        Action::Unary { operation, of_product } => {
                            level.unary(operation, out, operands[0], of_product.then_some(operands[1]))
                        }
                        Action::Binary(operation) => level.binary(operation, out, operands[0], operands[1]),
                        Action::Clamp => level.clamp(out, operands),
                        Action::Select => level.select(out, &flags[a], operands[1], operands[2]),
                        Action::SelectBy(comparison) => level.select_by(comparison, out, operands),
                        _ => unreachable!("the others write no numbers"),
                    }
                    (registers[target].own, registers[target].place) = (own, Place::Own);
                }
            }
        }
    }
}
