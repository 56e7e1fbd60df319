//! A source or a potential, ready to be evaluated at every stage.

use ndarray::{ArrayD, CowArray, IxDyn};
use stencilmg::pieces;

use super::{Call, Host};
use crate::array::into_standard;
use crate::error::{Error, Place};
use crate::expression::Expression;
use crate::field::{Field, Operand};
use crate::lattice::Lattice;
use crate::model::Model;

pub(super) struct Term {
    form: Form,
    place: Place,
}

enum Form {
    Zero,
    /// With the values of those of its operands that are arrays.
    Expression(Expression, Vec<Value>),
    /// One that the host has.
    Function,
}

enum Value {
    Array(ArrayD<f64>),
    Time,
    State(usize),
}

impl Term {
    /// What depends on neither the time nor the state is sampled once.
    pub fn new(field: &Field, model: &Model) -> Result<Self, Error> {
        let lattice = &model.lattice();
        let array = |values: CowArray<f64, IxDyn>| into_standard(values).map(Value::Array);
        let form = match field.expression().filter(|_| field.moves()) {
            _ if field.is_zero() => Form::Zero,
            _ if field.is_function() => Form::Function,
            Some((expression, operands)) => {
                let value = |operand: &Operand| match operand {
                    Operand::Array(named) => array(lattice.values_of(&named.source, &named.place)?),
                    Operand::Time => Ok(Value::Time),
                    Operand::State(field) => Ok(Value::State(*field)),
                };
                Form::Expression(expression.clone(), operands.iter().map(value).collect::<Result<_, _>>()?)
            }
            None => {
                let values = field.sample_unless(lattice, model.solver.stencil().masked_points())?;
                Form::Expression(Expression::of_one_array(), vec![array(values)?])
            }
        };
        Ok(Self { form, place: field.place.clone() })
    }

    pub fn is_zero(&self) -> bool {
        matches!(self.form, Form::Zero)
    }

    pub fn place(&self) -> &Place {
        &self.place
    }

    /// Writes its values, which must be finite unless they are `unused`.
    pub fn evaluate(
        &self,
        call: Call,
        (lattice, unused): (&Lattice, impl Iterator<Item = bool>),
        host: &mut dyn Host,
        to: &mut ArrayD<f64>,
    ) -> Result<(), Error> {
        let is_finite = match &self.form {
            Form::Zero => {
                pieces::each([to.as_slice_mut().expect("it is in C order")], 1, &|_, [to]| {
                    to.fill(0.0);
                    []
                });
                true
            }
            Form::Expression(expression, values) => {
                let operands = values.iter().map(|value| match value {
                    Value::Array(array) => array.as_slice().expect("it is in C order"),
                    Value::State(field) => call.state[*field].as_slice().expect("it is in C order"),
                    Value::Time => std::slice::from_ref(&call.time),
                });
                lattice.evaluate(expression, &operands.collect::<Vec<_>>(), to)
            }
            Form::Function => {
                let values = host.call(call).ok_or(Error::Stopped)?;
                crate::lattice::check_shape(values.shape(), to.shape())
                    .map_err(|reason| self.place.invalid(format!("the function's result does not fit: {reason}")))?;
                match values.shape() == to.shape() && values.is_standard_layout() {
                    true => *to = values,
                    false => to.assign(&values),
                }
                false
            }
        };
        let fault =
            |reason| Error::NotFinite { place: self.place.clone(), reason: format!("at t = {}, {reason}", call.time) };
        if is_finite { Ok(()) } else { lattice.check_finite(to, unused).map_err(fault) }
    }
}
