//! The messages that a communicator is made of.

use std::sync::Arc;

use stencilmg_stencils::StencilError;

use super::Traffic;

/// Every rank makes the same calls in the same order.
pub trait Transport: Send + Sync {
    /// This one, counted from 0.
    fn rank(&self) -> usize;

    /// How many there are.
    fn ranks(&self) -> usize;

    /// The number that the caller knows a rank by.
    fn name_of(&self, rank: usize) -> usize {
        rank
    }

    /// Sends to one rank while it receives from another. An empty message is left out, on both sides.
    fn swap(&self, to: usize, sent: &[u8], from: usize, received: &mut [u8]);

    /// Fills `all` with every rank's bytes, in the order of the ranks.
    fn gather(&self, own: &[u8], all: &mut [u8]);

    /// Sends each rank its portion of some values, and receives each one's.
    fn all_to_all(&self, sent: (&[f64], &Portions), received: (&mut [f64], &Portions));

    /// Whether the calls above may be made from this thread.
    fn may_call(&self) -> bool {
        true
    }
}

/// How many values are for each rank, and where those start. The ranks have their callers' numbers.
pub struct Portions {
    /// MPI counts in 32 bits.
    pub counts: Vec<i32>,
    /// They need not be in order.
    pub starts: Vec<i32>,
    total: usize,
    /// What it takes to send them.
    pub(super) traffic: Traffic,
}

impl Portions {
    pub(super) fn of(counts: &[usize], transport: &dyn Transport) -> Result<Self, StencilError> {
        if counts.iter().sum::<usize>() > i32::MAX as usize {
            return Err(StencilError::NotOffered("moving 2³¹ or more values to or from one rank".into()));
        }
        let mut portions = Self {
            counts: vec![0; counts.len()],
            starts: vec![0; counts.len()],
            total: 0,
            traffic: Traffic::default(),
        };
        for (rank, &count) in counts.iter().enumerate() {
            let name = transport.name_of(rank);
            (portions.counts[name], portions.starts[name]) = (count as i32, portions.total as i32);
            portions.total += count;
            if count > 0 && rank != transport.rank() {
                portions.traffic =
                    portions.traffic + Traffic { messages: 1, bytes: size_of::<f64>() * count, collectives: 0 };
            }
        }
        Ok(portions)
    }

    pub(crate) fn total(&self) -> usize {
        self.total
    }
}

/// The same ranks in another order.
pub struct Reordered {
    inner: Arc<dyn Transport>,
    /// The old number of each.
    names: Vec<usize>,
    rank: usize,
}

impl Reordered {
    pub fn new(inner: Arc<dyn Transport>, names: Vec<usize>) -> Self {
        let rank = names.iter().position(|&name| name == inner.rank()).expect("a permutation");
        Self { inner, names, rank }
    }
}

impl Transport for Reordered {
    fn rank(&self) -> usize {
        self.rank
    }

    fn ranks(&self) -> usize {
        self.names.len()
    }

    fn name_of(&self, rank: usize) -> usize {
        self.inner.name_of(self.names[rank])
    }

    fn swap(&self, to: usize, sent: &[u8], from: usize, received: &mut [u8]) {
        self.inner.swap(self.names[to], sent, self.names[from], received);
    }

    fn gather(&self, own: &[u8], all: &mut [u8]) {
        self.inner.gather(own, all);
        let by_name = all.to_vec();
        for (theirs, name) in all.chunks_mut(own.len().max(1)).zip(&self.names) {
            theirs.copy_from_slice(&by_name[name * own.len()..][..own.len()]);
        }
    }

    fn all_to_all(&self, sent: (&[f64], &Portions), received: (&mut [f64], &Portions)) {
        self.inner.all_to_all(sent, received);
    }

    fn may_call(&self) -> bool {
        self.inner.may_call()
    }
}
