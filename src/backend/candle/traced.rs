//! Tensors as formula arithmetic.

use std::cell::RefCell;
use std::ops::{Add, Div, Mul, Sub};

use candle_core::{Result, Tensor};

use crate::backend::formula::Arithmetic;

/// Owns the tensors of one formula, and its first error.
#[derive(Default)]
pub(super) struct Trace {
    tensors: RefCell<Vec<Tensor>>,
    failure: RefCell<Option<candle_core::Error>>,
}

impl Trace {
    pub(super) fn hold(&self, tensor: Tensor) -> Traced<'_> {
        let mut tensors = self.tensors.borrow_mut();
        tensors.push(tensor);
        Traced { trace: self, index: tensors.len() - 1 }
    }
}

/// A handle that is `Copy` and whose operators cannot fail, so that a formula reads as it does
/// on numbers. An error is kept until the result is asked for.
#[derive(Clone, Copy)]
pub(crate) struct Traced<'t> {
    trace: &'t Trace,
    index: usize,
}

impl Traced<'_> {
    pub(super) fn result(self) -> Result<Tensor> {
        self.trace.failure.take().map_or_else(|| Ok(self.tensor()), Err)
    }

    fn tensor(self) -> Tensor {
        self.trace.tensors.borrow()[self.index].clone()
    }

    fn apply(self, operation: impl FnOnce(&Tensor) -> Result<Tensor>) -> Self {
        match operation(&self.tensor()) {
            Ok(tensor) => self.trace.hold(tensor),
            Err(error) => {
                self.trace.failure.borrow_mut().get_or_insert(error);
                self
            }
        }
    }
}

macro_rules! operator {
    ($($trait:ident $method:ident $broadcast:ident),+) => {$(
        impl $trait for Traced<'_> {
            type Output = Self;

            fn $method(self, other: Self) -> Self {
                self.apply(|tensor| tensor.$broadcast(&other.tensor()))
            }
        }

        impl $trait<f64> for Traced<'_> {
            type Output = Self;

            fn $method(self, other: f64) -> Self {
                self.apply(|tensor| $trait::$method(tensor, other))
            }
        }
    )+};
}

operator!(Add add broadcast_add, Sub sub broadcast_sub, Mul mul broadcast_mul, Div div broadcast_div);

impl Arithmetic for Traced<'_> {
    fn abs(self) -> Self {
        self.apply(Tensor::abs)
    }

    fn sqrt(self) -> Self {
        self.apply(Tensor::sqrt)
    }

    fn sin(self) -> Self {
        self.apply(Tensor::sin)
    }

    fn nearest(self) -> Self {
        self.apply(Tensor::round)
    }

    fn tenth_root(self) -> Self {
        self.apply(|tensor| tensor.powf(0.1))
    }
}
