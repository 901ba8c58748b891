use ndarray::Array2;
use rand::Rng;

use super::*;
use crate::random::{Key, Stream};

fn vector(length: usize, random: &mut Stream) -> Array1<f64> {
    (0..length).map(|_| random.random_range(-1.0..1.0)).collect()
}

/// An estimate of a diagonal Hessian with entries from 0.01 to 100.
fn hessian(variables: usize, random: &mut Stream) -> Hessian {
    let diagonal = vector(variables, random).mapv(|power| 100f64.powf(power));
    let mut hessian = Hessian::identity(variables, 0, 1.0);
    for _ in 0..12 {
        let step = vector(variables, random);
        hessian.update(step.clone(), step * &diagonal);
    }
    hessian
}

/// The conditions of Karush, Kuhn and Tucker, which prove a convex programme solved.
fn assert_optimal(programme: &Programme<'_>, Solution { step, multipliers }: Solution, case: u64) {
    let slope = programme.hessian.times(&step) + programme.gradient + programme.rows.t().dot(&multipliers);
    let scale = multipliers.fold(1.0, |scale, multiplier| multiplier.abs().max(scale));
    for ((x, slope), &(lower, upper)) in step.iter().zip(slope).zip(programme.bounds) {
        assert!((lower..=upper).contains(x), "case {case}");
        assert!(((x - slope / scale).clamp(lower, upper) - x).abs() < 1e-4, "case {case}: {x}, {slope}");
    }
    for (row, value) in programme.rows.dot(&step).into_iter().enumerate() {
        let (lower, upper) = programme.limits[row];
        let (multiplier, penalty) = (multipliers[row], programme.penalties[row]);
        let excess = (value - upper).max(lower - value).max(0.0);
        let slack = if multiplier > 0.0 { upper - value } else { value - lower }.clamp(0.0, 1.0);
        assert!(multiplier.abs() <= penalty * (1.0 + 1e-9), "case {case}");
        assert!(excess * (1.0 - multiplier.abs() / penalty) < 1e-6, "case {case}: excess {excess}");
        assert!(slack * multiplier.abs() < 1e-5 * scale, "case {case}: slack {slack}");
    }
}

#[test]
fn redundant_inconsistent_and_numerous_rows_are_solved_with_either_hessian() {
    let mut guessed = 0;
    for case in 0..400 {
        let random = &mut Key::new(case).stream();
        let variables = if case % 10 == 0 { 150 } else { random.random_range(1..12) };
        let count = random.random_range(0..20);
        let mut rows = Array2::zeros((count, variables));
        for row in 0..count {
            let repeats = row > 0 && random.random_bool(0.2);
            let entries = if repeats { rows.row(row - 1).to_owned() } else { vector(variables, random) };
            rows.row_mut(row).assign(&(&entries / entries.dot(&entries).sqrt()));
        }
        let consistent = rows.dot(&(vector(variables, random) * 0.3));
        let disagreement = if case % 3 == 0 { 0.5 } else { 0.0 };
        let limits = consistent.mapv(|value| {
            let value = value + disagreement * random.random_range(-1.0..1.0);
            [(value, value), (value - 1e-6, value + 1e-6), (f64::NEG_INFINITY, value)]
                [random.random_range(0..3)]
        });
        let programme = Programme {
            hessian: &hessian(variables, random),
            gradient: &(vector(variables, random) * 5.0),
            rows: rows.view(),
            limits: &limits.to_vec(),
            penalties: &Array1::from_elem(count, 1e6),
            bounds: &vec![(-0.3, 0.5); variables],
        };
        assert_optimal(&programme, programme.solve_by_interior_point(), case);
        if let Hessian::Dense(hessian) = programme.hessian
            && let Some(solution) = programme.solve_by_active_set(hessian)
        {
            assert_optimal(&programme, solution, case);
            guessed += 1;
        }
    }
    assert!(guessed > 30, "{guessed}");
}
