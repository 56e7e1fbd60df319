//! From a description to a solver.

mod update;

use std::convert::identity;
use std::path::PathBuf;

use ndarray::ArrayD;
use stencilmg::{Biharmonic, Boundary, Condition, Face, Grid, Laplacian, Medium, Solver, StencilError};

use crate::description::{Equation, Problem};
use crate::error::{Error, Place};
use crate::field::{Lattice, Scope};
use crate::item::Item;
use crate::material::{Electrodes, Material, needs_medium};
use crate::operator::Operator;
use crate::value::Value;

/// The solver for a problem's left-hand side. It borrows nothing, and serves any number of sources.
pub struct Model {
    /// The solver.
    pub solver: Solver<Operator>,
    /// The coordinates of the points along each axis.
    pub points: Vec<Vec<f64>>,
    grid: Grid,
    /// The condition on each face, with zero data.
    kinds: Vec<(Face, Condition)>,
    /// `alpha`, `beta` and `gamma`, unless the operator is a medium.
    constants: [f64; 3],
    electrodes: Electrodes,
    folder: PathBuf,
}

/// A problem's left-hand side, before it has a solver.
pub(crate) struct Assembly {
    pub operator: Operator,
    pub points: Vec<Vec<f64>>,
    grid: Grid,
    constants: [f64; 3],
    electrodes: Electrodes,
}

impl Model {
    /// The values of a field at the points, in a new array. Errors call it `name`.
    ///
    /// # Errors
    /// If the field is malformed, unreadable, misshapen or not finite.
    pub fn sample(&self, name: &str, field: Value) -> Result<ArrayD<f64>, Error> {
        let item = Item { value: field, place: Place::default().child(name, None) };
        self.scope().field(item)?.sample_owned(&Lattice::whole(&self.points))
    }

    fn scope(&self) -> Scope<'_> {
        Scope { axes: self.points.len(), folder: &self.folder }
    }
}

impl Problem<'_> {
    /// Builds the solver, and leaves the source and the guess alone. The work is done in the caller's rayon pool.
    ///
    /// # Errors
    /// If the grid is too large, which is found before any field is allocated; if a field is unreadable, misshapen or
    /// not finite; or if the solver refuses the equation or its boundary conditions.
    pub fn model(&self) -> Result<Model, Error> {
        let Assembly { operator, points, grid, constants, electrodes } = self.assemble(identity)?;
        let solver = Solver::with_options(operator, self.options.clone()).map_err(|error| self.refused(error))?;
        Ok(Model {
            solver,
            points,
            grid,
            kinds: self.faces.kinds(),
            constants,
            electrodes,
            folder: self.folder.clone(),
        })
    }

    /// Builds the operator on the part of the grid that `split` leaves. It needs no other process.
    pub(crate) fn assemble(&self, split: impl FnOnce(Grid) -> Grid) -> Result<Assembly, Error> {
        let Equation { alpha, beta, gamma, .. } = &self.equation;
        let coefficients = [Some(alpha), Some(beta)];
        let stretched = self.geometry.first_edges().map(|edges| (edges, "gamma with a stretched axis"));
        let medium = stretched.or(needs_medium(coefficients, &self.mask));
        if let Some((field, feature)) = medium.filter(|_| *gamma != 0.0) {
            return Err(Error::NotOffered { place: field.place.clone(), feature });
        }

        // The kinds of condition settle the points, on which their data can then be sampled.
        let kinds = self.faces.kinds();
        let locate = |error| self.locate(error);
        let (grid, mut domain) = self.geometry.domain(&boundary(&kinds), split, locate)?;
        let points: Vec<Vec<f64>> = (0..self.geometry.axes).map(|axis| domain.points(axis)).collect();
        self.faces.write_data(&mut domain, &points)?;

        let mut electrodes = Electrodes::NONE;
        let material = Material::sample(coefficients, &self.mask, &electrodes, &Lattice::slab(&points, domain.part()))?;
        let constants @ [alpha, beta, gamma] =
            [alpha.constant(), beta.constant(), Some(*gamma)].map(Option::unwrap_or_default);
        let operator = if medium.is_some() {
            Medium::new(&grid, boundary(&kinds)).and_then(|mut medium| {
                material.write(&mut medium, &mut electrodes).map(|()| Operator::Medium(medium.into()))
            })
        } else if gamma == 0.0 {
            let stencil = Laplacian::new(&grid, boundary(&kinds));
            stencil.and_then(|stencil| stencil.with_coefficients(alpha, beta)).map(Operator::Laplacian)
        } else {
            let stencil = Biharmonic::new(&grid, boundary(&kinds));
            stencil.and_then(|stencil| stencil.with_coefficients(alpha, beta, gamma)).map(Operator::Biharmonic)
        };
        let mut operator = operator.map_err(locate)?;
        *operator.domain_mut() = domain;
        Ok(Assembly { operator, points, grid, constants, electrodes })
    }

    /// The error for a solver that could not be built.
    pub(crate) fn refused(&self, error: stencilmg::Error) -> Error {
        match error {
            stencilmg::Error::Input(error) => self.locate(error),
            other => other.into(),
        }
    }

    /// Points one of the library's refusals at the key that caused it.
    fn locate(&self, error: StencilError) -> Error {
        let place = match &error {
            StencilError::Grid(_) | StencilError::TooLarge { .. } | StencilError::OutOfMemory { .. } => {
                Some(&self.geometry.place)
            }
            StencilError::Boundary { face, .. } => self.faces.place(*face),
            StencilError::Indefinite(_) => Some(&self.equation.place),
            _ => None,
        };
        place.unwrap_or(&Place::default()).refusal(error)
    }
}

fn boundary(conditions: &[(Face, Condition)]) -> Boundary {
    conditions.iter().fold(Boundary::unset(), |boundary, (face, condition)| boundary.with(*face, condition.clone()))
}
