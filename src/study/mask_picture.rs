//! A crossover mask as a picture.

use ndarray::Array2;
use plotters::prelude::*;

use super::plot::COLOURS;
use crate::error::{Error, Result, require};

/// A picture takes an element for each cell.
const MOST_CELLS: usize = 20_000;

/// A mask from [`Stages::dense`](crate::stages::Stages::dense), drawn one member a row, with the
/// cells that come from the mutant filled.
#[derive(Clone, Debug)]
pub struct MaskPicture(Array2<bool>);

impl MaskPicture {
    /// A picture of a mask of at most 20,000 cells.
    pub fn new(mask: Array2<bool>) -> Result<Self> {
        let remedy = format_args!("draw a part of it with from 1 to {MOST_CELLS} cells");
        require(
            (1..=MOST_CELLS).contains(&mask.len()),
            "mask shape",
            format_args!("{:?}", mask.dim()),
            remedy,
        )?;
        Ok(Self(mask))
    }

    /// An SVG document.
    pub fn to_svg(&self) -> Result<String> {
        let (rows, columns) = (self.0.nrows() as i32, self.0.ncols() as i32);
        let (side, margin, mut svg) = ((700 / rows.max(columns)).clamp(3, 26), 28, String::new());
        let size =
            ((margin + columns * side + 8).max(420) as u32, (margin + rows * side + 8).max(110) as u32);
        let draw = |canvas: DrawingArea<SVGBackend<'_>, _>| {
            let font = || ("sans-serif", 15).into_font();
            canvas.fill(&WHITE)?;
            canvas.draw(&Text::new("variable → (filled: taken from the mutant)", (margin, 8), font()))?;
            canvas.draw(&Text::new("member →", (20, margin), font().transform(FontTransform::Rotate90)))?;
            for ((row, column), &crossed) in self.0.indexed_iter() {
                let (left, top) = (margin + column as i32 * side, margin + row as i32 * side);
                let colour = if crossed { COLOURS[0] } else { RGBColor(230, 230, 230) };
                canvas.draw(&Rectangle::new(
                    [(left, top), (left + side - 1, top + side - 1)],
                    colour.filled(),
                ))?;
            }
            canvas.present()
        };
        draw(SVGBackend::with_string(&mut svg, size).into_drawing_area()).map_err(Error::backend)?;
        Ok(svg)
    }
}
