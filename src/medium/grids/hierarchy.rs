//! Makes the coarse grids, and fits them to the finest.

use stencilmg_stencils::{Domain, StencilError};

use super::selection::{Coarsening, Selection};
use super::{Anisotropy, Transfer};
use crate::algorithms::Visits;
use crate::comm::{Communicator, agree};
use crate::medium::kernels::{DOMINANT, Workers};
use crate::medium::layout::Layout;
use crate::medium::level::{Level, Link};
use crate::medium::mesh::Mesh;
use crate::medium::operator::Operator;
use crate::medium::smoother::Relaxation;
use crate::medium::vectors::{P, U};
use crate::medium::weights::Weights;
use crate::options::{Cycle, Options};

/// A split level with fewer points is gathered.
const LEAST_SPLIT: usize = 1 << 12;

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
            if let Link::Coarser { transfer, .. } = &level.link {
                selection.coarsen(&transfer.splits);
            }
        }
        Ok(selection)
    }

    /// Decides what follows a level, and returns that with no weights yet.
    fn extend(
        &self,
        fine: &mut Level,
        selection: &mut Selection,
        communicator: &mut Option<Communicator>,
    ) -> Result<Option<Level>, StencilError> {
        let (mesh, weights) = (&fine.operator.mesh, &fine.operator.weights);
        if fine.index > 0 && mesh.is_split() && mesh.unknowns() < LEAST_SPLIT {
            let whole = Mesh::new(mesh.whole, mesh.periodic, Vec::new(), 0);
            let weights = Weights::new(&whole, weights.table.classes.clone(), weights.pattern)?;
            fine.link = Link::Gathered;
            return Ok(Some(Level::new(fine.index + 1, Operator::coarse(whole, weights), fine.aspect)));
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
        let revisited = least..(MOST_REVISITED_SHARE * mesh.unknowns() as f64) as usize;
        let visits = match (fine.index, self.options.cycle) {
            (0, Cycle::TwoGrid) => Visits::UntilExact,
            (0, Cycle::InexactTwoGrid(cycles)) => Visits::Count(cycles),
            (1.., Cycle::V) if revisited.contains(&coarse_mesh.unknowns()) => Visits::Count(2),
            _ => Visits::Count(1),
        };
        fine.link = Link::Coarser { transfer, needs_lines, least_rough };
        let coarse = Level::new(fine.index + 1, Operator::coarse(coarse_mesh, weights), selection.aspect());
        Ok(Some(Level { visits, ..coarse }))
    }

    /// Gives a level its smoother, and says whether it then needs no coarser one.
    fn relaxation_suffices(&self, level: &mut Level, workers: &mut Workers) -> Result<bool, StencilError> {
        if let Link::Gathered = level.link {
            level.relaxation = Relaxation::default();
            return Ok(false);
        }
        let axes = level.operator.mesh.whole.iter().filter(|&&len| len > 1).count();
        let (by_lines, least_rough) = match level.link {
            Link::Coarser { needs_lines, least_rough, .. } => (needs_lines, least_rough),
            _ => (false, 1.0),
        };
        let relaxation = Relaxation::among_grids(self.options, level.index == 0 || axes < 3, by_lines, least_rough);
        let is_dominant = level.set_relaxation(relaxation, workers)? || self.is_dominant;
        Ok(is_dominant && self.options.leaves_the_cycle_open() && relaxation.leaves(DOMINANT) < RELAXED)
    }

    /// Fills in the weights of the level after one, and makes room for its vectors.
    fn fit_next(&self, levels: &mut [Level], index: usize, workers: &mut Workers) -> Result<(), StencilError> {
        let (finer, [coarse, ..]) = levels.split_at_mut(index + 1) else { unreachable!("it has a next level") };
        let mut idle = std::mem::take(&mut finer[0].vectors);
        let (Level { operator, link, anisotropy, .. }, Operator { mesh, weights, .. }) =
            (&mut finer[index], &mut coarse.operator);
        let arithmetic = operator.precision().arithmetic();
        let is_half =
            index == 0 && self.allows_half && anisotropy.is_absent(&operator.mesh) && mesh.unknowns() >= LEAST_SPLIT;
        let precision = if is_half { operator.precision() } else { arithmetic };
        let outcome = weights.reserve(mesh, precision).and_then(|()| coarse.vectors.cycle.reserve(mesh, P, arithmetic));
        let outcome =
            agree(&mut workers.communicator, outcome).and_then(|()| match (link, &mut workers.communicator) {
                (Link::Coarser { transfer, .. }, _) => {
                    let idle = [&mut idle.cycle.buffer, &mut idle.problem.buffer];
                    transfer.fit((&operator.mesh, &operator.weights), (mesh, weights, precision), idle, workers)
                }
                (_, communicator) => {
                    communicator
                        .iter_mut()
                        .for_each(|all| weights.table.gather(&operator.weights.table, &operator.mesh, all));
                    Ok(())
                }
            });
        finer[0].vectors = idle;
        coarse.vectors.cycle.clear();
        outcome
    }
}

/// The Galerkin product borrows their memory, so they take what that needs from the start.
fn reserve_finest_vectors(Level { operator, vectors, link, .. }: &mut Level) -> Result<(), StencilError> {
    let arithmetic = operator.precision().arithmetic();
    let lent = if let Link::Coarser { transfer, .. } = link { transfer.halfway_bytes(arithmetic) } else { 0 };
    vectors.cycle.reserve_to_lend(&operator.mesh, U, arithmetic, lent)
}

fn needs_choice(level: &Level, communicator: &mut Option<Communicator>) -> bool {
    let (mesh, weights) = (&level.operator.mesh, &level.operator.weights);
    match level.link {
        Link::Undecided => true,
        Link::End | Link::Gathered => false,
        _ => mesh.unknowns() >= LEAST_CHOSEN_AGAIN && level.anisotropy.has_changed(mesh, weights, communicator),
    }
}
