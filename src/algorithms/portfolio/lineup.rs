//! Attempts side by side in one batch, whose rows are a multiple of the least that the user wants.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::algorithms::Context;
use crate::backend::AllStages;
use crate::error::Result;
use crate::random::Purpose;

/// Any rows after those of the parts are drawn uniformly.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Lineup(Vec<Part>);

#[derive(Serialize, Deserialize)]
pub(super) struct Part {
    pub(super) attempt: usize,
    pub(super) rows: Range<usize>,
}

impl Lineup {
    pub(super) fn parts(&self) -> &[Part] {
        &self.0
    }

    pub(super) fn take(&mut self) -> Vec<Part> {
        std::mem::take(&mut self.0)
    }

    pub(super) fn rows(&self) -> usize {
        self.0.last().map_or(0, |part| part.rows.end)
    }

    pub(super) fn has(&self, attempt: usize) -> bool {
        self.0.iter().any(|part| part.attempt == attempt)
    }

    pub(super) fn is_full(&self, min_batch: usize) -> bool {
        self.rows() > 0 && self.rows().is_multiple_of(min_batch)
    }

    /// Adds an attempt's rows if they are the first, or fit before the next multiple of `min_batch`.
    pub(super) fn admit(&mut self, attempt: usize, rows: usize, min_batch: usize) -> bool {
        let rows = self.rows()..self.rows() + rows;
        let fits = rows.start == 0 || rows.end <= rows.start.next_multiple_of(min_batch);
        self.0.extend(fits.then_some(Part { attempt, rows }));
        fits
    }

    /// The whole batch, unless one attempt's will serve as it is.
    pub(super) fn join<B: AllStages, A>(
        &self,
        cx: &Context<'_, B>,
        attempts: &mut [A],
        batch_of: impl Fn(&mut A) -> &B::Matrix,
    ) -> Result<Option<B::Matrix>> {
        if self.0.len() == 1 && self.is_full(cx.outline.min_batch) {
            return Ok(None);
        }
        let mut joined = B::Matrix::default();
        let rows = self.rows().next_multiple_of(cx.outline.min_batch);
        cx.stages.sample(&mut joined, rows, cx.key.of(Purpose::Restart))?;
        for Part { attempt, rows } in &self.0 {
            let moves = Vec::from_iter(rows.clone().zip(0..));
            cx.stages.copy_rows(&mut joined, batch_of(&mut attempts[*attempt]), &moves)?;
        }
        Ok(Some(joined))
    }
}
