//! The `boundary` table.

use stencilmg::{Condition, Data, Datum, Domain, Face, Side};

use super::grid::check_axis;
use crate::AXIS_NAMES;
use crate::error::{Error, Place};
use crate::field::{Field, Lattice, Scope};
use crate::item::Item;
use crate::value::{Entry, Value};

const KINDS: [&str; 7] = ["dirichlet", "neumann", "robin", "periodic", "no_flux", "clamped", "simply_supported"];

/// A boundary condition whose data are not yet sampled.
#[derive(Clone, Debug)]
enum Rule<'a> {
    Dirichlet(Field<'a>),
    Neumann(Field<'a>),
    Robin { a: f64, b: f64, value: Field<'a> },
    Periodic,
    NoFlux,
    Clamped { value: Field<'a>, slope: Field<'a> },
    SimplySupported { value: Field<'a>, laplacian: Field<'a> },
}

/// The rule on each face that has one, and the key that it came from.
#[derive(Clone, Debug)]
pub(crate) struct Faces<'a>(Vec<(Face, Rule<'a>, Place)>);

impl<'a> Faces<'a> {
    pub fn parse(table: Item<'a>, scope: Scope) -> Result<Self, Error> {
        let place = table.place.clone();
        let faces = Self::parse_some(table, scope)?;
        let mut every = (0..scope.axes).flat_map(|axis| Side::BOTH.map(|side| Face { axis, side }));
        let Some(face) = every.find(|&face| faces.place(face).is_none()) else { return Ok(faces) };
        Err(place.invalid(format!("{face} has no condition; set it, or `{}`, or `all`", AXIS_NAMES[face.axis])))
    }

    /// Allows faces to be left out.
    pub fn parse_some(table: Item<'a>, scope: Scope) -> Result<Self, Error> {
        let [all, x, x_low, x_high, y, y_low, y_high, z, z_low, z_high] =
            table.table(["all", "x", "x_low", "x_high", "y", "y_low", "y_high", "z", "z_low", "z_high"])?;
        let rule = |item: Option<Item<'a>>| -> Result<_, Error> {
            let Some(item) = item else { return Ok(None) };
            let place = item.place.clone();
            Ok(Some((Rule::parse(item, scope)?, place)))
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
                let chosen = rule(own)?.or_else(|| inherited.clone());
                faces.extend(chosen.map(|(rule, place)| (Face { axis, side }, rule, place)));
            }
        }
        Ok(Self(faces))
    }

    /// The key that sets `face`.
    pub fn place(&self, face: Face) -> Option<&Place> {
        self.0.iter().find(|entry| entry.0 == face).map(|entry| &entry.2)
    }

    pub fn is_periodic(&self, axis: usize) -> bool {
        self.0.iter().any(|(face, rule, _)| face.axis == axis && matches!(rule, Rule::Periodic))
    }

    /// The library's condition on each face, with zero data.
    pub fn kinds(&self) -> Vec<(Face, Condition)> {
        self.0.iter().map(|(face, rule, _)| (*face, rule.kind())).collect()
    }

    /// Samples the data into a `domain` that has these kinds of condition and these `points`.
    pub fn write_data(&self, domain: &mut Domain, points: &[Vec<f64>]) -> Result<(), Error> {
        for &(face, ref rule, _) in &self.0 {
            for (datum, field) in rule.data() {
                let values = field.sample(&Lattice::face(points, face.axis, &domain.wall(face)))?;
                domain.set_boundary_array(face, datum, &values).map_err(|error| field.place.refusal(error))?;
            }
        }
        Ok(())
    }
}

impl<'a> Rule<'a> {
    fn kind(&self) -> Condition {
        let zero = || Data::from(0.0);
        match *self {
            Self::Dirichlet(_) => Condition::Dirichlet(zero()),
            Self::Neumann(_) => Condition::Neumann(zero()),
            Self::Robin { a, b, .. } => Condition::Robin { a, b, value: zero() },
            Self::Periodic => Condition::Periodic,
            Self::NoFlux => Condition::NoFlux,
            Self::Clamped { .. } => Condition::Clamped { value: zero(), slope: zero() },
            Self::SimplySupported { .. } => Condition::SimplySupported { value: zero(), laplacian: zero() },
        }
    }

    fn data(&self) -> Vec<(Datum, &Field<'a>)> {
        match self {
            Self::Dirichlet(value) | Self::Neumann(value) | Self::Robin { value, .. } => vec![(Datum::Value, value)],
            Self::Periodic | Self::NoFlux => Vec::new(),
            Self::Clamped { value, slope } => vec![(Datum::Value, value), (Datum::Slope, slope)],
            Self::SimplySupported { value, laplacian } => vec![(Datum::Value, value), (Datum::Laplacian, laplacian)],
        }
    }

    fn parse(mut item: Item<'a>, scope: Scope) -> Result<Self, Error> {
        if let Value::Text(_) = item.value {
            // A bare keyword is short for that kind with no data.
            let kind = item.keyword(&KINDS.map(|kind| (kind, kind)))?;
            let data =
                if matches!(kind, "dirichlet" | "neumann") { Value::Number(0.0) } else { Value::Table(Vec::new()) };
            item.value = Value::Table(vec![Entry { key: kind.into(), value: data, line: item.place.line }]);
        }
        if !matches!(&item.value, Value::Table(entries) if entries.len() == 1) {
            return Err(item.expected("exactly one condition, such as { dirichlet = 0 } or \"periodic\""));
        }
        let [dirichlet, neumann, robin, periodic, no_flux, clamped, simply_supported] = item.table(KINDS)?;
        let data = |item| scope.field_or(item, 0.0);
        if dirichlet.is_some() {
            data(dirichlet).map(Self::Dirichlet)
        } else if neumann.is_some() {
            data(neumann).map(Self::Neumann)
        } else if let Some(robin) = robin {
            let place = robin.place.clone();
            let [Some(a), Some(b), value] = robin.table(["a", "b", "value"])? else {
                return Err(place.invalid("`a` and `b` are needed, as in { robin = { a = 1, b = 2, value = 0 } }"));
            };
            Ok(Self::Robin { a: a.number()?, b: b.number()?, value: data(value)? })
        } else if let Some(clamped) = clamped {
            let [value, slope] = clamped.table(["value", "slope"])?;
            Ok(Self::Clamped { value: data(value)?, slope: data(slope)? })
        } else if let Some(supported) = simply_supported {
            let [value, laplacian] = supported.table(["value", "laplacian"])?;
            Ok(Self::SimplySupported { value: data(value)?, laplacian: data(laplacian)? })
        } else {
            let rule = if periodic.is_some() { Self::Periodic } else { Self::NoFlux };
            match periodic.or(no_flux) {
                Some(item) if !matches!(&item.value, Value::Table(entries) if entries.is_empty()) => {
                    Err(item.place.invalid("this condition takes no data; give its name alone, in quotes"))
                }
                _ => Ok(rule),
            }
        }
    }
}
