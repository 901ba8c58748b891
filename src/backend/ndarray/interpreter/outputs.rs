//! Cutting a pass into blocks, and its results into the shares of threads.

use std::ops::Range;

use crate::parallel::Split;

/// Entries in groups of one length, each cut anew into blocks of one width.
#[derive(Clone, Copy)]
pub(super) struct Cut {
    pub(super) group: usize,
    pub(super) width: usize,
    pub(super) blocks_a_group: usize,
}

impl Cut {
    pub(super) fn new(group: usize, width: usize) -> Self {
        Self { group, width, blocks_a_group: group.div_ceil(width) }
    }

    /// Blocks that are all `width` long.
    pub(super) fn even(width: usize) -> Self {
        Self { group: width, width, blocks_a_group: 1 }
    }

    pub(super) fn start(self, block: usize) -> usize {
        block / self.blocks_a_group * self.group + block % self.blocks_a_group * self.width
    }
}

/// The part of each of a pass's results that some blocks write.
pub(super) struct Outputs<'a, U> {
    pub(super) blocks: Range<usize>,
    pub(super) cut: Cut,
    pub(super) sheets: Vec<&'a mut [U]>,
}

impl<U: Send> Split for Outputs<'_, U> {
    fn len(&self) -> usize {
        self.blocks.len()
    }

    fn split_at(self, middle: usize) -> (Self, Self) {
        let Self { blocks, cut, sheets } = self;
        let middle = blocks.start + middle;
        let cells = cut.start(middle) - cut.start(blocks.start);
        let (left, right) = sheets.into_iter().map(|sheet| sheet.split_at_mut(cells)).unzip();
        (
            Self { blocks: blocks.start..middle, cut, sheets: left },
            Self { blocks: middle..blocks.end, cut, sheets: right },
        )
    }
}
