//! Dense crossover masks.

use ndarray::{Array1, Array2};

use super::vector::{ln, uniform};
use crate::error::Result;
use crate::operators::Crossover;

/// Algorithm 10, corrected to wrap round. `u` has a uniform number for each member.
pub(super) fn nec(j_rand: &Array1<u32>, u: Array1<f64>, cr: f64, d: u32) -> Array2<bool> {
    // Equation 3.8.
    let lengths = (ln(u) / cr.ln()).mapv(|x| if cr == 1.0 { d } else { (x.ceil() as u32).clamp(1, d) });
    let ends = j_rand + lengths;
    // The matrix `j <= Seq`, for a column `j`.
    let from = |j: &Array1<u32>| {
        let mut reached = Vec::with_capacity(j.len() * d as usize);
        j.iter().for_each(|&j| reached.extend((0..d).map(|seq| j <= seq)));
        Array2::from_shape_vec((j.len(), d as usize), reached).expect("one a cell")
    };
    let wrapped = ends.mapv(|end| if end >= d { 0 } else { d });
    from(j_rand) ^ from(&(ends % d)) ^ from(&wrapped)
}

/// Algorithm 7. `r` has a uniform number for each cell.
pub(super) fn binomial(j_rand: &Array1<u32>, r: &Array2<f64>, cr: f64) -> Array2<bool> {
    let mut mask = r.mapv(|r| r < cr);
    for (i, &j) in j_rand.iter().enumerate() {
        mask[(i, j as usize)] = true;
    }
    mask
}

/// A mask from the vector library's own generator, as the paper times it in Table 1.
pub(crate) fn draw(
    crossover: Crossover,
    cr: f64,
    members: usize,
    d: usize,
    seed: u64,
) -> Result<Array2<bool>> {
    let columns = if crossover == Crossover::Nec { 1 } else { d };
    let mut numbers = uniform(members * (columns + 1), seed)?;
    let j_rand = numbers.drain(members * columns..).map(|u| (u * d as f64) as u32).collect();
    Ok(match crossover {
        Crossover::Nec => nec(&j_rand, numbers.into(), cr, d as u32),
        Crossover::Binomial => {
            binomial(&j_rand, &Array2::from_shape_vec((members, d), numbers).expect("one a cell"), cr)
        }
    })
}

#[cfg(test)]
mod tests {
    use ndarray::Axis;

    use super::*;

    #[test]
    fn every_column_is_crossed_as_often_as_theory_says() -> Result<()> {
        for cr in [0.0, 0.6, 1.0f64] {
            let run = (0..7).map(|length| cr.powi(length)).sum::<f64>();
            for (crossover, crossed) in [(Crossover::Nec, run), (Crossover::Binomial, 1.0 + 6.0 * cr)] {
                let shares = draw(crossover, cr, 20_000, 7, 1)?.mapv(f64::from).sum_axis(Axis(0)) / 20_000.0;
                assert!(
                    shares.iter().all(|share| (share - crossed / 7.0).abs() < 0.015),
                    "{crossover}: {shares}"
                );
            }
        }
        Ok(())
    }
}
