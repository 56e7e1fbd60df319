//! The caller's side of a solver: what the ranks must agree on, and whether its stencil or a twin is solved.

use std::time::Instant;

use stencilmg_stencils::domain::digest;
use stencilmg_stencils::twin::Site;
use stencilmg_stencils::{Cause, Domain, Rim, Stencil, StencilError, Weights};

use super::arrays::check_used;
use super::blocks::{Relay, Sites};
use super::core::Core;
use crate::comm::{Among, Communicator, Team, agree, room_for_messages};
use crate::driver::{View, ViewMut};
use crate::error::Error;
use crate::options::Options;
use crate::report::Report;
use crate::simd::Simd;

pub struct Front {
    /// To the other ranks, in the caller's order, if the grid is split.
    pub communicator: Option<Communicator>,
    pub(super) relay: Option<Box<Relay>>,
    room_for_messages: u64,
    pub(super) setup_seconds: f64,
}

/// Some work on the stencil that the levels are for, and on its arrays.
type Work<'a, T> = dyn FnMut(&mut Core, &dyn Stencil, View, ViewMut) -> Result<T, StencilError> + 'a;

impl Front {
    /// With the core that it stands before.
    pub fn new(stencil: &dyn Stencil, options: Options, shift: [f64; 2], team: &Team) -> Result<(Self, Core), Error> {
        let (start, domain, mut communicator) =
            (Instant::now(), stencil.domain(), team.0.clone().map(Communicator::new));
        let missing = || Error::Option { name: "instruction_set", reason: "this CPU does not have it".into() };
        let simd = options.check().and_then(|()| Simd::new(options.instruction_set).ok_or_else(missing));
        let (simd, relay) = match &mut communicator {
            None => (simd?, None),
            Some(all) => {
                let simd = all.agree_as(simd.map_err(|error| (error.to_string(), Cause::Input)))?;
                compare(stencil, &options, shift, all)?;
                let relay = domain.is_in_blocks().then(|| Relay::new(domain, all));
                (simd, relay.transpose()?.map(Box::new))
            }
        };
        let transport = relay.as_ref().map_or(team.0.clone(), |relay| Some(relay.transport.clone()));
        let mut core = Core::new(options, simd, shift, transport);
        let mut front = Self { communicator, relay, room_for_messages: 0, setup_seconds: 0.0 };
        front.follow(stencil, &mut core)?;
        front.room_for_messages = room_for_messages(front.solved(stencil)?.domain());
        Ok((Self { setup_seconds: start.elapsed().as_secs_f64(), ..front }, core))
    }

    /// If that fails, so does every call until it succeeds.
    pub fn follow(&mut self, stencil: &dyn Stencil, core: &mut Core) -> Result<(), StencilError> {
        self.refit(stencil, core).inspect_err(|error| core.engine = Err(error.clone()))
    }

    fn refit(&mut self, stencil: &dyn Stencil, core: &mut Core) -> Result<(), StencilError> {
        let (domain, weights) = (stencil.domain(), stencil.weights());
        let checked =
            weights.check_belongs_to(domain).and_then(|()| weights.medium().map_or(Ok(()), |own| own.check()));
        agree(&mut self.communicator, checked)?;
        if let Some(all) = &mut self.communicator {
            compare(stencil, &core.options, core.shift, all)?;
            if domain.is_split() && !domain.is_in_blocks() {
                all.checked_parts(domain)?;
            }
        }
        match &mut self.relay {
            Some(relay) => core.refit(relay.follow(stencil)?),
            None => core.refit(stencil),
        }
    }

    /// The stencil that the levels are for.
    pub(super) fn solved<'a>(&'a self, stencil: &'a dyn Stencil) -> Result<&'a dyn Stencil, StencilError> {
        self.relay.as_ref().map_or(Ok(stencil), |relay| Ok(relay.twin()?))
    }

    /// The values of the caller's held nodes.
    pub(super) fn held<'a>(&'a self, core: &'a Core) -> &'a Rim {
        self.relay.as_ref().map_or(&core.held, |relay| &relay.held)
    }

    /// Fails on every rank if it failed on any.
    pub fn agree<T>(&mut self, outcome: Result<T, StencilError>) -> Result<T, StencilError> {
        self.communicator.iter().try_for_each(Communicator::check_thread)?;
        // By the first call the caller has made its arrays too.
        let messages = std::mem::take(&mut self.room_for_messages);
        agree(
            &mut self.communicator,
            outcome.and_then(|value| stencilmg_stencils::memory::check_fits(messages).map(|()| value)),
        )
    }

