use statrs::distribution::{ChiSquared, ContinuousCDF};

use super::*;
use crate::backend::Stages;
use crate::operators::{Crossover, Cuts, Donor, Mutants, Repair};
use crate::papers::serial::exponential_crossover;
use crate::random::Purpose;

/// Zero, one and some rates between.
fn rates(rows: usize) -> Vec<f64> {
    [0.0, 1.0, 0.3, 0.9, 0.999].into_iter().cycle().take(rows).collect()
}

stage_test!(sampling_scales_uniform_draws_to_the_box, |f| {
    let key = f.key.child(0).of(Purpose::Sample);
    f.assert_cells(&f.x, f.rows(), |i, j| {
        f.bounds(j).0 + key.row(i).uniform(j as u32) * (f.bounds(j).1 - f.bounds(j).0)
    });
    f.assert_inside(&f.x);
});

stage_test!(uploading_clamps, |f| {
    let (points, mut out) = (&f.host * 2.0, Default::default());
    f.stages.upload(&mut out, points.view())?;
    f.assert_cells(&out, f.rows(), |i, j| f.clamp(j, points[(i, j)]));
});

stage_test!(the_xor_matrix_is_the_compact_mask_written_out, |f| {
    let (rates, d) = (rates(f.rows()), f.host.ncols());
    let Cuts::Nec(spans) = Cuts::draw(Crossover::Nec, &rates, d, f.key)? else { panic!("asked for NEC") };
    let mut looped = Array2::from_elem(f.host.dim(), false);
    for (i, span) in spans.iter().enumerate() {
        (0..span.length).for_each(|step| looped[(i, (span.start + step) as usize % d)] = true);
    }
    assert_eq!(f.stages.dense(&f.stages.mask(Crossover::Nec, &rates, f.key)?)?, looped);
    assert_eq!((spans[0].length, spans[1].length), (1, d as u32));
});

stage_test!(the_binomial_mask_crosses_by_rate_and_one_forced_cell, |f| {
    let rates = rates(f.rows());
    let Cuts::Binomial(chances) = Cuts::draw(Crossover::Binomial, &rates, f.host.ncols(), f.key)? else {
        panic!("asked for binomial")
    };
    let key = f.key.of(Purpose::Binomial);
    let plain = Array2::from_shape_fn(f.host.dim(), |(i, j)| {
        key.row(i).uniform(j as u32) < rates[i] || j == chances[i].forced as usize
    });
    assert_eq!(f.stages.dense(&f.stages.mask(Crossover::Binomial, &rates, f.key)?)?, plain);
});

// One trial matrix serves all rounds, some of which skip the selection, so that a stale cell shows.
stage_test!(mutation_and_selection_match_loops, |mut f| {
    let ((archive, archived), mut trial) = (f.another(0)?, Default::default());
    let repairs = [Repair::Midpoint, Repair::Clamp, Repair::Reflect, Repair::Redraw];
    let rounds = [Crossover::Nec, Crossover::Binomial, Crossover::Nec]
        .into_iter()
        .flat_map(|crossover| repairs.map(|repair| (crossover, repair)));
    for ((crossover, repair), round) in rounds.zip(0..) {
        let (rows, key) = (f.rows(), f.key.child(round));
        let picks: Vec<[usize; 5]> = (0..rows)
            .map(|_| [f.any_row(), f.any_row(), f.any_row(), f.any_row(), f.any_row() + rows])
            .collect();
        let weights = |i: usize| (0.3 + 0.11 * (i % 9) as f64, if i.is_multiple_of(2) { 0.7 } else { 0.0 });
        let donor = |(i, r): (usize, &[usize; 5])| {
            let donor = Donor::new(r[0], weights(i).0, r[1], r[2]);
            if i.is_multiple_of(2) { donor.plus(weights(i).1, r[3], r[4]) } else { donor }
        };
        let donors: Vec<Donor> = picks.iter().enumerate().map(donor).collect();
        let mask = f.stages.mask(crossover, &rates(rows), key)?;
        f.stages.cross(&mut trial, Mutants { donors: &donors, x: &f.x, archive: &archive }, &mask, repair)?;

        let (crossed, got, x) = (f.stages.dense(&mask)?, f.stages.download(&trial)?, &f.host);
        let (cuts, mut expressed) =
            (Cuts::draw(crossover, &rates(rows), x.ncols(), key)?, B::Matrix::default());
        let mutants = Mutants { donors: &donors, x: &f.x, archive: &archive };
        f.stages
            .assign(rows, [&mut expressed], |g, _| [mutants.trials(g, cuts.express(g, key), repair, key)])?;
        assert_eq!(f.stages.download(&expressed)?, got, "a kernel gives the bits of its expression");
        f.assert_inside(&trial);
        f.assert_cells(&trial, rows, |i, j| {
            let (r, (lower, upper)) = (picks[i], f.bounds(j));
            let v = x[(r[0], j)]
                + weights(i).0 * (x[(r[1], j)] - x[(r[2], j)])
                + weights(i).1 * (x[(r[3], j)] - archived[(r[4] - rows, j)]);
            let bound = f.clamp(j, v);
            match repair {
                _ if !crossed[(i, j)] => x[(i, j)],
                // Rounding decides on which side of a bound these fall.
                _ if (v - lower).abs().min((v - upper).abs()) < f.tolerance() => got[(i, j)],
                _ if v == bound => v,
                Repair::Midpoint => (x[(i, j)] + bound) / 2.0,
                Repair::Clamp => bound,
                Repair::Reflect => f.clamp(j, 2.0 * bound - v),
                Repair::Redraw => lower + key.of(Purpose::Redraw).row(i).uniform(j as u32) * (upper - lower),
            }
        });
        if round % 3 != 1 {
            let wins: Vec<bool> = (0..rows).map(|_| f.random.random()).collect();
            f.stages.select(&mut f.x, &mut trial, &wins)?;
            f.host =
                Array2::from_shape_fn(got.dim(), |(i, j)| if wins[i] { got[(i, j)] } else { f.host[(i, j)] });
            assert_eq!(f.stages.download(&f.x)?, f.host);
        }
    }
});

