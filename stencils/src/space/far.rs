//! What `u` does far from the box, and how far the layers must reach to show that.

use std::f64::consts::PI;

use num_complex::Complex64;

use super::layers::{Compliance, Reach};
use crate::axis::{Axis, End};
use crate::flux::Conductor;
use crate::{Coordinates, Datum, Face, Medium, Side, Stencil, StencilError, points_of};

const EULER: f64 = 0.577_215_664_901_532_9;

/// For second and fourth order: the error that the layers may add on `n` cells, times `n` to that order, and its range.
const ERRORS: [(f64, [f64; 2]); 2] = [(0.5, [1e-6, 1e-3]), (10.0, [1e-9, 1e-4])];

/// The error of layers that reach `m` boxes far is about this over `m²`, in fewer than three dimensions and in three. Where
/// nothing cancels, it is the next over `m`.
const SECOND_ORDER_OF_REACH: [f64; 2] = [0.2, 0.03];
const FIRST_ORDER_OF_REACH: f64 = 0.1;

/// A field has died out after so many of the lengths over which it decays.
const DECAYS: f64 = 10.0;

/// The most boxes that layers reach for such a first order, and at all.
const FAR: f64 = 1e5;
const FARTHEST: f64 = 1e8;

/// The most that they reach, in the widths of the last cell.
const MOST_CELLS: f64 = 1e14;

/// The integral that gives the constant of a logarithm goes so far beyond the waves that matter, and has this step, in `log ω`.
const NEGLIGIBLE_FREQUENCY: f64 = 30.0;
const LOG_STEP: f64 = 0.35;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Far {
    /// In 3D, `u` tends to 0.
    Vanishes,
    /// In 2D, `u` at the end of the layers must be the net flux out, times minus this.
    Logarithm { resistance: f64 },
    /// No flux gets there: walls confine it, or they or `alpha` take it all.
    Sealed,
}

/// The material of the last layers, which goes on without end.
struct Outside {
    /// The means of `beta` along each axis and of `alpha`, where all open axes end. That is most of space.
    beta: [f64; 3],
    alpha: f64,
    /// The mean of `alpha` over all the open faces.
    alpha_of_faces: f64,
    /// The greatest `beta` of an axis over its least.
    contrast: f64,
    /// Whether some points do not conduct, and in a plane, whether those divide the quadrants that do.
    is_cut: bool,
    is_divided: bool,
}

impl Outside {
    /// `shift` adds to `alpha`.
    fn of(medium: &Medium, shift: f64) -> Result<Self, StencilError> {
        let (domain, is_uniform) = (medium.domain(), medium.constants().is_some());
        let axes = 0..domain.shape().len();
        let (mut sums, mut alpha_of_faces, mut counts) = ([0.0; 4], 0.0, [0.0; 2]);
        let mut ranges = [[f64::INFINITY, 0.0f64]; 3];
        let (mut is_cut, mut quadrants) = (false, 0.0);
        for face in domain.open_faces() {
            let (mut is_whole, mut corners) = (true, 0.0f64);
            for point in points_of(domain.layer(face)).take(if is_uniform { 1 } else { usize::MAX }) {
                if let Some(mask) = medium.holding_mask(point) {
                    let reason = format!("it is open, but `{mask}` holds points on it; leave a layer between them");
                    return Err(StencilError::boundary(face, reason));
                }
                let mut values = [0.0; 4];
                if medium.masked_value(point).is_none() {
                    for axis in axes.clone() {
                        values[axis] = medium.wall_beta(point, Face { axis, ..face }).unwrap_or(0.0);
                    }
                    let alpha = medium.alpha(point) + shift * medium.capacity(point);
                    values[3] = if point[0] == 0 && domain.points_on_held_axis() > 0 { 0.0 } else { alpha };
                }
                for (range, beta) in ranges.iter_mut().zip(values).filter(|(_, beta)| *beta > 0.0) {
                    *range = [range[0].min(beta), range[1].max(beta)];
                }
                let is_at_end = |other: Face| point[other.axis] == domain.axes[other.axis].end_point(other.side);
                let is_met = |open: Face| domain.open_faces().any(|other| other.axis == open.axis && is_at_end(other));
                if is_uniform || domain.open_faces().all(is_met) {
                    sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += value);
                    counts[0] += 1.0;
                    corners += f64::from(values[face.axis] > 0.0);
                }
                alpha_of_faces += values[3];
                counts[1] += 1.0;
                is_whole &= values[face.axis] > 0.0;
            }
            // Each quadrant is seen from two faces, and a whole face makes one of two.
            quadrants += 0.5 * corners - f64::from(is_whole && corners == 2.0);
            is_cut |= !is_whole;
        }
        let is_divided = is_cut && quadrants > 1.0;
        let [beta @ .., alpha] = sums.map(|sum| sum / counts[0]);
        let contrast = ranges.into_iter().map(|[least, most]| most / least).fold(1.0, f64::max);
        Ok(Self { beta, alpha, alpha_of_faces: alpha_of_faces / counts[1], contrast, is_cut, is_divided })
    }
}

