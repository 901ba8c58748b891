//! The CUDA source of a kernel that runs some sweeps one after another.
//!
//! A block has one part of one row, and its threads take neighbouring columns. Every parameter is a
//! 64-bit word: first the parts in a row, and then for each sweep its columns, the address and the
//! stride of each tensor, the address of each list, and its arguments.

use candle_core::DType;

use super::{MOST_THREADS, PART};
use crate::backend::candle::sweep::{Bound, Column, Output, Recipe};
use crate::formula::plan::Term;
use crate::formula::{Binary, Draw, Row, Unary};

pub(super) const NAME: &str = "sweeps";

pub(super) fn parameters(recipe: &Recipe) -> usize {
    1 + 2 * recipe.tensors.len() + recipe.lists.len() + recipe.arguments
}

pub(super) fn kernel(recipes: &[Recipe]) -> String {
    let mut first = 1;
    let mut sweeps = Vec::new();
    for recipe in recipes {
        sweeps.push(Writer { recipe, first }.sweep());
        first += parameters(recipe);
    }
    let parameters: Vec<String> = (0..first).map(|index| format!("u64 p{index}")).collect();
    format!(
        "{prelude}
extern \"C\" __global__ void __launch_bounds__({MOST_THREADS}) {NAME}({parameters}) {{
__shared__ double of_warps[{MOST_THREADS} / 32];
const u64 row = blockIdx.x / unsigned(p0);
const unsigned part = blockIdx.x % unsigned(p0);
const unsigned first = part * {PART} + threadIdx.x;
{sweeps}}}
",
        prelude = include_str!("prelude.cu"),
        parameters = parameters.join(", "),
        sweeps = sweeps.join("__syncthreads();\n"),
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
fn double(value: f64) -> String {
    format!("__longlong_as_double({:#x}ull)", value.to_bits())
}

struct Writer<'a> {
    recipe: &'a Recipe,
    /// The index of this sweep's first parameter.
    first: usize,
}

