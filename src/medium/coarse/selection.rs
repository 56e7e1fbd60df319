//! Which planes, rows and columns each level keeps.
//!
//! Point relaxation smooths along an axis only where the grid is about as fine as it is along any other, so only the
//! planes there are dropped: that is semi-coarsening. Relaxation along lines smooths however thin the rows are.

use stencilmg_stencils::axis::Axis;
use stencilmg_stencils::{Domain, Side, StencilError, memory};

use super::split::Split;
use crate::grid::Layout;

/// A plane is dropped if it is less than this many times as wide as the thinnest along another axis.
const TOLERATED: f64 = 2.0 * (1.0 - 1e-6);

/// Lines cost more than points, so they must shrink the coarse levels to this share.
pub const WORTH_LINES: f64 = 0.7;

/// The unknowns of one axis of a level.
#[derive(Clone)]
struct Positions {
    from_wall: Vec<f64>,
    length: f64,
    periodic: bool,
    /// Whether the low wall takes flux, so that the first plane needs no neighbour there.
    drains: bool,
}

impl Positions {
    fn finest(axis: &Axis) -> Result<Self, StencilError> {
        let from_wall = |index| match axis.is_uniform() {
            true => (index as f64 + if axis.node { 0.0 } else { 0.5 }) * axis.spacing(),
            false => axis.coordinate(index) - axis.origin,
        };
        let drains = !axis.ends[Side::Low as usize].floats();
        Ok(Self {
            from_wall: memory::collect(axis.unknowns().map(from_wall))?,
            length: axis.size,
            periodic: axis.periodic(),
            drains,
        })
    }

    fn count(&self) -> usize {
        self.from_wall.len()
    }

    /// The distance from a plane to the one before. At a wall that is its mirror image, or as far as the next.
    fn gap(&self, index: usize) -> f64 {
        let (x, last) = (&self.from_wall, self.count() - 1);
        match index {
            _ if 0 < index && index <= last => x[index] - x[index - 1],
            _ if self.periodic || last == 0 => self.length - x[last] + x[0],
            0 => (2.0 * x[0]).max(x[1] - x[0]),
            _ => (2.0 * (self.length - x[last])).max(x[last] - x[last - 1]),
        }
    }

    fn width(&self, index: usize) -> f64 {
        0.5 * (self.gap(index) + self.gap(index + 1))
    }

    /// Infinite if there is nothing to coarsen.
    fn least_width(&self) -> f64 {
        (0..self.count()).filter(|_| self.count() > 1).map(|index| self.width(index)).fold(f64::INFINITY, f64::min)
    }

    /// Drops every other plane among those no wider than `limit`.
    fn split(&self, limit: f64) -> Result<Split, StencilError> {
        let (count, mut dropped) = (self.count(), memory::filled(self.count(), false)?);
        let order = match count {
            1 => 0..0,
            // An odd count leaves two kept planes side by side. They go where the gap is longest.
            _ if self.periodic => {
                let longest = (0..count).map(|index| self.gap(index)).fold(0.0, f64::max);
                let start = (0..count).find(|&index| self.gap(index) >= (1.0 - 1e-9) * longest).unwrap_or(0);
                start + 1..start + count
            }
            _ => usize::from(!self.drains && (count > 2 || self.width(1) <= limit))..count,
        };
        let mut follows_dropped = false;
        for index in order.map(|index| if index < count { index } else { index - count }) {
            follows_dropped = !follows_dropped && self.width(index) <= limit;
            dropped[index] = follows_dropped;
        }
        Split::new(&dropped)
    }
}

/// Where the unknowns of a level are.
#[derive(Clone)]
pub struct Selection([Positions; 3]);

/// The way from a level to the next.
pub struct Coarsening {
    pub splits: [Split; 3],
    /// Whether the level must be relaxed along lines that cross its rows.
    pub needs_lines: bool,
    /// The least eigenvalue of `D⁻¹A` that a mode can have and still be too rough for the next level.
    pub least_rough: f64,
}

