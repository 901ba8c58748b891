//! Changes to single cells.

/// One cell's new value: `keep * cell + offset`, clamped to the box.
#[derive(Clone, Copy)]
pub(crate) struct Edit {
    pub(crate) row: usize,
    pub(crate) column: usize,
    pub(crate) keep: f64,
    pub(crate) offset: f64,
}

impl Edit {
    pub(crate) fn set(row: usize, column: usize, value: f64) -> Self {
        Self { row, column, keep: 0.0, offset: value }
    }

    pub(crate) fn add(row: usize, column: usize, step: f64) -> Self {
        Self { row, column, keep: 1.0, offset: step }
    }
}
