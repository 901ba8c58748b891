//! Which nodes are computed together, and in what order.
//!
//! A total, a running sum, a product or a join needs its whole operands first, which puts it on a later
//! level. Each level has one job for its scalars, then one for each length of vector, and then its
//! running sums, products, joins and totals over rows. A stage's outputs are written together, last.

use std::collections::{BTreeMap, BTreeSet};

use super::graph::{Id, Node, Value};
use super::{Input, Row, Shape};

pub(super) struct Schedule {
    pub(super) jobs: Vec<Job>,
    /// For each job, the kept nodes that no later one reads.
    pub(super) expiring: Vec<Vec<Id>>,
}

pub(super) struct Job {
    pub(super) shape: Shape,
    pub(super) group: usize,
    /// The nodes that it keeps for later jobs.
    pub(super) results: Vec<Id>,
    /// The nodes that it computes or loads, in rising order.
    pub(super) nodes: Vec<Id>,
    loaded: BTreeSet<Id>,
}

impl Job {
    /// Whether it takes this node from an earlier job.
    pub(super) fn loads(&self, id: Id) -> bool {
        self.loaded.contains(&id)
    }
}

/// Jobs run in this order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Turn {
    level: usize,
    work: Work,
    shape: Shape,
    group: usize,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Work {
    Scalars,
    Vectors,
    Totals,
    Alone(Id),
    Outputs,
}

impl Schedule {
    pub(super) fn new(values: &[Value], wanted: &[Id]) -> Self {
        let levels = levels(values, wanted);
        let turns: Vec<Turn> = (0..values.len()).map(|id| turn(values, &levels, id)).collect();
        let kept = kept(values, &turns, wanted);
        let mut results: BTreeMap<Turn, Vec<Id>> = BTreeMap::new();
        for id in (0..values.len()).filter(|&id| kept[id]) {
            results.entry(turns[id]).or_default().push(id);
        }

        let mut last_reader = BTreeMap::new();
        let (mut jobs, mut visited) = (Vec::new(), vec![false; values.len()]);
        for (turn, results) in results {
            let is_ready = |id: Id| kept[id] && turns[id] < turn;
            let job = job(values, turn, results, is_ready, &mut visited);
            // A node that is not computed from terms reads its operands where they are kept.
            let leaves = job.nodes.iter().filter(|&&id| !job.loads(id) && !values[id].node.is_elementwise());
            let operands = leaves.flat_map(|&id| values[id].node.operands());
            let read = operands.flat_map(|id| [Some(id), index_of(&values[id].node)]).flatten();
            let read = job.loaded.iter().copied().chain(read.filter(|&id| kept[id]));
            last_reader.extend(read.map(|id| (id, jobs.len())));
            jobs.push(job);
        }
        wanted.iter().for_each(|id| _ = last_reader.remove(id));
        let mut expiring = vec![Vec::new(); jobs.len()];
        last_reader.into_iter().for_each(|(id, reader)| expiring[reader].push(id));
        Self { jobs, expiring }
    }
}

/// Whether a job of its own leaves it in memory.
fn is_whole(node: &Node) -> bool {
    is_alone(node) || matches!(node, Node::Reduce { .. })
}

/// Whether that job has no terms, and reads the operands from memory.
fn is_alone(node: &Node) -> bool {
    matches!(node, Node::RunningSums { .. } | Node::Times { .. } | Node::Join(_) | Node::ColumnTotals { .. })
}

/// The index by which an input's rows are gathered.
fn index_of(node: &Node) -> Option<Id> {
    if let Node::Input(_, row) = node { row.index() } else { None }
}

/// Whether a node is computed a level after its operands.
fn waits(values: &[Value], node: &Node) -> bool {
    match *node {
        Node::Pick(of, _) => {
            let of = &values[of].node;
            !(is_whole(of) || of.is_given()) || index_of(of).is_some()
        }
        Node::Input(Input::List(_), Row::At(_)) => true,
        _ => is_whole(node),
    }
}

