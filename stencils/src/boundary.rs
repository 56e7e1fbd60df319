use std::{fmt, sync::Arc};

use ndarray::{Array, ArrayD, Dimension};

use crate::grid::AXIS_NAMES;

/// One end of an axis.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Side {
    /// Where the coordinate is least.
    Low,
    /// Where the coordinate is greatest.
    High,
}

impl Side {
    /// Low, then high.
    pub const BOTH: [Side; 2] = [Side::Low, Side::High];
}

/// One face of the box. It prints as `x_low`, `y_high` and so on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Face {
    /// 0, 1 or 2 for x, y or z.
    pub axis: usize,
    /// Which end of that axis.
    pub side: Side,
}

impl Face {
    /// The face where x is least.
    pub const X_LOW: Face = Face { axis: 0, side: Side::Low };
    /// The face where x is greatest.
    pub const X_HIGH: Face = Face { axis: 0, side: Side::High };
    /// The face where y is least.
    pub const Y_LOW: Face = Face { axis: 1, side: Side::Low };
    /// The face where y is greatest.
    pub const Y_HIGH: Face = Face { axis: 1, side: Side::High };
    /// The face where z is least.
    pub const Z_LOW: Face = Face { axis: 2, side: Side::Low };
    /// The face where z is greatest.
    pub const Z_HIGH: Face = Face { axis: 2, side: Side::High };

    pub(crate) fn opposite(self) -> Face {
        Face { side: Side::BOTH[1 - self.side as usize], ..self }
    }
}

impl fmt::Display for Face {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let side = if self.side == Side::Low { "low" } else { "high" };
        match AXIS_NAMES.get(self.axis) {
            Some(axis) => write!(f, "{axis}_{side}"),
            None => write!(f, "axis{}_{side}", self.axis),
        }
    }
}

/// Values along a face: a number, an array with the grid's shape less that axis, or a function of position.
#[derive(Clone)]
pub struct Data(pub(crate) Source);

#[derive(Clone)]
pub(crate) enum Source {
    Constant(f64),
    Array(Arc<ArrayD<f64>>),
    Function(Arc<dyn Fn([f64; 3]) -> f64 + Send + Sync>),
}

impl Data {
    /// Values given by a function of `[x, y, z]`. Axes that the grid lacks have coordinate 0.
    pub fn function(function: impl Fn([f64; 3]) -> f64 + Send + Sync + 'static) -> Self {
        Self(Source::Function(Arc::new(function)))
    }
}

impl From<f64> for Data {
    fn from(value: f64) -> Self {
        Self(Source::Constant(value))
    }
}

impl<D: Dimension> From<Array<f64, D>> for Data {
    fn from(values: Array<f64, D>) -> Self {
        Self(Source::Array(Arc::new(values.into_dyn())))
    }
}

impl fmt::Debug for Data {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Source::Constant(value) => write!(f, "{value}"),
            Source::Array(values) => write!(f, "array of shape {:?}", values.shape()),
            Source::Function(_) => f.write_str("function"),
        }
    }
}

/// What holds on a face. `n` is the outward normal.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Condition {
    /// `u` is given.
    Dirichlet(Data),
    /// `du/dn` is given.
    Neumann(Data),
    /// `a u + b du/dn = value`, with `a` and `b` not of opposite signs.
    Robin {
        /// The weight of `u`.
        a: f64,
        /// The weight of `du/dn`.
        b: f64,
        /// The right-hand side.
        value: Data,
    },
    /// `beta du/dn` is given: the flux that enters through a unit of area, whatever the material there.
    Flux(Data),
    /// For a [`Medium`](crate::Medium): `-beta du/dn = coefficient (u - ambient)`, as in Newton's law of cooling.
    Transfer {
        /// The transfer coefficient, nowhere negative.
        coefficient: Data,
        /// The value that the surroundings have.
        ambient: Data,
    },
    /// The axis wraps around. Both of its faces must say so.
    Periodic,
    /// `du/dn = 0`, and for fourth order also `d(laplacian u)/dn = 0`.
    NoFlux,
    /// For fourth order, on nodes: `u` and `du/dn` are given.
    Clamped {
        /// `u` on the face.
        value: Data,
        /// `du/dn` on the face.
        slope: Data,
    },
    /// For fourth order: `u` and its Laplacian are given.
    SimplySupported {
        /// `u` on the face.
        value: Data,
        /// The Laplacian of `u` on the face.
        laplacian: Data,
    },
    /// For a [`Plate`](crate::Plate): an edge with no bending moment and no effective shear force.
    Free,
    /// For second order: space goes on beyond the face, with no source, and with the material of the last layer.
    ///
    /// Far away `u` tends to 0, or in 2D to `-Q log(r) / (2π beta)` for a net source `Q`.
    Open,
}