stage_test!(opposition_mirrors_and_redraws_within_the_column_ranges, |f| {
    let (mut out, key) = (Default::default(), f.key.of(Purpose::Redraw));
    let ranges: Vec<(f64, f64)> = f
        .host
        .columns()
        .into_iter()
        .map(|column| column.fold((9.0, -9.0), |(a, b), &x| (x.min(a), x.max(b))))
        .collect();
    for k in [0.0, 0.5, 1.0, 0.37] {
        f.stages.oppose(&mut out, &f.x, k, f.key)?;
        f.assert_inside(&out);
        f.assert_cells(&out, f.rows(), |i, j| {
            let (a, b) = ranges[j];
            let opposite = k * (a + b) - f.host[(i, j)];
            if f.clamp(j, opposite) == opposite {
                opposite
            } else {
                a + key.row(i).uniform(j as u32) * (b - a)
            }
        });
    }
});

stage_test!(mismatched_operands_are_errors, |mut f| {
    let (rows, mut out) = (f.rows(), B::Matrix::default());
    let mask = f.stages.mask(Crossover::Nec, &rates(rows), f.key)?;
    let mut mutate =
        |x, donor, count| f.stages.mutate(&mut out, x, &vec![donor; count], &mask, Repair::Clamp).is_err();
    let (sound, empty) = (Donor::new(0, 0.5, 0, 1), B::Matrix::default());
    assert!(
        mutate(&f.x, Donor::new(0, 0.5, 0, rows), rows) && mutate(&f.x, Donor::new(0, f64::NAN, 0, 1), rows)
    );
    assert!(mutate(&f.x, sound, rows + 1) && mutate(&empty, sound, rows) && !mutate(&f.x, sound, rows));
    assert!(mutate(&f.x, sound.plus(0.5, 0, 1).plus(0.5, 1, 0), rows));
    assert!(f.stages.select(&mut f.x, &mut out, &[true]).is_err());
    assert!(
        f.stages.mask(Crossover::Nec, &[1.5], f.key).is_err()
            && f.stages.mask(Crossover::Nec, &[], f.key).is_err()
    );
    assert!(f.stages.upload(&mut out, Array2::zeros((1, f.host.ncols() + 1)).view()).is_err());
    assert!(f.stages.upload(&mut out, (&f.host * f64::NAN).view()).is_err());
    assert!(f.stages.sample(&mut out, usize::MAX, f.key).is_err());
});

/// A two-sample chi-square test on the crossed sets themselves, so on lengths and positions jointly.
#[test]
fn nec_crosses_the_same_cells_as_the_loop_does() -> Result<()> {
    const D: usize = 7;
    const SAMPLES: usize = 200_000;
    let stages = Ndarray::<f64>::new([(0.0, 1.0); D])?;
    let p_value = |nec_rate: f64, looped_rate: f64| -> Result<f64> {
        let (mut counts, mut random) = ([[0.0f64; 2]; 1 << D], Key::new(2).stream());
        let bits = |cells: &mut dyn Iterator<Item = bool>| {
            cells.fold(0, |bits, crossed| 2 * bits + usize::from(crossed))
        };
        for row in stages.dense(&stages.mask(Crossover::Nec, &vec![nec_rate; SAMPLES], Key::new(1))?)?.rows()
        {
            let mut trial = [0.0; D];
            exponential_crossover(&mut trial, &[1.0; D], looped_rate, &mut random);
            counts[bits(&mut row.iter().copied())][0] += 1.0;
            counts[bits(&mut trial.iter().map(|&cell| cell == 1.0))][1] += 1.0;
        }
        let terms: Vec<f64> =
            counts.iter().filter(|[a, b]| a + b > 0.0).map(|[a, b]| (a - b).powi(2) / (a + b)).collect();
        Ok(ChiSquared::new(terms.len() as f64 - 1.0).unwrap().sf(terms.iter().sum()))
    };
    for rate in [0.0, 0.3, 0.6, 0.9] {
        assert!(p_value(rate, rate)? > 1e-3, "Cr = {rate}");
    }
    assert!(p_value(0.6, 0.62)? < 1e-6, "the test must be able to see a small difference");
    Ok(())
}
