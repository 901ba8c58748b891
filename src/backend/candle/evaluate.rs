//! Evaluating an expression as tensor operations.
//!
//! Terms are in the population's precision, and totals in f64.

use std::ops::Range;

use candle_core::{DType, Tensor};

use super::traced::Trace;
use super::{Candle, CandleMatrix, fetch, tensor_from};
use crate::backend::expression::{Columns, Node, Operation, Reduction};
use crate::backend::formula::{Cell, Fold, Reads};
use crate::backend::{Domain, Evaluates, Rows};
use crate::error::Result;

/// A formula keeps its intermediate tensors until it ends, so it takes this many cells at a time.
const CELLS_AT_ONCE: usize = 1 << 22;

/// A node with its constants on the device.
pub(crate) struct Step {
    node: Node,
    columns: Option<Tensor>,
    shift: Option<Tensor>,
    /// A reduction's weights, or a product's matrix.
    constant: Option<Tensor>,
    inner: Vec<Step>,
}

impl Evaluates<CandleMatrix> for Candle {
    type Program = Vec<Step>;

    fn domain(&self) -> &Domain {
        &self.domain
    }

    fn shape(&self, x: &CandleMatrix) -> (usize, usize) {
        x.0.as_ref().and_then(|tensor| tensor.dims2().ok()).unwrap_or((0, 0))
    }

    fn compile(&self, nodes: &[Node]) -> Result<Vec<Step>> {
        let row =
            |cells: &[f64]| Ok::<_, crate::Error>(self.factors(cells.iter().copied())?.reshape((1, ()))?);
        let step = |node: &Node| {
            let (constant, inner) = match &node.operation {
                Operation::Reduce(reduction) => (reduction.weights.as_deref().map(row), &[][..]),
                Operation::Multiply { matrix, inner } => {
                    (Some(tensor_from(matrix.view(), self.domain.precision(), &self.device)), &inner[..])
                }
                Operation::Cosine { inner } => (None, &inner[..]),
            };
            Ok(Step {
                node: node.clone(),
                columns: matches!(node.columns, Columns::List(_))
                    .then(|| self.indices(node.columns.iter()))
                    .transpose()?,
                shift: node.shift.as_deref().map(row).transpose()?,
                constant: constant.transpose()?,
                inner: self.compile(inner)?,
            })
        };
        nodes.iter().map(step).collect()
    }

    fn evaluate(&self, program: &mut Vec<Step>, x: &CandleMatrix, rows: Range<usize>) -> Result<Vec<f64>> {
        let mut values = vec![0.0; rows.len()];
        let at_once = CELLS_AT_ONCE.div_ceil(self.dimension());
        for (values, first) in values.chunks_mut(at_once).zip(rows.step_by(at_once)) {
            let x = self.as_tensor(x, first..first + values.len())?;
            program.iter().try_for_each(|step| step.add_to(values, &x))?;
        }
        Ok(values)
    }
}

impl Step {
    fn add_to(&self, values: &mut [f64], x: &Tensor) -> Result<()> {
        let mut z = match &self.columns {
            Some(columns) => x.contiguous()?.index_select(columns, 1)?,
            None => x.narrow(1, self.node.columns.iter().next().unwrap_or(0), self.node.columns.len())?,
        };
        if let Some(shift) = &self.shift {
            z = z.broadcast_sub(shift)?;
        }
        let mapped = match (&self.node.operation, &self.constant) {
            (Operation::Reduce(reduction), _) => return self.reduce(reduction, values, &z),
            (_, Some(matrix)) => {
                z.reshape(((), matrix.dim(0)?))?.matmul(matrix)?.reshape((values.len(), ()))?
            }
            (_, None) => z.cos()?,
        };
        self.inner.iter().try_for_each(|step| step.add_to(values, &mapped))
    }

    fn reduce(&self, reduction: &Reduction, values: &mut [f64], z: &Tensor) -> Result<()> {
        let (n, terms) = (reduction.n, reduction.terms());
        let groups = z.reshape(((), n))?;
        let mut totals = reduction.folds().map(|fold| vec![fold.identity(); groups.dims()[0]]);
        if terms > 0 {
            let (z, next) = match reduction.kernel.reads() {
                Reads::Singles => (groups.clone(), groups),
                Reads::Pairs => (groups.narrow(1, 0, terms)?, groups.narrow(1, 1, terms)?),
                Reads::Ring => (groups.clone(), groups.roll(-1, 1)?),
                Reads::PrefixSums => (prefix_sums(&groups)?, groups),
            };
            let weight = self.constant.as_ref().unwrap_or(&z).narrow(1, 0, terms)?;
            let trace = Trace::default();
            let cell = Cell { z: trace.hold(z), next: trace.hold(next), weight: trace.hold(weight) };
            let ([first, second], folds) = (reduction.kernel.tensor_terms(cell), reduction.kernel.folds());
            totals[0] = total(folds.0, &first.result()?)?;
            if let Some(fold) = folds.1 {
                totals[1] = total(fold, &second.result()?)?;
            }
        }
        let mut each_group =
            totals[0].iter().zip(&totals[1]).map(|(&a, &b)| reduction.kernel.value([a, b], n));
        for value in values {
            *value += reduction.scale * each_group.by_ref().take(self.node.columns.len() / n).sum::<f64>();
        }
        Ok(())
    }
}

/// The total of each row.
fn total(fold: Fold, terms: &Tensor) -> Result<Vec<f64>> {
    let terms = terms.to_dtype(DType::F64)?;
    let totals = match fold {
        Fold::Sum => terms.sum_keepdim(1)?,
        Fold::LogProduct => terms.log()?.sum_keepdim(1)?,
        Fold::Product => product(terms)?,
        Fold::Max => {
            // candle's maximum may drop a NaN, which the sum keeps.
            let sum = terms.sum_keepdim(1)?;
            sum.eq(&sum)?.where_cond(&terms.max_keepdim(1)?, &sum)?
        }
    };
    Ok(fetch(&totals)?.into_iter().collect())
}

/// candle has no product reduction, so multiply the two halves until one column is left.
fn product(mut terms: Tensor) -> Result<Tensor> {
    while terms.dim(1)? > 1 {
        if terms.dim(1)? % 2 == 1 {
            terms = Tensor::cat(&[&terms, &terms.narrow(1, 0, 1)?.ones_like()?], 1)?;
        }
        let half = terms.dim(1)? / 2;
        terms = (terms.narrow(1, 0, half)? * terms.narrow(1, half, half)?)?;
    }
    Ok(terms)
}

/// The doubling scan of Hillis and Steele (1986), because `cumsum` takes memory quadratic in D.
fn prefix_sums(z: &Tensor) -> Result<Tensor> {
    let (mut sums, n, mut stride) = (z.clone(), z.dim(1)?, 1);
    while stride < n {
        sums = (&sums + sums.narrow(1, 0, n - stride)?.pad_with_zeros(1, stride, 0)?)?;
        stride *= 2;
    }
    Ok(sums)
}
