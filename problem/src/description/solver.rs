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

/// The options, with the library's defaults for those not given, and the first guess.
pub(super) fn parse<'a>(table: Item<'a>, scope: Scope<'_, 'a>) -> Result<(Options, Field<'a>), Error> {
    let [method, precision, tol, rtol, atol, max_cycles, guess] =
        table.table(["method", "precision", "tol", "rtol", "atol", "max_cycles", "guess"])?;
    let mut options = Options::default();
    options.method = method.map_or(Ok(options.method), |word| word.keyword(&METHODS))?;
    options.precision = precision.map_or(Ok(options.precision), |word| word.keyword(&PRECISIONS))?;
    options.tol = tol.map(|tol| tol.non_negative()).transpose()?;
    options.rtol = rtol.map_or(Ok(options.rtol), |rtol| rtol.non_negative())?;
    options.atol = atol.map_or(Ok(options.atol), |atol| atol.non_negative())?;
    options.max_cycles = max_cycles.map_or(Ok(options.max_cycles), |cycles| cycles.count(0))?;
    Ok((options, scope.field_or(guess, 0.0)?))
}
