//! A plate on nodes, with the Hessian of its energy written out and solved directly.

use ndarray::ArrayD;
use stencilmg::{Boundary, Condition, Face, Grid, Plate, Side, Stencil, Values};

use super::{clamped, supported};
use crate::support::exact::{Answer, Exact, wide};
use crate::support::noise;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Edge {
    Free,
    Clamped,
    Supported,
    NoFlux,
    Periodic,
}

#[derive(Clone, Copy, Debug)]
pub struct Design {
    pub cells: [usize; 2],
    pub edges: [[Edge; 2]; 2],
    /// The greatest rigidity over the least, across a straight jump.
    pub contrast: f64,
    pub is_taut: bool,
    pub has_masks: bool,
}

const SIZE: [f64; 2] = [1.0, 0.8];
const RATIO: f64 = 0.27;
const TENSION: f64 = 7.0;

/// A linear function of the values at the points.
type Form = Vec<(usize, f64)>;

pub struct Fields {
    pub gamma: ArrayD<f64>,
    pub alpha: ArrayD<f64>,
    pub tension: f64,
    pub solid: ArrayD<bool>,
    pub fixed: ArrayD<bool>,
    pub values: ArrayD<f64>,
}

impl Fields {
    pub fn plain(shape: &[usize]) -> Self {
        let (zeros, none) = (ArrayD::zeros(shape), ArrayD::from_elem(shape, false));
        Self {
            gamma: &zeros + 1.0,
            alpha: zeros.clone(),
            tension: 0.0,
            solid: none.clone(),
            fixed: none,
            values: zeros,
        }
    }
}

pub struct Reference {
    edges: [[Edge; 2]; 2],
    pub plate: Plate,
    shape: [usize; 2],
    pub fields: Fields,
}

impl Reference {
    pub fn new(Design { cells, edges, contrast, is_taut, has_masks }: Design) -> Self {
        let shape = [0, 1].map(|axis| cells[axis] + usize::from(edges[axis][0] != Edge::Periodic));
        let field = |function: &dyn Fn(f64, f64) -> f64| {
            let place = |axis: usize, index: usize| SIZE[axis] * (index as f64 / cells[axis] as f64);
            ArrayD::from_shape_fn(&shape[..], |at| function(place(0, at[0]), place(1, at[1])))
        };
        let fields = Fields {
            gamma: field(&|x, y| if x + 0.4 * y > 0.61 { contrast } else { 1.0 }),
            alpha: field(&|x, _| 300.0 * f64::from(is_taut) * if contrast == 1.0 { 1.0 } else { x }),
            tension: TENSION * f64::from(is_taut),
            solid: field(&|x, y| (x - 0.45).hypot(y - 0.4)).mapv(|distance| has_masks && distance < 0.17),
            fixed: noise(&shape, 5).mapv(|value| has_masks && value > 0.96),
            values: field(&|x, y| 1e-3 * (x - y * y)),
        };
        Self::with_fields(cells, edges, fields)
    }

    pub fn with_fields(cells: [usize; 2], edges: [[Edge; 2]; 2], fields: Fields) -> Self {
        let mut boundary = Boundary::unset();
        for (axis, side) in (0..2).flat_map(|axis| Side::BOTH.map(|side| (axis, side))) {
            let condition = match edges[axis][side as usize] {
                Edge::Free => Condition::Free,
                Edge::Clamped => clamped(),
                Edge::Supported => supported(),
                Edge::NoFlux => Condition::NoFlux,
                Edge::Periodic => Condition::Periodic,
            };
            boundary = boundary.with(Face { axis, side }, condition);
        }
        let mut plate = Plate::new(&Grid::nodes(cells).with_size(SIZE), boundary).unwrap();
        let Fields { gamma, alpha, tension, solid, fixed, values } = &fields;
        plate.set_poisson_ratio(RATIO).and(plate.set_beta(*tension)).unwrap();
        let number =
            |field: &ArrayD<f64>| field.first().copied().filter(|first| field.iter().all(|value| value == first));
        plate.set_gamma(number(gamma).map_or(gamma.into(), Values::from)).unwrap();
        plate.set_alpha(number(alpha).map_or(alpha.into(), Values::from)).unwrap();
        if solid.iter().chain(fixed).any(|&is_set| is_set) {
            plate.set_solid(solid).and(plate.set_fixed(fixed, values)).unwrap();
        }
        let shape = [0, 1].map(|axis| plate.domain().shape()[axis]);
        Self { edges, plate, shape, fields }
    }

    fn number(&self, [i, j]: [usize; 2]) -> usize {
        i * self.shape[1] + j
    }

    fn step(&self, mut point: [usize; 2], axis: usize, step: isize) -> Option<[usize; 2]> {
        let (index, len) = (point[axis] as isize + step, self.shape[axis] as isize);
        point[axis] = index.rem_euclid(len) as usize;
        (self.edges[axis][0] == Edge::Periodic || (0..len).contains(&index)).then_some(point)
    }

    fn edges_at(&self, point: [usize; 2], axis: usize) -> impl Iterator<Item = (isize, Edge)> {
        let edges = [-1, 1].into_iter().zip(self.edges[axis]);
        edges.filter(move |&(step, _)| self.step(point, axis, step).is_none())
    }

    fn cell(&self, point: [usize; 2], [x, y]: [isize; 2]) -> Option<[[usize; 2]; 4]> {
        let along_x = self.step(point, 0, x)?;
        Some([point, along_x, self.step(point, 1, y)?, self.step(along_x, 1, y)?])
            .filter(|all| all.iter().all(|&at| !self.fields.solid[at]))
    }

