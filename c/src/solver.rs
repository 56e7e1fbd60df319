//! `stencilmg_solver`, and a solve on the caller's arrays.

use std::collections::BTreeMap;
use std::ffi::{CString, c_int};
use std::sync::{Mutex, MutexGuard, TryLockError};

use ndarray::{ArrayViewD, ArrayViewMutD, aview0};
use stencilmg::{Error, Scalar, StencilError};
use stencilmg_problem::{Described, Model, Outflows, Share, threads};
use stencilmg_stencils::{strided, with_three_axes};

use crate::array::{Array, Checked, Kind, is_column_major, widened};
use crate::failure::{Code, Failure, agree, c_text};
use crate::report::Report;

#[derive(Clone, Copy, PartialEq)]
enum Start {
    Afresh,
    FromU,
    FromHistory,
}

pub struct Handle(Mutex<Solver>);

pub struct Solver {
    pub described: Described,
    pub report: Option<Report>,
    pub summary: CString,
    /// The flux into each label, in the last solve.
    pub electrodes: BTreeMap<i32, f64>,
}

impl Handle {
    pub fn new(described: Described) -> Self {
        Self(Mutex::new(Solver { described, report: None, summary: CString::default(), electrodes: BTreeMap::new() }))
    }

    pub fn lock(&self) -> Result<MutexGuard<'_, Solver>, Failure> {
        self.0.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => Failure::input("the solver is in use; give each thread a solver of its own"),
            TryLockError::Poisoned(_) => Failure(Code::Internal, "an internal error has spoilt this solver".into()),
        })
    }
}

/// Runs the work of a call in a pool. With other ranks it stays on this thread, which may be the only one that can call MPI.
pub fn run<T: Send>(share: &Share, work: impl FnOnce() -> T + Send) -> Result<T, Failure> {
    // A rank that came back alone from a panic would leave the others waiting for ever.
    #[cfg(feature = "mpi")]
    let _guard = (share.team().rank_and_size()[1] > 1).then(stencilmg::mpi::AbortOnPanic::new);
    Ok(if share.is_split() { work() } else { threads::run(work)? })
}

/// One of the arrays of a call, unless this rank has no points: it then stands for one of this shape.
pub fn checked(model: &Model, name: &str, array: Option<&Array>, shape: &[usize]) -> Result<Checked, Failure> {
    if model.share.is_empty() { Ok(Array::empty(shape)) } else { array.ok_or_else(|| Failure::null(name))?.check(name) }
}

impl Solver {
    /// # Safety
    /// The elements of both arrays must be there, and be left alone by other threads.
    pub unsafe fn solve(&mut self, f: Option<&Array>, u: Option<&Array>, start: c_int) -> Result<(), Failure> {
        (self.report, self.summary, self.electrodes) = Default::default();
        let share = &self.described.model.share;
        let (f, u, start) = agree(share, self.checked(f, u, start))?;
        let has_source = || (!share.is_empty()).then_some(f.is_some().into());
        share.team().check_alike("whether they pass a source", has_source).map_err(Error::from)?;
        // SAFETY: the caller's promise.
        unsafe {
            match u.kind {
                Kind::Double => self.solve_into::<f64>(f, u, start, |value| value),
                _ => self.solve_into::<f32>(f, u, start, |value| value as f32),
            }
        }
    }

    fn checked(
        &self,
        f: Option<&Array>,
        u: Option<&Array>,
        start: c_int,
    ) -> Result<(Option<Checked>, Checked, Start), Failure> {
        let (model, shape) = (&self.described.model, self.described.shape());
        let f = f.map(|f| checked(model, "the source", Some(f), shape)).transpose()?;
        let u = checked(model, "the solution", u, shape)?;
        let &start = [Start::Afresh, Start::FromU, Start::FromHistory]
            .get(start as usize)
            .ok_or_else(|| Failure::input("`start` is none of the header's"))?;
        if !u.has_distinct_elements() {
            return Err(Failure::input("the solution: its strides make some of its elements the same"));
        } else if !matches!(u.kind, Kind::Double | Kind::Float) {
            return Err(Failure::input("the solution must hold doubles or floats"));
        }
        for (name, array) in f.iter().map(|f| ("the source", f)).chain([("the solution", &u)]) {
            StencilError::check_shape(name, &array.shape, shape).map_err(Error::from)?;
        }
        Ok((f, u, start))
    }

