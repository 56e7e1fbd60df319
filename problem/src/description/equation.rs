//! The `equation` and `mask` tables.

use super::grid::check_axis;
use crate::AXIS_NAMES;
use crate::error::{Error, Place};
use crate::field::{Field, Reach, Scope};
use crate::item::Item;
use crate::value::Value;

/// `alpha u - div(beta grad u) + gamma laplacian(laplacian(u)) = source`. With time, the left side gains
/// `capacity du/dt`, and the right `div(grad potential)`.
#[derive(Clone, Debug)]
pub(crate) struct Equation<'a> {
    pub alpha: Field<'a>,
    pub beta: Beta<'a>,
    pub gamma: Field<'a>,
    pub poisson_ratio: f64,
    pub source: Field<'a>,
    pub capacity: Field<'a>,
    pub potential: Field<'a>,
    pub place: Place,
}

impl<'a> Equation<'a> {
    pub fn parse(table: Item<'a>, scope: Scope<'_, 'a>) -> Result<Self, Error> {
        let place = table.place.clone();
        let [alpha, beta, gamma, ratio, source, capacity, potential] =
            table.table(["alpha", "beta", "gamma", "poisson_ratio", "source", "capacity", "potential"])?;
        potential.as_ref().map_or(Ok(()), |potential| require_time(potential, scope))?;
        let gamma = gamma.map_or(Ok(Field::of_constant(0.0)), |gamma| rigidity(gamma, scope))?;
        Ok(Self {
            alpha: scope.field_or(alpha, 0.0)?,
            beta: Beta::parse(beta, scope, false)?
                .unwrap_or(Beta::Shared(Field::of_constant(f64::from(gamma.is_zero())))),
            gamma,
            poisson_ratio: ratio.map_or(Ok(0.0), |ratio| poisson_ratio(&ratio))?,
            source: scope.reaching(Reach::State).field_or(source, 0.0)?,
            capacity: capacity.map_or(Ok(Field::of_constant(1.0)), |item| self::capacity(item, scope))?,
            potential: scope.reaching(Reach::State).field_or(potential, 0.0)?,
            place,
        })
    }
}

fn require_time(item: &Item, scope: Scope) -> Result<(), Error> {
    scope.unknowns.map(drop).ok_or_else(|| item.place.invalid("only a problem with a `time` table has this key"))
}

pub(crate) fn capacity<'a>(item: Item<'a>, scope: Scope<'_, 'a>) -> Result<Field<'a>, Error> {
    require_time(&item, scope)?;
    let field = scope.field(item)?;
    match field.constant() {
        Some(number) if number < f64::MIN_POSITIVE => {
            Err(field.place.invalid(format!("it is {number}, but must be positive")))
        }
        _ => Ok(field),
    }
}

pub(crate) fn rigidity<'a>(item: Item<'a>, scope: Scope<'_, 'a>) -> Result<Field<'a>, Error> {
    if let Value::Number(_) = item.value {
        item.non_negative()?;
    }
    scope.field(item)
}

pub(crate) fn poisson_ratio(item: &Item) -> Result<f64, Error> {
    Some(item.number()?)
        .filter(|ratio| ratio.abs() < 1.0)
        .ok_or_else(|| item.place.invalid("it must lie between -1 and 1"))
}

#[derive(Clone, Debug)]
pub(crate) enum Beta<'a> {
    Shared(Field<'a>),
    /// Each is at the points, or on the faces across its axis.
    PerAxis(Vec<(usize, Field<'a>)>),
}

impl<'a> Beta<'a> {
    /// An update may leave axes out, and keeps theirs.
    pub fn parse(item: Option<Item<'a>>, scope: Scope<'_, 'a>, is_update: bool) -> Result<Option<Self>, Error> {
        let Some(item) = item else { return Ok(None) };
        if !matches!(item.value, Value::Table(_)) {
            return scope.field(item).map(|field| Some(Self::Shared(field)));
        }
        let (place, items) = (item.place.clone(), item.table(AXIS_NAMES)?);
        items.iter().enumerate().try_for_each(|(axis, item)| check_axis(item.as_ref(), axis, scope.axes))?;
        let may_lack = is_update && items.iter().any(Option::is_some);
        if let Some(axis) = items[..scope.axes].iter().position(Option::is_none).filter(|_| !may_lack) {
            return Err(place.invalid(format!("`{}` is missing; each axis needs its own", AXIS_NAMES[axis])));
        }
        let fields = (0..).zip(items).filter_map(|(axis, item)| Some(scope.field(item?).map(|field| (axis, field))));
        fields.collect::<Result<_, _>>().map(|fields| Some(Self::PerAxis(fields)))
    }

    /// The value, if it is one number for all axes.
    pub fn constant(&self) -> Option<f64> {
        if let Self::Shared(field) = self { field.constant() } else { None }
    }

    pub fn place(&self) -> &Place {
        match self {
            Self::Shared(field) => &field.place,
            Self::PerAxis(fields) => &fields[0].1.place,
        }
    }
}

/// Points that the equation does not apply to. A mask applies where its field is not 0, and the number 0 is no mask.
#[derive(Clone, Debug, Default)]
pub(crate) struct Masks<'a> {
    /// Where `u` is held.
    pub fixed: Option<Field<'a>>,
    /// It is held where this is not positive, too. The inner `None` stands for `false`.
    pub level_set: Option<Option<Field<'a>>>,
    /// What it is held at.
    pub value: Option<Field<'a>>,
    /// Where no flux enters.
    pub solid: Option<Field<'a>>,
}

impl<'a> Masks<'a> {
    pub fn parse(table: Item<'a>, scope: Scope<'_, 'a>) -> Result<Self, Error> {
        Self::of(table.table(["fixed", "level_set", "value", "solid"])?, scope)
    }

    pub fn of([fixed, level_set, value, solid]: [Option<Item<'a>>; 4], scope: Scope<'_, 'a>) -> Result<Self, Error> {
        let mask = |item: Option<Item<'a>>| item.map(|item| scope.mask(item)).transpose();
        let unless_false =
            |item: Item<'a>| scope.optional(Some(item).filter(|item| !matches!(item.value, Value::Bool(false))));
        Ok(Self {
            fixed: mask(fixed)?,
            level_set: level_set.map(unless_false).transpose()?,
            value: scope.reaching(Reach::Time).optional(value)?,
            solid: mask(solid)?,
        })
    }

    /// The first that may have a point.
    pub fn first(&self) -> Option<&Field<'a>> {
        let masks = [&self.fixed, &self.solid].into_iter().flatten().filter(|mask| !mask.is_zero());
        masks.chain(self.level_set.iter().flatten()).next()
    }
}
