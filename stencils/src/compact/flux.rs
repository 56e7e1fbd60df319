//! The net flux through each face, to fourth order.
//!
//! At a wall, `beta (u₁ - u₀) / h` lacks what the half of a hat gains: from the source, from `alpha`, and along the wall. Summed over
//! a face, the last is only what crosses its rim.

use super::{AT_WALL, Diffusion, Taps};
use crate::axis::{Axis, End};
use crate::{Datum, Domain, Face, Point, Sampled, Side, points_of};

/// The derivative at a wall towards the outside, by rules like [`AT_WALL`].
const OUTWARDS: [[f64; 4]; 3] = [[1.0, -1.0, 0.0, 0.0], [1.5, -2.0, 0.5, 0.0], [11.0 / 6.0, -3.0, 1.5, -1.0 / 3.0]];
const INWARD_STEP: [[f64; 4]; 3] = [[-1.0, 1.0, 0.0, 0.0]; 3];

/// A line is read in pieces of so many points.
const PIECE: usize = 256;

/// The data of a face.
struct Given<'a>(&'a Domain, Face);

impl Sampled for Given<'_> {
    fn at(&self, point: Point) -> f64 {
        self.0.datum(self.1, Datum::Value, point)
    }
}

/// What leaves through each face, over the volume of a cell. `equation` is `shift + scale A`.
pub(crate) fn through_faces(domain: &Domain, equation: Diffusion, f: &dyn Sampled, u: &dyn Sampled) -> [f64; 7] {
    let (weights, mut sums) = (equation.weights(domain), [0.0; 7]);
    for face @ Face { axis, side } in domain.faces().filter(|&face| !domain.is_sealed(face)) {
        let (slot, line) = (2 * axis + side as usize, &domain.axes[axis]);
        if line.periodic() && side == Side::High {
            sums[slot] = -sums[slot - 1];
            continue;
        }
        let across = |taps: Taps| [0, 1, 2].map(|other| (other == axis).then_some(taps));
        if domain.end(face).floats() && !line.periodic() {
            let per_datum = if domain.end(face) == End::Flux { equation.scale } else { equation.beta[axis] };
            let inflow = integral(
                domain,
                &Given(domain, face),
                across([0, 1, 2, 3].map(|tap| (line.end_point(side), f64::from(tap == 0)))),
            );
            sums[slot] = -inflow * per_datum / (domain.end(face).robin().1 * line.spacing() * equation.scale);
            continue;
        }
        let (hat, step) = (line.inwards(side, &AT_WALL), line.inwards(side, &INWARD_STEP));
        let of_u = [0, 1, 2, 3].map(|tap| (hat[tap].0, weights[axis] * step[tap].1 - equation.alpha * hat[tap].1));
        let mut sum = integral(domain, f, across(hat)) + integral(domain, u, across(of_u));
        for rim in domain.faces().filter(|rim| rim.axis != face.axis && !domain.axes[rim.axis].periodic()) {
            let mut taps = across(hat);
            taps[rim.axis] = Some(domain.axes[rim.axis].inwards(rim.side, &OUTWARDS));
            sum += if domain.is_sealed(rim) { 0.0 } else { weights[rim.axis] * integral(domain, u, taps) };
        }
        sums[slot] = sum / equation.scale;
    }
    sums
}

/// The weight of a point in the integral along an axis: its column of `F`.
fn quadrature(axis: &Axis, index: usize) -> f64 {
    if axis.periodic() || (4..axis.count().saturating_sub(4)).contains(&index) {
        return 1.0;
    }
    let near = index.saturating_sub(3)..axis.count().min(index + 4);
    near.flat_map(|row| axis.filter(row)).filter(|(point, _)| *point == index).map(|(_, weight)| weight).sum()
}

/// Takes some taps along the axes that have them, and integrates along the others. Only this part's points count.
fn integral(domain: &Domain, values: &dyn Sampled, taps: [Option<Taps>; 3]) -> f64 {
    let tap = |axis: usize, index: usize| {
        taps[axis].map_or_else(|| (index, quadrature(&domain.axes[axis], index)), |taps| taps[index])
    };
    let counts = [0, 1, 2].map(|axis| taps[axis].map_or(domain.axes[axis].count(), |taps| taps.len()));
    let along = (0..3).rfind(|&axis| taps[axis].is_none() && counts[axis] > 1);
    let (run, part) = (along.map_or(0..1, |axis| domain.block()[axis].clone()), domain.part());
    let (mut total, [mut weights, mut piece]) = (0.0, [[1.0; PIECE]; 2]);
    for first in run.clone().step_by(PIECE) {
        let piece = &mut piece[..PIECE.min(run.end - first)];
        for (index, weight) in (first..).zip(&mut weights[..piece.len()]) {
            *weight = along.map_or(1.0, |axis| tap(axis, index).1);
        }
        for line in points_of([0, 1, 2].map(|axis| 0..if Some(axis) == along { 1 } else { counts[axis] })) {
            let start = [0, 1, 2].map(|axis| if Some(axis) == along { (first, 1.0) } else { tap(axis, line[axis]) });
            let weight: f64 = start.iter().map(|(_, weight)| weight).product();
            if weight != 0.0 && part.contains(&start[0].0) {
                values.read(start.map(|(index, _)| index), along.unwrap_or(0), piece);
                total += weight * ndarray::aview1(piece).dot(&ndarray::aview1(&weights[..piece.len()]));
            }
        }
    }
    total
}
