//! The CUDA source of a kernel that runs some sweeps one after another.
//!
//! A team of threads takes neighbouring columns of one row: a warp for a short row, and otherwise a
//! block for each part. Every parameter is a 64-bit word. First come the rows, or for blocks the parts
//! in a row. Then for each sweep come its columns, the address and the stride of each tensor, the address
//! of each list, and its arguments. Those of the kernel's [`Role`] are last.

use candle_core::DType;

use super::branches::{BODY, Branch, Branches};
use super::{CELLS_A_THREAD, MOST_THREADS, PART, SHORT, WARPS_A_BLOCK};
use crate::backend::candle::sweep::{Bound, Column, List, Output, Recipe};
use crate::formula::plan::Term;
use crate::formula::{Binary, Draw, Row, Unary};

/// All that a kernel's source follows from.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Kernel {
    Sweeps { recipes: Vec<Recipe>, team: Team, role: Role },
    Ranking,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Team {
    Warp,
    Block,
}

/// A kernel's part in a queue of generations.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Role {
    Alone,
    /// It takes the queue's state, and does nothing once that has stopped.
    Queued,
    /// It also ends a generation of a population of this type, with the parameters of `end_generation`.
    Last(DType),
}

impl Role {
    pub(super) fn parameters(self) -> usize {
        match self {
            Self::Alone => 0,
            Self::Queued => 1,
            Self::Last(_) => 9,
        }
    }
}

pub(super) const NAME: &str = "matde";

const PRELUDE: &str = concat!(include_str!("prelude.cu"), include_str!("totals.cu"));
const QUEUE: &str = include_str!("queue.cu");

pub(super) fn parameters(recipe: &Recipe) -> usize {
    1 + 2 * recipe.tensors.len() + recipe.lists.len() + recipe.arguments
}

impl Kernel {
    pub(super) fn source(&self) -> String {
        let (count, role, body) = match *self {
            Self::Sweeps { ref recipes, team, role } => {
                let count = 1 + recipes.iter().map(parameters).sum::<usize>() + role.parameters();
                (count, role, sweeps(recipes, team, role))
            }
            Self::Ranking => (4, Role::Queued, "rank((State *)p0, (double *)p1, (double *)p2, p3);\n".into()),
        };
        let parameters = Vec::from_iter((0..count).map(|index| format!("u64 p{index}"))).join(", ");
        let queue = if role == Role::Alone { "" } else { QUEUE };
        format!(
            "{PRELUDE}{queue}
extern \"C\" __global__ void __launch_bounds__({MOST_THREADS}) {NAME}({parameters}) {{
{body}}}
"
        )
    }
}

fn sweeps(recipes: &[Recipe], team: Team, role: Role) -> String {
    let mut first = 1;
    let mut sweeps = Vec::new();
    for recipe in recipes {
        sweeps.push(Writer::new(recipe, team, first).sweep());
        first += parameters(recipe);
    }
    let (place, exists, barrier) = match team {
        Team::Warp => (
            format!(
                "const unsigned team = threadIdx.x / 32, lane = threadIdx.x % 32, part = 0;
const u64 row = u64(blockIdx.x) * {WARPS_A_BLOCK} + team;"
            ),
            "row < p0",
            "__syncwarp();\n",
        ),
        Team::Block => (
            format!(
                "__shared__ double of_warps[{MOST_THREADS} / 32];
const unsigned team = 0, lane = threadIdx.x, part = blockIdx.x % unsigned(p0);
const u64 row = blockIdx.x / unsigned(p0);"
            ),
            "true",
            "__syncthreads();\n",
        ),
    };
    let staged = recipes.iter().find_map(|recipe| Some(type_of(recipe.tensors[recipe.staged?])));
    let staged = staged.map_or_else(String::new, |cell| {
        let cells = if team == Team::Warp { WARPS_A_BLOCK * SHORT } else { PART };
        format!("__shared__ {cell} of_teams[{cells}];\n{cell} *const staged = of_teams + team * {SHORT};\n")
    });
    let guard = match role {
        Role::Alone => String::new(),
        _ => format!("State *const state = (State *)p{first};\nif (has_stopped(state)) return;\n"),
    };
    let ending = match role {
        Role::Last(real) => {
            let others = Vec::from_iter((1..role.parameters()).map(|index| format!("p{}", first + index)));
            format!("end_generation<{}>(state, {});\n", type_of(real), others.join(", "))
        }
        _ => String::new(),
    };
    format!(
        "{guard}{place}
const unsigned first = part * {PART} + lane;
{staged}if ({exists}) {{
{sweeps}}}
{ending}",
        sweeps = sweeps.join(barrier),
    )
}

fn type_of(dtype: DType) -> &'static str {
    match dtype {
        DType::U8 => "bool",
        DType::U32 => "unsigned",
        DType::F32 => "float",
        _ => "double",
    }
}

