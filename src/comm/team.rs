//! The ranks of a solver, for those who prepare its input.

use std::sync::Arc;

use stencilmg_stencils::{Cause, StencilError, memory};

use super::{Communicator, Transport};

/// The processes that share a problem. By default there is one. All but the first two calls are collective.
#[doc(hidden)]
#[derive(Clone, Default)]
pub struct Team(pub(crate) Option<Arc<dyn Transport>>);

impl Team {
    pub fn rank_and_size(&self) -> [usize; 2] {
        self.0.as_ref().map_or([0, 1], |transport| [transport.rank(), transport.ranks()])
    }

    /// Whether it has a communicator, even if of one rank.
    pub fn is_split(&self) -> bool {
        self.0.is_some()
    }

    pub fn on(transport: Arc<dyn Transport>) -> Self {
        Self(Some(transport))
    }

    /// Fails on every rank, if any has a fault to tell of.
    pub fn agree(&self, fault: Option<(String, Cause)>) -> Result<(), StencilError> {
        self.communicator()?.map_or(Ok(()), |mut all| all.agree_as(fault.map_or(Ok(()), Err)))
    }

    /// Fails unless all ranks that have a digest of something have the same.
    pub fn check_alike(&self, name: &'static str, digest: impl FnOnce() -> Option<u64>) -> Result<(), StencilError> {
        self.communicator()?.map_or(Ok(()), |mut all| all.check_alike([(name, digest())]))
    }

    /// Fails unless each rank has room for so many more bytes, beside those that share its memory.
    pub fn check_fits(&self, bytes: u64) -> Result<(), StencilError> {
        self.communicator()?
            .map_or_else(|| memory::check_fits(bytes), |mut all| all.check_fits(bytes, &memory::limits()))
    }

    /// The ranks that have this key, counting this one.
    pub fn count_alike(&self, key: u64) -> Result<usize, StencilError> {
        Ok(self.communicator()?.map_or(1, |mut all| all.gather(&[key]).iter().filter(|&&other| other == key).count()))
    }

    fn communicator(&self) -> Result<Option<Communicator>, StencilError> {
        let communicator = self.0.clone().map(Communicator::new);
        communicator.iter().try_for_each(Communicator::check_thread).map(|()| communicator)
    }
}
