//! DE's trial matrix for a queue of generations, in which the host knows neither the best member nor
//! the F and Cr that members carry. It draws the same numbers as for any other generation.

use super::{Control, De};
use crate::backend::queue::Fill;
use crate::error::Result;
use crate::formula::{Arguments, Arrays, Stage};
use crate::operators::{Donor, trials};
use crate::random::{Key, Purpose};

/// The stage, and the indices of the arguments that are drawn.
pub(super) struct Breeding {
    pub(super) stage: Stage,
    pub(super) fills: Vec<Fill>,
    /// New values of F and of Cr, which are NaN where a member tries its own.
    controls: [Option<usize>; 2],
    /// The base rows, then the two of each difference. The number of members stands for the best.
    donors: Vec<usize>,
    columns: usize,
    uniforms: Option<usize>,
    /// The keys of the binomial mask and of redrawn cells.
    keys: [usize; 2],
    dimension: usize,
}

impl Breeding {
    pub(super) fn new(de: &De, members: usize, dimension: usize) -> (Self, Arguments) {
        let g = Arrays::new(members, dimension);
        let (x, (best, best_row)) = (g.input_matrix(1), g.number_to_fill());
        let mut fills = vec![Fill::BestRow(best_row)];
        let [(f, new_f), (cr, new_cr)] = [&de.f, &de.cr].map(|control: &Control| {
            let (own, list) = g.list_to_fill();
            let (new, drawn) = control.is_drawn().then(|| g.list_to_fill()).unzip();
            let tried = new.map_or(own, |new| new.equals(new).select(new, own));
            fills.push(Fill::Carried { list, first: f64::NAN });
            g.keep(tried);
            (tried, drawn)
        });
        let donor = |_| {
            let (row, list) = g.list_to_fill();
            (x.rows(if de.uses_best() { row.lt(members as f64).select(row, best) } else { row }), list)
        };
        let (rows, donors): (Vec<_>, _) = (0..=2 * de.weighted_differences()).map(donor).unzip();
        let differences = rows[1..].chunks(2).map(|pair| [f, pair[0], pair[1]]);

        let ((column, columns), mut uniforms) = (g.list_to_fill(), None);
        let [(cells, mask_key), (redraws, redraw_key)] = [g.uniform_to_fill(), g.uniform_to_fill()];
        let crossed = de.crossover.express(&g, [cr, column, cells], || {
            let (uniform, list) = g.list_to_fill();
            uniforms = Some(list);
            uniform
        });
        let (stage, arguments) =
            g.finish(&[trials(&g, [x, rows[0]], differences, (crossed, de.repair), || redraws)]);
        let (controls, keys) = ([new_f, new_cr], [mask_key, redraw_key]);
        (Self { stage, fills, controls, donors, columns, uniforms, keys, dimension }, arguments)
    }

    /// Fills in the numbers of the generation that has this `key`.
    pub(super) fn draw(&self, de: &De, arguments: &mut Arguments, key: Key) -> Result<()> {
        let Arguments { rows: members, lists, keys, .. } = arguments;
        let (unknown, mut random) = (vec![f64::NAN; *members], key.of(Purpose::Controls).stream());
        for (control, list) in [&de.f, &de.cr].into_iter().zip(self.controls) {
            if let Some(list) = list {
                lists[list] = control.draw(&unknown, &mut random);
            }
        }
        let donors = de.donors(&unknown, *members, key)?;
        let rows = |Donor { base, first, second, .. }: &Donor| {
            let second = second.unwrap_or(*first);
            [*base, first.plus, first.minus, second.plus, second.minus]
        };
        for (place, &list) in self.donors.iter().enumerate() {
            lists[list] = donors.iter().map(|donor| rows(donor)[place] as f64).collect();
        }
        let cuts = de.crossover.draws(self.dimension, key).take(*members);
        let (columns, uniforms) = cuts.map(|(column, uniform)| (f64::from(column), uniform)).unzip();
        lists[self.columns] = columns;
        if let Some(list) = self.uniforms {
            lists[list] = uniforms;
        }
        (keys[self.keys[0]], keys[self.keys[1]]) = (key.of(Purpose::Binomial), key.of(Purpose::Redraw));
        Ok(())
    }
}
