//! What an algorithm's expressions start from.

use std::any::Any;
use std::cell::RefCell;

use super::arguments::Random;
use super::graph::{Id, Node};
use super::stage::checksum;
use super::trace::{Step, Tape, push};
use super::{Arguments, Condition, Corner, Draw, Expr, Input, Operand, Stage};
use crate::random::Key;

/// The inputs of an expression over a whole population: matrices, random numbers, indices and the box.
///
/// Each is an [`Expr`]. It is a matrix, a value for each row, a value for each column or one number,
/// and these broadcast against each other. A slice of `f64` beside an expression is a value for each
/// column.
///
/// Matrices are computed in the run's precision, and values for each row in f64. Each call for random
/// numbers draws afresh, and every back end draws the same ones.
///
/// Points are in the coordinates that are searched: an integer is not yet rounded, and a log-scaled
/// variable is its logarithm.
pub struct Arrays<'a> {
    tape: Tape,
    dimension: usize,
    matrices: RefCell<Vec<&'a dyn Any>>,
    /// The values for each row that the stage is to give.
    scalars: RefCell<Vec<Id>>,
}

impl<'a> Arrays<'a> {
    pub(crate) fn new(rows: usize, dimension: usize) -> Self {
        let tape = Tape::default();
        let mut recording = tape.0.borrow_mut();
        recording.steps.reserve(32);
        recording.arguments = Some(Arguments::for_rows(rows));
        drop(recording);
        Self { tape, dimension, matrices: RefCell::default(), scalars: RefCell::default() }
    }

    /// The number of variables, D.
    pub fn dimension(&self) -> usize {
        self.dimension
    }

    /// The number of rows that are being computed: in a generation, Np.
    pub fn members(&self) -> usize {
        self.with(|arguments| arguments.rows)
    }

