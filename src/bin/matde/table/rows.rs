//! From the records under the header to columns of numbers, in groups.

use std::collections::BTreeMap;
use std::ops::Range;

use super::Table;
use super::groups::Groups;
use super::numbers::{DecimalMark, is_missing, is_number};
use super::records::{Delimiter, Position, Record};
use crate::output::{listed, quoted};

/// What a spreadsheet calls a row that sums up the others.
const SUMMARIES: [&str; 12] = [
    "total",
    "totals",
    "subtotal",
    "grand total",
    "sum",
    "mean",
    "average",
    "median",
    "summe",
    "gesamt",
    "somme",
    "totale",
];

pub struct Rows {
    /// In the order that they were asked for. Each group's rows lie together.
    pub columns: Vec<Vec<f64>>,
    /// Each row's line in the file.
    pub lines: Vec<usize>,
    /// In the order of their first rows.
    pub groups: Vec<Group>,
}

pub struct Group {
    pub labels: Vec<String>,
    pub rows: Range<usize>,
}

/// What the user is told of some lines.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Remark {
    AboveHeader,
    EmptyCell,
    NoNumbers,
    CommentedOut,
    Summary,
    FittedSummary,
    Uneven,
    Thousands,
}

impl Remark {
    fn text(self) -> &'static str {
        match self {
            Self::AboveHeader => "left out as above the header",
            Self::EmptyCell => "left out for an empty or missing cell",
            Self::NoNumbers => "left out as text",
            Self::CommentedOut => "left out as comments, which a first cell in quotes would not be",
            Self::Summary => "left out as totals",
            Self::FittedSummary => "fitted, though labelled like totals",
            Self::Uneven => "read from the left, though with more or fewer cells than the header",
            Self::Thousands => "read with a mark between thousands, and not as decimals",
        }
    }
}

struct Reader<'a> {
    table: &'a Table,
    numeric: &'a [usize],
    labels: &'a [usize],
    /// With the line that showed it.
    decimal: (DecimalMark, Option<usize>),
    /// The cells of a row: as many as the header has, or one more if the rows end with a delimiter.
    width: Option<usize>,
    /// A line of text after the first numbers, which only the end of the table may follow.
    footer: Option<usize>,
    remarks: BTreeMap<Remark, Vec<usize>>,
    /// The line and label of each row that was read and may be a summary.
    summaries: Vec<(usize, &'static str)>,
    /// Row after row.
    numbers: Vec<f64>,
    /// Each row's group and line.
    rows: Vec<(usize, usize)>,
    groups: Groups,
}

pub fn read(table: &Table, numeric: &[usize], labels: &[usize]) -> Result<Rows, String> {
    let decimal =
        table.decimal.map_or_else(|| DecimalMark::detect(table, numeric), |mark| Ok((mark, None)))?;
    let mut reader = Reader {
        table,
        numeric,
        labels,
        decimal,
        width: None,
        footer: None,
        remarks: BTreeMap::new(),
        summaries: Vec::new(),
        numbers: Vec::new(),
        rows: Vec::new(),
        groups: Groups::default(),
    };
    let (mut records, mut values) = (table.body(), Vec::new());
    // Sorting a file can move its header down. A title's stray quote is no error.
    records.position = Position::START;
    while let Ok(Some(record)) = records.next()
        && record.start.offset < table.header.body.offset
    {
        if !record.is_comment && numeric.iter().all(|&column| is_number(record.cell(column))) {
            reader.remark(Remark::AboveHeader, record.start.line);
        }
    }
    records.position = table.header.body;
    while let Some(record) = records.next()? {
        values.clear();
        values.extend(numeric.iter().map(|&column| decimal.0.parse(record.cell(column))));
        reader.take(&record, &values)?;
    }
    reader.finish()
}

