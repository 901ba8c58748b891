//! Both precisions behind one type, so that the algorithms and the driver are compiled once.

use std::ops::Range;

use ndarray::{Array1, Array2, ArrayView2, CowArray, Ix2};

use super::interpreter::Program;
use super::simd::Level;
use super::{Ndarray, NdarrayMask, NdarrayMatrix};
use crate::backend::{
    Coding, Domain, Edit, Evaluates, Geometry, Precision, Rows, Stages, Storable, StoredMatrix,
    serialize_as_stored,
};
use crate::error::Result;
use crate::formula::{Arguments, Expression, Graph, Stage};
use crate::operators::{Crossover, Donor, Mutants, Repair};
use crate::random::Key;

pub(crate) enum Either<D, S> {
    Double(D),
    Single(S),
}

pub(crate) type Cpu = Either<Ndarray<f64>, Ndarray<f32>>;

/// The stages use the matrix of their precision, and the other stays empty.
#[derive(Clone, Debug, Default)]
pub(crate) struct Matrix {
    double: NdarrayMatrix<f64>,
    single: NdarrayMatrix<f32>,
}

impl Cpu {
    pub(crate) fn over(domain: Domain) -> Self {
        match domain.precision() {
            Precision::F64 => Self::Double(Ndarray::over(domain)),
            Precision::F32 => Self::Single(Ndarray::over(domain)),
        }
    }
}

/// Hands methods on. Their matrices come first, and then after `;` their other arguments.
macro_rules! forward {
    ($(fn $name:ident $(<$life:lifetime>)? ($($out:ident: &mut),* ; $($x:ident: &$($held:lifetime)?),* ; $($argument:ident: $type:ty),*) -> $result:ty;)+) => {$(
        fn $name $(<$life>)? (&self, $($out: &mut Matrix,)* $($x: &$($held)? Matrix,)* $($argument: $type),*) -> $result {
            match self {
                Self::Double(stages) => stages.$name($(&mut $out.double,)* $(&$x.double,)* $($argument),*),
                Self::Single(stages) => stages.$name($(&mut $out.single,)* $(&$x.single,)* $($argument),*),
            }
        }
    )+};
}

impl Evaluates<Matrix> for Cpu {
    type Program = Either<Program<f64>, Program<f32>>;

    forward! {
        fn domain(;;) -> &Domain;
        fn shape(; x: &;) -> (usize, usize);
    }

    fn compile(&self, graph: &Graph, reuse: bool) -> Result<Self::Program> {
        match self {
            Self::Double(stages) => stages.compile(graph, reuse).map(Either::Double),
            Self::Single(stages) => stages.compile(graph, reuse).map(Either::Single),
        }
    }

    fn evaluate(&self, program: &mut Self::Program, x: &Matrix, rows: Range<usize>) -> Result<Vec<f64>> {
        match (self, program) {
            (Self::Double(stages), Either::Double(program)) => stages.evaluate(program, &x.double, rows),
            (Self::Single(stages), Either::Single(program)) => stages.evaluate(program, &x.single, rows),
            _ => unreachable!("stages run only their own programs"),
        }
    }

    fn apply<'a, const N: usize>(
        &self,
        rows: usize,
        outputs: [&mut Matrix; N],
        stage: impl Expression<'a, Matrix, N>,
    ) -> Result<()> {
        match self {
            Self::Double(Ndarray { level: Level::Scalar, .. })
            | Self::Single(Ndarray { level: Level::Scalar, .. }) => {
                self.assign(rows, outputs, |g, old| stage.express(g, old))
            }
            Self::Double(stages) => {
                stages.compiled(rows, outputs.map(|x| &mut x.double), stage, |x| &x.double)
            }
            Self::Single(stages) => {
                stages.compiled(rows, outputs.map(|x| &mut x.single), stage, |x| &x.single)
            }
        }
    }

    fn run(
        &self,
        stage: (&Stage, &mut Arguments),
        inputs: &[&Matrix],
        outputs: &mut [&mut Matrix],
    ) -> Result<Vec<Vec<f64>>> {
        macro_rules! on {
            ($stages:ident, $precision:ident) => {
                $stages.run(
                    stage,
                    &Vec::from_iter(inputs.iter().map(|x| &x.$precision)),
                    &mut Vec::from_iter(outputs.iter_mut().map(|x| &mut x.$precision)),
                )
            };
        }
        match self {
            Self::Double(stages) => on!(stages, double),
            Self::Single(stages) => on!(stages, single),
        }
    }
}

