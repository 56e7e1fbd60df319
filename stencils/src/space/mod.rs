//! Open faces. A solver puts layers around the box, and solves for them too as one medium.

mod far;
mod layers;
mod logarithm;
mod outside;

use std::array;

pub use far::Far;
use ndarray::ArrayViewMut3;

use crate::axis::End;
use crate::domain::{Points, Ranks};
use crate::flux::Conductor;
use crate::surroundings::Surrounded;
use crate::{Datum, Domain, Face, Mask, Medium, Point, Sampled, Side, Stencil, StencilError, memory, points_of};

/// A box with its layers.
pub struct Space {
    pub medium: Medium,
    /// Where the box lies in that. The layers along a split axis go to the ranks that have its ends.
    pub inside: Points,
    pub far: Far,
    /// Whether nothing but the far field sets the level of `u`.
    pub floats: bool,
    /// The faces at which the layers end.
    ends: Vec<Face>,
    /// Of the medium that it has copied.
    revision: Option<[u64; 2]>,
}

impl Space {
    /// For `shift + A`, where `A` is a medium with open faces. It takes over the memory of an old one that has the same layers.
    pub fn around(own: &Medium, shift: f64, old: Option<Self>, ranks: &mut dyn Ranks) -> Result<Self, StencilError> {
        let (domain, (far, reaches)) = (own.domain(), far::plan(own, shift, ranks)?);
        let mut space = ranks.agree(Self::continued(own, (far, reaches), old))?;
        let whole = space.medium.domain();
        whole.compare_data(ranks);
        let is_tied = |face: Face| domain.end(face) != End::Open && !whole.floats(face);
        let is_held = own.is_occupied(Mask::Fixed) || own.is_occupied(Mask::LevelSet);
        // A pocket between solids keeps a level of its own.
        let has_pockets = own.has_mask() && far != Far::Sealed;
        space.floats =
            shift == 0.0 && !ranks.any(own.reacts() || is_held || has_pockets) && !domain.faces().any(is_tied);
        Ok(space)
    }

    fn continued(
        own: &Medium,
        (far, reaches): (Far, [layers::Reach; 3]),
        old: Option<Self>,
    ) -> Result<Self, StencilError> {
        let domain = own.domain();
        let extended = [0, 1, 2].map(|axis| layers::extended(&domain.axes[axis], reaches[axis], far == Far::Sealed));
        let extended = memory::all(extended)?;
        let inside: Points = array::from_fn(|axis| extended[axis].1..extended[axis].1 + domain.axes[axis].count());
        let axes = extended.map(|(axis, _)| axis);
        let edge = |point: usize| match point {
            0 => 0,
            _ if point == inside[0].len() => axes[0].count(),
            _ => inside[0].start + point,
        };
        let slab = domain.is_split().then(|| edge(domain.part().start)..edge(domain.part().end));
        let is_alike = |old: &Domain| old.axes == axes && old.is_split().then(|| old.part()) == slab;
        let (medium, revision) = match old.filter(|old| is_alike(old.medium.domain())) {
            Some(old) => (old.medium, old.revision),
            None => (Medium::on(domain.with_axes(axes, slab)?, 1)?, None),
        };
        let mut space = Self { medium, inside, far, floats: false, ends: domain.open_faces().collect(), revision };
        let first = space.medium.domain().in_own_arrays(space.inside.clone()).map(|range| range.start);
        space.medium.continue_masks_and_values(own, first)?;
        if space.revision.replace(own.revision()) != Some(own.revision()) {
            space.medium.continue_material(own, first)?;
        }
        space.continue_data(domain).map(|()| space)
    }

    /// A wall goes on with the values at its rim. What enters through one is a source, and ends with the box.
    fn continue_data(&mut self, own: &Domain) -> Result<(), StencilError> {
        let (whole, inside) = (self.medium.domain_mut(), &self.inside);
        let axes = whole.axes.clone();
        for face in own.faces() {
            for datum in Datum::ALL.into_iter().filter(|&datum| own.takes(face, datum)) {
                whole.set_at_points(face, datum, |point| {
                    let nearest: Point = array::from_fn(|axis| {
                        point[axis].clamp(inside[axis].start, inside[axis].end - 1) - inside[axis].start
                    });
                    let share = |axis: usize| match inside[axis].contains(&point[axis]) {
                        true => own.axes[axis].volume(nearest[axis]) / axes[axis].volume(point[axis]),
                        false => 0.0,
                    };
                    let along = (0..3).filter(|&axis| axis != face.axis && own.end(face).floats());
                    own.datum(face, datum, nearest) * along.map(share).product::<f64>()
                })?;
            }
        }
        Ok(())
    }

