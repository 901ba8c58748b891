//! From a trace to a graph: the lengths and indices of every step are checked.

use super::builder::Builder;
use super::graph::{Id, Node};
use super::trace::{Excess, Step};
use super::{Binary, Fold, Graph, MAX_OPERATIONS, Places, Shape, Stage, Trace};
use crate::error::{Error, Result, require};
use crate::limits::check_size;

const NAME: &str = "formula";

/// Back ends count a vector's entries in 32 bits, and each join can double them.
const MOST_JOINED: usize = 1 << 30;

impl Trace {
    /// This formula of `dimension` variables, or what is wrong with it.
    pub(crate) fn check(&self, dimension: usize) -> Result<Graph> {
        let (builder, result) = self.build(dimension)?;
        if let Shape::Vector(length) = builder.shape(result) {
            return Err(Error::invalid(
                NAME,
                format!("its result is a vector of length {length}"),
                "it must be a scalar, so end with `sum`, `mean`, `largest` or `at`",
            ));
        }
        finish(builder, &[result])
    }

    /// As [`Self::check`], where the value may be a vector.
    pub(crate) fn check_any_shape(&self, dimension: usize) -> Result<Graph> {
        let (builder, result) = self.build(dimension)?;
        finish(builder, &[result])
    }

    fn build(&self, dimension: usize) -> Result<(Builder, Id)> {
        if let Some(operation) = self.steps.iter().find_map(Step::across_rows) {
            return Err(Error::invalid(
                NAME,
                format!("{operation} reads other rows"),
                "an objective or a constraint sees one point, so use it only in an algorithm",
            ));
        }
        let (builder, ids) = build(&self.steps, self.excess, dimension)?;
        Ok((builder, ids[self.result]))
    }
}

impl Stage {
    /// This stage for `dimension` variables, or what is wrong with it.
    pub(crate) fn check(&self, dimension: usize) -> Result<Graph> {
        let graph = build(&self.steps, self.excess, dimension).and_then(|(mut builder, ids)| {
            let mut results = Vec::new();
            for &result in &self.results {
                let shape = builder.shape(ids[result]);
                let is_output = matches!(self.steps[result], Step::Node(Node::Output { .. }));
                if !is_output {
                    require_scalar("a value that is kept for each row", shape)?;
                }
                results.push(ids[result]);
            }
            if let Some(wanted) = self.wanted {
                let of = ids[wanted];
                let node = Node::Output { of, index: 0 };
                check_operands(&node, &builder)?;
                results.push(if builder.shape(of) == Shape::Scalar { of } else { builder.add(node) });
            }
            finish(builder, &results)
        });
        graph.map_err(|error| match error {
            Error::Invalid { value, remedy, .. } => Error::invalid("expression", value, remedy),
            other => other,
        })
    }
}

/// The nodes of some steps, and the one that each step has become.
fn build(steps: &[Step], excess: Option<Excess>, dimension: usize) -> Result<(Builder, Vec<Id>)> {
    if let Some(excess) = excess {
        return Err(excess.refusal());
    }
    let mut builder = Builder::new(dimension, steps.len());
    let mut ids = Vec::with_capacity(steps.len());
    for step in steps {
        ids.push(resolve(step, &ids, &mut builder)?);
    }
    Ok((builder, ids))
}

fn finish(builder: Builder, results: &[Id]) -> Result<Graph> {
    let dimension = builder.dimension();
    let (values, results) = builder.finish(results);
    let graph = Graph::new(values, &results, dimension);
    check_size(1, dimension, 8 * graph.plan().stored_cells() as u128)?;
    Ok(graph)
}

impl Excess {
    fn refusal(self) -> Error {
        match self {
            Self::Operations(count) => Error::invalid(
                NAME,
                format!("it has {count} operations"),
                format!("the limit is {MAX_OPERATIONS}, so work on whole vectors and not on single entries"),
            ),
            Self::Foreign => Error::invalid(
                NAME,
                "it has a part from the closure of another",
                "make each from the inputs that its own closure is given",
            ),
            Self::Numbers(count) => Error::TooLarge {
                bytes: 16 * count as u128,
                limit: format!("memory cannot hold a formula's constant of {count} numbers; use less data"),
            },
        }
    }
}

