//! The calls to MPI, within its rules for threads.
//!
//! `MPI_THREAD_SERIALIZED` allows one call at a time in the whole process. A call that waited for another rank while it held
//! that turn could deadlock with a second solver, so each operation is started and then polled.
#![expect(unsafe_code, reason = "rsmpi lacks MPI_Is_thread_main and MPI_Comm_idup, and C has raw handles")]

use std::mem::ManuallyDrop;
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;

use mpi::datatype::{Partition, PartitionMut};
use mpi::environment::{is_finalized, is_initialized, threading_support};
use mpi::raw::FromRaw;
use mpi::request::{Request, Scope, scope};
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, CommunicatorCollectives, Destination, Source};
use mpi::{Rank, Threading, ffi};
use stencilmg_stencils::StencilError;

use super::{Portions, Team, Transport, wrong_thread};
use crate::error::Error;

/// MPI counts in 32 bits, so a longer message goes in pieces.
const LONGEST: usize = 1 << 30;

/// The status of a Rust program that has panicked.
const PANICKED: i32 = 101;

/// Runs some calls to MPI while no solver makes any, as `MPI_THREAD_SERIALIZED` demands of a program that calls it from
/// several threads. They should not wait for other ranks, and must not use this crate.
pub fn serialized<T>(calls: impl FnOnce() -> T) -> T {
    static TURN: Mutex<()> = Mutex::new(());
    let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    calls()
}

fn is_running() -> bool {
    is_initialized() && !is_finalized()
}

/// Any thread may ask this, at any time.
fn may_call() -> bool {
    let mut is_main = 0;
    // SAFETY: MPI is running, and writes only the flag.
    is_running()
        && (threading_support() >= Threading::Serialized
            || unsafe { ffi::MPI_Is_thread_main(&raw mut is_main) == 0 && is_main != 0 })
}

fn check_may_call() -> Result<(), StencilError> {
    if !is_running() {
        return Err(StencilError::NotOffered("a call while MPI is not running".into()));
    }
    if may_call() { Ok(()) } else { Err(wrong_thread()) }
}

/// This rank's number and the count of all, asked for within the rules for threads.
pub fn rank_and_size(communicator: &impl Communicator) -> Result<[usize; 2], Error> {
    check_may_call()?;
    Ok(serialized(|| [communicator.rank(), communicator.size()].map(|count| count as usize)))
}

/// Whether MPI's level lets a program have more than one thread.
pub fn allows_threads() -> bool {
    is_running() && threading_support() > Threading::Single
}

/// Aborts all ranks if it is dropped during a panic.
///
/// Make one right after MPI starts. Otherwise a panic on one rank finalises MPI as it unwinds, and that waits for ever.
#[derive(Debug, Default)]
#[must_use = "it guards only while it lives"]
pub struct AbortOnPanic(());

impl AbortOnPanic {
    /// A guard, which should be dropped before MPI ends.
    pub fn new() -> Self {
        Self(())
    }
}

impl Drop for AbortOnPanic {
    fn drop(&mut self) {
        if thread::panicking() && may_call() {
            serialized(|| SimpleCommunicator::world().abort(PANICKED));
        } else if thread::panicking() && is_running() {
            // The launcher then ends the others.
            std::process::abort();
        }
    }
}

pub struct Mpi {
    communicator: ManuallyDrop<SimpleCommunicator>,
    rank: usize,
    ranks: usize,
    /// A rank that is alone keeps nobody waiting.
    _guard: Option<AbortOnPanic>,
}

// SAFETY: a communicator is a handle that MPI lets any thread use, within its level of thread support. Callers ask
// `may_call` first, and every call is `serialized`.
unsafe impl Send for Mpi {}
// SAFETY: as above.
unsafe impl Sync for Mpi {}

/// Polls until an operation is done, and lets other threads have their turns.
fn wait(mut is_done: impl FnMut() -> bool) {
    while !serialized(&mut is_done) {
        thread::yield_now();
    }
}

fn finish<'a, D: ?Sized, S: Scope<'a>>(mut request: Option<Request<'a, D, S>>) {
    wait(|| {
        request = request.take().and_then(|request| request.test().err());
        request.is_none()
    });
}

