//! Coefficients and masks, and how they get into a medium or a plate.

use std::iter::repeat;

use ndarray::{ArrayD, ArrayRefD, CowArray, IxDyn};
use stencilmg::{Mask, Medium, Plate, Stencil, StencilError, Values};
use stencilmg_stencils::{memory, strided, with_three_axes};

use crate::array::{copy_of, into_standard};
use crate::description::{Beta, Masks};
use crate::error::{Error, Place};
use crate::field::Field;
use crate::lattice::Lattice;

/// A field on the whole grid, with a constant kept as one number. The medium checks the values that it uses.
#[derive(Clone)]
pub(crate) enum Samples<'a> {
    Constant(f64),
    Array(CowArray<'a, f64, IxDyn>),
}

impl<'a> Samples<'a> {
    fn of(field: &Field<'a>, lattice: &Lattice) -> Result<Self, Error> {
        field.constant().map_or_else(|| field.values(lattice).map(Self::Array), |value| Ok(Self::Constant(value)))
    }

    pub fn values(&self) -> Values<'_> {
        match self {
            Self::Constant(value) => (*value).into(),
            Self::Array(array) => array.view().into(),
        }
    }

    fn into_owned(self) -> Result<Samples<'static>, Error> {
        Ok(match self {
            Self::Constant(value) => Samples::Constant(value),
            Self::Array(array) => Samples::Array(into_standard(array)?.into()),
        })
    }
}

/// New coefficients and masks. What is `None` stays as it is.
pub(crate) struct Material<'m, 'a> {
    pub alpha: Option<&'m Field<'a>>,
    pub beta: Option<&'m Beta<'a>>,
    pub gamma: Option<&'m Field<'a>>,
    pub capacity: Option<&'m Field<'a>>,
    pub masks: &'m Masks<'a>,
}

/// What `u` is held at, once `fixed` or `level_set` has been given. It is kept for when only they change.
pub(crate) type HeldValue = Option<Samples<'static>>;

impl Material<'_, '_> {
    /// The first key that constant coefficients cannot express.
    pub fn first_varying(&self) -> Option<&Place> {
        let field =
            [self.gamma, self.alpha, self.capacity].into_iter().flatten().find(|field| field.constant().is_none());
        let beta = self.beta.filter(|beta| beta.constant().is_none()).map(Beta::place);
        self.masks.first().or(field).map(|field| &field.place).or(beta)
    }

    /// Refuses what a fourth-order equation on so many axes cannot have.
    pub fn check_fourth_order(&self, axes: usize) -> Result<(), Error> {
        let refuse = |place: &Place, feature| Err(Error::NotOffered { place: place.clone(), feature });
        match (&self.masks.level_set, self.first_varying()) {
            (Some(Some(level_set)), _) => refuse(&level_set.place, "gamma with a level set"),
            (_, Some(place)) if axes > 2 => refuse(place, "gamma with a mask or a coefficient that varies, in 3D,"),
            _ => Ok(()),
        }
    }

    /// The same for a grid of order 4.
    pub fn check_compact(&self) -> Result<(), Error> {
        let gamma = self.gamma.filter(|gamma| !gamma.is_zero()).map(|gamma| (&gamma.place, "order 4 with gamma"));
        let obstacle = gamma.or(self
            .first_varying()
            .map(|place| (place, "order 4 with a beta for each axis, a mask or a coefficient that varies")));
        obstacle.map_or(Ok(()), |(place, feature)| Err(Error::NotOffered { place: place.clone(), feature }))
    }

    /// The value that it gives, or the default if there has been none and there may now be held points.
    pub fn new_value(&self, old: &HeldValue, lattice: &Lattice) -> Result<HeldValue, Error> {
        let Masks { fixed, level_set, value, .. } = self.masks;
        match (value, old.is_some() || fixed.is_some() || level_set.is_some()) {
            (Some(value), false) => {
                Err(value.place.invalid("`fixed` must say where this value is held, or `level_set`"))
            }
            (Some(value), true) => Samples::of(value, lattice)?.into_owned().map(Some),
            (None, may_hold) => Ok((may_hold && old.is_none()).then_some(Samples::Constant(0.0))),
        }
    }

