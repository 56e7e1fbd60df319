//! Processes that share a grid. Each owns a slab of it, and all else is halo exchanges and reductions.

mod halo;
mod medium;
#[cfg(feature = "mpi")]
pub mod mpi;
mod reduce;
mod slabs;
mod team;
mod transport;

use std::sync::Arc;

use bytemuck::Pod;
use stencilmg_stencils::{Domain, StencilError};

use crate::simd::{Buffer, Span};

pub use halo::{Halo, Neighbour};
pub use medium::exchange_medium;
pub use reduce::{Among, agree, any, check_fits, most, total};
pub use slabs::Slices;
pub use team::Team;
pub use transport::{Portions, Reordered, Transport};

/// What one rank sent during a solve.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Traffic {
    /// Messages to single ranks: halos, the modes of a direct solve, and arrays on their way between blocks and slabs.
    pub messages: usize,
    /// The bytes in those, and in the gathering of the first level that is not split.
    pub bytes: usize,
    /// Reductions over all ranks. Most are of a few numbers.
    pub collectives: usize,
}

impl std::ops::Add for Traffic {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            messages: self.messages + other.messages,
            bytes: self.bytes + other.bytes,
            collectives: self.collectives + other.collectives,
        }
    }
}

pub struct Communicator {
    transport: Arc<dyn Transport>,
    sent: Buffer,
    received: Buffer,
    /// The last that [`parts`](Self::parts) found.
    parts: Arc<[Span]>,
    pub traffic: Traffic,
}

impl Communicator {
    pub fn new(transport: Arc<dyn Transport>) -> Self {
        let (sent, received, parts, traffic) = Default::default();
        Self { transport, sent, received, parts, traffic }
    }

    /// One to the same ranks, with buffers of its own.
    pub fn another(&self) -> Self {
        Self { parts: self.parts.clone(), ..Self::new(self.transport()) }
    }

    pub fn transport(&self) -> Arc<dyn Transport> {
        self.transport.clone()
    }

    pub fn rank(&self) -> usize {
        self.transport.rank()
    }

    pub fn bytes(&self) -> usize {
        self.sent.bytes() + self.received.bytes()
    }

    /// Every rank's values, in the order of the ranks. All must give the same number. Its cost grows with the ranks, so
    /// no solve uses it.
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

    /// So many values for each rank, one after another.
    pub fn portions(&self, counts: &[usize]) -> Result<Portions, StencilError> {
        Portions::of(counts, &*self.transport)
    }

    /// Sends each rank its portion of some values, and receives each one's.
    pub fn all_to_all(&mut self, sent: (&[f64], &Portions), received: (&mut [f64], &Portions)) {
        self.traffic = self.traffic + sent.1.traffic;
        self.transport.all_to_all(sent, received);
    }

    /// Refuses a call from a thread that MPI does not allow it on.
    pub fn check_thread(&self) -> Result<(), StencilError> {
        if self.transport.may_call() { Ok(()) } else { Err(wrong_thread()) }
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
