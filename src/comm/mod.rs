//! Processes that share a grid. Each owns a slab of it, and all else is halo exchanges and reductions.

mod halo;
mod medium;
#[cfg(feature = "mpi")]
pub mod mpi;

use std::fmt::Display;
use std::ops::Range;
use std::sync::Arc;

use bytemuck::Pod;
use stencilmg_stencils::memory::Limit;
use stencilmg_stencils::{Domain, StencilError, memory};

use crate::simd::{Buffer, Span};

pub use halo::{Halo, Neighbour};
pub use medium::exchange_medium;

/// The messages that a communicator needs. Every rank makes the same calls in the same order.
pub trait Transport: Send + Sync {
    /// This one, counted from 0.
    fn rank(&self) -> usize;

    /// How many there are.
    fn ranks(&self) -> usize;

    /// Sends to one rank while it receives from another. An empty message is left out, on both sides.
    fn swap(&self, to: usize, sent: &[u8], from: usize, received: &mut [u8]);

    /// Fills `all` with every rank's bytes, in the order of the ranks.
    fn gather(&self, own: &[u8], all: &mut [u8]);

    /// Whether the calls above may be made from this thread.
    fn may_call(&self) -> bool {
        true
    }
}

/// What one rank sent during a solve.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Traffic {
    /// Messages to single ranks: halos, and the gathering of the first level that is not split.
    pub messages: usize,
    /// The bytes in those.
    pub bytes: usize,
    /// Collective operations, each of a few numbers a rank.
    pub collectives: usize,
}

pub struct Communicator {
    transport: Arc<dyn Transport>,
    sent: Buffer,
    received: Buffer,
    pub traffic: Traffic,
}

/// Who has which slices of a level, and how large each is.
#[derive(Clone, Copy)]
pub struct Slices<'a> {
    pub owners: &'a [Span],
    /// The count of slices, if they repeat.
    pub period: Option<usize>,
    pub bytes: usize,
}

impl Communicator {
    pub fn new(transport: Arc<dyn Transport>) -> Self {
        Self { transport, sent: Buffer::default(), received: Buffer::default(), traffic: Traffic::default() }
    }

    pub fn rank(&self) -> usize {
        self.transport.rank()
    }

    pub fn bytes(&self) -> usize {
        self.sent.bytes() + self.received.bytes()
    }

    /// Every rank's values, in the order of the ranks. All must give the same number.
    pub fn gather<T: Pod>(&mut self, own: &[T]) -> &[T] {
        let bytes = size_of_val(own) * self.transport.ranks();
        self.received.grow(bytes);
        self.transport.gather(bytemuck::cast_slice(own), &mut self.received.bytes_mut()[..bytes]);
        self.traffic.collectives += 1;
        bytemuck::cast_slice(&self.received.bytes_mut()[..bytes])
    }

    /// The same for lists of any lengths.
    pub fn gather_lists<T: Pod>(&mut self, own: &[T]) -> Vec<Vec<T>> {
        let lens = self.gather(&[own.len()]).to_vec();
        let mut padded = own.to_vec();
        padded.resize(lens.iter().copied().fold(1, usize::max), T::zeroed());
        self.gather(&padded).chunks(padded.len()).zip(lens).map(|(list, len)| list[..len].to_vec()).collect()
    }

    /// Replaces each value by its combination over the ranks, in their order, so that all get the same bits.
    pub fn reduce(&mut self, values: &mut [f64], combine: impl Fn(usize, f64, f64) -> f64) {
        for (rank, theirs) in self.gather(values).chunks(values.len().max(1)).enumerate() {
            for (index, (value, &other)) in values.iter_mut().zip(theirs).enumerate() {
                *value = if rank == 0 { other } else { combine(index, *value, other) };
            }
        }
    }

    pub fn any(&mut self, holds: bool) -> bool {
        self.gather(&[u8::from(holds)]).contains(&1)
    }

    /// Fails on every rank, with the error of the first rank that has one.
    pub fn agree<T>(&mut self, outcome: Result<T, impl Display>) -> Result<T, StencilError> {
        let first = self.gather(&[u8::from(outcome.is_err())]).iter().position(|&failed| failed == 1);
        let outcome = outcome.map_err(|error| error.to_string());
        let Some(rank) = first else { return outcome.map_err(|message| StencilError::on_rank(self.rank(), message)) };
        let messages = self.gather_lists(outcome.err().unwrap_or_default().as_bytes());
        Err(StencilError::on_rank(rank, String::from_utf8_lossy(&messages[rank]).into()))
    }

    /// Refuses so many more bytes on this rank, unless they fit beside those of the ranks that share a limit with it. Each
    /// must have read its limits before any allocates, which the gathering ensures.
    pub fn check_fits(&mut self, bytes: u64, limits: &[Limit]) -> Result<(), StencilError> {
        let own: Vec<_> = limits.iter().filter_map(|limit| Some([limit.shared?, bytes])).collect();
        let claims = self.gather_lists(&own).concat();
        let outcome = limits.iter().try_for_each(|&Limit { shared, available }| {
            let sharers = claims.iter().filter(|[name, _]| Some(*name) == shared).map(|[_, bytes]| *bytes);
            let (count, needed) = (sharers.clone().count(), sharers.fold(0, u64::saturating_add).max(bytes));
            let together = if count > 1 { format!(", for the {count} ranks that share it") } else { String::new() };
            if needed > available {
                Err(format!("{}{together}", memory::out_of_memory(needed, available)))
            } else {
                Ok(())
            }
        });
        self.agree(outcome)
    }