/// Exact, for infinities and NaN as well.
fn number(value: f64, real: DType) -> String {
    match real {
        DType::F32 => format!("__uint_as_float({:#x}u)", (value as f32).to_bits()),
        _ => format!("__longlong_as_double({:#x}ull)", value.to_bits()),
    }
}

/// A value that is the same along a row.
struct RowValue {
    kind: &'static str,
    name: String,
    value: String,
    /// Whether the cells read it, and not only other such values.
    is_for_cells: bool,
}

struct Writer<'a> {
    recipe: &'a Recipe,
    team: Team,
    /// The index of this sweep's first parameter.
    first: usize,
    /// Whether each term differs from column to column.
    varies: Vec<bool>,
    branches: Branches,
}

impl<'a> Writer<'a> {
    fn new(recipe: &'a Recipe, team: Team, first: usize) -> Self {
        let mut varies: Vec<bool> = Vec::new();
        for term in &recipe.terms {
            varies.push(match term {
                Term::Leaf(Bound::Constant(_) | Bound::Argument(_) | Bound::Listed(_)) => false,
                Term::Leaf(leaf) => !matches!(leaf, Bound::Read { column: Column::At(_), .. }),
                _ => term.operands().any(|operand| varies[operand]),
            });
        }
        let results = recipe.outputs.iter().flat_map(|output| [Some(output.term), output.only_where]);
        let branches = Branches::new(&recipe.terms, &varies, results.flatten());
        Self { recipe, team, first, varies, branches }
    }