    /// After an error the medium is half changed.
    pub fn write(&self, medium: &mut Medium, value: Option<&Samples>, points: &[Vec<f64>]) -> Result<(), Error> {
        self.write_all_but_gamma(medium, value, points)?;
        check_uncovered(medium)
    }

    pub fn write_plate(&self, plate: &mut Plate, value: Option<&Samples>, points: &[Vec<f64>]) -> Result<(), Error> {
        self.write_all_but_gamma(plate.medium_mut(), value, points)?;
        if let Some(gamma) = self.gamma {
            let lattice = &Lattice::of(points, plate.domain());
            plate.set_gamma(Samples::of(gamma, lattice)?.values()).map_err(located(&gamma.place, lattice))?;
        }
        check_uncovered(plate.medium())
    }

    /// Masks go first, since they say which values are used.
    fn write_all_but_gamma(
        &self,
        medium: &mut Medium,
        value: Option<&Samples>,
        points: &[Vec<f64>],
    ) -> Result<(), Error> {
        let lattice = &Lattice::of(points, medium.domain());
        match &self.masks.solid {
            Some(solid) if solid.is_zero() => medium.remove_mask(Mask::Solid),
            Some(solid) => {
                medium.set_solid(&flags(&solid.sample(lattice)?)?.0).map_err(located(&solid.place, lattice))?
            }
            None => {}
        }
        value.map_or(Ok(()), |value| self.write_held(medium, value, lattice))?;
        if let Some(alpha) = self.alpha {
            medium.set_alpha(Samples::of(alpha, lattice)?.values()).map_err(located(&alpha.place, lattice))?;
        }
        // A number is left to the time stepper, and keeps a problem separable.
        if let Some(capacity) = self.capacity {
            let values =
                if capacity.constant().is_some() { Samples::Constant(1.0) } else { Samples::of(capacity, lattice)? };
            medium.set_capacity(values.values()).map_err(located(&capacity.place, lattice))?;
        }
        match self.beta {
            Some(Beta::Shared(beta)) => {
                medium.set_beta(Samples::of(beta, lattice)?.values()).map_err(located(&beta.place, lattice))?;
            }
            Some(Beta::PerAxis(fields)) => {
                fields.iter().try_for_each(|(axis, beta)| write_axis_beta(medium, *axis, beta, points))?;
            }
            None => {}
        }
        Ok(())
    }

    /// A medium takes a mask together with its value, so a new value takes the old mask again.
    fn write_held(&self, medium: &mut Medium, value: &Samples, lattice: &Lattice) -> Result<(), Error> {
        let Masks { fixed, level_set, value: new_value, .. } = self.masks;
        let of_value = &new_value.as_ref().map_or(Place::default().child("value", None), |value| value.place.clone());
        let is_solid =
            |medium: &Medium| mask_of(medium, Mask::Solid).map(|mask| mask.into_iter().flatten().chain(repeat(false)));
        let surface = match level_set {
            Some(Some(field)) => Some(field.sample_unless(lattice, is_solid(medium)?)?),
            Some(None) => {
                medium.remove_mask(Mask::LevelSet);
                None
            }
            None => {
                new_value.as_ref().and(medium.level_set()).map(|old| copy_of(&old)).transpose()?.map(CowArray::from)
            }
        };
        surface
            .iter()
            .try_for_each(|surface| medium.set_level_set(surface, value.values()))
            .map_err(located(of_value, lattice))?;
        let (mask, labels) = match fixed {
            Some(fixed) if fixed.is_zero() => {
                medium.remove_mask(Mask::Fixed);
                (None, None)
            }
            Some(fixed) => {
                let values = fixed.sample_unless(lattice, is_solid(medium)?)?;
                let (mask, is_plain) = flags(&values)?;
                (Some(mask), if is_plain { None } else { labels_of(&values)? })
            }
            None if new_value.is_some() => {
                let labels = medium.labels().map(|labels| collected(labels.shape(), labels.iter().copied()));
                (mask_of(medium, Mask::Fixed)?, labels.transpose()?)
            }
            None => (None, None),
        };
        match (mask, labels) {
            (_, Some(labels)) => medium.set_electrodes(&labels, value.values()),
            (mask, None) => mask.iter().try_for_each(|mask| medium.set_fixed(mask, value.values())),
        }
        .map_err(located(of_value, lattice))
    }
}

