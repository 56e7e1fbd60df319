//! From a description to a solver.

mod keywords;
mod moving;
mod update;

use std::path::PathBuf;

use ndarray::{ArrayD, ArrayRefD};
use stencilmg::{
    Biharmonic, Boundary, Condition, Face, Grid, Laplacian, Medium, Moment, Plate, Solver, Stencil, StencilError,
};
use stencilmg_stencils::memory;

use self::moving::Moving;
use crate::array::{Source, into_standard};
use crate::description::{Equation, Guess, Pace, Problem};
use crate::distributed::Share;
use crate::error::{Error, Place};
use crate::field::{Field, Named, Reach, Scope, Unknowns};
use crate::item::Item;
use crate::lattice::Lattice;
use crate::material::{HeldValue, Material};
use crate::operator::Operator;
use crate::value::Value;

/// The solver for a problem's left-hand side. It borrows nothing, and serves any number of sources.
pub struct Model {
    /// The solver.
    pub solver: Solver<Operator>,
    /// The coordinates of the points along each axis.
    pub points: Vec<Vec<f64>>,
    /// The ranks that share it.
    pub share: Share,
    grid: Grid,
    /// The condition on each face, with zero data.
    kinds: Vec<(Face, Condition)>,
    /// `alpha`, `beta` and `gamma`, unless the operator is a medium or a plate.
    constants: [f64; 3],
    poisson_ratio: f64,
    value: HeldValue,
    /// On a split grid, those in files stay there.
    arrays: Vec<Named<'static>>,
    folder: PathBuf,
    /// For a problem in time: the names of its fields, and its capacity unless that varies.
    unknowns: Option<Unknowns>,
    pub(crate) capacity: f64,
    moving: Moving,
}

/// A problem's left-hand side, before it has a solver.
pub(crate) struct Assembly {
    pub operator: Operator,
    pub points: Vec<Vec<f64>>,
    grid: Grid,
    constants: [f64; 3],
    value: HeldValue,
}

impl Model {
    /// The values of a field at the points, in a new array. Errors call it `name`.
    ///
    /// # Errors
    /// If the field is malformed, unreadable, misshapen, or not finite where no mask hides it.
    pub fn sample(&self, name: &str, field: Value) -> Result<ArrayD<f64>, Error> {
        let field = self.field(Item { value: field, place: Place::default().child(name, None) })?;
        into_standard(field.sample_unless(&self.lattice(), self.solver.stencil().masked_points())?)
    }

