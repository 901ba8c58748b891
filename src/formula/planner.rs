//! From a schedule to a plan: jobs become passes, and what they keep gets a slot.

use std::collections::HashMap;

use super::graph::{Id, Node, Value};
use super::plan::{Indexed, Leaf, Pass, PerRow, Plan, Sink, Slot, Source, Term, Terms};
use super::schedule::{Job, Schedule};
use super::trace::push;
use super::{Binary, Input, Places, Row, Shape, Unary};

impl Plan {
    pub(super) fn new(values: &[Value], wanted: &[Id], dimension: usize) -> Self {
        let schedule = Schedule::new(values, wanted);
        let mut planner = Planner {
            values,
            kept: HashMap::new(),
            vacant: HashMap::new(),
            shared: HashMap::new(),
            term_of: vec![0; values.len()],
            plan: Self { dimension, ..Self::default() },
        };
        for (job, expiring) in schedule.jobs.iter().zip(&schedule.expiring) {
            planner.add(job);
            expiring.iter().for_each(|&id| planner.vacate(id));
        }
        let result = |id: &Id| Some((*planner.kept.get(id)?, values[*id].varies_by_row));
        let aligned = |value: &Value| match value.node {
            Node::Input(Input::Matrix(matrix), Row::Own) => Some(Indexed::Matrix(matrix)),
            Node::Input(Input::List(list), Row::Own) => Some(Indexed::List(list)),
            _ => None,
        };
        Self {
            results: wanted.iter().filter_map(result).collect(),
            aligned: values.iter().filter_map(aligned).collect(),
            ..planner.plan
        }
    }
}

struct Planner<'a> {
    values: &'a [Value],
    kept: HashMap<Id, Slot>,
    vacant: HashMap<Shape, Vec<Slot>>,
    /// Data and totals over rows, which all rows share.
    shared: HashMap<Id, Source>,
    /// The term that each node is in the pass being made.
    term_of: Vec<usize>,
    plan: Plan,
}

