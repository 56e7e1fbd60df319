//! The `solver` table.

use stencilmg::{Choice, Method, Options, Precision};

use crate::error::Error;
use crate::field::{Field, Scope};
use crate::item::Item;

pub(crate) const METHODS: [(&str, Method); 6] = [
    ("auto", Method::Auto),
    ("direct", Method::Direct),
    ("multigrid", Method::Multigrid),
    ("ir", Method::Ir),
    ("cg", Method::Cg),
    ("fmg", Method::Fmg),
];
pub(crate) const PRECISIONS: [(&str, Choice<Precision>); 4] = [
    ("auto", Choice::Auto),
    ("f16", Choice::Uniform(Precision::F16)),
    ("f32", Choice::Uniform(Precision::F32)),
    ("f64", Choice::Uniform(Precision::F64)),
];

#[derive(Clone, Debug)]
pub(crate) struct Settings<'a> {
    /// With the library's defaults for those not given.
    pub options: Options,
    pub names_a_tolerance: bool,
    pub guess: Guess<'a>,
}

#[derive(Clone, Debug)]
pub(crate) enum Guess<'a> {
    Field(Field<'a>),
    /// What the solver's last few solutions predict.
    History,
}

impl<'a> Guess<'a> {
    pub fn parse(item: Item<'a>, scope: Scope<'_, 'a>) -> Result<Self, Error> {
        let is_keyword = scope.arrays.iter().all(|array| array.name != "history");
        match item.keyword(&[("history", Self::History)]) {
            _ if scope.unknowns.is_some() => {
                Err(item.place.invalid("time steps make their own guesses; the state starts as `time.initial`"))
            }
            Ok(history) if is_keyword => Ok(history),
            _ => scope.field(item).map(Self::Field),
        }
    }

    /// That of the first solve.
    pub fn first(&self) -> Field<'a> {
        if let Self::Field(field) = self { field.clone() } else { Field::of_constant(0.0) }
    }
}

pub(super) fn parse<'a>(table: Item<'a>, scope: Scope<'_, 'a>) -> Result<Settings<'a>, Error> {
    let [method, precision, tol, rtol, atol, max_cycles, guess] =
        table.table(["method", "precision", "tol", "rtol", "atol", "max_cycles", "guess"])?;
    let (mut options, names_a_tolerance) = (Options::default(), tol.is_some() || rtol.is_some() || atol.is_some());
    options.method = method.map_or(Ok(options.method), |word| word.keyword(&METHODS))?;
    options.precision = precision.map_or(Ok(options.precision), |word| word.keyword(&PRECISIONS))?;
    options.tol = tol.map(|tol| tol.non_negative()).transpose()?;
    options.rtol = rtol.map_or(Ok(options.rtol), |rtol| rtol.non_negative())?;
    options.atol = atol.map_or(Ok(options.atol), |atol| atol.non_negative())?;
    options.max_cycles = max_cycles.map_or(Ok(options.max_cycles), |cycles| cycles.count(0))?;
    let guess = guess.map_or(Ok(Guess::Field(Field::of_constant(0.0))), |guess| Guess::parse(guess, scope))?;
    Ok(Settings { options, names_a_tolerance, guess })
}
