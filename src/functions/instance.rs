//! Where a suite's shifts and matrices come from.

use std::path::Path;

use ndarray::Array2;
use rand::Rng;

use super::data;
use crate::error::{Error, Result};
use crate::limits::check_size;
use crate::random::{Key, Stream};

#[derive(Clone, Copy)]
pub(super) enum Instance<'a> {
    /// Drawn from a seed that the official file's name gives.
    Own,
    Official(&'a Path),
}

impl<'a> Instance<'a> {
    pub(super) fn official(folder: &'a Path) -> Result<Self> {
        if folder.is_dir() {
            Ok(Self::Official(folder))
        } else {
            Err(Error::file(folder, "there is no such data folder"))
        }
    }

    pub(super) fn label(self) -> Option<&'static str> {
        Some(match self {
            Self::Own => "matde's own seeded data, not the official instance",
            Self::Official(_) => "official data",
        })
    }

    /// `length` numbers within ±`half_width`. Our own keep to the middle four fifths.
    pub(super) fn vector(self, file: &str, length: usize, half_width: f64) -> Result<Vec<f64>> {
        match self {
            Self::Official(folder) => data::vector(&folder.join(file), length, half_width),
            Self::Own => {
                let mut random = stream_for(file);
                Ok((0..length).map(|_| 0.8 * half_width * (2.0 * random.random::<f64>() - 1.0)).collect())
            }
        }
    }

    /// An `n` x `n` matrix. Our own holds integers within ±`largest`, as the official ones do.
    pub(super) fn matrix(self, file: &str, n: usize, largest: i32) -> Result<Array2<f64>> {
        match self {
            Self::Official(folder) => data::matrix(&folder.join(file), n),
            Self::Own => {
                check_size(1, n, 48 * (n as u128).pow(2))?;
                let mut random = stream_for(file);
                Ok(Array2::from_shape_simple_fn((n, n), || random.random_range(-largest..=largest).into()))
            }
        }
    }
}

fn stream_for(file: &str) -> Stream {
    Key::new(crc32fast::hash(file.as_bytes()).into()).stream()
}
