//! What a part of a split medium knows of its neighbours.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::Medium;
use crate::domain::Sharing;
use crate::surroundings::{slot_of, slot_of_unwrapped};
use crate::{Domain, Point, StencilError, memory, points_of};

/// The kinds of value at a point that the equations of its neighbours need.
#[derive(Clone, Copy)]
pub(super) enum Kind {
    /// That of the x axis, if it is given at the points.
    Beta,
    Flags,
    HeldValue,
    LevelSet,
    Rigidity,
    Label,
}

const KINDS: [Kind; 6] = [Kind::Beta, Kind::Flags, Kind::HeldValue, Kind::LevelSet, Kind::Rigidity, Kind::Label];

/// So many planes on each side of the part. The solver fills them in, and it sees a stencil only through a shared reference.
#[derive(Debug)]
pub(super) struct Ghosts {
    depth: usize,
    /// By plane, kind and point.
    bits: Vec<AtomicU64>,
}

impl Clone for Ghosts {
    fn clone(&self) -> Self {
        Self { depth: self.depth, bits: self.bits.iter().map(|bits| bits.load(Relaxed).into()).collect() }
    }
}

impl Ghosts {
    pub fn new(domain: &Domain, depth: usize) -> Result<Self, StencilError> {
        // The flux through an open face is extrapolated from the next two, whose links a level set may cut.
        let depth = if domain.is_open() { super::level_set::REACH + 1 } else { depth };
        let plane = if domain.sharing() == Sharing::Slabs {
            KINDS.len() * domain.axes[1].count() * domain.axes[2].count()
        } else {
            0
        };
        let mut bits = memory::reserve(2 * depth * plane)?;
        bits.resize_with(2 * depth * plane, AtomicU64::default);
        Ok(Self { depth, bits })
    }

    pub fn depth(&self) -> usize {
        self.depth
    }
}

impl Medium {
    /// A value at a point of the part, or of a plane near it.
    #[inline]
    pub(super) fn value(&self, kind: Kind, point: Point) -> f64 {
        if !self.part.contains(&point[0]) {
            return self.ghost_value(kind, point);
        }
        let index = self.index(point);
        let flags = || self.flags.get(index).copied().unwrap_or(0);
        match kind {
            Kind::Beta => self.beta_of(0).at(index),
            Kind::Flags => flags().into(),
            Kind::HeldValue => self.held_values(flags()).at(index),
            Kind::LevelSet => self.level_set.at(index),
            Kind::Rigidity => self.rigidity.at(index),
            Kind::Label => self.labels.points.get(index).map_or(1.0, |&label| label.into()),
        }
    }

    fn ghost_value(&self, kind: Kind, [i, j, k]: Point) -> f64 {
        let plane = self.ghost_plane(slot_of(i, &self.part, &self.domain.axes[0], self.ghost_depth()));
        f64::from_bits(plane[(kind as usize * self.extents[1].len() + j) * self.extents[2].len() + k].load(Relaxed))
    }

    fn ghost_plane(&self, slot: usize) -> &[AtomicU64] {
        &self.ghosts.bits[slot * self.plane_values()..][..self.plane_values()]
    }
}

/// How the solver fills them in.
#[doc(hidden)]
impl Medium {
    /// The planes that a part needs on each side.
    pub fn ghost_depth(&self) -> usize {
        self.ghosts.depth
    }

    /// The values that describe a plane.
    pub fn plane_values(&self) -> usize {
        KINDS.len() * self.extents[1].len() * self.extents[2].len()
    }

    /// Writes those of a plane of the part.
    pub fn export(&self, plane: usize, values: &mut [f64]) {
        let points = || points_of([plane..plane + 1, 0..self.extents[1].len(), 0..self.extents[2].len()]);
        let own = KINDS.into_iter().flat_map(|kind| points().map(move |point| self.value(kind, point)));
        values.iter_mut().zip(own).for_each(|(to, value)| *to = value);
    }

    /// Takes those of a plane near the part. On a periodic axis its index may lie past the ends.
    pub fn import(&self, plane: isize, values: &[f64]) {
        let slot = slot_of_unwrapped(plane, &self.part, self.ghost_depth());
        self.ghost_plane(slot).iter().zip(values).for_each(|(bits, value)| bits.store(value.to_bits(), Relaxed));
    }
}
