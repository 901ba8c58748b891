//! Evaluating an expression on the CPU.
//!
//! Terms and totals are in f64 whatever the population's precision, so long sums stay accurate.

use std::ops::Range;

use ndarray::{ArcArray2, Array2};

use super::geometry::multiply;
use super::parallel::{self, Pace, WIDE, tiles};
use super::simd::{Block, Level, WholeRows};
use super::{Ndarray, NdarrayMatrix, Real};
use crate::backend::expression::{Columns, Node, Operation, Reduction};
use crate::backend::formula::Reads;
use crate::backend::{Domain, Evaluates};
use crate::error::Result;

/// A node with the memory that it reuses.
pub(crate) struct Step<T: Real> {
    node: Node,
    inner: Vec<Step<T>>,
    matrix: ArcArray2<T>,
    gathered: NdarrayMatrix<T>,
    product: NdarrayMatrix<T>,
    totals: Vec<[f64; 2]>,
    pace: Pace,
}

impl<T: Real> Evaluates<NdarrayMatrix<T>> for Ndarray<T> {
    type Program = Vec<Step<T>>;

    fn domain(&self) -> &Domain {
        &self.domain
    }

    fn shape(&self, x: &NdarrayMatrix<T>) -> (usize, usize) {
        x.shape()
    }

    fn compile(&self, nodes: &[Node]) -> Result<Self::Program> {
        let step = |node: &Node| {
            let (matrix, inner) = match &node.operation {
                Operation::Reduce(_) => (Array2::default((0, 0)), &[][..]),
                Operation::Multiply { matrix, inner } => (matrix.mapv(T::narrow), &inner[..]),
                Operation::Cosine { inner } => (Array2::default((0, 0)), &inner[..]),
            };
            Ok(Step {
                node: node.clone(),
                inner: self.compile(inner)?,
                matrix: matrix.into_shared(),
                gathered: NdarrayMatrix::default(),
                product: NdarrayMatrix::default(),
                totals: Vec::new(),
                pace: Pace::default(),
            })
        };
        nodes.iter().map(step).collect()
    }

    fn evaluate(
        &self,
        program: &mut Self::Program,
        x: &NdarrayMatrix<T>,
        rows: Range<usize>,
    ) -> Result<Vec<f64>> {
        let mut values = vec![0.0; rows.len()];
        for step in program {
            step.add_to(&mut values, self.level, x.cells_of(rows.clone()));
        }
        Ok(values)
    }
}

impl<T: Real> Step<T> {
    /// Adds this node's value at each row of `x` to `values`.
    fn add_to(&mut self, values: &mut [f64], level: Level, x: &[T]) {
        let input = Input { node: &self.node, x, width: x.len() / values.len(), level };
        let mapped = match &self.node.operation {
            Operation::Reduce(reduction) => {
                return input.reduce(reduction, values, &mut self.totals, &mut self.pace);
            }
            Operation::Cosine { .. } => input.gather(&mut self.gathered, |z| T::narrow(z.cos())),
            Operation::Multiply { .. } => {
                let z = input.gather(&mut self.gathered, T::narrow);
                let product = self.product.resize(z.len() / self.matrix.nrows(), self.matrix.ncols());
                multiply(product, z, self.matrix.view());
                product
            }
        };
        for step in &mut self.inner {
            step.add_to(values, level, mapped);
        }
    }
}

/// A node's view of a row-major matrix.
struct Input<'a, T> {
    node: &'a Node,
    x: &'a [T],
    width: usize,
    level: Level,
}