    fn sweep(&self) -> String {
        let real = self.recipe.real;
        let (mut before, mut per_row) = self.row_values();
        let (mut per_cell, mut after) = (self.branch(BODY), String::new());
        for (id, term) in self.recipe.terms.iter().enumerate().filter(|&(id, _)| self.varies[id]) {
            // The compiler could not move this past the loop's stores.
            if let Term::Leaf(Bound::Read { tensor, row, .. }) = *term {
                let row = if row.index().is_some() { format!("index{id}") } else { self.row(row) };
                per_row += &format!("const auto *const row{id} = {};\n", self.source_row(tensor, &row));
            }
        }
        for (index, output) in self.recipe.outputs.iter().enumerate() {
            let Output { term, fold, tensor, row, column, only_where } = *output;
            let (target, value) =
                (format!("{} + {column}", self.row_of(tensor, &self.row(row))), self.operand(term));
            if let Some(fold) = fold {
                let identity = number(fold.identity(), real);
                let total = match self.team {
                    Team::Warp => format!("partial{index}.of_warp()"),
                    Team::Block => format!("block_total<{fold:?}>(partial{index}.of_warp(), of_warps)"),
                };
                before += &format!("Partial<{fold:?}, {}> partial{index}{{{identity}}};\n", type_of(real));
                per_cell += &format!("partial{index}.take({value});\n");
                after += &format!("const double total{index} = {total};\n");
                after += &format!("if (lane == 0) ({target})[part] = total{index};\n");
            } else {
                let condition = only_where.map_or_else(|| "true".into(), |holds| self.operand(holds));
                per_row += &format!("auto *const out{index} = {target};\n");
                per_cell += &format!("if ({condition}) out{index}[column] = {value};\n");
                if self.recipe.staged == Some(tensor) {
                    per_cell += &format!("staged[column] = {value};\n");
                }
            }
        }
        // The threads follow from the sweep's own columns, so that its sums have one order in any kernel.
        format!(
            "{{
const unsigned columns = p{columns}, end = min(columns, (part + 1) * {PART});
const unsigned threads = (min(columns, {PART}) + {SHORT} - 1) / {SHORT} * {SHORT} / {CELLS_A_THREAD};
{before}if (lane < threads && first < end) {{
{per_row}#pragma unroll 1
for (unsigned column = first; column < end; column += threads) {{
{per_cell}}}
}}
{after}}}
",
            columns = self.first,
        )
    }

    /// What all of the team runs before the loop, and what each thread with cells runs. The first thread
    /// computes a row's values, which are often in f64, and hands them to the others.
    fn row_values(&self) -> (String, String) {
        let (mut constants, mut values) = (String::new(), Vec::new());
        for (id, term) in self.recipe.terms.iter().enumerate() {
            match *term {
                Term::Leaf(Bound::Constant(_)) => constants += &self.definition(id),
                Term::Leaf(leaf) if self.varies[id] => values.extend(self.preparation(id, leaf)),
                _ if self.varies[id] => {}
                _ => values.push(RowValue {
                    kind: self.kind(id),
                    name: format!("v{id}"),
                    value: self.value(id),
                    is_for_cells: self.branches.home(id).is_some(),
                }),
            }
        }
        let define =
            |RowValue { kind, name, value, .. }: &RowValue| format!("const {kind} {name} = {value};\n");
        let computed: String = values.iter().map(define).collect();
        values.retain(|value| value.is_for_cells);
        if self.recipe.has_one_column || computed.is_empty() {
            return (constants, computed);
        }
        let each =
            |line: fn(&str, &str) -> String| String::from_iter(values.iter().map(|v| line(v.kind, &v.name)));
        let (places, handing) = match self.team {
            Team::Warp => (
                each(|kind, name| format!("{kind} common_{name}{{}};\n")),
                each(|_, name| format!("common_{name} = from_first_lane(common_{name});\n")),
            ),
            Team::Block => (
                each(|kind, name| format!("__shared__ {kind} common_{name};\n")),
                "__syncthreads();\n".into(),
            ),
        };
        let stores = each(|_, name| format!("common_{name} = {name};\n"));
        (
            format!("{constants}{places}if (lane == 0) {{\n{computed}{stores}}}\n{handing}"),
            each(|kind, name| format!("const {kind} {name} = common_{name};\n")),
        )
    }

    /// What a leaf that varies needs once a row.
    fn preparation(&self, id: usize, leaf: Bound) -> Vec<RowValue> {
        let prepared =
            |kind, name, value| RowValue { kind, name: format!("{name}{id}"), value, is_for_cells: true };
        let key = |key, row| {
            prepared("RowKey", "key", format!("row_key({}, {})", self.argument(key), self.row(row)))
        };
        match leaf {
            Bound::Read { row: Row::At(list), .. } => vec![prepared("unsigned", "index", self.entry(list))],
            Bound::Draw { key: index, row, .. } => vec![key(index, row)],
            Bound::Chance { key: index, rates } => {
                let threshold = format!("threshold_of({})", self.entry(rates));
                vec![key(index, Row::Own), prepared("unsigned", "threshold", threshold)]
            }
            Bound::Span { starts, lengths } => {
                vec![prepared(
                    "Span",
                    "span",
                    format!("span_of({}, {}, columns)", self.entry(starts), self.entry(lengths)),
                )]
            }
            _ => Vec::new(),
        }
    }

    /// The terms that a cell computes in this branch.
    fn branch(&self, branch: Branch) -> String {
        let is_here = |&id: &usize| self.varies[id] && self.branches.home(id) == Some(branch);
        let terms = (0..self.recipe.terms.len()).filter(is_here).filter(|&id| !self.is_read_in_place(id));
        terms.map(|id| self.definition(id)).collect()
    }

    fn definition(&self, id: usize) -> String {
        let kind = self.kind(id);
        let (Term::Select([holds, then, otherwise]), Some(sides)) =
            (&self.recipe.terms[id], self.branches.sides(id))
        else {
            return format!("const {kind} v{id} = {};\n", self.value(id));
        };
        let [then, otherwise] = [(sides[0], *then), (sides[1], *otherwise)]
            .map(|(side, result)| format!("{{\n{}v{id} = {};\n}}", self.branch(side), self.operand(result)));
        format!("{kind} v{id};\nif ({}) {then} else {otherwise}\n", self.operand(*holds))
    }

    /// Whether a term is a cell that each branch which needs it reads for itself.
    fn is_read_in_place(&self, id: usize) -> bool {
        matches!(self.recipe.terms[id], Term::Leaf(Bound::Read { .. }))
            && self.varies[id]
            && self.branches.may_go_unread(id)
    }

    fn operand(&self, id: usize) -> String {
        if self.is_read_in_place(id) {
            format!("{}({})", self.kind(id), self.value(id))
        } else {
            format!("v{id}")
        }
    }

    fn kind(&self, id: usize) -> &'static str {
        let is_mask = |leaf: &Bound| matches!(leaf, Bound::Span { .. } | Bound::Chance { .. });
        type_of(if self.recipe.terms[id].is_condition(is_mask) { DType::U8 } else { self.recipe.real })
    }

    fn value(&self, id: usize) -> String {
        match self.recipe.terms[id] {
            Term::Leaf(leaf) => self.leaf(id, leaf),
            Term::Unary(operation, a) => format!("{}({})", function(operation), self.operand(a)),
            Term::Binary(operation, a, b) => match (spelling(operation), self.operand(a), self.operand(b)) {
                (Spelling::Infix(operator), a, b) => format!("{a} {operator} {b}"),
                (Spelling::Call(function), a, b) => format!("{function}({a}, {b})"),
            },
            Term::Select(operands) => {
                let [holds, then, otherwise] = operands.map(|id| self.operand(id));
                format!("{holds} ? {then} : {otherwise}")
            }
        }
    }

    fn leaf(&self, id: usize, leaf: Bound) -> String {
        let real = type_of(self.recipe.real);
        match leaf {
            Bound::Constant(bits) => number(f64::from_bits(bits), self.recipe.real),
            Bound::Argument(index) => format!("__longlong_as_double({})", self.argument(index)),
            Bound::Listed(list) => self.entry(list),
            Bound::Read { tensor, row, column } => match column {
                Column::From(first) => format!("(row{id} + {first})[column]"),
                Column::At(column) => format!("{}[{column}]", self.source_row(tensor, &self.row(row))),
                Column::Listed(indices) => format!("row{id}[{}[column]]", self.row_of(indices, "0")),
                Column::Behind(by) => format!("column < {by} ? 0 : row{id}[column - {by}]"),
            },
            Bound::ColumnTotal { tensor, rows, fold } => format!(
                "column_total({fold:?}(), {} + column, {}, {})",
                self.row_of(tensor, "0"),
                self.stride(tensor),
                self.argument(rows)
            ),
            Bound::Draw { draw: Draw::Uniform, .. } => format!("draw_uniform<{real}>(key{id}, column)"),
            Bound::Draw { draw: Draw::Normal, .. } => format!("draw_normal(key{id}, column)"),
            Bound::Span { .. } => format!("span{id}.holds(column)"),
            Bound::Chance { .. } => format!("draw_bits(key{id}, column) < threshold{id}"),
        }
    }

    fn row(&self, row: Row<usize>) -> String {
        match row {
            Row::Own => "row".into(),
            Row::First => "0".into(),
            Row::At(list) => self.entry(list),
        }
    }

    /// A row to read.
    fn source_row(&self, tensor: usize, row: &str) -> String {
        if self.recipe.staged == Some(tensor) { "staged".into() } else { self.row_of(tensor, row) }
    }

    fn row_of(&self, tensor: usize, row: &str) -> String {
        let cell = type_of(self.recipe.tensors[tensor]);
        format!("(({cell} *)p{} + {row} * {})", self.first + 1 + 2 * tensor, self.stride(tensor))
    }

    fn stride(&self, tensor: usize) -> String {
        format!("p{}", self.first + 2 + 2 * tensor)
    }

    fn entry(&self, list: usize) -> String {
        match self.recipe.lists[list] {
            List::Sent(dtype) => {
                let parameter = self.first + 1 + 2 * self.recipe.tensors.len() + list;
                format!("((const {} *)p{parameter})[row]", type_of(dtype))
            }
            List::Held { tensor, column, limit } => {
                let entry = format!("{}[{column}]", self.row_of(tensor, "row"));
                let checked = |limit| format!("checked_row({entry}, {}, state)", self.argument(limit));
                limit.map(checked).unwrap_or(entry)
            }
        }
    }

    fn argument(&self, index: usize) -> String {
        format!("p{}", self.first + parameters(self.recipe) - self.recipe.arguments + index)
    }
}

