//! The operator of a grid in blocks, as the levels need it: in slabs, with the axis that is cut as its x.

use std::ops::Range;

use ndarray::{ArrayView3, ArrayViewMut3};

use crate::biharmonic::fill_load;
use crate::domain::Ranks;
use crate::stencil::load_of_weights;
use crate::{Domain, Face, Medium, Plate, Point, Rim, Stencil, StencilError, Terms, Weights};

/// How a stencil of this crate turns boundary data into a load.
#[derive(Clone, Copy, Debug)]
pub enum Load {
    OfWeights,
    /// With these `alpha`, `beta` and `gamma`.
    OfBiharmonic([f64; 3]),
}

/// Where the values of an array lie, by the caller's axes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Site {
    Points,
    Unknowns,
    /// The faces across an axis. Where two parts meet, both have that face, and the one above it decides.
    Faces(usize),
    /// The points next to a wall. A slab gets all whose data it keeps.
    Wall(Face),
}

/// Takes arrays from the blocks to the slabs. All its calls are collective.
pub trait Courier: Ranks {
    /// For each axis of the twin, the caller's.
    fn turn(&self) -> Point;

    /// This rank's points along the twin's x.
    fn slab(&self) -> Range<usize>;

    /// `from` has the caller's axes, and `to` the twin's.
    fn carry(&mut self, site: Site, from: ArrayView3<f64>, to: ArrayViewMut3<f64>) -> Result<(), StencilError>;

    /// The other way.
    fn carry_back(&mut self, site: Site, from: ArrayView3<f64>, to: ArrayViewMut3<f64>) -> Result<(), StencilError>;
}

pub struct Twin {
    form: Form,
    load: Load,
    /// Of the medium that it has copied.
    revision: Option<u64>,
}

enum Form {
    Constant(Box<(Domain, Terms)>),
    Medium(Box<Medium>),
    Plate(Box<Plate>),
}

impl Twin {
    /// That of a stencil whose boundary data have been compared. It takes over the memory of an old one of the same kind.
    pub fn of(stencil: &dyn Stencil, old: Option<Self>, courier: &mut dyn Courier) -> Result<Self, StencilError> {
        let (own, weights, turn) = (stencil.domain(), stencil.weights(), courier.turn());
        let refusal = || StencilError::NotOffered("boundary data for a stencil of your own on a grid in blocks".into());
        let load = stencil.load().or((!own.has_data()).then_some(Load::OfWeights)).ok_or_else(refusal)?;
        let (old, revision) = old.map_or((None, None), |old| (Some(old.form), old.revision));
        let domain = || own.turned(turn, courier.slab());
        let (form, revision) = match (weights, old) {
            (Weights::Constant(terms), Some(Form::Constant(old))) => (constant(Ok(old.0), &terms, turn), None),
            (Weights::Constant(terms), _) => (constant(domain(), &terms, turn), None),
            (Weights::Varying(_), Some(old @ Form::Medium(_))) | (Weights::Bending(_), Some(old @ Form::Plate(_))) => {
                (Ok(old), revision)
            }
            (Weights::Varying(_), _) => {
                (domain().and_then(|own| Medium::on(own, 1)).map(Box::new).map(Form::Medium), None)
            }
            (Weights::Bending(_), _) => (domain().and_then(Plate::on).map(Box::new).map(Form::Plate), None),
        };
        let ranks: &mut dyn Ranks = courier;
        let mut form = ranks.agree(form)?;
        let present = weights.medium().map(|medium| medium.revision()[0]);
        let has_changed = present.is_some() && ranks.any(present != revision);
        match (&mut form, weights) {
            (Form::Medium(twin), Weights::Varying(medium)) => twin.take(medium, has_changed, courier)?,
            (Form::Plate(twin), Weights::Bending(plate)) => twin.take(plate, has_changed, courier)?,
            _ => {}
        }
        let domain = match &mut form {
            Form::Constant(parts) => &mut parts.0,
            Form::Medium(medium) => medium.domain_mut(),
            Form::Plate(plate) => plate.domain_mut(),
        };
        take_data(domain, own, courier).map(|()| Self { form, load, revision: present })
    }

    pub fn bytes(&self) -> usize {
        self.weights().medium().map_or(self.domain().bytes(), Medium::bytes_of_clone)
    }
}

fn constant(domain: Result<Domain, StencilError>, terms: &Terms, turn: Point) -> Result<Form, StencilError> {
    terms.check()?;
    Ok(Form::Constant((domain?, terms.turned(turn)).into()))
}

/// The twin's axis for one of the caller's.
pub fn turned_axis(axis: usize, turn: Point) -> usize {
    turn.iter().position(|&own| own == axis).unwrap_or(axis)
}

fn take_data(twin: &mut Domain, own: &Domain, courier: &mut dyn Courier) -> Result<(), StencilError> {
    for (face, datum) in own.data_taken() {
        let turned = Face { axis: turned_axis(face.axis, courier.turn()), ..face };
        match own.constant(face, datum) {
            Some(value) => twin.set_constant(turned, datum, value),
            None => twin.set_by(turned, datum, |to| courier.carry(Site::Wall(face), own.own_data(face, datum), to)),
        }?;
    }
    Ok(())
}

impl Stencil for Twin {
    fn domain(&self) -> &Domain {
        match &self.form {
            Form::Constant(parts) => &parts.0,
            Form::Medium(medium) => medium.domain(),
            Form::Plate(plate) => plate.domain(),
        }
    }

    fn weights(&self) -> Weights<'_> {
        match &self.form {
            Form::Constant(parts) => Weights::Constant(parts.1),
            Form::Medium(medium) => Weights::Varying(medium),
            Form::Plate(plate) => Weights::Bending(plate),
        }
    }

    fn boundary_load(&self, load: &mut Rim) {
        match self.load {
            Load::OfWeights => load_of_weights(self.domain(), self.weights(), load),
            Load::OfBiharmonic(coefficients) => fill_load(self.domain(), coefficients, load),
        }
    }
}