    /// This rank's points.
    pub(crate) fn lattice(&self) -> Lattice<'_> {
        Lattice::of(&self.points, self.solver.stencil().domain())
    }

    pub(crate) fn field<'a>(&self, item: Item<'a>) -> Result<Field<'a>, Error> {
        self.scope(&self.named_arrays()).field(item)
    }

    /// A source or a potential.
    pub(crate) fn term<'a>(&self, item: Item<'a>) -> Result<Field<'a>, Error> {
        self.scope(&self.named_arrays()).reaching(Reach::State).field(item)
    }

    pub(crate) fn guess<'a>(&self, item: Item<'a>) -> Result<Guess<'a>, Error> {
        Guess::parse(item, self.scope(&self.named_arrays()))
    }

    fn scope<'s, 'a>(&'s self, arrays: &'s [Named<'a>]) -> Scope<'s, 'a> {
        Scope {
            axes: self.points.len(),
            folder: &self.folder,
            arrays,
            unknowns: self.unknowns.as_ref(),
            reach: Reach::Space,
        }
    }

    /// `-beta du/dx` on the faces across `axis`, as [`Solver::fluxes`] defines it.
    ///
    /// # Errors
    /// If `u` is misshapen, the grid lacks the axis, memory is short, or the equation is of fourth order.
    pub fn fluxes(&self, u: &ArrayRefD<f64>, axis: usize) -> Result<ArrayD<f64>, stencilmg::Error> {
        let own = self.solver.stencil().domain().shape().iter().enumerate();
        let mut fluxes =
            stencilmg::zeros(&own.map(|(along, len)| len + usize::from(along == axis)).collect::<Vec<_>>())?;
        self.solver.fluxes(u, axis, &mut fluxes).map(|()| fluxes)
    }

    /// A moment at every point, as [`Plate::moments`] defines it.
    ///
    /// # Errors
    /// If `u` is misshapen, memory is short, or the equation is not that of a beam or a plate.
    pub fn moments(&self, u: &ArrayRefD<f64>, moment: Moment) -> Result<ArrayD<f64>, stencilmg::Error> {
        let mut moments = stencilmg::zeros(self.solver.stencil().domain().shape())?;
        match self.solver.stencil() {
            Operator::Plate(plate) => plate.moments(u, moment, &mut moments),
            Operator::Biharmonic(_) => self.as_plate()?.moments(u, moment, &mut moments),
            _ => Err(StencilError::NotOffered("a moment of a second-order equation".into())),
        }?;
        Ok(moments)
    }

    /// The present Laplacian, as a medium.
    fn as_medium(&self) -> Result<Medium, StencilError> {
        let mut medium = Medium::new(&self.grid, boundary(&self.kinds))?;
        self.copy_into(&mut medium).map(|()| medium)
    }

    /// The present biharmonic, as a plate.
    fn as_plate(&self) -> Result<Plate, StencilError> {
        let mut plate = Plate::new(&self.grid, boundary(&self.kinds))?;
        plate.set_gamma(self.constants[2])?;
        plate.set_poisson_ratio(self.poisson_ratio)?;
        self.copy_into(plate.medium_mut()).map(|()| plate)
    }

    fn copy_into(&self, medium: &mut Medium) -> Result<(), StencilError> {
        let domain = self.solver.stencil().domain();
        *medium.domain_mut() = memory::cloned(domain, domain.bytes())?;
        medium.set_alpha(self.constants[0])?;
        medium.set_beta(self.constants[1])
    }

    fn named_arrays<'a>(&self) -> Vec<Named<'a>> {
        let named = |Named { name, source, .. }: &Named| Named {
            name: name.clone(),
            source: match source {
                Source::Kept(array) => Source::Kept(array.clone()),
                file => Source::File(file.path().unwrap_or(&self.folder).into()),
            },
            place: Place::default().child("arrays", None).child(name, None),
        };
        self.arrays.iter().map(named).collect()
    }
}