/// A condition for each face. Later settings override earlier ones.
///
/// ```
/// # use stencilmg_stencils::{Boundary, Condition, Data, Face};
/// let boundary = Boundary::dirichlet(0.0)
///     .with_axis(1, Condition::Periodic)
///     .with(Face::X_HIGH, Condition::Neumann(Data::function(|[_, y, _]| y * y)));
/// ```
#[derive(Clone, Debug)]
pub struct Boundary {
    all: Option<Condition>,
    pub(crate) settings: Vec<Setting>,
}

#[derive(Clone, Debug)]
pub(crate) struct Setting {
    pub face: Face,
    condition: Condition,
    /// Whether it was made for this face alone.
    is_own: bool,
}

impl Boundary {
    /// No face has a condition yet.
    pub fn unset() -> Self {
        Self { all: None, settings: Vec::new() }
    }

    /// The same condition on every face.
    pub fn all(condition: Condition) -> Self {
        Self { all: Some(condition), settings: Vec::new() }
    }

    /// `u` is given on every face.
    pub fn dirichlet(value: impl Into<Data>) -> Self {
        Self::all(Condition::Dirichlet(value.into()))
    }

    /// `du/dn` is given on every face.
    pub fn neumann(slope: impl Into<Data>) -> Self {
        Self::all(Condition::Neumann(slope.into()))
    }

    /// Every axis wraps around.
    pub fn periodic() -> Self {
        Self::all(Condition::Periodic)
    }

    /// Nothing crosses any face.
    pub fn no_flux() -> Self {
        Self::all(Condition::NoFlux)
    }

    /// Every face is clamped, with value and slope 0.
    pub fn clamped() -> Self {
        Self::all(Condition::Clamped { value: 0.0.into(), slope: 0.0.into() })
    }

    /// Every face is simply supported, with value and Laplacian 0.
    pub fn simply_supported() -> Self {
        Self::all(Condition::SimplySupported { value: 0.0.into(), laplacian: 0.0.into() })
    }

    /// Every edge of a plate is free.
    pub fn free() -> Self {
        Self::all(Condition::Free)
    }

    /// The box lies in free space.
    pub fn open() -> Self {
        Self::all(Condition::Open)
    }

    /// Sets the condition of one face.
    #[must_use]
    pub fn with(mut self, face: Face, condition: Condition) -> Self {
        self.settings.push(Setting { face, condition, is_own: true });
        self
    }

    /// Sets the condition of both faces of an axis.
    #[must_use]
    pub fn with_axis(mut self, axis: usize, condition: Condition) -> Self {
        let setting = |side| Setting { face: Face { axis, side }, condition: condition.clone(), is_own: false };
        self.settings.extend(Side::BOTH.map(setting));
        self
    }

    /// A face at radius 0 has no area, and takes only a condition that was set for it alone.
    pub(crate) fn condition(&self, face: Face, has_area: bool) -> Option<&Condition> {
        let setting = self.settings.iter().rev().find(|setting| setting.face == face && (has_area || setting.is_own));
        let fallback = if has_area { self.all.as_ref() } else { Some(&Condition::NoFlux) };
        setting.map(|setting| &setting.condition).or(fallback)
    }
}
