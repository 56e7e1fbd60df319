//! The problem that is solved in place of the caller's, if that has open faces or is of order 4.

use std::array;

use ndarray::{ArrayView3, ArrayViewMut3, Order, ShapeBuilder};
use stencilmg_stencils::compact::{Diffusion, REACH_OF_FILTER};
use stencilmg_stencils::domain::{Points, Ranks};
use stencilmg_stencils::space::Space;
use stencilmg_stencils::{Domain, Medium, Point, Rim, Stencil, StencilError, Weights};

use super::filter::{Filter, filter};
use super::flux::{sampled, surround};
use crate::comm::{Among, Communicator};
use crate::driver::{View, within};
use crate::simd::{Buffer, Simd};

/// The arrays have the shape of the box with its layers, and the order of the caller's.
#[derive(Default)]
pub struct Staging {
    pub space: Option<Space>,
    /// For order 4, with its shift.
    compact: Option<Diffusion>,
    source: Buffer,
    /// Only with open faces. Its layers are the guess of the next solve, unless it is in another order or has failed.
    solution: Buffer,
    pub has_layers: bool,
    is_transposed: bool,
    /// What the caller's `u` has more than this.
    pub offset: f64,
}

/// Its operator.
pub struct Staged<'a> {
    domain: &'a Domain,
    medium: Option<&'a Medium>,
    compact: Option<Diffusion>,
}

impl Stencil for Staged<'_> {
    fn domain(&self) -> &Domain {
        self.domain
    }

    fn weights(&self) -> Weights<'_> {
        match (self.medium, self.compact) {
            (Some(medium), _) => Weights::Varying(medium),
            (_, compact) => compact.expect("it is staged for a reason").terms(self.domain).into(),
        }
    }

    fn boundary_load(&self, load: &mut Rim) {
        match self.compact {
            Some(equation) => load.fill(|point| equation.compact_load(self.domain, point)),
            None => self.medium.iter().for_each(|medium| medium.boundary_load(load)),
        }
    }
}

impl Staging {
    pub fn is_needed_for(domain: &Domain) -> bool {
        domain.is_open() || domain.is_compact()
    }

    /// Follows the caller's operator, with this shift and scale.
    pub fn follow(
        &mut self,
        stencil: &dyn Stencil,
        shift: [f64; 2],
        all: &mut Option<Communicator>,
    ) -> Result<(), StencilError> {
        let ranks: &mut dyn Ranks = &mut Among(all.as_mut());
        let (domain, weights, old) = (stencil.domain(), stencil.weights(), self.space.take());
        let layout = |space: &Space| (space.inside.clone(), space.medium.domain().block());
        let (old_layout, added) = (old.as_ref().map(layout), if shift[0] > 0.0 { shift[0] / shift[1] } else { 0.0 });
        self.compact = domain.is_compact().then(|| Diffusion::of(&weights, shift, "order 4")).transpose()?;
        let uniform = |Diffusion { alpha, beta, .. }| Medium::uniform(domain, alpha, beta);
        let around = |medium: Result<Medium, _>, added, old, ranks: &mut dyn Ranks| {
            Space::around(&ranks.agree(medium)?, added, old, ranks)
        };
        self.space = match (weights, self.compact) {
            _ if !domain.is_open() => None,
            (_, Some(shifted)) => Some(around(uniform(shifted), 0.0, old, ranks)?),
            (Weights::Varying(medium), _) => Some(Space::around(medium, added, old, ranks)?),
            _ => Some(around(uniform(Diffusion::of(&weights, [0.0, 1.0], "an open face")?), added, old, ranks)?),
        };
        let bytes = size_of::<f64>() * self.stencil(domain).domain.shape().iter().product::<usize>();
        // Only the box of the source is ever written, so no part of an old box may come to lie in the layers.
        if old_layout != self.space.as_ref().map(layout) {
            (self.source, self.solution, self.has_layers) = Default::default();
        }
        let outcome = self.source.reserve_untouched(bytes.max(1));
        ranks.agree(
            outcome.and_then(|()| self.solution.reserve_untouched(if self.space.is_some() { bytes.max(1) } else { 0 })),
        )
    }

