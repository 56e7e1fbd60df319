//! A medium in slabs that takes its masks and coefficients from one in blocks.

use ndarray::{Array3, ArrayD, ArrayView3, Axis, aview0};

use super::masks::{FIXED, SOLID};
use super::values::Stored;
use super::{Mask, Medium, Placement, Values, check_one_face};
use crate::domain::Ranks;
use crate::twin::{Courier, Site, turned_axis};
use crate::{Point, StencilError, flux, memory, points_of, with_three_axes};

/// Values that have arrived in the slabs.
pub(super) enum Arrived {
    Constant(f64),
    Array(ArrayD<f64>),
}

impl Arrived {
    pub fn values(&self) -> Values<'_> {
        match self {
            Self::Constant(value) => (*value).into(),
            Self::Array(array) => array.into(),
        }
    }
}

/// The way from a medium in blocks to its twin. A block with no points has no say in what the medium is.
pub(super) struct Move<'a> {
    pub from: &'a Medium,
    pub courier: &'a mut dyn Courier,
}

impl Move<'_> {
    pub fn agree(&mut self, outcome: Result<(), StencilError>) -> Result<(), StencilError> {
        self.courier.agree_on(outcome)
    }

    /// The least and the greatest on any rank.
    fn bounds(&mut self, own: f64) -> [f64; 2] {
        let (ranks, is_empty): (&mut dyn Ranks, _) = (self.courier, self.from.domain.shape().contains(&0));
        let [below, above] = ranks.most(if is_empty { [f64::NEG_INFINITY; 2] } else { [-own, own] });
        [-below, above]
    }

    /// A choice that all blocks must have made alike.
    fn common(&mut self, own: u8, what: &str) -> Result<u8, StencilError> {
        let [least, most] = self.bounds(own.into());
        if least == most { Ok(most as u8) } else { Err(StencilError::NotOffered(what.into())) }
    }

    fn array(&mut self, site: Site, own: Option<ArrayView3<f64>>, to: &Medium) -> Result<ArrayD<f64>, StencilError> {
        let turned =
            if let Site::Faces(axis) = site { Site::Faces(turned_axis(axis, self.courier.turn())) } else { site };
        let (ranks, shape): (&mut dyn Ranks, _) = (self.courier, to.shape_at(turned));
        let mut arrived = ranks.agree(zeros(shape))?;
        let nothing = aview0(&0.0);
        let nothing = nothing.broadcast(self.from.shape_at(site)).expect("one value fits any shape");
        self.courier.carry(site, own.map_or(nothing, |own| own.reborrow()), arrived.view_mut())?;
        Ok(arrived.into_shape_with_order(&shape[..to.domain.shape().len()]).expect("the other axes have one point"))
    }

    pub fn values(&mut self, site: Site, stored: &Stored, to: &Medium) -> Result<Arrived, StencilError> {
        let (constant, values) = stored.parts();
        let [least, most] = self.bounds(if stored.is_uniform() { constant } else { f64::INFINITY });
        if least == most && most.is_finite() {
            return Ok(Arrived::Constant(most));
        }
        let (shape, constant) = (self.from.shape_at(site), aview0(&constant));
        let own = ArrayView3::from_shape(shape, values).ok().or(constant.broadcast(shape));
        self.array(site, own, to).map(Arrived::Array)
    }

    /// A number for each point, from its position and its flags.
    fn marks(&mut self, to: &Medium, mark: impl Fn(usize, u8) -> i32) -> Result<ArrayD<f64>, StencilError> {
        let marks = memory::collect(self.from.flags.iter().enumerate().map(|(at, &flags)| f64::from(mark(at, flags))));
        let ranks: &mut dyn Ranks = self.courier;
        let marks = ranks.agree(marks)?;
        self.array(Site::Points, ArrayView3::from_shape(self.from.shape_at(Site::Points), &marks).ok(), to)
    }

    /// Two blocks that meet have both given the face between them. Under a mask it may be unused, and so anything.
    fn check_shared_faces(&mut self, axis: usize, arrived: &Arrived) -> Result<(), StencilError> {
        let (from, Arrived::Array(arrived)) = (self.from, arrived) else { return Ok(()) };
        let (ranks, shape): (&mut dyn Ranks, _) = (self.courier, from.shape_at(Site::Faces(axis)));
        let mut taken = ranks.agree(zeros(shape))?;
        self.courier.carry_back(Site::Faces(axis), with_three_axes(arrived.view()), taken.view_mut())?;
        let mut last = shape.map(|len| 0..if from.domain.shape().contains(&0) { 0 } else { len });
        last[axis].start = taken.len_of(Axis(axis)) - 1;
        self.agree(points_of(last).try_for_each(|index @ [i, j, k]| {
            let own = from.axis_beta[axis].at((i * shape[1] + j) * shape[2] + k);
            check_one_face("the ends of two blocks that meet", [taken[index], own], &index[..from.domain.shape().len()])
        }))
    }
}

