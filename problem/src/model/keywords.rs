//! A solver's present problem, as the keywords that would build it again.

use ndarray::{ArrayView1, ArrayViewD};
use stencilmg::{Condition, Datum, Domain, Face, Mask, Medium, Stencil, Values};

use super::Model;
use crate::AXIS_NAMES;
use crate::array::Source;
use crate::description::{COORDINATES, METHODS, PRECISIONS};
use crate::error::Error;
use crate::field::Named;
use crate::material::mask_of;
use crate::operator::Operator;
use crate::value::{Entry, Value};

impl Model {
    /// What [`Problem::from_keywords`](crate::Problem::from_keywords) takes for the same solver, updates included. They name
    /// no file.
    ///
    /// # Errors
    /// If memory is short.
    pub fn keywords(&self) -> Result<Vec<Entry<'_>>, Error> {
        let (domain, options) = (self.solver.stencil().domain(), self.solver.options());
        let axes = &domain.axes()[..self.points.len()];
        let faces = self.kinds.iter().map(|(face, kind)| Entry::new(face.to_string(), condition(domain, *face, kind)));
        let arrays = self.arrays.iter().filter_map(|Named { name, source, .. }| match source {
            Source::Kept(array) => Some(Entry::new(name, Value::Array(array.view()))),
            _ => None,
        });
        let mut keywords = vec![
            Entry::new("centering", Value::Text(if axes[0].node { "node" } else { "cell" }.into())),
            Entry::new("coordinates", word(&COORDINATES, &axes[0].coordinates)),
            Entry::new("size", Value::List(axes.iter().map(|axis| Value::Number(axis.size)).collect())),
            Entry::new("origin", Value::List(axes.iter().map(|axis| Value::Number(axis.origin)).collect())),
            Entry::new("boundary", Value::Table(faces.collect())),
            Entry::new("arrays", Value::Table(arrays.collect())),
            Entry::new("poisson_ratio", Value::Number(self.poisson_ratio)),
            Entry::new("method", word(&METHODS, &options.method)),
            Entry::new("precision", word(&PRECISIONS, &options.precision)),
        ];
        for (axis, name) in axes.iter().zip(AXIS_NAMES) {
            let edges = axis.edges.iter().map(|edges| ArrayView1::from(&edges[..]).into_dyn());
            keywords.extend(edges.map(|edges| Entry::new(name, Value::Array(edges))));
        }
        keywords.extend(domain.is_compact().then(|| Entry::new("order", Value::Number(4.0))));
        let mut has_fixed = false;
        if let Operator::Plate(plate) = self.solver.stencil() {
            keywords.push(Entry::new("gamma", field(plate.gamma())));
        }
        if let Some(medium) = self.solver.stencil().medium() {
            keywords.extend(material(medium)?);
            has_fixed = medium.has(Mask::Fixed);
        } else {
            let constants = ["alpha", "beta", "gamma"].into_iter().zip(self.constants);
            keywords.extend(constants.map(|(name, value)| Entry::new(name, Value::Number(value))));
        }
        if let Some(value) = &self.value {
            keywords.push(Entry::new("value", field(value.values())));
            keywords.extend((!has_fixed).then(|| Entry::new("fixed", Value::Bool(false))));
        }
        Ok(keywords)
    }
}

fn word<'a, T: PartialEq>(choices: &[(&str, T)], meaning: &T) -> Value<'a> {
    Value::Text(choices.iter().find(|choice| choice.1 == *meaning).expect("it came from a keyword").0.into())
}

fn field(values: Values<'_>) -> Value<'_> {
    values.constant_or_array(Value::Number, Value::Array)
}

fn number_or_array(array: ArrayViewD<'_, f64>) -> Value<'_> {
    if array.ndim() == 0 { Value::Number(array[[]]) } else { Value::Array(array) }
}

fn material(medium: &Medium) -> Result<Vec<Entry<'_>>, Error> {
    let (alpha, mut betas) = medium.coefficients();
    let beta = match betas.len() < medium.domain().shape().len() {
        true => field(betas.remove(0)),
        false => {
            Value::Table(AXIS_NAMES.into_iter().zip(betas).map(|(name, beta)| Entry::new(name, field(beta))).collect())
        }
    };
    let mut keywords = vec![Entry::new("alpha", field(alpha)), Entry::new("beta", beta)];
    keywords.extend(medium.level_set().map(|level_set| Entry::new("level_set", Value::Array(level_set))));
    keywords.extend(medium.labels().map(|labels| Entry::new("fixed", Value::Labels(labels))));
    for mask in [Mask::Solid, Mask::Fixed].into_iter().take(if medium.labels().is_some() { 1 } else { 2 }) {
        keywords.extend(mask_of(medium, mask)?.map(|flags| Entry::new(mask.to_string(), Value::Flags(flags))));
    }
    Ok(keywords)
}

fn condition<'a>(domain: &'a Domain, face: Face, kind: &Condition) -> Value<'a> {
    let datum = |datum: Datum| number_or_array(domain.boundary_array(face, datum).expect("its kind has it"));
    let table = |entries: Vec<(&str, Value<'a>)>| {
        Value::Table(entries.into_iter().map(|(key, value)| Entry::new(key, value)).collect())
    };
    let with_value = |name: &'static str, second: &'static str, other: Datum| {
        (name, table(vec![("value", datum(Datum::Value)), (second, datum(other))]))
    };
    table(vec![match *kind {
        Condition::Dirichlet(_) => ("dirichlet", datum(Datum::Value)),
        Condition::Neumann(_) => ("neumann", datum(Datum::Value)),
        Condition::Flux(_) => ("flux", datum(Datum::Value)),
        Condition::Robin { a, b, .. } => {
            ("robin", table(vec![("a", Value::Number(a)), ("b", Value::Number(b)), ("value", datum(Datum::Value))]))
        }
        Condition::Transfer { .. } => {
            ("transfer", table(vec![("coefficient", datum(Datum::Coefficient)), ("ambient", datum(Datum::Value))]))
        }
        Condition::Clamped { .. } => with_value("clamped", "slope", Datum::Slope),
        Condition::SimplySupported { .. } => with_value("simply_supported", "laplacian", Datum::Laplacian),
        Condition::Periodic => return Value::Text("periodic".into()),
        Condition::Open => return Value::Text("open".into()),
        Condition::Free => return Value::Text("free".into()),
        _ => return Value::Text("no_flux".into()),
    }])
}
