//! The answers of the points that were most recently asked for.

use lru::LruCache;
use ndarray::ArrayView1;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::problem::Answer;

/// A point as the objective sees it, bit for bit.
pub(super) fn bits_of(point: ArrayView1<'_, f64>) -> Vec<u64> {
    point.iter().map(|x| x.to_bits()).collect()
}

/// It changes only as a batch opens and closes, row by row, so what it holds does not depend on the
/// order in which evaluations finish.
#[derive(Clone)]
pub(crate) struct Cache(LruCache<Vec<u64>, Answer>);

impl Cache {
    /// The most memory that one point takes, with the table's share.
    pub(crate) fn bytes_a_point(dimension: usize, constraints: usize) -> u128 {
        8 * (dimension + constraints) as u128 + 256
    }

    pub(super) fn look_up(&mut self, point: &[u64]) -> Option<&Answer> {
        self.0.get(point)
    }

    pub(super) fn insert(&mut self, point: Vec<u64>, answer: Answer) {
        self.0.put(point, answer);
    }

    /// Forgets the points that have gone unused the longest.
    pub(super) fn shrink_to(&mut self, points: usize) {
        while self.0.len() > points {
            self.0.pop_lru();
        }
    }
}

impl Default for Cache {
    fn default() -> Self {
        Self(LruCache::unbounded())
    }
}

/// As a list of points with their answers, the least recently used first.
impl Serialize for Cache {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0.iter().rev())
    }
}

impl<'de> Deserialize<'de> for Cache {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut cache = Self::default();
        for (point, answer) in Vec::deserialize(deserializer)? {
            cache.0.put(point, answer);
        }
        Ok(cache)
    }
}
