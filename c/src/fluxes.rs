//! The fluxes through the faces across an axis, in the caller's arrays.

use std::ffi::c_int;

use stencilmg::Error;
use stencilmg_problem::{Model, threads};
use stencilmg_stencils::{StencilError, strided, with_three_axes};

use crate::array::{Array, Kind};
use crate::failure::Failure;

/// # Safety
/// The elements of both arrays must be there, and be left alone by other threads.
pub unsafe fn write(model: &Model, u: &Array, axis: c_int, fluxes: &Array) -> Result<(), Failure> {
    let (u, fluxes) = (u.check("the solution")?, fluxes.check("the fluxes")?);
    let axis = usize::try_from(axis)
        .map_err(|_| Failure::input(format!("the axis is {axis}, counted from 0, and the grid has none before x")))?;
    if !fluxes.has_distinct_elements() {
        return Err(Failure::input("the fluxes: its strides make some of its elements the same"));
    } else if !matches!(fluxes.kind, Kind::Double | Kind::Float) {
        return Err(Failure::input("the fluxes must hold doubles or floats"));
    }
    // SAFETY: the caller's promise. Where the two may overlap, the fluxes are borrowed only after the last use of `u`.
    unsafe {
        let values = u.doubles()?;
        if fluxes.kind == Kind::Double && fluxes.is_apart_from(&u) {
            let mut fluxes = fluxes.view_mut();
            return Ok(threads::run(|| model.solver.fluxes(&values, axis, &mut fluxes))??);
        }
        let own = threads::run(move || model.fluxes(&values, axis))??;
        StencilError::check_shape("the array of fluxes", &fluxes.shape, own.shape()).map_err(Error::from)?;
        let own = with_three_axes(own.view());
        match fluxes.kind {
            Kind::Double => strided::copy(own, with_three_axes(fluxes.view_mut()), |to, from, _| *to = from),
            _ => strided::copy(own, with_three_axes(fluxes.view_mut()), |to, from, _| *to = from as f32),
        }
    }
    Ok(())
}
