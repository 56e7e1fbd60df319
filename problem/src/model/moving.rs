//! The boundary data and the held value that change with time.

use stencilmg::{Datum, Face, Stencil};

use super::Model;
use crate::description::{Faces, Masks};
use crate::error::Error;
use crate::field::Field;
use crate::lattice::Lattice;
use crate::material::Material;
use crate::operator::Operator;

#[derive(Clone, Default)]
pub(crate) struct Moving {
    /// What the model's data are those of. It is NaN while they are half changed.
    pub time: f64,
    data: Vec<(Face, Datum, Field<'static>)>,
    value: Option<Field<'static>>,
}

impl Moving {
    pub fn at(time: f64) -> Self {
        Self { time, ..Self::default() }
    }

    /// The same, once these faces and masks have been given.
    pub fn with(&self, faces: Option<&Faces>, masks: &Masks, operator: &Operator) -> Result<Self, Error> {
        let mut new = self.clone();
        for (face, datum, field) in faces.into_iter().flat_map(|faces| faces.data(operator.domain())) {
            new.data.retain(|old| (old.0, old.1) != (face, datum));
            if field.moves() {
                new.data.push((face, datum, field.kept()?));
            }
        }
        if let Some(value) = &masks.value {
            new.value = value.moves().then(|| value.kept()).transpose()?;
        }
        Ok(new)
    }
}

impl Model {
    /// Gives the solver the data of a time.
    pub(crate) fn set_time(&mut self, time: f64) -> Result<(), Error> {
        let Self { solver, points, moving, value: held, share, .. } = self;
        if moving.time != time && (moving.value.is_some() || !moving.data.is_empty()) {
            moving.time = f64::NAN;
            let masks = Masks { value: moving.value.clone(), ..Masks::default() };
            let material = Material { alpha: None, beta: None, gamma: None, capacity: None, masks: &masks };
            let value =
                share.agree(material.new_value(held, &Lattice::of(points, solver.stencil().domain()).at(time)))?;
            let change = |operator: &mut Operator| {
                for (face, datum, field) in &moving.data {
                    field.write_datum(operator.domain_mut(), (*face, *datum), points, time)?;
                }
                let medium = operator.medium_mut().filter(|_| value.is_some());
                medium.map_or(Ok(()), |medium| material.write(medium, value.as_ref(), points))
            };
            solver.update(|operator| Ok(share.agree(change(operator))))??;
            *held = value.or(held.take());
        }
        moving.time = time;
        Ok(())
    }
}