impl Medium {
    fn shape_at(&self, site: Site) -> Point {
        let points = self.domain.block().map(|own| own.len());
        if let Site::Faces(axis) = site { flux::face_shape(&self.domain, axis).unwrap_or(points) } else { points }
    }

    /// Takes the held values, and all else if that `has_changed`.
    pub(crate) fn take(
        &mut self,
        from: &Self,
        has_changed: bool,
        courier: &mut dyn Courier,
    ) -> Result<(), StencilError> {
        let way = &mut Move { from, courier };
        self.take_masks(way, has_changed)?;
        if has_changed { self.take_coefficients(way) } else { Ok(()) }
    }

    fn take_masks(&mut self, way: &mut Move, has_changed: bool) -> Result<(), StencilError> {
        let (from, masks) = (way.from, way.common(way.from.masks, "a mask that only some ranks set")?);
        let is_set = |mask: Mask| masks & mask as u8 != 0;
        Mask::ALL.into_iter().filter(|&mask| !is_set(mask)).for_each(|mask| self.remove_mask(mask));
        if is_set(Mask::Solid) && has_changed {
            let solid = way.marks(self, |_, flags| (flags & SOLID).into())?;
            way.agree(mapped(&solid, |mark| mark != 0.0).and_then(|solid| self.set_solid(&solid)))?;
        }
        if is_set(Mask::LevelSet) {
            let own = ArrayView3::from_shape(from.shape_at(Site::Points), from.level_set.parts().1).ok();
            let (levels, values) =
                (way.array(Site::Points, own, self)?, way.values(Site::Points, &from.inside_values, self)?);
            way.agree(self.set_level_set(&levels, values.values()))?;
        }
        if is_set(Mask::Fixed) {
            let label =
                |at: usize, flags: u8| from.labels.points.get(at).copied().unwrap_or((flags & FIXED != 0).into());
            let (labels, values) = (way.marks(self, label)?, way.values(Site::Points, &from.fixed_values, self)?);
            let outcome = match way.bounds(from.labels.points.len() as f64) {
                [_, 0.0] => mapped(&labels, |mark| mark != 0.0).and_then(|mask| self.set_fixed(&mask, values.values())),
                _ => {
                    mapped(&labels, |mark| mark as i32).and_then(|labels| self.set_electrodes(&labels, values.values()))
                }
            };
            way.agree(outcome)?;
        }
        Ok(())
    }

    fn take_coefficients(&mut self, way: &mut Move) -> Result<(), StencilError> {
        type Setter = fn(&mut Medium, Values) -> Result<(), StencilError>;
        let from = way.from;
        let shared: [(_, Setter); 3] = [
            (&from.alpha, |to, alpha| to.set_alpha(alpha)),
            (&from.capacity, |to, capacity| to.set_capacity(capacity)),
            (&from.beta, |to, beta| to.set_beta(beta)),
        ];
        let mut placements = [Placement::Shared as u8; 3];
        for (placement, own) in placements.iter_mut().zip(from.placements).take(from.domain.shape().len()) {
            *placement = way.common(own as u8, "a beta that the ranks give in different places")?;
        }
        // A `beta` that no axis uses may be at fault.
        let is_used = placements[..from.domain.shape().len()].contains(&(Placement::Shared as u8));
        for (stored, set) in shared.into_iter().take(2 + usize::from(is_used)) {
            let arrived = way.values(Site::Points, stored, self)?;
            way.agree(set(self, arrived.values()))?;
        }
        for (axis, placement) in placements.into_iter().enumerate().filter(|(_, own)| *own != Placement::Shared as u8) {
            let (turned, is_on_faces) = (turned_axis(axis, way.courier.turn()), placement == Placement::Faces as u8);
            let beta =
                way.values(if is_on_faces { Site::Faces(axis) } else { Site::Points }, &from.axis_beta[axis], self)?;
            if is_on_faces && !self.has_mask() {
                way.check_shared_faces(axis, &beta)?;
            }
            way.agree(match is_on_faces {
                true => self.set_face_beta(turned, beta.values()),
                false => self.set_axis_beta(turned, beta.values()),
            })?;
        }
        Ok(())
    }
}

fn zeros(shape: Point) -> Result<Array3<f64>, StencilError> {
    Ok(Array3::from_shape_vec(shape, memory::filled(shape.iter().product(), 0.0)?).expect("one a point"))
}

fn mapped<T>(marks: &ArrayD<f64>, convert: impl Fn(f64) -> T) -> Result<ArrayD<T>, StencilError> {
    let values = memory::collect(marks.iter().map(|&mark| convert(mark)))?;
    Ok(ArrayD::from_shape_vec(marks.shape(), values).expect("one a point"))
}
