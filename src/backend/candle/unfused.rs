//! Running a sweep operation by operation, as the papers' array programs do.

use candle_core::{DType, Tensor};

use super::sweep::{Bound, Column, List, Output, Sweep};
use super::{Candle, fetch, send};
use crate::error::Result;
use crate::formula::plan::Term;
use crate::formula::{Binary, Draw, Fold, Row, Span, Unary, threshold};
use crate::random::{Key, RowKey};

impl Candle {
    pub(super) fn run_unfused(&self, sweep: &Sweep) -> Result<()> {
        let recipe = sweep.recipe();
        let mut readers = Term::readers(&recipe.terms, recipe.outputs.iter().map(|output| output.term));
        let mut run = Run { stages: self, sweep, real: recipe.real, values: vec![None; readers.len()] };
        for (index, term) in recipe.terms.iter().enumerate() {
            if readers[index] > 0 {
                run.values[index] = Some(run.compute(term)?);
                for operand in term.operands() {
                    readers[operand] -= 1;
                    run.values[operand].take_if(|_| readers[operand] == 0);
                }
            }
        }
        let results: Vec<Tensor> =
            recipe.outputs.iter().map(|output| run.result(output)).collect::<Result<_>>()?;
        recipe.outputs.iter().zip(&results).try_for_each(|(output, result)| run.write(output, result))
    }
}

/// A value has one row or one column where it does not vary that way.
struct Run<'a> {
    stages: &'a Candle,
    sweep: &'a Sweep,
    real: DType,
    values: Vec<Option<Tensor>>,
}

