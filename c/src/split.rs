//! `stencilmg_create_split`, which `include/stencilmg_mpi.h` describes.

use std::ffi::{c_char, c_int};
use std::ops::Range;

use ndarray::Order;
use stencilmg::Team;
use stencilmg_problem::{Described, Share, threads};

use crate::array::{Field, Fields};
use crate::failure::{Failure, agree, guarded};
use crate::solver::{Handle, run};
use crate::{clear, present, text};

#[repr(C)]
pub struct Block {
    axes: c_int,
    first: [i64; 3],
    shape: [i64; 3],
}

impl Block {
    /// Where a block with no points starts does not matter.
    fn points(&self) -> Result<Vec<Range<usize>>, Failure> {
        let shape = self.shape.get(..self.axes as usize).filter(|shape| !shape.is_empty());
        let shape =
            shape.ok_or_else(|| Failure::input(format!("the block has {} axes, but must have 1 to 3", self.axes)))?;
        let first = if shape.contains(&0) { &[0; 3] } else { &self.first };
        let along = |(&first, &len): (&i64, &i64)| {
            let [first, len] = [first, len].map(|count| usize::try_from(count).ok());
            Some(first?..first?.checked_add(len?)?)
        };
        first.iter().zip(shape).map(along).collect::<Option<_>>().ok_or_else(|| {
            let first = &first[..shape.len()];
            Failure::input(format!(
                "the block starts at {first:?} and has the shape {shape:?}, but neither may be negative"
            ))
        })
    }
}

/// The arguments that both languages have.
struct Arguments<'a> {
    description: *const c_char,
    fields: (*const Field, c_int),
    block: Option<&'a Block>,
    solver: *mut *mut Handle,
}

#[cfg(feature = "mpi")]
#[unsafe(no_mangle)]
unsafe extern "C" fn stencilmg_create_split(
    description: *const c_char,
    fields: *const Field,
    count: c_int,
    communicator: stencilmg::mpi::rsmpi::ffi::MPI_Comm,
    block: Option<&Block>,
    solver: *mut *mut Handle,
) -> c_int {
    let arguments = Arguments { description, fields: (fields, count), block, solver };
    // SAFETY: the header's contract.
    guarded(|| unsafe {
        create(arguments, None, || Ok((Team::from_raw(|| communicator)?, stencilmg::mpi::allows_threads())))
    })
}

/// The same for Fortran's handle of a communicator. It is the module's, and is there in every build, so that the module links.
#[unsafe(no_mangle)]
unsafe extern "C" fn stencilmg_create_split_in_fortran(
    description: *const c_char,
    fields: *const Field,
    count: c_int,
    communicator: c_int,
    block: Option<&Block>,
    solver: *mut *mut Handle,
) -> c_int {
    #[cfg(feature = "mpi")]
    let team = || {
        // SAFETY: the module's contract.
        let team = unsafe { Team::from_raw(|| stencilmg::mpi::rsmpi::ffi::RSMPI_Comm_f2c(communicator)) };
        Ok((team?, stencilmg::mpi::allows_threads()))
    };
    #[cfg(not(feature = "mpi"))]
    let team = || {
        Err(Failure::input(format!("this build has no MPI for communicator {communicator}; `--features mpi` adds it")))
    };
    // SAFETY: the module's contract.
    guarded(|| unsafe {
        create(Arguments { description, fields: (fields, count), block, solver }, Some(Order::F), team)
    })
}

/// `team` gives the ranks, and whether they may have threads. Without an `order`, that of the fields stands for all arrays.
///
/// # Safety
/// The header's contract.
unsafe fn create(
    Arguments { description, fields: (fields, count), block, solver }: Arguments,
    order: Option<Order>,
    team: impl FnOnce() -> Result<(Team, bool), Failure>,
) -> Result<(), Failure> {
    // SAFETY: the caller's promise.
    let place = unsafe { clear(solver) };
    let (team, allows_threads) = team()?;
    let count_of_threads = threads::fair_share(&team)?;
    let checked = place.and_then(|()| {
        threads::lead(if allows_threads { count_of_threads } else { 1 })?;
        let points = present("the block", block)?.points()?;
        // SAFETY: the caller's promise.
        unsafe {
            Ok((
                text("the description", description)?,
                Fields::new(fields, count, points.iter().any(Range::is_empty))?,
                points,
            ))
        }
    });
    let (description, fields, points) = agree(&Share::slabs(team.clone()), checked)?;
    let share = Share::block(team, points, order.or(fields.order()));
    let described = run(&share, || Described::shared(description, fields.entries(), &share))??;
    // SAFETY: it has been found not to be null.
    unsafe { solver.write(Box::into_raw(Box::new(Handle::new(described)))) };
    Ok(())
}
