//! The fluxes through the faces across an axis, in the caller's arrays.

use std::ffi::c_int;

use stencilmg::{Error, Stencil};
use stencilmg_problem::Model;
use stencilmg_stencils::{check_fluxes, strided, with_three_axes};

use crate::array::{Array, Checked, Kind};
use crate::failure::{Failure, agree};
use crate::solver::{checked, run};

/// # Safety
/// The elements of both arrays must be there, and be left alone by other threads.
pub unsafe fn write(model: &Model, u: Option<&Array>, axis: c_int, fluxes: Option<&Array>) -> Result<(), Failure> {
    let (u, axis, fluxes) = agree(&model.share, arguments(model, u, axis, fluxes))?;
    // SAFETY: the caller's promise. Where the two may overlap, the fluxes are borrowed only after the last use of `u`.
    unsafe {
        let values = agree(&model.share, u.doubles())?;
        if fluxes.kind == Kind::Double && fluxes.is_apart_from(&u) && !model.share.is_empty() {
            let mut fluxes = fluxes.view_mut();
            return Ok(run(&model.share, || model.solver.fluxes(&values, axis, &mut fluxes))??);
        }
        let own = run(&model.share, move || model.fluxes(&values, axis))??;
        if model.share.is_empty() {
            return Ok(());
        }
        let own = with_three_axes(own.view());
        match fluxes.kind {
            Kind::Double => strided::copy(own, with_three_axes(fluxes.view_mut()), |to, from, _| *to = from),
            _ => strided::copy(own, with_three_axes(fluxes.view_mut()), |to, from, _| *to = from as f32),
        }
    }
    Ok(())
}

fn arguments(
    model: &Model,
    u: Option<&Array>,
    axis: c_int,
    fluxes: Option<&Array>,
) -> Result<(Checked, usize, Checked), Failure> {
    let domain = model.solver.stencil().domain();
    let (u, fluxes) = (
        checked(model, "the solution", u, domain.shape())?,
        checked(model, "the array of the fluxes", fluxes, domain.shape())?,
    );
    let axis = usize::try_from(axis)
        .map_err(|_| Failure::input(format!("the axis is {axis}, counted from 0, and the grid has none before x")))?;
    if !fluxes.has_distinct_elements() {
        return Err(Failure::input("the array of the fluxes: its strides make some of its elements the same"));
    } else if !matches!(fluxes.kind, Kind::Double | Kind::Float) {
        return Err(Failure::input("the fluxes must hold doubles or floats"));
    } else if !model.share.is_empty() {
        check_fluxes(domain, &u.shape, axis, &fluxes.shape).map_err(Error::from)?;
    }
    Ok((u, axis, fluxes))
}