    /// The same, through a shared reference.
    pub(super) fn agree_shared(&self, outcome: Result<(), StencilError>) -> Result<(), StencilError> {
        self.communicator.iter().try_for_each(Communicator::check_thread)?;
        agree(&mut self.communicator.as_ref().map(Communicator::another), outcome)
    }

    /// Refuses an argument that differs between the ranks.
    pub(super) fn check_alike(&self, name: &'static str, value: u64) -> Result<(), StencilError> {
        self.communicator.iter().try_for_each(|all| all.another().check_alike([(name, value)]))
    }

    /// A solve of this kind, on arrays whose shapes it checks. Its report may be that of a failure.
    pub(super) fn solve(
        &mut self,
        (stencil, core): (&dyn Stencil, &mut Core),
        (kind, reads_output): (&'static str, bool),
        (f, mut u): (View, ViewMut),
        work: &mut Work<Report>,
    ) -> Result<Report, Error> {
        let start = Instant::now();
        if let Some(all) = &mut self.communicator {
            let Options { tol, rtol, atol, max_cycles, .. } = core.options;
            all.check_alike([
                ("the tolerances", digest((tol, rtol, atol, max_cycles))),
                ("the kind of guess", digest(kind)),
                ("the formats of their arrays", digest(self.relay.is_none().then_some([f.precision(), u.precision()]))),
            ])?;
        }
        let Some(relay) = &self.relay else {
            return work(core, stencil, f, u).map_err(Error::from).and_then(|report| core.judge(report));
        };
        core.engine.as_ref().map_err(StencilError::clone)?;
        let (twin, sites) = (relay.twin()?, Sites { input: Site::Points, output: Site::Points, reads_output });
        let outcome = relay.arrays().lend(sites, (f, u.view_mut()), |f, u| work(core, twin, f, u));
        let (mut report, moved) = outcome.or_else(|error| {
            // The caller knows its own indices.
            if error.cause() == Cause::NotFinite {
                let guess = if reads_output { check_used("the guess", u.view(), stencil) } else { Ok(()) };
                agree(&mut self.communicator, check_used("the source", f, stencil).and(guess))?;
            }
            Err(error)
        })?;
        report.traffic = Some(report.traffic.unwrap_or_default() + moved);
        report.solve_seconds = start.elapsed().as_secs_f64();
        core.judge(report)
    }

    /// Any other work that makes one array of another.
    pub(super) fn run(
        &self,
        stencil: &dyn Stencil,
        [input, output]: [Site; 2],
        arrays: (View, ViewMut),
        work: impl FnOnce(&dyn Stencil, View, ViewMut) -> Result<(), StencilError>,
    ) -> Result<(), StencilError> {
        let Some(relay) = &self.relay else { return work(stencil, arrays.0, arrays.1) };
        let (twin, sites) = (relay.twin()?, Sites { input, output, reads_output: false });
        relay.arrays().lend(sites, arrays, |input, output| work(twin, input, output)).map(drop)
    }

    pub(super) fn check_shapes(&mut self, domain: &Domain, f: &[usize], u: &[usize]) -> Result<(), StencilError> {
        let outcome = StencilError::check_shape("the source", f, domain.shape());
        self.agree(outcome.and_then(|()| StencilError::check_shape("the solution", u, domain.shape())))
    }
}

/// Refuses ranks that were given different problems, as far as that can be seen without their arrays.
fn compare(
    stencil: &dyn Stencil,
    options: &Options,
    shift: [f64; 2],
    all: &mut Communicator,
) -> Result<(), StencilError> {
    let (domain, weights) = (stencil.domain(), stencil.weights());
    let equation = match weights {
        Weights::Constant(terms) => digest(terms),
        Weights::Bending(plate) => digest(plate.poisson_ratio()),
        _ => 0,
    };
    all.check_alike([
        ("the grid or the kinds of boundary", digest((domain.axes(), domain.is_split(), domain.is_in_blocks()))),
        ("the equation", digest((equation, shift, stencil.load().is_some()))),
        ("the options", digest(Options { instruction_set: None, ..options.clone() })),
    ])?;
    // A stencil may hand out a copy of its medium's domain.
    weights.medium().inspect(|medium| _ = medium.domain().compare_data(&mut Among(Some(all))));
    domain.compare_data(&mut Among(Some(all))).then_some(()).ok_or(StencilError::Unlike("the boundary data"))
}
