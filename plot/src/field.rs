//! The picture that suits a field of one, two or three dimensions.

use ndarray::{ArrayRef, ArrayView1, ArrayViewD, Axis, Dimension};

use crate::axis::short_number;
use crate::canvas::Raster;
use crate::heat_map::{self, HeatMap};
use crate::{Chart, Error, Picture, Series, chart};

const AXIS_NAMES: [&str; 3] = ["x", "y", "z"];
/// A longer curve is cut into this many pieces, each drawn by its extremes.
const CURVE_PIECES: usize = 1500;

/// Draws the field called `name`: a curve in 1D, a heat map in 2D, and the three middle slices in 3D.
///
/// `points[axis]` holds the coordinates along that axis, evenly spaced or not. Values that are not finite are left
/// out of a curve, and are grey in a heat map.
///
/// # Errors
/// If the field is empty or has more than three axes, or the coordinates do not fit it.
pub fn field<D: Dimension>(name: &str, values: &ArrayRef<f64, D>, points: &[Vec<f64>]) -> Result<Picture, Error> {
    let values = values.view().into_dyn();
    check(values.shape(), points)?;
    let sections = sections(points);
    draw(name, sections.iter().map(|section| (section, section.of(values.view()))), points, None)?.encoded()
}

/// What one panel shows of a field.
pub(crate) struct Section {
    pub axes: Vec<usize>,
    /// The axis that it is a slice across, with its index and its coordinate there.
    cut: Option<(usize, usize, f64)>,
}

impl Section {
    pub fn of<'a>(&self, values: ArrayViewD<'a, f64>) -> ArrayViewD<'a, f64> {
        self.cut.iter().fold(values, |values, &(normal, index, _)| values.index_axis_move(Axis(normal), index))
    }
}

pub(crate) fn sections(points: &[Vec<f64>]) -> Vec<Section> {
    if points.len() < 3 {
        return vec![Section { axes: (0..points.len()).collect(), cut: None }];
    }
    let slices = [(2, [0, 1]), (1, [0, 2]), (0, [1, 2])].map(|(normal, axes)| {
        let middle = points[normal].len() / 2;
        Section { axes: axes.into(), cut: Some((normal, middle, points[normal][middle])) }
    });
    slices.into()
}

/// A `frame` of an animation has words for its time, and the range of all frames.
pub(crate) fn draw<'a>(
    name: &str,
    shown: impl Iterator<Item = (&'a Section, ArrayViewD<'a, f64>)>,
    points: &'a [Vec<f64>],
    frame: Option<(&str, [f64; 2])>,
) -> Result<Raster, Error> {
    let (time, mut maps) = (frame.map(|frame| frame.0), Vec::new());
    let included = frame.as_ref().map_or(&[][..], |frame| &frame.1);
    for (Section { axes, cut }, values) in shown {
        let &[across, up] = &axes[..] else {
            let curve = Series::line("", envelope(&points[0], &values));
            return chart::draw(&[Chart::new(time.unwrap_or_default(), "x", name).including(included).with(curve)]);
        };
        let place = cut.map(|(normal, _, at)| format!("{} = {}", AXIS_NAMES[normal], short_number(at, 4)));
        let at = place.as_deref().into_iter().chain(time).collect::<Vec<_>>().join(", ");
        let title = if at.is_empty() { name.into() } else { format!("{name} at {at}") };
        maps.push(HeatMap {
            title,
            values,
            points: [&points[across], &points[up]],
            names: [across, up].map(|axis| AXIS_NAMES[axis]),
        });
    }
    heat_map::draw(&maps, included)
}

pub(crate) fn check(shape: &[usize], points: &[Vec<f64>]) -> Result<(), Error> {
    if !(1..=3).contains(&shape.len()) || shape.contains(&0) {
        return Err(Error::Shape(shape.to_vec()));
    }
    let fits = |axis: usize| {
        points.get(axis).is_some_and(|line| {
            shape.get(axis) == Some(&line.len()) && line.is_sorted() && line.iter().all(|x| x.is_finite())
        })
    };
    (0..shape.len().max(points.len())).find(|&axis| !fits(axis)).map_or(Ok(()), |axis| Err(Error::Coordinates(axis)))
}

/// Thins a curve to what a picture can show, keeping its ends and every spike.
fn envelope(points: &[f64], values: &ArrayViewD<f64>) -> Vec<(f64, f64)> {
    let values = values.flatten();
    let piece = points.len().div_ceil(CURVE_PIECES);
    let extremes = |(number, values): (usize, ArrayView1<f64>)| {
        let finite = || values.indexed_iter().filter(|(_, value)| value.is_finite());
        let found = [finite().min_by(|a, b| a.1.total_cmp(b.1)), finite().max_by(|a, b| a.1.total_cmp(b.1))];
        found.map(|extreme| extreme.map(|(offset, _)| number * piece + offset))
    };
    let mut kept: Vec<usize> =
        values.axis_chunks_iter(Axis(0), piece).enumerate().flat_map(extremes).flatten().collect();
    kept.extend([0, points.len() - 1]);
    kept.sort_unstable();
    kept.dedup();
    kept.into_iter().map(|index| (points[index], values[index])).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thinning_keeps_a_spike_and_the_ends() {
        let points: Vec<f64> = (0..100_000).map(f64::from).collect();
        let values = ndarray::Array1::from_shape_fn(100_000, |index| f64::from(index == 54_321));
        let curve = envelope(&points, &values.view().into_dyn());
        assert!(curve.len() <= 2 * CURVE_PIECES + 2);
        assert!([(0.0, 0.0), (54_321.0, 1.0), (99_999.0, 0.0)].iter().all(|point| curve.contains(point)));
    }
}
