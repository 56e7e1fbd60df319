use std::array;

use ndarray::{ArrayRef, Dimension};

use crate::axis::{Axis, End};
use crate::compact::OVERLAP;
use crate::{Domain, Point, StencilError, points_of};

/// The central differences of orders 0 to 4, at offsets -2 to 2.
pub(crate) const DIFFERENCES: [[f64; 5]; 5] = [
    [0.0, 0.0, 1.0, 0.0, 0.0],
    [0.0, -0.5, 0.0, 0.5, 0.0],
    [0.0, 1.0, -2.0, 1.0, 0.0],
    [-0.5, 1.0, 0.0, -1.0, 0.5],
    [1.0, -4.0, 6.0, -4.0, 1.0],
];

/// The shifts by -2 to 2 as sums of those differences: the inverse of that table.
const SHIFTS: [[f64; 5]; 5] = [
    [1.0, -2.0, 2.0, -1.0, 0.5],
    [1.0, -1.0, 0.5, 0.0, 0.0],
    [1.0, 0.0, 0.0, 0.0, 0.0],
    [1.0, 1.0, 0.5, 0.0, 0.0],
    [1.0, 2.0, 2.0, 1.0, 0.5],
];

/// A constant-coefficient operator, as a sum of products of central differences along the axes.
///
/// Any stencil up to 5 points wide can be written so. At a wall the differences reach ghost points, which mirror the
/// inside as the condition there demands. Mistakes are reported when a solver is built.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Terms {
    /// The coefficient of each product of undivided differences, at `25 p + 5 q + r` for orders `[p, q, r]`.
    coefficients: [f64; 125],
    /// A bit for each term that was named, even if with coefficient 0.
    named: u128,
    spacing: [f64; 3],
    dimensions: usize,
    fault: Option<&'static str>,
}

fn orders_of(slot: usize) -> Point {
    [slot / 25, slot / 5 % 5, slot % 5]
}

impl Terms {
    /// The zero operator on a domain.
    pub fn new(domain: &Domain) -> Self {
        let fault = domain.axes.iter().find_map(|axis| match axis {
            Axis { edges: Some(_), .. } => Some("a stretched axis with any stencil but `Medium`"),
            _ if axis.is_radial() => Some("a radius with any stencil but `Medium`"),
            _ if axis.ends.contains(&End::Free) => Some("a free edge with any stencil but `Plate`"),
            _ => axis.ends.contains(&End::Transfer).then_some("a transfer condition with any stencil but `Medium`"),
        });
        Self { coefficients: [0.0; 125], named: 1, spacing: domain.spacing(), dimensions: domain.shape().len(), fault }
    }

    /// Adds `coefficient` times the derivative with these orders (0 to 4) along the axes: `[2, 0]` is `u_xx`, `[1, 1]`
    /// is `u_xy`, and `[0, 0]` is `u`.
    #[must_use]
    pub fn with(mut self, coefficient: f64, orders: impl AsRef<[usize]>) -> Self {
        let orders = orders.as_ref();
        if orders.iter().enumerate().any(|(axis, &order)| order > if axis < self.dimensions { 4 } else { 0 }) {
            return Self {
                fault: Some("a derivative above the fourth, or along an axis that the grid lacks,"),
                ..self
            };
        }
        let (mut slot, mut coefficient) = (0, coefficient);
        for axis in 0..3 {
            let order = orders.get(axis).copied().unwrap_or(0);
            slot = 5 * slot + order;
            (0..order).for_each(|_| coefficient /= self.spacing[axis]);
        }
        self.coefficients[slot] += coefficient;
        self.named |= 1 << slot;
        self
    }