    /// `own` is the caller's domain, here and below.
    pub fn stencil<'a>(&'a self, own: &'a Domain) -> Staged<'a> {
        staged(&self.space, self.compact, own)
    }

    /// Where the box lies in the grid that is solved.
    fn place_of_box(&self, own: &Domain) -> Points {
        self.space
            .as_ref()
            .map_or_else(|| own.axes().each_ref().map(|axis| 0..axis.count()), |space| space.inside.clone())
    }

    /// Where this rank's part of it lies in the arrays.
    pub fn inside(&self, own: &Domain) -> Points {
        self.stencil(own).domain.in_own_arrays(self.place_of_box(own))
    }

    /// Writes the source, in the order that `u` has. On a split grid that is C order.
    pub fn take_source(
        &mut self,
        (simd, all): (Simd, &mut Option<Communicator>),
        own: &Domain,
        f: View,
        order: Option<Order>,
    ) -> Result<(), StencilError> {
        if order.is_some_and(|order| order.is_column_major() != self.is_transposed) && !own.is_split() {
            (self.is_transposed, self.has_layers) = (!self.is_transposed, false);
            self.source.bytes_mut().fill(0);
        }
        let around = surround(all, own, sampled(&f), if own.is_compact() { REACH_OF_FILTER } else { 0 })?;
        let (place, inside) = (self.place_of_box(own), self.inside(own));
        let (whole, source, _) = self.parts(own);
        let axes = array::from_fn(|axis| Filter {
            own: &own.axes()[axis],
            whole: &whole.domain.axes()[axis],
            first: place[axis].start,
        });
        filter(simd, (f, own.is_split().then_some((own, &around))), within(source, &inside), axes);
        Ok(())
    }

    /// The operator, the source, and the solution if it keeps one.
    pub fn parts<'a>(
        &'a mut self,
        own: &'a Domain,
    ) -> (Staged<'a>, ArrayViewMut3<'a, f64>, Option<ArrayViewMut3<'a, f64>>) {
        let whole = staged(&self.space, self.compact, own);
        let shape = counts(whole.domain).set_f(self.is_transposed);
        let array =
            |buffer: &'a mut Buffer| ArrayViewMut3::from_shape(shape, buffer.elements_mut()).expect("it has room");
        (whole, array(&mut self.source), self.space.is_some().then(|| array(&mut self.solution)))
    }

    /// The layers and the solution in them, if it has any.
    pub fn solved(&self) -> Option<(&Space, ArrayView3<'_, f64>)> {
        let space = self.space.as_ref()?;
        let shape = counts(space.medium.domain()).set_f(self.is_transposed);
        Some((space, ArrayView3::from_shape(shape, self.solution.elements()).expect("it has room")))
    }

    /// At an open face the flux depends on what lies beyond. That is known where `u` is the last solution.
    pub fn balance_fluxes(
        &self,
        own: (&Domain, usize),
        (u, scale): (ArrayView3<f64>, f64),
        fluxes: ArrayViewMut3<f64>,
    ) {
        let Some((space, solution)) = self.solved().filter(|_| self.has_layers && self.compact.is_none()) else {
            return;
        };
        let source =
            ArrayView3::from_shape(solution.raw_dim().set_f(self.is_transposed), self.source.elements::<f64>());
        let is_known =
            |point: Point, last: f64| (last + self.offset - u[point]).abs() <= f64::from(f32::EPSILON) * u[point].abs();
        space.balance_fluxes(own, ([&solution, &source.expect("it has room")], scale), is_known, fluxes);
    }

    pub fn bytes(&self) -> usize {
        self.source.bytes()
            + self.solution.bytes()
            + self.space.as_ref().map_or(0, |space| space.medium.bytes_of_clone())
    }
}

fn staged<'a>(space: &'a Option<Space>, compact: Option<Diffusion>, own: &'a Domain) -> Staged<'a> {
    let medium = space.as_ref().map(|space| &space.medium);
    Staged { domain: medium.map_or(own, Medium::domain), medium, compact }
}

fn counts(domain: &Domain) -> Point {
    domain.block().map(|own| own.len())
}
