//! The order of elimination on a grid: nested dissection, after George (SIAM J. Numer. Anal. 10, 1973).

use std::ops::Range;

/// A box of at most so many points is not cut.
const SMALLEST: usize = 24;

/// A grid that is at most so many stencils wide is taken as a band.
const NARROW: usize = 4;

type Rectangle = [Range<usize>; 2];

/// Visits every point of a grid in an order that keeps the factors of a stencil with this reach sparse.
pub fn dissect(shape: [usize; 2], periodic: [bool; 2], reach: usize, visit: &mut dyn FnMut([usize; 2])) {
    // The seam of a period is a separator too, and comes last.
    let seams = [0, 1].map(|axis| if periodic[axis] && shape[axis] > 2 * reach { reach } else { 0 });
    let inside = [seams[0]..shape[0], seams[1]..shape[1]];
    if shape[0].min(shape[1]) <= NARROW * reach {
        let long = usize::from(shape[1] > shape[0]);
        let [seam, band] =
            [0..seams[long], inside[long].clone()].map(|part| with(&shape.map(|len| 0..len), long, part));
        sweep(&band, visit);
        return sweep(&seam, visit);
    }
    bisect(&inside, reach, visit);
    sweep(&[inside[0].clone(), 0..seams[1]], visit);
    sweep(&[0..seams[0], 0..shape[1]], visit);
}

/// The two halves, and then the separator between them.
fn bisect(rectangle: &Rectangle, reach: usize, visit: &mut dyn FnMut([usize; 2])) {
    if rectangle[0].len() * rectangle[1].len() <= SMALLEST {
        return sweep(rectangle, visit);
    }
    let axis = longer_axis(rectangle);
    let Range { start, end } = rectangle[axis];
    let middle = (start + end - reach) / 2;
    bisect(&with(rectangle, axis, start..middle), reach, visit);
    bisect(&with(rectangle, axis, middle + reach..end), reach, visit);
    sweep(&with(rectangle, axis, middle..middle + reach), visit);
}

/// Along the longer axis.
fn sweep(rectangle: &Rectangle, visit: &mut dyn FnMut([usize; 2])) {
    let axis = longer_axis(rectangle);
    for along in rectangle[axis].clone() {
        rectangle[1 - axis].clone().for_each(|across| visit(if axis == 0 { [along, across] } else { [across, along] }));
    }
}

fn longer_axis([rows, columns]: &Rectangle) -> usize {
    usize::from(columns.len() > rows.len())
}

fn with(rectangle: &Rectangle, axis: usize, range: Range<usize>) -> Rectangle {
    let mut part = rectangle.clone();
    part[axis] = range;
    part
}
