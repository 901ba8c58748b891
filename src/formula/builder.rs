//! Simplifying a graph as it is built. No rule here changes a result's rounding.
//!
//! Repeated nodes are shared, constants are folded, and picking from a cheap expression becomes
//! that expression of what is picked, so that its terms read the point directly. The two halves of a
//! binomial mask, a draw under a rate and a column equal to an index, become masks of their own.

use rustc_hash::FxHashMap;

use super::graph::{Id, Node, Value};
use super::{Binary, Draw, Input, Places, Row, Shape, Shared, Unary};

pub(super) struct Builder {
    dimension: usize,
    values: Vec<Value>,
    /// What each node that was added became.
    known: FxHashMap<Node, Id>,
    /// The columns' indices, once they have been asked for.
    columns: Option<Id>,
}

impl Builder {
    /// With room for so many `nodes`.
    pub(super) fn new(dimension: usize, nodes: usize) -> Self {
        let known = FxHashMap::with_capacity_and_hasher(nodes, Default::default());
        Self { dimension, values: Vec::with_capacity(nodes), known, columns: None }
    }

    pub(super) fn dimension(&self) -> usize {
        self.dimension
    }

    pub(super) fn len(&self) -> usize {
        self.values.len()
    }

    pub(super) fn shape(&self, id: Id) -> Shape {
        self.values[id].shape
    }

    /// Adds a node whose operands have been checked.
    pub(super) fn add(&mut self, node: Node) -> Id {
        if let Some(&id) = self.known.get(&node) {
            return id;
        }
        let id = self.simplified(&node).unwrap_or_else(|| {
            self.values.push(Value {
                shape: self.shape_of(&node),
                effort: self.effort_of(&node),
                varies_by_row: self.varies_by_row(&node),
                node: node.clone(),
            });
            self.values.len() - 1
        });
        self.known.insert(node, id);
        id
    }

    pub(super) fn columns(&mut self) -> Id {
        let columns = self.columns.unwrap_or_else(|| {
            self.add(Node::Data((0..self.dimension).map(|column| column as f64).collect()))
        });
        *self.columns.insert(columns)
    }

    /// `of` in the rows that `index` names. Every node is a function of its row, so this is the same
    /// expression of inputs that are read there.
    pub(super) fn in_rows(&mut self, of: Id, index: Id) -> Id {
        let needed = self.needed(&[of], |value| value.varies_by_row);
        let mut moved_to: Vec<Id> = (0..=of).collect();
        for id in (0..=of).filter(|&id| needed[id]) {
            moved_to[id] = match self.values[id].node {
                _ if !self.values[id].varies_by_row => id,
                Node::Input(input, Row::Own) => self.add(Node::Input(input, Row::At(index))),
                Node::Chance { key, rate } => {
                    let draws = self.add(Node::Input(Input::Draw(Draw::Uniform, key), Row::At(index)));
                    self.add(Node::Binary(Binary::Less, draws, moved_to[rate]))
                }
                ref node => self.add(node.map(|operand| moved_to[operand])),
            };
        }
        moved_to[of]
    }

    /// The nodes that `results` need, ending with the last of them, and where each result now is.
    pub(super) fn finish(mut self, results: &[Id]) -> (Vec<Value>, Vec<Id>) {
        self.flatten_joins(results);
        let mut needed = self.needed(results, |_| true).into_iter();
        let (mut moved_to, mut kept) = (Vec::with_capacity(needed.len()), 0);
        self.values.retain_mut(|value| {
            let is_needed = needed.next() == Some(true);
            moved_to.push(kept);
            kept += usize::from(is_needed);
            value.node = value.node.map(|operand| moved_to[operand]);
            is_needed
        });
        (self.values, results.iter().map(|&result| moved_to[result]).collect())
    }

    /// Gives each join the parts of those that only it reads, so that a chain of them is one copy.
    fn flatten_joins(&mut self, results: &[Id]) {
        if !self.values.iter().any(|value| matches!(value.node, Node::Join(_))) {
            return;
        }
        let mut readers = vec![0usize; self.values.len()];
        results.iter().for_each(|&result| readers[result] += 1);
        for (id, value) in self.values.iter().enumerate().rev() {
            if readers[id] > 0 {
                value.node.operands().for_each(|operand| readers[operand] += 1);
            }
        }
        for id in (0..self.values.len()).rev() {
            let (1.., Node::Join(own)) = (readers[id], &self.values[id].node) else { continue };
            let (mut waiting, mut parts) = (own.to_vec(), Vec::new());
            while let Some(part) = waiting.pop() {
                if let (1, Node::Join(inner)) = (readers[part], &self.values[part].node) {
                    readers[part] = 0;
                    waiting.extend_from_slice(inner);
                } else {
                    parts.push(part);
                }
            }
            self.values[id].node = Node::Join(parts.into_iter().rev().collect());
        }
    }

