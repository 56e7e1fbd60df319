//! A plain description of a medium, from which both the library's stencil and the reference are made.

use std::fmt;

use ndarray::{ArrayD, Dimension};
use proptest::prelude::*;
use proptest::sample::select;
use stencilmg::{Grid, Medium, Options, Solver, StencilError};

use super::{Case, noise, strategies};

#[derive(Clone)]
pub struct Sample {
    /// The cells, the walls and their data.
    pub case: Case,
    pub edges: Vec<Option<Vec<f64>>>,
    pub alpha: ArrayD<f64>,
    pub beta: ArrayD<f64>,
    pub face_beta: Vec<Option<ArrayD<f64>>>,
    pub solid: Option<ArrayD<bool>>,
    pub fixed: Option<(ArrayD<bool>, ArrayD<f64>)>,
    /// How it was made, for the message of a failure.
    pub name: String,
}

impl fmt::Debug for Sample {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let Case { cells, centering, size, walls, .. } = &self.case;
        write!(formatter, "{}: {cells:?} {centering:?} of size {size:?}, {walls:?}", self.name)
    }
}

/// Edges from 0 to 1 that crowd at both ends.
pub fn tanh_edges(cells: usize, strength: f64) -> Vec<f64> {
    let edge = |index| (strength * (2.0 * index as f64 / cells as f64 - 1.0)).tanh() / strength.tanh();
    (0..=cells).map(|index| 0.5 + 0.5 * edge(index)).collect()
}

impl Sample {
    pub fn new(name: &str, case: Case) -> Self {
        let (alpha, beta, axes) = (ArrayD::zeros(case.shape()), ArrayD::ones(case.shape()), case.cells.len());
        let (edges, face_beta) = (vec![None; axes], vec![None; axes]);
        Self { case, edges, alpha, beta, face_beta, solid: None, fixed: None, name: name.into() }
    }

    pub fn shape(&self) -> &[usize] {
        self.beta.shape()
    }

    pub fn face_shape(&self, axis: usize) -> Vec<usize> {
        self.shape().iter().enumerate().map(|(along, len)| len + usize::from(along == axis)).collect()
    }

    /// An array from a function of the index, scaled to the unit box. Missing axes are at 0.5.
    pub fn paint<T>(&self, function: impl Fn([f64; 3]) -> T) -> ArrayD<T> {
        ArrayD::from_shape_fn(self.shape(), |index| {
            let scaled = |axis| index.slice().get(axis).map(|&at| (at as f64 + 0.5) / self.shape()[axis] as f64);
            function([0, 1, 2].map(|axis| scaled(axis).unwrap_or(0.5)))
        })
    }

    /// A rough `beta` with a solid ball, an electrode and a stretched first axis.
    pub fn busy(case: Case) -> Self {
        let mut sample = Self::new("busy", case);
        sample.beta = noise(sample.shape(), 3).exp();
        sample.edges[0] = Some(tanh_edges(sample.case.cells[0], 1.0));
        sample.solid = Some(sample.paint(|[x, y, z]| (x - 0.3).hypot(y - 0.5).hypot(z - 0.5) < 0.15));
        let electrode = sample.paint(|[x, y, _]| (x - 0.8).hypot(y - 0.5) < 0.1);
        sample.fixed = Some((electrode, sample.paint(|[_, y, _]| sample.case.data_scale * y)));
        sample
    }

    pub fn grid(&self) -> Grid {
        let uniform = Grid::new(&self.case.cells, self.case.centering).with_size(&self.case.size);
        let stretched = self.edges.iter().enumerate().filter_map(|(axis, edges)| Some((axis, edges.clone()?)));
        stretched.fold(uniform, |grid, (axis, edges)| grid.with_edges(axis, edges))
    }

    /// Gives a medium these coefficients and masks.
    pub fn fill(&self, medium: &mut Medium) -> Result<(), StencilError> {
        medium.set_alpha(&self.alpha)?;
        medium.set_beta(&self.beta)?;
        for (axis, beta) in self.face_beta.iter().enumerate() {
            beta.iter().try_for_each(|beta| medium.set_face_beta(axis, beta))?;
        }
        self.solid.iter().try_for_each(|mask| medium.set_solid(mask))?;
        self.fixed.iter().try_for_each(|(mask, values)| medium.set_fixed(mask, values))
    }

