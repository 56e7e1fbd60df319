//! The functions of `include/stencilmg.h`, which is their reference.
//!
//! Each checks what can be checked of its pointers. For the rest the caller must keep to the header: a pointer that is not
//! null leads to what its type says, and no other thread changes that during the call.
#![expect(unsafe_code, reason = "C hands over raw pointers")]

mod array;
mod failure;
mod fluxes;
mod report;
mod solver;
mod split;

use std::cell::Cell;
use std::ffi::{CStr, c_char, c_int};

use stencilmg_problem::{Described, threads};

use crate::array::{Array, Field, Fields, Kind};
use crate::failure::{Failure, agree, guarded};
use crate::report::Report;
use crate::solver::{Handle, run};

/// # Safety
/// It must be null or end in a zero byte, and last for `'a`.
unsafe fn text<'a>(name: &str, pointer: *const c_char) -> Result<&'a str, Failure> {
    if pointer.is_null() {
        return Err(Failure::null(name));
    }
    // SAFETY: the caller's promise.
    unsafe { CStr::from_ptr(pointer) }.to_str().map_err(|_| Failure::input(format!("{name} is not text in UTF-8")))
}

fn present<T>(name: &str, pointer: Option<T>) -> Result<T, Failure> {
    pointer.ok_or_else(|| Failure::null(name))
}

/// # Safety
/// It must be null, or have room for a pointer.
unsafe fn clear(solver: *mut *mut Handle) -> Result<(), Failure> {
    // SAFETY: the caller's promise.
    present("the place for the solver", (!solver.is_null()).then(|| unsafe { solver.write(std::ptr::null_mut()) }))
}

/// # Safety
/// `shape` must be null, or have `axes` entries.
unsafe fn dense(data: *const u8, kind: c_int, axes: c_int, shape: *const i64, is_row_major: bool) -> Array {
    let count = if shape.is_null() || !(0..=3).contains(&axes) { None } else { Some(axes as usize) };
    // SAFETY: the caller's promise.
    Array::dense(data, kind, count.map(|count| unsafe { std::slice::from_raw_parts(shape, count) }), is_row_major)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn stencilmg_row_major(data: *const u8, kind: c_int, axes: c_int, shape: *const i64) -> Array {
    // SAFETY: the header's contract.
    unsafe { dense(data, kind, axes, shape, true) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn stencilmg_column_major(data: *const u8, kind: c_int, axes: c_int, shape: *const i64) -> Array {
    // SAFETY: the header's contract.
    unsafe { dense(data, kind, axes, shape, false) }
}

#[unsafe(no_mangle)]
extern "C" fn stencilmg_number(value: *const f64) -> Array {
    Array::dense(value.cast(), Kind::Double as c_int, Some(&[]), true)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn stencilmg_create(
    description: *const c_char,
    fields: *const Field,
    count: c_int,
    solver: *mut *mut Handle,
) -> c_int {
    // SAFETY: the header's contract.
    guarded(|| unsafe {
        clear(solver)?;
        let (description, fields) = (text("the description", description)?, Fields::new(fields, count, false)?);
        let described = threads::run(|| Described::new(description, fields.entries()))??;
        solver.write(Box::into_raw(Box::new(Handle::new(described))));
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn stencilmg_shape(solver: Option<&Handle>, axes: *mut c_int, shape: *mut [i64; 3]) -> c_int {
    guarded(|| {
        let solver = present("the solver", solver)?.lock()?;
        let own = solver.described.shape();
        present("the place for the shape", (!axes.is_null() && !shape.is_null()).then_some(()))?;
        // SAFETY: the header's contract.
        unsafe {
            axes.write(own.len() as c_int);
            shape.write([0, 1, 2].map(|axis| own.get(axis).map_or(1, |&len| len as i64)));
        }
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn stencilmg_solve(
    solver: Option<&Handle>,
    f: Option<&Array>,
    u: Option<&Array>,
    start: c_int,
) -> c_int {
    // SAFETY: the header's contract.
    guarded(|| unsafe { present("the solver", solver)?.lock()?.solve(f, u, start) })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn stencilmg_fluxes(
    solver: Option<&Handle>,
    u: Option<&Array>,
    axis: c_int,
    fluxes: Option<&Array>,
) -> c_int {
    guarded(|| {
        let solver = present("the solver", solver)?.lock()?;
        // SAFETY: the header's contract.
        unsafe { fluxes::write(&solver.described.model, u, axis, fluxes) }
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn stencilmg_update(
    solver: Option<&Handle>,
    changes: *const c_char,
    fields: *const Field,
    count: c_int,
) -> c_int {
    guarded(|| {
        let described = &mut present("the solver", solver)?.lock()?.described;
        let share = described.model.share.clone();
        // SAFETY: the header's contract.
        let (changes, fields) = unsafe {
            (
                if changes.is_null() { Ok("") } else { text("the changes", changes) },
                Fields::new(fields, count, share.is_empty()),
            )
        };
        let (changes, fields) = agree(&share, changes.and_then(|changes| Ok((changes, fields?))))?;
        Ok(run(&share, || described.update(changes, fields.entries()))??)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn stencilmg_get_report(solver: Option<&Handle>, report: *mut Report) -> c_int {
    guarded(|| {
        let last = present("the solver", solver)?.lock()?.report;
        let last =
            last.ok_or_else(|| Failure::input("there is no report, since no solve has run or the last was refused"))?;
        // SAFETY: the header's contract.
        present("the place for the report", (!report.is_null()).then(|| unsafe { report.write(last) }))
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn stencilmg_electrode_flux(solver: Option<&Handle>, label: c_int, flux: *mut f64) -> c_int {
    guarded(|| {
        let found = present("the solver", solver)?.lock()?.electrodes.get(&label).copied();
        let found =
            found.ok_or_else(|| Failure::input(format!("the last solve had no electrode with the label {label}")))?;
        // SAFETY: the header's contract.
        present("the place for the flux", (!flux.is_null()).then(|| unsafe { flux.write(found) }))
    })
}

#[unsafe(no_mangle)]
extern "C" fn stencilmg_summary(solver: Option<&Handle>) -> *const c_char {
    solver.and_then(|solver| solver.lock().ok()).map_or(c"".as_ptr(), |solver| solver.summary.as_ptr())
}

#[unsafe(no_mangle)]
extern "C" fn stencilmg_free(solver: Option<Box<Handle>>) {
    guarded(|| {
        drop(solver);
        Ok(())
    });
}

#[unsafe(no_mangle)]
extern "C" fn stencilmg_message() -> *const c_char {
    failure::message()
}

#[unsafe(no_mangle)]
extern "C" fn stencilmg_set_threads(count: c_int) -> c_int {
    guarded(|| match usize::try_from(count) {
        Ok(count @ ..=threads::MOST) => Ok(threads::set_count(count)?),
        _ => Err(Failure::input(format!("the count of threads is {count}, but must be from 0 to {}", threads::MOST))),
    })
}

#[unsafe(no_mangle)]
extern "C" fn stencilmg_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}

/// Room for one pointer in each thread, which Fortran has no way to declare. It is the module's, and is not in the header.
#[unsafe(no_mangle)]
extern "C" fn stencilmg_place_of_thread() -> *mut *mut u8 {
    thread_local!(static PLACE: Cell<*mut u8> = const { Cell::new(std::ptr::null_mut()) });
    PLACE.with(Cell::as_ptr)
}
