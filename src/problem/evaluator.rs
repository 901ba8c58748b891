//! Calling any kind of objective on any back end.

use std::ops::Range;
use std::sync::{Arc, Mutex, OnceLock};

use ndarray::{Array2, ArrayView2, Axis, aview1};

use super::evaluations::Lines;
use super::{Constraints, Evaluations, Formulas, Kind, Pointwise, Problem};
use crate::backend::AllStages;
use crate::error::{Error, Result, catch_panic};
use crate::parallel::Pace;

/// The programs, memory and timings that evaluation keeps from one batch to the next.
pub(crate) struct Evaluator<B: AllStages> {
    objective: Option<B::Program>,
    /// Each with its first place among the constraints' values.
    constraints: Vec<(usize, B::Program)>,
    on_host: Array2<f64>,
    objective_pace: Pace,
    constraint_pace: Pace,
}

/// Consecutive rows of a matrix, as the objective is to see them.
pub(crate) struct Points<'a, B: AllStages> {
    pub(crate) stages: &'a B,
    pub(crate) x: &'a B::Matrix,
    pub(crate) rows: Range<usize>,
}

impl<B: AllStages> Points<'_, B> {
    fn on_host_in<'a>(&'a self, buffer: &'a mut Array2<f64>) -> Result<ArrayView2<'a, f64>> {
        self.stages.on_host_in(self.x, self.rows.clone(), buffer)
    }

    fn values_of(&self, program: &mut B::Program) -> Result<Vec<f64>> {
        self.stages.evaluate(program, self.x, self.rows.clone())
    }
}

impl<B: AllStages> Evaluator<B> {
    pub(crate) fn new(stages: &B, formulas: &Formulas) -> Result<Self> {
        let compile = |graph| stages.compile(graph, formulas.reuse);
        let constraints = formulas.constraints.iter().map(|(place, graph)| Ok((*place, compile(graph)?)));
        Ok(Self {
            objective: formulas.objective.as_ref().map(compile).transpose()?,
            constraints: constraints.collect::<Result<_>>()?,
            on_host: Array2::zeros((0, 0)),
            objective_pace: Pace::default(),
            constraint_pace: Pace::default(),
        })
    }

    /// The objective's program, if it is a formula.
    pub(crate) fn objective(&mut self) -> Option<&mut B::Program> {
        self.objective.as_mut()
    }

    /// Evaluates the objective and the constraints. If a function of one point fails, the result
    /// holds the error and the points that were finished.
    pub(crate) fn evaluate(
        &mut self,
        problem: &mut Problem<'_>,
        points: &Points<'_, B>,
    ) -> Result<Evaluations> {
        let lines = points.rows.len();
        let constraints = &problem.constraints;
        let count = constraints.layout().count();
        let mut evaluations = match &mut problem.objective {
            Kind::Formula(_) if !self.constraints.is_empty() => {
                let mut evaluations = Evaluations::blank(lines, count);
                self.run_formulas(true, points, &mut evaluations)?;
                self.call_closures(constraints, points, &mut evaluations)?;
                return Ok(evaluations);
            }
            Kind::Formula(_) => {
                let program = self.objective.as_mut().expect("compiled with the evaluator");
                Evaluations::new(points.values_of(program)?, count)
            }
            Kind::Point(function) => {
                let pointwise = Pointwise { function: &**function, constraints };
                let mut evaluations = Evaluations::blank(lines, count);
                self.evaluate_formulas(points, &mut evaluations)?;
                let on_host = points.on_host_in(&mut self.on_host)?;
                each_row(&mut self.objective_pace, on_host, &mut evaluations, |x, _, values| {
                    pointwise.call(x, values)
                });
                evaluations.time_a_line = self.objective_pace.time_an_item();
                return Ok(evaluations);
            }
            Kind::Matrix(function) => {
                let mut evaluations = Evaluations::blank(lines, count);
                let (inequalities, equalities) = evaluations.joint_columns(constraints);
                let on_host = points.on_host_in(&mut self.on_host)?;
                evaluations.values =
                    catch_panic(|| function(on_host, inequalities, equalities).map_err(Error::objective))?;
                evaluations
            }
            #[cfg(feature = "candle")]
            Kind::Tensor(function) => {
                let tensor = points.stages.as_tensor(points.x, points.rows.clone())?;
                let values = catch_panic(|| function(&tensor).map_err(Error::objective))?;
                Evaluations::new(tensor_values(&values, lines)?, count)
            }
            Kind::External => {
                return Err(Error::invalid("objective", "external", "call `start`, then `ask` and `tell`"));
            }
        };
        if evaluations.values.len() != lines {
            let given = evaluations.values.len();
            return Err(Error::objective(format!(
                "it gave {given} values for {lines} points; give one a point"
            )));
        }
        self.constrain(constraints, points, &mut evaluations)?;
        Ok(evaluations)
    }

