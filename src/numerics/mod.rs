//! The numerical routines that the solvers share. They work on the host and know of no algorithm.

pub(crate) mod differences;
pub(crate) mod hessian;
pub(crate) mod line_search;
pub(crate) mod linear;
pub(crate) mod noise;
pub(crate) mod pack;
pub(crate) mod parabola;
pub(crate) mod qp;
pub(crate) mod qr;