/// Each is overloaded for both precisions.
fn function(operation: Unary) -> &'static str {
    match operation {
        Unary::Negate => "-",
        Unary::Abs => "fabs",
        Unary::Sqrt => "sqrt",
        Unary::Round => "round",
        Unary::Floor => "floor",
        Unary::Ceil => "ceil",
        Unary::Exp => "exp",
        Unary::ExpM1 => "expm1",
        Unary::Ln => "log",
        Unary::Ln1p => "log1p",
        Unary::Log2 => "log2",
        Unary::Log10 => "log10",
        Unary::Sin => "sin",
        Unary::Cos => "cos",
        Unary::Tan => "tan",
        Unary::Asin => "asin",
        Unary::Acos => "acos",
        Unary::Atan => "atan",
        Unary::Sinh => "sinh",
        Unary::Cosh => "cosh",
        Unary::Tanh => "tanh",
        Unary::Erf => "erf",
        Unary::Erfc => "erfc",
        Unary::LnGamma => "lgamma",
        Unary::SinPiSquared => "sin_pi_squared",
        Unary::Not => "!",
    }
}

enum Spelling {
    Infix(&'static str),
    Call(&'static str),
}

fn spelling(operation: Binary) -> Spelling {
    match operation {
        Binary::And => Spelling::Infix("&"),
        Binary::Or => Spelling::Infix("|"),
        Binary::Xor => Spelling::Infix("^"),
        Binary::Add => Spelling::Infix("+"),
        Binary::Subtract => Spelling::Infix("-"),
        Binary::Multiply => Spelling::Infix("*"),
        Binary::Divide => Spelling::Infix("/"),
        Binary::Power => Spelling::Call("pow"),
        Binary::Atan2 => Spelling::Call("atan2"),
        Binary::Hypot => Spelling::Call("hypot"),
        Binary::Min => Spelling::Call("fmin"),
        Binary::Max => Spelling::Call("fmax"),
        Binary::Less => Spelling::Infix("<"),
        Binary::AtMost => Spelling::Infix("<="),
        Binary::Equal => Spelling::Infix("=="),
    }
}
