//! Fields: a value at each point of the grid, or of one of its faces.

use std::iter::repeat;
use std::path::Path;

use ndarray::{Array1, ArrayD, CowArray, IxDyn, arr0};
use stencilmg::{Datum, Domain, Face};

use crate::AXIS_NAMES;
use crate::array::{self, ENDINGS, Source, into_standard};
use crate::error::{Error, Place};
use crate::expression::{Expression, is_reserved};
use crate::item::Item;
use crate::lattice::Lattice;
use crate::value::Value;

#[derive(Clone, Debug)]
pub(crate) struct Field<'a> {
    form: Form<'a>,
    pub place: Place,
}

#[derive(Clone, Debug)]
enum Form<'a> {
    Constant(f64),
    /// With what it names, in its own order.
    Expression(Expression, Vec<Operand<'a>>),
    Array(Source<'a>),
    Function,
}

#[derive(Clone, Debug)]
pub(crate) enum Operand<'a> {
    Array(Named<'a>),
    Time,
    /// One of the fields of a problem in time.
    State(usize),
}

/// What the fields of a problem in time are called, and which of them an equation is for. Its `u` is that one.
#[derive(Clone, Debug, Default)]
pub(crate) struct Unknowns {
    names: Vec<String>,
    own: usize,
}

impl Unknowns {
    pub fn among(names: &[String], own: usize) -> Result<Self, Error> {
        let name = &names[own];
        match (name == "t" || is_reserved(name)) && *name == name.to_lowercase() {
            true => Err(Error::nowhere("expressions already have a meaning for this name; choose another".into())),
            false => Ok(Self { names: names.to_vec(), own }),
        }
    }

    /// What each name stands for. The time comes first.
    fn meanings<'a>(&self) -> impl Iterator<Item = (&str, Operand<'a>)> {
        let fields = self.names.iter().enumerate().map(|(field, name)| (name.as_str(), Operand::State(field)));
        [("t", Operand::Time)].into_iter().chain(fields).chain([("u", Operand::State(self.own))])
    }

    /// Refuses an array that has one of those names.
    pub fn check_apart(&self, array: &Named) -> Result<(), Error> {
        match self.meanings().any(|(name, _)| name == array.name) {
            true => Err(array.place.invalid("in a problem with time, this name has a meaning already; choose another")),
            false => Ok(()),
        }
    }
}

/// What a key of a problem in time may depend on.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Reach {
    Space,
    Time,
    State,
}

/// An array that expressions know.
#[derive(Clone, Debug)]
pub(crate) struct Named<'a> {
    pub name: String,
    pub source: Source<'a>,
    pub place: Place,
}

/// What the text of a field can refer to.
#[derive(Clone, Copy)]
pub(crate) struct Scope<'s, 'a> {
    /// How many coordinates there are.
    pub axes: usize,
    /// Where relative paths start.
    pub folder: &'s Path,
    pub arrays: &'s [Named<'a>],
    /// `None` unless the problem has time.
    pub unknowns: Option<&'s Unknowns>,
    pub reach: Reach,
}

/// The array that a value is, or is the path of.
pub(crate) fn source_of<'a>(value: &Value<'a>, folder: &Path) -> Option<Source<'a>> {
    match value {
        Value::Text(text) if array::is_path(folder, text) => Some(Source::File(array::locate(folder, text))),
        Value::Array(array) => Some(Source::Given(array.clone().into())),
        Value::Labels(labels) => Some(Source::Given(labels.mapv(f64::from).into())),
        Value::Flags(flags) => Some(Source::Given(flags.mapv(f64::from).into())),
        _ => None,
    }
}

