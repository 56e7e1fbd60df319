//! Changes to a solver that is already built.

use std::mem::swap;

use stencilmg::{Domain, Medium, Stencil};
use stencilmg_stencils::memory;

use super::Model;
use super::moving::Moving;
use crate::description::{Beta, Faces, Masks, capacity, poisson_ratio, rigidity};
use crate::error::{Error, Place};
use crate::field::{Field, Scope};
use crate::item::Item;
use crate::material::{HeldValue, Material};
use crate::operator::Operator;
use crate::value::Entry;

/// An update that has been checked on this rank, and is ready to take the place of what it changes.
struct Prepared {
    operator: Option<Operator>,
    domain: Option<Domain>,
    constants: [f64; 3],
    poisson_ratio: f64,
    capacity: f64,
    value: HeldValue,
    moving: Moving,
}

impl Model {
    /// Changes any of `alpha`, `beta`, `gamma`, `poisson_ratio`, `boundary`, `fixed`, `level_set`, `value` and `solid`, and
    /// keeps the rest.
    ///
    /// Faces and data that `boundary` does not name are kept. A constant-coefficient operator becomes a medium or a plate
    /// when it is first given an array or a mask.
    ///
    /// # Errors
    /// If a value is at fault, if it would change the order of the equation or the kind of a condition, or if the new levels
    /// do not fit in memory. Nothing has then changed.
    pub fn update(&mut self, keywords: Vec<Entry>) -> Result<(), Error> {
        let keys = keywords.iter().map(|keyword| keyword.key.as_str()).collect::<Vec<_>>().join(", ");
        let of_all = Place::default().child(&keys, keywords.first().and_then(|keyword| keyword.line));
        let Prepared { operator: mut changed, mut domain, constants, poisson_ratio, capacity, value, moving } =
            self.share.agree(self.prepare(keywords, &of_all))?;

        // Only the solver can tell whether it takes the new operator. If it does not, a second exchange restores the old.
        changed.iter_mut().for_each(|changed| domain.take().into_iter().for_each(|new| *changed.domain_mut() = new));
        let mut exchange = |[alpha, beta, gamma]: [f64; 3]| {
            self.solver.update(|operator| {
                changed.iter_mut().for_each(|changed| swap(operator, changed));
                domain.iter_mut().for_each(|domain| swap(operator.domain_mut(), domain));
                match operator {
                    Operator::Laplacian(stencil) => stencil.set_coefficients(alpha, beta),
                    Operator::Biharmonic(stencil) => stencil.set_coefficients(alpha, beta, gamma),
                    Operator::Medium(_) | Operator::Plate(_) => Ok(()),
                }
            })
        };
        if let Err(error) = exchange(constants) {
            exchange(self.constants)?;
            return Err(of_all.library_error(error));
        }
        (self.constants, self.poisson_ratio) = (constants, poisson_ratio);
        self.value = value.or(self.value.take());
        self.capacity = capacity;
        self.moving = moving;
        Ok(())
    }

    fn prepare(&self, keywords: Vec<Entry>, of_all: &Place) -> Result<Prepared, Error> {
        let changes_material = keywords.iter().any(|keyword| keyword.key != "boundary");
        let [alpha, beta, gamma, ratio, faces, fixed, level_set, value, solid, stored] = Item::of_keywords(keywords)
            .table([
                "alpha",
                "beta",
                "gamma",
                "poisson_ratio",
                "boundary",
                "fixed",
                "level_set",
                "value",
                "solid",
                "capacity",
            ])?;
        let arrays = self.named_arrays();
        let scope = self.scope(&arrays);
        let (alpha, beta) = (scope.optional(alpha)?, Beta::parse(beta, scope, true)?);
        let masks = Masks::of([fixed, level_set, value, solid], scope)?;
        let gamma = gamma.map(|gamma| self.new_gamma(gamma, scope)).transpose()?;
        let ratio = ratio.map_or(Ok(self.poisson_ratio), |ratio| poisson_ratio(&ratio))?;
        let capacity = stored.map(|item| capacity(item, scope)).transpose()?;
        let material = Material {
            alpha: alpha.as_ref(),
            beta: beta.as_ref(),
            gamma: gamma.as_ref(),
            capacity: capacity.as_ref(),
            masks: &masks,
        };
        if self.solver.stencil().domain().is_compact() {
            material.check_compact()?;
        } else if !self.solver.stencil().is_second_order() {
            material.check_fourth_order(scope.axes)?;
        }
        let faces = faces.map(|faces| Faces::parse_some(faces, scope, true)).transpose()?;
        let domain = faces.as_ref().map(|faces| self.new_domain(faces)).transpose()?;
        let value = material.new_value(&self.value, &self.lattice().at(self.moving.time))?;
        let moving = self.moving.with(faces.as_ref(), &masks, self.solver.stencil())?;

        let given = [
            alpha.as_ref().and_then(Field::constant),
            beta.as_ref().and_then(Beta::constant),
            gamma.as_ref().and_then(Field::constant),
        ];
        let constants = [0, 1, 2].map(|index| given[index].unwrap_or(self.constants[index]));
        // In time a field need not diffuse at all, which only a medium allows.
        let is_inert = self.unknowns.is_some() && constants == [0.0; 3];

        // Arrays are changed in a copy, so that an error leaves them as they were.
        let (varies, refused) = (material.first_varying().is_some(), |error| of_all.refusal(error));
        let mut changed = match self.solver.stencil() {
            Operator::Laplacian(_) if varies || is_inert => {
                Some(Operator::Medium(self.as_medium().map_err(refused)?.into()))
            }
            Operator::Biharmonic(_) if varies => Some(Operator::Plate(self.as_plate().map_err(refused)?.into())),
            operator => {
                let bytes = operator.medium().filter(|_| changes_material).map(Medium::bytes_of_clone);
                bytes.map(|bytes| memory::cloned(operator, bytes)).transpose().map_err(refused)?
            }
        };
        let held_at = value.as_ref().or(self.value.as_ref());
        match &mut changed {
            Some(Operator::Medium(medium)) => material.write(medium, held_at, &self.points)?,
            Some(Operator::Plate(plate)) => {
                plate.set_poisson_ratio(ratio).map_err(refused)?;
                material.write_plate(plate, held_at, &self.points)?;
                if !self.share.is_split() {
                    plate
                        .strips()
                        .and_then(|strips| plate.freedom(strips, self.unknowns.is_some()))
                        .map_err(refused)?;
                }
            }
            _ => {}
        }

        let capacity = capacity.map_or(self.capacity, |capacity| capacity.constant().unwrap_or(1.0));
        Ok(Prepared { operator: changed, domain, constants, poisson_ratio: ratio, capacity, value, moving })
    }

    fn new_gamma<'a>(&self, item: Item<'a>, scope: Scope<'_, 'a>) -> Result<Field<'a>, Error> {
        let gamma = rigidity(item, scope)?;
        match gamma.is_zero() == self.solver.stencil().is_second_order() {
            true => Ok(gamma),
            false => Err(gamma.place.invalid("an update cannot change the order of the equation; build a new solver")),
        }
    }

    /// The domain with the data of `faces`.
    fn new_domain(&self, faces: &Faces) -> Result<Domain, Error> {
        let old = self.solver.stencil().domain();
        faces.check_kinds(old, &self.kinds)?;
        let mut domain = memory::cloned(old, old.bytes()).map_err(stencilmg::Error::from)?;
        faces.write_data(&mut domain, &self.points, self.moving.time).map(|()| domain)
    }
}
