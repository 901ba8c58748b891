//! BFGS in memory linear in the variables: a diagonal and the latest steps (Nocedal, 1980).

use std::collections::VecDeque;

use ndarray::{Array1, Array2, ArrayView2, Zip, s};
use serde::{Deserialize, Serialize};

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct LimitedMemory {
    pub(crate) diagonal: Array1<f64>,
    /// Steps s, each with the change y of the gradient over it. The oldest is first.
    pub(crate) pairs: VecDeque<(Array1<f64>, Array1<f64>)>,
    capacity: usize,
}

impl LimitedMemory {
    pub(crate) fn new(diagonal: Array1<f64>, capacity: usize) -> Self {
        Self { diagonal, pairs: VecDeque::new(), capacity }
    }

    pub(crate) fn push(&mut self, s: Array1<f64>, y: Array1<f64>) {
        if self.pairs.len() == self.capacity {
            self.pairs.pop_front();
        }
        self.pairs.push_back((s, y));
    }

    /// Makes the diagonal that of its own scaled update by the latest pair (Gilbert and Lemaréchal,
    /// 1989). Once it is scaled, no entry falls below `least_share` of itself.
    pub(crate) fn update_diagonal(&mut self, least_share: f64) {
        let Some((s, y)) = self.pairs.back() else { return };
        let sy = s.dot(y);
        self.diagonal *= y.dot(&(y / &self.diagonal)) / sy;
        let sbs = s.dot(&(s * &self.diagonal));
        Zip::from(&mut self.diagonal).and(s).and(y).for_each(|entry, s, y| {
            *entry = (*entry + y * y / sy - (*entry * s).powi(2) / sbs).max(least_share * *entry);
        });
    }

    /// The inverse Hessian times `vector`, by the two-loop recursion from an `initial` inverse.
    pub(crate) fn solve(
        &self,
        mut vector: Array1<f64>,
        initial: impl FnOnce(Array1<f64>) -> Array1<f64>,
    ) -> Array1<f64> {
        let mut alphas = Vec::new();
        for (s, y) in self.pairs.iter().rev() {
            alphas.push(s.dot(&vector) / s.dot(y));
            vector.scaled_add(-alphas[alphas.len() - 1], y);
        }
        vector = initial(vector);
        for ((s, y), alpha) in self.pairs.iter().zip(alphas.into_iter().rev()) {
            let beta = y.dot(&vector) / s.dot(y);
            vector.scaled_add(alpha - beta, s);
        }
        vector
    }

    /// The rows for which the Hessian is `diagonal + Σ sign · row rowᵀ`: two for each pair (Nocedal and
    /// Wright, 2006, procedure 7.6).
    pub(crate) fn terms(&self) -> Array2<f64> {
        let mut terms = Array2::zeros((2 * self.pairs.len(), self.diagonal.len()));
        for (index, (s, y)) in self.pairs.iter().enumerate() {
            let bs = self.times(terms.slice(s![..2 * index, ..]), s);
            let sbs = s.dot(&bs);
            if sbs > 0.0 {
                terms.row_mut(2 * index).assign(&(y / s.dot(y).sqrt()));
                terms.row_mut(2 * index + 1).assign(&(bs / sbs.sqrt()));
            }
        }
        terms
    }

    pub(crate) fn sign(term: usize) -> f64 {
        if term.is_multiple_of(2) { 1.0 } else { -1.0 }
    }

    /// The product with the diagonal and these [terms](Self::terms).
    pub(super) fn times(&self, terms: ArrayView2<'_, f64>, vector: &Array1<f64>) -> Array1<f64> {
        let mut product = &self.diagonal * vector;
        for (index, term) in terms.rows().into_iter().enumerate() {
            product.scaled_add(Self::sign(index) * term.dot(vector), &term);
        }
        product
    }
}
