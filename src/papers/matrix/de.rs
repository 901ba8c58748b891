//! Algorithm 2 of the NEC paper, as it is printed.

use ndarray::{Array1, Array2, Axis};
use rand::Rng;

use super::masks;
use super::vector::axpy;
use crate::algorithms::{De, Differences};
use crate::backend::Stages;
use crate::backend::ndarray::Ndarray;
use crate::error::Result;
use crate::operators::{Crossover, Donor};
use crate::random::{Key, Purpose};

/// rand/1 with the indices of Algorithms 3 and 6, repairing by midpoint. It takes the library's random numbers, so that a seed gives the
/// run of [`De`] up to rounding.
pub(crate) struct MatrixDe {
    pub(crate) members: usize,
    pub(crate) f: f64,
    pub(crate) cr: f64,
    pub(crate) crossover: Crossover,
}

impl MatrixDe {
    /// Gives the best value and the generation that found it. The numbers are the paper's lines.
    pub(crate) fn run(
        &self,
        evaluate: fn(&Array2<f64>) -> Array1<f64>,
        bounds: &[(f64, f64)],
        generations: u64,
        seed: u64,
    ) -> Result<(f64, u64)> {
        let least = |fit: &Array1<f64>| fit.fold(f64::INFINITY, |least, &value| least.min(value));
        let mut x = self.first_population(bounds, Key::new(seed).child(0))?; // 2
        let mut fit = evaluate(&x); // 3
        let mut best = (least(&fit), 0);
        let indices = De::new().differences(Differences::Chained);

        for generation in 1..=generations {
            let key = Key::new(seed).child(generation);
            // Random indices leave nothing for the shuffle of line 5 to do.
            let donors = indices.donors(&vec![self.f; self.members], 0, key)?; // 6
            let mask = self.crossover(bounds.len(), key); // 7
            let mut u = x.clone(); // 8
            assign_within(&mut u, &mask, &self.mutation(&x, &mask, &donors), bounds); // 9
            let trial_fit = evaluate(&u); // 10
            let idx: Vec<usize> = (0..self.members).filter(|&i| trial_fit[i] < fit[i]).collect(); // 11
            x = x.clone(); // 12
            for i in idx {
                x.row_mut(i).assign(&u.row(i)); // 13
                fit[i] = trial_fit[i]; // 14
            }
            if least(&fit) < best.0 {
                best = (least(&fit), generation);
            }
        }
        Ok(best)
    }

    fn first_population(&self, bounds: &[(f64, f64)], key: Key) -> Result<Array2<f64>> {
        let stages = Ndarray::<f64>::new(bounds)?;
        let mut x = Default::default();
        stages.sample(&mut x, self.members, key)?;
        stages.download(&x)
    }

    fn crossover(&self, d: usize, key: Key) -> Array2<bool> {
        let mut random = key.of(Purpose::Cuts).stream();
        let members = 0..self.members;
        if self.crossover == Crossover::Nec {
            let (j_rand, u): (Vec<u32>, Vec<f64>) =
                members.map(|_| (random.random_range(0..d as u32), random.random::<f64>())).unzip();
            return masks::nec(&j_rand.into(), u.into(), self.cr, d as u32);
        }
        let j_rand = members.map(|_| random.random_range(0..d as u32)).collect();
        let mut r = Array2::zeros((self.members, d));
        for (i, mut row) in r.rows_mut().into_iter().enumerate() {
            let numbers = key.of(Purpose::Binomial).row(i);
            row.iter_mut().zip(0..).for_each(|(cell, j)| *cell = numbers.uniform(j));
        }
        masks::binomial(&j_rand, &r, self.cr)
    }

    /// Line 4 of Algorithm 6: `x[r0, :][mask] + F (x[r1, :][mask] - x[r2, :][mask])`.
    fn mutation(&self, x: &Array2<f64>, mask: &Array2<bool>, donors: &[Donor]) -> Vec<f64> {
        let crossed = positions(mask);
        let take = |index: fn(&Donor) -> usize| -> Vec<f64> {
            let gathered = x.select(Axis(0), &Vec::from_iter(donors.iter().map(index)));
            let cells = gathered.as_slice().expect("rows in order");
            crossed.iter().map(|&position| cells[position]).collect()
        };
        let mut difference = take(|donor| donor.first.plus);
        axpy(-1.0, &take(|donor| donor.first.minus), &mut difference);
        let mut mutants = take(|donor| donor.base);
        axpy(self.f, &difference, &mut mutants);
        mutants
    }
}

/// Where `mask` is set, counting row by row. It has no branch for a random mask to mislead.
fn positions(mask: &Array2<bool>) -> Vec<usize> {
    let mut positions = vec![0; mask.len()];
    let mut found = 0;
    for (position, &set) in mask.as_slice().expect("rows in order").iter().enumerate() {
        positions[found] = position;
        found += usize::from(set);
    }
    positions.truncate(found);
    positions
}

/// `u[mask] = mutants`, but halfway to the bound for a mutant that has left the box.
fn assign_within(u: &mut Array2<f64>, mask: &Array2<bool>, mutants: &[f64], bounds: &[(f64, f64)]) {
    let cells = u.as_slice_mut().expect("rows in order");
    for (position, &mutant) in positions(mask).into_iter().zip(mutants) {
        let (lower, upper) = bounds[position % bounds.len()];
        let nearest = mutant.clamp(lower, upper);
        cells[position] = if mutant == nearest { mutant } else { (cells[position] + nearest) / 2.0 };
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Optimizer;
    use crate::functions::Function;
    use crate::papers::matrix::functions::{ackley, griewank, rosenbrock};

    #[test]
    fn it_makes_the_same_run_as_the_fused_stages() -> Result<()> {
        let functions = [
            ("nec-ackley", ackley as fn(&Array2<f64>) -> Array1<f64>, 0.5, 0.2),
            ("nec-griewank", griewank, 0.25, 0.45),
            ("nec-rosenbrock", rosenbrock, 0.65, 0.95),
        ];
        for (name, evaluate, f, cr) in functions {
            for (crossover, dimension) in
                [(Crossover::Nec, 9), (Crossover::Nec, 150), (Crossover::Binomial, 70)]
            {
                let function = Function::new(name, dimension)?;
                let (best, generation) =
                    MatrixDe { members: 30, f, cr, crossover }.run(evaluate, &function.bounds(), 100, 7)?;
                let de = De::new()
                    .population(30)
                    .f(f)
                    .cr(cr)
                    .crossover(crossover)
                    .differences(Differences::Chained);
                let fused =
                    Optimizer::benchmark(&function).algorithm(de).max_generations(100).seed(7).run()?;
                assert!(
                    (best / fused.best_value() - 1.0).abs() < 1e-9,
                    "{name}, {crossover}: {best}, {fused}"
                );
                assert!(generation > 50 && generation == fused.best_generation(), "{name}, {crossover}");
            }
        }
        Ok(())
    }
}
