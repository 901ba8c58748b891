//! Reading a table as people save it. What is left out is reported, and what is ambiguous is refused.

mod encoding;
mod groups;
mod header;
pub mod names;
mod numbers;
mod records;
mod rows;

use std::fs::File;
use std::io::{IsTerminal, Read};
use std::path::Path;

use clap::Args;
use encoding_rs::Encoding;
use header::Header;
use numbers::DecimalMark;
use records::{Delimiter, Records};
pub use rows::{Group, Rows};

use crate::{Failable, warn};

const MOST_BYTES: u64 = 2 << 30;

/// What is otherwise read from the table itself.
#[derive(Args)]
pub struct Format {
    /// What stands between cells [default: detected]
    #[arg(long, value_name = "NAME")]
    delimiter: Option<Delimiter>,
    /// The decimal mark [default: detected]
    #[arg(long, value_name = "NAME")]
    decimal: Option<DecimalMark>,
    /// Such as utf-8, windows-1250 or shift_jis [default: detected]
    #[arg(long, value_name = "NAME", value_parser = encoding::by_name)]
    encoding: Option<&'static Encoding>,
    /// The columns' names, with commas between, for a table that has no header
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    columns: Vec<String>,
}

/// A table whose header has been found.
pub struct Table {
    /// For messages.
    pub name: String,
    text: String,
    header: Header,
    decimal: Option<DecimalMark>,
}

impl Table {
    /// Reads the file, or standard input. The header has the first of the `names`, and may have the others.
    pub fn open(path: Option<&Path>, format: &Format, names: &[&str]) -> Failable<Self> {
        let name = path.map_or("standard input".into(), |path| path.display().to_string());
        let read = || -> Failable<_> {
            let (text, guess) = encoding::decode(read_bytes(path)?, format.encoding, names)?;
            let header = Header::find(&text, format, names);
            // A wrong guess changes only the letters that are not ASCII, and so matters only to names.
            if let Some(guess) = guess.filter(|_| header.is_err() || !names.concat().is_ascii()) {
                warn(format_args!(
                    "{name} is not UTF-8, and is read as {}; --encoding names another",
                    guess.name()
                ));
            }
            Ok((header?, text))
        };
        let (header, text) = read().map_err(|cause| format!("{name}: {cause}"))?;
        Ok(Self { name, text, header, decimal: format.decimal })
    }

    pub fn headings(&self) -> &[String] {
        &self.header.names
    }

    /// The `numeric` columns, with the rows in groups by their cells in the columns of `labels`.
    pub fn read(self, numeric: &[usize], labels: &[usize]) -> Failable<Rows> {
        Ok(rows::read(&self, numeric, labels).map_err(|cause| format!("{}: {cause}", self.name))?)
    }

    fn body(&self) -> Records<'_> {
        Records::new(&self.text, self.header.delimiter, self.header.body)
    }

    fn warn(&self, text: impl std::fmt::Display) {
        warn(format_args!("{}: {text}", self.name));
    }
}

fn read_bytes(path: Option<&Path>) -> Failable<Vec<u8>> {
    let too_large =
        || format!("it is over the limit of {MOST_BYTES} bytes; keep only the columns that are fitted");
    let mut bytes = Vec::new();
    if let Some(path) = path {
        let file = File::open(path)?;
        let length = file.metadata()?.len();
        if length > MOST_BYTES {
            return Err(too_large().into());
        }
        bytes.try_reserve_exact(length as usize + 1)?;
        file.take(MOST_BYTES + 1).read_to_end(&mut bytes)?;
    } else if std::io::stdin().is_terminal() {
        return Err("it is a terminal; name the table's file before the model, or pipe the table in".into());
    } else {
        std::io::stdin().take(MOST_BYTES + 1).read_to_end(&mut bytes)?;
    }
    if bytes.len() as u64 > MOST_BYTES { Err(too_large().into()) } else { Ok(bytes) }
}
