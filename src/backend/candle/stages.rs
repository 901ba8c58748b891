//! The public stages as tensor expressions.

use candle_core::Tensor;
use ndarray::{Array2, ArrayView2};

use super::{Candle, CandleMatrix, fetch};
use crate::backend::operands::Difference;
use crate::backend::{Crossover, Cuts, Donor, Evaluates, Repair, Rows, Stages};
use crate::error::{Result, require_within};
use crate::limits::{check_size, check_tensor_size};
use crate::random::{Key, Purpose, RowKey};

/// A crossover mask as an Np x D tensor of zeros and ones.
#[derive(Clone, Debug)]
pub struct CandleMask {
    crossed: Tensor,
    key: Key,
}

impl Stages for Candle {
    type Matrix = CandleMatrix;
    type Mask = CandleMask;

    fn sample(&self, out: &mut CandleMatrix, rows: usize, key: Key) -> Result<()> {
        self.check_new_tensor(rows)?;
        out.set(self.between(&self.lower, &self.upper, rows, key.of(Purpose::Sample))?)
    }

    fn upload(&self, out: &mut CandleMatrix, points: ArrayView2<'_, f64>) -> Result<()> {
        self.check_points(points)?;
        self.adopt(out, points)?;
        out.set(self.clamp(&self.tensor(out)?)?)
    }

    fn download(&self, x: &CandleMatrix) -> Result<Array2<f64>> {
        x.0.as_ref().map_or_else(|| Ok(Array2::zeros((0, 0))), fetch)
    }

    fn mask(&self, crossover: Crossover, rates: &[f64], key: Key) -> Result<CandleMask> {
        self.check_new_tensor(rates.len())?;
        let dimension = self.dimension() as u32;
        let sequence = Tensor::arange(0, dimension, &self.device)?.unsqueeze(0)?;
        let crossed = match Cuts::draw(crossover, rates, self.dimension(), key)? {
            Cuts::Nec(spans) => {
                // Algorithm 10, corrected to wrap round. On masks, `ne` is XOR.
                let ends = || spans.iter().map(|span| span.start + span.length);
                let started = self.column(spans.iter().map(|span| span.start))?.broadcast_le(&sequence)?;
                let stopped = self.column(ends().map(|end| end % dimension))?.broadcast_le(&sequence)?;
                let wraps = self.column(ends().map(|end| u8::from(end >= dimension)))?;
                started.ne(&stopped)?.broadcast_ne(&wraps)?
            }
            Cuts::Binomial(chances) => {
                let draws = self.exact_uniform(chances.len(), key.of(Purpose::Binomial))?;
                let rates =
                    self.column(chances.iter().map(|chance| f64::from(chance.threshold) / RowKey::DRAWS))?;
                let forced =
                    self.column(chances.iter().map(|chance| chance.forced))?.broadcast_eq(&sequence)?;
                draws.broadcast_le(&rates.to_dtype(draws.dtype())?)?.maximum(&forced)?
            }
        };
        Ok(CandleMask { crossed, key })
    }

    fn dense(&self, mask: &CandleMask) -> Result<Array2<bool>> {
        let flags = mask.crossed.flatten_all()?.to_vec1::<u8>()?.into_iter().map(|flag| flag != 0).collect();
        Ok(Array2::from_shape_vec(mask.crossed.dims2()?, flags).expect("one flag a cell"))
    }

    fn mutate(
        &self,
        trial: &mut CandleMatrix,
        x: &CandleMatrix,
        donors: &[Donor],
        mask: &CandleMask,
        repair: Repair,
    ) -> Result<()> {
        let x = self.tensor(x)?;
        trial.set(self.trials(&x, &x, donors, mask, repair)?)
    }

    fn select(&self, x: &mut CandleMatrix, trial: &mut CandleMatrix, wins: &[bool]) -> Result<()> {
        self.check_selection(x, trial, wins)?;
        let wins = self.column(wins.iter().map(|&win| u8::from(win)))?.broadcast_as(self.shape(x))?;
        x.set(wins.where_cond(&self.tensor(trial)?, &self.tensor(x)?)?)
    }

    fn oppose(&self, out: &mut CandleMatrix, x: &CandleMatrix, k: f64, key: Key) -> Result<()> {
        self.check_shape(self.shape(x))?;
        require_within("opposition factor k", k, 0.0, 1.0)?;
        let x = self.tensor(x)?;
        let (a, b) = (x.min_keepdim(0)?, x.max_keepdim(0)?);
        let opposite = ((&a + &b)? * k)?.broadcast_sub(&x)?;
        let redrawn = self.between(&a, &b, x.dim(0)?, key.of(Purpose::Redraw))?;
        out.set(opposite.eq(&self.clamp(&opposite)?)?.where_cond(&opposite, &redrawn)?)
    }
}

impl Candle {
    fn check_new_tensor(&self, rows: usize) -> Result<()> {
        self.check_shape((rows, self.dimension()))?;
        let bytes = rows as u128 * self.dimension() as u128 * self.dtype.size_in_bytes() as u128;
        check_tensor_size(rows as u128, self.dimension(), bytes)?;
        check_size(rows, self.dimension(), if self.device.is_cpu() { bytes } else { 0 })
    }

    /// Lines 8 and 9 of Algorithm 2, with donors taken from `pool`.
    pub(super) fn trials(
        &self,
        x: &Tensor,
        pool: &Tensor,
        donors: &[Donor],
        mask: &CandleMask,
        repair: Repair,
    ) -> Result<Tensor> {
        self.check_shape(x.dims2()?)?;
        self.check_shape(mask.crossed.dims2()?)?;
        Donor::check(donors, x.dim(0)?, mask.crossed.dim(0)?, pool.dim(0)?)?;
        let weighted = |pick: fn(&Donor) -> Difference| -> Result<Tensor> {
            let differences = || donors.iter().map(pick);
            let plus = self.take(pool, differences().map(|difference| difference.plus))?;
            let minus = self.take(pool, differences().map(|difference| difference.minus))?;
            Ok((plus - minus)?
                .broadcast_mul(&self.factors(differences().map(|difference| difference.weight))?)?)
        };
        let mut mutant =
            (self.take(pool, donors.iter().map(|donor| donor.base))? + weighted(|donor| donor.first)?)?;
        if donors.iter().any(|donor| donor.second.is_some()) {
            mutant = (mutant
                + weighted(|donor| donor.second.unwrap_or(Difference { weight: 0.0, ..donor.first }))?)?;
        }
        let bound = self.clamp(&mutant)?;
        let repaired = match repair {
            Repair::Midpoint => ((x + &bound)? * 0.5)?,
            Repair::Clamp => bound.clone(),
            Repair::Reflect => self.clamp(&((&bound + &bound)? - &mutant)?)?,
            Repair::Redraw => {
                self.between(&self.lower, &self.upper, donors.len(), mask.key.of(Purpose::Redraw))?
            }
        };
        Ok(mask.crossed.where_cond(&mutant.eq(&bound)?.where_cond(&mutant, &repaired)?, x)?)
    }
}
