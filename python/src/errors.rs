//! Rust's errors as Python's exceptions.

use pyo3::PyErr;
use pyo3::exceptions::{PyMemoryError, PyValueError};
use stencilmg_problem::Error;

pub fn exception(error: impl Into<Error>) -> PyErr {
    let error = error.into();
    if error.is_too_large() { PyMemoryError::new_err(error.to_string()) } else { value_error(error) }
}

pub fn value_error(reason: impl ToString) -> PyErr {
    PyValueError::new_err(reason.to_string())
}

/// For an array that another call is writing, or is reading while this one would write it.
pub fn in_use<E>(_: E) -> PyErr {
    value_error("an array is in use by a solve in another thread")
}
