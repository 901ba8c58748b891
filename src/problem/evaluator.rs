//! Calling any kind of objective on any back end.

use std::ops::Range;
use std::sync::OnceLock;

use ndarray::{Array2, ArrayView2};

use super::{Fitness, Kind, Problem};
use crate::backend::AllStages;
use crate::backend::ndarray::parallel::Pace;
use crate::error::{BoxedError, Error, Result};

/// The memory and timings that evaluation keeps from one batch to the next.
pub(crate) struct Evaluator<B: AllStages> {
    program: B::Program,
    on_host: Array2<f64>,
    objective_pace: Pace,
    constraint_pace: Pace,
}

impl<B: AllStages> Evaluator<B> {
    pub(crate) fn new(stages: &B, problem: &Problem<'_>) -> Result<Self> {
        let nodes = if let Kind::Expression(nodes) = &problem.objective.0 { &nodes[..] } else { &[] };
        Ok(Self {
            program: stages.compile(nodes)?,
            on_host: Array2::zeros((0, 0)),
            objective_pace: Pace::default(),
            constraint_pace: Pace::default(),
        })
    }

    /// Evaluates `rows` of `x`, or takes the values that the caller `told`, and appends their
    /// fitness to `out`. If only some points fail, the others are still appended, in their places.
    pub(crate) fn evaluate(
        &mut self,
        stages: &B,
        problem: &mut Problem<'_>,
        (x, rows): (&B::Matrix, Range<usize>),
        told: Option<&[Fitness]>,
        out: &mut Vec<Fitness>,
    ) -> Result<()> {
        let mut failure = None;
        let values = match (told, &mut problem.objective.0) {
            (Some(told), _) => told.iter().map(|told| told.cost).collect(),
            (None, Kind::Expression(_)) => stages.evaluate(&mut self.program, x, rows.clone())?,
            (None, Kind::Point(function)) => {
                let points = stages.on_host_in(x, rows.clone(), &mut self.on_host)?;
                let values;
                (values, failure) = each_row(&mut self.objective_pace, points, &**function);
                values
            }
            (None, Kind::Matrix(function)) => {
                function(stages.on_host_in(x, rows.clone(), &mut self.on_host)?).map_err(Error::objective)?
            }
            #[cfg(feature = "candle")]
            (None, Kind::Tensor(function)) => tensor_values(
                &function(&stages.as_tensor(x, rows.clone())?).map_err(Error::objective)?,
                rows.len(),
            )?,
            (None, Kind::External) => {
                return Err(Error::invalid("objective", "external", "call `start`, then `ask` and `tell`"));
            }
        };
        if values.len() != rows.len() {
            return Err(Error::objective(format!(
                "it gave {} values for {} points; give one a point",
                values.len(),
                rows.len()
            )));
        }
        let mut violations = Vec::new();
        if !problem.constraints.is_empty() {
            let points = stages.on_host_in(x, rows, &mut self.on_host)?;
            violations =
                each_row(&mut self.constraint_pace, points, &|x| Ok(problem.constraints.violation(x))).0;
        }
        out.extend(values.into_iter().enumerate().map(|(row, value)| {
            let violation =
                violations.get(row).unwrap_or(&0.0) + told.map_or(0.0, |told| told[row].violation);
            Fitness::new(problem.reading.cost(value), violation)
        }));
        failure.map_or(Ok(()), |source| Err(Error::objective(source)))
    }
}

/// Applies `function` to the rows in parallel. After a failure no more are started, and rows
/// without a value have NaN.
fn each_row(
    pace: &mut Pace,
    points: ArrayView2<'_, f64>,
    function: &(impl Fn(&[f64]) -> Result<f64, BoxedError> + Sync + ?Sized),
) -> (Vec<f64>, Option<BoxedError>) {
    let (cells, dimension) = (points.to_slice().expect("back ends give whole rows in order"), points.ncols());
    let (mut values, failure) = (vec![f64::NAN; points.nrows()], OnceLock::new());
    pace.divide(&mut values[..], |first, values| {
        for (value, point) in values.iter_mut().zip(cells[first * dimension..].chunks_exact(dimension)) {
            if failure.get().is_some() {
                return;
            }
            match function(point) {
                Ok(result) => *value = result,
                Err(error) => drop(failure.set(error)),
            }
        }
    });
    (values, failure.into_inner())
}

#[cfg(feature = "candle")]
fn tensor_values(values: &candle_core::Tensor, rows: usize) -> Result<Vec<f64>> {
    use candle_core::DType::{F32, F64};

    let (shape, dtype) = (values.dims(), values.dtype());
    if (shape != [rows] && shape != [rows, 1]) || !matches!(dtype, F64 | F32) {
        return Err(Error::objective(format!(
            "it gave a tensor of shape {shape:?} in {dtype:?}; give shape [{rows}] in F64 or F32"
        )));
    }
    Ok(values.flatten_all()?.to_dtype(F64)?.to_vec1()?)
}
