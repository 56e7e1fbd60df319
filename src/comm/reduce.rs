//! What all ranks come to know together: sums, errors, and whether they were given the same problem.

use bytemuck::Pod;
use stencilmg_stencils::domain::Ranks;
use stencilmg_stencils::memory::{self, Limit};
use stencilmg_stencils::{Cause, StencilError};

use super::Communicator;

impl Communicator {
    /// Replaces each value by its combination over the ranks.
    ///
    /// Ranks meet in pairs, and then in pairs of pairs, so it takes about `log P` messages. Both of a pair combine their values in
    /// the same order. So all ranks get the same bits, in every run, which MPI's own reduction does not promise.
    pub fn reduce<T: Pod>(&mut self, values: &mut [T], combine: impl Fn(usize, T, T) -> T) {
        let (transport, bytes) = (&self.transport, size_of_val(values));
        let (rank, ranks) = (transport.rank(), transport.ranks());
        let paired = 1 << ranks.ilog2();
        self.traffic.collectives += 1;
        if rank >= paired {
            transport.swap(rank - paired, bytemuck::cast_slice(values), rank, &mut []);
            return transport.swap(rank, &[], rank - paired, bytemuck::cast_slice_mut(values));
        }
        self.received.grow(bytes.max(1));
        let (theirs, spare) =
            (&mut self.received.bytes_mut()[..bytes], Some(rank + paired).filter(|&spare| spare < ranks));
        for other in spare.into_iter().chain((0..ranks.ilog2()).map(|bit| rank ^ 1 << bit)) {
            transport.swap(other, if other < paired { bytemuck::cast_slice(values) } else { &[] }, other, theirs);
            for (index, (own, &theirs)) in values.iter_mut().zip(bytemuck::cast_slice(theirs)).enumerate() {
                *own = if rank < other { combine(index, *own, theirs) } else { combine(index, theirs, *own) };
            }
        }
        spare.into_iter().for_each(|spare| transport.swap(spare, bytemuck::cast_slice(values), rank, &mut []));
    }

    pub fn any(&mut self, holds: bool) -> bool {
        let mut votes = [u8::from(holds)];
        self.reduce(&mut votes, |_, own, other| own | other);
        votes == [1]
    }

    /// The first of some digests that is not the same on all ranks that have one.
    pub fn first_unlike<const N: usize>(&mut self, digests: [impl Into<Option<u64>>; N]) -> Option<usize> {
        let mut bounds = digests.map(|digest| digest.into().map_or([u64::MAX, 0], |digest| [digest; 2]));
        self.reduce(&mut bounds, |_, own, other| [own[0].min(other[0]), own[1].max(other[1])]);
        bounds.iter().position(|[least, most]| least < most)
    }

    /// Refuses digests that differ between the ranks, by the name of what the first is of.
    pub fn check_alike<const N: usize>(
        &mut self,
        digests: [(&'static str, impl Into<Option<u64>> + Copy); N],
    ) -> Result<(), StencilError> {
        let unlike = self.first_unlike(digests.map(|(_, digest)| digest));
        unlike.map_or(Ok(()), |index| Err(StencilError::Unlike(digests[index].0)))
    }

    /// Fails on every rank, with the error of the first rank that has one.
    pub fn agree<T>(&mut self, outcome: Result<T, StencilError>) -> Result<T, StencilError> {
        let own = self.transport.name_of(self.rank());
        self.settle(outcome.map_err(|error| match error {
            StencilError::OnRank { rank, message, cause, .. } => (rank, message, cause),
            error => (own, error.to_string(), error.cause()),
        }))
    }

    /// The same for an error of any type, given its message.
    pub fn agree_as<T>(&mut self, outcome: Result<T, (String, Cause)>) -> Result<T, StencilError> {
        let own = self.transport.name_of(self.rank());
        self.settle(outcome.map_err(|(message, cause)| (own, message, cause)))
    }

    fn settle<T>(&mut self, outcome: Result<T, (usize, String, Cause)>) -> Result<T, StencilError> {
        let own = self.transport.name_of(self.rank());
        let mut first = [match &outcome {
            Ok(_) => [usize::MAX; 4],
            Err((rank, message, cause)) => [*rank, own, message.len(), *cause as usize],
        }];
        self.reduce(&mut first, |_, own, other| own.min(other));
        let [[rank, teller, len, cause]] = first;
        let mut message = match outcome {
            Ok(value) if rank == usize::MAX => return Ok(value),
            Err((_, message, _)) if teller == own => message.into_bytes(),
            _ => vec![0; len],
        };
        self.reduce(&mut message, |_, own, other| own | other);
        let cause = [Cause::Input, Cause::NotFinite, Cause::TooLarge][cause];
        Err(StencilError::on_rank(rank, String::from_utf8_lossy(&message).into(), cause))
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
                Err((format!("{}{together}", memory::out_of_memory(needed, available)), Cause::TooLarge))
            } else {
                Ok(())
            }
        });
        self.agree_as(outcome)
    }
}

/// A communicator, if there is one, as the parts of a stencil use it.
pub struct Among<'a>(pub Option<&'a mut Communicator>);

impl Ranks for Among<'_> {
    fn reduce(&mut self, values: &mut [f64], combine: fn(f64, f64) -> f64) {
        self.0.iter_mut().for_each(|all| all.reduce(values, |_, own, other| combine(own, other)));
    }

    fn agree_on(&mut self, outcome: Result<(), StencilError>) -> Result<(), StencilError> {
        self.0.as_mut().map_or(outcome.clone(), |all| all.agree(outcome))
    }
}

/// [`Communicator::agree`], if there is a communicator.
pub fn agree<T>(communicator: &mut Option<Communicator>, outcome: Result<T, StencilError>) -> Result<T, StencilError> {
    match communicator {
        Some(communicator) => communicator.agree(outcome),
        None => outcome,
    }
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
    Among(communicator.as_mut()).reduce(&mut values, f64::max);
    values
}

/// The sum of each value over the ranks.
pub fn total<const N: usize>(communicator: &mut Option<Communicator>, mut values: [f64; N]) -> [f64; N] {
    Among(communicator.as_mut()).reduce(&mut values, |own, other| own + other);
    values
}
