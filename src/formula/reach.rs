//! Which blocks of a pass's terms read each column of the point.

use std::ops::Range;

use super::Places;
use super::plan::{Leaf, Source, Terms};

/// Terms are cut into blocks of one width, anew in each group.
pub(crate) struct Reach {
    width: usize,
    terms: usize,
    /// The least and the greatest start of the slices, if they are close enough to count as one.
    offsets: Range<usize>,
    table: Option<Table>,
}

/// For gathers, groups and slices that lie far apart.
struct Table {
    /// The blocks that read column `c` are `blocks[starts[c]..starts[c + 1]]`.
    starts: Vec<u32>,
    blocks: Vec<u32>,
}

impl Reach {
    /// Whether a pass only totals terms of the point and of constants, so that a block's total
    /// stands for as long as the columns that it reads do.
    pub(crate) fn applies(pass: &Terms) -> bool {
        let is_local = |leaf: &Leaf| !matches!(leaf, Leaf::Scalar(_) | Leaf::Read(Source::Slot(_), ..));
        pass.totals() && pass.leaves().all(is_local)
    }

    pub(crate) fn new(pass: &Terms, dimension: usize, width: usize) -> Self {
        let read = |leaf| match leaf {
            &Leaf::Read(Source::Matrix(_), _, ref places) => Some(places),
            _ => None,
        };
        let reads: Vec<&Places> = pass.leaves().filter_map(read).collect();
        let first = reads.iter().map(|places| places.get(0)).min().unwrap_or(0);
        let last = reads.iter().map(|places| places.get(0)).max().unwrap_or(0);
        let terms = pass.shape.cells();
        let is_band = reads.iter().all(|places| matches!(places, Places::Range(_)))
            && last - first <= width
            && pass.group == terms;
        let table = (!is_band).then(|| Table::new(&reads, pass.group, dimension, width));
        Self { width, terms, offsets: first..last, table }
    }

    /// Calls `visit` with each block that reads one of `columns`, perhaps more than once.
    #[inline(always)]
    pub(crate) fn blocks(&self, columns: Range<usize>, mut visit: impl FnMut(usize)) {
        if let Some(Table { starts, blocks }) = &self.table {
            let readers = &blocks[starts[columns.start] as usize..starts[columns.end] as usize];
            return readers.iter().for_each(|&block| visit(block as usize));
        }
        let first = columns.start.saturating_sub(self.offsets.end);
        let end = columns.end.saturating_sub(self.offsets.start).min(self.terms);
        if first < end {
            let shift = self.width.trailing_zeros();
            (first >> shift..((end - 1) >> shift) + 1).for_each(visit);
        }
    }
}

impl Table {
    fn new(reads: &[&Places], group: usize, dimension: usize, width: usize) -> Self {
        let block_of = |term: usize| (term / group * group.div_ceil(width) + term % group / width) as u32;
        let mut pairs: Vec<(u32, u32)> = reads
            .iter()
            .flat_map(|places| {
                places.iter().enumerate().map(|(term, column)| (column as u32, block_of(term)))
            })
            .collect();
        pairs.sort_unstable();
        pairs.dedup();
        let start = |column: u32| pairs.partition_point(|pair| pair.0 < column) as u32;
        Self {
            starts: (0..=dimension as u32).map(start).collect(),
            blocks: pairs.iter().map(|pair| pair.1).collect(),
        }
    }
}
