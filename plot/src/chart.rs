//! Charts of lines and markers.

use plotters::prelude::*;

use crate::axis::Axis;
use crate::canvas::{self, Area, INK, Picture, Plot, Raster, TITLE_HEIGHT, X_LABEL_HEIGHT};
use crate::error::Error;

pub(crate) const MAX_PANELS: usize = 8;
const HEIGHT: u32 = 960;
const RIGHT_MARGIN: u32 = 50;

/// One labelled set of points. Points that are not finite, or not positive on a logarithmic axis, are left out.
#[derive(Clone, Debug)]
pub struct Series {
    label: String,
    points: Vec<(f64, f64)>,
    stroke: Option<Stroke>,
    markers: bool,
    colour: Option<usize>,
}

#[derive(Clone, Copy, Debug)]
enum Stroke {
    Solid,
    Dashed,
}

impl Series {
    /// Points `(x, y)` joined by a line. An empty `label` stays out of the legend.
    pub fn line(label: impl Into<String>, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        let points = points.into_iter().collect();
        Self { label: label.into(), points, stroke: Some(Stroke::Solid), markers: false, colour: None }
    }

    /// Points joined by a dashed line, as for a bound or a slope.
    pub fn dashed(label: impl Into<String>, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self { stroke: Some(Stroke::Dashed), ..Self::line(label, points) }
    }

    /// Markers with no line.
    pub fn markers(label: impl Into<String>, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self { stroke: None, ..Self::line(label, points).with_markers() }
    }

    /// Marks each point of a line.
    #[must_use]
    pub fn with_markers(self) -> Self {
        Self { markers: true, ..self }
    }

    /// Takes colour number `index` of the palette of ten. By default a series takes that of its place in the chart.
    #[must_use]
    pub fn with_colour(self, index: usize) -> Self {
        Self { colour: Some(index), ..self }
    }

    fn draw<'a, 'b: 'a>(&self, plot: &mut Plot<'a, 'b>, points: &[(f64, f64)], place: usize) -> Result<(), Error> {
        let (r, g, b) = colorous::CATEGORY10[self.colour.unwrap_or(place) % colorous::CATEGORY10.len()].as_tuple();
        let (pen, fill) = (RGBColor(r, g, b).stroke_width(4), RGBColor(r, g, b).filled());
        let line = points.iter().copied();
        match self.stroke {
            // One element a segment: a thick polyline grows spikes where it turns sharply.
            Some(Stroke::Solid) => {
                plot.draw_series(points.windows(2).map(|ends| PathElement::new(ends, pen)))?;
                plot.draw_series(line.map(|joint| Circle::new(joint, 1, fill)))?;
            }
            Some(Stroke::Dashed) => drop(plot.draw_series(DashedLineSeries::new(line, 16, 12, pen))?),
            None => {}
        }
        let marked = if self.markers || points.len() == 1 { points } else { &[] };
        let drawn = plot.draw_series(marked.iter().map(|&point| Circle::new(point, 8, fill)))?;
        if !self.label.is_empty() {
            let (dash, radius) = (self.stroke.map_or(0, Stroke::half_of_sample), if self.markers { 8 } else { 0 });
            drawn.label(&self.label).legend(move |at| {
                EmptyElement::at(at)
                    + Rectangle::new([(0, -2), (dash, 2)], if dash > 0 { fill } else { TRANSPARENT.filled() })
                    + Rectangle::new([(44 - dash, -2), (44, 2)], if dash > 0 { fill } else { TRANSPARENT.filled() })
                    + Circle::new((22, 0), radius, fill)
            });
        }
        Ok(())
    }
}

impl Stroke {
    /// The legend's sample is two dashes of this length, which meet if the line is solid.
    fn half_of_sample(self) -> i32 {
        match self {
            Self::Solid => 22,
            Self::Dashed => 16,
        }
    }
}

/// One panel: a pair of axes and the series on them.
#[derive(Clone, Debug)]
pub struct Chart {
    title: String,
    names: [String; 2],
    logarithmic: [bool; 2],
    series: Vec<Series>,
    /// Values that the vertical axis spans, besides those of the series.
    included: Vec<f64>,
}

impl Chart {
    /// An empty chart with linear axes named `x` and `y`.
    pub fn new(title: impl Into<String>, x: impl Into<String>, y: impl Into<String>) -> Self {
        Self {
            title: title.into(),
            names: [x.into(), y.into()],
            logarithmic: [false; 2],
            series: Vec::new(),
            included: Vec::new(),
        }
    }

