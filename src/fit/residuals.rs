//! A model and data as a least-squares problem in each lane.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use super::model::{Curve, Form};
use super::packed::{LONG, Packed};
use super::variables::Variables;
use super::{Data, Loss, jacobian};
use crate::algorithms::solvers::levenberg_marquardt::LeastSquares;
use crate::backend::ndarray::simd::Level;
use crate::error::{Error, Result};
use crate::formula::pointwise::Tile;
use crate::numerics::pack::{LANES, Pack, copy_lanes};
use crate::numerics::qr::Triangle;

#[derive(Clone, Copy)]
pub(super) struct Budget<'b> {
    /// For each data set.
    pub(super) evaluations: u64,
    pub(super) deadline: Option<Instant>,
    pub(super) interrupt: Option<&'b AtomicBool>,
}

impl Budget<'_> {
    pub(super) fn is_over(&self) -> bool {
        self.interrupt.is_some_and(|flag| flag.load(Ordering::Relaxed))
            || self.deadline.is_some_and(|deadline| Instant::now() >= deadline)
    }
}

enum Evaluator<'r> {
    Formula(Box<Tile<'r>>),
    Closure(&'r Curve<'r>),
}

pub(super) struct Residuals<'r> {
    evaluator: Evaluator<'r>,
    variables: &'r Variables,
    pub(super) loss: Loss,
    pub(super) budget: Budget<'r>,
    packed: Packed,
    sets: usize,
    /// For each set.
    pub(super) evaluations: [u64; LANES],
    /// Every parameter, in the lanes that are being evaluated.
    parameters: Vec<Pack>,
    predictions: Vec<Pack>,
    /// The rows that are added to a factor, and what each has been multiplied by.
    block: Vec<Pack>,
    factors: Vec<Pack>,
}

impl<'r> Residuals<'r> {
    pub(super) fn new(form: Form<'r>, variables: &'r Variables, loss: Loss, budget: Budget<'r>) -> Self {
        let evaluator = match form {
            Form::Formula(formula) => {
                Evaluator::Formula(Box::new(Tile::new(formula, Level::best(), &variables.parameters)))
            }
            Form::Closure(curve) => Evaluator::Closure(curve),
        };
        Self {
            evaluator,
            variables,
            loss,
            budget,
            packed: Packed::default(),
            sets: 1,
            evaluations: [0; LANES],
            parameters: variables.values([]).into_iter().map(Pack::splat).collect(),
            predictions: Vec::new(),
            block: Vec::new(),
            factors: Vec::new(),
        }
    }