impl Selection {
    pub fn finest(domain: &Domain, layout: Layout) -> Result<Self, StencilError> {
        memory::all(layout.order.map(|axis| Positions::finest(&domain.axes()[axis]))).map(Self)
    }

    pub fn counts(&self) -> [usize; 3] {
        self.0.each_ref().map(Positions::count)
    }

    pub fn width(&self, axis: usize, index: usize) -> f64 {
        self.0[axis].width(index)
    }

    /// The longest side of the box over the least spacing.
    pub fn aspect(&self) -> f64 {
        let least = self.0.iter().map(Positions::least_width).fold(f64::INFINITY, f64::min);
        self.0.iter().filter(|axis| axis.count() > 1).map(|axis| axis.length / least).fold(1.0, f64::max)
    }

    /// What to drop, unless this is a single point. Each axis acts as if it were `stretch` times as long. Lines may take
    /// on rows that are up to `flattest` times as thin as the planes and the columns that are dropped.
    pub fn choose(&self, stretch: [f64; 3], flattest: f64) -> Result<Option<Coarsening>, StencilError> {
        if self.counts() == [1; 3] {
            return Ok(None);
        }
        let least = [0, 1, 2].map(|axis| (self.0[axis].least_width() * stretch[axis]).max(f64::MIN_POSITIVE));
        let thinnest_other = |axis: usize, least: [f64; 3]| least[(axis + 1) % 3].min(least[(axis + 2) % 3]);
        let split = |least: [f64; 3], slack: f64| {
            memory::all([0, 1, 2].map(|axis| self.0[axis].split(slack * thinnest_other(axis, least) / stretch[axis])))
        };
        let mut slack = TOLERATED;
        let by_points = loop {
            match split(least, slack)? {
                splits if splits.iter().any(Split::coarsens) => break splits,
                _ => slack *= 2.0,
            }
        };
        let points = |splits: &[Split; 3]| splits.iter().map(Split::count).product::<usize>() as f64;
        let by_lines = (flattest > 1.0 && least[1].is_finite())
            .then(|| split([least[0], flattest * least[1], least[2]], slack))
            .transpose()?
            .filter(|by_lines| points(by_lines) <= WORTH_LINES * points(&by_points));
        let (needs_lines, splits) = (by_lines.is_some(), by_lines.unwrap_or(by_points));

        // That mode is rough across the widest planes that are dropped, and smooth along the others.
        let least_rough = (0..3).map(|axis| {
            let dropped = (0..self.0[axis].count()).filter(|&index| splits[axis].coarse(index).is_none());
            let widest = dropped.map(|index| self.width(axis, index) * stretch[axis]).fold(0.0, f64::max);
            let others = (0..3).filter(|&other| other != axis && !(needs_lines && other == 1));
            (1.0 + others.map(|other| (widest / least[other]).powi(2)).sum::<f64>()).recip()
        });
        Ok(Some(Coarsening { least_rough: least_rough.fold(1.0, f64::min), needs_lines, splits }))
    }

    pub fn coarsen(&mut self, splits: &[Split; 3]) {
        for (axis, split) in self.0.iter_mut().zip(splits) {
            (0..split.count()).for_each(|coarse| axis.from_wall[coarse] = axis.from_wall[split.fine(coarse)]);
            axis.from_wall.truncate(split.count());
        }
    }

    /// The points of all coarser levels over those of this one, for a medium that is the same along every axis.
    pub fn coarse_share(mut self, flattest: f64) -> Result<f64, StencilError> {
        let points = |selection: &Self| selection.counts().iter().product::<usize>() as f64;
        let (fine, mut coarse) = (points(&self), 0.0);
        while let Some(Coarsening { splits, .. }) = self.choose([1.0; 3], flattest)? {
            self.coarsen(&splits);
            coarse += points(&self);
        }
        Ok(coarse / fine)
    }
}