fn check_uncovered(medium: &Medium) -> Result<(), Error> {
    medium.check().map_err(|error| Error::nowhere(format!("the new mask uncovers a bad value: {error}")))
}

/// An array with one more entry along the axis is on the faces.
fn write_axis_beta(medium: &mut Medium, axis: usize, beta: &Field, points: &[Vec<f64>]) -> Result<(), Error> {
    let (mut own, count) = (medium.domain().block(), points[axis].len());
    if !beta.is_on_faces(axis, medium.domain())? {
        let lattice = &Lattice::of(points, medium.domain());
        return medium.set_axis_beta(axis, Samples::of(beta, lattice)?.values()).map_err(located(&beta.place, lattice));
    }
    let line = &medium.domain().axes()[axis];
    let faces = memory::collect((0..count).map(|index| line.bounds(index)[0]).chain([line.bounds(count - 1)[1]]));
    let faces = faces.map_err(|error| beta.place.refusal(error))?;
    let mut points: Vec<&[f64]> = points.iter().map(Vec::as_slice).collect();
    points[axis] = &faces;
    own[axis].end += 1;
    let lattice = &Lattice::within(&points, medium.domain(), own);
    medium.set_face_beta(axis, &beta.values(lattice)?).map_err(located(&beta.place, lattice))
}

/// Where values are not 0, and whether all those are 1.
fn flags(values: &ArrayRefD<f64>) -> Result<(ArrayD<bool>, bool), Error> {
    let flags = memory::filled(values.len(), false).map_err(stencilmg::Error::from)?;
    let (mut flags, mut is_plain) = (ArrayD::from_shape_vec(values.shape(), flags).expect("one a point"), true);
    strided::copy(with_three_axes(values.view()), with_three_axes(flags.view_mut()), |to, from, _| {
        *to = from != 0.0;
        is_plain &= (from == 0.0) | (from == 1.0);
    });
    Ok((flags, is_plain))
}

/// Values that are all whole numbers. One that is not finite lies under a solid.
fn labels_of(values: &ArrayRefD<f64>) -> Result<Option<ArrayD<i32>>, Error> {
    let label = |value: &f64| if value.is_finite() { *value as i32 } else { 0 };
    let are_whole = values.iter().all(|value| !value.is_finite() || f64::from(label(value)) == *value);
    are_whole.then(|| collected(values.shape(), values.iter().map(label))).transpose()
}

pub(crate) fn mask_of(medium: &Medium, mask: Mask) -> Result<Option<ArrayD<bool>>, Error> {
    medium.points_of_mask(mask).map(|points| collected(medium.domain().shape(), points)).transpose()
}

fn collected<T>(shape: &[usize], values: impl Iterator<Item = T>) -> Result<ArrayD<T>, Error> {
    let mut all = memory::reserve(shape.iter().product()).map_err(stencilmg::Error::from)?;
    values.for_each(|value| all.push(value));
    Ok(ArrayD::from_shape_vec(shape, all).expect("one a point"))
}

/// Points a refusal of some samples at their key, and at the place in the whole grid.
fn located<'l>(place: &'l Place, lattice: &'l Lattice) -> impl Fn(StencilError) -> Error + 'l {
    move |mut error| match &mut error {
        StencilError::Coefficient { value, index, .. } | StencilError::NotFinite { value, index, .. }
            if !value.is_finite() && !index.is_empty() =>
        {
            place.invalid(lattice.not_finite(index, *value))
        }
        StencilError::Coefficient { index, .. } => {
            *index = lattice.whole_index(index);
            place.refusal(error)
        }
        _ => place.refusal(error),
    }
}
