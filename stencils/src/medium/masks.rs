//! The points that have no equation: solid ones, fixed ones, and the inside of a level set.

use std::fmt;

use ndarray::{ArrayRef, ArrayView3, ArrayViewD, ArrayViewMut3, Dimension, aview0};

use super::ghosts::{Ghosts, Kind};
use super::level_set::REACH;
use super::values::{Rule, Stored};
use super::{Medium, Values, where_none};
use crate::{Point, StencilError, memory, next_revision, strided, with_three_axes};

/// A way to take points out of a [`Medium`]. Where two have the same point, the earlier one here counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mask {
    /// That of [`Medium::set_solid`].
    Solid = 1,
    /// That of [`Medium::set_level_set`].
    LevelSet = 2,
    /// That of [`Medium::set_fixed`].
    Fixed = 4,
}

impl Mask {
    #[doc(hidden)]
    pub const ALL: [Self; 3] = [Self::Solid, Self::LevelSet, Self::Fixed];
}

impl fmt::Display for Mask {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Solid => "solid",
            Self::LevelSet => "level_set",
            Self::Fixed => "fixed",
        })
    }
}

pub(super) const SOLID: u8 = Mask::Solid as u8;
pub(super) const INSIDE: u8 = Mask::LevelSet as u8;
pub(super) const FIXED: u8 = Mask::Fixed as u8;
pub(super) const HELD: u8 = INSIDE | FIXED;

const FIXED_VALUE: Rule = Rule::Finite("the fixed value");
const LEVEL_SET: Rule = Rule::Finite("the level set");

/// Whether a point with these flags is held at a value of a mask's.
#[inline]
pub(super) fn is_held(flags: u8) -> bool {
    flags & SOLID == 0 && flags & HELD != 0
}

/// Whether it lies inside a level set, and is not solid.
#[inline]
pub(super) fn is_inside(flags: u8) -> bool {
    flags & (SOLID | INSIDE) == INSIDE
}

impl Medium {
    /// Marks the points that no flux enters. `u` is 0 there.
    pub fn set_solid<D: Dimension>(&mut self, mask: &ArrayRef<bool, D>) -> Result<(), StencilError> {
        self.prepare_mask("the solid mask", mask.shape())?;
        self.set_flag(SOLID, with_three_axes(mask.view()), |is_set| is_set);
        Ok(())
    }

    /// Marks the points where `u` is held at `values`, unless they are solid. It overrides a Dirichlet node's data.
    pub fn set_fixed<'a, D: Dimension>(
        &mut self,
        mask: &ArrayRef<bool, D>,
        values: impl Into<Values<'a>>,
    ) -> Result<(), StencilError> {
        self.prepare_mask("the fixed mask", mask.shape())?;
        let mask = with_three_axes(mask.view());
        let used = mask.iter().zip(where_none(&self.flags, SOLID | INSIDE)).map(|(is_set, is_bare)| is_set & is_bare);
        self.fixed_values.set(FIXED_VALUE, values.into(), self.domain.shape(), used)?;
        self.set_flag(FIXED, mask, |is_set| is_set);
        self.labels = Default::default();
        Ok(())
    }

    /// Holds `u` at `values` where `level_set` is not positive, as a curved electrode does.
    ///
    /// The surface lies between the points, where the level set crosses 0, so the solution is accurate to second order. Any
    /// smooth function with that zero will do; it need not be a distance. The value on the surface is extrapolated from
    /// the inside, and no coefficient is read there.
    pub fn set_level_set<'a, D: Dimension>(
        &mut self,
        level_set: &ArrayRef<f64, D>,
        values: impl Into<Values<'a>>,
    ) -> Result<(), StencilError> {
        self.prepare_mask("the level set", level_set.shape())?;
        let (shape, new, levels) = (self.domain.shape(), level_set.into(), with_three_axes(level_set.view()));
        let survey = LEVEL_SET.survey(&new, shape, where_none(&self.flags, SOLID))?;
        let has_moved = !self.level_set.equals(level_set);
        self.level_set.reserve(level_set.len())?;
        let ghosts = (self.ghosts.depth() < REACH).then(|| Ghosts::new(&self.domain, REACH)).transpose()?;
        let used = levels.iter().zip(where_none(&self.flags, SOLID)).map(|(level, is_bare)| (*level <= 0.0) & is_bare);
        self.inside_values.set(FIXED_VALUE, values.into(), shape, used)?;

        self.level_set.copy(new, survey);
        ghosts.into_iter().for_each(|ghosts| self.ghosts = ghosts);
        if has_moved {
            self.revision = next_revision();
        }
        self.set_flag(INSIDE, levels, |level| level <= 0.0);
        Ok(())
    }

    /// Takes a mask away again.
    pub fn remove_mask(&mut self, mask: Mask) {
        if self.has(mask) {
            let shape = self.block.each_ref().map(|own| own.len());
            self.set_flag(mask as u8, aview0(&()).broadcast(shape).expect("one value fits any shape"), |()| false);
            (self.masks, self.revision) = (self.masks & !(mask as u8), next_revision());
        }
        match mask {
            Mask::LevelSet => self.level_set.clear(),
            Mask::Fixed => self.labels = Default::default(),
            Mask::Solid => {}
        }
    }

    fn prepare_mask(&mut self, name: &str, shape: &[usize]) -> Result<(), StencilError> {
        StencilError::check_shape(name, shape, self.domain.shape())?;
        if self.flags.is_empty() {
            self.flags = memory::filled(shape.iter().product(), 0)?;
        }
        Ok(())
    }

    fn set_flag<T: Copy + Default>(&mut self, flag: u8, values: ArrayView3<T>, is_set: impl Fn(T) -> bool) {
        let (mut differs, mut is_occupied) = (self.masks == 0, false);
        let flags = ArrayViewMut3::from_shape(values.dim(), &mut self.flags).expect("one a point");
        strided::copy(values, flags, |flags, value, _| {
            let set = is_set(value);
            differs |= (*flags & flag != 0) != set;
            is_occupied |= set;
            *flags = (*flags & !flag) | (flag * u8::from(set));
        });
        self.masks |= flag;
        self.occupied = (self.occupied & !flag) | (flag * u8::from(is_occupied));
        if differs {
            self.revision = next_revision();
            self.survey_used_values();
        }
    }

    pub(super) fn survey_held_values(&mut self) {
        let (shape, flags) = (self.domain.shape(), self.flags.iter());
        self.fixed_values.survey_again(FIXED_VALUE, shape, flags.clone().map(|&flags| flags == FIXED));
        self.inside_values.survey_again(FIXED_VALUE, shape, flags.map(|&flags| is_inside(flags)));
        self.level_set.survey_again(LEVEL_SET, shape, where_none(&self.flags, SOLID));
    }

    /// Of a point of the part, or of a plane next to it.
    #[inline]
    pub(super) fn flags(&self, point: Point) -> u8 {
        if self.masks == 0 { 0 } else { self.value(Kind::Flags, point) as u8 }
    }

    /// The mask that holds a point at a value, if one does.
    pub(crate) fn holding_mask(&self, point: Point) -> Option<Mask> {
        let flags = self.flags(point);
        is_held(flags).then_some(if is_inside(flags) { Mask::LevelSet } else { Mask::Fixed })
    }

    /// Until the solver has fetched them, the points of other parts may be solid.
    pub(super) fn own_flags(&self, point: Point) -> u8 {
        self.domain.position_in_block(point).map_or(SOLID, |index| self.flags.get(index).copied().unwrap_or(0))
    }

    /// The values that a held point with these flags takes its own from.
    #[inline]
    pub(super) fn held_values(&self, flags: u8) -> &Stored {
        if flags & INSIDE == 0 { &self.fixed_values } else { &self.inside_values }
    }
}

