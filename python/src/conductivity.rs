//! The effective conductivity of an image.

use numpy::{PyArrayDyn, PyArrayMethods};
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use stencilmg::{Error, Specimen};

use crate::errors::{exception, in_use};
use crate::threads;

/// The keywords of its Python class.
#[derive(IntoPyObject)]
pub struct Conductivity {
    conductivity: f64,
    tortuosity: Option<f64>,
    percolates: bool,
    volume_fraction: f64,
    cycles: usize,
}

/// It fills in `flux`, if that is given.
#[pyfunction]
pub fn conductivity(
    k: &Bound<PyArrayDyn<f64>>,
    axis: usize,
    accuracy: f64,
    spacing: Vec<f64>,
    flux: Option<&Bound<PyArrayDyn<f64>>>,
) -> PyResult<Conductivity> {
    let (py, k) = (k.py(), k.try_readonly().map_err(in_use)?);
    let mut flux = flux.map(PyArrayMethods::try_readwrite).transpose().map_err(in_use)?;
    let (k, mut flux) = (k.as_array(), flux.as_mut().map(|flux| flux.as_array_mut()));
    let outcome = threads::run_interruptibly(py, false, |caller| {
        let mut specimen = Specimen::new(&k)?.with_accuracy(accuracy).with_spacing(&spacing);
        specimen.conductivity_watched(axis, flux.as_deref_mut(), |_| caller.poll())
    })?;
    match outcome {
        Ok(stencilmg::Conductivity { conductivity, tortuosity, percolates, volume_fraction, cycles, .. }) => {
            Ok(Conductivity { conductivity, tortuosity, percolates, volume_fraction, cycles })
        }
        Err(error @ Error::NotConverged { .. }) => Err(PyRuntimeError::new_err(error.to_string())),
        Err(error) => Err(exception(error)),
    }
}