/// The far field of a medium with open faces, and the reach of each axis.
pub(super) fn plan(medium: &Medium, shift: f64) -> Result<(Far, [Reach; 3]), StencilError> {
    let (domain, outside) = (medium.domain(), Outside::of(medium, shift)?);
    let axes = &domain.axes[..domain.shape().len()];
    let is_open = |axis: &&Axis| axis.ends.contains(&End::Open);
    let dimensions = |axis: &Axis| 1 + axis.coordinates as usize;
    let spread: usize = axes.iter().filter(is_open).map(dimensions).sum();

    // Lengths are divided by the root of `beta`, which makes space the same in all directions.
    let conducts = outside.beta[..axes.len()].iter().all(|beta| *beta > 0.0);
    let roots = outside.beta.map(|beta| if conducts && beta > 0.0 { beta.sqrt() } else { 1.0 });
    let size = |axis: &Axis| if axis.is_radial() { axis.wall(Side::High) } else { axis.size };
    let length = axes.iter().zip(roots).map(|(axis, root)| size(axis) / root).fold(0.0, f64::max);
    let of_walls =
        domain.faces().map(|face| decay_along(medium, face, roots[face.axis])).filter(|decay| decay.is_finite());
    let of_alpha = if outside.alpha > 0.0 { outside.alpha.sqrt() } else { outside.alpha_of_faces * length }.recip();
    let mut decays: Vec<f64> = of_walls.collect();
    decays.extend((of_alpha.is_finite() && (spread < 3 || !decays.is_empty())).then_some(of_alpha));
    let (decay, slowest) =
        (decays.iter().copied().fold(f64::INFINITY, f64::min), decays.into_iter().fold(0.0, f64::max));
    let is_sealed = !conducts || decay.is_finite() || spread < axes.iter().map(dimensions).sum::<usize>().max(2);
    if let Some(face) = domain.open_faces().next().filter(|_| !is_sealed && spread == 2 && outside.is_divided) {
        let reason =
            "solids that reach the open faces divide the plane, so it has no one logarithm; end them inside the box";
        return Err(StencilError::boundary(face, reason));
    }

    let (order, cells) = (domain.order(), axes.iter().map(|axis| axis.cells).fold(1, usize::max));
    let (factor, [least, most]) = ERRORS[order / 4];
    let error = (factor / (cells as f64).powi(order as i32)).clamp(least, most);
    let uncancelled = match (is_sealed, spread) {
        (false, 2) => outside.contrast - f64::from(!outside.is_cut),
        (false, _) => f64::from(axes[0].is_radial()),
        (true, _) => f64::from(decay.is_finite() && domain.has_data()),
    };
    let boxes = ((SECOND_ORDER_OF_REACH[spread / 3] / error).sqrt() * outside.contrast)
        .max(FIRST_ORDER_OF_REACH * uncancelled / error)
        .max((DECAYS * slowest / length).min(error.recip()))
        .min(FAR.max(DECAYS * outside.contrast).min(FARTHEST))
        .max(if decay.is_finite() { DECAYS * decay / length } else { 0.0 });
    if boxes > FARTHEST {
        let what =
            format!("an open face with an alpha or a wall so weak that u takes {:.0e} boxes to decay", boxes / DECAYS);
        return Err(StencilError::NotOffered(what));
    }
    let reaches = roots.map(|root| Reach { length: boxes * length * root, step: -PI * PI / error.ln() });
    for face in domain.open_faces() {
        let axis = &axes[face.axis];
        let cells = reaches[face.axis].length / axis.spacing() / axis.width(axis.end_point(face.side));
        if !(1.0..=MOST_CELLS).contains(&cells) {
            let reason = "it is open, but its last cell is too thin beside the box, in view of the beta of each axis";
            return Err(StencilError::boundary(face, reason));
        }
    }
    let far = match (is_sealed, spread) {
        (true, _) => Far::Sealed,
        (false, 2) => Far::Logarithm { resistance: resistance(axes, &reaches, roots) },
        (false, _) => Far::Vanishes,
    };
    Ok((far, reaches))
}

