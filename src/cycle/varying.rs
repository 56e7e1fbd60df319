//! The levels of an operator whose coefficients vary.

use std::array;

use stencilmg_stencils::galerkin::{Line, Offset, Product, Selection};
use stencilmg_stencils::{Medium, StencilError, memory};

use super::hierarchy::{Fitting, Owners};
use super::smoother::{Relaxation, Spectrum};
use super::{Level, Task, spread};
use crate::comm::{Communicator, agree, any};
use crate::precision::power_of_two;
use crate::simd::Span;
use crate::simd::kernel::{Arrays, Links};
use crate::sweep::coarsen::{self, Coarsening, Survey};
use crate::sweep::{Layout, Mesh, Operator, Transfer};
use crate::theory::plan::{Facts, Plan};
use crate::variable::exchange_medium;
use crate::{Cycle, Options, Precision, ResidualPrecision, Smoother};

/// The widest range of links that f32 arrays can hold, with room for their low parts.
const WIDEST_CONTRAST: f64 = 1e28;

pub struct Varying {
    revision: u64,
    shift: [f64; 2],
    pub survey: Survey,
    /// The lines of the coarsest level so far, until that is a single point.
    selection: Option<Selection>,
    /// From each level to the next.
    products: Vec<Coarsening>,
    /// The longest side of the box over the least spacing, on each level.
    aspects: Vec<f64>,
}

impl Varying {
    /// Makes only the finest level. Which planes the others keep depends on the weights, so they come with the first fit.
    pub(super) fn new(
        Task { domain, medium, shift, options }: Task,
        layout: Layout,
        owners: Owners,
        levels: &mut Vec<Level>,
    ) -> Result<Self, StencilError> {
        let refuse = |what: &str| Err(StencilError::NotOffered(format!("{what} with varying coefficients")));
        if matches!(options.smoother, Smoother::GaussSeidel(_) | Smoother::Richardson(_)) {
            return refuse("a Gauss-Seidel or Richardson smoother");
        }
        if (0..64).any(|level| options.residual_precision.on(level) == Some(ResidualPrecision::DoubleDouble)) {
            return refuse("a double-double residual");
        }
        let selection = Selection::new(layout.order.map(|axis| Line::finest(&domain.axes()[axis])));
        let (periodic, shape) =
            (layout.order.map(|axis| domain.axes()[axis].periodic()), selection.lines.each_ref().map(Line::count));
        memory::check_fits(64 * domain.shape().iter().product::<usize>() as u64)?;
        let offsets = (0..3)
            .filter(|&axis| shape[axis] > 1)
            .map(|axis| array::from_fn(|other| isize::from(other == axis)))
            .collect();
        let (revision, aspects) = (medium.revision(), vec![selection.aspect()]);
        levels.push(new_level(0, shape, periodic, offsets, owners, options)?);
        Ok(Self {
            revision,
            shift,
            survey: Survey::default(),
            selection: Some(selection),
            products: Vec::new(),
            aspects,
        })
    }

    pub fn is_singular(&self) -> bool {
        self.survey.leaks.most == 0.0 && !self.survey.is_cut
    }

    /// Whether the operator differs from the last.
    pub(super) fn take(&mut self, medium: &Medium, shift: [f64; 2]) -> bool {
        let differs = (self.revision, self.shift) != (medium.revision(), shift);
        (self.revision, self.shift) = (medium.revision(), shift);
        differs
    }