    /// The operator with these weights around each point: an array of 1, 3 or 5 entries along each axis of the grid,
    /// centred on the point, and already divided by the spacing.
    pub fn from_weights<D: Dimension>(domain: &Domain, weights: &ArrayRef<f64, D>) -> Self {
        let mut terms = Self::new(domain);
        if weights.ndim() != terms.dimensions || weights.shape().iter().any(|n| ![1, 3, 5].contains(n)) {
            return Self { fault: Some("a stencil that is not 1, 3 or 5 weights wide along each axis"), ..terms };
        }
        let width: Point = array::from_fn(|axis| weights.shape().get(axis).copied().unwrap_or(1));
        for slot in 0..125 {
            let (mut sum, mut size) = (0.0, 0.0);
            for (point, weight) in points_of(width.map(|n| 0..n)).zip(weights.iter()) {
                let share: f64 = (0..3).map(|a| SHIFTS[point[a] + 2 - width[a] / 2][orders_of(slot)[a]]).product();
                sum += share * weight;
                size += (share * weight).abs();
            }
            // What is left of a sum that should cancel is rounding, and would spoil the null space.
            if !sum.is_finite() || sum.abs() > 4.0 * f64::EPSILON * size {
                terms.coefficients[slot] = sum;
                terms.named |= 1 << slot;
            }
        }
        terms
    }

    /// What sets the domain that these terms were made for apart from another, as far as they depend on it.
    pub(crate) fn difference_from(&self, domain: &Domain) -> Option<&'static str> {
        let other = Self::new(domain);
        // The same spacing can be rounded in two ways.
        let is_close = |axis: usize| (self.spacing[axis] / other.spacing[axis] - 1.0).abs() <= 4.0 * f64::EPSILON;
        if self.dimensions != other.dimensions {
            Some("another number of axes")
        } else if self.spacing != other.spacing && !(0..3).all(is_close) {
            Some("another spacing")
        } else {
            (self.fault.is_none() && other.fault.is_some())
                .then_some("no stretched axis, radius, transfer or free edge")
        }
    }

    pub(crate) fn of_diffusion(domain: &Domain, alpha: f64, beta: [f64; 3]) -> Self {
        let second_derivatives = [[2, 0, 0], [0, 2, 0], [0, 0, 2]].into_iter().zip(beta).take(domain.shape().len());
        second_derivatives.fold(Self::new(domain).with(alpha, []), |terms, (orders, beta)| terms.with(-beta, orders))
    }

    /// Those of a domain that has been turned in this way.
    pub(crate) fn turned(&self, turn: Point) -> Self {
        Self { spacing: turn.map(|axis| self.spacing[axis]), ..self.permuted(turn) }
    }

    /// `alpha` and the `beta` of each axis, if the operator is `alpha u - div(beta grad u)`.
    pub(crate) fn as_diffusion(&self) -> Option<(f64, [f64; 3])> {
        const SECOND_DERIVATIVES: [usize; 3] = [50, 10, 2];
        let mut others = (1..125).filter(|slot| !SECOND_DERIVATIVES.contains(slot));
        let beta = |axis: usize| -self.coefficients[SECOND_DERIVATIVES[axis]] * self.spacing[axis] * self.spacing[axis];
        others.all(|slot| self.coefficients[slot] == 0.0).then(|| (self.reaction(), [0, 1, 2].map(beta)))
    }

    /// The volume-weighted load of the boundary data at a point.
    pub(crate) fn load<'a>(&self, domain: &'a Domain) -> impl Fn(Point) -> f64 + use<'a> {
        let mut weights = [0.0; 125];
        for (orders, coefficient) in self.iter() {
            let [x, y, z] = orders.map(|order| 2 - order.div_ceil(2)..3 + order.div_ceil(2));
            for [i, j, k] in points_of([x, y, z]) {
                let share = DIFFERENCES[orders[0]][i] * DIFFERENCES[orders[1]][j] * DIFFERENCES[orders[2]][k];
                weights[25 * i + 5 * j + k] += coefficient * share;
            }
        }
        let (mut taps, mut count) = ([([0; 3], 0.0); 125], 0);
        for (slot, weight) in weights.into_iter().enumerate().filter(|(_, weight)| *weight != 0.0) {
            taps[count] = (orders_of(slot).map(|at| at as isize - 2), weight);
            count += 1;
        }
        let unknowns = domain.unknowns();
        move |point| {
            let mut sum = 0.0;
            for (offset, weight) in &taps[..count] {
                let index: [isize; 3] = array::from_fn(|axis| point[axis] as isize + offset[axis]);
                if (0..3).any(|axis| !unknowns[axis].contains(&(index[axis] as usize))) {
                    sum -= weight * domain.extension(index);
                }
            }
            domain.volume(point) * sum + domain.flux_load(point)
        }
    }
}

