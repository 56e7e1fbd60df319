//! The discrete equations of the manual, assembled point by point. It shares no code with the library.
//!
//! An operator is a matrix over all the grid's points and one more, which holds 1 and so carries the boundary data.

use ndarray::{Array1, ArrayD};
use stencilmg::Centering;

use super::{Case, Matrix, Wall};

/// `a`, `b` and the datum, if any, of `a u + b du/dn = value`. The datum is the face's first or its second.
type Rule = fn(Wall) -> (f64, f64, Option<bool>);

fn rule_of_u(wall: Wall) -> (f64, f64, Option<bool>) {
    match wall {
        Wall::Dirichlet | Wall::Clamped | Wall::Supported => (1.0, 0.0, Some(false)),
        Wall::Neumann => (0.0, 1.0, Some(false)),
        Wall::Robin(a, b) => (a, b, Some(false)),
        Wall::NoFlux | Wall::Periodic => (0.0, 1.0, None),
    }
}

fn rule_for_inner_laplacian(wall: Wall) -> (f64, f64, Option<bool>) {
    if wall == Wall::Clamped { (0.0, 1.0, Some(true)) } else { rule_of_u(wall) }
}

fn rule_of_laplacian(wall: Wall) -> (f64, f64, Option<bool>) {
    if wall == Wall::Supported { (1.0, 0.0, Some(true)) } else { (0.0, 1.0, None) }
}

struct Points<'a> {
    case: &'a Case,
    shape: Vec<usize>,
    count: usize,
    node: bool,
}

impl Points<'_> {
    fn stride(&self, axis: usize) -> usize {
        self.shape[axis + 1..].iter().product()
    }

    fn index(&self, point: usize, axis: usize) -> usize {
        point / self.stride(axis) % self.shape[axis]
    }

    fn spacing(&self, axis: usize) -> f64 {
        self.case.size[axis] / self.case.cells[axis] as f64
    }

    fn neighbour(&self, point: usize, axis: usize, side: usize) -> Option<usize> {
        let (index, len, stride) = (self.index(point, axis), self.shape[axis], self.stride(axis));
        let walled = index == side * (len - 1) && self.case.walls[axis][side] != Wall::Periodic;
        (!walled).then(|| point - index * stride + (index + len + 2 * side - 1) % len * stride)
    }

    fn faces(&self) -> impl DoubleEndedIterator<Item = (usize, usize)> + use<> {
        (0..2 * self.shape.len()).map(|face| (face / 2, face % 2))
    }

    fn width(&self, point: usize, axis: usize) -> f64 {
        if self.node && (0..2).any(|side| self.neighbour(point, axis, side).is_none()) { 0.5 } else { 1.0 }
    }

    fn volume(&self, point: usize) -> f64 {
        (0..self.shape.len()).map(|axis| self.width(point, axis)).product()
    }

    fn condition(&self, rule: Rule, point: usize, axis: usize, side: usize) -> [f64; 3] {
        let (a, b, datum) = rule(self.case.walls[axis][side]);
        let mut position = [0.0; 3];
        for (along, coordinate) in position.iter_mut().enumerate().take(self.shape.len()) {
            *coordinate = (self.index(point, along) as f64 + if self.node { 0.0 } else { 0.5 }) * self.spacing(along);
        }
        position[axis] = side as f64 * self.case.size[axis];
        [a, b, datum.map_or(0.0, |second| self.case.datum(axis, side, second)(position))]
    }

    fn held(&self, rule: Rule, point: usize) -> Option<f64> {
        let walls = self.faces().rev().filter(|&(axis, side)| self.node && self.neighbour(point, axis, side).is_none());
        let mut conditions = walls.map(|(axis, side)| self.condition(rule, point, axis, side));
        conditions.find(|[_, b, _]| *b == 0.0).map(|[a, _, value]| value / a)
    }

    fn operator(&self, row: impl Fn(usize) -> Vec<(usize, f64)>) -> Matrix {
        Matrix::from_fn(self.count + 1, |point| if point < self.count { row(point) } else { vec![(point, 1.0)] })
    }

    /// Overwrites the nodes that a rule holds.
    fn hold(&self, rule: Rule) -> Matrix {
        self.operator(|point| vec![self.held(rule, point).map_or((point, 1.0), |value| (self.count, value))])
    }

    /// The flux into each control volume, over its size.
    fn laplacian(&self, rule: Rule) -> Matrix {
        let flux = |point: usize, axis: usize, side: usize| {
            let h = self.spacing(axis);
            let width = h * self.width(point, axis);
            if let Some(other) = self.neighbour(point, axis, side) {
                return [(other, 1.0 / (h * width)), (point, -1.0 / (h * width))];
            }
            let [a, b, value] = self.condition(rule, point, axis, side);
            let gap = if self.node { 0.0 } else { 0.5 * h };
            let weight = if self.node && b == 0.0 { 0.0 } else { 1.0 / ((a * gap + b) * width) };
            [(self.count, weight * value), (point, -weight * a)]
        };
        self.operator(|point| self.faces().flat_map(|(axis, side)| flux(point, axis, side)).collect())
    }

    fn derivative(&self, axis: usize) -> Matrix {
        let weight = |side: usize| (side as f64 - 0.5) / self.spacing(axis);
        self.operator(|point| {
            (0..2).filter_map(|side| Some((self.neighbour(point, axis, side)?, weight(side)))).collect()
        })
    }

    fn equation(&self) -> Matrix {
        let [alpha, beta, gamma] = self.case.coefficients;
        let mut sum = self.operator(|point| vec![(point, alpha)]).plus(-beta, &self.laplacian(rule_of_u));
        if gamma != 0.0 {
            let inner = self.hold(rule_of_laplacian).product(&self.laplacian(rule_for_inner_laplacian));
            sum = sum.plus(gamma, &self.laplacian(rule_of_laplacian).product(&inner));
        }
        if self.case.shear != 0.0 {
            sum = sum.plus(-self.case.shear, &self.derivative(0).product(&self.derivative(1)));
        }
        sum.product(&self.hold(rule_of_u))
    }
}

