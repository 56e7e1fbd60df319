//! The values that a rank shares with the ranks whose slabs touch its own.

use std::ops::Range;

use bytemuck::Pod;

use super::Communicator;

/// One neighbour, below or above.
#[derive(Clone, Default)]
pub struct Neighbour {
    pub rank: usize,
    /// The nodes whose values it needs, in the order of its ghosts.
    pub sent: Vec<u32>,
    /// Where its values go.
    pub ghosts: Range<usize>,
}

/// On a single rank, and at a wall, a neighbour has nothing to send or receive.
#[derive(Clone, Default)]
pub struct Halo {
    pub neighbours: [Neighbour; 2],
}

impl Halo {
    /// Fills in the ghosts of a vector.
    pub fn exchange<T: Pod>(&self, communicator: &mut Option<Communicator>, values: &mut [T]) {
        for side in 0..2 {
            let received = self.send(communicator, side, |node| values[node]);
            values[self.neighbours[1 - side].ghosts.clone()].copy_from_slice(received);
        }
    }

    /// Sends one neighbour a value for each node in its list. Returns what the other one sent.
    pub fn send<'a, T: Pod>(
        &self,
        communicator: &'a mut Option<Communicator>,
        side: usize,
        mut value: impl FnMut(usize) -> T,
    ) -> &'a [T] {
        let Some(Communicator { transport, sent, received, traffic, .. }) = communicator else { return &[] };
        let (to, from) = (&self.neighbours[side], &self.neighbours[1 - side]);
        let [sent_bytes, received_bytes] = [to.sent.len(), from.ghosts.len()].map(|len| len * size_of::<T>());
        sent.grow(sent_bytes.max(1));
        received.grow(received_bytes.max(1));
        let (sent, received) = (&mut sent.bytes_mut()[..sent_bytes], &mut received.bytes_mut()[..received_bytes]);
        for (slot, &node) in bytemuck::cast_slice_mut(sent).iter_mut().zip(&to.sent) {
            *slot = value(node as usize);
        }
        // On a periodic axis, the only rank that has points is its own neighbour.
        if sent_bytes > 0 && to.rank == transport.rank() {
            return bytemuck::cast_slice(sent);
        }
        transport.swap(to.rank, sent, from.rank, received);
        traffic.messages += usize::from(sent_bytes > 0);
        traffic.bytes += sent_bytes;
        bytemuck::cast_slice(received)
    }

    pub fn ghosts(&self) -> usize {
        self.neighbours.iter().map(|neighbour| neighbour.ghosts.len()).sum()
    }

    pub fn bytes(&self) -> usize {
        self.neighbours.iter().map(|neighbour| neighbour.sent.capacity() * size_of::<u32>()).sum()
    }
}
