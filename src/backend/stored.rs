//! A matrix as a checkpoint holds it.

use std::any::Any;

use serde::{Deserialize, Serialize};

use super::Precision;
use crate::error::{Error, Result};

/// A matrix of any back end.
pub(crate) trait Storable: Any + Send + Sync {
    fn shape(&self) -> (usize, usize);

    fn store(&self) -> Result<StoredMatrix>;

    fn restore(stored: &StoredMatrix) -> Result<Self>
    where
        Self: Sized;
}

/// Gives a [`Storable`] matrix the stored form in serde.
macro_rules! serialize_as_stored {
    ($matrix:ty $(, $parameter:ident: $bound:ident)?) => {
        impl$(<$parameter: $bound>)? serde::Serialize for $matrix {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                self.store().map_err(serde::ser::Error::custom)?.serialize(serializer)
            }
        }

        impl<'de, $($parameter: $bound)?> serde::Deserialize<'de> for $matrix {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                Self::restore(&StoredMatrix::deserialize(deserializer)?).map_err(serde::de::Error::custom)
            }
        }
    };
}
pub(crate) use serialize_as_stored;

/// Row-major, little-endian cells.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct StoredMatrix {
    pub(super) precision: Precision,
    pub(crate) rows: usize,
    pub(crate) columns: usize,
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

    pub(super) fn values<T>(&self, convert: impl Fn(f64) -> T) -> Result<Vec<T>> {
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
            let found = format!("{} cells in {} x {}", values.len(), self.rows, self.columns);
            Err(Error::invalid("saved matrix", found, "use a file that matde wrote"))
        }
    }
}
