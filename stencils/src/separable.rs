//! Operators that are sums of tensor products, with one matrix `K` and one mass `M` for each axis.

use std::array;

use crate::axis::End;
use crate::{Domain, Face, Medium, Point, Side, Terms, Weights};

/// One point of an axis, and its link to the next. The last link leads to the first point, and is 0 unless the axis is a ring.
///
/// `uᵀK u = Σ leak u² + Σ coupling (u - next)²`, and `uᵀM u = Σ mass u² - Σ overlap (u - next)²`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Link {
    pub coupling: f64,
    pub leak: f64,
    pub mass: f64,
    /// Only a coarse level has any.
    pub overlap: f64,
}

/// `alpha + beta L + gamma L²`, where `L` is the sum of `weight M⁻¹K` over the axes.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Separable {
    pub polynomial: [f64; 3],
    pub weights: [f64; 3],
    /// That of the equation, 2 or 4, even while `gamma` is 0.
    pub order: usize,
    /// Whether each `M` lacks [a share](crate::compact::OVERLAP) of its `K`, which its chain does not show.
    pub is_compact: bool,
}

impl Separable {
    /// The error says what keeps the operator from being separable.
    pub fn of(domain: &Domain, weights: &Weights) -> Result<Self, &'static str> {
        let separable = match weights {
            Weights::Constant(terms) => Self::of_terms(domain, terms)?,
            Weights::Varying(medium) => Self::of_medium(domain, medium)?,
            Weights::Bending(_) => return Err("a plate that has a free edge, a mask or a coefficient that varies"),
        };
        let separable = Self { is_compact: domain.is_compact(), ..separable };
        let is_coupled = separable.weights[..domain.shape().len()].iter().all(|weight| *weight > 0.0);
        if is_coupled || separable.polynomial[0] > 0.0 { Ok(separable) } else { Err("an axis that conducts nothing") }
    }

    fn of_medium(domain: &Domain, medium: &Medium) -> Result<Self, &'static str> {
        let [alpha, beta @ ..] = medium.constants().ok_or("a mask, or a coefficient that varies")?;
        let weight = |axis: usize| beta[axis] / domain.spacing()[axis] / domain.spacing()[axis];
        let weights = array::from_fn(|axis| if axis < domain.shape().len() { weight(axis) } else { 0.0 });
        match weights[..domain.shape().len()].iter().all(|weight| weight.is_normal()) {
            true => Ok(Self { polynomial: [alpha, 1.0, 0.0], weights, order: 2, is_compact: false }),
            false => Err("a beta that is 0, or out of range"),
        }
    }

    /// At a wall that mirrors `u`, evenly or oddly, a fourth difference is the square of a second.
    fn of_terms(domain: &Domain, terms: &Terms) -> Result<Self, &'static str> {
        let mirrors = |end: End| end != End::Clamped && (end.pins() || end.floats());
        if terms.reach() > 1 && !domain.faces().all(|face| mirrors(domain.end(face))) {
            return Err("fourth order at a face that is not periodic, no-flux or simply supported");
        }
        Self::of_differences(terms)
            .filter(|_| terms.check().is_ok())
            .ok_or("a stencil that is no polynomial in the Laplacian, or has a negative term")
    }

    /// The same operator, wherever no wall is in reach.
    pub fn of_differences(terms: &Terms) -> Option<Self> {
        let along = |order: usize| array::from_fn(|axis| terms.coefficient(pure(axis, order)).abs());
        let [second, fourth]: [[f64; 3]; 2] = [2, 4].map(along);
        let (alpha, order, gamma) = (terms.reaction(), 2 * terms.reach(), fourth.into_iter().fold(0.0, f64::max));
        let separable = match gamma > 0.0 {
            true => {
                let (beta, weights) = (second.into_iter().fold(0.0, f64::max), fourth.map(|own| (own / gamma).sqrt()));
                Self { polynomial: [alpha, beta, gamma], weights, order, is_compact: false }
            }
            false => Self { polynomial: [alpha, 1.0, 0.0], weights: second, order, is_compact: false },
        };
        let mixed = [[2, 2, 0], [2, 0, 2], [0, 2, 2]].into_iter().chain((0..3).map(|axis| pure(axis, 2)));
        let agrees = |orders: Point| {
            let own = terms.coefficient(orders);
            own.is_finite() && (own - separable.coefficient(orders)).abs() <= 16.0 * f64::EPSILON * own.abs()
        };
        (terms.plainly_definite() && terms.iter().map(|(orders, _)| orders).chain(mixed).all(agrees))
            .then_some(separable)
    }

    /// That of a product of central differences.
    fn coefficient(&self, orders: Point) -> f64 {
        let [alpha, beta, gamma] = self.polynomial;
        let weight: f64 = (0..3).map(|axis| self.weights[axis].powi(orders[axis] as i32 / 2)).product();
        match orders.iter().sum() {
            _ if orders.iter().any(|order| order % 2 == 1) => 0.0,
            0 => alpha,
            2 => -beta * weight,
            4 if orders.contains(&4) => gamma * weight,
            4 => 2.0 * gamma * weight,
            _ => 0.0,
        }
    }

    /// Through the two ends of an axis.
    pub fn leaks(&self, domain: &Domain, index: usize) -> [f64; 2] {
        let axis = &domain.axes()[index];
        Side::BOTH.map(|side| match axis.holds(side) {
            true => axis.coupling(side as usize * (axis.count() - 2)),
            false => {
                wall_leak(domain, Face { axis: index, side }, self.weights[index] * axis.spacing() * axis.spacing())
            }
        })
    }

    /// The links between the unknowns of an axis, with lengths in mean cell widths.
    pub fn chain<'a>(&self, domain: &'a Domain, index: usize) -> impl Iterator<Item = Link> + use<'a> {
        let axis = &domain.axes()[index];
        let (unknowns, count) = (axis.unknowns(), axis.count());
        let [low, high] = self.leaks(domain, index);
        let seam = if axis.periodic() { axis.coupling(count - 1) } else { 0.0 };
        let (first, last) = (unknowns.start, unknowns.end - 1);
        unknowns.map(move |point| Link {
            // The two links of a ring of two points are one.
            coupling: match count {
                3.. if point == last => seam,
                _ if point == last => 0.0,
                2 => axis.coupling(point) + seam,
                _ => axis.coupling(point),
            },
            leak: if point == first { low } else { 0.0 } + if point == last { high } else { 0.0 },
            mass: axis.volume(point),
            overlap: 0.0,
        })
    }
}

/// The orders of a difference along one axis.
fn pure(axis: usize, order: usize) -> Point {
    array::from_fn(|other| if other == axis { order } else { 0 })
}

/// Only that of a transfer depends on `beta`.
fn wall_leak(domain: &Domain, face: Face, beta: f64) -> f64 {
    let axis = &domain.axes()[face.axis];
    let beta = if domain.end(face) == End::Transfer { beta } else { 1.0 };
    let law = domain.wall_law_of(face, beta, |datum| domain.constant(face, datum).unwrap_or(0.0));
    axis.area(axis.end_point(face.side), face.side) * axis.spacing() * law.conductance / beta
}
