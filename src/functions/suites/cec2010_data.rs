//! The recipe by which the CEC 2010 organisers drew their data, for any dimension.

use ndarray::Array2;

/// Java's linear congruential generator, started from the function's number unscrambled.
pub(super) struct Generator {
    state: u64,
    spare_normal: Option<f64>,
}

impl Generator {
    pub(super) fn new(function: usize) -> Self {
        Self { state: function as u64, spare_normal: None }
    }

    fn bits(&mut self, count: u32) -> u64 {
        self.state = self.state.wrapping_mul(0x5_DEEC_E66D).wrapping_add(11) & ((1 << 48) - 1);
        self.state >> (48 - count)
    }

    fn uniform(&mut self) -> f64 {
        ((self.bits(26) << 27) + self.bits(27)) as f64 / (1u64 << 53) as f64
    }

    fn below(&mut self, n: usize) -> usize {
        let n = n as u64;
        loop {
            let draw = self.bits(31);
            if n.is_power_of_two() {
                return ((n * draw) >> 31) as usize;
            } else if draw - draw % n + n - 1 < 1 << 31 {
                return (draw % n) as usize;
            }
        }
    }

    /// Marsaglia's polar method.
    fn normal(&mut self) -> f64 {
        self.spare_normal.take().unwrap_or_else(|| {
            loop {
                let (a, b) = (2.0 * self.uniform() - 1.0, 2.0 * self.uniform() - 1.0);
                let square = a * a + b * b;
                if square > 0.0 && square < 1.0 {
                    let scale = (-2.0 * square.ln() / square).sqrt();
                    self.spare_normal = Some(b * scale);
                    break a * scale;
                }
            }
        })
    }

    pub(super) fn shift(&mut self, dimension: usize, lower: f64, upper: f64) -> Vec<f64> {
        let (centre, half_width) = ((lower + upper) / 2.0, (upper - lower) / 2.0);
        let draws = std::iter::repeat_with(|| centre + half_width * self.normal());
        let mut shift: Vec<f64> =
            draws.filter(|draw| (lower..=upper).contains(draw)).take(dimension).collect();
        shift.reverse();
        shift
    }

    /// Needs a dimension of at least two.
    pub(super) fn permutation(&mut self, dimension: usize) -> Vec<usize> {
        let mut permutation: Vec<usize> = (0..dimension).collect();
        for _ in 0..=8 * dimension {
            let (a, mut b) = (self.below(dimension), self.below(dimension));
            while b == a {
                b = self.below(dimension);
            }
            permutation.swap(a, b);
        }
        permutation
    }

    /// Drawn and orthonormalised from the last entry back. The sums run that way too, because
    /// their rounding shows in the twelfth digit.
    pub(super) fn rotation(&mut self, n: usize) -> Array2<f64> {
        let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
        let mut rows: Vec<Vec<f64>> = Vec::with_capacity(n);
        for _ in 0..n {
            let mut row: Vec<f64> = (0..n).map(|_| self.normal()).collect();
            for earlier in &rows {
                let projection = dot(&row, earlier);
                row.iter_mut().zip(earlier).for_each(|(cell, earlier)| *cell -= projection * earlier);
            }
            let length = dot(&row, &row).sqrt();
            rows.push(row.iter().map(|cell| cell / length).collect());
        }
        Array2::from_shape_fn((n, n), |(row, column)| rows[n - 1 - row][n - 1 - column])
    }
}
