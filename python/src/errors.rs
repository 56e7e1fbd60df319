//! Rust's errors as Python's exceptions.

use std::sync::{Mutex, MutexGuard, TryLockError};

use pyo3::exceptions::{PyMemoryError, PyValueError};
use pyo3::{PyErr, PyResult};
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

/// Waiting could deadlock, with the GIL, or with a signal handler or a function that runs inside a call.
pub fn locked<'a, T>(mutex: &'a Mutex<T>, name: &str) -> PyResult<MutexGuard<'a, T>> {
    mutex.try_lock().map_err(|error| match error {
        TryLockError::WouldBlock => value_error(format!("the {name} is in use; give each thread a {name} of its own")),
        TryLockError::Poisoned(_) => value_error(format!("an internal error has spoilt this {name}; build a new one")),
    })
}