impl Problem<'_> {
    /// Builds the solver, and leaves the source and the guess alone. The work is done in the caller's rayon pool.
    ///
    /// # Errors
    /// If the grid is too large, which is found before any field is allocated; if a field is unreadable, misshapen or
    /// not finite; or if the solver refuses the equation or its boundary conditions.
    pub fn model(&self) -> Result<Model, Error> {
        self.model_in(&Share::default())
    }

    pub(crate) fn model_in(&self, share: &Share) -> Result<Model, Error> {
        share.check_alike(|| self.digest)?;
        self.require_steady("time stepping through this interface").and_then(|()| self.any_model(share))
    }

    /// The same, with time or without.
    pub(crate) fn any_model(&self, share: &Share) -> Result<Model, Error> {
        let Assembly { operator, points, grid, constants, value } = self.assemble_in(share)?;
        let kept = |Named { name, source, place }: &Named| {
            let source = match source.path().filter(|_| share.is_split()) {
                Some(path) => Source::File(path.into()),
                None => Source::Kept(source.kept(place)?),
            };
            Ok(Named { name: name.clone(), source, place: place.clone() })
        };
        let arrays = share.agree(self.arrays.iter().map(kept).collect())?;
        let kinds = self.faces.kinds(operator.domain());
        Ok(Model {
            moving: share.agree(Moving::at(self.start()).with(Some(&self.faces), &self.masks, &operator))?,
            share: share.clone(),
            unknowns: self.unknowns.clone(),
            capacity: self.capacity(),
            solver: self.solver(operator, share)?,
            points,
            grid,
            kinds,
            constants,
            poisson_ratio: self.equation.poisson_ratio,
            value,
            arrays,
            folder: self.folder.clone(),
        })
    }

    pub(crate) fn solver(&self, operator: Operator, share: &Share) -> Result<Solver<Operator>, Error> {
        let shift = match self.time().map(|time| time.pace) {
            None => [0.0, 1.0],
            Some(Pace::Step(step)) => [self.capacity(), step],
            Some(Pace::Tolerance(_)) => [self.capacity(), 1.0],
        };
        Solver::in_team(operator, self.options.clone(), shift, &share.team).map_err(|error| self.refused(error))
    }

    fn start(&self) -> f64 {
        self.time().map_or(0.0, |time| time.start)
    }

    fn capacity(&self) -> f64 {
        self.equation.capacity.constant().unwrap_or(1.0)
    }

    /// Builds the operator on this rank's part of the grid.
    pub(crate) fn assemble_in(&self, share: &Share) -> Result<Assembly, Error> {
        share.check_fits(self.least_bytes(share))?;
        share.agree(self.assemble(|grid| share.part_of(grid)))
    }

    /// It needs no other process.
    fn assemble(&self, split: impl FnOnce(Grid) -> Grid) -> Result<Assembly, Error> {
        let Equation { alpha, beta, gamma, capacity, .. } = &self.equation;
        let material = Material {
            alpha: Some(alpha),
            beta: Some(beta),
            gamma: Some(gamma),
            capacity: Some(capacity),
            masks: &self.masks,
        };
        let stretched = self.geometry.first_edges().map(|edges| (&edges.place, "gamma with a stretched axis"));
        let uneven = stretched.or(self.geometry.radial().map(|place| (place, "gamma with a radius")));
        let (is_fourth_order, varies) = (!gamma.is_zero(), uneven.is_some() || material.first_varying().is_some());
        self.geometry.compact.iter().try_for_each(|_| material.check_compact())?;
        if is_fourth_order {
            let free =
                self.faces.first_free().filter(|_| self.geometry.axes > 2).map(|place| (place, "a free face in 3D"));
            if let Some((place, feature)) = uneven.or(free) {
                return Err(Error::NotOffered { place: place.clone(), feature });
            }
            material.check_fourth_order(self.geometry.axes)?;
        }

        // The kinds of condition settle the points, on which their data can then be sampled.
        let (boundary, locate) = (self.faces.boundary(), |error| self.locate(error));
        let (grid, mut domain) = self.geometry.domain(&boundary, split, locate)?;
        let points = domain.all_points().map_err(locate)?;
        self.faces.write_data(&mut domain, &points, self.start())?;

        let value = material.new_value(&None, &Lattice::of(&points, &domain).at(self.start()))?;
        let constants @ [alpha, beta, gamma] =
            [alpha.constant(), beta.constant(), gamma.constant()].map(Option::unwrap_or_default);
        let mut operator = if is_fourth_order && (varies || self.faces.first_free().is_some()) {
            let mut plate = Plate::new(&grid, boundary).map_err(locate)?;
            plate.set_poisson_ratio(self.equation.poisson_ratio).map_err(locate)?;
            material.write_plate(&mut plate, value.as_ref(), &points)?;
            Operator::Plate(plate.into())
        } else if is_fourth_order {
            let stencil = Biharmonic::new(&grid, boundary);
            stencil
                .and_then(|stencil| stencil.with_coefficients(alpha, beta, gamma))
                .map(Operator::Biharmonic)
                .map_err(locate)?
        } else if varies || self.faces.has_transfer() || (self.time().is_some() && [alpha, beta] == [0.0; 2]) {
            let mut medium = Medium::new(&grid, boundary).map_err(locate)?;
            material.write(&mut medium, value.as_ref(), &points)?;
            Operator::Medium(medium.into())
        } else {
            let stencil = Laplacian::new(&grid, boundary);
            stencil
                .and_then(|stencil| stencil.with_coefficients(alpha, beta))
                .map(Operator::Laplacian)
                .map_err(locate)?
        };
        *operator.domain_mut() = domain;
        Ok(Assembly { operator, points, grid, constants, value })
    }

    /// The error for a solver that could not be built.
    fn refused(&self, error: stencilmg::Error) -> Error {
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
            StencilError::Coefficient { name: "alpha", .. } => Some(&self.equation.alpha.place),
            StencilError::Coefficient { name: "beta", .. } => Some(self.equation.beta.place()),
            StencilError::Coefficient { name: "gamma", .. } => Some(&self.equation.gamma.place),
            StencilError::NotOffered(what) if what.contains("open face") => self.faces.first_open(),
            StencilError::Unsupported(_) => self.faces.first_free(),
            StencilError::Indefinite(_) => Some(&self.equation.place),
            _ => None,
        };
        place.unwrap_or(&Place::default()).refusal(error)
    }
}

fn boundary(conditions: &[(Face, Condition)]) -> Boundary {
    conditions.iter().fold(Boundary::unset(), |boundary, (face, condition)| boundary.with(*face, condition.clone()))
}
