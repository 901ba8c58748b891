//! From options to the library's builders.

use std::path::Path;
use std::time::Duration;

use matde::functions::Function;

/// Applies each builder method whose option was given.
macro_rules! given {
    ($builder:expr, $($method:ident = $option:expr),+ $(,)?) => {{
        let mut builder = $builder;
        $(if let Some(value) = $option {
            builder = builder.$method(value);
        })+
        builder
    }};
}

pub fn function(name: &str, dimension: usize, data: Option<&Path>) -> matde::Result<Function> {
    data.map_or_else(|| Function::new(name, dimension), |data| Function::with_data(name, dimension, data))
}

pub fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|seconds| (0.0..f64::INFINITY).contains(seconds));
    // No run can tell the longest duration from a longer one.
    let duration = |seconds| Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX);
    seconds.map(duration).ok_or("use a finite number that is not negative")
}
