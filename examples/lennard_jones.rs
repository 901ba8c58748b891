//! The lowest energy of 13 atoms, -44.326801, with the potential written for a whole batch: over
//! ndarray, and with `--features candle` over tensors too.

use matde::ndarray::{Array1, ArrayView2, Axis};
use matde::{Objective, Optimizer};

const ATOMS: usize = 13;

/// The columns of the first and of the second atom in each pair, three to an atom.
fn pair_columns() -> (Vec<usize>, Vec<usize>) {
    let pairs = (0..ATOMS).flat_map(|a| (0..a).map(move |b| (a, b)));
    pairs.flat_map(|(a, b)| (0..3).map(move |axis| (3 * a + axis, 3 * b + axis))).unzip()
}

fn on_ndarray() -> Objective<'static> {
    let (first, second) = pair_columns();
    Objective::try_matrix(move |x: ArrayView2<'_, f64>| -> Result<Array1<f64>, matde::ndarray::ShapeError> {
        let squares = (x.select(Axis(1), &first) - x.select(Axis(1), &second)).pow2();
        let attraction = squares.to_shape((x.nrows(), first.len() / 3, 3))?.sum_axis(Axis(2)).powi(-3);
        Ok((4.0 * &attraction * (&attraction - 1.0)).sum_axis(Axis(1)))
    })
}

#[cfg(feature = "candle")]
fn on_candle() -> Objective<'static> {
    use matde::candle_core::Tensor;

    let (first, second) = pair_columns();
    Objective::try_tensor(move |x: &Tensor| {
        let select = |columns: &[usize]| {
            x.index_select(&Tensor::from_iter(columns.iter().map(|&column| column as u32), x.device())?, 1)
        };
        let attraction =
            (select(&first)? - select(&second)?)?.sqr()?.reshape((x.dim(0)?, (), 3))?.sum(2)?.powf(-3.0)?;
        ((&attraction * (&attraction - 1.0)?)? * 4.0)?.sum(1)
    })
}

fn main() -> matde::Result<()> {
    let objectives = [
        ("ndarray", on_ndarray()),
        #[cfg(feature = "candle")]
        ("candle", on_candle()),
    ];
    for (name, objective) in objectives {
        let outcome = Optimizer::minimize(objective, [(-2.0, 2.0); 3 * ATOMS])
            .target(-44.326_801)
            .max_evaluations(5_000_000)
            .seed(1)
            .run()?;
        println!("{name}: energy {:.6} after {} evaluations", outcome.best_value(), outcome.evaluations());
        assert_eq!(outcome.stop(), matde::Stop::Target);
    }
    Ok(())
}