    /// Marks `results`, and the operands of each marked node that is to be `opened`.
    fn needed(&self, results: &[Id], opened: impl Fn(&Value) -> bool) -> Vec<bool> {
        let mut needed = vec![false; self.values.len()];
        results.iter().for_each(|&result| needed[result] = true);
        for (id, value) in self.values.iter().enumerate().rev() {
            if needed[id] && opened(value) {
                value.node.operands().for_each(|operand| needed[operand] = true);
            }
        }
        needed
    }

    fn shape_of(&self, node: &Node) -> Shape {
        match node {
            Node::Input(Input::List(_) | Input::Number(_), _) => Shape::Scalar,
            Node::Input(Input::Vector { length, .. }, _) => Shape::Vector(*length),
            Node::Input(..) | Node::Span(_) | Node::Chance { .. } | Node::Output { .. } => {
                Shape::Vector(self.dimension)
            }
            Node::Data(data) => Shape::Vector(data.len()),
            Node::Pick(_, places) => places.shape(),
            Node::Join(parts) => Shape::Vector(parts.iter().map(|&part| self.shape(part).cells()).sum()),
            Node::Times { of, matrix, .. } => {
                Shape::Vector(self.shape(*of).cells() / matrix.rows * matrix.columns)
            }
            Node::Reduce { of, group, .. } => {
                group.map_or(Shape::Scalar, |group| Shape::Vector(self.shape(*of).cells() / group))
            }
            _ => node.operands().map(|operand| self.shape(operand)).max().unwrap_or(Shape::Scalar),
        }
    }

    fn varies_by_row(&self, node: &Node) -> bool {
        match *node {
            Node::Input(input, Row::Own) => input.varies_by_row(),
            Node::Chance { .. } => true,
            Node::ColumnTotals { .. } => false,
            _ => node.operands().any(|operand| self.values[operand].varies_by_row),
        }
    }

    fn effort_of(&self, node: &Node) -> u8 {
        if !node.is_elementwise() {
            return 0;
        }
        let vectors = node.operands().filter(|&operand| self.shape(operand) != Shape::Scalar);
        vectors.fold(1, |effort, operand| effort.saturating_add(self.values[operand].effort))
    }

    fn simplified(&mut self, node: &Node) -> Option<Id> {
        match *node {
            Node::Pick(of, ref places) => self.picked(of, places),
            Node::Reduce { of, fold, .. } => match (&self.values[of].node, self.shape(of)) {
                (_, Shape::Scalar) => Some(of),
                (_, Shape::Vector(0)) => Some(self.add(Node::number(fold.identity()))),
                _ => None,
            },
            Node::RunningSums { of, .. } if self.shape(of).cells() <= 1 => Some(of),
            // These read a vector from each row, and totals over rows lie in only one.
            Node::RunningSums { .. } | Node::Times { .. } | Node::ColumnTotals { .. } | Node::Join(_)
                if node.operands().any(|of| self.is_over_rows(of)) =>
            {
                let one = self.add(Node::number(1.0));
                let repeated = node.map(|of| {
                    if self.is_over_rows(of) { self.add(Node::Binary(Binary::Multiply, of, one)) } else { of }
                });
                Some(self.add(repeated))
            }
            Node::Join(ref parts) => self.joined(parts),
            Node::Select([holds, then, otherwise])
                if let Node::Unary(Unary::Not, fails) = self.values[holds].node =>
            {
                Some(self.add(Node::Select([fails, otherwise, then])))
            }
            Node::Binary(Binary::Less | Binary::AtMost, draws, rate)
                if self.shape(rate) == Shape::Scalar
                    && let Node::Input(Input::Draw(Draw::Uniform, key), Row::Own) =
                        self.values[draws].node =>
            {
                Some(self.add(Node::Chance { key, rate }))
            }
            Node::Binary(Binary::Equal, columns, index) | Node::Binary(Binary::Equal, index, columns)
                if Some(columns) == self.columns && self.shape(index) == Shape::Scalar =>
            {
                Some(self.one_column(index))
            }
            Node::Binary(Binary::Power, base, exponent)
                if self.values[exponent].node == Node::number(2.0) =>
            {
                Some(self.add(Node::Binary(Binary::Multiply, base, base)))
            }
            // A sum is what merges with the product before it and the total after it.
            Node::Binary(Binary::Subtract, a, b)
                if self.shape(b) != Shape::Scalar && self.multiple(b).is_some() =>
            {
                let (factor, of) = self.multiple(b)?;
                let negated = self.add(Node::number(-factor));
                let product = self.add(Node::Binary(Binary::Multiply, negated, of));
                Some(self.add(Node::Binary(Binary::Add, product, a)))
            }
            _ => self.folded(node).map(|constant| self.add(constant)),
        }
    }