/// What the solver reads of an operator.
#[doc(hidden)]
impl Terms {
    /// The orders and the coefficient of each named term.
    pub fn iter(&self) -> impl Iterator<Item = (Point, f64)> + Clone {
        let bits = std::iter::successors(Some(self.named), |bits| Some(bits & (bits - 1)).filter(|bits| *bits != 0));
        bits.map(|bits| bits.trailing_zeros() as usize).map(|slot| (orders_of(slot), self.coefficients[slot]))
    }

    /// Whether the same terms are named.
    pub fn same_form(&self, other: &Self) -> bool {
        self.named == other.named
    }

    /// How many points the stencil reaches from its centre.
    pub fn reach(&self) -> usize {
        if self.iter().any(|(orders, _)| orders.iter().any(|&order| order > 2)) { 2 } else { 1 }
    }

    /// The same operator with its axes in this order.
    pub fn permuted(&self, order: Point) -> Self {
        let mut permuted = Self { coefficients: [0.0; 125], named: 0, ..*self };
        for (orders, coefficient) in self.iter() {
            let slot = order.iter().fold(0, |slot, &axis| 5 * slot + orders[axis]);
            permuted.coefficients[slot] = coefficient;
            permuted.named |= 1 << slot;
        }
        permuted
    }

    /// The differences that stand for it on a domain. If that is compact, each gets the masses of the other axes.
    pub fn on(mut self, domain: &Domain) -> Self {
        for (axis, step) in [50, 10, 2].into_iter().enumerate().filter(|&(axis, _)| domain.axes[axis].is_compact) {
            let before = self;
            for (orders, coefficient) in before.iter().filter(|(orders, _)| orders[axis] == 0) {
                let slot = 25 * orders[0] + 5 * orders[1] + orders[2] + step;
                self.coefficients[slot] += OVERLAP * coefficient;
                self.named |= 1 << slot;
            }
        }
        self
    }

    /// `shift + scale A`.
    pub fn shifted(mut self, shift: f64, scale: f64) -> Self {
        self.coefficients.iter_mut().for_each(|coefficient| *coefficient *= scale);
        self.coefficients[0] += shift;
        self
    }

    pub(crate) fn coefficient(&self, [x, y, z]: Point) -> f64 {
        self.coefficients[25 * x + 5 * y + z]
    }

    /// The coefficient of `u` itself.
    pub fn reaction(&self) -> f64 {
        self.coefficients[0]
    }

    /// Whether each term is positive semidefinite by itself.
    pub fn plainly_definite(&self) -> bool {
        self.iter().all(|(orders, coefficient)| {
            let sign = if orders.iter().sum::<usize>() % 4 == 0 { 1.0 } else { -1.0 };
            coefficient == 0.0 || (orders.iter().all(|order| order % 2 == 0) && sign * coefficient > 0.0)
        })
    }

    /// Finds the faults that show without a look at the walls.
    pub fn check(&self) -> Result<(), StencilError> {
        if let Some(fault) = self.fault {
            return Err(StencilError::NotOffered(fault.into()));
        }
        for (orders, coefficient) in self.iter() {
            let shown = &orders[..self.dimensions];
            StencilError::check_finite(format_args!("the weight of the derivative {shown:?}"), coefficient, &[])?;
            if orders.iter().sum::<usize>() % 2 == 1 && coefficient != 0.0 {
                return Err(StencilError::Asymmetric(format!("it holds the derivative {shown:?}, of odd order")));
            }
        }
        if self.iter().all(|(_, coefficient)| !coefficient.is_normal()) {
            return Err(StencilError::Indefinite("every coefficient is 0, or underflows".into()));
        }
        Ok(())
    }
}