    /// The index of each row, from 0.
    pub fn row(&self) -> Expr<'_> {
        self.indices(0..self.members())
    }

    /// The index of each column, from 0. An f32 run rounds those above 2^24.
    pub fn column(&self) -> Expr<'_> {
        self.tape.record(Step::Columns)
    }

    /// A number, or a value for each column, as an expression.
    pub fn constant<'t>(&'t self, value: impl Operand<'t>) -> Expr<'t> {
        Expr::new(&self.tape, 0).constant(value)
    }

    /// A value for each row. A list of another length can be read through [`rows`](Expr::rows).
    pub fn per_row(&self, values: impl IntoIterator<Item = f64>) -> Expr<'_> {
        let list = values.into_iter().take(crate::MAX_POPULATION + 1).collect();
        self.tape.input(Input::List(self.with(|arguments| push(&mut arguments.lists, list))))
    }

    /// An index for each row, to give to [`rows`](Expr::rows).
    pub fn indices(&self, indices: impl IntoIterator<Item = usize>) -> Expr<'_> {
        self.per_row(indices.into_iter().map(|index| index as f64))
    }

    /// The lower and the upper bound of each column. A huge number stands for an infinite one.
    pub fn bounds(&self) -> [Expr<'_>; 2] {
        [Corner::Lower, Corner::Upper].map(|corner| self.tape.input(Input::Corner(corner)))
    }

    /// The box that first populations are drawn from: the bounds, or where one is infinite the
    /// surroundings of the initial point.
    pub fn initial_bounds(&self) -> [Expr<'_>; 2] {
        [Corner::HomeLower, Corner::HomeUpper].map(|corner| self.tape.input(Input::Corner(corner)))
    }

    /// A uniform number in (0, 1) for each cell. An f32 run can round it to 1.
    pub fn uniform(&self) -> Expr<'_> {
        self.fresh(Draw::Uniform)
    }

    /// A standard normal number for each cell.
    pub fn normal(&self) -> Expr<'_> {
        self.fresh(Draw::Normal)
    }

    /// A uniform number in (0, 1) for each row.
    pub fn uniform_per_row(&self) -> Expr<'_> {
        let [values] = self.random_lists(|list| Random::PerRow { list, draw: Draw::Uniform });
        values
    }

    /// A standard normal number for each row.
    pub fn normal_per_row(&self) -> Expr<'_> {
        let [values] = self.random_lists(|list| Random::PerRow { list, draw: Draw::Normal });
        values
    }

    /// For each row, N random indices of other rows, all different. There must be more than N rows.
    pub fn other_rows<const N: usize>(&self) -> [Expr<'_>; N] {
        self.random_lists(|first| Random::OtherRows { lists: first..first + N })
    }

    /// In each row, the `length` cells from column `start` on. They wrap round, and are at most D.
    /// Both numbers are rounded down, and NaN gives no cells.
    ///
    /// In `span(..).select(mutant, x)`, ndarray computes only those cells.
    pub fn span<'t>(&'t self, start: impl Operand<'t>, length: impl Operand<'t>) -> Condition<'t> {
        Condition(self.tape.node(Node::Span([self.constant(start).id, self.constant(length).id])))
    }

    /// A matrix of the back end that will run this.
    pub(crate) fn read(&self, matrix: &'a dyn Any) -> Expr<'_> {
        self.tape.input(Input::Matrix(push(&mut self.matrices.borrow_mut(), matrix)))
    }

    /// The matrix with this index, in a stage that is given them all when it runs.
    pub(crate) fn input_matrix(&self, index: usize) -> Expr<'_> {
        self.tape.input(Input::Matrix(index))
    }

    /// The next matrix, which is given only when the stage runs.
    pub(crate) fn placeholder(&self) -> Expr<'_> {
        self.read(&())
    }

    /// A value for each column, without a copy.
    #[cfg(feature = "candle")]
    pub(crate) fn shared(&self, values: &super::Shared<f64>) -> Expr<'_> {
        self.tape.data(values.clone())
    }

    /// As [`Self::uniform`] and [`Self::normal`], from a key that the caller chooses. The built-in
    /// algorithms keep to their keys so that saved runs go on exactly.
    pub(crate) fn draw(&self, draw: Draw, key: Key) -> Expr<'_> {
        self.tape.input(Input::Draw(draw, self.with(|arguments| push(&mut arguments.keys, key))))
    }

    /// A list that is filled in before each run of the stage, and its index.
    pub(crate) fn list_to_fill(&self) -> (Expr<'_>, usize) {
        let list = self.with(|arguments| push(&mut arguments.lists, Vec::new()));
        (self.tape.input(Input::List(list)), list)
    }

    /// The same for a number.
    pub(crate) fn number_to_fill(&self) -> (Expr<'_>, usize) {
        let index = self.with(|arguments| push(&mut arguments.numbers, 0.0));
        (self.tape.input(Input::Number(index)), index)
    }

    /// The same for the key of a uniform number for each cell.
    pub(crate) fn uniform_to_fill(&self) -> (Expr<'_>, usize) {
        let index = self.with(|arguments| arguments.keys.len());
        (self.draw(Draw::Uniform, Key::new(0)), index)
    }

    /// Has the stage give this value for each row.
    pub(crate) fn keep(&self, scalar: Expr<'_>) {
        self.scalars.borrow_mut().push(scalar.id);
    }

    /// Has `matrix` checked as an output is, before what is traced next can fail on its shape.
    pub(crate) fn check_as_output(&self, matrix: Expr<'_>) {
        let _unused = self.tape.node(Node::Output { of: matrix.id, index: 0 });
    }

    /// A checksum of everything that has been traced up to `result`, which a checkpoint records.
    pub(crate) fn checksum(&self, result: Expr<'_>) -> u32 {
        let results = [&[result.id], &self.scalars.borrow()[..]].concat();
        let recording = self.tape.0.borrow();
        recording.arguments.as_ref().map_or(0, |arguments| checksum(&recording.steps, &results, arguments))
    }

    /// Ends the tracing of a stage that writes `outputs`.
    pub(crate) fn finish(&self, outputs: &[Expr<'_>]) -> (Stage, Arguments) {
        let output = |(index, of): (usize, &Expr<'_>)| {
            self.tape.node(Node::Output { of: self.tape.id_of(*of), index }).id
        };
        self.stage(outputs.iter().enumerate().map(output).chain(self.scalars.take()).collect(), None)
    }

    /// The same for a stage that gives `wanted`: as scalars if it can, and otherwise as an output.
    pub(crate) fn finish_wanting(&self, wanted: Expr<'_>) -> (Stage, Arguments) {
        self.stage(Vec::new(), Some(self.tape.id_of(wanted)))
    }

    pub(crate) fn has_matrices(&self) -> bool {
        !self.matrices.borrow().is_empty()
    }

    pub(crate) fn into_matrices(self) -> Vec<&'a dyn Any> {
        self.matrices.into_inner()
    }

    fn stage(&self, results: Vec<Id>, wanted: Option<Id>) -> (Stage, Arguments) {
        let recording = self.tape.0.take();
        let stage = Stage { steps: recording.steps, excess: recording.excess, results, wanted };
        (stage, recording.arguments.unwrap_or_default())
    }

    fn with<T>(&self, work: impl FnOnce(&mut Arguments) -> T) -> T {
        work(self.tape.0.borrow_mut().arguments.get_or_insert_default())
    }

    fn fresh(&self, draw: Draw) -> Expr<'_> {
        self.with(|arguments| arguments.random.push(Random::Key(arguments.keys.len())));
        self.draw(draw, Key::new(0))
    }

    fn random_lists<const N: usize>(&self, random: impl FnOnce(usize) -> Random) -> [Expr<'_>; N] {
        self.with(|arguments| arguments.random.push(random(arguments.lists.len())));
        std::array::from_fn(|_| self.list_to_fill().0)
    }
}

impl std::fmt::Debug for Arrays<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Arrays")
            .field("members", &self.members())
            .field("dimension", &self.dimension)
            .finish()
    }
}

impl<'t> Expr<'t> {
    /// `change` of this expression, which must leave `unchanged` as it is. Where this selects between
    /// something and `unchanged`, only that side is changed, so that a back end still sees the mask.
    pub(crate) fn map_changed(self, unchanged: Self, change: impl FnOnce(Self) -> Self) -> Self {
        let step = |id: Id| self.tape.0.borrow().steps.get(id).cloned();
        let is_unchanged = |id: Id| step(id) == step(unchanged.id);
        let changed = |id| change(Self::new(self.tape, id)).id;
        match step(self.id) {
            Some(Step::Node(Node::Select([holds, then, otherwise]))) if is_unchanged(otherwise) => {
                self.tape.node(Node::Select([holds, changed(then), otherwise]))
            }
            Some(Step::Node(Node::Select([holds, then, otherwise]))) if is_unchanged(then) => {
                self.tape.node(Node::Select([holds, then, changed(otherwise)]))
            }
            _ => Self::new(self.tape, changed(self.id)),
        }
    }
}
