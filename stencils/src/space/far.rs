//! What `u` does far from the box, and how far the layers must reach to show that.

use std::f64::consts::PI;

use super::layers::Reach;
use super::logarithm::resistance;
use super::outside::{Outside, decay_along};
use crate::axis::{Axis, End};
use crate::domain::Ranks;
use crate::{Domain, Medium, Side, Stencil, StencilError};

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

/// The most that they reach in widths of the last cell, and the widest range of weights that they may give a hierarchy.
const MOST_CELLS: f64 = 1e14;
const WIDEST_RANGE: f64 = 1e27;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Far {
    /// In 3D, `u` tends to 0.
    Vanishes,
    /// In 2D, `u` at the end of the layers must be the net flux out, times minus this.
    Logarithm { resistance: f64 },
    /// No flux gets there: walls confine it, or they or `alpha` take it all.
    Sealed,
}

/// The far field of a medium with open faces, and the reach of each axis.
pub(super) fn plan(medium: &Medium, shift: f64, ranks: &mut dyn Ranks) -> Result<(Far, [Reach; 3]), StencilError> {
    let (domain, outside) = (medium.domain(), Outside::of(medium, shift, ranks)?);
    let axes = &domain.axes[..domain.shape().len()];
    let dimensions = |axis: &Axis| 1 + axis.coordinates as usize;
    let spread: usize = axes.iter().filter(|axis| axis.ends.contains(&End::Open)).map(dimensions).sum();
    let is_confined = spread < axes.iter().map(dimensions).sum::<usize>().max(2);

    // Lengths are divided by the root of `beta`, which makes space the same in all directions.
    let conducts = outside.beta()[..axes.len()].iter().all(|beta| *beta > 0.0);
    let roots = outside.beta().map(|beta| if conducts && beta > 0.0 { beta.sqrt() } else { 1.0 });
    let size = |axis: &Axis| if axis.is_radial() { axis.wall(Side::High) } else { axis.size };
    let length = axes.iter().zip(roots).map(|(axis, root)| size(axis) / root).fold(0.0, f64::max);

    // In three dimensions `u` tends to 0 with or without `alpha`.
    let mut decays: Vec<f64> = domain.faces().map(|face| decay_along(medium, face, roots[face.axis])).collect();
    ranks.reduce(&mut decays, f64::min);
    decays.extend((spread < 3 || decays.iter().any(|decay| decay.is_finite())).then(|| outside.decay(length)));
    decays.retain(|decay| decay.is_finite());
    let is_sealed = is_confined || !conducts || !decays.is_empty();
    if let Some(face) = domain.open_faces().next().filter(|_| !is_sealed && spread == 2 && outside.is_divided) {
        let reason =
            "solids that reach the open faces divide the plane, so it has no one logarithm; end them inside the box";
        return Err(domain.fault_of(face, reason));
    }

    let (error, stretch) = (allowed_error(domain), outside.stretch());
    let uncancelled = match (is_sealed, spread) {
        (true, _) => f64::from(!decays.is_empty() && domain.has_data()),
        (false, 2) => stretch - f64::from(!outside.is_cut),
        (false, _) => f64::from(axes[0].is_radial()),
    };
    let [fastest, slowest] = [f64::min, f64::max]
        .map(|pick| decays.iter().copied().reduce(pick).map_or(0.0, |decay| DECAYS * decay / length));
    let boxes = ((SECOND_ORDER_OF_REACH[spread / 3] / error).sqrt() * stretch)
        .max(FIRST_ORDER_OF_REACH * uncancelled / error)
        .max(slowest.min(error.recip()))
        .min(FAR.max(DECAYS * stretch))
        .max(fastest);
    if fastest > FARTHEST {
        let what = format!(
            "an open face with an alpha or a wall so weak that u takes {:.0e} boxes to decay",
            fastest / DECAYS
        );
        return Err(StencilError::NotOffered(what));
    }
    let reaches = roots.map(|root| Reach { length: boxes * length * root, step: -PI * PI / error.ln() });
    check_range(domain, &reaches, outside.contrast())?;
    let far = match (is_sealed, spread) {
        (true, _) => Far::Sealed,
        (false, 2) => Far::Logarithm { resistance: resistance(axes, &reaches, roots) },
        (false, _) => Far::Vanishes,
    };
    Ok((far, reaches))
}

/// The relative error that the layers may add.
fn allowed_error(domain: &Domain) -> f64 {
    let (order, cells) = (domain.order(), domain.axes.iter().map(|axis| axis.cells).fold(1, usize::max));
    let (factor, [least, most]) = ERRORS[order / 4];
    (factor / (cells as f64).powi(order as i32)).clamp(least, most)
}

/// Refuses layers whose weights f64 could not hold apart.
fn check_range(domain: &Domain, reaches: &[Reach; 3], contrast: f64) -> Result<(), StencilError> {
    for face in domain.open_faces() {
        let axis = &domain.axes[face.axis];
        let cells = reaches[face.axis].length / axis.spacing() / axis.width(axis.end_point(face.side));
        let cause = match cells.powi(domain.shape().len() as i32) * contrast {
            range if contrast > 1.0 && range > WIDEST_RANGE => {
                format!("beta has a contrast of {contrast:.0e} on the open faces")
            }
            _ if (1.0..=MOST_CELLS).contains(&cells) => continue,
            _ => "its last cell is too thin beside the box, in view of the beta of each axis".into(),
        };
        return Err(domain.fault_of(face, format!("it cannot be open, since {cause}")));
    }
    Ok(())
}
