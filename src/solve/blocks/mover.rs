//! Takes arrays between the caller's blocks and the slabs, on routes that are planned once.

use std::ops::Range;

use ndarray::{ArrayView3, ArrayViewMut3};
use stencilmg_stencils::axis::Axis;
use stencilmg_stencils::domain::{Points, Ranks, Window};
use stencilmg_stencils::twin::{Courier, Site, turned_axis};
use stencilmg_stencils::{Point, StencilError};

use super::cut::Cut;
use super::route::{Layout, Parcels, Route};
use crate::comm::{Among, Communicator};
use crate::driver::{View, ViewMut};
use crate::simd::{Region, Span};

#[derive(Clone, Copy, PartialEq)]
pub enum Way {
    ToSlabs,
    ToBlocks,
}

pub struct Mover {
    pub cut: Cut,
    /// The twin's.
    pub axes: [Axis; 3],
    /// Its ranks are in the order of the slabs.
    pub communicator: Communicator,
    routes: Vec<(Site, Way, Route)>,
    parcels: Parcels,
}

impl Mover {
    pub fn new(cut: Cut, axes: &[Axis; 3], communicator: Communicator) -> Self {
        let axes = cut.turn.map(|axis| axes[axis].clone());
        Self { cut, axes, communicator, routes: Vec::new(), parcels: Parcels::default() }
    }

    /// The arrays have the caller's axes on one side, and the twin's on the other.
    pub fn take(&mut self, (site, way): (Site, Way), from: View, to: ViewMut) -> Result<(), StencilError> {
        let (index, turn) = (self.plan(site, way)?, self.cut.turn);
        let (from, to) = if way == Way::ToSlabs { (from.permuted(turn), to) } else { (from, to.permuted(turn)) };
        self.routes[index].2.carry(from, to, &mut self.parcels, &mut self.communicator);
        Ok(())
    }

    /// Whether every rank's block is its slab there.
    pub fn moves_nothing(&mut self, site: Site) -> Result<bool, StencilError> {
        let [there, back] = [self.plan(site, Way::ToSlabs)?, self.plan(site, Way::ToBlocks)?];
        Ok(self.routes[there].2.is_local && self.routes[back].2.is_local)
    }

    /// That of this rank's array in its slab.
    pub fn shape_at(&self, site: Site) -> Point {
        self.boxes(site, self.slab_of(self.communicator.rank()), true)[0].map(Span::len)
    }

    pub fn bytes(&self) -> usize {
        self.parcels.iter().map(|parcel| parcel.bytes()).sum()
    }

    fn plan(&mut self, site: Site, way: Way) -> Result<usize, StencilError> {
        if let Some(index) = self.routes.iter().position(|route| (route.0, route.1) == (site, way)) {
            return Ok(index);
        }
        let ranks = 0..self.cut.blocks.len();
        let blocks: Layout = ranks.clone().map(|rank| self.boxes(site, self.cut.blocks[rank].clone(), false)).collect();
        let slabs: Layout = ranks.map(|rank| self.boxes(site, self.slab_of(rank), true)).collect();
        let period = (self.axes[0].periodic() && matches!(site, Site::Wall(_))).then(|| self.axes[0].count());
        let ends = if way == Way::ToSlabs { [&blocks, &slabs] } else { [&slabs, &blocks] };
        let route = Route::new(ends, period, &mut self.communicator)?;
        self.communicator.agree(route.reserve(&mut self.parcels))?;
        self.routes.push((site, way, route));
        Ok(self.routes.len() - 1)
    }

    fn slab_of(&self, rank: usize) -> Points {
        [self.cut.slabs[rank].clone(), 0..self.axes[1].count(), 0..self.axes[2].count()]
    }

    /// The box of an array at a site for a rank that has these points, and the part of that which is its own to give.
    fn boxes(&self, site: Site, points: Points, is_slab: bool) -> [Region; 2] {
        let span = |range: &Range<usize>| Span::new(range.start as isize, range.end as isize);
        let (mut array, is_empty) = (points.each_ref().map(span), points.iter().any(Range::is_empty));
        match site {
            Site::Points => {}
            Site::Unknowns => array = [0, 1, 2].map(|axis| array[axis].meet(span(&self.axes[axis].unknowns()))),
            Site::Faces(axis) => {
                let (axis, mut offered) = (turned_axis(axis, self.cut.turn), array);
                offered[axis].end += isize::from(!is_empty && points[axis].end == self.axes[axis].count());
                array[axis].end += 1;
                return [array, offered];
            }
            Site::Wall(face) => {
                let axis = turned_axis(face.axis, self.cut.turn);
                if is_slab {
                    let kept = Window::around(&self.axes[0], &points[0]).points;
                    array[0] = Span::new(kept.start, kept.end);
                }
                array[axis] = array[axis].meet(Span::single(self.axes[axis].end_point(face.side) as isize));
            }
        }
        [array; 2]
    }
}

impl Ranks for Mover {
    fn reduce(&mut self, values: &mut [f64], combine: fn(f64, f64) -> f64) {
        Among(Some(&mut self.communicator)).reduce(values, combine);
    }

    fn agree_on(&mut self, outcome: Result<(), StencilError>) -> Result<(), StencilError> {
        self.communicator.agree(outcome)
    }
}

impl Courier for Mover {
    fn turn(&self) -> Point {
        self.cut.turn
    }

    fn slab(&self) -> Range<usize> {
        self.cut.slabs[self.communicator.rank()].clone()
    }

    fn carry(&mut self, site: Site, from: ArrayView3<f64>, to: ArrayViewMut3<f64>) -> Result<(), StencilError> {
        self.take((site, Way::ToSlabs), View::F64(from), ViewMut::F64(to))
    }

    fn carry_back(&mut self, site: Site, from: ArrayView3<f64>, to: ArrayViewMut3<f64>) -> Result<(), StencilError> {
        self.take((site, Way::ToBlocks), View::F64(from), ViewMut::F64(to))
    }
}
