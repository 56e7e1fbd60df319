//! Layers beyond an open face, which act on the box as endless space would.
//!
//! To a mode with the eigenvalue `λ` along the face, an endless row of cells of width `h` has the compliance
//!
//! ```text
//! 1 / √(λ + λ² h² / 4) = 2/π ∫ k / (λ + k²) dt,   where k = 2 / (h cosh t)
//! ```
//!
//! The midpoint rule with a step `Δ` makes that a sum over some waves `k`, with a relative error of `2 exp(-π² / Δ)`. A ladder of
//! as many cells has just that compliance. Its widths grow by about `exp Δ`, as in the optimal grids of Ingerman, Druskin and
//! Knizhnerman (Comm. Pure Appl. Math. 53, 2000).

use std::f64::consts::PI;
use std::sync::Arc;

use ndarray::{Array1, Zip};
use num_complex::Complex64;

use crate::axis::{Axis, Cell, End, Table};
use crate::{Coordinates, Side, StencilError, memory};

/// Waves that are this much longer than the reach, on a logarithmic scale, have no weight in f64.
const NEGLIGIBLE: f64 = 37.0;

/// How far and how finely an axis goes on.
#[derive(Clone, Copy)]
pub(super) struct Reach {
    pub length: f64,
    /// The greatest `Δ`.
    pub step: f64,
}

/// The compliance `Σ weight / (λ + wave²)` of a unit of area beyond one end. Lengths are in mean cell widths.
pub(super) struct Compliance {
    waves: Array1<f64>,
    weights: Array1<f64>,
}

/// A cell of a ladder, with the resistance from it to the next.
struct Rung {
    mass: f64,
    resistance: f64,
}

impl Compliance {
    /// What lies beyond the last point of an axis, if that has these coordinates.
    pub fn beyond(axis: &Axis, side: Side, reach: Reach, coordinates: Coordinates) -> Self {
        let end = axis.end_point(side);
        let (width, length) = (2.0 * axis.extent(end)[1 - side as usize], reach.length / axis.spacing());
        let (span, radius) = ((4.0 * length / width).ln(), axis.coordinate(end) / axis.spacing());
        let count = (span / reach.step).ceil();
        let step = span / count;
        let wave = |index: usize| 2.0 / width / ((index as f64 + 0.5) * step).cosh();
        let weight = |index: usize| 2.0 / PI * step * wave(index) * density(coordinates, wave(index) * radius);

        // All longer waves become one. This fit places it so that cutting them off adds no constant to a potential in 3D.
        let longest = (0.438_512 - 0.041_464 * step.powi(2) + 0.002_573 * step.powi(4)) / length;
        let (count, all) = (count as usize, (count + NEGLIGIBLE / step) as usize);
        let waves = (0..count).map(wave).chain([longest]).collect();
        let weights = (0..count).map(weight).chain([(count..all).map(weight).sum()]).collect();
        Self { waves, weights }
    }

    pub fn at(&self, eigenvalue: Complex64) -> Complex64 {
        self.waves.iter().zip(&self.weights).map(|(wave, weight)| weight / (eigenvalue + wave * wave)).sum()
    }

    /// By the bidiagonalisation of Golub and Kahan. The first rung is the outer part of the last point of the box.
    fn ladder(&self) -> Vec<Rung> {
        let mut mass = self.weights.sum().recip();
        let (mut drops, mut values) = (Vec::new(), vec![(&self.weights * mass).sqrt()]);
        let mut rung = |_| {
            let [down, along] = [self.extend(&mut drops, &values), self.extend(&mut values, &drops)];
            let coupling = mass * down * down;
            Rung { mass: std::mem::replace(&mut mass, coupling / (along * along)), resistance: coupling.recip() }
        };
        (0..self.waves.len()).map(&mut rung).collect()
    }

