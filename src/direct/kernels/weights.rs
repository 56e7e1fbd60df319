//! The rows of `K` and `M` along one axis.

use std::ops::Range;

use stencilmg_stencils::separable::Link;
use stencilmg_stencils::{StencilError, memory};

use crate::direct::chain::is_ring;

/// What leaks through a wall is a coupling to a value of 0 beyond it.
#[derive(Default)]
pub struct Weights {
    /// The couplings of each point to the one before, those to the next, and the masses.
    lists: Vec<f64>,
    len: usize,
    is_ring: bool,
    /// What the equation of each point counts in a norm. It is empty if that is 1 for all.
    importance: Vec<f64>,
}

impl Weights {
    /// With `divides`, each row is divided by its mass.
    pub fn fill(&mut self, links: &[Link], divides: bool) -> Result<(), StencilError> {
        let len = links.len();
        memory::resize(&mut self.lists, 3 * len, 0.0)?;
        (self.len, self.is_ring) = (len, is_ring(links));
        for (point, (link, before)) in links.iter().zip(links.last().into_iter().chain(links)).enumerate() {
            let [low, high] = if point == 0 { [link.leak, 0.0] } else { [0.0, link.leak] };
            for (list, weight) in [before.coupling + low, link.coupling + high, link.mass].into_iter().enumerate() {
                self.lists[list * len + point] = if divides { weight / link.mass } else { weight };
            }
        }
        Ok(())
    }

    /// The equations of the layers around a box count for each unit of their volume. Otherwise the rounding of those huge cells
    /// would drown the residual of the box.
    pub fn discount_layers(&mut self, links: &[Link], inside: Range<usize>) -> Result<(), StencilError> {
        memory::resize(&mut self.importance, links.len(), 1.0)?;
        for (point, (importance, link)) in self.importance.iter_mut().zip(links).enumerate() {
            *importance = if inside.contains(&point) { 1.0 } else { link.mass.recip().min(1.0) };
        }
        Ok(())
    }

    /// Keeps only some points. Their couplings to the rest then lead beyond its ends.
    pub fn cut_to(&mut self, own: Range<usize>) {
        for list in 0..3 {
            self.lists.copy_within(list * self.len + own.start..list * self.len + own.end, list * own.len());
        }
        self.lists.truncate(3 * own.len());
        if !self.importance.is_empty() {
            self.importance.truncate(own.end);
            self.importance.drain(..own.start);
        }
        (self.len, self.is_ring) = (own.len(), false);
    }

    #[inline(always)]
    pub fn importance(&self) -> &[f64] {
        &self.importance
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len
    }

    /// The three lists, from a point on.
    #[inline(always)]
    pub fn from(&self, point: usize) -> [&[f64]; 3] {
        let len = self.len;
        [&self.lists[point..len], &self.lists[len + point..2 * len], &self.lists[2 * len + point..]]
    }

    #[inline(always)]
    pub fn at(&self, point: usize) -> [f64; 3] {
        self.rungs().at(point)
    }

    #[inline(always)]
    pub fn rungs(&self) -> Rungs<'_> {
        Rungs { lists: self.from(0), is_ring: self.is_ring }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.lists[..]) + size_of_val(&self.importance[..])
    }
}

/// The same, in a form that a loop can keep in registers.
#[derive(Clone, Copy)]
pub struct Rungs<'a> {
    lists: [&'a [f64]; 3],
    is_ring: bool,
}

impl Rungs<'_> {
    #[inline(always)]
    pub fn at(&self, point: usize) -> [f64; 3] {
        [self.lists[0][point], self.lists[1][point], self.lists[2][point]]
    }

    /// The points before and after one, unless a wall is in the way.
    #[inline(always)]
    pub fn around(&self, point: usize) -> [Option<usize>; 2] {
        let last = self.lists[0].len() - 1;
        [
            point.checked_sub(1).or(self.is_ring.then_some(last)),
            if point < last { Some(point + 1) } else { self.is_ring.then_some(0) },
        ]
    }
}