    pub fn medium(&self) -> Result<Medium, StencilError> {
        let mut medium = Medium::new(&self.grid(), self.case.boundary())?;
        self.fill(&mut medium).map(|()| medium)
    }

    /// With the first value of `alpha` and of each `beta`, as numbers.
    pub fn medium_of_numbers(&self) -> Medium {
        let mut medium = Medium::new(&self.grid(), self.case.boundary()).unwrap();
        medium.set_alpha(*self.alpha.first().unwrap()).unwrap();
        for (axis, beta) in self.face_beta.iter().enumerate() {
            medium.set_axis_beta(axis, *beta.as_ref().unwrap_or(&self.beta).first().unwrap()).unwrap();
        }
        medium
    }

    #[track_caller]
    pub fn solver(&self, options: Options) -> Solver<Medium> {
        let solver = self.medium().map_err(Into::into).and_then(|medium| Solver::with_options(medium, options));
        solver.unwrap_or_else(|error| panic!("{self:?}: {error}"))
    }

    /// Random coefficients and masks. `shares` are those of the points with no `beta`, solid ones and fixed ones.
    pub fn randomised(mut self, seed: u64, shares: [f64; 3]) -> Self {
        let shape = self.shape().to_vec();
        let mask = |shape: &[usize], salt, share: f64| noise(shape, seed ^ salt).mapv(|x| x < 2.0 * share - 1.0);
        let beta = |shape: &[usize], salt: u64| {
            (noise(shape, seed ^ salt) * 2.0).exp() * mask(shape, salt + 16, shares[0]).mapv(|cut| f64::from(!cut))
        };
        self.alpha = mask(&shape, 1, 0.5).mapv(f64::from) * self.case.coefficients[0];
        self.beta = beta(&shape, 2);
        for (axis, &count) in shape.iter().enumerate() {
            let on_faces = (seed >> (2 * axis)).is_multiple_of(4);
            let mut faces = on_faces.then(|| beta(&self.face_shape(axis), 3 + axis as u64));
            if let Some(faces) = faces.as_mut().filter(|_| self.case.walls[axis][0] == super::Wall::Periodic) {
                let first = faces.index_axis(ndarray::Axis(axis), 0).to_owned();
                faces.index_axis_mut(ndarray::Axis(axis), count).assign(&first);
            }
            self.face_beta[axis] = faces;
        }
        self.solid = (shares[1] > 0.0).then(|| mask(&shape, 6, shares[1]));
        self.fixed = (shares[2] > 0.0).then(|| (mask(&shape, 7, shares[2]), noise(&shape, seed ^ 8)));
        self.name = format!("seed {seed}, shares {shares:?}, alpha {}", self.case.coefficients[0]);
        self
    }
}

/// Any grid and walls, with any mix of features.
pub fn any_sample() -> impl Strategy<Value = Sample> {
    let share = || select(&[0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.02, 0.02, 0.1, 0.1, 0.4, 0.4, 1.0][..]);
    let stretch = || select(&[0.0, 0.0, 0.0, 0.0, 1.5, 3.0][..]);
    let parts = (strategies::second_order(), 0..1u64 << 20, [share(), share(), share()], [(); 3].map(|()| stretch()));
    let samples = parts.prop_map(|(case, seed, shares, stretches)| {
        let mut sample = Sample::new("", case).randomised(seed, shares);
        for (axis, &cells) in sample.case.cells.iter().enumerate().filter(|(axis, _)| stretches[*axis] > 0.0) {
            sample.edges[axis] = Some(tanh_edges(cells + 2, stretches[axis])[2..].to_vec());
        }
        sample.name += &format!(", stretches {stretches:?}");
        sample
    });
    samples.prop_filter("an operator of zeros is refused", |sample| {
        super::Network::new(sample).matrix.diagonal().iter().any(|&weight| weight > 0.0)
    })
}
