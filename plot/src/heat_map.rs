//! Heat maps in a row, with one colour bar.

use ndarray::ArrayViewD;
use plotters::element::BitMapElement;
use plotters::prelude::*;

use crate::axis::Axis;
use crate::canvas::{self, Area, INK, Plot, Raster, TITLE_HEIGHT, X_LABEL_HEIGHT};
use crate::error::Error;

/// A domain more oblong than this is not drawn to scale.
const MAX_ASPECT: f64 = 6.0;
const GAP: u32 = 50;
const BAR_WIDTH: u32 = 44;
const NOT_FINITE: [u8; 3] = [200; 3];

/// A field with two axes, the first drawn across and the second upwards.
pub(crate) struct HeatMap<'a> {
    pub title: String,
    pub values: ArrayViewD<'a, f64>,
    pub points: [&'a [f64]; 2],
    pub names: [&'a str; 2],
}

/// The axes of one map, and its size without their labels.
struct Layout {
    x: Axis,
    y: Axis,
    width: u32,
    height: u32,
}

impl Layout {
    /// The largest layouts, all to one scale, that each fit in `room`.
    fn to_scale(maps: &[HeatMap], room: [f64; 2]) -> Vec<Self> {
        // A single point has no length of its own.
        let length = |points: &[f64]| (points.len() > 1).then(|| extent(points).half_length());
        let longest = maps.iter().flat_map(|map| map.points).filter_map(length).fold(0.0, f64::max);
        let share = |points| length(points).map_or(1.0, |length| (length / longest).max(1.0 / MAX_ASPECT));
        let pixels = maps.iter().flat_map(|map| [0, 1].map(|axis| room[axis] / share(map.points[axis])));
        let pixels = pixels.fold(f64::INFINITY, f64::min);
        let layouts = maps.iter().map(|map| {
            let ([x, y], [width, height]) =
                (map.points.map(extent), map.points.map(|line| (pixels * share(line)) as u32));
            Self { x: x.horizontal(width), y: y.vertical(height), width, height }
        });
        layouts.collect()
    }

    fn left(&self) -> u32 {
        20 + canvas::y_label_width(&self.y)
    }

    fn outer_width(&self) -> u32 {
        self.left() + self.width + GAP
    }
}

/// The interval that the points cover, each reaching halfway to its neighbours and as far beyond the ends.
fn extent(points: &[f64]) -> Axis {
    let beyond = |end: f64, next: f64| end + (end / 2.0 - next / 2.0);
    match (points, points) {
        (&[first, second, ..], &[.., before, last]) => Axis::spanning([beyond(first, second), beyond(last, before)]),
        _ => Axis::spanning(points.iter().copied()),
    }
}

/// For each of `pixels` along `axis`, the index of the nearest point.
fn nearest_points(points: &[f64], axis: Axis, pixels: u32) -> Vec<usize> {
    let mut borders = points.windows(2).map(|pair| axis.fraction(pair[0].midpoint(pair[1]))).peekable();
    let centre = |pixel: u32| (f64::from(pixel) + 0.5) / f64::from(pixels);
    let passed = |pixel| std::iter::from_fn(|| borders.next_if(|&border| border < centre(pixel))).count();
    let indices = (0..pixels).map(passed).scan(0, |index, passed| {
        *index += passed;
        Some(*index)
    });
    indices.collect()
}

struct Colours {
    scale: Axis,
    table: Vec<[u8; 3]>,
}

impl Colours {
    fn new(scale: Axis) -> Self {
        Self { scale, table: (0..256).map(|index| colorous::VIRIDIS.eval_rational(index, 256).as_array()).collect() }
    }

    fn at(&self, fraction: f64) -> [u8; 3] {
        if fraction.is_finite() { self.table[((fraction * 256.0) as usize).min(255)] } else { NOT_FINITE }
    }
}

/// Colours the whole plot by `colour(column, row)`, with rows counted upwards, and frames it.
fn fill(plot: &Plot, colour: impl Fn(usize, usize) -> [u8; 3]) -> Result<(), Error> {
    let area = plot.plotting_area().strip_coord_spec();
    let (width, height) = area.dim_in_pixel();
    let mut rgb = Vec::with_capacity(3 * (width * height) as usize);
    for row in (0..height as usize).rev() {
        (0..width as usize).for_each(|column| rgb.extend_from_slice(&colour(column, row)));
    }
    let bitmap: Option<BitMapElement<_>> = BitMapElement::with_owned_buffer((0, 0), (width, height), rgb);
    area.draw(&bitmap.ok_or_else(|| Error::Drawing("the bitmap does not fit its plot".into()))?)?;
    Ok(area.draw(&Rectangle::new([(0, 0), (width as i32 - 1, height as i32 - 1)], INK))?)
}

fn draw_map(area: &Area, map: &HeatMap, layout: &Layout, colours: &Colours) -> Result<(), Error> {
    canvas::draw_title(area, &map.title, layout.left() + layout.width / 2)?;
    let inner = area.margin(TITLE_HEIGHT, 0, 20, GAP);
    let mut plot = ChartBuilder::on(&inner)
        .x_label_area_size(X_LABEL_HEIGHT)
        .y_label_area_size(canvas::y_label_width(&layout.y))
        .build_cartesian_2d(layout.x, layout.y)?;
    canvas::draw_axes(&mut plot, map.names, TRANSPARENT)?;
    let (width, height) = plot.plotting_area().dim_in_pixel();
    let (across, up) =
        (nearest_points(map.points[0], layout.x, width), nearest_points(map.points[1], layout.y, height));
    fill(&plot, |column, row| colours.at(colours.scale.fraction(map.values[[across[column], up[row]]])))
}

fn draw_bar(area: &Area, colours: &Colours) -> Result<(), Error> {
    let inner = area.margin(TITLE_HEIGHT, X_LABEL_HEIGHT, 0, 0);
    let (width, height) = inner.dim_in_pixel();
    let mut plot = ChartBuilder::on(&inner)
        .right_y_label_area_size(width - BAR_WIDTH)
        .build_cartesian_2d(Axis::spanning([0.0, 1.0]), colours.scale)?;
    canvas::draw_axes(&mut plot, ["", ""], TRANSPARENT)?;
    fill(&plot, |_, row| colours.at(row as f64 / f64::from(height)))
}

/// The colours span the values, and those that are to be `included`.
pub(crate) fn draw(maps: &[HeatMap], included: &[f64]) -> Result<Raster, Error> {
    let room = if maps.len() == 1 { [1500.0, 1120.0] } else { [860.0, 760.0] };
    let layouts = Layout::to_scale(maps, room);
    let tallest = layouts.iter().map(|layout| layout.height).max().unwrap_or(0);
    let colours = Colours::new(
        Axis::spanning(maps.iter().flat_map(|map| map.values.iter()).chain(included).copied()).vertical(tallest),
    );
    let width = layouts.iter().map(Layout::outer_width).sum::<u32>() + BAR_WIDTH + colours.scale.label_width() + 50;

    canvas::paint(width, TITLE_HEIGHT + tallest + X_LABEL_HEIGHT, |area| {
        let mut rest = area.clone();
        for (map, layout) in maps.iter().zip(&layouts) {
            let (panel, right) = rest.split_horizontally(layout.outer_width());
            draw_map(&panel.margin(tallest - layout.height, 0, 0, 0), map, layout, &colours)?;
            rest = right;
        }
        draw_bar(&rest, &colours)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn uneven_points_get_their_share_of_pixels() {
        let points = [0.0, 2.0, 8.0];
        assert_eq!(nearest_points(&points, extent(&points), 12), [0, 0, 1, 1, 1, 1, 2, 2, 2, 2, 2, 2]);
    }
}
