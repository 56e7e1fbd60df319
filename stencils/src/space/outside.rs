//! The material and the walls of the last layers, which go on without end.

use std::array;

use crate::axis::End;
use crate::domain::Ranks;
use crate::flux::Conductor;
use crate::{Datum, Face, Mask, Medium, Point, Stencil, StencilError, points_of};

/// A contrast between parts of space that are endless in all directions counts for no more than this.
const MOST_OF_BULK: f64 = 10.0;

/// What a set of points is made of: the `beta` of each axis, and then `alpha`.
#[derive(Clone, Copy)]
struct Tally {
    sums: [f64; 4],
    count: f64,
    /// The least above 0, and the greatest.
    ranges: [[f64; 2]; 4],
}

impl Tally {
    const EMPTY: Self = Self { sums: [0.0; 4], count: 0.0, ranges: [[f64::INFINITY, 0.0]; 4] };

    fn add(&mut self, material: [f64; 4]) {
        self.count += 1.0;
        for ((sum, range), value) in self.sums.iter_mut().zip(&mut self.ranges).zip(material) {
            *sum += value;
            *range = [if value > 0.0 { range[0].min(value) } else { range[0] }, range[1].max(value)];
        }
    }

    fn over(mut self, ranks: &mut dyn Ranks) -> Self {
        (self.sums, [self.count]) = (ranks.total(self.sums), ranks.total([self.count]));
        let mut ranges = self.ranges.map(|[least, most]| [-least, most]);
        ranks.reduce(ranges.as_flattened_mut(), f64::max);
        Self { ranges: ranges.map(|[below, most]| [-below, most]), ..self }
    }
}

pub(super) struct Outside {
    /// The points of the open faces, and those at which all open axes end. The second stand for most of space.
    faces: Tally,
    corners: Tally,
    /// Whether some points do not conduct.
    pub is_cut: bool,
    /// In a plane, whether those divide the quadrants that do.
    pub is_divided: bool,
}

impl Outside {
    /// `shift` adds to `alpha`.
    pub fn of(medium: &Medium, shift: f64, ranks: &mut dyn Ranks) -> Result<Self, StencilError> {
        let (domain, is_uniform) = (medium.domain(), medium.constants().is_some() && !medium.domain().is_split());
        let (mut faces, mut corners, mut is_cut, mut quadrants) = (Tally::EMPTY, Tally::EMPTY, false, 0.0);
        for face in domain.open_faces() {
            let (mut is_whole, mut conducting_corners, mut holder) = (true, 0.0f64, None);
            for point in points_of(domain.own(domain.layer(face))).take(if is_uniform { 1 } else { usize::MAX }) {
                holder = holder.or(medium.holding_mask(point));
                let material = material_at(medium, (point, face), shift);
                let is_at_end = |other: Face| domain.neighbour(point, other).is_none();
                let is_met = |open: Face| domain.open_faces().any(|other| other.axis == open.axis && is_at_end(other));
                if is_uniform || domain.open_faces().all(is_met) {
                    corners.add(material);
                    conducting_corners += f64::from(material[face.axis] > 0.0);
                }
                faces.add(material);
                is_whole &= material[face.axis] > 0.0;
            }
            let reason =
                |mask: Mask| format!("it is open, but `{mask}` holds points on it; leave a layer between them");
            ranks.agree(holder.map_or(Ok(()), |mask| Err(domain.fault_of(face, reason(mask)))))?;
            let (is_whole, [conducting_corners]) = (!ranks.any(!is_whole), ranks.total([conducting_corners]));
            // Each quadrant is seen from two faces, and a whole face makes one of two.
            quadrants += 0.5 * conducting_corners - f64::from(is_whole && conducting_corners == 2.0);
            is_cut |= !is_whole;
        }
        Ok(Self {
            faces: faces.over(ranks),
            corners: corners.over(ranks),
            is_cut,
            is_divided: is_cut && quadrants > 1.0,
        })
    }

    /// The mean along each axis, over most of space.
    pub fn beta(&self) -> [f64; 3] {
        array::from_fn(|axis| self.corners.sums[axis] / self.corners.count)
    }

    /// The greatest `beta` of an axis over its least.
    pub fn contrast(&self) -> f64 {
        self.faces.ranges[..3].iter().map(|[least, most]| most / least).fold(1.0, f64::max)
    }

    /// How many times farther a field reaches along a sheet that conducts much better or worse than the bulk does.
    pub fn stretch(&self) -> f64 {
        let pairs = self.faces.ranges[..3].iter().zip(self.corners.ranges).filter(|(_, bulk)| bulk[1] > 0.0);
        let of_sheets = pairs.map(|(all, bulk)| (all[1] / bulk[1]).max(bulk[0] / all[0]));
        of_sheets.fold(self.contrast().min(MOST_OF_BULK), f64::max)
    }

    /// The length over which `alpha` takes up a flux, over the root of `beta`. Outside a box of this `length` it may be only in sheets.
    pub fn decay(&self, length: f64) -> f64 {
        let [bulk, sheets] = [self.corners, self.faces].map(|tally| tally.sums[3] / tally.count);
        if bulk > 0.0 { bulk.sqrt() } else { sheets * length }.recip()
    }
}

fn material_at(medium: &Medium, (point, face): (Point, Face), shift: f64) -> [f64; 4] {
    let domain = medium.domain();
    let is_on_axis = point[0] == 0 && domain.points_on_held_axis() > 0;
    array::from_fn(|axis| match axis {
        _ if medium.masked_value(point).is_some() => 0.0,
        3 if !is_on_axis => medium.alpha(point) + shift * medium.capacity(point),
        _ if axis < domain.shape().len() => medium.wall_beta(point, Face { axis, ..face }).unwrap_or(0.0),
        _ => 0.0,
    })
}

/// The same length for this part of a wall that goes on without end. It is infinite for any other face.
pub(super) fn decay_along(medium: &Medium, face: Face, root_of_beta: f64) -> f64 {
    let (domain, axis) = (medium.domain(), &medium.domain().axes[face.axis]);
    let ends =
        domain.open_faces().filter(|open| open.axis != face.axis && axis.coordinates.area(axis.wall(face.side)) > 0.0);
    let rim = ends.flat_map(|open| {
        let mut rim = domain.layer(face);
        rim[open.axis] = domain.layer(open)[open.axis].clone();
        points_of(domain.own(rim))
    });
    let decay = |point| match domain.end(face) {
        End::Mixed { a, b } => (b / a).abs() / root_of_beta,
        End::Transfer => root_of_beta / domain.datum(face, Datum::Coefficient, point),
        _ => f64::INFINITY,
    };
    rim.filter(|&point| medium.wall_beta(point, face) > Some(0.0)).map(decay).fold(f64::INFINITY, f64::min)
}
