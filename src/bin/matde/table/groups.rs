//! Telling groups of rows apart by their labels.

use std::collections::HashMap;

use super::names::tidy;

#[derive(Default)]
pub struct Groups {
    /// Of each group, in the order that they were met.
    pub labels: Vec<Vec<String>>,
    indices: HashMap<Vec<String>, usize>,
    latest: usize,
}

impl Groups {
    pub fn index<'a>(&mut self, labels: impl Iterator<Item = &'a str> + Clone) -> usize {
        // A group's rows mostly lie together, and then nothing is copied or hashed.
        if !self.labels.get(self.latest).is_some_and(|latest| latest.iter().eq(labels.clone())) {
            self.latest = *self.indices.entry(labels.map(tidy).collect()).or_insert_with_key(|labels| {
                self.labels.push(labels.clone());
                self.labels.len() - 1
            });
        }
        self.latest
    }
}