    /// The cells on one side of a point.
    fn cells_on(&self, point: [usize; 2], axis: usize, step: isize) -> f64 {
        let steps = [-1, 1].map(|other| if axis == 0 { [step, other] } else { [other, step] });
        steps.into_iter().filter_map(|steps| self.cell(point, steps)).count() as f64
    }

    fn volume(&self, point: [usize; 2]) -> f64 {
        (self.cells_on(point, 0, -1) + self.cells_on(point, 0, 1)) / 4.0
    }

    fn curvature(&self, point: [usize; 2], axis: usize) -> Option<Form> {
        let is_mirrored =
            |step| self.edges_at(point, axis).any(|edge| [(step, Edge::Clamped), (step, Edge::NoFlux)].contains(&edge));
        let beside = |step: isize| {
            let step = if is_mirrored(step) { -step } else { step };
            self.step(point, axis, step).filter(|_| self.cells_on(point, axis, step) > 0.0)
        };
        let weight = self.plate.domain().spacing()[axis].powi(-2);
        Some(
            [(beside(-1)?, weight), (point, -2.0 * weight), (beside(1)?, weight)]
                .map(|(at, weight)| (self.number(at), weight))
                .into(),
        )
    }

    /// Twice the energy is the sum of each weight times its two forms.
    fn energy_at(&self, point: [usize; 2]) -> Vec<(f64, Form, Form)> {
        let (spacing, volume) = (self.plate.domain().spacing(), self.volume(point));
        let square = |weight: f64, form: Form| (weight, form.clone(), form);
        let mut terms = vec![square(volume * self.fields.alpha[point], vec![(self.number(point), 1.0)])];
        let weight = volume * self.fields.gamma[point];
        match [0, 1].map(|axis| self.curvature(point, axis)) {
            [Some(x), Some(y)] => {
                terms.extend([(RATIO * weight, x.clone(), y.clone()), (RATIO * weight, y.clone(), x.clone())]);
                terms.extend([square(weight, x), square(weight, y)]);
            }
            [x, y] => terms.extend(x.or(y).map(|form| square((1.0 - RATIO * RATIO) * weight, form))),
        }
        if let Some(corners) = self.cell(point, [1, 1]) {
            let mean = corners.iter().map(|&at| self.fields.gamma[at]).sum::<f64>() / 4.0;
            let signs = [1.0, -1.0, -1.0, 1.0].map(|sign| sign / (spacing[0] * spacing[1]));
            terms.push(square(
                2.0 * (1.0 - RATIO) * mean,
                corners.map(|at| self.number(at)).into_iter().zip(signs).collect(),
            ));
        }
        for (axis, width) in spacing[..2].iter().enumerate() {
            let weight = self.fields.tension * self.cells_on(point, axis, 1) / 2.0 / width.powi(2);
            terms.extend(
                self.step(point, axis, 1)
                    .map(|next| square(weight, vec![(self.number(point), -1.0), (self.number(next), 1.0)])),
            );
        }
        terms
    }

    fn held_value(&self, point: [usize; 2]) -> Option<f64> {
        let mut edges = (0..2).flat_map(|axis| self.edges_at(point, axis));
        let is_held =
            self.volume(point) == 0.0 || edges.any(|(_, edge)| matches!(edge, Edge::Clamped | Edge::Supported));
        if self.fields.fixed[point] && !self.fields.solid[point] {
            Some(self.fields.values[point])
        } else {
            is_held.then_some(0.0)
        }
    }

    pub fn solve(&self, f: &ArrayD<f64>) -> ArrayD<f64> {
        self.solve_exactly(f).unwrap().0
    }

    /// It also says how far rounding the load could move the answer.
    pub fn solve_exactly(&self, f: &ArrayD<f64>) -> Option<(ArrayD<f64>, f64)> {
        let points: Vec<_> = (0..self.shape[0]).flat_map(|i| (0..self.shape[1]).map(move |j| [i, j])).collect();
        let held: Vec<_> = points.iter().map(|&point| self.held_value(point)).collect();
        let volumes = ArrayD::from_shape_fn(f.shape(), |at| self.volume([at[0], at[1]]));
        // A closed box that nothing holds loses its mean load, and has a mean of 0.
        let is_held = points
            .iter()
            .zip(&held)
            .any(|(&at, held)| volumes[at] > 0.0 && (held.is_some() || self.fields.alpha[at] > 0.0));
        let mean = |field: &ArrayD<f64>| {
            if is_held || volumes.sum() == 0.0 { 0.0 } else { (field * &volumes).sum() / volumes.sum() }
        };
        let load = (f - mean(f)) * &volumes;
        let mut system = Exact::new(load.iter().zip(&held).map(|(&load, held)| held.unwrap_or(load)), f * &volumes);
        let pin = held.iter().position(Option::is_none).filter(|_| !is_held);
        (0..points.len())
            .for_each(|row| system.add(row, row, wide(f64::from(held[row].is_some() || pin == Some(row)))));
        for (weight, left, right) in points.iter().flat_map(|&point| self.energy_at(point)).filter(|term| term.0 != 0.0)
        {
            for (&(row, one), &(column, other)) in
                left.iter().flat_map(|entry| right.iter().map(move |other| (entry, other)))
            {
                let entry = wide(weight) * wide(one) * wide(other);
                match (held[row], held[column]) {
                    (None, None) => system.add(row, column, entry),
                    (None, Some(value)) => system.load[row] -= entry * wide(value),
                    _ => {}
                }
            }
        }
        let Answer { values, sensitivity } = system.solve()?;
        let u = ArrayD::from_shape_vec(f.shape(), values).unwrap();
        Some((&u - volumes.mapv(|volume| f64::from(volume > 0.0)) * mean(&u), sensitivity))
    }
}
