//! Model problems with known solutions, and errors in the energy norm.

use std::f64::consts::PI;

use stencilmg::ndarray::{ArrayD, Dimension, Slice};
use stencilmg::{Biharmonic, Boundary, Error, Grid, Laplacian, Method, Options, Report};
use stencilmg::{Choice, Precision, ResidualPrecision, Solver, Stencil};

/// An equation on the nodes of the unit box.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Equation {
    /// With zero walls. The solution is a product of `sin πx`.
    Poisson,
    /// With clamped walls. The solution is a product of `sin² πx`.
    Biharmonic,
}

impl Equation {
    pub const BOTH: [Equation; 2] = [Equation::Poisson, Equation::Biharmonic];

    fn solver(self, dimensions: usize, cells: usize, options: Options) -> Result<AnySolver, Error> {
        let grid = Grid::nodes(vec![cells; dimensions]);
        let stencil: Box<dyn Stencil> = match self {
            Equation::Poisson => Box::new(Laplacian::new(&grid, Boundary::dirichlet(0.0))?),
            Equation::Biharmonic => Box::new(Biharmonic::new(&grid, Boundary::clamped())?),
        };
        Solver::with_options(stencil, options)
    }

    /// A derivative of the solution's factor along one axis.
    fn profile(self, derivative: i32, x: f64) -> f64 {
        let wave = |number: f64, quarters: i32| {
            let sign = if quarters % 4 < 2 { 1.0 } else { -1.0 };
            sign * number.powi(derivative) * if quarters % 2 == 0 { (number * x).sin() } else { (number * x).cos() }
        };
        match self {
            Equation::Poisson => wave(PI, derivative),
            Equation::Biharmonic if derivative == 0 => (PI * x).sin().powi(2),
            Equation::Biharmonic => -0.5 * wave(2.0 * PI, derivative + 1),
        }
    }

    /// The operator applied to the solution.
    fn source(self, point: &[f64]) -> f64 {
        let second_derivatives = |axes: &[usize]| -> f64 {
            let order = |axis| 2 * axes.iter().filter(|&&along| along == axis).count() as i32;
            point.iter().enumerate().map(|(axis, &x)| self.profile(order(axis), x)).product()
        };
        let axes = || 0..point.len();
        match self {
            Equation::Poisson => -axes().map(|a| second_derivatives(&[a])).sum::<f64>(),
            Equation::Biharmonic => axes().flat_map(|a| axes().map(move |b| second_derivatives(&[a, b]))).sum(),
        }
    }
}

/// The least of the unit beam and of the unit plate.
const CLAMPED_EIGENVALUES: [f64; 2] = [500.564, 1294.934];

type AnySolver = Solver<Box<dyn Stencil>>;

/// `A x = b`, solved as well as f64 can hold it.
pub struct Model {
    pub equation: Equation,
    pub cells: usize,
    /// `A⁻¹b`, at the unknowns.
    pub exact: ArrayD<f64>,
    source: ArrayD<f64>,
    reference: AnySolver,
}

impl Model {
    pub fn new(equation: Equation, dimensions: usize, cells: usize) -> Result<Self, Error> {
        let source = ArrayD::from_shape_fn(vec![cells + 1; dimensions], |index| {
            equation.source(&index.slice().iter().map(|&node| node as f64 / cells as f64).collect::<Vec<_>>())
        });
        let mut options = Options::default();
        (options.method, options.rtol) = (Method::Cg, 0.0);
        options.precision = Choice::Uniform(Precision::F64);
        options.residual_precision = Choice::Uniform(ResidualPrecision::DoubleDouble);
        let (mut reference, mut u) =
            (equation.solver(dimensions, cells, options)?, ArrayD::<f64>::zeros(source.shape()));
        reference.solve(&source, &mut u)?;
        Ok(Self { equation, cells, exact: interior(&u), source, reference })
    }

    pub fn solver(&self, options: Options) -> Result<AnySolver, Error> {
        self.equation.solver(self.exact.ndim(), self.cells, options)
    }

    /// The outcome of a solve from a zero guess, and the unknowns that it leaves.
    pub fn solve(&self, options: Options) -> Result<(Result<Report, Error>, ArrayD<f64>), Error> {
        let mut u = ArrayD::<f64>::zeros(self.source.shape());
        match self.solver(options)?.solve(&self.source, &mut u) {
            outcome @ (Ok(_) | Err(Error::NotConverged { .. })) => Ok((outcome, interior(&u))),
            Err(error) => Err(error),
        }
    }

    /// The error that a solve leaves, converged or not.
    pub fn error_of_solve(&mut self, options: Options) -> Result<f64, Error> {
        let (_, x) = self.solve(options)?;
        self.relative_error(&x)
    }

    /// `sqrt(κ)` in 1D or 2D, to leading order, from the least eigenvalue of the differential operator.
    pub fn root_condition(&self) -> f64 {
        let laplacian = (4 * self.exact.ndim() * self.cells.pow(2)) as f64;
        match self.equation {
            Equation::Poisson => 2.0 * self.cells as f64 / PI,
            Equation::Biharmonic => laplacian / CLAMPED_EIGENVALUES[self.exact.ndim() - 1].sqrt(),
        }
    }

    pub fn apply(&mut self, x: &ArrayD<f64>) -> Result<ArrayD<f64>, Error> {
        let mut product = ArrayD::zeros(x.shape());
        self.reference.apply(x, &mut product).map(|()| product)
    }

    /// `‖x‖_A`, weighted by the volume of a cell so that it tends to the integral.
    pub fn energy(&mut self, x: &ArrayD<f64>) -> Result<f64, Error> {
        Ok(((self.apply(x)? * x).sum() / (self.cells as f64).powi(x.ndim() as i32)).sqrt())
    }

    /// `‖x - A⁻¹b‖_A / ‖A⁻¹b‖_A`.
    pub fn relative_error(&mut self, x: &ArrayD<f64>) -> Result<f64, Error> {
        Ok(self.energy(&(x - &self.exact))? / self.solution_energy()?)
    }

    pub fn solution_energy(&mut self) -> Result<f64, Error> {
        self.energy(&self.exact.clone())
    }

    /// The relative distance in energy from the equation's solution to the grid's splines, to leading order:
    /// `h / √12` times the norm of the first derivatives that the splines lack.
    pub fn discretisation_error(&mut self) -> Result<f64, Error> {
        let (lacking, mean_square) = match self.equation {
            Equation::Poisson => (0.5 * PI.powi(4), 0.5f64),
            Equation::Biharmonic => (8.0 * PI.powi(6), 0.375),
        };
        let axes = self.exact.ndim() as i32;
        let squares = f64::from(axes) * lacking * mean_square.powi(axes - 1);
        Ok((squares / 12.0).sqrt() / self.cells as f64 / self.solution_energy()?)
    }
}

fn interior(u: &ArrayD<f64>) -> ArrayD<f64> {
    u.slice_each_axis(|_| Slice::new(1, Some(-1), 1)).to_owned()
}
