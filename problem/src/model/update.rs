//! Changes to a solver that is already built.

use std::mem::discriminant;

use stencilmg::{Condition, Domain, Medium, Stencil, StencilError};

use super::{Model, boundary};
use crate::description::{Faces, Mask};
use crate::error::{Error, Place};
use crate::field::{Field, Lattice};
use crate::item::Item;
use crate::material::{Material, needs_medium};
use crate::operator::Operator;
use crate::value::{Entry, Value};

impl Model {
    /// Changes any of `alpha`, `beta`, `gamma`, `boundary`, `fixed`, `value` and `solid`, and keeps the rest.
    ///
    /// Faces that `boundary` does not name keep their data. A constant-coefficient operator becomes a medium when it
    /// is first given an array or a mask.
    ///
    /// # Errors
    /// If a value is at fault, or would change the order of the equation or the kind of a condition: nothing has then
    /// changed. If new levels do not fit in memory, solves return that error until an update succeeds.
    pub fn update(&mut self, keywords: Vec<Entry>) -> Result<(), Error> {
        let [alpha, beta, gamma, faces, fixed, value, solid] =
            Item { value: Value::Table(keywords), place: Place::default() }
                .table(["alpha", "beta", "gamma", "boundary", "fixed", "value", "solid"])?;
        let scope = self.scope();
        let (alpha, beta) = (scope.optional(alpha)?, scope.optional(beta)?);
        let (coefficients, mask) = ([alpha.as_ref(), beta.as_ref()], Mask::of([fixed, value, solid], scope)?);
        let gamma = gamma.map_or(Ok(self.constants[2]), |gamma| self.new_gamma(&gamma))?;
        let medium = needs_medium(coefficients, &mask);
        if let Some((field, feature)) = medium.filter(|_| gamma != 0.0) {
            return Err(Error::NotOffered { place: field.place.clone(), feature });
        }
        let domain = faces.map(|faces| self.new_domain(&Faces::parse_some(faces, scope)?)).transpose()?;
        let material = Material::sample(coefficients, &mask, &self.electrodes, &Lattice::whole(&self.points))?;
        let [alpha, beta] = [0, 1].map(|at| coefficients[at].and_then(Field::constant).unwrap_or(self.constants[at]));
        let promoted = match (self.solver.stencil(), medium) {
            (Operator::Laplacian(_), Some(_)) => Some(self.as_medium().map_err(stencilmg::Error::from)?),
            _ => None,
        };

        Ok(self.solver.update(|operator| {
            if let Some(medium) = promoted {
                *operator = Operator::Medium(medium.into());
            }
            match operator {
                Operator::Laplacian(stencil) => stencil.set_coefficients(alpha, beta),
                Operator::Biharmonic(stencil) => stencil.set_coefficients(alpha, beta, gamma),
                Operator::Medium(medium) => material.write(medium, &mut self.electrodes),
            }?;
            self.constants = [alpha, beta, gamma];
            if let Some(domain) = domain {
                *operator.domain_mut() = domain;
            }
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
        for (face, new) in faces.kinds() {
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