    pub(crate) fn including(self, values: &[f64]) -> Self {
        Self { included: values.to_vec(), ..self }
    }

    /// Makes the horizontal axis logarithmic.
    #[must_use]
    pub fn log_x(mut self) -> Self {
        self.logarithmic[0] = true;
        self
    }

    /// Makes the vertical axis logarithmic.
    #[must_use]
    pub fn log_y(mut self) -> Self {
        self.logarithmic[1] = true;
        self
    }

    /// Adds a series.
    #[must_use]
    pub fn with(mut self, series: Series) -> Self {
        self.series.push(series);
        self
    }

    /// The points of `series` that can be drawn, in the coordinates of the axes.
    fn placed(&self, series: &Series) -> Vec<(f64, f64)> {
        let place = |axis: usize, value: f64| if self.logarithmic[axis] { value.log10() } else { value };
        let placed = series.points.iter().map(|&(x, y)| (place(0, x), place(1, y)));
        placed.filter(|(x, y)| x.is_finite() && y.is_finite()).collect()
    }

    fn draw(&self, area: &Area) -> Result<(), Error> {
        let lines: Vec<_> = self.series.iter().map(|series| self.placed(series)).collect();
        let axis = |index: usize| {
            let values = lines.iter().flatten().map(|&(x, y)| [x, y][index]);
            Axis::spanning(values.chain(self.included.iter().copied().filter(|_| index == 1)))
                .padded()
                .logarithmic(self.logarithmic[index])
        };
        let y = axis(1).vertical(HEIGHT - TITLE_HEIGHT - X_LABEL_HEIGHT);
        let left = canvas::y_label_width(&y);
        let width = area.dim_in_pixel().0 - left - 20 - RIGHT_MARGIN;
        let x = axis(0).horizontal(width);

        canvas::draw_title(area, &self.title, 20 + left + width / 2)?;
        let inner = area.margin(TITLE_HEIGHT, 0, 20, RIGHT_MARGIN);
        let mut plot = ChartBuilder::on(&inner)
            .x_label_area_size(X_LABEL_HEIGHT)
            .y_label_area_size(left)
            .build_cartesian_2d(x, y)?;
        canvas::draw_axes(&mut plot, [&self.names[0], &self.names[1]], INK.mix(0.1))?;
        for (place, (series, points)) in self.series.iter().zip(&lines).enumerate() {
            series.draw(&mut plot, points, place)?;
        }
        if self.series.iter().any(|series| !series.label.is_empty()) {
            plot.configure_series_labels()
                .position(emptiest_corner(&lines, x, y))
                .legend_area_size(60)
                .margin(16)
                .label_font(canvas::text(30))
                .background_style(WHITE.mix(0.85))
                .border_style(INK.mix(0.3))
                .draw()?;
        }
        Ok(())
    }
}

/// The corner where a legend hides the least.
fn emptiest_corner(lines: &[Vec<(f64, f64)>], x: Axis, y: Axis) -> SeriesLabelPosition {
    use SeriesLabelPosition::{LowerLeft, LowerRight, UpperLeft, UpperRight};
    let midpoints =
        lines.iter().flat_map(|line| line.windows(2)).map(|e| (e[0].0.midpoint(e[1].0), e[0].1.midpoint(e[1].1)));
    let samples = lines.iter().flatten().copied().chain(midpoints);
    let crowding = |across: f64, up: f64| {
        let near = |&(a, b): &(f64, f64)| (x.fraction(a) - across).abs() < 0.4 && (y.fraction(b) - up).abs() < 0.3;
        samples.clone().filter(near).count()
    };
    let corners = [(UpperRight, 1.0, 1.0), (UpperLeft, 0.0, 1.0), (LowerRight, 1.0, 0.0), (LowerLeft, 0.0, 0.0)];
    corners.into_iter().min_by_key(|&(_, across, up)| crowding(across, up)).map_or(UpperRight, |corner| corner.0)
}

/// Draws `panels` side by side.
///
/// # Errors
/// Unless there are 1 to 8 panels.
pub fn charts(panels: &[Chart]) -> Result<Picture, Error> {
    draw(panels)?.encoded()
}

pub(crate) fn draw(panels: &[Chart]) -> Result<Raster, Error> {
    let width = match panels.len() {
        1 => 1520,
        count @ 2..=MAX_PANELS => 1100 * count as u32,
        count => return Err(Error::Panels(count)),
    };
    canvas::paint(width, HEIGHT, |area| {
        panels.iter().zip(area.split_evenly((1, panels.len()))).try_for_each(|(chart, area)| chart.draw(&area))
    })
}
