//! What follows from a solution: its fluxes, and the moments of a plate.

use std::collections::BTreeMap;

use ndarray::{ArrayRef, ArrayView3, ArrayViewMut3, Dimension};
use stencilmg_stencils::surroundings::{Surrounded, Surroundings};
use stencilmg_stencils::twin::{Site, turned_axis};
use stencilmg_stencils::{BoundaryFlux, Domain, Moment, Plate, Sampled, Stencil, StencilError, Weights, check_fluxes};

use super::Solver;
use super::core::Core;
use super::front::Front;
use crate::comm::{Communicator, agree, exchange_medium};
use crate::driver::{Scalar, View, ViewMut};
use crate::error::Error;

/// On a split grid all of these are collective.
impl<S: Stencil> Solver<S> {
    /// The net flux out through each face and into the held points, for the solution `u` of a second-order equation with the
    /// source `f`. On a split grid it gives the sums over all ranks.
    ///
    /// The fluxes have the order of the grid. At a face that is open or holds its nodes, that takes the source in the half cells along it.
    pub fn boundary_flux<F: Scalar, U: Scalar, D: Dimension, E: Dimension>(
        &mut self,
        f: &ArrayRef<F, D>,
        u: &ArrayRef<U, E>,
    ) -> Result<BoundaryFlux, Error> {
        self.front.check_shapes(self.stencil.domain(), f.shape(), u.shape())?;
        Ok(self.front.boundary_flux((&self.stencil, &self.core), View::of(f), View::of(u))?)
    }

    /// Writes `-beta du/dx` on the faces across an axis, as [`Medium::fluxes`](crate::Medium::fluxes) does. If `u` is the last
    /// solution, the fluxes through open faces balance the equation too. Two parts that meet both get the face between them.
    pub fn fluxes<D: Dimension, E: Dimension>(
        &self,
        u: &ArrayRef<f64, D>,
        axis: usize,
        fluxes: &mut ArrayRef<f64, E>,
    ) -> Result<(), Error> {
        self.front.agree_shared(check_fluxes(self.stencil.domain(), u.shape(), axis, fluxes.shape()))?;
        self.front.check_alike("the axis of the fluxes", axis as u64)?;
        Ok(self.front.fluxes((&self.stencil, &self.core), View::of(u), axis, ViewMut::of(fluxes))?)
    }

    /// The net flux into each [electrode](crate::Medium::set_electrodes), by its label. Fixed points without labels have the
    /// label 1.
    pub fn electrode_flux<U: Scalar, D: Dimension>(&self, u: &ArrayRef<U, D>) -> Result<BTreeMap<i32, f64>, Error> {
        self.front.agree_shared(StencilError::check_shape("the solution", u.shape(), self.stencil.domain().shape()))?;
        Ok(self.front.electrode_flux((&self.stencil, &self.core), View::of(u))?)
    }

    /// For a source and a solution that have not been touched since their solve, so that they need not be moved again.
    #[doc(hidden)]
    pub fn with_last_arrays<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        self.front.relay.iter().for_each(|relay| relay.arrays().are_current = true);
        let outcome = work(self);
        self.front.relay.iter().for_each(|relay| relay.arrays().are_current = false);
        outcome
    }
}

impl Solver<Plate> {
    /// Writes one moment at every point, as [`Plate::moments`] does. On a split grid it is collective.
    pub fn moments<D: Dimension, E: Dimension>(
        &self,
        u: &ArrayRef<f64, D>,
        moment: Moment,
        moments: &mut ArrayRef<f64, E>,
    ) -> Result<(), Error> {
        self.front.agree_shared(self.stencil.check_moment(u.shape(), moment, moments.shape()))?;
        Ok(self.front.moments((&self.stencil, &self.core), View::of(u), moment, ViewMut::of(moments))?)
    }
}

impl Front {
    fn boundary_flux(
        &self,
        (stencil, core): (&dyn Stencil, &Core),
        f: View,
        u: View,
    ) -> Result<BoundaryFlux, StencilError> {
        let flux = self.read((stencil, core), Some(f.view()), u.view(), |stencil, [f, u], all| {
            let (domain, f, u) = (stencil.domain(), sampled(&f), sampled(&u));
            let around = surround(all, domain, u, 1)?;
            let (f, u) = (Surrounded::by_nothing(f, domain), around.around(u, domain));
            let mut flux = BoundaryFlux::of_part((domain, stencil.weights()), core.shift, &f, &u)?;
            all.iter_mut().for_each(|all| all.reduce(flux.sums_mut(), |_, own, other| own + other));
            Ok(flux)
        });
        flux.map(|mut flux| {
            self.relay.iter().for_each(|relay| relay.turned_back(flux.sums_mut()[..6].as_chunks_mut::<2>().0));
            flux
        })
    }

