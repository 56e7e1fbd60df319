//! The `boundary` table.

use std::mem::discriminant;

use stencilmg::{Boundary, Condition, Data, Datum, Domain, Face, Side};

use super::grid::check_axis;
use crate::AXIS_NAMES;
use crate::error::{Error, Place};
use crate::field::{Field, Reach, Scope};
use crate::item::Item;
use crate::value::{Entry, Value};

const KINDS: [&str; 11] = [
    "dirichlet",
    "neumann",
    "robin",
    "flux",
    "transfer",
    "periodic",
    "no_flux",
    "clamped",
    "simply_supported",
    "free",
    "open",
];

/// A datum that is left out is 0 at first, and an update keeps it.
type Given<'a> = Option<Field<'a>>;

/// A boundary condition whose data are not yet sampled. Only an update may leave out `a`, `b` or `coefficient`.
#[derive(Clone, Debug)]
enum Rule<'a> {
    Dirichlet(Given<'a>),
    Neumann(Given<'a>),
    Robin { a: Option<f64>, b: Option<f64>, value: Given<'a> },
    Flux(Given<'a>),
    Transfer { coefficient: Given<'a>, ambient: Given<'a> },
    Periodic,
    NoFlux,
    Clamped { value: Given<'a>, slope: Given<'a> },
    SimplySupported { value: Given<'a>, laplacian: Given<'a> },
    Free,
    Open,
}

/// The faces that have a rule, in order.
#[derive(Clone, Debug)]
pub(crate) struct Faces<'a>(Vec<Setting<'a>>);

#[derive(Clone, Debug)]
struct Setting<'a> {
    face: Face,
    rule: Rule<'a>,
    /// The key that it came from, and whether that names this face alone.
    place: Place,
    is_own: bool,
}

impl<'a> Faces<'a> {
    /// If x is a radius, its low face may be left out.
    pub fn parse(table: Item<'a>, scope: Scope<'_, 'a>, is_radial: bool) -> Result<Self, Error> {
        let place = table.place.clone();
        let faces = Self::parse_some(table, scope, false)?;
        let mut every = (0..scope.axes).flat_map(|axis| Side::BOTH.map(|side| Face { axis, side }));
        let Some(face) = every.find(|&face| faces.place(face).is_none() && !(is_radial && face == Face::X_LOW)) else {
            return Ok(faces);
        };
        Err(place.invalid(format!("{face} has no condition; set it, or `{}`, or `all`", AXIS_NAMES[face.axis])))
    }

    /// Allows faces to be left out.
    pub fn parse_some(table: Item<'a>, scope: Scope<'_, 'a>, is_update: bool) -> Result<Self, Error> {
        let [all, x, x_low, x_high, y, y_low, y_high, z, z_low, z_high] =
            table.table(["all", "x", "x_low", "x_high", "y", "y_low", "y_high", "z", "z_low", "z_high"])?;
        let rule = |item: Option<Item<'a>>| -> Result<_, Error> {
            let Some(item) = item else { return Ok(None) };
            let place = item.place.clone();
            Ok(Some((Rule::parse(item, scope.reaching(Reach::Time), is_update)?, place)))
        };
        let all = rule(all)?;

        let mut faces = Vec::new();
        for (axis, items) in [[x, x_low, x_high], [y, y_low, y_high], [z, z_low, z_high]].into_iter().enumerate() {
            items.iter().try_for_each(|item| check_axis(item.as_ref(), axis, scope.axes))?;
            if axis >= scope.axes {
                continue;
            }
            let [both, low, high] = items;
            let inherited = rule(both)?.or_else(|| all.clone());
            for (side, own) in [(Side::Low, low), (Side::High, high)] {
                let (face, is_own) = (Face { axis, side }, own.is_some());
                let chosen = rule(own)?.or_else(|| inherited.clone());
                faces.extend(chosen.map(|(rule, place)| Setting { face, rule, place, is_own }));
            }
        }
        Ok(Self(faces))
    }

    /// The key that sets `face`.
    pub fn place(&self, face: Face) -> Option<&Place> {
        self.0.iter().find(|setting| setting.face == face).map(|setting| &setting.place)
    }

    pub fn is_periodic(&self, axis: usize) -> bool {
        self.0.iter().any(|setting| setting.face.axis == axis && matches!(setting.rule, Rule::Periodic))
    }

    pub fn has_transfer(&self) -> bool {
        self.0.iter().any(|setting| matches!(setting.rule, Rule::Transfer { .. }))
    }

    /// The key that makes an edge free.
    pub fn first_free(&self) -> Option<&Place> {
        self.0.iter().find(|setting| matches!(setting.rule, Rule::Free)).map(|setting| &setting.place)
    }

    /// The same for an open face.
    pub fn first_open(&self) -> Option<&Place> {
        self.0.iter().find(|setting| matches!(setting.rule, Rule::Open)).map(|setting| &setting.place)
    }

    /// The library's conditions, with zero data. A low face that inherits its own is set with the high one, which follows it.
    pub fn boundary(&self) -> Boundary {
        self.0.iter().fold(Boundary::unset(), |boundary, Setting { face, rule, is_own, .. }| match face.side {
            Side::Low if !is_own => boundary.with_axis(face.axis, rule.kind()),
            _ => boundary.with(*face, rule.kind()),
        })
    }

    /// Those that a domain has taken: an inherited one passes radius 0 by.
    fn applied(&self, domain: &Domain) -> impl Iterator<Item = &Setting<'a>> + use<'_, 'a> {
        let has_axis = domain.axes()[0].is_radial() && domain.wall(Face::X_LOW) == 0.0;
        self.0.iter().filter(move |setting| setting.is_own || !(has_axis && setting.face == Face::X_LOW))
    }

    /// The condition on each of those faces, with zero data.
    pub fn kinds(&self, domain: &Domain) -> Vec<(Face, Condition)> {
        self.applied(domain).map(|setting| (setting.face, setting.rule.kind())).collect()
    }

    /// Refuses an update that does not keep these `kinds` of condition.
    pub fn check_kinds(&self, domain: &Domain, kinds: &[(Face, Condition)]) -> Result<(), Error> {
        let is_kept = |new: &&Setting| kinds.iter().any(|(face, old)| *face == new.face && new.rule.is_of(old));
        self.applied(domain).find(|new| !is_kept(new)).map_or(Ok(()), |Setting { face, place, .. }| {
            Err(place.invalid(format!("an update can change the data of {face} but not its kind; build a new solver")))
        })
    }

    /// The data that it gives to a domain that has these kinds of condition.
    pub fn data(&self, domain: &Domain) -> impl Iterator<Item = (Face, Datum, &Field<'a>)> + use<'_, 'a> {
        let given = |face, (datum, field): (Datum, _)| Some((face, datum, Option::as_ref(field)?));
        self.applied(domain).flat_map(move |setting| {
            setting.rule.data().into_iter().filter_map(move |datum| given(setting.face, datum))
        })
    }

    /// Samples them at these `points` and this time.
    pub fn write_data(&self, domain: &mut Domain, points: &[Vec<f64>], time: f64) -> Result<(), Error> {
        self.data(domain).try_for_each(|(face, datum, field)| field.write_datum(domain, (face, datum), points, time))
    }
}

