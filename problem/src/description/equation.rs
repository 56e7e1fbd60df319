//! The `equation` and `mask` tables.

use crate::error::{Error, Place};
use crate::field::{Field, Scope};
use crate::item::Item;

/// `alpha u - div(beta grad u) + gamma laplacian(laplacian(u)) = source`.
#[derive(Clone, Debug)]
pub(crate) struct Equation<'a> {
    pub alpha: Field<'a>,
    pub beta: Field<'a>,
    pub gamma: f64,
    pub source: Field<'a>,
    pub place: Place,
}

impl<'a> Equation<'a> {
    pub fn parse(table: Item<'a>, scope: Scope) -> Result<Self, Error> {
        let place = table.place.clone();
        let [alpha, beta, gamma, source] = table.table(["alpha", "beta", "gamma", "source"])?;
        let gamma = gamma.map_or(Ok(0.0), |gamma| gamma.non_negative())?;
        Ok(Self {
            alpha: scope.field_or(alpha, 0.0)?,
            beta: scope.field_or(beta, if gamma == 0.0 { 1.0 } else { 0.0 })?,
            gamma,
            source: scope.field_or(source, 0.0)?,
            place,
        })
    }
}

/// Points that the equation does not apply to. A mask applies where its field is not 0.
#[derive(Clone, Debug)]
pub(crate) struct Mask<'a> {
    /// Where `u` is held.
    pub fixed: Option<Field<'a>>,
    /// What it is held at.
    pub value: Option<Field<'a>>,
    /// Where no flux enters.
    pub solid: Option<Field<'a>>,
}

impl<'a> Mask<'a> {
    pub fn parse(table: Item<'a>, scope: Scope) -> Result<Self, Error> {
        Self::of(table.table(["fixed", "value", "solid"])?, scope)
    }

    pub fn of([fixed, value, solid]: [Option<Item<'a>>; 3], scope: Scope) -> Result<Self, Error> {
        Ok(Self { fixed: scope.optional(fixed)?, value: scope.optional(value)?, solid: scope.optional(solid)? })
    }
}
