//! A plain description of a problem, from which both the library's stencil and the reference are made.

use stencilmg::{
    Biharmonic, Boundary, Centering, Condition, Data, Domain, Face, Grid, Laplacian, Options, Side, Solver, Stencil,
    StencilError, Terms, Weights,
};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Wall {
    Dirichlet,
    Neumann,
    Robin(f64, f64),
    Periodic,
    NoFlux,
    Clamped,
    Supported,
}

/// `alpha u - beta laplacian(u) + gamma laplacian²(u) - shear u_xy`.
#[derive(Clone, Debug)]
pub struct Case {
    pub cells: Vec<usize>,
    pub centering: Centering,
    pub size: Vec<f64>,
    pub walls: Vec<[Wall; 2]>,
    /// `alpha`, `beta` and `gamma`.
    pub coefficients: [f64; 3],
    pub shear: f64,
    /// The size of the boundary data, which vary along each face.
    pub data_scale: f64,
}

/// A stencil defined outside the library.
pub struct Custom(pub Domain, pub Terms);

impl Stencil for Custom {
    fn domain(&self) -> &Domain {
        &self.0
    }

    fn weights(&self) -> Weights<'_> {
        self.1.into()
    }
}

impl Case {
    pub fn poisson(cells: &[usize], centering: Centering, wall: Wall) -> Self {
        let (size, walls) = (vec![1.0; cells.len()], vec![[wall; 2]; cells.len()]);
        Self { cells: cells.into(), centering, size, walls, coefficients: [0.0, 1.0, 0.0], shear: 0.0, data_scale: 1.0 }
    }

    pub fn plate(cells: &[usize], centering: Centering, wall: Wall) -> Self {
        Self::poisson(cells, centering, wall).with_coefficients([0.0, 0.0, 1.0])
    }

    pub fn sheared(cells: &[usize], wall: Wall) -> Self {
        Self { shear: 0.8, ..Self::poisson(cells, Centering::Node, wall) }
    }

    pub fn with_coefficients(self, coefficients: [f64; 3]) -> Self {
        Self { coefficients, ..self }
    }

    pub fn with_size(self, size: &[f64]) -> Self {
        Self { size: size.into(), ..self }
    }

    pub fn with_square_cells(self) -> Self {
        Self { size: self.cells.iter().map(|&cells| cells as f64 / 64.0).collect(), ..self }
    }

    pub fn with_data_scale(self, data_scale: f64) -> Self {
        Self { data_scale, ..self }
    }

    pub fn with_walls(mut self, axis: usize, walls: [Wall; 2]) -> Self {
        self.walls[axis] = walls;
        self
    }

    pub fn shape(&self) -> Vec<usize> {
        let closed = |axis: usize| self.centering == Centering::Node && self.walls[axis][0] != Wall::Periodic;
        (0..self.cells.len()).map(|axis| self.cells[axis] + usize::from(closed(axis))).collect()
    }

    /// The first or second datum of a face, as a function of position.
    pub fn datum(&self, axis: usize, side: usize, second: bool) -> impl Fn([f64; 3]) -> f64 + use<> {
        let (scale, phase) = (self.data_scale, (4 * axis + 2 * side + usize::from(second)) as f64);
        move |[x, y, z]| scale * (phase + 2.0 * x - 3.0 * y + 1.5 * z).cos()
    }

    fn condition(&self, axis: usize, side: usize) -> Condition {
        let [value, second] = [false, true].map(|second| Data::function(self.datum(axis, side, second)));
        match self.walls[axis][side] {
            Wall::Dirichlet => Condition::Dirichlet(value),
            Wall::Neumann => Condition::Neumann(value),
            Wall::Robin(a, b) => Condition::Robin { a, b, value },
            Wall::Periodic => Condition::Periodic,
            Wall::NoFlux => Condition::NoFlux,
            Wall::Clamped => Condition::Clamped { value, slope: second },
            Wall::Supported => Condition::SimplySupported { value, laplacian: second },
        }
    }

    pub fn boundary(&self) -> Boundary {
        (0..2 * self.cells.len()).fold(Boundary::unset(), |boundary, face| {
            boundary.with(Face { axis: face / 2, side: Side::BOTH[face % 2] }, self.condition(face / 2, face % 2))
        })
    }

    pub fn stencil(&self) -> Result<Box<dyn Stencil>, StencilError> {
        let grid = Grid::new(&self.cells, self.centering).with_size(&self.size);
        let boundary = self.boundary();
        let [alpha, beta, gamma] = self.coefficients;
        if gamma != 0.0 {
            return Ok(Box::new(Biharmonic::new(&grid, boundary)?.with_coefficients(alpha, beta, gamma)?));
        }
        let laplacian = Laplacian::new(&grid, boundary)?.with_coefficients(alpha, beta)?;
        Ok(match laplacian.weights() {
            Weights::Constant(terms) if self.shear != 0.0 => {
                Box::new(Custom(laplacian.domain().clone(), terms.with(-self.shear, [1, 1])))
            }
            _ => Box::new(laplacian),
        })
    }

    #[track_caller]
    pub fn solver(&self, options: Options) -> Solver<Box<dyn Stencil>> {
        let solver = self.stencil().map_err(Into::into).and_then(|stencil| Solver::with_options(stencil, options));
        solver.unwrap_or_else(|error| panic!("{self:?}: {error}"))
    }
}
