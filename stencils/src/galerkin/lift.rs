//! The part of an interpolant that comes from the walls.
//!
//! Interpolation takes the values and slopes on pinned walls to be 0, which is right for corrections. Full multigrid
//! interpolates solutions, so near those walls it adds the share of the data that interpolation leaves out.

use std::array;
use std::ops::Range;

use super::{Band, Tensor};
use crate::axis::End;
use crate::rim::shell;
use crate::{Datum, Domain, Face, Point, Side, points_of};

/// No unknown farther than this from a wall has a share of its data.
const DEPTH: usize = 5;

/// Calls `set` with each unknown near a wall in a box of the `fine` level, and what the wall adds to its
/// interpolated value.
pub fn lift(
    domain: &Domain,
    [fine, coarse]: [&Tensor; 2],
    interpolation: &[Band; 3],
    within: [Range<usize>; 3],
    mut set: impl FnMut(Point, f64),
) {
    let depths = fine.order.map(|axis| domain.axes[axis].ends.map(|end| if end.pins() { DEPTH } else { 0 }));
    let slots = [0, 1, 2].map(|axis| fine.order.iter().position(|&other| other == axis).expect("a permutation"));
    let clipped = |slab: [Range<usize>; 3]| {
        array::from_fn(|a| slab[a].start.max(within[a].start)..slab[a].end.min(within[a].end))
    };
    for point in shell(fine.shape().map(|len| 0..len), depths).into_iter().map(clipped).flat_map(points_of) {
        let shares = slots.map(|a| Shares::new(domain, a, [fine, coarse], &interpolation[a], point[a]));
        // Inclusion and exclusion over the faces, edges and corner near the point.
        let mut sum = 0.0;
        for choice in points_of([0..3, 0..3, 0..3]).skip(1) {
            let weight: f64 = (0..3).map(|a| shares[a].weights[choice[a]]).product();
            let Some(axis) = (0..3).rfind(|&a| choice[a] > 0).filter(|_| weight != 0.0) else { continue };
            let face = Face { axis, side: shares[axis].side };
            let index = array::from_fn(|a| if choice[a] > 0 { shares[a].wall } else { shares[a].index });
            let along = array::from_fn(|a| a != axis && choice[a] == 2);
            let data = match choice[axis] {
                1 => domain.interpolate(face, Datum::Value, index, along) / domain.end(face).robin().0,
                _ => {
                    let outward = if face.side == Side::Low { -1.0 } else { 1.0 };
                    outward * domain.axes[axis].spacing() * domain.interpolate(face, Datum::Slope, index, along)
                }
            };
            sum -= weight * data;
        }
        set(point, sum);
    }
}

/// How the nearer wall of one axis enters the interpolation of one unknown.
struct Shares {
    side: Side,
    /// The fractional grid indices of the unknown and of the wall.
    index: f64,
    wall: f64,
    /// 1, then minus the shares of the wall's value and of its derivative along the axis.
    weights: [f64; 3],
}

impl Shares {
    fn new(domain: &Domain, a: usize, [fine, coarse]: [&Tensor; 2], interpolation: &Band, unknown: usize) -> Self {
        let (axis, position) = (&domain.axes[fine.order[a]], fine.axes[a].knots.position(unknown as isize));
        let side = if 2.0 * position <= axis.cells as f64 { Side::Low } else { Side::High };
        let (wall, end) = ((side as usize * axis.cells) as f64, axis.ends[side as usize]);
        let missing = |function: &dyn Fn(f64) -> f64| {
            let entries = interpolation.entries(unknown as isize);
            let reproduced: f64 = entries.map(|(j, p)| p.hi * function(coarse.axes[a].knots.position(j) - wall)).sum();
            function(position - wall) - reproduced
        };
        let value = if end.pins() { missing(&|_| 1.0) } else { 0.0 };
        let slope = if end == End::Clamped { missing(&|distance| distance) } else { 0.0 };
        let shift = if axis.node { 0.0 } else { 0.5 };
        Self { side, index: position - shift, wall: wall - shift, weights: [1.0, -value, -slope] }
    }
}
