//! The totals of a pass's blocks, which are kept so that the next batch can reuse them.
//!
//! Only blocks that a changed cell reaches are evaluated again, and all totals are then merged in
//! the usual order. A value therefore has the same bits either way, and nothing drifts.

use std::hint::select_unpredictable;

use super::blocks::{Block, BlockPass, blocks_a_row};
use super::code::Code;
use super::memory::Inputs;
use crate::backend::ndarray::Real;
use crate::backend::ndarray::changes::{Changes, Kin, Run, runs_of};
use crate::backend::ndarray::parallel::grain;
use crate::backend::ndarray::simd::Level;
use crate::formula::plan::Terms;
use crate::formula::{Fold, Reach};
use crate::parallel::divide;

pub(super) struct Totals {
    /// For each sink, the total of each block of each point.
    sheets: Vec<Vec<f64>>,
    is_reusable: bool,
    reach: Option<Reach>,
    stale: Vec<Block>,
    /// What the last trials' totals replaced, so that a loser's are put back and not evaluated.
    journal: Option<Journal>,
}

#[derive(Default)]
struct Journal {
    blocks: Vec<Block>,
    /// For each sheet in turn, the parent's total of each block. NaN stands for one that is not known.
    totals: Vec<f64>,
}

impl Totals {
    pub(super) fn new(pass: &Terms) -> Self {
        Self {
            sheets: vec![Vec::new(); pass.sinks.len()],
            is_reusable: Reach::applies(pass),
            reach: None,
            stale: Vec::new(),
            journal: None,
        }
    }

    /// Brings the totals up to date, given how the points differ from ones whose totals they are.
    pub(super) fn update<T: Real>(
        &mut self,
        pass: &Terms,
        code: &Code,
        inputs: &Inputs<'_, T>,
        changes: Option<&Changes>,
    ) {
        let blocks = blocks_a_row::<T>(pass);
        self.sheets.iter_mut().for_each(|sheet| sheet.resize(inputs.rows * blocks, 0.0));
        let work = BlockPass::new(pass, code, inputs);
        let journal = self.journal.take();
        let changes =
            changes.filter(|changes| self.is_reusable && self.find_stale(pass, inputs, changes, journal));
        match changes.map(|changes| changes.kin) {
            None => return work.total(inputs.rows, self.sheets_mut()),
            Some(Kin::Earlier(_)) => {}
            Some(Kin::FirstRow) => {
                work.total(1, self.sheets_mut());
                for sheet in &mut self.sheets {
                    (1..inputs.rows).for_each(|row| sheet.copy_within(..blocks, row * blocks));
                }
            }
        }
        work.total_only(&self.stale, self.sheets.iter_mut().map(Vec::as_mut_slice).collect());
    }

    /// Writes a sink's total of each group of each point.
    pub(super) fn merge(&self, level: Level, sink: usize, fold: Fold, out: &mut [f64]) {
        let sheet = &self.sheets[sink];
        let count = sheet.len() / out.len();
        let grain = grain(out.len(), sheet.len() / 2);
        divide(out, grain, &|first, out| level.merge_totals(fold, &sheet[first * count..], count, out));
    }

    fn sheets_mut(&mut self) -> Vec<&mut [f64]> {
        self.sheets.iter_mut().map(Vec::as_mut_slice).collect()
    }

    /// Lists the blocks that the changes reach, unless they are so many that listing does not pay.
    fn find_stale<T: Real>(
        &mut self,
        pass: &Terms,
        inputs: &Inputs<'_, T>,
        changes: &Changes,
        journal: Option<Journal>,
    ) -> bool {
        let Self { sheets, stale, reach, .. } = self;
        let reach = reach.get_or_insert_with(|| Reach::new(pass, inputs.plan.dimension, T::BLOCK));
        let blocks = blocks_a_row::<T>(pass);
        let place = move |block: Block| block.row as usize * blocks + block.index as usize;

        stale.clear();
        match &journal {
            _ if changes.undone.is_empty() => {}
            Some(Journal { blocks, .. }) if blocks.is_empty() => {}
            Some(Journal { blocks, totals }) => {
                let has_lost = |block: Block| changes.undone[block.row as usize].length > 0;
                for (sheet, totals) in sheets.iter_mut().zip(totals.chunks_exact(blocks.len())) {
                    let sheet = &mut sheet[..];
                    for (&block, &total) in blocks.iter().zip(totals) {
                        let own = &mut sheet[place(block)];
                        // As integers, since a choice between floats becomes a branch.
                        *own = f64::from_bits(select_unpredictable(
                            has_lost(block),
                            total.to_bits(),
                            own.to_bits(),
                        ));
                    }
                }
                let unknown =
                    blocks.iter().zip(totals).filter(|&(&block, total)| total.is_nan() && has_lost(block));
                stale.extend(unknown.map(|(&block, _)| block));
            }
            None => {
                runs_of(&changes.undone, inputs.plan.dimension, |run| list_blocks(reach, run, stale));
                stale.iter().for_each(|&block| sheets[0][place(block)] = f64::NAN);
            }
        }

        let mut journal = journal.unwrap_or_default();
        journal.blocks.clear();
        journal.totals.clear();
        let most = inputs.rows * blocks * 3 / 4;
        for &run in &changes.runs {
            list_blocks(reach, run, &mut journal.blocks);
            if journal.blocks.len() + stale.len() > most {
                return false;
            }
        }
        for sheet in sheets.iter().map(Vec::as_slice) {
            journal.totals.extend(journal.blocks.iter().map(move |&block| sheet[place(block)]));
        }
        let is_in_order = stale.is_empty();
        stale.extend_from_slice(&journal.blocks);
        if !is_in_order {
            stale.sort_by_key(|block| block.row);
        }
        self.journal = (changes.kin != Kin::FirstRow).then_some(journal);
        true
    }
}

/// Adds the blocks that read some cells.
#[inline(always)]
fn list_blocks(reach: &Reach, run: Run, list: &mut Vec<Block>) {
    reach.blocks(
        run.columns(),
        #[inline(always)]
        |index| list.push(Block { row: run.row, index: index as u32 }),
    );
}
