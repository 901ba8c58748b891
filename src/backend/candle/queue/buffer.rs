//! The one buffer of f64 through which the host and a queue speak.

use candle_core::Tensor;

use crate::backend::candle::passes::{Place, Resident};
use crate::backend::candle::{CandleMatrix, fetch};
use crate::backend::queue::{Evolution, Fill, Limits, Queued};
use crate::error::Result;
use crate::formula::Arguments;

/// The places of the fields of `State` in `queue.cu`, in which the limits come last.
const GENERATIONS: usize = 1;
const CONVERGED: usize = 2;
const BEST_ROW: usize = 3;
const FLAT: usize = 10;

/// A matrix within the buffer.
#[derive(Clone, Copy)]
pub(super) struct Part {
    start: usize,
    shape: (usize, usize),
}

impl Part {
    fn append(buffer: &mut Vec<f64>, columns: usize, cells: impl IntoIterator<Item = f64>) -> Self {
        let start = buffer.len();
        buffer.extend(cells);
        Self { start, shape: ((buffer.len() - start) / columns, columns) }
    }

    fn range(self) -> std::ops::Range<usize> {
        self.start..self.start + self.shape.0 * self.shape.1
    }

    pub(super) fn of(self, buffer: &Tensor) -> Result<Tensor> {
        Ok(buffer.narrow(0, self.start, self.range().len())?.reshape(self.shape)?)
    }
}

/// Where everything lies in the buffer. The parts up to `carried` come back.
pub(super) struct Layout {
    pub(super) state: Part,
    pub(super) history: Part,
    pub(super) costs: Part,
    pub(super) carried: Vec<Part>,
    /// For each member its trial's value, and the start and the length of the cells that it takes over.
    pub(super) selection: Part,
    pub(super) ranking: Option<Part>,
    /// The first generation's draws, a list to a column. Those of the others follow.
    pub(super) drawn: Part,
    /// Each of the stage's lists that is not drawn.
    lists: Vec<Option<Part>>,
}

/// A buffer on its way to the device.
pub(super) struct Upload {
    pub(super) layout: Layout,
    pub(super) cells: Vec<f64>,
    /// Each generation's keys and numbers, which its launches take as parameters.
    pub(super) arguments: Vec<Arguments>,
}

impl Upload {
    /// Draws so many `generations`. Gives `None` if the user gave an empty list.
    pub(super) fn new(
        evolution: &mut Evolution<'_, CandleMatrix>,
        limits: &Limits,
        generations: usize,
    ) -> Result<Option<Self>> {
        let Limits { best, target, stalled, most_stalled, tolerance, flat, most_flat } = *limits;
        let (rows, mut cells) = (evolution.costs.len(), Vec::new());
        let zeros = |count| std::iter::repeat_n(0.0, count);
        let header = zeros(5).chain([best, target, stalled, most_stalled, tolerance, flat, most_flat]);
        let state = Part::append(&mut cells, 12, header);
        cells[BEST_ROW] = evolution.best_row as f64;
        let mut column = |entries: &[f64]| Part::append(&mut cells, 1, entries.iter().copied());
        let (history, costs) = (column(&vec![0.0; generations]), column(&evolution.costs));
        let carried = Vec::from_iter(evolution.carried.iter().map(|values| column(values)));
        let selection = Part::append(&mut cells, 3, zeros(3 * rows));

        let given =
            |list: &Vec<f64>| (!list.is_empty()).then(|| Part::append(&mut cells, 1, list.iter().copied()));
        let mut lists = Vec::from_iter(evolution.arguments.lists.iter().map(given));
        let (mut ranking, mut own) = (None, carried.iter());
        for fill in evolution.fills {
            match *fill {
                Fill::Ranking(list) => {
                    lists[list] =
                        Some(*ranking.get_or_insert_with(|| Part::append(&mut cells, 1, zeros(rows))));
                }
                Fill::Carried { list, .. } => lists[list] = own.next().copied(),
                Fill::BestRow(_) | Fill::Number(_) => {}
            }
        }

        let width = lists.iter().filter(|list| list.is_none()).count();
        // A tensor needs a cell, even where nothing is drawn.
        let drawn = Part { start: cells.len(), shape: (rows, width.max(1)) };
        cells.resize(drawn.start + generations * drawn.range().len(), 0.0);
        let mut each = Vec::with_capacity(generations);
        let arguments = &mut evolution.arguments;
        for (generation, table) in cells[drawn.start..].chunks_exact_mut(drawn.range().len()).enumerate() {
            (evolution.draw)(arguments, generation)?;
            let columns = arguments.lists.iter().zip(&lists).filter(|(_, part)| part.is_none());
            for (column, (entries, _)) in columns.enumerate() {
                if entries.len() != rows {
                    return Ok(None);
                }
                table[column..]
                    .iter_mut()
                    .step_by(width)
                    .zip(entries)
                    .for_each(|(cell, &entry)| *cell = entry);
            }
            each.push(arguments.keys_and_numbers());
        }
        let layout = Layout { state, history, costs, carried, selection, ranking, drawn, lists };
        Ok(Some(Self { layout, cells, arguments: each }))
    }
}

impl Layout {
    pub(super) fn resident(&self, fills: &[Fill], buffer: &Tensor, drawn: &Tensor) -> Result<Resident> {
        let mut columns = 0..;
        let place = |list: &Option<Part>| {
            Ok(match list {
                Some(part) => Place { tensor: part.of(buffer)?, column: 0 },
                None => Place { tensor: drawn.clone(), column: columns.next().unwrap_or_default() },
            })
        };
        let best_row = Place { tensor: self.state.of(buffer)?, column: BEST_ROW };
        let number = |fill: &Fill| {
            if let Fill::BestRow(number) = *fill { Some((number, best_row.clone())) } else { None }
        };
        Ok(Resident {
            lists: self.lists.iter().map(place).collect::<Result<_>>()?,
            numbers: fills.iter().filter_map(number).collect(),
            steps: Vec::new(),
        })
    }

    /// Waits for the queue, and reads what it has done.
    pub(super) fn download(&self, buffer: &Tensor, carried: Vec<&mut Vec<f64>>) -> Result<Queued> {
        let head = fetch(&buffer.narrow(0, 0, self.selection.start)?)?.into_raw_vec_and_offset().0;
        for (carried, part) in carried.into_iter().zip(&self.carried) {
            carried.copy_from_slice(&head[part.range()]);
        }
        Ok(Queued {
            history: head[self.history.range()][..head[GENERATIONS] as usize].to_vec(),
            costs: head[self.costs.range()].to_vec(),
            flat: head[FLAT] as u32,
            converged: head[CONVERGED] != 0.0,
        })
    }
}
