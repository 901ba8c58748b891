//! A tensor that stages write in place, that may be empty, and that a checkpoint can hold.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use candle_core::{DType, Device, Tensor};

use super::{Candle, dtype_of, fetch};
use crate::backend::{Precision, Storable, StoredMatrix, serialize_as_stored};
use crate::error::{Result, require};

/// A population on a candle device.
#[derive(Debug, Default)]
pub struct CandleMatrix {
    /// The leading cells of `store`.
    view: Option<Tensor>,
    /// It never shrinks, so that a generation allocates nothing.
    store: Option<Tensor>,
    /// Whether someone else may hold the cells. The next write then goes to new memory.
    lent: AtomicBool,
}

impl CandleMatrix {
    /// The Np x D tensor, unless the matrix is still empty. Later stages do not change it.
    pub fn tensor(&self) -> Option<&Tensor> {
        self.lent.store(true, Relaxed);
        self.view.as_ref()
    }

    pub(super) fn holding(tensor: Tensor) -> candle_core::Result<Self> {
        Ok(Self { store: Some(tensor.flatten_all()?), view: Some(tensor), lent: AtomicBool::new(false) })
    }

    /// Whether it holds a mask, in a byte for each cell.
    pub(super) fn is_mask(&self) -> bool {
        self.view.as_ref().is_some_and(|tensor| tensor.dtype() == DType::U8)
    }

    pub(super) fn download(&self) -> Result<ndarray::Array2<f64>> {
        self.view.as_ref().map_or_else(|| Ok(ndarray::Array2::zeros((0, 0))), fetch)
    }
}

impl Candle {
    /// A matrix's tensor on this device; one read from a checkpoint starts on the CPU.
    pub(super) fn tensor(&self, matrix: &CandleMatrix) -> Result<Tensor> {
        self.check_shape_of(matrix)?;
        let tensor = matrix.view.as_ref().expect("a matrix that has rows has a tensor");
        require(
            tensor.dtype() == self.real || matrix.is_mask(),
            "matrix precision",
            tensor.dtype().as_str(),
            format_args!("these stages work in {}", self.domain.precision()),
        )?;
        self.own(tensor)
    }

    /// The tensor of `matrix` in a new shape and type, to be written all over.
    pub(super) fn reshaped(
        &self,
        matrix: &mut CandleMatrix,
        shape: (usize, usize),
        dtype: DType,
    ) -> Result<Tensor> {
        let cells = shape.0 * shape.1;
        let serves = |store: &Tensor| {
            store.elem_count() >= cells && store.dtype() == dtype && store.device().same_device(&self.device)
        };
        if *matrix.lent.get_mut() || !matrix.store.as_ref().is_some_and(serves) {
            *matrix = CandleMatrix::default();
            *matrix = CandleMatrix::holding(self.allocate(shape, dtype)?)?;
        } else if let Some(store) = matrix.store.as_ref().filter(|_| matrix.shape() != shape) {
            matrix.view = Some(store.narrow(0, 0, cells)?.reshape(shape)?);
        }
        Ok(matrix.view.clone().expect("both ways give it a tensor"))
    }

    /// The tensor of `out` with this many members, to be written all over.
    pub(super) fn output(&self, out: &mut CandleMatrix, rows: usize) -> Result<Tensor> {
        self.reshaped(out, (rows, self.dimension()), if out.is_mask() { DType::U8 } else { self.real })
    }

    /// As [`Self::output`], with the members that `x` has kept in their rows.
    pub(super) fn in_place(&self, x: &mut CandleMatrix, rows: usize) -> Result<Tensor> {
        if x.shape().0 == 0 {
            return self.output(x, rows);
        }
        let before = self.tensor(x)?;
        let store = x.store.as_ref().map(Tensor::id);
        let after = self.output(x, rows)?;
        if x.store.as_ref().map(Tensor::id) != store {
            self.scatter(&after, &before, &Vec::from_iter((0..before.dims()[0]).map(|row| (row, row))))?;
        }
        Ok(after)
    }
}

impl Clone for CandleMatrix {
    fn clone(&self) -> Self {
        Self { view: self.tensor().cloned(), store: None, lent: AtomicBool::new(true) }
    }
}

impl Storable for CandleMatrix {
    fn shape(&self) -> (usize, usize) {
        self.view.as_ref().and_then(|tensor| tensor.dims2().ok()).unwrap_or((0, 0))
    }

    fn store(&self) -> Result<StoredMatrix> {
        let is_single = self.view.as_ref().is_some_and(|tensor| tensor.dtype() == DType::F32);
        let cells = self.download()?;
        Ok(StoredMatrix::new(
            if is_single { Precision::F32 } else { Precision::F64 },
            cells.dim(),
            cells.into_iter(),
        ))
    }

    fn restore(stored: &StoredMatrix) -> Result<Self> {
        if stored.rows == 0 {
            return Ok(Self::default());
        }
        let tensor =
            Tensor::from_vec(stored.values(|cell| cell)?, (stored.rows, stored.columns), &Device::Cpu)?;
        Ok(Self::holding(tensor.to_dtype(dtype_of(stored.precision))?)?)
    }
}

serialize_as_stored!(CandleMatrix);
