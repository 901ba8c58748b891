//! The kinds of objective.

use std::convert::Infallible;
use std::error::Error as StdError;

#[cfg(feature = "candle")]
use candle_core::Tensor;
use ndarray::ArrayView2;

use crate::backend::expression::Node;
use crate::error::BoxedError;

type Failable<T> = Result<T, BoxedError>;
type PointFn<'a> = dyn Fn(&[f64]) -> Failable<f64> + Send + Sync + 'a;
type MatrixFn<'a> = dyn FnMut(ArrayView2<'_, f64>) -> Failable<Vec<f64>> + Send + 'a;
#[cfg(feature = "candle")]
type TensorFn<'a> = dyn FnMut(&Tensor) -> Failable<Tensor> + Send + 'a;

/// The function to optimise. Any kind works with any algorithm and back end.
///
/// NaN marks a point as invalid: it loses to every other and is never the result. When a fallible
/// form fails, the run ends with [`Error::Objective`](crate::Error::Objective), which holds that
/// error and the best point so far.
///
/// ```
/// use matde::ndarray::Axis;
/// use matde::{Objective, Optimizer};
///
/// let sphere = Objective::matrix(|x| (&x * &x).sum_axis(Axis(1)));
/// let outcome = Optimizer::minimize(sphere, [(-5.0, 5.0); 3]).seed(1).run()?;
/// assert!(outcome.best_value() < 1e-12);
/// # Ok::<(), matde::Error>(())
/// ```
pub struct Objective<'a>(pub(crate) Kind<'a>);

pub(crate) enum Kind<'a> {
    Point(Box<PointFn<'a>>),
    Matrix(Box<MatrixFn<'a>>),
    #[cfg(feature = "candle")]
    Tensor(Box<TensorFn<'a>>),
    Expression(Vec<Node>),
    External,
}

impl<'a> Objective<'a> {
    /// A function of one point. Points are evaluated in parallel whenever that pays.
    pub fn point(function: impl Fn(&[f64]) -> f64 + Send + Sync + 'a) -> Self {
        Self::try_point(move |x| Ok::<_, Infallible>(function(x)))
    }

    /// A function of one point that can fail.
    pub fn try_point<E>(function: impl Fn(&[f64]) -> Result<f64, E> + Send + Sync + 'a) -> Self
    where
        E: Into<Box<dyn StdError + Send + Sync>>,
    {
        Self(Kind::Point(Box::new(move |x| function(x).map_err(Into::into))))
    }

    /// A function of a batch, one point a row, that gives one value a row.
    pub fn matrix<V>(mut function: impl FnMut(ArrayView2<'_, f64>) -> V + Send + 'a) -> Self
    where
        V: IntoIterator<Item = f64>,
    {
        Self::try_matrix(move |x| Ok::<_, Infallible>(function(x)))
    }

    /// A function of a batch that can fail.
    pub fn try_matrix<V, E>(mut function: impl FnMut(ArrayView2<'_, f64>) -> Result<V, E> + Send + 'a) -> Self
    where
        V: IntoIterator<Item = f64>,
        E: Into<Box<dyn StdError + Send + Sync>>,
    {
        Self(Kind::Matrix(Box::new(move |x| {
            // Far more than a right answer holds, so that only an endless iterator is cut short.
            let most = x.len() + (1 << 20);
            Ok(function(x).map_err(Into::into)?.into_iter().take(most).collect())
        })))
    }

    /// A function of an N x D tensor, in the run's precision and on its device, that gives N values
    /// in f64 or f32. Unless another is chosen, the back end is then candle's CPU device.
    #[cfg(feature = "candle")]
    pub fn tensor(mut function: impl FnMut(&Tensor) -> Tensor + Send + 'a) -> Self {
        Self::try_tensor(move |x| Ok::<_, Infallible>(function(x)))
    }

    /// A function of a tensor that can fail, as nearly every candle operation can.
    #[cfg(feature = "candle")]
    pub fn try_tensor<E>(mut function: impl FnMut(&Tensor) -> Result<Tensor, E> + Send + 'a) -> Self
    where
        E: Into<Box<dyn StdError + Send + Sync>>,
    {
        Self(Kind::Tensor(Box::new(move |x| function(x).map_err(Into::into))))
    }

    /// No function: the caller evaluates points itself, through a [`Session`](crate::Session).
    pub fn external() -> Self {
        Self(Kind::External)
    }
}

impl std::fmt::Debug for Objective<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Objective").finish_non_exhaustive()
    }
}