impl Reader<'_> {
    /// Keeps the record, leaves it out or refuses it. The `values` are those of its numeric cells.
    fn take(&mut self, record: &Record, values: &[Option<f64>]) -> Result<(), String> {
        let (line, is_whole) = (record.start.line, values.iter().all(Option::is_some));
        let Some(first) = record.cells.iter().find(|cell| !cell.is_empty()) else { return Ok(()) };
        if record.is_comment {
            if is_whole {
                self.remark(Remark::CommentedOut, line);
            }
            return Ok(());
        }
        let summary =
            SUMMARIES.into_iter().find(|word| word.eq_ignore_ascii_case(first.trim_end_matches(':')));
        if summary.is_some() && !is_whole {
            self.remark(Remark::Summary, line);
            return Ok(());
        } else if !is_whole && self.is_text(record) {
            if !self.rows.is_empty() && record.cells != self.table.header.names {
                self.footer.get_or_insert(line);
            }
            self.remark(Remark::NoNumbers, line);
            return Ok(());
        } else if let Some(footer) = self.footer {
            return Err(format!(
                "line {footer} has no numbers, but line {line} has again; \
                 keep one table in the file, and begin a note with #"
            ));
        }
        self.check_width(record)?;
        self.check_cells(record, values)?;
        let labels = self.labels.iter().map(|&column| record.cell(column));
        // A group whose every row is left out is still reported.
        let group = labels.clone().all(|label| !label.is_empty()).then(|| self.groups.index(labels));
        match group {
            Some(group) if is_whole => {
                self.numbers.extend(values.iter().flatten());
                self.rows.push((group, line));
                self.summaries.extend(summary.map(|word| (line, word)));
            }
            _ => self.remark(Remark::EmptyCell, line),
        }
        Ok(())
    }

    /// Whether it is a row of units, a note or the like, and not one whose values are missing or mistyped.
    fn is_text(&self, record: &Record) -> bool {
        let cells = || self.numeric.iter().map(|&column| record.cell(column));
        let is_word = |cell: &str| !is_missing(cell) && !cell.starts_with(|first: char| first.is_numeric());
        let is_short = record.cells.len() < self.table.header.names.len();
        !cells().any(is_number) && (is_short || cells().any(is_word))
    }

    fn check_width(&mut self, record: &Record) -> Result<(), String> {
        let (line, cells, names) = (record.start.line, record.cells.len(), self.table.header.names.len());
        let remedy = match self.table.header.delimiter {
            Delimiter::Space if cells != names => {
                "write NA for an empty cell, and put quotes round one that has spaces"
            }
            _ if record.cells.iter().skip(names).all(|cell| cell.is_empty()) => {
                let unnamed = self.table.header.names.iter().rev().take_while(|name| name.is_empty()).count();
                if cells != *self.width.get_or_insert(cells.clamp(names - unnamed, names + 1)) {
                    self.remark(Remark::Uneven, line);
                }
                return Ok(());
            }
            Delimiter::Comma => {
                "if the numbers have commas in them, put them in quotes or use semicolons between cells"
            }
            _ => "give each column a heading, and put quotes round a cell that has the delimiter in it",
        };
        Err(format!("line {line} has {cells} cells, but the header has {names}; {remedy}"))
    }

    fn check_cells(&mut self, record: &Record, values: &[Option<f64>]) -> Result<(), String> {
        let (line, (mark, shown_in)) = (record.start.line, self.decimal);
        for (&column, value) in self.numeric.iter().zip(values) {
            let cell = record.cell(column);
            if value.is_some() && shown_in.is_some() && mark.takes_as_thousands(cell) {
                self.remark(Remark::Thousands, line);
            } else if value.is_none() && !is_missing(cell) {
                let cause = match shown_in {
                    _ if !is_number(cell) => {
                        "is not a finite number; correct it, or empty it to leave the row out".into()
                    }
                    Some(other) => {
                        format!("does not go with the decimal {} of line {other}; use one mark", mark.name())
                    }
                    None => format!("does not go with --decimal {}; give the other", mark.name()),
                };
                let heading = quoted(&self.table.header.names[column]);
                return Err(format!("line {line}, column {heading}: {} {cause}", quoted(cell)));
            }
        }
        Ok(())
    }

    fn remark(&mut self, remark: Remark, line: usize) {
        let lines = self.remarks.entry(remark).or_default();
        if lines.last() != Some(&line) {
            lines.push(line);
        }
    }

    /// Summaries end a table, and no two have one label. Any other such row may be a sample of that name.
    fn drop_summaries(&mut self) {
        while let Some(&(line, word)) = self.summaries.last()
            && self.rows.last().is_some_and(|row| row.1 == line)
            && self.summaries.iter().filter(|other| other.1 == word).count() == 1
        {
            self.summaries.pop();
            let group = self.rows.pop().map(|row| row.0);
            if group == Some(self.groups.labels.len() - 1) && self.rows.iter().all(|row| Some(row.0) != group)
            {
                self.groups.labels.pop();
            }
            self.remark(Remark::Summary, line);
        }
        for (line, _) in std::mem::take(&mut self.summaries) {
            self.remark(Remark::FittedSummary, line);
        }
    }

    fn finish(mut self) -> Result<Rows, String> {
        self.drop_summaries();
        for (remark, lines) in &mut self.remarks {
            lines.sort_unstable();
            let (count, rows, which) =
                if lines.len() == 1 { (1, "row is", "line") } else { (lines.len(), "rows are", "lines") };
            self.table.warn(format_args!(
                "{count} {rows} {}: {which} {}",
                remark.text(),
                listed(lines.iter())
            ));
        }
        if self.rows.is_empty() {
            let headings =
                listed(self.numeric.iter().map(|&column| quoted(&self.table.header.names[column])));
            return Err(format!(
                "no row under the header has numbers in all of {headings}; check those columns"
            ));
        }
        let mut order = Vec::from_iter(0..self.rows.len());
        order.sort_by_key(|&row| self.rows[row].0);
        let width = self.numeric.len();
        let column = |column| order.iter().map(|row| self.numbers[row * width + column]).collect();
        let start = |group| order.partition_point(|&row| self.rows[row].0 < group);
        let groups = self.groups.labels.into_iter().zip(0..);
        Ok(Rows {
            columns: (0..width).map(column).collect(),
            lines: order.iter().map(|&row| self.rows[row].1).collect(),
            groups: groups
                .map(|(labels, group)| Group { labels, rows: start(group)..start(group + 1) })
                .collect(),
        })
    }
}