impl Run<'_> {
    fn value(&self, id: usize) -> &Tensor {
        self.values[id].as_ref().expect("a value is kept until its last reader")
    }

    fn shape(&self) -> (usize, usize) {
        (self.sweep.rows(), self.sweep.columns())
    }

    fn entries(&self, list: usize) -> Result<Vec<f64>> {
        Ok(match self.sweep.recipe().lists[list] {
            List::Sent(_) => self.sweep.lists()[list].clone(),
            List::Held { tensor, column, .. } => {
                fetch(&self.read(&self.sweep.tensors()[tensor], Row::Own, Column::At(column))?)?
                    .into_iter()
                    .collect()
            }
        })
    }

    fn column(&self, entries: impl IntoIterator<Item = f64>, dtype: DType) -> Result<Tensor> {
        send(entries, (self.sweep.rows(), 1), dtype, &self.stages.device)
    }

    fn indices(&self, list: usize) -> Result<Tensor> {
        self.column(self.entries(list)?, DType::U32)
    }

    fn compute(&self, term: &Term<Bound>) -> Result<Tensor> {
        match *term {
            Term::Leaf(leaf) => self.load(leaf),
            Term::Unary(operation, a) => self.unary(operation, self.value(a)),
            Term::Binary(operation, a, b) => self.binary(operation, self.value(a), self.value(b)),
            Term::Select(operands) => select(operands.map(|id| self.value(id))),
        }
    }

    fn load(&self, leaf: Bound) -> Result<Tensor> {
        let (sweep, device) = (self.sweep, &self.stages.device);
        let number = |bits| send([f64::from_bits(bits)], (1, 1), self.real, device);
        Ok(match leaf {
            Bound::Constant(bits) => number(bits)?,
            Bound::Argument(index) => number(sweep.arguments()[index])?,
            Bound::Listed(list) => self.column(self.entries(list)?, self.real)?,
            Bound::Read { tensor, row, column } => {
                self.read(&sweep.tensors()[tensor], row, column)?.to_dtype(self.real)?
            }
            Bound::ColumnTotal { tensor, fold, .. } => {
                let terms = &sweep.tensors()[tensor];
                self.missing(
                    self.shape(),
                    self.real,
                    |s| s.column_total(terms, fold),
                    || {
                        Ok(on_host(&terms.t()?)?
                            .chunks(terms.dims()[0])
                            .map(|column| fold.total(column))
                            .collect())
                    },
                )?
            }
            Bound::Draw { draw, key, row } => self.draw(draw, key, row, self.real)?,
            Bound::Span { starts, lengths } => {
                let (starts, lengths, columns) =
                    (self.entries(starts)?, self.entries(lengths)?, sweep.columns());
                let spans = || Span::all(&starts, &lengths, columns);
                let starts = self.column(spans().map(|span| span.start.into()), DType::U32)?;
                let stops = self.column(spans().map(|span| span.stop(columns).0.into()), DType::U32)?;
                let wraps = self.column(spans().map(|span| span.stop(columns).1.into()), DType::U8)?;
                let sequence = Tensor::arange(0, columns as u32, device)?.unsqueeze(0)?;
                starts.broadcast_le(&sequence)?.ne(&stops.broadcast_le(&sequence)?)?.broadcast_ne(&wraps)?
            }
            Bound::Chance { key, rates } => {
                let rates =
                    self.entries(rates)?.into_iter().map(|rate| f64::from(threshold(rate)) / RowKey::DRAWS);
                let rates = self.column(rates, DType::F64)?;
                self.draw(Draw::Uniform, key, Row::Own, DType::F64)?.broadcast_lt(&rates)?
            }
        })
    }

    fn read(&self, tensor: &Tensor, row: Row<usize>, column: Column) -> Result<Tensor> {
        let (rows, columns) = self.shape();
        let tensor = match row {
            Row::Own => tensor.narrow(0, 0, rows)?,
            Row::First => tensor.narrow(0, 0, 1)?,
            Row::At(list) => tensor.contiguous()?.index_select(&self.indices(list)?.flatten_all()?, 0)?,
        };
        Ok(match column {
            Column::From(first) => tensor.narrow(1, first, columns)?,
            Column::At(column) => tensor.narrow(1, column, 1)?,
            Column::Listed(indices) => {
                tensor.contiguous()?.index_select(&self.sweep.tensors()[indices].flatten_all()?, 1)?
            }
            Column::Behind(by) => tensor.narrow(1, 0, columns - by)?.pad_with_zeros(1, by, 0)?,
        })
    }

    fn unary(&self, operation: Unary, a: &Tensor) -> Result<Tensor> {
        Ok(match operation {
            Unary::Negate => a.neg()?,
            Unary::Abs => a.abs()?,
            Unary::Sqrt => a.sqrt()?,
            Unary::Round => a.round()?,
            Unary::Floor => a.floor()?,
            Unary::Ceil => a.ceil()?,
            Unary::Exp => a.exp()?,
            Unary::Ln => a.log()?,
            Unary::Sin => a.sin()?,
            Unary::Cos => a.cos()?,
            Unary::Tanh => a.tanh()?,
            Unary::Not => a.eq(0u8)?,
            _ => {
                let kernel = |s: &mut Sweep| {
                    let a = s.take(a, Row::Own);
                    s.push(Term::Unary(operation, a))
                };
                self.missing(a.dims2()?, a.dtype(), kernel, || {
                    Ok(on_host(a)?.into_iter().map(|a| operation.apply(a)).collect())
                })?
            }
        })
    }

    fn binary(&self, operation: Binary, a: &Tensor, b: &Tensor) -> Result<Tensor> {
        Ok(match operation {
            Binary::Add => a.broadcast_add(b)?,
            Binary::Subtract => a.broadcast_sub(b)?,
            Binary::Multiply => a.broadcast_mul(b)?,
            Binary::Divide => a.broadcast_div(b)?,
            Binary::Less => a.broadcast_lt(b)?,
            Binary::AtMost => a.broadcast_le(b)?,
            Binary::Equal => a.broadcast_eq(b)?,
            Binary::And => a.broadcast_minimum(b)?,
            Binary::Or => a.broadcast_maximum(b)?,
            Binary::Xor => a.broadcast_ne(b)?,
            Binary::Min | Binary::Max => {
                let extreme =
                    if operation == Binary::Min { b.broadcast_minimum(a)? } else { b.broadcast_maximum(a)? };
                // candle passes over a NaN in `a`, but on the CPU keeps one in `b`.
                if b.device().is_cpu() && b.ne(b)?.max_all()?.to_scalar::<u8>()? > 0 {
                    select([&b.ne(b)?, a, &extreme])?
                } else {
                    extreme
                }
            }
            Binary::Power | Binary::Atan2 | Binary::Hypot => {
                let [a, b] = aligned([a, b])?;
                let (a, b) = (a.contiguous()?, b.contiguous()?);
                let kernel = |s: &mut Sweep| {
                    let (a, b) = (s.take(&a, Row::Own), s.take(&b, Row::Own));
                    s.binary(operation, a, b)
                };
                self.missing(a.dims2()?, a.dtype(), kernel, || {
                    Ok(on_host(&a)?
                        .into_iter()
                        .zip(on_host(&b)?)
                        .map(|(a, b)| operation.apply(a, b))
                        .collect())
                })?
            }
        })
    }

    fn draw(&self, draw: Draw, key: usize, row: Row<usize>, dtype: DType) -> Result<Tensor> {
        let (key, (rows, columns)) = (self.sweep.arguments()[key], self.shape());
        let rows =
            (0..rows).map(|own| row.index().map_or(own, |list| self.sweep.lists()[list][own] as usize));
        let kernel = |s: &mut Sweep| {
            let leaf = Bound::Draw { draw, key: s.argument(key), row: s.at(rows.clone()) };
            s.push(Term::Leaf(leaf))
        };
        let of_row = |row: usize| {
            let random = Key::from_seed(key).row(row);
            (0..columns as u32).map(move |column| draw.at(random, column))
        };
        self.missing(self.shape(), dtype, kernel, || Ok(rows.clone().flat_map(of_row).collect()))
    }

    fn total(&self, fold: Fold, terms: &Tensor) -> Result<Tensor> {
        if fold == Fold::Sum {
            return Ok(terms.sum_keepdim(1)?);
        }
        #[cfg(feature = "cuda")]
        if let Some(gpu) = &self.stages.gpu {
            let out = Tensor::zeros((self.sweep.rows(), 1), DType::F64, &self.stages.device)?;
            gpu.run(vec![Sweep::new(self.shape(), DType::F64, |s| {
                let terms = s.take(terms, Row::Own);
                s.total(&out, 0, fold, terms);
            })])?;
            return Ok(out);
        }
        let totals: Vec<f64> =
            on_host(terms)?.chunks(self.sweep.columns()).map(|row| fold.total(row)).collect();
        Ok(Tensor::from_vec(totals, (self.sweep.rows(), 1), &self.stages.device)?)
    }

    /// An operation that candle lacks, or has with another meaning: on a GPU it is a kernel of its
    /// own, and on the CPU a loop.
    #[cfg_attr(not(feature = "cuda"), expect(unused_variables, reason = "only a GPU runs the kernel"))]
    fn missing(
        &self,
        shape: (usize, usize),
        dtype: DType,
        kernel: impl FnOnce(&mut Sweep) -> usize,
        cells: impl FnOnce() -> Result<Vec<f64>>,
    ) -> Result<Tensor> {
        #[cfg(feature = "cuda")]
        if let Some(gpu) = &self.stages.gpu {
            let out = Tensor::zeros(shape, dtype, &self.stages.device)?;
            gpu.run(vec![Sweep::new(shape, dtype, |s| {
                let term = kernel(s);
                s.write(&out, Row::Own, 0, term);
            })])?;
            return Ok(out);
        }
        Ok(Tensor::from_vec(cells()?, shape, &self.stages.device)?.to_dtype(dtype)?)
    }

    /// What an output writes, in memory of its own.
    fn result(&self, output: &Output) -> Result<Tensor> {
        let cells = self.value(output.term).broadcast_as(self.shape())?;
        let result = match (output.fold, &self.sweep.recipe().terms[output.term]) {
            (Some(fold), _) => self.total(fold, &cells.to_dtype(DType::F64)?.contiguous()?)?,
            (None, Term::Leaf(Bound::Read { row: Row::Own | Row::First, .. })) => cells.force_contiguous()?,
            (None, _) => cells.contiguous()?,
        };
        Ok(result.to_dtype(self.sweep.tensors()[output.tensor].dtype())?)
    }

    fn write(&self, output: &Output, result: &Tensor) -> Result<()> {
        let tensor = &self.sweep.tensors()[output.tensor];
        match output.row {
            Row::At(list) => tensor.scatter_set(
                &self.indices(list)?.broadcast_as(result.shape())?.contiguous()?,
                result,
                0,
            )?,
            _ if result.dims()[1] == tensor.dims()[1] => tensor.slice_set(result, 0, 0)?,
            _ => tensor.slice_set(result, 1, output.column)?,
        }
        Ok(())
    }
}

fn select(operands: [&Tensor; 3]) -> Result<Tensor> {
    let [holds, then, otherwise] = aligned(operands)?;
    Ok(holds.where_cond(&then, &otherwise)?)
}

/// The operands, broadcast to one shape.
fn aligned<const N: usize>(operands: [&Tensor; N]) -> Result<[Tensor; N]> {
    let longest = |axis: usize| operands.iter().map(|operand| operand.dims()[axis]).fold(1, usize::max);
    let mut aligned = operands.map(Tensor::clone);
    for operand in &mut aligned {
        *operand = operand.broadcast_as((longest(0), longest(1)))?;
    }
    Ok(aligned)
}

fn on_host(tensor: &Tensor) -> Result<Vec<f64>> {
    Ok(tensor.to_dtype(DType::F64)?.flatten_all()?.to_vec1()?)
}