/// What the solver reads of the masks.
#[doc(hidden)]
impl Medium {
    /// The value of a point that a mask has.
    #[inline]
    pub fn masked_value(&self, point: Point) -> Option<f64> {
        match self.flags(point) {
            0 => None,
            flags => Some(if is_held(flags) { self.value(Kind::HeldValue, point) } else { 0.0 }),
        }
    }

    /// Whether a mask has each point of the part, in C order. It never ends.
    pub fn masked_points(&self) -> impl Iterator<Item = bool> {
        where_none(&self.flags, u8::MAX).map(|is_bare| !is_bare)
    }

    /// The same from a point on, along an axis.
    #[inline]
    pub fn masked_from(&self, first: Point, along: usize) -> impl Iterator<Item = bool> {
        let (index, stride) = (self.index(first), self.strides()[along]);
        (0..).map(move |step| self.flags.get(index + step * stride).is_some_and(|flags| *flags != 0))
    }

    /// Whether one mask has each of them, if it is set.
    pub fn points_of_mask(&self, mask: Mask) -> Option<impl Iterator<Item = bool>> {
        self.has(mask).then(|| self.flags.iter().map(move |flags| flags & mask as u8 != 0))
    }

    pub fn level_set(&self) -> Option<ArrayViewD<'_, f64>> {
        self.level_set.array(self.domain.shape()).filter(|_| self.has(Mask::LevelSet))
    }

    /// Gives the points of the part that a mask has their values.
    #[inline]
    pub fn write_masked_values<T: Copy>(&self, u: ArrayViewMut3<T>, narrow: impl Fn(f64) -> T) {
        let (flags, zero) = (ArrayView3::from_shape(u.dim(), &self.flags).expect("one a point"), narrow(0.0));
        if self.masks & HELD == 0 {
            return strided::copy(flags, u, |u, flags, _| *u = if flags == 0 { *u } else { zero });
        }
        strided::copy(flags, u, |u, flags, index| {
            if flags != 0 {
                *u = if is_held(flags) { narrow(self.held_values(flags).at(index)) } else { zero };
            }
        });
    }

    pub fn has(&self, mask: Mask) -> bool {
        self.masks & mask as u8 != 0
    }

    pub fn has_mask(&self) -> bool {
        self.masks != 0
    }

    /// Whether a mask has some point of this part.
    pub fn is_occupied(&self, mask: Mask) -> bool {
        self.occupied & mask as u8 != 0
    }

    /// Whether this part or a neighbour may have held points.
    pub fn has_held_points(&self) -> bool {
        self.masks & HELD != 0 || (self.has_mask() && self.domain.is_split())
    }
}