    /// For a [logarithm](Far::Logarithm): the value of `u` where the layers end.
    pub fn set_far_value(&mut self, value: f64) -> Result<(), StencilError> {
        self.ends.iter().try_for_each(|&face| self.medium.domain_mut().set_constant(face, Datum::Value, value))
    }

    /// The net flux that leaves there.
    pub fn outflow(&self, u: &dyn Sampled, ranks: &mut dyn Ranks) -> f64 {
        let (domain, u) = (self.medium.domain(), Surrounded::by_nothing(u, self.medium.domain()));
        let outflow = |(point, face)| domain.area(point, face) * self.medium.outflow(point, face, |point| u.at(point));
        ranks.total([self.farthest().map(outflow).sum()])[0] * domain.cell_volume()
    }

    /// The gross flux into the last layers. Where those are sealed, it is what a solver has spread over them to balance a source.
    pub fn stranded(&self, u: &dyn Sampled, ranks: &mut dyn Ranks) -> f64 {
        let (domain, u) = (self.medium.domain(), Surrounded::by_nothing(u, self.medium.domain()));
        let inflow = |(point, face): (Point, Face)| {
            (domain.area(point, face.opposite()) * self.medium.outflow(point, face.opposite(), |point| u.at(point)))
                .abs()
        };
        ranks.total([self.farthest().map(inflow).sum()])[0] * domain.cell_volume()
    }

    /// The mean of `u` there.
    pub fn far_mean(&self, u: &dyn Sampled, ranks: &mut dyn Ranks) -> f64 {
        let domain = self.medium.domain();
        let [total, area] = ranks.total(self.farthest().fold([0.0; 2], |[total, area], (point, face)| {
            let own = domain.area(point, face);
            [total + own * u.at(domain.local(point)), area + own]
        }));
        if area > 0.0 { total / area } else { 0.0 }
    }

    /// Gives the open faces across an axis the fluxes that balance their last layer. The arrays `u` and `f` have the layers, and
    /// `scale` multiplies the operator. Only the points count for which `is_known` holds, given their index and their `u`.
    pub fn balance_fluxes(
        &self,
        (own, axis): (&Domain, usize),
        ([u, f], scale): ([&dyn Sampled; 2], f64),
        is_known: impl Fn(Point, f64) -> bool,
        mut fluxes: ArrayViewMut3<f64>,
    ) {
        let (whole, line) = (self.medium.domain(), &own.axes[axis]);
        let [u, f] = [u, f].map(|array| Surrounded::by_nothing(array, whole));
        for face in own.open_faces().filter(|face| face.axis == axis) {
            let (outer, inner, sign) = (face.side, face.opposite().side, [-1.0, 1.0][face.side as usize]);
            for point in points_of(own.own(own.layer(face))).filter(|&point| own.is_unknown(point)) {
                let at: Point = array::from_fn(|axis| self.inside[axis].start + point[axis]);
                if self.medium.masked_value(at).is_some() || !is_known(own.local(point), u.at(at)) {
                    continue;
                }
                let on = |side: Side| -> Point {
                    array::from_fn(|k| own.local(point)[k] + if k == axis { side as usize } else { 0 })
                };
                let entering = sign * fluxes[on(inner)] * line.area(point[axis], inner);
                let leaving = self.medium.outflow(at, face, |at| u.at(at)) * whole.axes[axis].area(at[axis], outer);
                // The outer part of a node has no source. Its open faces share what that leaves.
                let faces = own.open_faces().filter(|&open| own.neighbour(point, open).is_none()).count() as f64;
                let surplus = f.at(at) / scale * (whole.volume(at) / own.volume(point) - 1.0) / faces;
                let gain = (leaving - entering) / whole.axes[axis].volume(at[axis]) + surplus * line.spacing();
                fluxes[on(outer)] = sign * (entering + line.volume(point[axis]) * gain) / line.area(point[axis], outer);
            }
        }
    }

    fn farthest(&self) -> impl Iterator<Item = (Point, Face)> {
        let domain = self.medium.domain();
        let layers =
            self.ends.iter().flat_map(|&face| points_of(domain.own(domain.layer(face))).map(move |at| (at, face)));
        layers.filter(|&(point, _)| self.medium.masked_value(point).is_none())
    }
}