    /// Refuses a call from a thread that MPI does not allow it on.
    pub fn check_thread(&self) -> Result<(), StencilError> {
        if self.transport.may_call() { Ok(()) } else { Err(wrong_thread()) }
    }

    /// The points along x that each rank has, given this one's.
    pub fn parts(&mut self, own: Range<usize>) -> Vec<Span> {
        let parts = self.gather(&[[own.start as isize, own.end as isize]]);
        parts.iter().map(|&[start, end]| Span::new(start, end)).collect()
    }

    /// The unknowns along x that each rank has.
    pub fn owners(&mut self, domain: &Domain) -> Result<Vec<Span>, StencilError> {
        let (part, axis) = (domain.part(), &domain.axes()[0]);
        let (parts, unknowns) = (self.gather(&[[part.start, part.end]]), axis.unknowns());
        if parts.iter().try_fold(0, |next, &[start, end]| (start == next).then_some(end)) != Some(axis.count()) {
            return Err(StencilError::Grid(format!(
                "the ranks' parts must follow each other along x and cover it, but are {parts:?}"
            )));
        }
        let unknown = |point: usize| (point.clamp(unknowns.start, unknowns.end) - unknowns.start) as isize;
        Ok(parts.iter().map(|&[start, end]| Span::new(unknown(start), unknown(end))).collect())
    }

    /// Brings each rank the slices that it `needs` and does not own. `pack` gets slices by their own index, and
    /// `unpack` by the one that they are needed at, which on a periodic axis may lie past the ends.
    pub fn exchange(
        &mut self,
        Slices { owners, period, bytes }: Slices,
        needs: &dyn Fn(usize) -> Span,
        pack: &mut dyn FnMut(isize, &mut [u8]),
        unpack: &mut dyn FnMut(isize, &mut [u8]),
    ) {
        let own = self.rank();
        let between = |from: usize, to: usize| {
            let lacking = needs(to).around(owners[to]).into_iter().flatten();
            let real = move |index: isize| period.map_or(index, |period| index.rem_euclid(period as isize));
            lacking.map(move |index| (index, real(index))).filter(move |(_, real)| owners[from].has(*real))
        };
        for shift in 0..owners.len() {
            let (to, from) = ((own + shift) % owners.len(), (own + owners.len() - shift) % owners.len());
            let [sent, received] = [between(own, to).count(), between(from, own).count()].map(|count| count * bytes);
            self.sent.grow(sent);
            let mut message = &mut self.sent.bytes_mut()[..sent];
            message.chunks_mut(bytes).zip(between(own, to)).for_each(|(slice, (_, real))| pack(real, slice));
            if shift > 0 && sent + received > 0 {
                self.received.grow(received);
                let arriving = &mut self.received.bytes_mut()[..received];
                self.transport.swap(to, message, from, arriving);
                self.traffic.messages += usize::from(sent > 0);
                self.traffic.bytes += sent;
                message = arriving;
            }
            message.chunks_mut(bytes).zip(between(from, own)).for_each(|(slice, (index, _))| unpack(index, slice));
        }
    }
}

/// [`Communicator::agree`], if there is a communicator.
pub fn agree<T>(communicator: &mut Option<Communicator>, outcome: Result<T, StencilError>) -> Result<T, StencilError> {
    match communicator {
        Some(communicator) => communicator.agree(outcome),
        None => outcome,
    }
}

fn wrong_thread() -> StencilError {
    StencilError::NotOffered(
        "a call from another thread than the one that started MPI, below MPI_THREAD_SERIALIZED,".into(),
    )
}

/// Room for the buffers of messages. They grow in the middle of an exchange, where one rank cannot fail alone, so this much
/// is checked for beforehand.
pub fn room_for_messages(domain: &Domain) -> u64 {
    const PLANES: usize = 48;
    let [planes, rows, columns] = domain.axes().each_ref().map(|axis| axis.count());
    if domain.is_split() { (PLANES.min(4 * planes) * rows * columns * size_of::<f64>()) as u64 } else { 0 }
}

/// [`Communicator::check_fits`], if there is a communicator.
pub fn check_fits(communicator: &mut Option<Communicator>, bytes: u64) -> Result<(), StencilError> {
    match communicator {
        Some(communicator) => communicator.check_fits(bytes, &memory::limits()),
        None => memory::check_fits(bytes),
    }
}

/// [`Communicator::any`], if there is a communicator.
pub fn any(communicator: &mut Option<Communicator>, holds: bool) -> bool {
    communicator.as_mut().map_or(holds, |communicator| communicator.any(holds))
}

/// The greatest of each value on any rank.
pub fn most<const N: usize>(communicator: &mut Option<Communicator>, mut values: [f64; N]) -> [f64; N] {
    communicator.iter_mut().for_each(|communicator| communicator.reduce(&mut values, |_, own, other| own.max(other)));
    values
}

/// The sum of each value over the ranks.
pub fn total<const N: usize>(communicator: &mut Option<Communicator>, mut values: [f64; N]) -> [f64; N] {
    communicator.iter_mut().for_each(|communicator| communicator.reduce(&mut values, |_, own, other| own + other));
    values
}
