//! Keywords, as the tree of values that describes a problem.

use numpy::{IntoPyArray, PyArrayDyn, PyArrayMethods, PyReadonlyArrayDyn, ToPyArray};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict, PyList, PyString};
use stencilmg_problem::{Entry, Value};

use crate::errors::{exception, in_use, value_error};

/// Holds the borrows of the arrays that a [`Value`] views.
pub enum Tree<'py> {
    Number(f64),
    Bool(bool),
    Text(String),
    List(Vec<Self>),
    Table(Table<'py>),
    Array(PyReadonlyArrayDyn<'py, f64>),
    Function,
}

pub struct Table<'py>(Vec<(String, Tree<'py>)>);

impl<'py> Tree<'py> {
    pub fn of(object: &Bound<'py, PyAny>) -> PyResult<Self> {
        if let Ok(array) = object.cast::<PyArrayDyn<f64>>() {
            array.try_readonly().map(Self::Array).map_err(in_use)
        } else if let Ok(table) = object.cast::<PyDict>() {
            Table::of(table).map(Self::Table)
        } else if let Ok(list) = object.cast::<PyList>() {
            list.iter().map(|item| Self::of(&item)).collect::<PyResult<_>>().map(Self::List)
        } else if object.is_instance_of::<PyString>() {
            object.extract().map(Self::Text)
        } else if object.is_instance_of::<PyBool>() {
            object.extract().map(Self::Bool)
        } else if object.is_callable() {
            Ok(Self::Function)
        } else {
            object.extract().map(Self::Number)
        }
    }

    pub fn value(&self) -> Value<'_> {
        match self {
            Self::Number(number) => Value::Number(*number),
            Self::Bool(truth) => Value::Bool(*truth),
            Self::Text(text) => Value::Text(text.clone()),
            Self::List(items) => Value::List(items.iter().map(Self::value).collect()),
            Self::Table(table) => Value::Table(table.entries()),
            Self::Array(array) => Value::Array(array.as_array()),
            Self::Function => Value::Function,
        }
    }
}

impl<'py> Table<'py> {
    pub fn of(table: &Bound<'py, PyDict>) -> PyResult<Self> {
        table.iter().map(|(key, value)| Ok((key.extract()?, Tree::of(&value)?))).collect::<PyResult<_>>().map(Self)
    }

    pub fn entries(&self) -> Vec<Entry<'_>> {
        self.0.iter().map(|(key, tree)| Entry::new(key, tree.value())).collect()
    }
}

/// Keywords as Python objects, with copies of their arrays.
pub fn dict<'py>(py: Python<'py>, entries: Vec<Entry>) -> PyResult<Bound<'py, PyDict>> {
    let dict = PyDict::new(py);
    entries.into_iter().map(Entry::into_pair).try_for_each(|(key, value)| dict.set_item(key, object(py, value)?))?;
    Ok(dict)
}

fn object<'py>(py: Python<'py>, value: Value) -> PyResult<Bound<'py, PyAny>> {
    match value {
        Value::Number(number) => number.into_bound_py_any(py),
        Value::Bool(truth) => truth.into_bound_py_any(py),
        Value::Text(text) => text.into_bound_py_any(py),
        Value::List(items) => {
            items.into_iter().map(|item| object(py, item)).collect::<PyResult<Vec<_>>>()?.into_bound_py_any(py)
        }
        Value::Table(entries) => dict(py, entries).map(Bound::into_any),
        Value::Array(array) => {
            let mut copy = stencilmg::zeros(array.shape()).map_err(exception)?;
            copy.assign(&array);
            Ok(copy.into_pyarray(py).into_any())
        }
        Value::Labels(labels) => Ok(labels.to_pyarray(py).into_any()),
        Value::Flags(flags) => Ok(flags.into_pyarray(py).into_any()),
        _ => Err(value_error("a keyword has a value that Python has no form for")),
    }
}