impl<'a> Scope<'_, 'a> {
    pub fn reaching(self, reach: Reach) -> Self {
        Self { reach: if self.unknowns.is_some() { reach } else { Reach::Space }, ..self }
    }

    pub fn field(self, item: Item<'a>) -> Result<Field<'a>, Error> {
        let form = match (source_of(&item.value, self.folder), &item.value) {
            (Some(source), _) => Form::Array(source),
            (_, Value::Number(_)) => Form::Constant(item.number()?),
            (_, Value::Function) if self.reach == Reach::State => Form::Function,
            (_, Value::Text(text)) => {
                let count = [0, 1, usize::MAX][self.reach as usize];
                let (names, meanings): (Vec<&str>, Vec<_>) = (self.arrays.iter())
                    .map(|array| (array.name.as_str(), Operand::Array(array.clone())))
                    .chain(self.unknowns.into_iter().flat_map(Unknowns::meanings).take(count))
                    .unzip();
                let expression = Expression::parse(text, self.axes, &names)
                    .map_err(|fault| item.place.invalid(array::explain(self.folder, text, fault)))?;
                let arrays = expression.arrays().iter().map(|&index| meanings[index].clone()).collect();
                if expression.constant().is_some() {
                    Form::Constant(item.number()?)
                } else {
                    Form::Expression(expression, arrays)
                }
            }
            _ => {
                return Err(
                    item.expected(&format!("a number, an expression in quotes or the path of a {ENDINGS} file"))
                );
            }
        };
        Ok(Field { form, place: item.place })
    }

    /// A field that may also be `true` or `false`.
    pub fn mask(self, item: Item<'a>) -> Result<Field<'a>, Error> {
        match item.value {
            Value::Bool(truth) => Ok(Field { form: Form::Constant(truth.into()), place: item.place }),
            _ => self.field(item),
        }
    }

    /// The cell edges of `axis`: a list, an array, or an expression in that coordinate alone.
    pub fn edges(self, item: Item<'a>, axis: usize) -> Result<Field<'a>, Error> {
        if let Value::List(_) = item.value {
            let place = item.place.clone();
            let edges = item.list().iter().map(Item::number).collect::<Result<Array1<_>, _>>()?;
            return Ok(Field { form: Form::Array(Source::Given(edges.into_dyn().into())), place });
        }
        let (field, name) = (self.field(item)?, AXIS_NAMES[axis]);
        let misfit = match &field.form {
            Form::Constant(_) => true,
            Form::Expression(expression, _) => (0..self.axes).any(|other| other != axis && expression.uses(other)),
            Form::Array(_) | Form::Function => false,
        };
        let reason = format!("expected the cell edges: a list, an .npy file, or an expression in {name} alone");
        if misfit { Err(field.place.invalid(reason)) } else { Ok(field) }
    }

    pub fn optional(self, item: Option<Item<'a>>) -> Result<Option<Field<'a>>, Error> {
        item.map(|item| self.field(item)).transpose()
    }

    pub fn field_or(self, item: Option<Item<'a>>, default: f64) -> Result<Field<'a>, Error> {
        Ok(self.optional(item)?.unwrap_or(Field::of_constant(default)))
    }
}

impl<'a> Field<'a> {
    pub fn of_constant(value: f64) -> Self {
        Self { form: Form::Constant(value), place: Place::default() }
    }

    /// Whether it is the number 0.
    pub fn is_zero(&self) -> bool {
        matches!(self.form, Form::Constant(0.0))
    }

    /// The value, if the field is given as one number.
    pub fn constant(&self) -> Option<f64> {
        if let Form::Constant(value) = self.form { Some(value) } else { None }
    }

    pub fn is_function(&self) -> bool {
        matches!(self.form, Form::Function)
    }

    pub fn expression(&self) -> Option<(&Expression, &[Operand<'a>])> {
        if let Form::Expression(expression, operands) = &self.form { Some((expression, operands)) } else { None }
    }

    /// Whether it is an expression in the time or the state.
    pub fn moves(&self) -> bool {
        self.expression()
            .is_some_and(|(_, operands)| operands.iter().any(|operand| !matches!(operand, Operand::Array(_))))
    }

    /// The same, with arrays of its own.
    pub fn kept(&self) -> Result<Field<'static>, Error> {
        let kept = |operand: &Operand| match operand {
            Operand::Array(Named { name, source, place }) => Ok(Operand::Array(Named {
                name: name.clone(),
                source: Source::Kept(source.kept(place)?),
                place: place.clone(),
            })),
            Operand::Time => Ok(Operand::Time),
            Operand::State(field) => Ok(Operand::State(*field)),
        };
        let form = match &self.form {
            Form::Constant(value) => Form::Constant(*value),
            Form::Expression(expression, operands) => {
                Form::Expression(expression.clone(), operands.iter().map(kept).collect::<Result<_, Error>>()?)
            }
            Form::Array(source) => Form::Array(Source::Kept(source.kept(&self.place)?)),
            Form::Function => Form::Function,
        };
        Ok(Field { form, place: self.place.clone() })
    }

    /// Samples it on a face, as one of the data there.
    pub fn write_datum(
        &self,
        domain: &mut Domain,
        (face, datum): (Face, Datum),
        points: &[Vec<f64>],
        time: f64,
    ) -> Result<(), Error> {
        let (wall, mut pieces) = (domain.wall(face), Vec::new());
        // A slab keeps a few planes more than its own, which may wrap. A face across x is one piece.
        for run in domain.kept(face).into_iter().flat_map(|kept| kept.runs()).take(if face.axis == 0 { 1 } else { 2 }) {
            let [_, y, z] = domain.block();
            pieces.push(self.sample(&Lattice::within(points, domain, [run, y, z]).on_face(face, &wall).at(time))?);
        }
        let outcome = match &pieces[..] {
            [] => domain.set_kept(face, datum, &ndarray::aview1(&[])),
            [all] => domain.set_kept(face, datum, all),
            _ => domain.set_kept(face, datum, &pieces.iter().flatten().copied().collect::<Array1<f64>>()),
        };
        outcome.map_err(|error| self.place.refusal(error))
    }

    /// Whether it is, or names, an array with one more entry along an axis than the domain has points.
    pub fn is_on_faces(&self, axis: usize, domain: &Domain) -> Result<bool, Error> {
        let sources = match &self.form {
            Form::Constant(_) | Form::Function => Vec::new(),
            Form::Expression(_, operands) => (operands.iter())
                .filter_map(|operand| {
                    if let Operand::Array(array) = operand { Some((&array.source, &array.place)) } else { None }
                })
                .collect(),
            Form::Array(source) => vec![(source, &self.place)],
        };
        for (source, place) in sources {
            let is_own = domain.is_in_blocks() && source.path().is_none();
            let points = if is_own { domain.shape()[axis] } else { domain.axes()[axis].count() };
            let has_it = |shape: Vec<usize>| shape.get(axis) == Some(&(points + 1));
            match source.plain_shape(place).map(has_it) {
                Ok(true) => return Ok(true),
                // The length may come from a header that is taken for a row.
                Err(doubt) if has_it(source.shape(place)?) => return Err(doubt),
                _ => {}
            }
        }
        Ok(false)
    }

    /// The values on `lattice`, finite or not. An array in memory is borrowed.
    pub fn values(&self, lattice: &Lattice) -> Result<CowArray<'a, f64, IxDyn>, Error> {
        let needs_state = || self.place.invalid("it has values only in a time step");
        match &self.form {
            Form::Constant(value) => {
                let mut values = stencilmg::zeros(&lattice.shape())?;
                values.fill(*value);
                Ok(values.into())
            }
            Form::Expression(expression, operands) => {
                let read = |operand: &Operand<'a>| match operand {
                    Operand::Array(array) => match lattice.values_of_named(&array.source, &array.place)? {
                        values if values.is_standard_layout() => Ok(values),
                        values => into_standard(values).map(CowArray::from),
                    },
                    Operand::Time => Ok(arr0(lattice.time).into_dyn().into()),
                    Operand::State(_) => Err(needs_state()),
                };
                let arrays = operands.iter().map(read).collect::<Result<Vec<_>, Error>>()?;
                let slices: Vec<&[f64]> = arrays.iter().map(|array| array.as_slice().expect("C order")).collect();
                let mut values = stencilmg::zeros(&lattice.shape())?;
                lattice.evaluate(expression, &slices, &mut values);
                Ok(values.into())
            }
            Form::Function => Err(needs_state()),
            Form::Array(source) => lattice.values_of(source, &self.place),
        }
    }

    /// The same, all finite.
    pub fn sample(&self, lattice: &Lattice) -> Result<CowArray<'a, f64, IxDyn>, Error> {
        self.sample_unless(lattice, repeat(false))
    }

    /// The same, but for the values that are `unused`, in C order.
    pub fn sample_unless(
        &self,
        lattice: &Lattice,
        unused: impl Iterator<Item = bool>,
    ) -> Result<CowArray<'a, f64, IxDyn>, Error> {
        let values = self.values(lattice)?;
        if self.constant().is_none() {
            lattice.check_finite(&values, unused).map_err(|reason| self.place.invalid(reason))?;
        }
        Ok(values)
    }

    /// The values on `lattice`, all finite, in a new array in C order.
    pub fn sample_owned(&self, lattice: &Lattice) -> Result<ArrayD<f64>, Error> {
        into_standard(self.sample(lattice)?)
    }
}