/// The level from which each node can be read: the first for vectors, and for scalars the last,
/// so that most formulas have one job of scalars, at their end.
fn levels(values: &[Value], wanted: &[Id]) -> Vec<usize> {
    let mut levels: Vec<usize> = Vec::with_capacity(values.len());
    for Value { node, .. } in values {
        let operands = node.operands().map(|operand| levels[operand]).max();
        levels.push(operands.map_or(0, |level| level + usize::from(waits(values, node))));
    }
    let mut needed_by = vec![wanted.iter().map(|&id| levels[id]).fold(0, usize::max); values.len()];
    for (id, Value { node, shape, .. }) in values.iter().enumerate().rev() {
        if (*shape == Shape::Scalar && !is_whole(node)) || matches!(node, Node::Output { .. }) {
            levels[id] = needed_by[id];
        }
        for operand in node.operands() {
            needed_by[operand] = needed_by[operand].min(levels[id] - usize::from(waits(values, node)));
        }
    }
    levels
}

/// When a node is computed, if it is kept.
fn turn(values: &[Value], levels: &[usize], id: Id) -> Turn {
    let shape = values[id].shape;
    let own = Turn { level: levels[id], work: Work::Vectors, shape, group: shape.cells() };
    match values[id].node {
        Node::Reduce { of, group, .. } => {
            let shape = values[of].shape;
            Turn { level: levels[of], work: Work::Totals, shape, group: group.unwrap_or(shape.cells()) }
        }
        ref node if is_alone(node) => Turn { level: levels[id] - 1, work: Work::Alone(id), ..own },
        Node::Output { .. } => Turn { work: Work::Outputs, ..own },
        _ if shape == Shape::Scalar => Turn { work: Work::Scalars, ..own },
        _ => own,
    }
}

/// Whether each node is kept for later jobs. Any other is computed by each job that needs it.
fn kept(values: &[Value], turns: &[Turn], wanted: &[Id]) -> Vec<bool> {
    let mut kept = vec![false; values.len()];
    wanted.iter().for_each(|&id| kept[id] = true);
    for (id, value) in values.iter().enumerate() {
        for operand in value.node.operands() {
            let Value { node, shape, .. } = &values[operand];
            kept[operand] |= match (&value.node, node) {
                (Node::ColumnTotals { .. }, Node::Input(Input::Matrix(_), Row::Own)) => false,
                (reader, _) if is_alone(reader) => true,
                (_, Node::Input(Input::List(_), Row::Own)) => false,
                (Node::Input(..) | Node::Span(_) | Node::Chance { .. }, _) => true,
                _ if node.is_given() => false,
                (Node::Pick(..), _) => true,
                _ if is_whole(node) => true,
                _ if *shape == Shape::Scalar => turns[operand] != turns[id],
                _ => turns[operand].level < turns[id].level && !values[operand].is_cheap(),
            };
        }
    }
    kept
}

/// `visited` has a flag for each node, and is left as clear as it came.
fn job(
    values: &[Value],
    turn: Turn,
    results: Vec<Id>,
    is_ready: impl Fn(Id) -> bool,
    visited: &mut [bool],
) -> Job {
    let mut nodes = Vec::new();
    let mut loaded = BTreeSet::new();
    let mut waiting: Vec<Id> = match turn.work {
        Work::Scalars | Work::Vectors => results.clone(),
        _ => results.iter().flat_map(|&id| values[id].node.operands()).collect(),
    };
    while let Some(id) = waiting.pop() {
        let node = &values[id].node;
        if std::mem::replace(&mut visited[id], true) {
            continue;
        }
        nodes.push(id);
        // What is given is kept only for the few nodes that must read a slot.
        let is_given = node.is_given() && !matches!(turn.work, Work::Alone(_));
        if is_ready(id) && !is_given {
            loaded.insert(id);
        } else if node.is_elementwise() {
            waiting.extend(node.operands());
        }
    }
    nodes.iter().for_each(|&id| visited[id] = false);
    nodes.sort_unstable();
    Job { shape: turn.shape, group: turn.group, results, nodes, loaded }
}
