//! The problems that are timed.

use std::fmt;

use stencilmg::ndarray::ArrayD;
use stencilmg::{
    Biharmonic, Boundary, Centering, Error, Grid, Laplacian, Medium, Method, Options, Report, Solver, Stencil,
};

use super::timing::seconds;

#[derive(Clone, Copy, PartialEq)]
pub enum Equation {
    Laplacian,
    Biharmonic,
    Medium,
    /// The Laplacian, with every axis stretched.
    Stretched,
}

impl Equation {
    pub const ALL: [Self; 4] = [Self::Laplacian, Self::Biharmonic, Self::Medium, Self::Stretched];

    pub fn is_separable(self) -> bool {
        matches!(self, Self::Laplacian | Self::Stretched)
    }

    pub fn name(self) -> &'static str {
        ["laplacian", "biharmonic", "medium", "stretched"][self as usize]
    }
}

/// An equation on the unit square or cube.
#[derive(Clone, Copy)]
pub struct Case {
    pub equation: Equation,
    pub dimensions: usize,
    pub cells: usize,
    pub centering: Centering,
    pub boundary: fn() -> Boundary,
}

impl Case {
    /// With the walls held at 0. A medium is cell-centred, and the others are node-centred.
    pub fn new(equation: Equation, dimensions: usize, cells: usize) -> Self {
        let centering = if equation == Equation::Medium { Centering::Cell } else { Centering::Node };
        let boundary = if equation == Equation::Biharmonic { Boundary::clamped } else { || Boundary::dirichlet(0.0) };
        Self { equation, dimensions, cells, centering, boundary }
    }

    /// About 65,000 unknowns.
    pub fn in_cache(equation: Equation, dimensions: usize) -> Self {
        Self::new(equation, dimensions, if dimensions == 2 { 256 } else { 40 })
    }

    pub fn grid(&self) -> Grid {
        Grid::new(vec![self.cells; self.dimensions], self.centering)
    }

    pub fn laplacian(&self) -> Laplacian {
        Laplacian::new(&self.grid(), (self.boundary)()).expect("a valid case")
    }

    pub fn medium(&self) -> Medium {
        let mut medium = Medium::new(&self.grid(), (self.boundary)()).expect("a valid case");
        medium.set_beta(&self.conductivity(&medium)).expect("positive values");
        medium
    }

    /// Blobs about 20 cells wide, with a contrast of up to 400.
    pub fn conductivity(&self, medium: &Medium) -> ArrayD<f64> {
        let beta = |point: [f64; 3]| {
            let [x, y, z] = point.map(|coordinate| coordinate * self.cells as f64);
            (1.5 * ((0.13 * x + 0.05 * z).sin() * (0.17 * y).cos() + (0.07 * x - 0.11 * y + 0.15 * z).sin())).exp()
        };
        medium.domain().sample(beta).expect("room for the field")
    }

    pub fn stencil(&self) -> Box<dyn Stencil> {
        match self.equation {
            Equation::Laplacian => Box::new(self.laplacian()),
            Equation::Biharmonic => Box::new(Biharmonic::new(&self.grid(), (self.boundary)()).expect("a valid case")),
            Equation::Medium => Box::new(self.medium()),
            Equation::Stretched => {
                let edges: Vec<_> =
                    (0..=self.cells).map(|index| (4.0 * index as f64 / self.cells as f64 - 2.0).tanh()).collect();
                let grid = (0..self.dimensions).fold(self.grid(), |grid, axis| grid.with_edges(axis, edges.clone()));
                Box::new(Medium::new(&grid, (self.boundary)()).expect("a valid case"))
            }
        }
    }

    pub fn unknowns(&self) -> usize {
        let domain = stencilmg::Domain::new(&self.grid(), (self.boundary)()).expect("a valid case");
        domain.unknowns().iter().map(|range| range.len()).product()
    }

    /// The size, as in `256²`.
    pub fn size(&self) -> String {
        format!("{}{}", self.cells, if self.dimensions == 2 { '²' } else { '³' })
    }

    pub fn system(&self, options: Options) -> System<Box<dyn Stencil>> {
        System::new(self.stencil(), options)
    }
}

impl fmt::Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.equation.name(), self.size())
    }
}

/// The default options, but for the direct solver.
pub fn multigrid() -> Options {
    let mut options = Options::default();
    options.method = Method::Multigrid;
    options
}

/// Values between -1 and 1, the same in every run.
pub fn noise(shape: &[usize]) -> ArrayD<f64> {
    let (mut values, mut state) = (stencilmg::zeros(shape).expect("room for the field"), 1u64);
    values.map_inplace(|value| {
        state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        *value = state as i64 as f64 / i64::MAX as f64;
    });
    values
}

/// A solver, a source of noise, and room for the solution.
pub struct System<S> {
    pub solver: Solver<S>,
    f: ArrayD<f64>,
    u: ArrayD<f64>,
}

impl<S: Stencil> System<S> {
    pub fn new(stencil: S, options: Options) -> Self {
        let f = noise(stencil.domain().shape());
        let u = stencilmg::zeros(f.shape()).expect("room for the field");
        Self { solver: Solver::with_options(stencil, options).expect("a valid case"), f, u }
    }

    pub fn solve(&mut self) -> Result<Report, Error> {
        self.solver.solve_from_zero(&self.f, &mut self.u)
    }

    pub fn solve_seconds(&mut self) -> f64 {
        self.solve().expect("the solve converges").solve_seconds
    }

    /// A job that times one cycle on noise.
    pub fn cycle_timer(mut self) -> impl FnMut() -> f64 + Send {
        let shape = self.solver.unknowns_shape();
        (self.f, self.u) = (noise(&shape), noise(&shape));
        move || seconds(|| self.solver.cycle(&self.f, &mut self.u).expect("a finite cycle"))
    }
}
