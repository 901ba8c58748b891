use ndarray::Array2;

use super::plan::Pass;
use super::{Expr, Gradient, Jacobian, Reach, Trace};
use crate::backend::ndarray::Ndarray;
use crate::backend::{Evaluates, Stages};
use crate::error::Result;
use crate::random::Key;

const D: usize = 12;

type Formula = for<'t> fn(Expr<'t>) -> Expr<'t>;

fn matrix(rows: usize, columns: usize) -> Array2<f64> {
    Array2::from_shape_fn((rows, columns), |(i, j)| Key::new(i as u64).child(j as u64).uniform() - 0.5)
}

fn gradient(formula: Formula, point: &[f64]) -> Result<Vec<f64>> {
    let mut gradient = vec![f64::NAN; point.len()];
    Gradient::new(&Trace::new(formula).check(point.len())?).expect("it is small").at(point, &mut gradient);
    Ok(gradient)
}

#[test]
fn gradients_of_every_operation_match_central_differences() -> Result<()> {
    const STEP: f64 = 1e-6;
    let formulas: [Formula; 12] = [
        |x| (1..D).fold(x.at(0), |y, i| (y * x.at(i) - y / (2.0 + x.at(i - 1).sin())).max(-0.3) + y.abs()),
        |x| (x.sin() * x.cos().exp() - x.tanh() / (2.0 + x.exp_m1())).sum(),
        |x| (x.abs().sqrt().ln() + x.abs().powf(x.at(3)) + x.powi(-2) * 1e-3).mean(),
        |x| (x.slice(1..) - x.slice(..D - 1)).product() + x.gather([3, 3, 0]).powi(3).sum(),
        |x| x.cumsum().powi(2).largest() * (-x).smallest() + (x.round() * x + x.floor() - x.ceil()).sum(),
        |x| x.dot(&matrix(D, 5)).sin_pi_squared().sum() + x.min(x.mean()).max(-0.2).powi(2).sum(),
        |x| x.gt(0.0).select(x.sqrt(), x * x.sum()).sum(),
        |x| x.dot_by_group(matrix(4, 4).view()).cumsum_by_group(6).sum_by_group(3).cos().product(),
        |x| (x.tan() + (0.6 * x).asin() * (0.5 * x).acos() + x.atan() * x.sinh() - x.cosh()).sum(),
        |x| (x.abs().log2() * (x * x).log10() + x.abs().ln_1p() + x.erf() * (2.0 * x).erfc()).sum(),
        |x| ((3.0 * x).ln_gamma() + x.atan2(x.at(2) - 0.1) * x.hypot(x.mean())).sum(),
        |x| x.at(1).join(x.sin()).join(&[1.0, 2.0]).join(x.sum().join(x)).cumsum().powi(2).sum(),
    ];
    let stages = Ndarray::<f64>::new([(-2.0, 2.0); D])?;
    for (index, formula) in formulas.into_iter().enumerate() {
        let point = matrix(index + 1, D).row(index).mapv(|x| 3.0 * x);
        let stencil = Array2::from_shape_fn((2 * D, D), |(row, column)| {
            point[column] + if row / 2 == column { [-STEP, STEP][row % 2] } else { 0.0 }
        });
        let mut x = Default::default();
        stages.upload(&mut x, stencil.view())?;
        let mut program = stages.compile(&Trace::new(formula).check(D)?, false)?;
        let values = stages.evaluate(&mut program, &x, 0..2 * D)?;
        for (exact, pair) in gradient(formula, &point.to_vec())?.into_iter().zip(values.chunks(2)) {
            let difference = (pair[1] - pair[0]) / (2.0 * STEP);
            assert!(
                (exact - difference).abs() < 1e-6 * exact.abs().max(1.0),
                "{index}: {exact}, not {difference}"
            );
        }
    }
    Ok(())
}

#[test]
fn a_jacobians_rows_are_the_gradients_of_its_entries() -> Result<()> {
    let vectors: [Formula; 7] = [
        |x| x,
        |x| x.constant(&[1.0, 2.0]),
        |x| x.slice(1..) * x.slice(..D - 1).sin() - x.gather([2; D - 1]).hypot(x.at(0)),
        |x| x.cumsum().atan2(x.mean()).join(x.product()).join(x.largest() * x.smallest()),
        |x| x.gt(0.0).select(x.sqrt(), x * x.sum()).join(x.round()).join(x - x),
        |x| x.dot(&matrix(D, 30)).tanh(),
        |x| x.dot_by_group(matrix(4, 4).view()).cumsum_by_group(6).sum_by_group(3).cos(),
    ];
    let point = matrix(1, D).row(0).to_vec();
    for (index, vector) in vectors.into_iter().enumerate() {
        // A few entries are swept in reverse, and many forwards.
        for formula in [Trace::new(|x| vector(x).slice(..2)), Trace::new(|x| vector(x).join(x))] {
            let rows = Jacobian::new(&formula.check_any_shape(D)?).expect("it is small").at(&point);
            for (entry, row) in rows.into_iter().enumerate() {
                let mut want = [f64::NAN; D];
                let graph = Trace::new(|x| formula.of(x).at(entry)).check(D)?;
                Gradient::new(&graph).expect("it is small").at(&point, &mut want);
                let want = Vec::from_iter(want.into_iter().enumerate().filter(|&(_, slope)| slope != 0.0));
                let agree = |(a, b): (&(usize, f64), &(usize, f64))| a.0 == b.0 && (a.1 - b.1).abs() < 1e-13;
                assert!(
                    row.len() == want.len() && row.iter().zip(&want).all(agree),
                    "{index}, entry {entry}: {row:?}, not {want:?}"
                );
            }
        }
    }
    Ok(())
}

