//! Constants that many graphs hold without a copy.

use std::hash::{Hash, Hasher};
use std::ops::Deref;
use std::sync::Arc;

/// So many entries follow the last, so that whole SIMD blocks can be read where the constants lie.
const SPARE: usize = 32;

/// Compared by address, so that finding a repeated node costs nothing.
#[derive(Debug)]
pub(crate) struct Shared<T>(Arc<Vec<T>>);

impl<T> Shared<T> {
    pub(crate) fn address(&self) -> usize {
        Arc::as_ptr(&self.0).addr()
    }

    /// The entries, and some copies of the last.
    pub(crate) fn with_spare(&self) -> &[T] {
        &self.0
    }
}

impl<T> Clone for Shared<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> Deref for Shared<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.0[..self.0.len().saturating_sub(SPARE)]
    }
}

impl<T> PartialEq for Shared<T> {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl<T> Eq for Shared<T> {}

impl<T> Hash for Shared<T> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.address().hash(state);
    }
}

impl<T: Copy> FromIterator<T> for Shared<T> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        let items = items.into_iter();
        let mut entries = Vec::with_capacity(items.size_hint().0 + SPARE);
        entries.extend(items);
        if let Some(&last) = entries.last() {
            entries.extend([last; SPARE]);
        }
        Self(Arc::new(entries))
    }
}
