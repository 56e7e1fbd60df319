//! Changes to a solver that is already built.

use std::mem::discriminant;

use stencilmg::{Condition, Domain, Medium, Stencil, StencilError};

use super::{Model, boundary};
use crate::description::{Beta, Faces, Masks};
use crate::error::{Error, Place};
use crate::field::{Field, Scope};
use crate::item::Item;
use crate::lattice::Lattice;
use crate::material::Material;
use crate::operator::Operator;
use crate::value::{Entry, Value};

impl Model {
    /// Changes any of `alpha`, `beta`, `gamma`, `boundary`, `fixed`, `level_set`, `value` and `solid`, and keeps the rest.
    ///
    /// Faces that `boundary` does not name keep their data. A constant-coefficient operator becomes a medium when it
    /// is first given an array or a mask.
    ///
    /// # Errors
    /// If a value is at fault, or would change the order of the equation or the kind of a condition: nothing has then
    /// changed. If new levels do not fit in memory, solves return that error until an update succeeds.
    pub fn update(&mut self, keywords: Vec<Entry>) -> Result<(), Error> {
        let changes_material = keywords.iter().any(|keyword| keyword.key != "boundary");
        let [alpha, beta, gamma, faces, fixed, level_set, value, solid] =
            Item { value: Value::Table(keywords), place: Place::default() }.table([
                "alpha",
                "beta",
                "gamma",
                "boundary",
                "fixed",
                "level_set",
                "value",
                "solid",
            ])?;
        let arrays = self.named_arrays();
        let scope = Scope { axes: self.points.len(), folder: &self.folder, arrays: &arrays };
        let (alpha, beta) = (scope.optional(alpha)?, Beta::parse(beta, scope)?);
        let masks = Masks::of([fixed, level_set, value, solid], scope)?;
        let material = Material { alpha: alpha.as_ref(), beta: beta.as_ref(), masks: &masks };
        let gamma = gamma.map_or(Ok(self.constants[2]), |gamma| self.new_gamma(&gamma))?;
        if let Some((place, feature)) = material.needs_medium().filter(|_| gamma != 0.0) {
            return Err(Error::NotOffered { place: place.clone(), feature });
        }
        let domain = faces.map(|faces| self.new_domain(&Faces::parse_some(faces, scope)?)).transpose()?;
        let value = material.new_value(&self.value, &Lattice::whole(&self.points))?;

        // A medium is changed in a copy, so that an error leaves it as it was.
        let mut medium = match self.solver.stencil() {
            Operator::Medium(medium) if changes_material => Some(medium.clone()),
            Operator::Laplacian(_) if material.needs_medium().is_some() => {
                Some(self.as_medium().map_err(stencilmg::Error::from)?.into())
            }
            _ => None,
        };
        let held_at = value.as_ref().or(self.value.as_ref());
        medium.iter_mut().try_for_each(|medium| material.write(medium, held_at, &self.points))?;
        let alpha = alpha.as_ref().and_then(Field::constant).unwrap_or(self.constants[0]);
        let beta = beta.as_ref().and_then(Beta::constant).unwrap_or(self.constants[1]);

        Ok(self.solver.update(|operator| {
            medium.into_iter().for_each(|medium| *operator = Operator::Medium(medium));
            match operator {
                Operator::Laplacian(stencil) => stencil.set_coefficients(alpha, beta)?,
                Operator::Biharmonic(stencil) => stencil.set_coefficients(alpha, beta, gamma)?,
                Operator::Medium(_) => {}
            }
            (self.constants, self.value) = ([alpha, beta, gamma], value.or(self.value.take()));
            domain.into_iter().for_each(|domain| *operator.domain_mut() = domain);
            Ok(())
        })?)
    }

    fn new_gamma(&self, item: &Item) -> Result<f64, Error> {
        let same_order = |gamma: &f64| (*gamma == 0.0) == (self.constants[2] == 0.0);
        let refusal = || item.place.invalid("an update cannot change the order of the equation; build a new solver");
        Some(item.non_negative()?).filter(same_order).ok_or_else(refusal)
    }

    /// The domain with the data of `faces`.
    fn new_domain(&self, faces: &Faces) -> Result<Domain, Error> {
        for (face, new) in faces.kinds(self.solver.stencil().domain()) {
            if !self.kinds.iter().any(|(other, old)| *other == face && same_kind(old, &new)) {
                let reason = format!("an update can change the data of {face} but not its kind; build a new solver");
                return Err(faces.place(face).unwrap_or(&Place::default()).invalid(reason));
            }
        }
        let mut domain = self.solver.stencil().domain().clone();
        faces.write_data(&mut domain, &self.points).map(|()| domain)
    }

    /// The present Laplacian, as a medium.
    fn as_medium(&self) -> Result<Medium, StencilError> {
        let mut medium = Medium::new(&self.grid, boundary(&self.kinds))?;
        medium.domain_mut().clone_from(self.solver.stencil().domain());
        medium.set_alpha(self.constants[0])?;
        medium.set_beta(self.constants[1])?;
        Ok(medium)
    }
}

fn same_kind(old: &Condition, new: &Condition) -> bool {
    match (old, new) {
        (Condition::Robin { a, b, .. }, Condition::Robin { a: new_a, b: new_b, .. }) => (a, b) == (new_a, new_b),
        _ => discriminant(old) == discriminant(new),
    }
}
