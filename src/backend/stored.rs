//! A matrix as a checkpoint holds it.

use serde::{Deserialize, Serialize};

use super::Precision;

/// Row-major, little-endian cells.
#[derive(Serialize, Deserialize)]
pub(super) struct StoredMatrix {
    pub(super) precision: Precision,
    pub(super) rows: usize,
    pub(super) columns: usize,
    #[serde(with = "serde_bytes")]
    cells: Vec<u8>,
}

impl StoredMatrix {
    pub(super) fn new(
        precision: Precision,
        (rows, columns): (usize, usize),
        values: impl Iterator<Item = f64>,
    ) -> Self {
        let mut cells = Vec::with_capacity(rows * columns * precision.bytes());
        values.for_each(|value| match precision {
            Precision::F64 => cells.extend(value.to_le_bytes()),
            Precision::F32 => cells.extend((value as f32).to_le_bytes()),
        });
        Self { precision, rows, columns, cells }
    }

    pub(super) fn values<T, E: serde::de::Error>(&self, convert: impl Fn(f64) -> T) -> Result<Vec<T>, E> {
        let values: Vec<T> = match self.precision {
            Precision::F64 => {
                self.cells.as_chunks().0.iter().map(|&b| convert(f64::from_le_bytes(b))).collect()
            }
            Precision::F32 => {
                self.cells.as_chunks().0.iter().map(|&b| convert(f32::from_le_bytes(b).into())).collect()
            }
        };
        if self.rows.checked_mul(self.columns) == Some(values.len()) {
            Ok(values)
        } else {
            Err(E::custom(format!("{} cells in a {} x {} matrix", values.len(), self.rows, self.columns)))
        }
    }
}