impl Planner<'_> {
    fn keep(&mut self, id: Id) -> Slot {
        let shape = self.values[id].shape;
        let slot = self.vacant.entry(shape).or_default().pop();
        let slot = slot.unwrap_or_else(|| push(&mut self.plan.slots, shape));
        self.kept.insert(id, slot);
        slot
    }

    fn vacate(&mut self, id: Id) {
        self.vacant.entry(self.values[id].shape).or_default().extend(self.kept.get(&id));
    }

    fn add(&mut self, job: &Job) {
        let first = job.results[0];
        let pass = match self.values[first].node {
            Node::RunningSums { of, group } => Pass::RunningSums {
                from: self.kept[&of],
                to: self.keep(first),
                group: group.unwrap_or(self.values[of].shape.cells()),
            },
            Node::Times { of, ref matrix, .. } => {
                Pass::Times { from: self.kept[&of], to: self.keep(first), matrix: matrix.clone() }
            }
            Node::Join(ref parts) => {
                Pass::Join { parts: parts.iter().map(|part| self.kept[part]).collect(), to: self.keep(first) }
            }
            Node::ColumnTotals { of, fold } if job.shape == Shape::Scalar => {
                Pass::ScalarTotal { from: self.kept[&of], to: self.keep(first), fold }
            }
            Node::ColumnTotals { of, fold } => {
                let to = push(&mut self.plan.column_totals, job.shape.cells());
                self.shared.insert(first, Source::ColumnTotals(to));
                let from = self.kept.get(&of).copied().map_or_else(|| self.source(of).0, Source::Slot);
                Pass::ColumnTotals { from, to, fold }
            }
            Node::Output { .. } => {
                self.plan.repeats_a_row = job.results.iter().all(|&id| !self.values[id].varies_by_row);
                self.plan.outputs = Some(self.terms(job));
                return;
            }
            _ => Pass::Terms(self.terms(job)),
        };
        self.plan.passes.push(pass);
    }

    fn terms(&mut self, job: &Job) -> Terms {
        let mut terms = TypedTerms(Vec::with_capacity(job.nodes.len()));
        for &id in &job.nodes {
            let node = &self.values[id].node;
            if job.loads(id) || !node.is_elementwise() {
                self.term_of[id] = push(&mut terms.0, Term::Leaf(self.leaf(id, job.loads(id))));
                continue;
            }
            let term = match node.map(|operand| self.term_of[operand]) {
                Node::Unary(Unary::Not, a) => Term::Unary(Unary::Not, terms.condition(a)),
                Node::Unary(operation, a) => Term::Unary(operation, a),
                Node::Binary(operation, a, b) if operation.joins_conditions() => {
                    Term::Binary(operation, terms.condition(a), terms.condition(b))
                }
                Node::Binary(operation, a, b) => Term::Binary(operation, a, b),
                Node::Select([holds, then, otherwise]) => {
                    Term::Select([terms.condition(holds), then, otherwise])
                }
                _ => unreachable!("the node is element-wise"),
            };
            self.term_of[id] = push(&mut terms.0, term);
        }
        let sink = |&id: &Id| {
            let (of, fold, slot) = match self.values[id].node {
                Node::Reduce { of, fold, .. } => (of, Some(fold), self.keep(id)),
                Node::Output { of, index } => (of, None, index),
                _ => (id, None, self.keep(id)),
            };
            Sink { term: terms.number(self.term_of[of]), fold, slot }
        };
        let sinks = job.results.iter().map(sink).collect();
        Terms { shape: job.shape, group: job.group, terms: terms.0, sinks }
    }

    fn leaf(&mut self, id: Id, is_loaded: bool) -> Leaf {
        let Value { node, shape, .. } = &self.values[id];
        let (of, places) = match *node {
            _ if is_loaded && *shape == Shape::Scalar => return Leaf::Scalar(self.per_row(id)),
            _ if is_loaded => (id, Places::Range(0..shape.cells())),
            Node::Number(bits) => return Leaf::Number(f64::from_bits(bits)),
            Node::Input(Input::Number(index), _) => return Leaf::Argument(index),
            Node::Input(Input::List(list), Row::At(index)) => return Leaf::Listed(list, self.per_row(index)),
            Node::Input(Input::List(list), _) => return Leaf::Scalar(PerRow::List(list)),
            Node::Input(Input::Draw(draw, key), row) => {
                return Leaf::Draw(draw, key, row.map(|index| self.per_row(index)));
            }
            Node::Span([start, length]) => {
                return Leaf::Span { start: self.per_row(start), length: self.per_row(length) };
            }
            Node::Chance { key, rate } => return Leaf::Chance { key, rate: self.per_row(rate) },
            Node::Pick(of, ref places) => (of, places.clone()),
            _ => (id, Places::Range(0..shape.cells())),
        };
        let (source, row) = self.source(of);
        Leaf::Read(source, row, places)
    }

    fn per_row(&self, id: Id) -> PerRow {
        match self.values[id].node {
            Node::Input(Input::List(list), Row::Own) => PerRow::List(list),
            _ => PerRow::Slot(self.kept[&id]),
        }
    }

    fn source(&mut self, id: Id) -> (Source, Row<PerRow>) {
        match self.values[id].node {
            Node::Input(Input::Matrix(matrix), row) => {
                (Source::Matrix(matrix), row.map(|index| self.per_row(index)))
            }
            Node::Input(Input::Corner(corner), _) => (Source::Corner(corner), Row::First),
            Node::Input(Input::Vector { index, .. }, _) => (Source::Vector(index), Row::First),
            Node::Data(ref data) => {
                let new = || Source::Data(push(&mut self.plan.data, data.clone()));
                (*self.shared.entry(id).or_insert_with(new), Row::First)
            }
            Node::ColumnTotals { .. } => (self.shared[&id], Row::First),
            _ => (Source::Slot(self.kept[&id]), Row::Own),
        }
    }
}

/// Memory holds a condition as one or zero, so it is converted where a pass loads or keeps one.
struct TypedTerms(Vec<Term>);

impl TypedTerms {
    fn constant(&mut self, value: f64) -> usize {
        push(&mut self.0, Term::Leaf(Leaf::Number(value)))
    }

    fn condition(&mut self, term: usize) -> usize {
        if self.0[term].is_condition(Leaf::is_mask) {
            return term;
        }
        let zero = self.constant(0.0);
        push(&mut self.0, Term::Binary(Binary::Less, zero, term))
    }

    fn number(&mut self, term: usize) -> usize {
        if !self.0[term].is_condition(Leaf::is_mask) {
            return term;
        }
        let operands = [term, self.constant(1.0), self.constant(0.0)];
        push(&mut self.0, Term::Select(operands))
    }
}
