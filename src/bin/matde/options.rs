//! From options to the library's builders.

use std::path::Path;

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