/// `matrix x = volume f + load` on the unknowns, in C order.
pub struct System {
    pub matrix: Matrix,
    pub singular: bool,
    load: Array1<f64>,
    volume: Array1<f64>,
    /// The grid point of each unknown.
    unknowns: Vec<usize>,
    held: Vec<f64>,
}

impl System {
    pub fn new(case: &Case) -> Self {
        let shape = case.shape();
        let points = Points { case, count: shape.iter().product(), shape, node: case.centering == Centering::Node };
        let held: Vec<_> = (0..points.count).map(|point| points.held(rule_of_u, point)).collect();
        let unknowns: Vec<_> = (0..points.count).filter(|&point| held[point].is_none()).collect();
        let (equation, volume) = (points.equation(), Array1::from_iter(unknowns.iter().map(|&at| points.volume(at))));
        let row = |i: usize| equation.rows[unknowns[i]].iter();
        let on_unknown = |i: usize, point, entry: f64| Some((unknowns.binary_search(point).ok()?, volume[i] * entry));
        let data = |i: usize| row(i).find(|entry| entry.0 == points.count).map_or(0.0, |entry| entry.1);
        Self {
            matrix: Matrix::from_fn(unknowns.len(), |i| row(i).filter_map(|(j, a)| on_unknown(i, j, *a)).collect()),
            singular: case.coefficients[0] == 0.0 && case.walls.iter().flatten().all(|wall| rule_of_u(*wall).0 == 0.0),
            load: (0..unknowns.len()).map(|i| -volume[i] * data(i)).collect(),
            held: held.iter().map(|value| value.unwrap_or(0.0)).collect(),
            volume,
            unknowns,
        }
    }

    /// The values of a field at the unknowns.
    pub fn gather(&self, field: &ArrayD<f64>) -> Array1<f64> {
        let values = field.flatten();
        self.unknowns.iter().map(|&point| values[point]).collect()
    }

    pub fn right_hand_side(&self, f: &ArrayD<f64>) -> Array1<f64> {
        self.gather(f) * &self.volume + &self.load
    }

    /// The volume-weighted mean of the right-hand side, if the problem is singular.
    pub fn removed_mean(&self, f: &ArrayD<f64>) -> Option<f64> {
        self.singular.then(|| self.right_hand_side(f).sum() / self.volume.sum())
    }

    fn residual(&self, f: &ArrayD<f64>, x: &Array1<f64>) -> Array1<f64> {
        self.right_hand_side(f) - &self.volume * self.removed_mean(f).unwrap_or(0.0) - self.matrix.times(x)
    }

    pub fn residual_norm(&self, f: &ArrayD<f64>, u: &ArrayD<f64>) -> f64 {
        self.residual(f, &self.gather(u)).iter().fold(0.0, |norm, entry| entry.hypot(norm))
    }

    pub fn solve(&self, f: &ArrayD<f64>) -> ArrayD<f64> {
        let mut pinned = self.matrix.clone();
        if self.singular {
            pinned.rows[0][0].1 += pinned.rows[0][0].1.max(1.0);
        }
        let mut x = pinned.solve(&self.residual(f, &Array1::zeros(pinned.len())));
        if self.singular {
            x -= x.dot(&self.volume) / self.volume.sum();
        }
        let mut u = self.held.clone();
        self.unknowns.iter().zip(x).for_each(|(&point, value)| u[point] = value);
        ArrayD::from_shape_vec(f.shape(), u).unwrap()
    }
}
