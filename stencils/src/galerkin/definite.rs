//! Checks that an operator is symmetric and positive definite.

use std::f64::consts::PI;

use super::{Band, Tensor};
use crate::grid::AXIS_NAMES;
use crate::{StencilError, Terms, points_of};

/// Even differences must be symmetric and odd ones antisymmetric, up to and including the walls.
pub(super) fn check_symmetric(tensor: &Tensor) -> Result<(), StencilError> {
    for (axis, name) in tensor.axes.iter().zip(tensor.order.map(|axis| AXIS_NAMES[axis])) {
        for (order, band) in axis.bands.iter().enumerate().filter_map(|(order, band)| Some((order, band.as_ref()?))) {
            let sign = if order % 2 == 0 { 1.0 } else { -1.0 };
            let mirrored =
                |i: isize| band.entries(i).all(|(j, entry)| (entry.hi - sign * band.entry(j, i).hi).abs() < 1e-14);
            if !(0..axis.classes.count()).all(|class| mirrored(axis.classes.first_of(class) as isize)) {
                let remedy = "node centring with Dirichlet or periodic faces keeps it";
                let reason = format!("the {name} faces break the symmetry of a difference of order {order}; {remedy}");
                return Err(StencilError::Asymmetric(reason));
            }
        }
    }
    Ok(())
}

/// Frequencies tried along each axis.
const FREQUENCIES: usize = 16;

/// Points in a test wave. Longer waves are tried on coarser levels.
const WINDOW: usize = 32;

/// Looks for a windowed wave of negative energy on a level, which proves the finest level indefinite too.
pub fn check_definite(tensor: &Tensor, terms: &Terms) -> Result<(), StencilError> {
    let forms = tensor.axes.each_ref().map(|axis| {
        axis.bands.each_ref().map(|band| {
            let form =
                |k: usize| band.as_ref().map_or([0.0; 2], |band| form(band, 2.0 * PI * k as f64 / FREQUENCIES as f64));
            std::array::from_fn::<_, FREQUENCIES, _>(form)
        })
    });
    for wave in points_of(tensor.shape().map(|len| 0..if len == 1 { 1 } else { FREQUENCIES })) {
        let (mut energy, mut size) = (0.0, 0.0);
        for (orders, coefficient) in terms.iter() {
            let [real, _] = (0..3).fold([coefficient, 0.0], |[a, b], axis| {
                let [c, d] = forms[axis][orders[axis]][wave[axis]];
                [a * c - b * d, a * d + b * c]
            });
            (energy, size) = (energy + real, size + real.abs());
        }
        if energy < -1e-9 * size {
            return Err(StencilError::Indefinite(format!(
                "a wave on the level of shape {:?} has negative energy",
                tensor.shape()
            )));
        }
    }
    Ok(())
}

/// `xᴴ B x`, real and imaginary, for a wave of this frequency under a sine window in the middle of the axis.
fn form(band: &Band, frequency: f64) -> [f64; 2] {
    let len = band.classes.len.min(WINDOW) as isize;
    let start = (band.classes.len as isize - len) / 2;
    let window = |i: isize| (PI * (i - start + 1) as f64 / (len + 1) as f64).sin();
    let (mut sum, mut size) = ([0.0; 2], 0.0);
    for i in start..start + len {
        for (column, entry) in band.entries(i) {
            let j = column.rem_euclid(band.columns as isize);
            let weight = if (start..start + len).contains(&j) { window(i) * entry.hi * window(j) } else { 0.0 };
            let (sine, cosine) = (frequency * (j - i) as f64).sin_cos();
            (sum, size) = ([sum[0] + weight * cosine, sum[1] + weight * sine], size + weight.abs());
        }
    }
    sum.map(|part| if part.abs() < 1e-13 * size || size < 1e-25 { 0.0 } else { part })
}
