//! Coefficients and masks: sampled and checked first, and only then handed to a stencil.

use ndarray::{ArrayD, CowArray, Dimension, IxDyn};
use stencilmg::{Medium, StencilError, Values};

use crate::description::Mask;
use crate::error::Error;
use crate::field::{Field, Lattice};

/// A field on the whole grid, with a constant kept as one number.
pub(crate) enum Samples<'a> {
    Constant(f64),
    Array(CowArray<'a, f64, IxDyn>),
}

impl<'a> Samples<'a> {
    fn of(field: &Field<'a>, lattice: &Lattice) -> Result<Self, Error> {
        field.constant().map_or_else(|| field.sample(lattice).map(Self::Array), |value| Ok(Self::Constant(value)))
    }

    /// Applies the library's own test early, so that a bad `beta` cannot leave a new `alpha` behind.
    fn coefficient(name: &'static str, field: &Field<'a>, lattice: &Lattice) -> Result<Self, Error> {
        let samples = Self::of(field, lattice)?;
        let check = |value, index: &[usize]| StencilError::check_coefficient(name, value, index);
        let outcome = match &samples {
            Self::Constant(value) => check(*value, &[]),
            Self::Array(array) if array.fold(true, |valid, &value| valid & (value >= 0.0)) => Ok(()),
            Self::Array(array) => array
                .indexed_iter()
                .filter(|(_, value)| **value < 0.0)
                .try_for_each(|(index, &value)| check(value, &lattice.whole_index(index.slice()))),
        };
        outcome.map(|()| samples).map_err(|error| field.place.refusal(error))
    }

    fn values(&self) -> Values<'_> {
        match self {
            Self::Constant(value) => (*value).into(),
            Self::Array(array) => array.view().into(),
        }
    }

    fn into_owned(self) -> Samples<'static> {
        match self {
            Self::Constant(value) => Samples::Constant(value),
            Self::Array(array) => Samples::Array(array.into_owned().into()),
        }
    }
}

/// Where `u` is held, and at what. A medium takes the two together, so each is kept for when only the other changes.
pub(crate) struct Electrodes {
    mask: Option<ArrayD<bool>>,
    value: Samples<'static>,
}

impl Electrodes {
    pub const NONE: Self = Self { mask: None, value: Samples::Constant(0.0) };
}

/// New coefficients and masks. What is `None` stays as it is.
pub(crate) struct Material<'a> {
    alpha: Option<Samples<'a>>,
    beta: Option<Samples<'a>>,
    fixed: Option<ArrayD<bool>>,
    value: Option<Samples<'a>>,
    solid: Option<ArrayD<bool>>,
}

impl<'a> Material<'a> {
    pub fn sample(
        [alpha, beta]: [Option<&Field<'a>>; 2],
        mask: &Mask<'a>,
        electrodes: &Electrodes,
        lattice: &Lattice,
    ) -> Result<Self, Error> {
        if let (None, None, Some(value)) = (&electrodes.mask, &mask.fixed, &mask.value) {
            return Err(value.place.invalid("`fixed` must say where this value is held"));
        }
        let flags = |field: &Field| field.sample(lattice).map(|values| values.mapv(|value| value != 0.0));
        Ok(Self {
            alpha: alpha.map(|field| Samples::coefficient("alpha", field, lattice)).transpose()?,
            beta: beta.map(|field| Samples::coefficient("beta", field, lattice)).transpose()?,
            fixed: mask.fixed.as_ref().map(flags).transpose()?,
            value: mask.value.as_ref().map(|field| Samples::of(field, lattice)).transpose()?,
            solid: mask.solid.as_ref().map(flags).transpose()?,
        })
    }

    pub fn write(self, medium: &mut Medium, electrodes: &mut Electrodes) -> Result<(), StencilError> {
        self.alpha.iter().try_for_each(|alpha| medium.set_alpha(alpha.values()))?;
        self.beta.iter().try_for_each(|beta| medium.set_beta(beta.values()))?;
        self.solid.iter().try_for_each(|solid| medium.set_solid(solid))?;
        if self.fixed.is_none() && self.value.is_none() {
            return Ok(());
        }
        electrodes.mask = self.fixed.or(electrodes.mask.take());
        if let Some(value) = self.value {
            electrodes.value = value.into_owned();
        }
        electrodes.mask.iter().try_for_each(|mask| medium.set_fixed(mask, electrodes.value.values()))
    }
}

/// The first field that only a [`Medium`] can take, and what it would mean together with `gamma`.
pub(crate) fn needs_medium<'f, 'a>(
    coefficients: [Option<&'f Field<'a>>; 2],
    mask: &'f Mask<'a>,
) -> Option<(&'f Field<'a>, &'static str)> {
    let varying = coefficients.into_iter().flatten().find(|field| field.constant().is_none());
    let masked = mask.fixed.as_ref().or(mask.solid.as_ref()).map(|field| (field, "gamma with a mask"));
    masked.or(varying.map(|field| (field, "gamma with a coefficient that varies")))
}
