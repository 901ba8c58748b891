//! A matrix of whichever back end a run has.

use std::any::Any;
use std::sync::OnceLock;

use crate::backend::{Storable, StoredMatrix, serialize_as_stored};
use crate::error::{Error, Result};
use crate::formula::{Arrays, Expr};

/// A matrix with a column for each variable, which lives on the run's device and in its precision.
///
/// The default is empty. [`Context::assign`](super::Context::assign) writes one, [`Arrays::matrix`] reads
/// it, and serde saves it.
#[derive(Default)]
pub struct Matrix {
    held: OnceLock<Box<dyn Storable>>,
    /// The cells as a checkpoint gave them, which a back end takes up when it first needs them.
    saved: StoredMatrix,
}

impl Matrix {
    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.shape().0
    }

    pub(super) fn get<M: Storable>(&self) -> Result<&M> {
        let held = match self.held.get() {
            Some(held) => held,
            None => M::restore(&self.saved).map(|matrix| self.held.get_or_init(|| Box::new(matrix)))?,
        };
        (&**held as &dyn Any).downcast_ref().ok_or_else(foreign)
    }

    pub(super) fn get_mut<M: Storable>(&mut self) -> Result<&mut M> {
        self.get::<M>()?;
        self.saved = StoredMatrix::default();
        self.held.get_mut().and_then(|held| (&mut **held as &mut dyn Any).downcast_mut()).ok_or_else(foreign)
    }
}

fn foreign() -> Error {
    Error::invalid("matrix", "one of another back end", "use only matrices that this run has made")
}

impl Storable for Matrix {
    fn shape(&self) -> (usize, usize) {
        self.held.get().map_or((self.saved.rows, self.saved.columns), |held| held.shape())
    }

    fn store(&self) -> Result<StoredMatrix> {
        self.held.get().map_or_else(|| Ok(self.saved.clone()), |held| held.store())
    }

    fn restore(stored: &StoredMatrix) -> Result<Self> {
        Ok(Self { held: OnceLock::new(), saved: stored.clone() })
    }
}

serialize_as_stored!(Matrix);

impl std::fmt::Debug for Matrix {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Matrix").field("shape", &self.shape()).finish_non_exhaustive()
    }
}

impl<'a> Arrays<'a> {
    /// A matrix as an expression. It must have the rows that are being computed, or just one, unless it
    /// is read through [`rows`](Expr::rows).
    pub fn matrix(&self, matrix: &'a Matrix) -> Expr<'_> {
        self.read(matrix)
    }
}
