//! The `boundary` table.

use stencilmg::{Boundary, Condition, Data, Face, Side};

use super::grid::check_axis;
use crate::AXIS_NAMES;
use crate::error::{Error, Place};
use crate::field::{Field, Scope};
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

/// The rule on each face of the grid, and the key that it came from.
#[derive(Clone, Debug)]
pub(crate) struct Faces<'a>(Vec<(Face, Rule<'a>, Place)>);

impl<'a> Faces<'a> {
    pub fn parse(table: Item<'a>, scope: Scope) -> Result<Self, Error> {
        let place = table.place.clone();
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
            for (side, suffix, own) in [(Side::Low, "low", low), (Side::High, "high", high)] {
                let name = AXIS_NAMES[axis];
                let unset =
                    || place.invalid(format!("{name}_{suffix} has no condition; set it, or `{name}`, or `all`"));
                let (rule, place) = rule(own)?.or_else(|| inherited.clone()).ok_or_else(unset)?;
                faces.push((Face { axis, side }, rule, place));
            }
        }
        Ok(Self(faces))
    }

    /// The key that sets `face`.
    pub fn place(&self, face: Face) -> Option<&Place> {
        self.0.iter().find(|entry| entry.0 == face).map(|entry| &entry.2)
    }

    /// The library's boundary, with each field turned into data by `sample`.
    pub fn build(&self, sample: impl Fn(&Field<'a>, Face) -> Result<Data, Error>) -> Result<Boundary, Error> {
        self.0.iter().try_fold(Boundary::unset(), |boundary, &(face, ref rule, _)| {
            let data = |field| sample(field, face);
            let condition = match rule {
                Rule::Dirichlet(value) => Condition::Dirichlet(data(value)?),
                Rule::Neumann(slope) => Condition::Neumann(data(slope)?),
                Rule::Robin { a, b, value } => Condition::Robin { a: *a, b: *b, value: data(value)? },
                Rule::Periodic => Condition::Periodic,
                Rule::NoFlux => Condition::NoFlux,
                Rule::Clamped { value, slope } => Condition::Clamped { value: data(value)?, slope: data(slope)? },
                Rule::SimplySupported { value, laplacian } => {
                    Condition::SimplySupported { value: data(value)?, laplacian: data(laplacian)? }
                }
            };
            Ok(boundary.with(face, condition))
        })
    }
}

impl<'a> Rule<'a> {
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