    /// Returns how many levels the cycles need.
    pub(super) fn fit(
        &mut self,
        medium: &Medium,
        levels: &mut Vec<Level>,
        mut fitting: Fitting,
    ) -> Result<usize, StencilError> {
        let norm = self.assemble(medium, &mut levels[0], &mut fitting)?;
        let (mut contrast, mut depth) = (1.0, None);
        for index in 0.. {
            let level = &mut levels[index];
            let (mesh, halo) = (level.operator.mesh, level.halo());
            spread::links(fitting.workers, &mut level.operator, halo, false);
            let (diagonal, leakiest) = coarsen::invert_diagonal(fitting.workers, &mesh, level.links());
            spread::links(fitting.workers, &mut level.operator, halo, true);
            if index == 0 {
                contrast = (diagonal.most / diagonal.least).max(1.0);
                self.plan(level, contrast, &mut fitting)?;
            }
            level.operator.norm = norm;
            // A diagonal far below the rest is the noise of a floating region that has shrunk to a point.
            let spectrum = Spectrum::of_links(diagonal.least.max(1e-3 * diagonal.most / contrast).recip(), leakiest);
            if level.settle(&spectrum, fitting.options) {
                depth = depth.or(Some(index + 1));
            }
            if self.selection.is_some() {
                let outcome = self.extend(levels, index, contrast, &mut fitting);
                agree(&mut fitting.workers.team, outcome)?;
            }
            if index + 1 == levels.len() || (depth.is_some() && self.selection.is_none()) {
                break;
            }
            let [fine, coarse] = levels.get_disjoint_mut([index, index + 1]).expect("two levels");
            self.plan(coarse, contrast, &mut fitting)?;
            let Operator { links, transfer: Some(Transfer(factors)), .. } = &mut fine.operator else {
                unreachable!("built here")
            };
            self.products[index].run(
                fitting.workers,
                links,
                factors.each_mut().map(|(_, weights)| weights.as_mut()),
                coarse.links(),
            );
            spread::product(fitting.workers, &mut fine.operator, coarse.links(), halo);
        }
        Ok(depth.unwrap_or(levels.len()))
    }

    /// Fills the finest level, and returns the norm that all levels are scaled by. A first pass may only find it.
    fn assemble(&mut self, medium: &Medium, finest: &mut Level, fitting: &mut Fitting) -> Result<f64, StencilError> {
        let (mesh, mut norm) = (finest.operator.mesh, finest.operator.norm);
        let outcome = match any(&mut fitting.workers.team, medium.has_mask()) == medium.has_mask() {
            true => fitting.workers.reserve(usize::MAX, coarsen::row_scratch(&mesh)),
            false => Err(StencilError::NotOffered("a mask that only some ranks set".into())),
        };
        agree(&mut fitting.workers.team, outcome)?;
        fitting.workers.team.iter_mut().for_each(|team| exchange_medium(medium, team));
        for _ in 0..3 {
            self.survey = coarsen::assemble(
                fitting.workers,
                &mesh,
                finest.links(),
                medium,
                fitting.layout,
                self.shift.map(|factor| factor / norm),
            );
            let Survey { links, leaks, .. } = self.survey;
            let largest = (4.0 * links.most).max(leaks.most);
            if (0.125..8.0).contains(&largest) || (norm == 1.0 && !largest.is_normal()) {
                StencilError::check_finite("the largest weight of the operator", largest, &[])?;
                if largest == 0.0 && self.survey.is_cut && !medium.has_mask() {
                    return Err(StencilError::Indefinite(
                        "alpha is 0 everywhere, and beta lets no flux through".into(),
                    ));
                }
                if links.least * WIDEST_CONTRAST < largest {
                    return Err(StencilError::NotOffered(format!(
                        "a contrast above {WIDEST_CONTRAST:e} between the weights of the operator"
                    )));
                }
                return Ok(norm);
            }
            norm = if largest.is_normal() { power_of_two(largest * norm) } else { 1.0 };
        }
        Err(StencilError::NotOffered("an operator whose weights are at the ends of the range of f64".into()))
    }

    /// Plans a level's precisions, and finds room for them and for the product that fills the level.
    fn plan(&self, level: &mut Level, contrast: f64, fitting: &mut Fitting) -> Result<(), StencilError> {
        let index = level.facts.index;
        // Rounding is blind to the scaling of rows, which takes away much of a contrast. This is a middle guess.
        level.facts.condition = self.aspects[index].powi(2) * contrast.sqrt();
        // The weights outweigh the vectors, so f16 would buy nothing.
        let plan = fitting.plan(level, fitting.least.max(Precision::F32));
        let residual = plan.residual.min(ResidualPrecision::F64);
        let outcome = level.adopt(Plan { residual, ..plan }).and_then(|()| {
            let wide = level.plan.cycle == Precision::F64 || level.operator.exact == Some(Precision::F64);
            let links = level.links();
            if links.low.is_none() && wide && fitting.may_allocate {
                links.low = Some(links.high.alike(links.offsets.len() + 1)?);
            }
            index.checked_sub(1).map_or(Ok(()), |above| self.products[above].reserve(fitting.workers, links))
        });
        agree(&mut fitting.workers.team, outcome)
    }