    /// Adds to an orthonormal basis what is new in the waves times the last of another. Returns the length of that.
    fn extend(&self, basis: &mut Vec<Array1<f64>>, other: &[Array1<f64>]) -> f64 {
        let mut new = &self.waves * &other[other.len() - 1];
        for old in basis.iter().chain(&*basis) {
            let overlap = Zip::from(&new).and(old).fold(0.0, |sum, new, old| sum + new * old);
            new.scaled_add(-overlap, old);
        }
        let length = new.pow2().sum().sqrt();
        basis.push(new / length);
        length
    }
}

/// How much of a wave fits outside a cylinder or a sphere, given its radius times the wave number.
fn density(coordinates: Coordinates, x: f64) -> f64 {
    match coordinates {
        Coordinates::Cartesian => 1.0,
        Coordinates::Cylindrical => 2.0 / (PI * x * (libm::j1(x).powi(2) + libm::y1(x).powi(2))),
        Coordinates::Spherical => x * x / (1.0 + x * x),
    }
}

/// An axis with layers beyond its open ends, and the index of its first point among those. They end at `u = 0`, or else sealed.
pub(super) fn extended(axis: &Axis, reach: Reach, is_sealed: bool) -> Result<(Axis, usize), StencilError> {
    if !axis.ends.contains(&End::Open) {
        return Ok((axis.clone(), 0));
    }
    let mut cells = memory::collect((0..axis.count()).map(|index| axis.cell(index)))?;
    let (mut ends, mut layers) = (axis.ends, [Vec::new(), Vec::new()]);
    for side in Side::BOTH.into_iter().filter(|&side| axis.ends[side as usize] == End::Open) {
        let (mut own, beyond) = layers_beyond(axis, side, reach);
        cells[axis.end_point(side)] = own.remove(0);
        ends[side as usize] = if is_sealed { End::NoFlux } else { End::Far { beyond } };
        layers[side as usize] = own;
    }
    let [below, above] = layers;
    let layers @ [first, _] = [below.len(), above.len()];
    let cells = memory::collect(below.into_iter().rev().chain(cells).chain(above))?;
    let [low, high] = [cells[0], cells[cells.len() - 1]];
    let origin = low.coordinate - low.extent[0] * axis.spacing();
    let (size, count) = (high.coordinate + high.extent[1] * axis.spacing() - origin, cells.len());
    let table = Some(Arc::new(Table { spacing: axis.spacing(), mean_area: axis.mean_area(), cells, layers }));
    Ok((Axis { cells: count - usize::from(axis.node), ends, origin, size, edges: None, table, ..axis.clone() }, first))
}

/// The last cell of the box and those beyond it, and the distance from the last of all to `u = 0`. A radius takes its widths
/// from a straight ladder, and gets the areas and volumes that make that its own.
fn layers_beyond(axis: &Axis, side: Side, reach: Reach) -> (Vec<Cell>, f64) {
    let [straight, own] =
        [Coordinates::Cartesian, axis.coordinates].map(|shape| Compliance::beyond(axis, side, reach, shape).ladder());
    let (outer, inner) = (side as usize, 1 - side as usize);
    let (mut cell, outwards) = (axis.cell(axis.end_point(side)), [-1.0, 1.0][outer] * axis.spacing());
    let area_between = |radii: [f64; 2]| axis.coordinates.mean_area(radii) / axis.mean_area();
    let area = area_between([cell.coordinate; 2]);

    // The first rung is only the outer part of a node. A cell has that part already.
    let inside = cell.extent[inner];
    let mut within = [inside, inside * area_between([cell.coordinate - outwards * inside, cell.coordinate])];
    let mut cells = Vec::new();
    for (straight, own) in straight.iter().zip(&own) {
        let [width, volume] = std::mem::take(&mut within);
        if axis.node || !cells.is_empty() {
            cell.extent[outer] = width + straight.mass - cell.extent[inner];
            cell.volume = volume + area * own.mass;
        }
        cell.area[outer] = area * straight.resistance / own.resistance;
        cells.push(cell);
        cell.coordinate += outwards * straight.resistance;
        cell.extent[inner] = straight.resistance - cell.extent[outer];
        cell.area[inner] = cell.area[outer];
    }
    (cells, cell.extent[inner] * axis.spacing())
}
