//! Moving rows about as tensor expressions.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::PoisonError;

use candle_core::Tensor;
use ndarray::{ArrayView2, CowArray, Ix2};

use super::stages::CandleMask;
use super::sweep::{Bound, Sweep};
use super::{Candle, CandleMatrix, fetch, tensor_from};
use crate::backend::{Coding, Edit, Evaluates, Rows, Scale};
use crate::error::Result;
use crate::formula::plan::Term;
use crate::formula::{Binary, Shared};
use crate::operators::{Mutants, Repair};

/// A coding as values for each column. They are kept, so that each batch need not send them again.
#[derive(Debug)]
pub(super) struct Decoder {
    scales: Vec<Scale>,
    decoded: Vec<(f64, f64)>,
    /// Whether it is logarithmic, whether it is whole, and its bounds.
    columns: [Shared<f64>; 4],
}

impl Decoder {
    fn new(coding: &Coding) -> Self {
        let (scales, decoded) = (coding.scales.clone(), coding.decoded.bounds().to_vec());
        let columns = [
            scales.iter().map(|scale| scale.is_logarithmic().into()).collect(),
            scales.iter().map(|scale| scale.is_whole().into()).collect(),
            decoded.iter().map(|pair| pair.0).collect(),
            decoded.iter().map(|pair| pair.1).collect(),
        ];
        Self { scales, decoded, columns }
    }

    fn serves(&self, coding: &Coding) -> bool {
        self.scales == coding.scales && self.decoded == coding.decoded.bounds()
    }
}

impl Rows for Candle {
    fn cross(
        &self,
        trial: &mut CandleMatrix,
        mutants: Mutants<'_, CandleMatrix>,
        mask: &CandleMask,
        repair: Repair,
    ) -> Result<()> {
        self.check_mutants(&mutants, (mask.cuts.rows(), mask.dimension))?;
        self.assign(mutants.donors.len(), [trial], |g, _| {
            let crossed = mask
                .crossed
                .as_ref()
                .map_or_else(|| mask.cuts.express(g, mask.key), |dense| g.read(dense).gt(0.0));
            [mutants.trials(g, crossed, repair, mask.key)]
        })
    }

    fn gather(&self, out: &mut CandleMatrix, from: &CandleMatrix, rows: &[usize]) -> Result<()> {
        if rows.is_empty() {
            *out = CandleMatrix::default();
            return Ok(());
        }
        self.assign(rows.len(), [out], |g, _| [g.read(from).rows(g.indices(rows.iter().copied()))])
    }

    fn copy_rows(&self, to: &mut CandleMatrix, from: &CandleMatrix, moves: &[(usize, usize)]) -> Result<()> {
        let moves: BTreeMap<usize, usize> = moves.iter().copied().collect();
        let Some((&last, _)) = moves.last_key_value() else { return Ok(()) };
        let from = self.tensor(from)?;
        self.scatter(&self.in_place(to, self.rows(to).max(last + 1))?, &from, &Vec::from_iter(moves))
    }

    fn edit(&self, x: &mut CandleMatrix, edits: &[Edit]) -> Result<()> {
        if edits.is_empty() {
            return Ok(());
        }
        let cells = self.in_place(x, self.rows(x))?.reshape(((), 1))?;
        let operations = [Binary::Multiply, Binary::Add, Binary::Max, Binary::Min];
        let operands = |edit: &Edit| {
            let (lower, upper) = self.domain.bounds()[edit.column];
            [edit.keep, edit.offset, lower, upper]
        };
        self.run_sweeps(vec![Sweep::new((edits.len(), 1), self.real, |s| {
            let places = s.at(edits.iter().map(|edit| edit.row * self.dimension() + edit.column));
            let mut value = s.take(&cells, places);
            for (step, operation) in operations.into_iter().enumerate() {
                let list = s.list(self.real, edits.iter().map(|edit| operands(edit)[step]));
                let operand = s.push(Term::Leaf(Bound::Listed(list)));
                value = s.binary(operation, value, operand);
            }
            s.write(&cells, places, 0, value);
        })])
    }

    fn decode(&self, out: &mut CandleMatrix, x: &CandleMatrix, coding: &Coding) -> Result<()> {
        let mut kept = self.decoder.lock().unwrap_or_else(PoisonError::into_inner);
        kept.take_if(|decoder| !decoder.serves(coding));
        let columns = kept.get_or_insert_with(|| Decoder::new(coding)).columns.clone();
        drop(kept);
        self.assign(self.rows(x), [out], |g, _| {
            let [is_logarithmic, is_whole, lower, upper] = columns.each_ref().map(|values| g.shared(values));
            let x = g.read(x);
            let value = is_logarithmic.gt(0.0).select(x.exp(), x);
            // Adding zero turns -0 into 0.
            [is_whole.gt(0.0).select(value.round() + 0.0, value).clamp(lower, upper)]
        })
    }

    fn on_host<'a>(&self, x: &'a CandleMatrix, rows: Range<usize>) -> Result<CowArray<'a, f64, Ix2>> {
        Ok(fetch(&self.tensor(x)?.narrow(0, rows.start, rows.len())?)?.into())
    }

    fn as_tensor(&self, x: &CandleMatrix, rows: Range<usize>) -> Result<Tensor> {
        let tensor = self.own(x.tensor().expect("a batch has rows"))?.narrow(0, rows.start, rows.len())?;
        // The objective may mix it with tensors of the same GPU that are on other streams.
        #[cfg(feature = "cuda")]
        self.gpu.as_deref().map(super::cuda::Gpu::wait_for_every_stream).transpose()?;
        Ok(tensor)
    }

    fn adopt(&self, out: &mut CandleMatrix, points: ArrayView2<'_, f64>) -> Result<()> {
        *out = CandleMatrix::holding(tensor_from(points, self.domain.precision(), &self.device)?)?;
        Ok(())
    }

    fn synchronize(&self) -> Result<()> {
        Ok(self.device.synchronize()?)
    }
}
