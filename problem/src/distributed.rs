//! A problem whose grid is split among ranks.

use std::ops::Range;

use ndarray::Order;
use stencilmg::{Grid, StencilError, Team};
use stencilmg_stencils::Cause;
use stencilmg_stencils::domain::digest;

use crate::description::{Beta, Equation, Masks, Problem};
use crate::error::{Error, Place};
use crate::value::{Entry, Value};

/// What a point takes in the source, the solution and the smallest solver.
const LEAST_BYTES: u64 = 24;

/// The processes that share a problem, and what this one has of its grid. By default it is alone.
///
/// Whatever takes or keeps a share is collective: every rank must make the same calls, with the same description. Every rank
/// gets the error of the first that has one.
#[derive(Clone, Default)]
pub struct Share {
    pub(crate) team: Team,
    block: Option<(Vec<Range<usize>>, Option<Order>)>,
}

impl Share {
    /// Even slabs along x. Arrays are those of the whole grid, of which each rank reads and evaluates only its slab.
    pub fn slabs(team: Team) -> Self {
        Self { team, block: None }
    }

    /// A block of points, as for [`Grid::with_block`]. Arrays in memory have its shape, and files that of the whole grid.
    pub fn block(team: Team, points: Vec<Range<usize>>, order: Option<Order>) -> Self {
        Self { team, block: Some((points, order)) }
    }

    #[doc(hidden)]
    pub fn team(&self) -> &Team {
        &self.team
    }

    /// Whether there may be other ranks.
    pub fn is_split(&self) -> bool {
        self.team.is_split()
    }

    /// Whether this one has no points.
    pub fn is_empty(&self) -> bool {
        self.block.as_ref().is_some_and(|(points, _)| points.iter().any(Range::is_empty))
    }

    /// Fails on every rank if it failed on any.
    ///
    /// # Errors
    /// That of the first rank that has one, as an error of the same kind.
    pub fn agree<T>(&self, outcome: Result<T, Error>) -> Result<T, Error> {
        let fault = |error: &Error| match error {
            Error::NotFinite { .. } => (error.to_string(), Cause::NotFinite),
            _ => (error.to_string(), if error.is_too_large() { Cause::TooLarge } else { Cause::Input }),
        };
        let fault = outcome.as_ref().err().filter(|_| self.is_split()).map(fault);
        match self.team.agree(fault) {
            Ok(()) => outcome,
            Err(error) if error.cause() == Cause::NotFinite => {
                Err(Error::NotFinite { place: Place::default(), reason: error.to_string() })
            }
            Err(error) => Err(refused(error)),
        }
    }

    /// Refuses descriptions that differ between the ranks.
    pub(crate) fn check_alike(&self, digest: impl FnOnce() -> u64) -> Result<(), Error> {
        self.team.check_alike("the keys, texts or numbers of the description", || Some(digest())).map_err(refused)
    }

    /// The ranks of a host share its memory, so each step is checked for all of them before any takes its part.
    pub(crate) fn check_fits(&self, bytes: u64) -> Result<(), Error> {
        if self.is_split() { self.team.check_fits(bytes).map_err(refused) } else { Ok(()) }
    }

    pub(crate) fn part_of(&self, grid: Grid) -> Grid {
        let [rank, ranks] = self.team.rank_and_size();
        match &self.block {
            Some((points, order)) => grid.with_block(points, *order),
            None if self.is_split() => grid.split(rank, ranks),
            None => grid,
        }
    }
}

fn refused(error: StencilError) -> Error {
    Place::default().refusal(error)
}

/// Of the keys, numbers and texts of a description, in any order. Arrays differ from rank to rank.
pub(crate) fn digest_of(entries: &[Entry]) -> u64 {
    fn of_value(value: &Value) -> u64 {
        match value {
            Value::Table(entries) => digest_of(entries),
            Value::List(values) => values.iter().fold(0, |all, value| digest((all, of_value(value)))),
            Value::Array(_) | Value::Flags(_) | Value::Labels(_) => 1,
            value => digest(value),
        }
    }
    entries.iter().fold(0, |all, entry| all.wrapping_add(digest((&entry.key, of_value(&entry.value)))))
}

impl Problem<'_> {
    /// The least that a rank will need.
    pub(crate) fn least_bytes(&self, share: &Share) -> u64 {
        let (Equation { alpha, beta, gamma, .. }, Masks { level_set, value, .. }) = (&self.equation, &self.masks);
        let betas = match beta {
            Beta::Shared(field) => vec![field],
            Beta::PerAxis(fields) => fields.iter().map(|(_, field)| field).collect(),
        };
        let fields = [alpha, gamma].into_iter().chain(betas).chain(value).chain(level_set.iter().flatten());
        let arrays = fields.filter(|field| field.constant().is_none()).count() as u64;
        (self.geometry.cell_count() / share.team.rank_and_size()[1] as u64).saturating_mul(LEAST_BYTES + 8 * arrays)
    }
}
