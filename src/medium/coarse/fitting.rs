//! Makes the coarse grids, and fits them to the finest.

use stencilmg_stencils::{Domain, StencilError};

use super::selection::{Coarsening, Selection};
use super::{Anisotropy, Transfer};
use crate::algorithms::Visits;
use crate::comm::{Communicator, agree};
use crate::direct::Dense;
use crate::grid::{Layout, Mesh, Slot, Workers};
use crate::medium::Level;
use crate::medium::exact::MOST_EXACT;
use crate::medium::kernels::DOMINANT;
use crate::medium::operator::{Link, Operator};
use crate::medium::smoother::Relaxation;
use crate::options::{Cycle, Method, Options};

/// The couplings of a level with fewer points stay in cache, and gain nothing from f16.
const LEAST_IN_HALF: usize = 1 << 12;

/// The shape of a level with fewer points hardly matters, so it is not chosen again when the medium changes.
const LEAST_CHOSEN_AGAIN: usize = 512;

/// A level needs no coarser one if relaxation leaves less than this of every mode.
const RELAXED: f64 = 0.01;

/// Each level costs a V-cycle some accuracy. A second visit wins that back, on a level that has at most this share of the
/// points of the last. One with fewer points than the least, or than this share of the finest level's, is not worth it.
const MOST_REVISITED_SHARE: f64 = 0.4;
const LEAST_REVISITED: usize = 16;
const LEAST_REVISITED_SHARE: f64 = 1.0 / 4096.0;

pub struct Fitting<'a> {
    pub domain: &'a Domain,
    pub layout: Layout,
    pub options: &'a Options,
    /// The most that rows may be thinner than planes and columns, and still be left to line relaxation.
    pub flattest: f64,
    /// Whether the couplings of the first coarse grid may be f16, if the medium is the same along every axis. Some are
    /// negative, so rounding them does harm where they differ much.
    pub allows_half: bool,
    /// Whether the rows of the finest level are dominant.
    pub is_dominant: bool,
}

