//! Keywords, as the tree of values that describes a problem.

use numpy::{PyArrayDyn, PyArrayMethods, PyReadonlyArrayDyn};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyList, PyString};
use stencilmg_problem::{Entry, Value};

use crate::errors::in_use;

/// Holds the borrows of the arrays that a [`Value`] views.
pub enum Tree<'py> {
    Number(f64),
    Text(String),
    List(Vec<Self>),
    Table(Table<'py>),
    Array(PyReadonlyArrayDyn<'py, f64>),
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
        } else {
            object.extract().map(Self::Number)
        }
    }

    pub fn value(&self) -> Value<'_> {
        match self {
            Self::Number(number) => Value::Number(*number),
            Self::Text(text) => Value::Text(text.clone()),
            Self::List(items) => Value::List(items.iter().map(Self::value).collect()),
            Self::Table(table) => Value::Table(table.entries()),
            Self::Array(array) => Value::Array(array.as_array()),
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