impl Writer<'_> {
    fn sweep(&self) -> String {
        let mut before = String::new();
        let mut per_row = String::new();
        let mut per_cell = String::new();
        let mut after = String::new();
        let mut varies: Vec<bool> = Vec::new();
        for (id, term) in self.recipe.terms.iter().enumerate() {
            varies.push(match term {
                Term::Leaf(Bound::Constant(_) | Bound::Argument(_) | Bound::Listed(_)) => false,
                Term::Leaf(leaf) => !matches!(leaf, Bound::Read { column: Column::At(_), .. }),
                _ => term.operands().any(|operand| varies[operand]),
            });
            if let Term::Leaf(leaf) = *term {
                per_row += &self.preparation(id, leaf);
            }
            let is_condition =
                term.is_condition(|leaf| matches!(leaf, Bound::Span { .. } | Bound::Chance { .. }));
            let dtype = if is_condition { DType::U8 } else { self.recipe.real };
            let line = format!("const {} v{id} = {};\n", type_of(dtype), self.value(id, term));
            *if varies[id] { &mut per_cell } else { &mut per_row } += &line;
        }
        for (index, &Output { term, fold, tensor, row, column }) in self.recipe.outputs.iter().enumerate() {
            let target = format!("{} + {column}", self.row_of(tensor, row));
            if let Some(fold) = fold {
                before += &format!("double total{index} = {};\n", double(fold.identity()));
                per_cell += &format!("total{index} = {fold:?}::merge(total{index}, v{term});\n");
                after += &format!("total{index} = block_total<{fold:?}>(total{index}, of_warps);\n");
                after += &format!("if (threadIdx.x == 0) ({target})[part] = total{index};\n");
            } else {
                per_row += &format!("auto *const out{index} = {target};\n");
                per_cell += &format!("out{index}[column] = v{term};\n");
            }
        }
        format!(
            "{{
const unsigned end = min(unsigned(p{columns}), (part + 1) * {PART});
{before}if (first < end) {{
{per_row}#pragma unroll 1
for (unsigned column = first; column < end; column += blockDim.x) {{
{per_cell}}}
}}
{after}}}
",
            columns = self.first,
        )
    }

    /// What a leaf needs once a row. The compiler could not move it past the loop's stores.
    fn preparation(&self, id: usize, leaf: Bound) -> String {
        let key = |key, row| {
            format!("const RowKey key{id} = row_key({}, {});\n", self.argument(key), self.row(row))
        };
        match leaf {
            Bound::Read { tensor, row, .. } => {
                format!("const auto *const row{id} = {};\n", self.row_of(tensor, row))
            }
            Bound::Draw { key: index, row, .. } => key(index, row),
            Bound::Chance { key: index, thresholds } => {
                format!(
                    "{}const unsigned threshold{id} = {};\n",
                    key(index, Row::Own),
                    self.entry(thresholds)
                )
            }
            Bound::Span { starts, stops, wraps } => {
                let [start, stop, wraps] = [starts, stops, wraps].map(|list| self.entry(list));
                format!(
                    "const unsigned start{id} = {start}, stop{id} = {stop};\nconst bool wraps{id} = {wraps};\n"
                )
            }
            _ => String::new(),
        }
    }

    fn value(&self, id: usize, term: &Term<Bound>) -> String {
        match *term {
            Term::Leaf(leaf) => self.leaf(id, leaf),
            Term::Unary(operation, a) => format!("{}(v{a})", function(operation)),
            Term::Binary(operation, a, b) => match spelling(operation) {
                Spelling::Infix(operator) => format!("v{a} {operator} v{b}"),
                Spelling::Call(function) => format!("{function}(v{a}, v{b})"),
            },
            Term::Select([holds, then, otherwise]) => format!("v{holds} ? v{then} : v{otherwise}"),
        }
    }

    fn leaf(&self, id: usize, leaf: Bound) -> String {
        match leaf {
            Bound::Constant(bits) => double(f64::from_bits(bits)),
            Bound::Argument(index) => format!("__longlong_as_double({})", self.argument(index)),
            Bound::Listed(list) => self.entry(list),
            Bound::Read { column, .. } => match column {
                Column::From(first) => format!("(row{id} + {first})[column]"),
                Column::At(column) => format!("row{id}[{column}]"),
                Column::Listed(indices) => format!("row{id}[{}[column]]", self.row_of(indices, Row::First)),
                Column::Behind(by) => format!("column < {by} ? 0 : row{id}[column - {by}]"),
            },
            Bound::ColumnTotal { tensor, rows, fold } => format!(
                "column_total<{fold:?}>({} + column, {}, {})",
                self.row_of(tensor, Row::First),
                self.stride(tensor),
                self.argument(rows)
            ),
            Bound::Draw { draw: Draw::Uniform, .. } => format!("draw_uniform(key{id}, column)"),
            Bound::Draw { draw: Draw::Normal, .. } => format!("draw_normal(key{id}, column)"),
            Bound::Span { .. } => format!("(start{id} <= column) ^ (stop{id} <= column) ^ wraps{id}"),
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

    fn row_of(&self, tensor: usize, row: Row<usize>) -> String {
        let cell = type_of(self.recipe.tensors[tensor]);
        format!("(({cell} *)p{} + {} * {})", self.first + 1 + 2 * tensor, self.row(row), self.stride(tensor))
    }

    fn stride(&self, tensor: usize) -> String {
        format!("p{}", self.first + 2 + 2 * tensor)
    }

    fn entry(&self, list: usize) -> String {
        let parameter = self.first + 1 + 2 * self.recipe.tensors.len() + list;
        format!("((const {} *)p{parameter})[row]", type_of(self.recipe.lists[list]))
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
        Unary::Sin => "sin",
        Unary::Cos => "cos",
        Unary::Tanh => "tanh",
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
        Binary::Min => Spelling::Call("fmin"),
        Binary::Max => Spelling::Call("fmax"),
        Binary::Less => Spelling::Infix("<"),
        Binary::AtMost => Spelling::Infix("<="),
        Binary::Equal => Spelling::Infix("=="),
    }
}