impl Fitting<'_> {
    /// Keeps the shapes and the memory of the levels, as far down as they suit the medium. Returns how many are needed.
    ///
    /// It makes room for the finest level's vectors, and spoils them.
    pub fn fit(&self, levels: &mut Vec<Level>, workers: &mut Workers) -> Result<usize, StencilError> {
        let (mut selection, mut depth) = (None, None);
        for index in 0.. {
            if selection.is_none() && needs_choice(&levels[index], &mut workers.communicator) {
                levels.truncate(index + 1);
                selection = Some(agree(&mut workers.communicator, self.selection_of(levels))?);
            }
            if let Some(selection) = &mut selection {
                let coarse = self.extend(&mut levels[index], selection, &mut workers.communicator);
                levels.extend(agree(&mut workers.communicator, coarse)?);
            }
            if index == 0 {
                agree(&mut workers.communicator, reserve_finest_vectors(&mut levels[0]))?;
            }
            if self.relaxation_suffices(&mut levels[index], workers)? {
                depth = depth.or(Some(index + 1));
            }
            // New levels are all fitted, so that no later fit allocates.
            if index + 1 == levels.len() || (depth.is_some() && selection.is_none()) {
                break;
            }
            self.fit_next(levels, index, workers)?;
        }
        Ok(depth.unwrap_or(levels.len()))
    }

    /// Where the unknowns of the last level are.
    fn selection_of(&self, levels: &[Level]) -> Result<Selection, StencilError> {
        let mut selection = Selection::finest(self.domain, self.layout)?;
        for level in &levels[..levels.len() - 1] {
            if let Link::Coarser { transfer, .. } = &level.operator.link {
                selection.coarsen(&transfer.splits);
            }
        }
        Ok(selection)
    }

    /// Decides what follows a level, and returns that with no weights yet.
    fn extend(
        &self,
        Level { index, operator: fine, .. }: &mut Level,
        selection: &mut Selection,
        communicator: &mut Option<Communicator>,
    ) -> Result<Option<Level>, StencilError> {
        let (mesh, weights) = (&fine.mesh, &fine.weights);
        if *index > 0 && self.solves_exactly(mesh) {
            fine.link = Link::Exact(Dense::new(mesh.points())?);
            return Ok(None);
        }
        fine.anisotropy = Anisotropy::new(selection, mesh, weights, communicator);
        fine.link = Link::End;
        let Some(Coarsening { splits, needs_lines, least_rough }) =
            selection.choose(fine.anisotropy.stretch, self.flattest)?
        else {
            return Ok(None);
        };
        selection.coarsen(&splits);
        let (transfer, coarse_mesh, weights) =
            Transfer::new(splits, mesh, weights, communicator.as_ref().map_or(0, Communicator::rank))?;
        let finest: usize = self.domain.unknowns().iter().map(|range| range.len()).product();
        let least = LEAST_REVISITED.max((LEAST_REVISITED_SHARE * finest as f64) as usize);
        let revisited = least..(MOST_REVISITED_SHARE * mesh.points() as f64) as usize;
        let visits = match (*index, self.options.cycle) {
            (0, Cycle::TwoGrid) => Visits::UntilExact,
            (0, Cycle::InexactTwoGrid(cycles)) => Visits::Count(cycles),
            (1.., Cycle::V) if revisited.contains(&coarse_mesh.points()) && !self.solves_exactly(&coarse_mesh) => {
                Visits::Count(2)
            }
            _ => Visits::Count(1),
        };
        fine.link = Link::Coarser { transfer: Box::new(transfer), needs_lines, least_rough };
        Ok(Some(Level::new(*index + 1, Operator::new(coarse_mesh, weights, selection.aspect()), visits)))
    }

    /// The paper's algorithms keep the whole hierarchy.
    fn solves_exactly(&self, mesh: &Mesh) -> bool {
        let is_open =
            matches!(self.options.method, Method::Auto | Method::Multigrid) && self.options.leaves_the_cycle_open();
        is_open && mesh.points() <= MOST_EXACT && !mesh.is_split()
    }

    /// Gives a level its smoother, and says whether it then needs no coarser one.
    fn relaxation_suffices(&self, level: &mut Level, workers: &mut Workers) -> Result<bool, StencilError> {
        if level.is_exact() {
            level.factor();
            return Ok(true);
        }
        let axes = level.operator.mesh.whole.iter().filter(|&&len| len > 1).count();
        let (by_lines, least_rough) = match level.operator.link {
            Link::Coarser { needs_lines, least_rough, .. } => (needs_lines, least_rough),
            _ => (false, 1.0),
        };
        let relaxation = Relaxation::among_grids(self.options, level.index == 0 || axes < 3, by_lines, least_rough);
        level.operator.relaxation = relaxation;
        let is_dominant = ((level.index > 0 || by_lines) && level.operator.invert(workers)?) || self.is_dominant;
        Ok(is_dominant && self.options.leaves_the_cycle_open() && relaxation.leaves(DOMINANT) < RELAXED)
    }

    /// Fills in the weights of the level after one, and makes room for its vectors.
    fn fit_next(&self, levels: &mut [Level], index: usize, workers: &mut Workers) -> Result<(), StencilError> {
        let (finer, [coarse, ..]) = levels.split_at_mut(index + 1) else { unreachable!("it has a next level") };
        let mut idle = std::mem::take(&mut finer[0].vectors);
        let (fine, Operator { mesh, weights, .. }) = (&mut finer[index].operator, &mut coarse.operator);
        let arithmetic = fine.precision().arithmetic();
        let is_half =
            index == 0 && self.allows_half && fine.anisotropy.is_absent(&fine.mesh) && mesh.points() >= LEAST_IN_HALF;
        let precision = if is_half { fine.precision() } else { arithmetic };
        let outcome = weights
            .reserve(mesh, precision)
            .and_then(|()| coarse.vectors.cycle.reserve(mesh, Slot::B..=Slot::X1, arithmetic));
        let mut link = std::mem::take(&mut fine.link);
        let outcome = agree(&mut workers.communicator, outcome).and_then(|()| {
            let Link::Coarser { transfer, .. } = &mut link else { unreachable!("it has a next level") };
            let idle = [&mut idle.cycle.buffer, &mut idle.problem.buffer];
            transfer.fit((&fine.mesh, fine.in_cycle()), (mesh, weights), idle, workers)
        });
        fine.link = link;
        finer[0].vectors = idle;
        coarse.vectors.cycle.clear();
        outcome
    }
}

/// The Galerkin product borrows their memory, so they take what that needs from the start.
fn reserve_finest_vectors(Level { operator, vectors, .. }: &mut Level) -> Result<(), StencilError> {
    let arithmetic = operator.precision().arithmetic();
    let lent = if let Link::Coarser { transfer, .. } = &operator.link { transfer.halfway_bytes(arithmetic) } else { 0 };
    vectors.cycle.reserve_to_lend(&operator.mesh, Slot::P..=Slot::X1, arithmetic, lent)
}

fn needs_choice(level: &Level, communicator: &mut Option<Communicator>) -> bool {
    let (mesh, weights) = (&level.operator.mesh, &level.operator.weights);
    match level.operator.link {
        Link::Undecided => true,
        Link::End | Link::Exact(_) => false,
        _ => mesh.points() >= LEAST_CHOSEN_AGAIN && level.operator.anisotropy.has_changed(mesh, weights, communicator),
    }
}
