//! From a description to a solver and its arrays.

use std::ops::ControlFlow;

use ndarray::{ArrayD, CowArray, IxDyn};
use stencilmg::{
    Biharmonic, Boundary, Data, Domain, Grid, Laplacian, Medium, Progress, Report, Solver, Stencil, StencilError,
    Values,
};

use crate::description::{Equation, Problem};
use crate::error::Error;
use crate::field::{Field, Lattice};

/// A problem that is ready to solve.
#[non_exhaustive]
pub struct System<'a> {
    /// The solver, which can be used again for other sources.
    pub solver: Solver<Box<dyn Stencil>>,
    /// The right-hand side, borrowed if the description held an array.
    pub source: CowArray<'a, f64, IxDyn>,
    /// The guess before a solve, and the solution after it, in C order.
    pub solution: ArrayD<f64>,
    /// The coordinates of the points along each axis.
    pub points: Vec<Vec<f64>>,
}

impl System<'_> {
    /// Improves [`solution`](Self::solution) until it has converged. `watch` sees the progress, and can cancel.
    ///
    /// # Errors
    /// As for [`Solver::solve_watched`].
    pub fn solve(
        &mut self,
        watch: impl FnMut(&Progress) -> ControlFlow<()> + Send,
    ) -> Result<Report, stencilmg::Error> {
        self.solver.solve_watched(&self.source, &mut self.solution, watch)
    }
}

impl<'a> Problem<'a> {
    /// Reads or evaluates every field, and builds the solver. The work is done in the caller's rayon pool.
    ///
    /// # Errors
    /// If the grid is too large, which is found before any field is allocated; if a field is unreadable, misshapen or
    /// not finite; or if the solver refuses the equation or its boundary conditions.
    pub fn discretize(&self) -> Result<System<'a>, Error> {
        // The kinds of condition settle the points, on which their data can then be sampled.
        let kinds = self.faces.build(|_, _| Ok(Data::from(0.0)))?;
        let grid = self.geometry.stretched()?;
        let domain = Domain::new(&grid, kinds).map_err(|error| self.locate(error))?;
        let points: Vec<Vec<f64>> = (0..self.geometry.axes).map(|axis| domain.points(axis)).collect();
        let boundary = self.faces.build(|field, face| match field.constant() {
            Some(value) => Ok(Data::from(value)),
            None => field.sample_owned(&Lattice::face(&points, face.axis, &domain.wall(face))).map(Data::from),
        })?;
        let lattice = Lattice::whole(&points);
        let stencil = self.stencil(&grid, boundary, &lattice)?;

        let source = self.equation.source.sample(&lattice)?;
        let solution = self.guess.sample_owned(&lattice)?;
        let solver = Solver::with_options(stencil, self.options.clone()).map_err(|error| match error {
            stencilmg::Error::Input(error) => self.locate(error),
            other => other.into(),
        })?;
        Ok(System { solver, source, solution, points })
    }

    /// Chooses the stencil, and refuses what no stencil offers.
    fn stencil(&self, grid: &Grid, boundary: Boundary, lattice: &Lattice) -> Result<Box<dyn Stencil>, Error> {
        let Equation { alpha, beta, gamma, .. } = &self.equation;
        let mask = self.mask.fixed.as_ref().map(|(mask, _)| mask).or(self.mask.solid.as_ref());
        let needs_medium = [
            (self.geometry.edges.iter().flatten().next(), "gamma with a stretched axis"),
            (mask, "gamma with a mask"),
            (
                [alpha, beta].into_iter().find(|field| field.constant().is_none()),
                "gamma with a coefficient that varies",
            ),
        ];
        let (alpha, beta, gamma) = match needs_medium.into_iter().find_map(|(field, feature)| Some((field?, feature))) {
            Some(_) if *gamma == 0.0 => return self.medium(grid, boundary, lattice).map(boxed),
            Some((field, feature)) => return Err(Error::NotOffered { place: field.place.clone(), feature }),
            None => (alpha.constant().unwrap_or_default(), beta.constant().unwrap_or_default(), *gamma),
        };
        let stencil = if gamma == 0.0 {
            Laplacian::new(grid, boundary).and_then(|stencil| stencil.with_coefficients(alpha, beta)).map(boxed)
        } else {
            Biharmonic::new(grid, boundary).and_then(|stencil| stencil.with_coefficients(alpha, beta, gamma)).map(boxed)
        };
        stencil.map_err(|error| self.locate(error))
    }

    fn medium(&self, grid: &Grid, boundary: Boundary, lattice: &Lattice) -> Result<Medium, Error> {
        let mut medium = Medium::new(grid, boundary).map_err(|error| self.locate(error))?;
        let mut set = |field: &Field, set: &dyn Fn(&mut Medium, Values) -> Result<(), StencilError>| {
            let outcome = match field.constant() {
                Some(value) => set(&mut medium, value.into()),
                None => set(&mut medium, field.sample(lattice)?.view().into()),
            };
            outcome.map_err(|error| field.place.invalid(error))
        };
        let mask = |field: &Field| field.sample(lattice).map(|values| values.mapv(|value| value != 0.0));
        set(&self.equation.alpha, &|medium, alpha| medium.set_alpha(alpha))?;
        set(&self.equation.beta, &|medium, beta| medium.set_beta(beta))?;
        if let Some((fixed, value)) = &self.mask.fixed {
            let fixed = mask(fixed)?;
            set(value, &|medium, value| medium.set_fixed(&fixed, value))?;
        }
        if let Some(solid) = &self.mask.solid {
            medium.set_solid(&*mask(solid)?).map_err(|error| solid.place.invalid(error))?;
        }
        Ok(medium)
    }

    /// Points one of the library's refusals at the key that caused it.
    fn locate(&self, error: StencilError) -> Error {
        let place = match &error {
            StencilError::Grid(_) | StencilError::TooLarge { .. } => Some(&self.geometry.place),
            StencilError::Boundary { face, .. } => self.faces.place(*face),
            StencilError::Coefficient { name: "alpha", .. } => Some(&self.equation.alpha.place),
            StencilError::Coefficient { name: "beta", .. } => Some(&self.equation.beta.place),
            StencilError::Indefinite(_) => Some(&self.equation.place),
            _ => None,
        };
        match place {
            Some(place) => place.invalid(error),
            None => Error::Solver(error.into()),
        }
    }
}

fn boxed(stencil: impl Stencil + 'static) -> Box<dyn Stencil> {
    Box::new(stencil)
}