    /// While the levels are first being built, adds the one below this.
    fn extend(
        &mut self,
        levels: &mut Vec<Level>,
        index: usize,
        contrast: f64,
        fitting: &mut Fitting,
    ) -> Result<(), StencilError> {
        let (Some(selection), fine) = (&mut self.selection, &mut levels[index]) else { return Ok(()) };
        let (mesh, halo) = (fine.operator.mesh, fine.halo());
        let shares = coarsen::shares_of_axes(fitting.workers, &mesh, fine.links(), |axis, index| {
            selection.lines[axis].width(index)
        });
        let Some((splits, lines)) = selection.coarsen(shares, contrast) else {
            self.selection = None;
            return Ok(());
        };
        fine.blocks.lines = lines;
        fine.adopt(fine.plan)?;
        let (product, shape) =
            (Product::new(&fine.links().offsets, &splits), selection.lines.each_ref().map(Line::count));
        let planes =
            mesh.is_split.then(|| spread::weight_planes(&mesh, |fine| splits[0].below(fine), mesh.planes, halo));
        let weights = |axis: usize| {
            // Earlier axes are coarse by now. Planes and rows of its own go by the coarse interval that they lie in.
            let mut shape =
                array::from_fn(|other| if other <= axis && other < 2 { shape[other] } else { mesh.shape[other] });
            shape[axis] += usize::from(axis < 2 && !mesh.periodic[axis]);
            splits[axis]
                .coarsens()
                .then(|| Arrays::new(if axis < 2 { 2 } else { 1 }, shape, mesh.periodic, planes, halo))
                .transpose()
        };
        let mut weights = [weights(0)?, weights(1)?, weights(2)?].into_iter();
        let owners = fine
            .operator
            .connect(Transfer(splits.map(|split| (split, weights.next().flatten()))), shape.iter().product());
        let rank = fitting.workers.team.as_ref().map_or(0, Communicator::rank);
        let share = fine.operator.sharing.as_ref().map_or(Span::of(shape[0]), |sharing| sharing.shares[rank]);

        let mut coarse = new_level(
            index + 1,
            shape,
            mesh.periodic,
            product.offsets(),
            owners.map(|owners| (rank, owners)),
            fitting.options,
        )?;
        // Rough coefficients cost each level some accuracy. A second visit wins it back where that is cheap.
        if fitting.options.cycle == Cycle::V && (16..mesh.points() * 2 / 5).contains(&coarse.facts.points) {
            coarse.blocks.thorough_visits = 2;
            coarse.visits = if index > 0 { 2 } else { 1 };
        }
        levels.push(coarse);
        self.products.push(Coarsening {
            product,
            planes: share.start as usize..share.end as usize,
            columns: mesh.shape[2],
        });
        self.aspects.push(selection.aspect());
        Ok(())
    }
}

fn new_level(
    index: usize,
    shape: [usize; 3],
    periodic: [bool; 3],
    offsets: Vec<Offset>,
    owners: Owners,
    options: &Options,
) -> Result<Level, StencilError> {
    let (reach, own) = (
        [0, 1, 2].map(|axis| usize::from(offsets.iter().any(|offset| offset[axis] != 0))),
        owners.as_ref().map(|(rank, owners)| owners[*rank]),
    );
    let mesh = Mesh::new(shape, periodic, reach, true, own);
    let relaxation = Relaxation::for_links(options, index, &mesh);
    let planes = own.map(|own| spread::link_planes(&mesh, own, halo(&relaxation)));
    let high = Arrays::new(offsets.len() + 2, shape, periodic, planes, halo(&relaxation))?;
    let low = (index == 0).then(|| high.alike(offsets.len() + 1)).transpose()?;
    let links = Links {
        offsets,
        high,
        low,
        planes: (!periodic[0]).then(|| Span::of(shape[0])),
        sealed: Default::default(),
        has_idle: true,
    };
    let facts = Facts { index, points: mesh.points(), condition: 1.0, order: 2 };
    Ok(Level::new(mesh, links, owners.map(|(_, owners)| owners), facts, relaxation, options))
}

/// How far past its ends a periodic row is swept.
fn halo(relaxation: &Relaxation) -> usize {
    relaxation.most_steps() + 4
}

impl Level {
    fn links(&mut self) -> &mut Links {
        &mut self.operator.links
    }

    fn halo(&self) -> usize {
        halo(&self.relaxation)
    }
}
