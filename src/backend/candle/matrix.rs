//! A tensor that may be empty, and that a checkpoint can hold.

use candle_core::{DType, Device, Tensor};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};

use super::{dtype_of, fetch};
use crate::backend::Precision;
use crate::backend::stored::StoredMatrix;
use crate::error::Result;

/// A population on a candle device.
#[derive(Clone, Debug, Default)]
pub struct CandleMatrix(pub(super) Option<Tensor>);

impl CandleMatrix {
    /// The Np x D tensor, unless the matrix is still empty.
    pub fn tensor(&self) -> Option<&Tensor> {
        self.0.as_ref()
    }

    /// Stages end with this, so it gives their result.
    pub(super) fn set(&mut self, tensor: Tensor) -> Result<()> {
        self.0 = Some(tensor.contiguous()?);
        Ok(())
    }
}

impl Serialize for CandleMatrix {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Some(tensor) = &self.0 else {
            return StoredMatrix::new(Precision::F64, (0, 0), std::iter::empty()).serialize(serializer);
        };
        let precision = if tensor.dtype() == DType::F32 { Precision::F32 } else { Precision::F64 };
        let cells = fetch(tensor).map_err(ser::Error::custom)?;
        StoredMatrix::new(precision, cells.dim(), cells.into_iter()).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for CandleMatrix {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let stored = StoredMatrix::deserialize(deserializer)?;
        if stored.rows == 0 {
            return Ok(Self(None));
        }
        Tensor::from_vec(stored.values(|cell| cell)?, (stored.rows, stored.columns), &Device::Cpu)
            .and_then(|tensor| tensor.to_dtype(dtype_of(stored.precision)))
            .map(|tensor| Self(Some(tensor)))
            .map_err(de::Error::custom)
    }
}
