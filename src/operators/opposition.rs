//! Generalised opposition (Wang, Wu, Rahnamayan and Kang, 2009).

use super::between;
use crate::formula::{Arrays, Draw, Expr};
use crate::random::{Key, Purpose};

/// `k (a + b) - x`, where a and b are the ends of each column's range. A cell outside the box is
/// redrawn between them.
pub(crate) fn opposites<'t>(g: &'t Arrays<'_>, x: Expr<'t>, k: f64, key: Key) -> Expr<'t> {
    let (a, b) = (x.column_smallest(), x.column_largest());
    let [lower, upper] = g.bounds();
    let opposite = (a + b) * k - x;
    let redrawn = between([a, b], g.draw(Draw::Uniform, key.of(Purpose::Redraw)));
    opposite.equals(opposite.clamp(lower, upper)).select(opposite, redrawn)
}