impl Stages for Cpu {
    type Matrix = Matrix;
    type Mask = NdarrayMask;

    forward! {
        fn upload(out: &mut;; points: ArrayView2<'_, f64>) -> Result<()>;
        fn download(; x: &;) -> Result<Array2<f64>>;
        fn mask(;; crossover: Crossover, rates: &[f64], key: Key) -> Result<NdarrayMask>;
        fn dense(;; mask: &NdarrayMask) -> Result<Array2<bool>>;
        fn mutate(trial: &mut; x: &; donors: &[Donor], mask: &NdarrayMask, repair: Repair) -> Result<()>;
        fn select(x: &mut, trial: &mut;; wins: &[bool]) -> Result<()>;
    }
}

impl Rows for Cpu {
    fn cross(
        &self,
        trial: &mut Matrix,
        mutants: Mutants<'_, Matrix>,
        mask: &NdarrayMask,
        repair: Repair,
    ) -> Result<()> {
        let Mutants { donors, x, archive } = mutants;
        match self {
            Self::Double(stages) => stages.cross(
                &mut trial.double,
                Mutants { donors, x: &x.double, archive: &archive.double },
                mask,
                repair,
            ),
            Self::Single(stages) => stages.cross(
                &mut trial.single,
                Mutants { donors, x: &x.single, archive: &archive.single },
                mask,
                repair,
            ),
        }
    }

    forward! {
        fn gather(out: &mut; from: &; rows: &[usize]) -> Result<()>;
        fn copy_rows(to: &mut; from: &; moves: &[(usize, usize)]) -> Result<()>;
        fn edit(x: &mut;; edits: &[Edit]) -> Result<()>;
        fn decode(out: &mut; x: &; coding: &Coding) -> Result<()>;
        fn on_host<'a>(; x: &'a; rows: Range<usize>) -> Result<CowArray<'a, f64, Ix2>>;
        fn on_host_in<'a>(; x: &'a; rows: Range<usize>, buffer: &'a mut Array2<f64>) -> Result<ArrayView2<'a, f64>>;
        fn adopt(out: &mut;; points: ArrayView2<'_, f64>) -> Result<()>;
    }

    #[cfg(feature = "candle")]
    forward! {
        fn as_tensor(; x: &; rows: Range<usize>) -> Result<candle_core::Tensor>;
    }
}

impl Geometry for Cpu {
    forward! {
        fn spread(; x: &;) -> Result<f64>;
        fn distances(; x: &; pairs: &[(usize, usize)]) -> Result<Vec<f64>>;
        fn multiply(out: &mut; x: &; factor: ArrayView2<'_, f64>) -> Result<()>;
        fn gram(; x: &;) -> Result<Array2<f64>>;
        fn moments(; x: &; first: &[f64], second: &[f64]) -> Result<(Array1<f64>, Array2<f64>)>;
    }
}

impl Storable for Matrix {
    fn shape(&self) -> (usize, usize) {
        self.single.shape().max(self.double.shape())
    }

    fn store(&self) -> Result<StoredMatrix> {
        if self.single.rows() > 0 { self.single.store() } else { self.double.store() }
    }

    fn restore(stored: &StoredMatrix) -> Result<Self> {
        Ok(match stored.precision {
            Precision::F64 => Self { double: NdarrayMatrix::restore(stored)?, ..Self::default() },
            Precision::F32 => Self { single: NdarrayMatrix::restore(stored)?, ..Self::default() },
        })
    }
}

serialize_as_stored!(Matrix);