impl<'a> Rule<'a> {
    fn kind(&self) -> Condition {
        let zero = || Data::from(0.0);
        match *self {
            Self::Dirichlet(_) => Condition::Dirichlet(zero()),
            Self::Neumann(_) => Condition::Neumann(zero()),
            Self::Robin { a, b, .. } => {
                Condition::Robin { a: a.unwrap_or_default(), b: b.unwrap_or_default(), value: zero() }
            }
            Self::Flux(_) => Condition::Flux(zero()),
            Self::Transfer { .. } => Condition::Transfer { coefficient: zero(), ambient: zero() },
            Self::Periodic => Condition::Periodic,
            Self::NoFlux => Condition::NoFlux,
            Self::Free => Condition::Free,
            Self::Open => Condition::Open,
            Self::Clamped { .. } => Condition::Clamped { value: zero(), slope: zero() },
            Self::SimplySupported { .. } => Condition::SimplySupported { value: zero(), laplacian: zero() },
        }
    }

    fn is_of(&self, kind: &Condition) -> bool {
        match (self, kind) {
            (Self::Robin { a: new_a, b: new_b, .. }, Condition::Robin { a, b, .. }) => {
                new_a.is_none_or(|new| new == *a) && new_b.is_none_or(|new| new == *b)
            }
            _ => discriminant(&self.kind()) == discriminant(kind),
        }
    }

