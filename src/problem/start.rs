//! The first population.

use ndarray::{Array2, ArrayViewMut1};
use rand::Rng;
use rand::seq::SliceRandom;
use serde::{Deserialize, Serialize};

use crate::backend::AllStages;
use crate::error::{Result, named};
use crate::random::{Key, Purpose};

/// How the first population is drawn. Parses from `uniform`, `latin-hypercube` and `sobol`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Sampling {
    /// Each coordinate on its own.
    #[default]
    Uniform,
    /// Each variable has one member in each of Np equal slices of its interval.
    LatinHypercube,
    /// An Owen-scrambled Sobol sequence (Burley, 2020), most even when Np is a power of two.
    /// Every 256 variables, and every 65,536 members, are scrambled anew.
    Sobol,
}

named!(Sampling, "sampling", { Uniform => "uniform", LatinHypercube => "latin-hypercube", Sobol => "sobol" });

impl Sampling {
    /// Fills one variable's column with numbers in [0, 1).
    fn fill(self, mut column: ArrayViewMut1<'_, f64>, variable: usize, key: Key) {
        if self == Self::Sobol {
            let (group, dimension) = (
                variable as u32 / sobol_burley::NUM_DIMENSIONS,
                variable as u32 % sobol_burley::NUM_DIMENSIONS,
            );
            for (cell, member) in column.iter_mut().zip(0u32..) {
                let scramble = key.child(group.into()).child((member >> 16).into()).to_seed() as u32;
                *cell = sobol_burley::sample(member & 0xFFFF, dimension, scramble).into();
            }
        } else {
            let (mut slices, mut random) =
                (Vec::from_iter(0..column.len()), key.child(variable as u64).stream());
            slices.shuffle(&mut random);
            column.iter_mut().zip(&slices).for_each(|(cell, &slice)| {
                *cell = (slice as f64 + random.random::<f64>()) / slices.len() as f64
            });
        }
    }
}

pub(crate) struct Start {
    pub(crate) members: usize,
    /// The members, or as many as the default optimiser wants. A run can be resumed with another number of these.
    pub(crate) rows: usize,
    pub(crate) sampling: Sampling,
    /// The user's points, in the coordinates that are searched. They take the first rows.
    pub(crate) points: Option<Array2<f64>>,
}

impl Start {
    pub(crate) fn populate<B: AllStages>(&self, stages: &B, out: &mut B::Matrix, key: Key) -> Result<()> {
        if self.sampling == Sampling::Uniform {
            stages.sample(out, self.rows, key)?;
        } else {
            let mut points = Array2::zeros((self.rows, stages.domain().dimension()));
            for (variable, (mut column, &(lower, upper))) in
                points.columns_mut().into_iter().zip(stages.domain().home()).enumerate()
            {
                self.sampling.fill(column.view_mut(), variable, key.of(Purpose::Sample));
                column.mapv_inplace(|fraction| lower + fraction * (upper - lower));
            }
            stages.upload(out, points.view())?;
        }
        let Some(points) = &self.points else { return Ok(()) };
        let mut given = B::Matrix::default();
        stages.upload(&mut given, points.view())?;
        stages.copy_rows(out, &given, &Vec::from_iter((0..points.nrows()).map(|row| (row, row))))
    }
}