/// The node of a step, whose operands have become `ids`.
fn resolve(step: &Step, ids: &[Id], builder: &mut Builder) -> Result<Id> {
    let node = match *step {
        Step::Node(ref node) => node.map(|operand| ids[operand]),
        Step::Slice { of, start, end } => {
            Node::Pick(ids[of], Places::Range(start..end.unwrap_or(builder.shape(ids[of]).cells())))
        }
        Step::Mean(of) => {
            let count = builder.shape(ids[of]).cells();
            require(count > 0, NAME, "`mean` of a vector of length 0", "give it at least one entry")?;
            let sum = builder.add(Node::Reduce { of: ids[of], fold: Fold::Sum, group: None });
            Node::Binary(Binary::Divide, sum, builder.add(Node::number(count as f64)))
        }
        Step::Columns => return Ok(builder.columns()),
        Step::Rows { of, index } => {
            require_scalar("the index of `rows`", builder.shape(ids[index]))?;
            let gathered = builder.in_rows(ids[of], ids[index]);
            // Each `rows` can double the nodes.
            if builder.len() > MAX_OPERATIONS {
                return Err(Excess::Operations(builder.len() as u64).refusal());
            }
            return Ok(gathered);
        }
    };
    check_operands(&node, builder)?;
    Ok(builder.add(node))
}

fn require_scalar(what: &str, shape: Shape) -> Result<()> {
    require(
        shape == Shape::Scalar,
        NAME,
        format_args!("{what} has {} numbers in each row", shape.cells()),
        "give one for each row, as `uniform_per_row` or `sum` does",
    )
}

fn check_operands(node: &Node, builder: &Builder) -> Result<()> {
    let length = |operation: &str, of: Id| match builder.shape(of) {
        Shape::Vector(length) => Ok(length),
        Shape::Scalar => Err(Error::invalid(NAME, format!("{operation} of a scalar"), "call it on a vector")),
    };
    match node {
        Node::Input(..) | Node::Number(_) | Node::Data(_) | Node::Unary(..) | Node::Chance { .. } => Ok(()),
        Node::ColumnTotals { of, .. } => require(
            builder.shape(*of).cells() > 0,
            NAME,
            "a total over the rows of a vector of length 0",
            "give it at least one entry",
        ),
        Node::Span([start, length]) => {
            require_scalar("the start of `span`", builder.shape(*start))?;
            require_scalar("the length of `span`", builder.shape(*length))
        }
        Node::Output { of, .. } => require(
            [Shape::Scalar, Shape::Vector(builder.dimension())].contains(&builder.shape(*of)),
            NAME,
            format_args!("its result has {} columns", builder.shape(*of).cells()),
            format_args!("give one for each of the {} variables", builder.dimension()),
        ),
        Node::Binary(operation, ..) => check_lengths(operation.name(), node, builder),
        Node::Select(_) => check_lengths("`select`", node, builder),
        Node::Pick(of, Places::One(index)) => check_index("`at`", *index, length("`at`", *of)?),
        Node::Pick(of, Places::List(list)) => {
            let length = length("`gather`", *of)?;
            list.iter().try_for_each(|&index| check_index("`gather`", index, length))
        }
        Node::Pick(of, Places::Range(range)) => {
            let length = length("`slice`", *of)?;
            require(
                range.start <= range.end && range.end <= length,
                NAME,
                format_args!("`slice` of {range:?} from a vector of length {length}"),
                format_args!("use a rising range within 0..{length}"),
            )
        }
        Node::Join(parts) => {
            let entries: usize = parts.iter().map(|&part| builder.shape(part).cells()).sum();
            require(
                entries <= MOST_JOINED,
                NAME,
                format_args!("`join` gives a vector of length {entries}"),
                format_args!("join at most {MOST_JOINED} entries"),
            )
        }
        Node::RunningSums { of, .. } => length("`cumsum`", *of).map(drop),
        Node::Times { of, matrix, grouped } => {
            let length = length("`dot`", *of)?;
            require(
                (*grouped || length == matrix.rows) && !matrix.cells.is_empty(),
                NAME,
                format_args!(
                    "`dot` of a vector of length {length} with a {} x {} matrix",
                    matrix.rows, matrix.columns
                ),
                "give a matrix that is not empty and has a row for each entry",
            )
        }
        Node::Reduce { of, fold, .. } => require(
            builder.shape(*of).cells() > 0 || matches!(fold, Fold::Sum | Fold::Product),
            NAME,
            "`largest` or `smallest` of a vector of length 0",
            "give it at least one entry",
        ),
    }
}

fn check_lengths(operation: &str, node: &Node, builder: &Builder) -> Result<()> {
    let shapes = node.operands().map(|operand| builder.shape(operand));
    let mut lengths = shapes.filter(|&shape| shape != Shape::Scalar).map(Shape::cells);
    let Some(first) = lengths.next() else { return Ok(()) };
    lengths.try_for_each(|other| {
        require(
            other == first,
            NAME,
            format_args!("{operation} of vectors of lengths {first} and {other}"),
            "give them one length, or make one a scalar",
        )
    })
}

fn check_index(operation: &str, index: usize, length: usize) -> Result<()> {
    require(
        index < length,
        NAME,
        format_args!("{operation} of index {index} from a vector of length {length}"),
        format_args!("use an index under {length}"),
    )
}