impl Mpi {
    /// On a duplicate of a communicator.
    pub fn new(original: &impl Communicator) -> Result<Self, Error> {
        // SAFETY: rsmpi's communicators are alive.
        unsafe { Self::from_raw(|| original.as_raw()) }
    }

    /// The same for a handle, which is asked for once MPI may be called.
    ///
    /// # Safety
    /// It must be null, or that of a communicator which has not been freed.
    pub unsafe fn from_raw(original: impl FnOnce() -> ffi::MPI_Comm) -> Result<Self, Error> {
        check_may_call()?;
        let (original, mut is_inter) = (serialized(original), 0);
        // SAFETY: this thread may call, the handles outlive the operation, and its result is a new intra-communicator.
        let communicator = unsafe {
            if original == ffi::RSMPI_COMM_NULL
                || serialized(|| ffi::MPI_Comm_test_inter(original, &raw mut is_inter) != 0 || is_inter != 0)
            {
                return Err(StencilError::NotOffered("a null communicator, or one between two groups,".into()).into());
            }
            let (mut handle, mut request, mut is_done) = (ffi::RSMPI_COMM_NULL, ffi::RSMPI_REQUEST_NULL, 0);
            serialized(|| ffi::MPI_Comm_idup(original, &raw mut handle, &raw mut request));
            wait(|| ffi::MPI_Test(&raw mut request, &raw mut is_done, ffi::RSMPI_STATUS_IGNORE) != 0 || is_done != 0);
            serialized(|| SimpleCommunicator::from_raw(handle))
        };
        let [rank, ranks] = rank_and_size(&communicator)?;
        Ok(Self {
            communicator: ManuallyDrop::new(communicator),
            rank,
            ranks,
            _guard: (ranks > 1).then(AbortOnPanic::new),
        })
    }
}

impl Drop for Mpi {
    fn drop(&mut self) {
        if may_call() && !thread::panicking() {
            // SAFETY: it is not used again.
            serialized(|| unsafe { ManuallyDrop::drop(&mut self.communicator) });
        }
    }
}

impl Transport for Mpi {
    fn rank(&self) -> usize {
        self.rank
    }

    fn ranks(&self) -> usize {
        self.ranks
    }

    fn swap(&self, to: usize, sent: &[u8], from: usize, received: &mut [u8]) {
        let (mut sent, mut received) = (sent.chunks(LONGEST), received.chunks_mut(LONGEST));
        while let (sent @ Some(_), received) | (sent, received @ Some(_)) = (sent.next(), received.next()) {
            scope(|scope| {
                let peer = |rank: usize| self.communicator.process_at_rank(rank as Rank);
                let receiving = serialized(|| received.map(|piece| peer(from).immediate_receive_into(scope, piece)));
                let sending = serialized(|| sent.map(|piece| peer(to).immediate_send(scope, piece)));
                finish(receiving);
                finish(sending);
            });
        }
    }

    fn gather(&self, own: &[u8], all: &mut [u8]) {
        scope(|scope| finish(Some(serialized(|| self.communicator.immediate_all_gather_into(scope, own, all)))));
    }

    fn all_to_all(&self, (sent, out): (&[f64], &Portions), (received, back): (&mut [f64], &Portions)) {
        let sent = Partition::new(sent, &out.counts[..], &out.starts[..]);
        let mut received = PartitionMut::new(received, &back.counts[..], &back.starts[..]);
        scope(|scope| {
            finish(Some(serialized(|| {
                self.communicator.immediate_all_to_all_varcount_into(scope, &sent, &mut received)
            })));
        });
    }

    fn may_call(&self) -> bool {
        may_call()
    }
}

impl Team {
    /// On a duplicate of a communicator.
    pub fn new(communicator: &impl Communicator) -> Result<Self, Error> {
        Ok(Self::on(Arc::new(Mpi::new(communicator)?)))
    }

    /// # Safety
    /// The handle must be null, or that of a communicator which has not been freed. It is asked for once MPI may be called.
    pub unsafe fn from_raw(communicator: impl FnOnce() -> ffi::MPI_Comm) -> Result<Self, Error> {
        // SAFETY: the caller's promise.
        Ok(Self::on(Arc::new(unsafe { Mpi::from_raw(communicator) }?)))
    }
}
