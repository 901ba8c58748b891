use ndarray::Array1;

use super::*;
use crate::backend::{Coding, Edit, Scale};

stage_test!(rows_are_gathered_copied_and_appended, |mut f| {
    let (rows, (mut other, host), mut out) = (f.rows(), f.another(0)?, B::Matrix::default());
    let picks: Vec<usize> = (0..rows + 3).map(|_| f.any_row()).collect();
    f.stages.gather(&mut out, &f.x, &picks)?;
    f.assert_cells(&out, picks.len(), |i, j| f.host[(picks[i], j)]);
    f.stages.copy_rows(&mut other, &f.x, &[(1, 1), (rows, 1), (1, 0)])?;
    f.assert_cells(&other, rows + 1, |i, j| {
        if i == 1 {
            f.host[(0, j)]
        } else if i == rows {
            f.host[(1, j)]
        } else {
            host[(i, j)]
        }
    });
    assert_eq!(f.stages.row(&f.x, 1)?, f.host.row(1).to_vec());
});

stage_test!(edits_change_single_cells_within_the_box, |mut f| {
    let last = f.host.ncols() - 1;
    f.stages.edit(&mut f.x, &[Edit::set(0, last, 99.0), Edit::add(1, 0, 0.01)])?;
    f.assert_cells(&f.x, f.rows(), |i, j| match (i, j) {
        (0, _) if j == last => f.bounds(j).1,
        (1, 0) => f.clamp(0, f.host[(1, 0)] + 0.01),
        _ => f.host[(i, j)],
    });
});

stage_test!(decoding_rounds_and_exponentiates, |f| {
    let (columns, mut out) = (f.host.ncols(), B::Matrix::default());
    let scales =
        [Scale::Integer, Scale::Logarithmic, Scale::Linear].into_iter().cycle().take(columns).collect();
    let decoded = Domain::new(vec![(-2.0, 4.0); columns], f.stages.domain().precision())?;
    f.stages.decode(&mut out, &f.x, &Coding { scales, decoded })?;
    f.assert_cells(&out, f.rows(), |i, j| {
        [f64::round, f64::exp, |x| x][j % 3](f.host[(i, j)]).clamp(-2.0, 4.0)
    });
});

stage_test!(products_and_moments_match_loops, |mut f| {
    let (rows, d, mut out) = (f.rows(), f.host.ncols(), B::Matrix::default());
    if d < 150 {
        let (z, factor) =
            (&f.host, Array2::from_shape_simple_fn((d, d), || f.random.random_range(-0.4..0.4)));
        f.stages.multiply(&mut out, &f.x, factor.view())?;
        f.assert_cells(&out, rows, |i, j| (0..d).map(|k| z[(i, k)] * factor[(k, j)]).sum());
        let (first, second) =
            (Array1::linspace(0.0, 0.1, rows).to_vec(), Array1::linspace(0.1, -0.1, rows).to_vec());
        let (sum, scatter) = f.stages.moments(&f.x, &first, &second)?;
        for ((a, b), &cell) in scatter.indexed_iter() {
            assert!((sum[a] - (0..rows).map(|i| first[i] * z[(i, a)]).sum::<f64>()).abs() < f.tolerance());
            assert!(
                (cell - (0..rows).map(|i| second[i] * z[(i, a)] * z[(i, b)]).sum::<f64>()).abs()
                    < f.tolerance()
            );
        }
    }
});

stage_test!(distances_stay_accurate_for_neighbours, |mut f| {
    // Two rows that differ in one cell, by less than a matrix product could resolve.
    let twin = f.host.row(0).to_owned();
    f.host.row_mut(1).assign(&twin);
    f.host[(1, 0)] *= 1.0 - 64.0 * f.stages.domain().precision().epsilon();
    f.stages.upload(&mut f.x, f.host.view())?;
    let x = f.stages.download(&f.x)?;
    for ((a, b), &distance) in f.stages.distance_matrix(&f.x)?.indexed_iter() {
        let plain: f64 = x.row(a).iter().zip(x.row(b)).map(|(a, b)| (a - b) * (a - b)).sum();
        assert!((distance - plain).abs() <= 1e-3 * plain, "{distance}, not {plain}");
        assert!((f.stages.distances(&f.x, &[(a, b)])?[0] - plain).abs() <= f.tolerance() * plain);
    }
});

stage_test!(spread_is_the_widest_relative_range, |f| {
    let range = |j: usize| {
        f.host.column(j).fold(-9.0, |most, x| x.max(most))
            - f.host.column(j).fold(9.0, |least, x| x.min(least))
    };
    let plain = (0..f.host.ncols()).map(|j| range(j) / f.stages.domain().width(j)).fold(0.0, f64::max);
    assert!((f.stages.spread(&f.x)? - plain).abs() < f.tolerance());
});
