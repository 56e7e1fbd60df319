//! Processes that share a grid. Each owns a slab of planes, and all else is one operation: trading planes.

#[cfg(feature = "mpi")]
pub mod mpi;
#[cfg(test)]
mod tests;

use std::fmt::Display;
use std::sync::Arc;

use bytemuck::Pod;

use crate::simd::{Buffer, Patch, Span};
use crate::{Precision, StencilError};

/// The messages that a team needs. Every rank makes the same calls in the same order.
pub trait Transport: Send + Sync {
    fn rank(&self) -> usize;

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

pub struct Team {
    transport: Arc<dyn Transport>,
    sent: Buffer,
    received: Buffer,
    pub traffic: Traffic,
}

/// Who has which planes, and what a plane is.
#[derive(Clone, Copy)]
pub struct Planes<'a> {
    pub owners: &'a [Span],
    /// The count of planes, if they repeat.
    pub period: Option<usize>,
    pub shape: [usize; 2],
    pub precision: Precision,
}

impl Team {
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

    /// Brings each rank the planes that it `needs` and does not own. `pack` gets planes by their own index, and
    /// `unpack` by the one that they are needed at, which on a periodic axis may lie past the ends.
    pub fn trade(
        &mut self,
        planes: Planes,
        needs: &dyn Fn(usize) -> Span,
        pack: &dyn Fn(isize, Patch),
        unpack: &mut dyn FnMut(isize, Patch),
    ) {
        let (Planes { owners, period, shape: [rows, columns], precision }, own) = (planes, self.rank());
        let between = |from: usize, to: usize| {
            let lacking = needs(to).around(owners[to]).into_iter().flatten();
            let real = move |plane: isize| period.map_or(plane, |period| plane.rem_euclid(period as isize));
            lacking.map(move |plane| (plane, real(plane))).filter(move |(_, real)| owners[from].has(*real))
        };
        let plane_bytes = rows * columns * precision.bytes();
        for shift in 0..owners.len() {
            let (to, from) = ((own + shift) % owners.len(), (own + owners.len() - shift) % owners.len());
            let [sent, received] = [between(own, to).count(), between(from, own).count()];
            self.sent.grow(sent * plane_bytes);
            let packed = self.sent.view_mut(precision, [sent, rows, columns].map(Span::of), columns);
            (0..).zip(between(own, to)).for_each(|(slot, (_, real))| pack(real, packed.plane(slot)));
            if shift > 0 && sent + received > 0 {
                self.received.grow(received * plane_bytes);
                let (out, back) = (
                    &self.sent.bytes_mut()[..sent * plane_bytes],
                    &mut self.received.bytes_mut()[..received * plane_bytes],
                );
                self.transport.swap(to, out, from, back);
                self.traffic.messages += usize::from(sent > 0);
                self.traffic.bytes += out.len();
            }
            let arrived = if shift > 0 { &self.received } else { &self.sent }.view(
                precision,
                [received, rows, columns].map(Span::of),
                columns,
            );
            (0..).zip(between(from, own)).for_each(|(slot, (plane, _))| unpack(plane, arrived.plane(slot)));
        }
    }
}

/// [`Team::agree`], if there is a team.
pub fn agree<T>(team: &mut Option<Team>, outcome: Result<T, StencilError>) -> Result<T, StencilError> {
    match team {
        Some(team) => team.agree(outcome),
        None => outcome,
    }
}

/// [`Team::any`], if there is a team.
pub fn any(team: &mut Option<Team>, holds: bool) -> bool {
    team.as_mut().map_or(holds, |team| team.any(holds))
}