    /// # Safety
    /// As above, and `u` must have distinct elements of type `U`.
    unsafe fn solve_into<U: Scalar>(
        &mut self,
        f: Option<Checked>,
        u: Checked,
        start: Start,
        narrow: fn(f64) -> U,
    ) -> Result<(), Failure> {
        // SAFETY: the caller's promise. A source that may overlap `u` has been copied before that is borrowed.
        unsafe {
            let is_column_major = is_column_major(&u.view::<U>());
            match f {
                Some(f) if f.is_apart_from(&u) && f.kind == Kind::Float => {
                    self.run(f.view::<f32>(), u.view_mut(), start, narrow)
                }
                Some(f) if f.is_apart_from(&u) => self.run(f.doubles()?.view(), u.view_mut(), start, narrow),
                Some(f) => {
                    let copy = widened(f.doubles()?.view(), is_column_major)?;
                    self.run(copy.view(), u.view_mut(), start, narrow)
                }
                None => self.solve_described(u.view_mut(), start, narrow),
            }
        }
    }

    /// The description's source is kept in the order of the solution.
    fn solve_described<U: Scalar>(
        &mut self,
        u: ArrayViewMutD<U>,
        start: Start,
        narrow: fn(f64) -> U,
    ) -> Result<(), Failure> {
        if let Some(source) =
            self.described.source.as_mut().filter(|source| is_column_major(source) != is_column_major(&u))
        {
            *source = widened(source.view(), is_column_major(&u))?;
        }
        let (source, zero) = (self.described.source.take(), aview0(&0.0));
        let zeros = zero.broadcast(self.described.shape()).expect("a number fits any shape");
        let outcome = self.run(source.as_ref().map_or(zeros, |source| source.view()), u, start, narrow);
        self.described.source = source;
        outcome
    }

    fn run<F: Scalar, U: Scalar>(
        &mut self,
        f: ArrayViewD<F>,
        mut u: ArrayViewMutD<U>,
        start: Start,
        narrow: fn(f64) -> U,
    ) -> Result<(), Failure> {
        let Described { model, guess, guesses_from_history, .. } = &mut self.described;
        let start = if start == Start::Afresh && *guesses_from_history { Start::FromHistory } else { start };
        let (solver, guess) = (&mut model.solver, guess.as_ref().filter(|_| start == Start::Afresh));
        let (outcome, report, flux) = run(&model.share, || {
            if let Some(guess) = guess {
                strided::copy(with_three_axes(guess.view()), with_three_axes(u.view_mut()), |to, from, _| {
                    *to = narrow(from)
                });
            }
            let outcome = match start {
                Start::FromHistory => solver.solve_from_history(&f, &mut u),
                Start::Afresh if guess.is_none() => solver.solve_from_zero(&f, &mut u),
                _ => solver.solve(&f, &mut u),
            };
            let report = match &outcome {
                Err(Error::NotConverged { report, .. }) => (**report).clone(),
                other => other.clone()?,
            };
            let flux = solver.with_last_arrays(|solver| Outflows::of(solver, &f, &u))?;
            Ok::<_, Error>((outcome, report, flux))
        })??;
        self.summary = c_text(&report.to_string());
        self.report = Some(Report::new(&report, flux.as_ref().map(|flux| flux.boundary), solver.setup_seconds()));
        self.electrodes = flux.and_then(|flux| flux.electrodes).unwrap_or_default();
        Ok(outcome.map(drop)?)
    }
}
