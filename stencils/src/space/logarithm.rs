//! The constant that layers of finite reach add to the potential of a net source in a plane.

use std::f64::consts::PI;

use num_complex::Complex64;

use super::layers::{Compliance, Reach};
use crate::axis::{Axis, End};
use crate::{Coordinates, Side};

const EULER: f64 = 0.577_215_664_901_532_9;

/// The integral goes so far beyond the waves that matter, and has this step, in `log ω`.
const NEGLIGIBLE_FREQUENCY: f64 = 30.0;
const LOG_STEP: f64 = 0.35;

/// By how much the potential of a unit source between the layers exceeds `-log(r) / (2π beta)`.
///
/// In a plane that potential is `1/π ∫ Re g_x(iω) g_y(-iω) dω`, where `g` is the compliance of a whole axis. That of endless
/// space is taken off from a least `ω` up, and what it adds below is known in closed form. `roots` are those of `beta`.
pub(super) fn resistance(axes: &[Axis], reaches: &[Reach; 3], roots: [f64; 3]) -> f64 {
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
