//! Each stage against a plain scalar version, on every back end and precision, over random shapes.

mod de;
mod expressions;
mod others;

use ndarray::Array2;
use rand::Rng;

use super::ndarray::Ndarray;
use super::ndarray::simd::Level;
use super::{AllStages, Domain, Precision};
use crate::error::Result;
use crate::random::{Key, Stream};

/// A random box with one fixed variable, and a population in it.
pub(crate) struct Fixture<B: AllStages> {
    pub(crate) stages: B,
    pub(crate) x: B::Matrix,
    pub(crate) host: Array2<f64>,
    pub(crate) key: Key,
    pub(crate) random: Stream,
}

impl<B: AllStages> Fixture<B> {
    fn new(stages: B, rows: usize, key: Key) -> Result<Self> {
        let mut x = B::Matrix::default();
        stages.sample(&mut x, rows, key.child(0))?;
        Ok(Self { host: stages.download(&x)?, stages, x, key, random: key.child(1).stream() })
    }

    pub(crate) fn rows(&self) -> usize {
        self.host.nrows()
    }

    pub(crate) fn any_row(&mut self) -> usize {
        self.random.random_range(0..self.host.nrows())
    }

    pub(crate) fn bounds(&self, column: usize) -> (f64, f64) {
        self.stages.domain().bounds()[column]
    }

    pub(crate) fn clamp(&self, column: usize, value: f64) -> f64 {
        value.clamp(self.bounds(column).0, self.bounds(column).1)
    }

    /// Another population, in the back end and on the host.
    pub(crate) fn another(&self, index: u64) -> Result<(B::Matrix, Array2<f64>)> {
        let mut other = B::Matrix::default();
        self.stages.sample(&mut other, self.rows(), self.key.child(100 + index))?;
        let host = self.stages.download(&other)?;
        Ok((other, host))
    }

    pub(crate) fn tolerance(&self) -> f64 {
        200.0 * self.stages.domain().precision().epsilon()
    }

    #[track_caller]
    pub(crate) fn assert_cells(&self, got: &B::Matrix, rows: usize, want: impl Fn(usize, usize) -> f64) {
        let got = self.stages.download(got).unwrap();
        assert_eq!(got.dim(), (rows, self.host.ncols()));
        for ((row, column), &cell) in got.indexed_iter() {
            let want = want(row, column);
            assert!(
                (cell - want).abs() <= self.tolerance(),
                "({row}, {column}) of {:?}: {cell}, not {want}",
                got.dim()
            );
        }
    }

    #[track_caller]
    pub(crate) fn assert_inside(&self, got: &B::Matrix) {
        let inside = |((_, column), &cell): ((usize, usize), &f64)| self.clamp(column, cell) == cell;
        assert!(self.stages.download(got).unwrap().indexed_iter().all(inside));
    }
}

pub(crate) trait Check {
    fn run<B: AllStages>(fixture: Fixture<B>) -> Result<()>;
}

pub(crate) fn on_every_backend<C: Check>() -> Result<()> {
    let mut random = Key::new(7).stream();
    // Square, a single column, and rows long enough to be divided among threads.
    let mut shapes = vec![(6, 6), (7, 1), (5, 20_011)];
    shapes.extend((0..12).map(|_| (random.random_range(2..40), random.random_range(2..300))));
    for ((rows, columns), seed) in shapes.into_iter().zip(0..) {
        let mut bounds: Vec<_> =
            (0..columns).map(|_| (random.random_range(-3.0..0.0), random.random_range(0.1..3.0))).collect();
        if columns > 1 {
            bounds[columns / 2] = (1.0, 1.0);
        }
        let key = Key::new(seed);
        for level in Level::available() {
            C::run(Fixture::new(Ndarray::<f64>::new(&bounds)?.at(level), rows, key)?)?;
            C::run(Fixture::new(
                Ndarray::<f32>::over(Domain::new(bounds.clone(), Precision::F32)?).at(level),
                rows,
                key,
            )?)?;
        }
        #[cfg(feature = "candle")]
        for precision in [Precision::F64, Precision::F32] {
            let on = |device| super::candle::Candle::new(&bounds, precision, device);
            C::run(Fixture::new(on(candle_core::Device::Cpu)?, rows, key)?)?;
            #[cfg(feature = "cuda")]
            if seed < 5 {
                let fused = on(super::candle::cuda::open(0)?)?;
                C::run(Fixture::new(fused.clone().unfused(), rows, key)?)?;
                C::run(Fixture::new(fused, rows, key)?)?;
            }
        }
    }
    Ok(())
}

/// Declares a test whose body runs on every fixture.
macro_rules! stage_test {
    ($name:ident, |$fixture:pat_param| $body:block) => {
        #[test]
        fn $name() -> Result<()> {
            struct Body;

            impl $crate::backend::tests::Check for Body {
                fn run<B: AllStages>($fixture: $crate::backend::tests::Fixture<B>) -> Result<()> {
                    $body
                    Ok(())
                }
            }

            $crate::backend::tests::on_every_backend::<Body>()
        }
    };
}
pub(crate) use stage_test;