    /// Writes the constraints that are functions of their own into `evaluations`.
    pub(crate) fn constrain(
        &mut self,
        constraints: &Constraints<'_>,
        points: &Points<'_, B>,
        evaluations: &mut Evaluations,
    ) -> Result<()> {
        self.call_closures(constraints, points, evaluations)?;
        self.evaluate_formulas(points, evaluations)
    }

    fn call_closures(
        &mut self,
        constraints: &Constraints<'_>,
        points: &Points<'_, B>,
        evaluations: &mut Evaluations,
    ) -> Result<()> {
        if constraints.has_closures() {
            let on_host = points.on_host_in(&mut self.on_host)?;
            each_row(&mut self.constraint_pace, on_host, evaluations, |x, value, values| {
                constraints.call_closures(x, values);
                Ok(value)
            });
            evaluations.failure.take().map_or(Ok(()), Err)?;
        }
        Ok(())
    }

    /// Writes only the constraints that are formulas.
    pub(crate) fn evaluate_formulas(
        &mut self,
        points: &Points<'_, B>,
        evaluations: &mut Evaluations,
    ) -> Result<()> {
        if self.constraints.is_empty() { Ok(()) } else { self.run_formulas(false, points, evaluations) }
    }

    /// Evaluates those together, and `with_objective` too.
    fn run_formulas(
        &mut self,
        with_objective: bool,
        points: &Points<'_, B>,
        evaluations: &mut Evaluations,
    ) -> Result<()> {
        let objective = self.objective.as_mut().filter(|_| with_objective);
        let mut programs =
            Vec::from_iter(self.constraints.iter_mut().map(|(_, program)| program).chain(objective));
        let mut columns =
            points.stages.evaluate_all(&mut programs, points.x, points.rows.clone())?.into_iter();
        for ((place, _), values) in self.constraints.iter().zip(&mut columns) {
            evaluations.set_constraints(*place, &values);
        }
        if let Some(values) = columns.next() {
            evaluations.values = values;
        }
        Ok(())
    }
}

/// Evaluates points that are on the host. It borrows nothing of a run, which another thread may so use.
pub(crate) struct HostEvaluator<B: AllStages> {
    stages: Arc<B>,
    evaluator: Evaluator<B>,
    x: B::Matrix,
}

impl<B: AllStages> HostEvaluator<B> {
    pub(crate) fn new(stages: Arc<B>, formulas: &Formulas) -> Result<Self> {
        Ok(Self { evaluator: Evaluator::new(&*stages, formulas)?, stages, x: B::Matrix::default() })
    }

    pub(crate) fn evaluate(
        &mut self,
        problem: &mut Problem<'_>,
        points: ArrayView2<'_, f64>,
    ) -> Result<Evaluations> {
        self.stages.adopt(&mut self.x, points)?;
        self.evaluator
            .evaluate(problem, &Points { stages: &*self.stages, x: &self.x, rows: 0..points.nrows() })
    }

    /// The values at one `point` of the constraints that are functions of their own.
    pub(crate) fn constraints_at(
        &mut self,
        constraints: &Constraints<'_>,
        point: &[f64],
    ) -> Result<Vec<f64>> {
        let mut values = Evaluations::blank(1, constraints.layout().count());
        self.stages.adopt(&mut self.x, aview1(point).insert_axis(Axis(0)))?;
        self.evaluator.constrain(
            constraints,
            &Points { stages: &*self.stages, x: &self.x, rows: 0..1 },
            &mut values,
        )?;
        Ok(values.constraints)
    }
}

/// Fills `evaluations` in parallel. `function` is given a point, its value so far and its constraints, and
/// gives its value. After a failure no more rows are started.
fn each_row(
    pace: &mut Pace,
    points: ArrayView2<'_, f64>,
    evaluations: &mut Evaluations,
    function: impl Fn(&[f64], f64, &mut [f64]) -> Result<f64> + Sync,
) {
    let cells = points.to_slice().expect("back ends give whole rows in order");
    let dimension = points.ncols();
    let failure = OnceLock::new();
    let unfinished = Mutex::new(Vec::new());
    pace.divide(evaluations.lines(), |first, Lines { values, mut constraints, width }| {
        let count = values.len();
        let mut done = 0;
        let finished = catch_panic(|| {
            let (failure, function, width) = (&failure, &function, width);
            for (point, value) in cells[first * dimension..].chunks_exact(dimension).zip(values) {
                if failure.get().is_some() {
                    break;
                }
                *value = function(point, *value, constraints.split_off_mut(..width).unwrap_or_default())?;
                done += 1;
            }
            Ok(())
        });
        if let Err(error) = finished {
            failure.set(error).ok();
        }
        if done < count {
            unfinished.lock().expect("nothing panics under this lock").push(first + done..first + count);
        }
    });
    evaluations.unfinished = unfinished.into_inner().expect("nothing panics under this lock");
    evaluations.failure = failure.into_inner();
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