    /// Takes one set for all lanes, or a short one of a formula for each.
    pub(super) fn load(&mut self, sets: &[&Data<'_>]) {
        self.sets = sets.len();
        match self.evaluator {
            Evaluator::Formula(_) if sets[0].len() < LONG => self.packed.load_across(sets),
            _ => self.packed.load_along(sets[0]),
        }
    }

    /// Computes the [`Self::predictions`] of each set, at the `point` in its lane.
    pub(super) fn predict(&mut self, point: &[Pack]) -> Result<()> {
        self.set_parameters(point, self.packed.along.map(|_| 0));
        match &mut self.evaluator {
            Evaluator::Formula(tile) => self.packed.predict(tile, &self.parameters, &mut self.predictions),
            &mut Evaluator::Closure(curve) => self.predict_by(curve)?,
        }
        Ok(())
    }

    /// Those of one set, and then padding.
    pub(super) fn predictions(&self, set: usize) -> impl Iterator<Item = f64> {
        let (first, stride) = if self.packed.along.is_some() { (0, 1) } else { (set, LANES) };
        let cells = Pack::cells(&self.predictions);
        (0..cells.len() / stride).map(move |row| cells[first + row * stride])
    }

    /// Sets them from each lane of `point`, or all from one.
    fn set_parameters(&mut self, point: &[Pack], lane: Option<usize>) {
        for (&parameter, &value) in self.variables.parameters.iter().zip(point) {
            self.parameters[parameter] = lane.map_or(value, |lane| Pack::splat(value[lane]));
        }
    }

    /// Gives each lane's share of the cost, and adds its rows to the `factor` unless all cost more than a `ceiling`.
    fn add_rows(&mut self, factor: &mut Triangle, ceiling: f64) -> Result<Pack> {
        let tile = match &mut self.evaluator {
            Evaluator::Formula(tile) => tile,
            &mut Evaluator::Closure(curve) => return self.add_differenced_rows(curve, factor, ceiling),
        };
        let (columns, mut cost) = (&self.variables.parameters[..factor.order()], Pack::ZERO);
        self.block.resize(self.block.len().max((columns.len() + 1) * tile.capacity), Pack::ZERO);
        self.factors.resize(tile.capacity, Pack::ZERO);
        for rows in self.packed.tiles(tile.capacity) {
            let (block, factors) =
                (&mut self.block[..(columns.len() + 1) * rows.len()], &mut self.factors[..rows.len()]);
            let (jacobian, residuals) = block.split_at_mut(columns.len() * rows.len());
            let predicted = self.packed.evaluate(tile, &self.parameters, rows.clone());
            let given = [predicted, &self.packed.observed()[rows.clone()], &self.packed.factors()[rows]];
            cost = cost + self.loss.weigh(given, residuals, factors);
            tile.differentiate(factors, columns, jacobian);
            factor.add_rows(block);
        }
        Ok(cost)
    }

    fn predict_by(&mut self, curve: &Curve<'_>) -> Result<()> {
        let values = Vec::from_iter(self.parameters.iter().map(|pack| pack[0]));
        self.predictions.clear();
        self.predictions.resize(self.packed.rows, Pack::ZERO);
        let out = &mut Pack::cells_mut(&mut self.predictions)[..self.packed.along.unwrap_or(0)];
        call(curve, &self.packed, &values, out)
    }

    fn add_differenced_rows(
        &mut self,
        curve: &Curve<'_>,
        factor: &mut Triangle,
        ceiling: f64,
    ) -> Result<Pack> {
        self.predict_by(curve)?;
        let (rows, columns) = (self.packed.rows, &self.variables.parameters[..factor.order()]);
        self.block.clear();
        self.block.resize((columns.len() + 1) * rows, Pack::ZERO);
        self.factors.resize(rows, Pack::ZERO);
        let (jacobian, residuals) = self.block.split_at_mut(columns.len() * rows);
        let given = [&self.predictions[..], self.packed.observed(), self.packed.factors()];
        let cost = self.loss.weigh(given, residuals, &mut self.factors);
        if !(..=ceiling).contains(&cost.0.iter().sum()) {
            return Ok(cost);
        }
        let centre = &Pack::cells(&self.predictions)[..self.packed.along.unwrap_or(0)];
        for (&parameter, out) in columns.iter().zip(jacobian.chunks_exact_mut(rows)) {
            let mut values = Vec::from_iter(self.parameters.iter().map(|pack| pack[0]));
            let bounds = self.variables.given[parameter].bounds;
            let slopes = jacobian::column(values[parameter], bounds, centre, &mut |value, out| {
                self.evaluations[0] += 1;
                values[parameter] = value;
                call(curve, &self.packed, &values, out)
            })?;
            let weighted =
                slopes.iter().zip(Pack::cells(&self.factors)).map(|(slope, factor)| slope * factor);
            Pack::cells_mut(out).iter_mut().zip(weighted).for_each(|(cell, slope)| *cell = slope);
        }
        factor.add_rows(&mut self.block);
        Ok(cost)
    }
}

/// A prediction that the closure forgets stays NaN, so that it is not fitted in silence.
fn call(curve: &Curve<'_>, packed: &Packed, parameters: &[f64], out: &mut [f64]) -> Result<()> {
    let predictors = Vec::from_iter(packed.predictors().map(|x| &Pack::cells(x)[..out.len()]));
    out.fill(f64::NAN);
    curve(parameters, &predictors, out).map_err(Error::objective)
}

impl LeastSquares for Residuals<'_> {
    fn linearise(&mut self, point: &[Pack], ceilings: Pack, factor: &mut Triangle) -> Result<Pack> {
        let wanted = (0..LANES).filter(|&lane| !ceilings[lane].is_nan());
        factor.cells.fill(Pack::ZERO);
        if self.packed.along.is_none() {
            wanted.for_each(|lane| self.evaluations[if self.sets == 1 { 0 } else { lane }] += 1);
            self.set_parameters(point, None);
            return self.add_rows(factor, f64::MAX);
        }
        let (mut costs, mut own) = (Pack::splat(f64::NAN), factor.clone());
        for lane in wanted {
            self.evaluations[0] += 1;
            self.set_parameters(point, Some(lane));
            own.cells.fill(Pack::ZERO);
            costs[lane] = self.add_rows(&mut own, ceilings[lane])?.0.iter().sum();
            own.join_lanes(&mut self.block);
            // The lanes' sums differ in their order, so the first is taken for any.
            own.cells.iter_mut().for_each(|cell| *cell = Pack::splat(cell[0]));
            copy_lanes(&mut factor.cells, &own.cells, std::array::from_fn(|other| other == lane));
            if self.is_spent(lane) {
                break;
            }
        }
        Ok(costs)
    }

    fn sizes(&self) -> Pack {
        self.packed.sizes
    }

    fn is_reweighted(&self) -> bool {
        self.loss != Loss::Squares
    }

    fn is_spent(&self, lane: usize) -> bool {
        self.evaluations[if self.sets == 1 { 0 } else { lane }] >= self.budget.evaluations
            || self.budget.is_over()
    }
}