/// In quadratic time, either would take many minutes.
#[test]
fn long_bands_and_recurrences_have_their_jacobians() -> Result<()> {
    const LONG: usize = 200_000;
    let jacobian = |trace: Trace, point: &[f64]| -> Result<_> {
        Ok(Jacobian::new(&trace.check_any_shape(point.len())?).expect("it is small enough").at(point))
    };
    let band = jacobian(Trace::new(|x| x.slice(..LONG - 1) - 2.0 * x.slice(1..)), &vec![1.0; LONG])?;
    assert!(band.into_iter().eq((1..LONG).map(|i| vec![(i - 1, 1.0), (i, -2.0)])));
    let steps = Trace::new(|x| (1..LONG).fold(x.at(0).join(x.at(0)), |y, i| y.join(y.at(i) + x.at(1))));
    let recurrence = jacobian(steps, &[0.5, 0.25])?;
    assert!(recurrence.into_iter().skip(2).eq((1..LONG).map(|i| vec![(0, 1.0), (1, i as f64)])));
    Ok(())
}

#[test]
fn a_long_sum_is_differentiated_in_chunks() -> Result<()> {
    const POINTS: usize = 300_001;
    let (design, point) = (matrix(3, POINTS), [0.3, -0.8, 1.1]);
    let (measured, weights) = (matrix(4, POINTS).row(3).to_vec(), vec![0.5; POINTS]);
    let trace = Trace::new(|p| {
        let residuals = p.dot(&design) * p.at(0) - &measured;
        (residuals * residuals * &weights).sum().ln()
    });
    let mut got = [f64::NAN; 3];
    let mut gradient = Gradient::new(&trace.check(3)?).expect("it is small");
    gradient.at(&point, &mut got);

    let products = ndarray::aview1(&point).dot(&design);
    let residuals = &products * point[0] - ndarray::aview1(&measured);
    let mut want = design.dot(&residuals) * point[0];
    want[0] += products.dot(&residuals);
    want *= 2.0 / residuals.dot(&residuals);
    assert!(got.iter().zip(&want).all(|(got, want)| (got / want - 1.0).abs() < 1e-9), "{got:?}, not {want}");
    Ok(())
}

#[test]
fn terms_that_several_long_totals_share_keep_their_gradient() -> Result<()> {
    let point = matrix(1, 70_000).row(0).to_vec();
    let got = gradient(|x| (x * x).sum() + (x * x * x).sum() + x.slice(1..).sin().sum(), &point)?;
    for (index, (got, x)) in got.into_iter().zip(point).enumerate() {
        let want = 2.0 * x + 3.0 * x * x + if index > 0 { x.cos() } else { 0.0 };
        assert!((got - want).abs() < 1e-14, "{index}: {got}, not {want}");
    }
    Ok(())
}

#[test]
fn zeros_leave_a_gradient_finite() -> Result<()> {
    assert_eq!(gradient(|x| x.product(), &[2.0, 0.0, 3.0])?, [0.0, 6.0, 0.0]);
    assert_eq!(gradient(|x| (x * x).sum().sqrt(), &[0.0; 2])?, [0.0; 2]);
    let guarded: Formula = |x| x.at(0).gt(0.0).select(x.at(0).sqrt() * x.at(1), x.at(1));
    assert_eq!(gradient(guarded, &[-1.0, 2.0])?, [0.0, 1.0]);
    assert_eq!(gradient(|x| x.constant(&[0.0, 1.0]).powf(x).sum(), &[2.0; 2])?, [0.0; 2]);
    Ok(())
}

#[test]
fn a_changed_column_reaches_only_the_blocks_that_read_it() -> Result<()> {
    let reached = |formula: Formula, column: usize| -> Result<Option<Vec<usize>>> {
        let graph = Trace::new(formula).check(200)?;
        let Some(Pass::Terms(pass)) =
            graph.plan().passes.iter().rev().find(|pass| matches!(pass, Pass::Terms(pass) if pass.totals()))
        else {
            panic!("each formula has a total")
        };
        let mut blocks = Vec::new();
        Reach::new(pass, 200, 32).blocks(column..column + 1, |block| blocks.push(block));
        Ok(Reach::applies(pass).then_some(blocks))
    };
    let chained: Formula = |x| (x.sin().slice(..199) * x.sin().slice(1..)).sum();
    assert_eq!([reached(chained, 64)?, reached(chained, 65)?], [Some(vec![1, 2]), Some(vec![2])]);
    assert_eq!(reached(|x| (x.slice(..100) - x.slice(100..)).abs().sum(), 170)?, Some(vec![2]));
    assert_eq!(reached(|x| x.gather(Vec::from_iter((0..200).rev())).exp().sum(), 0)?, Some(vec![6]));
    assert_eq!(reached(|x| (x - x.mean()).abs().sum(), 0)?, None);
    Ok(())
}