    fn data(&self) -> Vec<(Datum, &Given<'a>)> {
        match self {
            Self::Dirichlet(value) | Self::Neumann(value) | Self::Robin { value, .. } | Self::Flux(value) => {
                vec![(Datum::Value, value)]
            }
            Self::Transfer { coefficient, ambient } => vec![(Datum::Coefficient, coefficient), (Datum::Value, ambient)],
            Self::Periodic | Self::NoFlux | Self::Free | Self::Open => Vec::new(),
            Self::Clamped { value, slope } => vec![(Datum::Value, value), (Datum::Slope, slope)],
            Self::SimplySupported { value, laplacian } => vec![(Datum::Value, value), (Datum::Laplacian, laplacian)],
        }
    }

    fn parse(mut item: Item<'a>, scope: Scope<'_, 'a>, is_update: bool) -> Result<Self, Error> {
        let is_bare = matches!(item.value, Value::Text(_));
        if is_bare {
            // A bare keyword is short for that kind with zero data, in an update too.
            let kind = item.keyword(&KINDS.map(|kind| (kind, kind)))?;
            let data = if matches!(kind, "dirichlet" | "neumann" | "flux") {
                Value::Number(0.0)
            } else {
                Value::Table(Vec::new())
            };
            item.value = Value::Table(vec![Entry { key: kind.into(), value: data, line: item.place.line }]);
        }
        if !matches!(&item.value, Value::Table(entries) if entries.len() == 1) {
            return Err(item.expected("exactly one condition, such as { dirichlet = 0 } or \"periodic\""));
        }
        let [dirichlet, neumann, robin, flux, transfer, periodic, no_flux, clamped, simply_supported, free, open] =
            item.table(KINDS)?;
        let data = |item| if is_bare { scope.field_or(item, 0.0).map(Some) } else { scope.optional(item) };
        let needs_all = is_bare || !is_update;
        if dirichlet.is_some() {
            data(dirichlet).map(Self::Dirichlet)
        } else if neumann.is_some() {
            data(neumann).map(Self::Neumann)
        } else if let Some(robin) = robin {
            let place = robin.place.clone();
            let [a, b, value] = robin.table(["a", "b", "value"])?;
            if needs_all && (a.is_none() || b.is_none()) {
                return Err(place.invalid("`a` and `b` are needed, as in { robin = { a = 1, b = 2, value = 0 } }"));
            }
            let [a, b] = [a, b].map(|weight| weight.map(|weight| weight.number()).transpose());
            Ok(Self::Robin { a: a?, b: b?, value: data(value)? })
        } else if flux.is_some() {
            data(flux).map(Self::Flux)
        } else if let Some(transfer) = transfer {
            let place = transfer.place.clone();
            let [coefficient, ambient] = transfer.table(["coefficient", "ambient"])?;
            if needs_all && coefficient.is_none() {
                return Err(
                    place.invalid("`coefficient` is needed, as in { transfer = { coefficient = 10, ambient = 20 } }")
                );
            }
            Ok(Self::Transfer { coefficient: data(coefficient)?, ambient: data(ambient)? })
        } else if let Some(clamped) = clamped {
            let [value, slope] = clamped.table(["value", "slope"])?;
            Ok(Self::Clamped { value: data(value)?, slope: data(slope)? })
        } else if let Some(supported) = simply_supported {
            let [value, laplacian] = supported.table(["value", "laplacian"])?;
            Ok(Self::SimplySupported { value: data(value)?, laplacian: data(laplacian)? })
        } else {
            let rule = if periodic.is_some() {
                Self::Periodic
            } else if free.is_some() {
                Self::Free
            } else if open.is_some() {
                Self::Open
            } else {
                Self::NoFlux
            };
            match periodic.or(no_flux).or(free).or(open) {
                Some(item) if !matches!(&item.value, Value::Table(entries) if entries.is_empty()) => {
                    Err(item.place.invalid("this condition takes no data; give its name alone, in quotes"))
                }
                _ => Ok(rule),
            }
        }
    }
}