impl<T: Real> Input<'_, T> {
    /// Writes `map(z)` for the positions of one row from `first` on.
    #[inline(always)]
    fn read<U>(&self, row: usize, first: usize, out: &mut [U], map: impl Fn(f64) -> U) {
        let row = &self.x[row * self.width..][..self.width];
        let shift = self.node.shift.as_deref().map(|shift| &shift[first..]);
        match &self.node.columns {
            Columns::Range(range) => subtract(out, row[range.start + first..].iter().copied(), shift, map),
            Columns::List(list) => {
                subtract(out, list[first..].iter().map(|&column| row[column as usize]), shift, map)
            }
        }
    }

    fn gather<'m>(&self, out: &'m mut NdarrayMatrix<T>, map: impl Fn(f64) -> T + Sync) -> &'m [T] {
        let columns = self.node.columns.len();
        let cells = out.resize(self.x.len() / self.width, columns);
        let work = cells.len();
        tiles::<WIDE, _>(
            self.level,
            cells,
            columns,
            work,
            #[inline(always)]
            |row, columns, out| self.read(row, columns.start, out, &map),
        );
        out.cells()
    }

    /// The cells of `z` themselves, where reading them would only copy.
    fn in_place(&self, row: usize, positions: Range<usize>) -> Option<&[f64]> {
        let (Columns::Range(range), None) = (&self.node.columns, &self.node.shift) else { return None };
        T::as_f64(&self.x[row * self.width + range.start..][positions])
    }

    /// The rows, if each is one block that can be read where it lies.
    fn whole_rows<'r>(&'r self, reduction: &'r Reduction) -> Option<WholeRows<'r>> {
        let (Columns::Range(range), None) = (&self.node.columns, &self.node.shift) else { return None };
        let fits = range.len() == reduction.n && reduction.n <= Block::CELLS;
        let direct = matches!(reduction.kernel.reads(), Reads::Singles | Reads::Pairs);
        let cells = T::as_f64(&self.x[range.start..]).filter(|_| fits && direct)?;
        Some(WholeRows { cells, stride: self.width, n: reduction.n, weights: reduction.weights.as_deref() })
    }

    /// Totals every block of every group of every row as one parallel job, so that few long rows
    /// divide as well as many short ones, and then merges the blocks in order.
    fn reduce(&self, reduction: &Reduction, values: &mut [f64], totals: &mut Vec<[f64; 2]>, pace: &mut Pace) {
        if let Some(rows) = self.whole_rows(reduction) {
            return pace.divide(values, |first, values| {
                reduction.kernel.add_values(self.level, rows.from(first), reduction.scale, values)
            });
        }
        let groups = self.node.columns.len() / reduction.n;
        let blocks = reduction.terms().div_ceil(Block::CELLS).max(1);
        let places = |first: usize| Places {
            groups,
            blocks,
            next: (first / blocks / groups, first / blocks % groups, first % blocks),
        };
        totals.clear();
        totals.resize(values.len() * groups * blocks, [0.0; 2]);
        if reduction.kernel.reads() == Reads::PrefixSums && blocks > 1 {
            self.carry_sums(reduction, totals, blocks, places);
        }
        pace.divide(&mut totals[..], |first, totals| {
            let mut buffer = [0.0; Block::CELLS + 1];
            for (total, place) in totals.iter_mut().zip(places(first)) {
                *total =
                    reduction.kernel.totals(self.level, self.block(reduction, place, total[0], &mut buffer));
            }
        });
        let [first, second] = reduction.folds();
        let merge = |a: [f64; 2], b: &[f64; 2]| [first.merge(a[0], b[0]), second.merge(a[1], b[1])];
        let mut each_group =
            totals.chunks_exact(blocks).map(|totals| totals[1..].iter().fold(totals[0], merge));
        for value in values {
            let sum: f64 = each_group
                .by_ref()
                .take(groups)
                .map(|totals| reduction.kernel.value(totals, reduction.n))
                .sum();
            *value += reduction.scale * sum;
        }
    }

    /// Leaves with each block the sum of all the coordinates before it in its group.
    fn carry_sums(
        &self,
        reduction: &Reduction,
        totals: &mut [[f64; 2]],
        blocks: usize,
        places: impl Fn(usize) -> Places + Sync,
    ) {
        parallel::divide(&mut *totals, 16, &|first, totals| {
            let mut buffer = [0.0; Block::CELLS + 1];
            for (total, place) in totals.iter_mut().zip(places(first)) {
                total[0] =
                    *self.block(reduction, place, 0.0, &mut buffer).z.last().expect("blocks are not empty");
            }
        });
        for group in totals.chunks_mut(blocks) {
            group.iter_mut().fold(0.0, |before, total| before + std::mem::replace(&mut total[0], before));
        }
    }

    /// One block's cells. Prefix sums start from `carry`.
    fn block<'b>(
        &'b self,
        reduction: &'b Reduction,
        (row, group, block): Place,
        carry: f64,
        buffer: &'b mut [f64],
    ) -> Block<'b> {
        let (reads, start) = (reduction.kernel.reads(), block * Block::CELLS);
        let length = (reduction.terms() - start).min(Block::CELLS);
        let lookahead = usize::from(matches!(reads, Reads::Pairs | Reads::Ring));
        let first = group * reduction.n + start;
        let available = (length + lookahead).min(reduction.n - start);
        let direct = matches!(reads, Reads::Singles | Reads::Pairs)
            .then(|| self.in_place(row, first..first + available));
        let cells = direct.flatten().unwrap_or_else(|| {
            let (cells, wrapped) = buffer[..length + lookahead].split_at_mut(available);
            self.level.vectorize(
                #[inline(always)]
                || self.read(row, first, cells, |z| z),
            );
            self.read(row, group * reduction.n, wrapped, |z| z);
            if reads == Reads::PrefixSums {
                accumulate(cells, carry);
            }
            &buffer[..length + lookahead]
        });
        let weight = reduction.weights.as_deref().map_or(cells, |weights| &weights[start..]);
        Block { z: &cells[..length], next: &cells[lookahead..], weight: &weight[..length] }
    }
}

#[inline(always)]
fn subtract<T: Real, U>(
    out: &mut [U],
    cells: impl Iterator<Item = T>,
    shift: Option<&[f64]>,
    map: impl Fn(f64) -> U,
) {
    if let Some(shift) = shift {
        for ((out, cell), shift) in out.iter_mut().zip(cells).zip(shift) {
            *out = map(cell.widen() - shift);
        }
    } else {
        for (out, cell) in out.iter_mut().zip(cells) {
            *out = map(cell.widen());
        }
    }
}

/// Running sums in place, four at a time so that only one addition in four waits for the last.
fn accumulate(cells: &mut [f64], mut carry: f64) {
    let (fours, rest) = cells.as_chunks_mut::<4>();
    for four in fours {
        let [a, b, c, d] = *four;
        *four = [carry + a, carry + (a + b), carry + (a + b + c), carry + ((a + b) + (c + d))];
        carry = four[3];
    }
    for cell in rest {
        carry += *cell;
        *cell = carry;
    }
}

/// A row, a group within it and a block within that.
type Place = (usize, usize, usize);

/// Counts through places without dividing at each.
struct Places {
    groups: usize,
    blocks: usize,
    next: Place,
}

impl Iterator for Places {
    type Item = Place;

    fn next(&mut self) -> Option<Place> {
        let (row, group, block) = self.next;
        self.next = match (group + 1 < self.groups, block + 1 < self.blocks) {
            (_, true) => (row, group, block + 1),
            (true, false) => (row, group + 1, 0),
            (false, false) => (row + 1, 0, 0),
        };
        Some((row, group, block))
    }
}