    fn electrode_flux(&self, solver: (&dyn Stencil, &Core), u: View) -> Result<BTreeMap<i32, f64>, StencilError> {
        let labels = &solver.1.labels;
        self.read(solver, None, u, |stencil, [_, u], all| match stencil.weights() {
            Weights::Varying(medium) => {
                let around = surround(all, medium.domain(), sampled(&u), 1)?;
                let mut sums = medium.electrode_flux(labels, &around.around(sampled(&u), medium.domain()));
                all.iter_mut().for_each(|all| all.reduce(&mut sums, |_, own, other| own + other));
                Ok(labels.iter().copied().zip(sums).collect())
            }
            Weights::Constant(_) => Ok(BTreeMap::new()),
            _ => Err(StencilError::NotOffered("the flux of any but a diffusion equation".into())),
        })
    }

    fn fluxes(
        &self,
        (stencil, core): (&dyn Stencil, &Core),
        u: View,
        axis: usize,
        fluxes: ViewMut,
    ) -> Result<(), StencilError> {
        let own_axis = self.relay.as_ref().map_or(axis, |relay| turned_axis(axis, relay.turn));
        self.run(stencil, [Site::Points, Site::Faces(axis)], (u, fluxes), |stencil, u, fluxes| {
            let (domain, (u, mut fluxes)) = (stencil.domain(), doubles(u, fluxes));
            let around = surround(&mut core.another_communicator(), domain, &u, if own_axis == 0 { 2 } else { 0 })?;
            stencil.weights().fluxes(domain, (u, &around), own_axis, fluxes.view_mut())?;
            core.staging
                .iter()
                .for_each(|staging| staging.balance_fluxes((domain, own_axis), (u, core.shift[1]), fluxes.view_mut()));
            Ok(())
        })
    }

    fn moments(
        &self,
        (plate, core): (&Plate, &Core),
        u: View,
        moment: Moment,
        moments: ViewMut,
    ) -> Result<(), StencilError> {
        let moment = match (moment, self.relay.as_ref().map(|relay| relay.turn[0])) {
            (Moment::Xx, Some(1)) => Moment::Yy,
            (Moment::Yy, Some(1)) => Moment::Xx,
            _ => moment,
        };
        self.run(plate, [Site::Points; 2], (u, moments), |solved, u, moments| {
            let (domain, (u, moments), all) = (solved.domain(), doubles(u, moments), &mut core.another_communicator());
            let around = surround(all, domain, &u, 2)?;
            // A uniform plate is solved as a `Biharmonic`, so its twin has only the domain.
            let uniform = match (solved.weights(), &self.relay) {
                (Weights::Constant(_), Some(_)) => Some(plate.uniform_on(domain)),
                _ => None,
            };
            let uniform = agree(all, uniform.transpose())?;
            let plate =
                if let Weights::Bending(own) = solved.weights() { own } else { uniform.as_ref().unwrap_or(plate) };
            if let (Some(all), Weights::Constant(_)) = (all, solved.weights()) {
                exchange_medium(plate.medium(), all)?;
            }
            plate.write_moments(&around.around(&u, domain), moment, moments);
            Ok(())
        })
    }

    /// Does some work on the stencil that the levels are for, with a source and a solution as it has them.
    fn read<'a, T>(
        &self,
        (stencil, core): (&dyn Stencil, &Core),
        f: Option<View<'a>>,
        u: View<'a>,
        work: impl FnOnce(&dyn Stencil, [View; 2], &mut Option<Communicator>) -> Result<T, StencilError>,
    ) -> Result<T, StencilError> {
        core.engine.as_ref().map_err(StencilError::clone)?;
        let all = &mut core.another_communicator();
        match &self.relay {
            None => work(stencil, [f.unwrap_or(u), u], all),
            Some(relay) => work(relay.twin()?, relay.arrays().read(f.as_ref().map(View::view), u.view())?, all),
        }
    }
}

/// So many planes on each side of an array, if the grid is split.
pub(super) fn surround(
    all: &mut Option<Communicator>,
    domain: &Domain,
    own: &dyn Sampled,
    depth: usize,
) -> Result<Surroundings, StencilError> {
    all.as_mut().filter(|_| depth > 0).map_or(Ok(Surroundings::default()), |all| all.surround(domain, own, depth))
}

pub(super) fn sampled<'a>(view: &'a View) -> &'a dyn Sampled {
    match view {
        View::F32(array) => array,
        View::F64(array) => array,
    }
}

fn doubles<'a, 'b>(input: View<'a>, output: ViewMut<'b>) -> (ArrayView3<'a, f64>, ArrayViewMut3<'b, f64>) {
    match (input, output) {
        (View::F64(input), ViewMut::F64(output)) => (input, output),
        _ => unreachable!("their copies keep the format of the caller's arrays"),
    }
}