/// The length over which a wall that goes on without end takes up a flux. It is infinite for any other face.
fn decay_along(medium: &Medium, face: Face, root_of_beta: f64) -> f64 {
    let (domain, axis) = (medium.domain(), &medium.domain().axes[face.axis]);
    let ends =
        domain.open_faces().filter(|open| open.axis != face.axis && axis.coordinates.area(axis.wall(face.side)) > 0.0);
    let rim = ends.flat_map(|open| {
        let mut rim = domain.layer(face);
        rim[open.axis] = domain.layer(open)[open.axis].clone();
        points_of(rim)
    });
    let decay = |point| match domain.end(face) {
        End::Mixed { a, b } => (b / a).abs() / root_of_beta,
        End::Transfer => root_of_beta / domain.datum(face, Datum::Coefficient, point),
        _ => f64::INFINITY,
    };
    rim.filter(|&point| medium.wall_beta(point, face) > Some(0.0)).map(decay).fold(f64::INFINITY, f64::min)
}

/// By how much the potential of a unit source between the layers exceeds `-log(r) / (2π beta)`.
///
/// In a plane that potential is `1/π ∫ Re g_x(iω) g_y(-iω) dω`, where `g` is the compliance of a whole axis. That of endless
/// space is taken off from a least `ω` up, and what it adds below is known in closed form.
fn resistance(axes: &[Axis], reaches: &[Reach; 3], roots: [f64; 3]) -> f64 {
    if let [radius] = axes {
        let compliance = Compliance::beyond(radius, Side::High, reaches[0], Coordinates::Cylindrical);
        let last = radius.coordinate(radius.count() - 1);
        return (compliance.at(0.0.into()).re * radius.spacing() / last + last.ln()) / (2.0 * PI * roots[0] * roots[0]);
    }
    // The unit of length is the reach, in coordinates that make space isotropic and keep areas.
    let unit = reaches[0].length.sqrt() * reaches[1].length.sqrt();
    let ends = [0, 1].map(|index| {
        let (axis, reach) = (&axes[index], reaches[index]);
        let open = Side::BOTH.into_iter().filter(|&side| axis.ends[side as usize] == End::Open);
        open.map(|side| Compliance::beyond(axis, side, reach, Coordinates::Cartesian)).collect::<Vec<_>>()
    });
    let compliances = |index: usize, eigenvalue: Complex64| {
        let (axis, ends) = (&axes[index], &ends[index]);
        let [width, inside] = [axis.spacing(), axis.size].map(|length| length / reaches[index].length);
        let between = inside - if axis.node { 0.0 } else { 0.5 * width * ends.len() as f64 };
        let of_layers: Complex64 = ends.iter().map(|end| (width * end.at(eigenvalue * width * width)).inv()).sum();
        let of_space = ends.len() as f64 * (eigenvalue * (1.0 + 0.25 * width * width * eigenvalue)).sqrt();
        [of_layers, of_space].map(|stiffness| (stiffness + between * eigenvalue).inv())
    };
    let (least, most) = (-NEGLIGIBLE_FREQUENCY, 2.0 * (reaches[0].length / axes[0].size).ln() + NEGLIGIBLE_FREQUENCY);
    let excess = (0..((most - least) / LOG_STEP) as usize).map(|index| {
        let frequency = Complex64::new(0.0, (least + (index as f64 + 0.5) * LOG_STEP).exp());
        let [x, y] = [compliances(0, frequency), compliances(1, -frequency)];
        (x[0] * y[0] - x[1] * y[1]).re * frequency.im * LOG_STEP / PI
    });
    let images = 4.0 / (ends[0].len() * ends[1].len()) as f64;
    (excess.sum::<f64>() + images * (unit.ln() - 0.5 * least - EULER) / (2.0 * PI)) / (roots[0] * roots[1])
}