    fn is_over_rows(&self, id: Id) -> bool {
        matches!(self.values[id].node, Node::ColumnTotals { .. })
    }

    /// A join without its empty parts, if it has any.
    fn joined(&mut self, parts: &[Id]) -> Option<Id> {
        let filled = Vec::from_iter(parts.iter().copied().filter(|&part| self.shape(part).cells() > 0));
        match filled[..] {
            [] => Some(parts[0]),
            [only] if self.shape(only) != Shape::Scalar => Some(only),
            _ => (filled.len() < parts.len()).then(|| self.add(Node::Join(filled.into()))),
        }
    }

    /// The scalar that a join has at `index`, if it lies only a few joins down. A recurrence that
    /// appends to a vector and reads its last entries then stores the vector only once.
    fn joined_scalar(&self, mut of: Id, mut index: usize) -> Option<Id> {
        const DEPTH: usize = 32;

        for _ in 0..DEPTH {
            let Node::Join(parts) = &self.values[of].node else { break };
            let rest = index.checked_sub(self.shape(parts[0]).cells());
            (of, index) = match (rest, &parts[..]) {
                (None, _) => (parts[0], index),
                (Some(rest), &[_, second]) => (second, rest),
                _ => break,
            };
        }
        (self.shape(of) == Shape::Scalar).then_some(of)
    }

    /// A span of the one column `index`, which is empty if there is no such column.
    fn one_column(&mut self, index: Id) -> Id {
        let [zero, one, last] =
            [0.0, 1.0, (self.dimension - 1) as f64].map(|value| self.add(Node::number(value)));
        let whole = self.add(Node::Unary(Unary::Floor, index));
        let positive = self.add(Node::Binary(Binary::Max, whole, zero));
        let nearest = self.add(Node::Binary(Binary::Min, positive, last));
        let exists = self.add(Node::Binary(Binary::Equal, nearest, index));
        let length = self.add(Node::Select([exists, one, zero]));
        self.add(Node::Span([nearest, length]))
    }

    /// The factors of a number times a node.
    fn multiple(&self, id: Id) -> Option<(f64, Id)> {
        let Node::Binary(Binary::Multiply, factor, of) = self.values[id].node else { return None };
        let Node::Number(bits) = self.values[factor].node else { return None };
        Some((f64::from_bits(bits), of))
    }

    /// An element-wise node of constants, as a constant.
    fn folded(&self, node: &Node) -> Option<Node> {
        let is_constant = |id: Id| matches!(self.values[id].node, Node::Number(_) | Node::Data(_));
        if !node.is_elementwise() || !node.operands().all(is_constant) {
            return None;
        }
        let entry = |index: usize| {
            let of = |id: Id| match &self.values[id].node {
                Node::Data(data) => data[index],
                Node::Number(bits) => f64::from_bits(*bits),
                _ => unreachable!("the operands are constants"),
            };
            match *node {
                Node::Unary(operation, a) => operation.apply(of(a)),
                Node::Binary(operation, a, b) => operation.apply(of(a), of(b)),
                Node::Select([holds, then, otherwise]) => of(if of(holds) != 0.0 { then } else { otherwise }),
                _ => unreachable!("the node is element-wise"),
            }
        };
        Some(match self.shape_of(node) {
            Shape::Scalar => Node::number(entry(0)),
            Shape::Vector(length) => Node::Data((0..length).map(entry).collect()),
        })
    }

    fn picked(&mut self, of: Id, places: &Places) -> Option<Id> {
        let length = self.shape(of).cells();
        if let Places::List(list) = places
            && list.windows(2).all(|pair| pair[1] == pair[0] + 1)
        {
            let start = list.first().copied().unwrap_or(0);
            return Some(self.add(Node::Pick(of, Places::Range(start..start + list.len()))));
        }
        if *places == Places::Range(0..length) {
            return Some(of);
        }
        let simpler = match (self.values[of].node.clone(), places) {
            (Node::Data(data), Places::One(index)) => Node::number(data[*index]),
            (Node::Data(data), Places::List(list)) => {
                Node::Data(Shared::from_iter(list.iter().map(|&i| data[i])))
            }
            (Node::Join(_), &Places::One(index)) => return self.joined_scalar(of, index),
            (Node::Pick(inner, first), _) => Node::Pick(inner, first.then(places)),
            // The limit on effort also bounds this recursion.
            (node, _)
                if node.is_elementwise()
                    && self.values[of].is_cheap()
                    && places.shape().cells() <= length =>
            {
                node.map(|operand| match self.shape(operand) {
                    Shape::Scalar => operand,
                    Shape::Vector(_) => self.add(Node::Pick(operand, places.clone())),
                })
            }
            _ => return None,
        };
        Some(self.add(simpler))
    }
}
