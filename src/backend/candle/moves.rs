//! Swarm, blend and local-search stages as tensor expressions.

use candle_core::Tensor;
use ndarray::{ArrayView1, ArrayView2, Axis};

use super::{Candle, CandleMask, CandleMatrix, tensor_from};
use crate::backend::{Blend, Donor, Evaluates, Flight, Moves, Probe, Repair, Stages, Steer};
use crate::error::Result;
use crate::random::{Key, Purpose};

impl Candle {
    /// Solis-Wets deviates from standard normal numbers, with one step size a row.
    fn deviates(&self, normals: &Tensor, sizes: impl Iterator<Item = f64>) -> Result<Tensor> {
        let sizes = self.factors(sizes.map(|size| self.domain.relative(size)))?;
        Ok(normals.broadcast_mul(&sizes)?.broadcast_mul(&self.widths()?)?)
    }
}

impl Moves for Candle {
    fn mutate_with_archive(
        &self,
        trial: &mut CandleMatrix,
        x: &CandleMatrix,
        archive: &CandleMatrix,
        donors: &[Donor],
        mask: &CandleMask,
        repair: Repair,
    ) -> Result<()> {
        trial.set(self.trials(&self.tensor(x)?, &self.stacked(x, archive)?, donors, mask, repair)?)
    }

    fn launch(&self, velocity: &mut CandleMatrix, x: &CandleMatrix, key: Key) -> Result<()> {
        self.sample(velocity, self.rows(x), key)?;
        velocity.set(((self.tensor(velocity)? - self.tensor(x)?)? * 0.5)?)
    }

    fn fly(
        &self,
        x: &mut CandleMatrix,
        velocity: &mut CandleMatrix,
        bests: &CandleMatrix,
        flight: &Flight<'_>,
    ) -> Result<()> {
        let (position, bests) = (self.tensor(x)?, self.tensor(bests)?);
        let pull = |target: &Tensor, strength: f64, purpose: Purpose| -> Result<Tensor> {
            let draws = self.uniform(flight.leaders.len(), flight.key.of(purpose))?;
            Ok(((draws * strength)? * (target - &position)?)?)
        };
        let to_own = pull(&bests, flight.cognitive, Purpose::Cognitive)?;
        let to_leader =
            pull(&self.take(&bests, flight.leaders.iter().copied())?, flight.social, Purpose::Social)?;
        let moved = (((self.tensor(velocity)? * flight.inertia)? + to_own)? + to_leader)?;
        x.set(self.clamp(&(&position + &moved)?)?)?;
        velocity.set(moved)
    }

    fn blend(&self, children: &mut CandleMatrix, x: &CandleMatrix, blends: &[Blend], key: Key) -> Result<()> {
        let x = self.tensor(x)?;
        let a = self.take(&x, blends.iter().map(|blend| blend.parents.0))?;
        let b = self.take(&x, blends.iter().map(|blend| blend.parents.1))?;
        let (least, most) = (a.minimum(&b)?, a.maximum(&b)?);
        let reach =
            (&most - &least)?.broadcast_mul(&self.factors(blends.iter().map(|blend| blend.alpha))?)?;
        let low = (least - &reach)?.broadcast_maximum(&self.lower)?;
        let high = (most + &reach)?.broadcast_minimum(&self.upper)?;
        children.set(self.between(&low, &high, blends.len(), key.of(Purpose::Blend))?)
    }

    fn probe(
        &self,
        trial: &mut CandleMatrix,
        x: &CandleMatrix,
        bias: &CandleMatrix,
        probes: &[Probe],
        key: Key,
    ) -> Result<()> {
        let probed = |all: &Tensor| self.take(all, probes.iter().map(|probe| probe.row));
        let normals = probed(&self.normal(self.rows(x), key.of(Purpose::Normal))?)?;
        let steps = (probed(&self.tensor(bias)?)?
            + self.deviates(&normals, probes.iter().map(|probe| probe.size))?)?;
        let steps = steps.broadcast_mul(&self.factors(probes.iter().map(|probe| probe.sign))?)?;
        trial.set(self.clamp(&(probed(&self.tensor(x)?)? + steps)?)?)
    }

    fn steer(&self, bias: &mut CandleMatrix, steers: &[Steer], key: Key) -> Result<()> {
        let normals = self.normal(steers.len(), key.of(Purpose::Normal))?;
        let deviates = self.deviates(&normals, steers.iter().map(|steer| steer.size))?;
        let kept = self.tensor(bias)?.broadcast_mul(&self.factors(steers.iter().map(|steer| steer.keep))?)?;
        bias.set((kept + deviates.broadcast_mul(&self.factors(steers.iter().map(|steer| steer.pull))?)?)?)
    }

    fn normals(&self, out: &mut CandleMatrix, rows: usize, key: Key) -> Result<()> {
        out.set(self.normal(rows, key.of(Purpose::Normal))?)
    }

    fn shape_normals(
        &self,
        out: &mut CandleMatrix,
        normals: &CandleMatrix,
        mean: ArrayView1<'_, f64>,
        factor: ArrayView2<'_, f64>,
    ) -> Result<()> {
        let on_device = |cells| tensor_from(cells, self.domain.precision(), &self.device);
        let steps = self.tensor(normals)?.matmul(&on_device(factor.view())?)?;
        let points = steps.broadcast_add(&on_device(mean.view().insert_axis(Axis(0)))?)?;
        // A fixed variable has no period, but any will do, because the clamp follows.
        let period = (self.widths()? * 2.0)?;
        let period = period.gt(0.0)?.where_cond(&period, &period.ones_like()?)?;
        let offset = points.broadcast_sub(&self.lower)?;
        let whole_periods = offset.broadcast_div(&period)?.round()?.broadcast_mul(&period)?;
        let mirrored = self.clamp(&(offset - whole_periods)?.abs()?.broadcast_add(&self.lower)?)?;
        out.set(points.eq(&self.clamp(&points)?)?.where_cond(&points, &mirrored)?)
    }
}
