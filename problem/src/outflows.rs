//! The net fluxes of a solution, as every front end reports them.

use std::collections::BTreeMap;
use std::fmt;

use ndarray::ArrayRefD;
use stencilmg::{BoundaryFlux, Error, Mask, Scalar, Solver, Stencil};

use crate::operator::Operator;

/// What leaves the material of a second-order problem.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outflows {
    /// Through the faces, and into all held points.
    pub boundary: BoundaryFlux,
    /// Into each label of `fixed`, if that is set.
    pub electrodes: Option<BTreeMap<i32, f64>>,
}

impl Outflows {
    /// Those of the solution `u` for the source `f`, unless the equation is of fourth order. On a split grid it is collective.
    ///
    /// # Errors
    /// If an array is misshapen.
    pub fn of<F: Scalar, U: Scalar>(
        solver: &mut Solver<Operator>,
        f: &ArrayRefD<F>,
        u: &ArrayRefD<U>,
    ) -> Result<Option<Self>, Error> {
        let boundary = solver.stencil().is_second_order().then(|| solver.boundary_flux(f, u)).transpose()?;
        boundary.map(|boundary| Self::with(boundary, solver, u)).transpose()
    }

    pub(crate) fn with<U: Scalar>(
        boundary: BoundaryFlux,
        solver: &Solver<Operator>,
        u: &ArrayRefD<U>,
    ) -> Result<Self, Error> {
        let electrodes = match solver.stencil().medium().filter(|medium| medium.has(Mask::Fixed)) {
            Some(medium) if medium.domain().is_split() => Some(solver.electrode_flux(u)?),
            Some(medium)
                if medium.is_occupied(Mask::Fixed) && medium.labels().is_none() && !medium.has(Mask::LevelSet) =>
            {
                Some(BTreeMap::from([(1, boundary.fixed())]))
            }
            Some(_) => Some(solver.electrode_flux(u)?),
            None => None,
        };
        Ok(Self { boundary, electrodes })
    }

    /// The flux through each face by its name, and that into the held points as `fixed`.
    pub fn by_name(&self) -> impl Iterator<Item = (String, f64)> {
        let faces = self.boundary.faces().map(|(face, flux)| (face.to_string(), flux));
        faces.chain([("fixed".into(), self.boundary.fixed())])
    }
}

impl fmt::Display for Outflows {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const MOST_LISTED: usize = 12;
        write!(f, "{}", self.boundary)?;
        let Some(electrodes) = self.electrodes.as_ref().filter(|all| all.len() > 1) else { return Ok(()) };
        let listed: Vec<_> =
            electrodes.iter().take(MOST_LISTED).map(|(label, flux)| format!("{label}: {flux:.6e}")).collect();
        let rest = if electrodes.len() > MOST_LISTED { ", ..." } else { "" };
        write!(f, "\nflux into electrode {}{rest}", listed.join(", "))
    }
}
