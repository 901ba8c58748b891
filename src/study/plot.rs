//! Plots of lines and points, as SVG.

use plotters::prelude::*;

use super::axis::Axis;
use super::text::printable;
use crate::error::{Error, Result};

const SIZE: (u32, u32) = (820, 420);
const LEGEND_WIDTH: u32 = 220;

/// Okabe and Ito's colours, which colour-blind readers can tell apart.
pub(super) const COLOURS: [RGBColor; 8] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
    RGBColor(150, 150, 150),
];

/// Named lines on labelled axes.
///
/// A log scale draws zero and negative values along its low edge, any scale draws infinities along
/// its edges, and the axis's label then says so. Points with a NaN are left out.
///
/// ```
/// let plot = matde::study::Plot::new("Halving", "step", "size").log_y().line("a", [(0.0, 1.0), (1.0, 0.5), (2.0, 0.0)]);
/// assert!(plot.to_svg()?.starts_with("<svg"));
/// # Ok::<(), matde::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Plot {
    title: String,
    x: Axis,
    y: Axis,
    series: Vec<Series>,
}

#[derive(Clone, Debug)]
struct Series {
    name: String,
    points: Vec<(f64, f64)>,
    is_joined: bool,
}

impl Plot {
    /// An empty plot with linear axes.
    pub fn new(title: impl Into<String>, x_label: impl Into<String>, y_label: impl Into<String>) -> Self {
        let (x, y) = (Axis { label: x_label.into(), log: false }, Axis { label: y_label.into(), log: false });
        Self { title: title.into(), x, y, series: Vec::new() }
    }

    /// Makes the horizontal axis logarithmic.
    pub fn log_x(mut self) -> Self {
        self.x.log = true;
        self
    }

    /// Makes the vertical axis logarithmic.
    pub fn log_y(mut self) -> Self {
        self.y.log = true;
        self
    }

    /// Adds a line through these (x, y) points.
    pub fn line(self, name: impl Into<String>, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        self.with(name.into(), points, true)
    }

    /// Adds points that no line joins.
    pub(crate) fn marks(self, name: &str, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        self.with(name.to_owned(), points, false)
    }

    fn with(mut self, name: String, points: impl IntoIterator<Item = (f64, f64)>, is_joined: bool) -> Self {
        let points = points.into_iter().filter(|(x, y)| !x.is_nan() && !y.is_nan()).collect();
        self.series.push(Series { name, points, is_joined });
        self
    }

    /// What the plot shows.
    pub fn title(&self) -> &str {
        &self.title
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.series.iter().all(|series| series.points.is_empty())
    }

    /// An SVG document, which needs no font or system library to make.
    pub fn to_svg(&self) -> Result<String> {
        let mut svg = String::new();
        let canvas = SVGBackend::with_string(&mut svg, SIZE).into_drawing_area();
        self.draw(&canvas).and_then(|()| canvas.present()).map_err(Error::backend)?;
        drop(canvas);
        Ok(svg)
    }

    /// One SVG document with this plot, and a `lower` one that is less tall.
    pub(crate) fn above(&self, lower: &Self) -> Result<String> {
        let mut svg = String::new();
        let canvas = SVGBackend::with_string(&mut svg, (SIZE.0, SIZE.1 * 8 / 5)).into_drawing_area();
        let (top, bottom) = canvas.split_vertically(SIZE.1);
        self.draw(&top)
            .and_then(|()| lower.draw(&bottom))
            .and_then(|()| canvas.present())
            .map_err(Error::backend)?;
        drop((canvas, top, bottom));
        Ok(svg)
    }

    fn draw(
        &self,
        canvas: &DrawingArea<SVGBackend<'_>, plotters::coord::Shift>,
    ) -> Result<(), DrawingAreaErrorKind<std::io::Error>> {
        let points = || self.series.iter().flat_map(|series| &series.points);
        let (x, y) = (self.x.fit(points().map(|point| point.0)), self.y.fit(points().map(|point| point.1)));
        canvas.fill(&WHITE)?;
        let below_title = canvas.margin(10, 0, 0, 0).titled(&printable(&self.title), ("sans-serif", 20))?;
        let (area, legend) = below_title.split_horizontally(SIZE.0 - LEGEND_WIDTH);
        let mut chart = ChartBuilder::on(&area)
            .margin(14)
            .x_label_area_size(44)
            .y_label_area_size(76)
            .build_cartesian_2d(&x, &y)?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(BLACK.mix(0.1))
            .label_style(("sans-serif", 15))
            .axis_desc_style(("sans-serif", 16))
            .x_desc(&x.label)
            .y_desc(&y.label)
            .x_label_formatter(&|position| x.tick(*position))
            .y_label_formatter(&|position| y.tick(*position))
            .draw()?;
        for (Series { name, points, is_joined }, index) in self.series.iter().zip(0..) {
            // Colours come round again thinner.
            let style = COLOURS[index % COLOURS.len()].filled().stroke_width(if index < COLOURS.len() {
                2
            } else {
                1
            });
            let placed = points.iter().map(|point| (x.place(point.0), y.place(point.1)));
            let top = 24 + 20 * index as i32;
            if *is_joined {
                let point_size = if points.len() <= 12 && self.series.iter().all(|series| series.is_joined) {
                    3
                } else {
                    0
                };
                chart.draw_series(LineSeries::new(placed, style).point_size(point_size))?;
                legend.draw(&PathElement::new([(0, top + 5), (22, top + 5)], style))?;
            } else {
                let radius = if points.len() <= 200 { 3 } else { 1 };
                chart.draw_series(placed.map(|point| Circle::new(point, radius, style)))?;
                legend.draw(&Circle::new((11, top + 5), 3, style))?;
            }
            legend.draw(&Text::new(printable(name), (28, top), ("sans-serif", 15)))?;
        }
        Ok(())
    }
}
