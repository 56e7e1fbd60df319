//! What boundary data add to the compact equations.

use super::{Diffusion, OVERLAP};
use crate::axis::{Axis, End};
use crate::{Datum, Domain, Face, Point, points_of};

/// The entries of `K` and `M` in one row: for the point itself, and for those on each side.
#[derive(Clone, Copy)]
struct Row {
    points: [usize; 3],
    stiffness: [f64; 3],
    mass: [f64; 3],
}

impl Row {
    fn of(axis: &Axis, index: usize) -> Self {
        let (count, wraps) = (axis.count(), axis.periodic() && axis.is_compact);
        let [before, after] = [(index > 0, index + count - 1), (index + 1 < count, index + 1)]
            .map(|(is_inside, other)| (is_inside || wraps).then_some(other % count));
        let points = [index, before.unwrap_or(index), after.unwrap_or(index)];
        let [below, above] =
            [before, after.and(Some(index))].map(|lower| lower.map_or(0.0, |lower| axis.coupling(lower)));
        let stiffness = [below + above, -below, -above];
        let mass = [axis.volume(index) - OVERLAP * stiffness[0], OVERLAP * below, OVERLAP * above];
        Self { points, stiffness, mass }
    }
}

impl Diffusion {
    /// That of an unknown, over the mean volume of a cell.
    pub fn compact_load(&self, domain: &Domain, point: Point) -> f64 {
        let rows = [0, 1, 2].map(|axis| Row::of(&domain.axes[axis], point[axis]));
        let (weights, mut load) = (self.weights(domain), 0.0);
        for taps in points_of([0, 1, 2].map(|axis| 0..if axis < domain.shape().len() { 3 } else { 1 })) {
            let held = domain.held_value([0, 1, 2].map(|axis| rows[axis].points[taps[axis]]));
            if held != 0.0 {
                let [x, y, z] = [0, 1, 2].map(|axis| rows[axis].mass[taps[axis]]);
                let along = |axis: usize| weights[axis] * rows[axis].stiffness[taps[axis]];
                load -= held * (self.alpha * x * y * z + along(0) * y * z + x * along(1) * z + x * y * along(2));
            }
        }
        let walls = domain.faces().filter(|&face| domain.neighbour(point, face).is_none());
        let given = walls.filter(|&face| domain.end(face).floats() && domain.has_datum(face, Datum::Value));
        load + given.map(|face| self.inflow(domain, face, point, &rows)).sum::<f64>()
    }

    /// With `g = du/dn`, that is `beta M g + h² / 12 (alpha g - beta Δg)`, where `M` and `Δ` act along the face.
    fn inflow(&self, domain: &Domain, face: Face, point: Point, rows: &[Row; 3]) -> f64 {
        let (beta, spacing, weights) = (self.beta[face.axis], domain.spacing()[face.axis], self.weights(domain));
        let (to_flux, to_slope) = match domain.end(face) {
            End::Flux => (self.scale, if beta > 0.0 { self.scale / beta } else { 0.0 }),
            end => (beta / end.robin().1, end.robin().1.recip()),
        };
        let along = [(face.axis + 1) % 3, (face.axis + 2) % 3];
        let datum = |indices: [usize; 2]| {
            let mut at = point;
            along.into_iter().zip(indices).for_each(|(axis, index)| at[axis] = index);
            domain.datum(face, Datum::Value, at)
        };
        let ([one, other], own) = (along.map(|axis| rows[axis]), along.map(|axis| point[axis]));
        let smoothed = points_of([0..3, 0..3, 0..1])
            .map(|[i, j, _]| one.mass[i] * other.mass[j] * datum([one.points[i], other.points[j]]));

        // The rim of a face takes its second difference from the next point.
        let curvature = |slot: usize| {
            let axis = &domain.axes[along[slot]];
            let index = if axis.periodic() { own[slot] } else { own[slot].min(axis.count() - 2).max(1) };
            let row = Row::of(axis, index);
            let term = |tap: usize| {
                row.stiffness[tap] * datum([0, 1].map(|k| if k == slot { row.points[tap] } else { own[k] }))
            };
            let is_known = axis.periodic() || axis.count() > 2;
            if is_known { weights[along[slot]] * (0..3).map(term).sum::<f64>() / axis.volume(index) } else { 0.0 }
        };
        let area: f64 = along.into_iter().map(|axis| domain.axes[axis].volume(point[axis])).product();
        let defect = area * (self.alpha * datum(own) + curvature(0) + curvature(1));
        to_flux * smoothed.sum::<f64>() / spacing + to_slope * OVERLAP * spacing * defect
    }
}
