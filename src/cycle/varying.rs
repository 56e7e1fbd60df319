//! The levels of an operator whose coefficients vary.

use std::array;

use stencilmg_stencils::galerkin::{Line, Offset, Product, Selection};
use stencilmg_stencils::{Medium, StencilError, Weights as Description, memory};

use super::hierarchy::Fitting;
use super::smoother::{Relaxation, Spectrum};
use super::{Level, Task};
use crate::precision::power_of_two;
use crate::simd::Span;
use crate::simd::kernel::{Arrays, Links};
use crate::sweep::coarsen::{self, Survey};
use crate::sweep::{Layout, Mesh, Transfer, Weights};
use crate::theory::plan::{Facts, Plan};
use crate::{Options, Precision, ResidualPrecision, Smoother};

/// The widest range of links that f32 arrays can hold, with room for their low parts.
const WIDEST_CONTRAST: f64 = 1e28;

pub struct Varying {
    revision: u64,
    shift: [f64; 2],
    pub survey: Survey,
    /// The lines of the coarsest level so far, until that is a single point.
    selection: Option<Selection>,
    /// From each level to the next.
    products: Vec<Product>,
    /// The longest side of the box over the least spacing, on each level.
    aspects: Vec<f64>,
}

impl Varying {
    /// Makes only the finest level. Which planes the others keep depends on the weights, so they come with the first fit.
    pub(super) fn new(
        Task { domain, weights, shift, options }: Task,
        layout: Layout,
        levels: &mut Vec<Level>,
    ) -> Result<Self, StencilError> {
        let refuse = |what: &str| Err(StencilError::NotOffered(format!("{what} with varying coefficients")));
        let Description::Varying(medium) = weights else { return refuse("this kind of stencil") };
        if matches!(options.smoother, Smoother::GaussSeidel(_) | Smoother::Richardson(_)) {
            return refuse("a Gauss-Seidel or Richardson smoother");
        }
        if (0..64).any(|level| options.residual_precision.on(level) == Some(ResidualPrecision::DoubleDouble)) {
            return refuse("a double-double residual");
        }
        let selection = Selection::new(layout.order.map(|axis| Line::finest(&domain.axes()[axis])));
        let (periodic, shape) =
            (layout.order.map(|axis| domain.axes()[axis].periodic()), selection.lines.each_ref().map(Line::count));
        memory::check_fits(64 * shape.iter().product::<usize>() as u64)?;
        let offsets = (0..3)
            .filter(|&axis| shape[axis] > 1)
            .map(|axis| array::from_fn(|other| isize::from(other == axis)))
            .collect();
        let (revision, aspects) = (medium.revision(), vec![selection.aspect()]);
        levels.push(new_level(0, shape, periodic, offsets, options)?);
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
            let (diagonal, leakiest) =
                coarsen::invert_diagonal(fitting.workers, &{ level.operator.mesh }, level.links());
            if index == 0 {
                contrast = (diagonal.most / diagonal.least).max(1.0);
                self.plan(level, contrast, &fitting)?;
            }
            level.operator.norm = norm;
            // A diagonal far below the rest is the noise of a floating region that has shrunk to a point.
            let spectrum = Spectrum::of_links(diagonal.least.max(1e-3 * diagonal.most / contrast).recip(), leakiest);
            if level.settle(&spectrum, fitting.options) {
                depth = depth.or(Some(index + 1));
            }
            self.extend(levels, index, &fitting)?;
            if index + 1 == levels.len() || (depth.is_some() && self.selection.is_none()) {
                break;
            }
            let [fine, coarse] = levels.get_disjoint_mut([index, index + 1]).expect("two levels");
            self.plan(coarse, contrast, &fitting)?;
            let (product, columns) = (&self.products[index], fine.shape()[2]);
            let (bands, bytes) = coarsen::product_scratch(product, coarse.links(), columns);
            fitting.workers.reserve(bands, bytes)?;
            let (Weights::Varying(links), Some(Transfer::Varying(factors))) =
                (&fine.operator.weights, &mut fine.operator.transfer)
            else {
                unreachable!("built here")
            };
            coarsen::coarsen(
                fitting.workers,
                product,
                links,
                factors.each_mut().map(|(_, weights)| weights.as_mut()),
                coarse.links(),
                columns,
            );
        }
        Ok(depth.unwrap_or(levels.len()))
    }

    /// Fills the finest level, and returns the norm that all levels are scaled by. A first pass may only find it.
    fn assemble(&mut self, medium: &Medium, finest: &mut Level, fitting: &mut Fitting) -> Result<f64, StencilError> {
        let (mesh, mut norm) = (finest.operator.mesh, finest.operator.norm);
        fitting.workers.reserve(usize::MAX, coarsen::row_scratch(&mesh))?;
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

    /// Plans a level's precisions, and gives it low parts if it will work in f64.
    fn plan(&self, level: &mut Level, contrast: f64, fitting: &Fitting) -> Result<(), StencilError> {
        let (mesh, index) = (level.operator.mesh, level.facts.index);
        // Rounding is blind to the scaling of rows, which takes away much of a contrast. This is a middle guess.
        level.facts.condition = self.aspects[index].powi(2) * contrast.sqrt();
        // The weights outweigh the vectors, so f16 would buy nothing.
        let plan = fitting.plan(level, fitting.least.max(Precision::F32));
        // A level that is only visited twice needs residuals no better than its cycle.
        let revisited = index > 0 && fitting.options.method != crate::Method::Fmg && plan.cycle < Precision::F64;
        level.adopt(Plan {
            residual: plan.residual.min(if revisited { ResidualPrecision::F32 } else { ResidualPrecision::F64 }),
            ..plan
        })?;
        let wide = level.plan.cycle == Precision::F64 || level.operator.exact == Some(Precision::F64);
        let (halo, links) = (level.halo(), level.links());
        if links.low.is_none() && (index == 0 || (wide && fitting.may_allocate)) {
            links.low = Some(Arrays::new(links.offsets.len() + 1, mesh.shape, mesh.periodic, halo)?);
        }
        Ok(())
    }

    /// While the levels are first being built, adds the one below this.
    fn extend(&mut self, levels: &mut Vec<Level>, index: usize, fitting: &Fitting) -> Result<(), StencilError> {
        let Some(selection) = &mut self.selection else { return Ok(()) };
        let fine = &mut levels[index];
        let (mesh, halo) = (fine.operator.mesh, fine.halo());
        let strong = coarsen::strong_axes(&mesh, fine.links(), |axis, index| selection.lines[axis].width(index));
        let Some(splits) = selection.coarsen(strong) else {
            self.selection = None;
            return Ok(());
        };
        let (product, shape) =
            (Product::new(&fine.links().offsets, &splits), selection.lines.each_ref().map(Line::count));
        let weights = |axis: usize| {
            // Earlier axes are coarse by now. Planes and rows of its own go by the coarse interval that they lie in.
            let mut shape =
                array::from_fn(|other| if other <= axis && other < 2 { shape[other] } else { mesh.shape[other] });
            shape[axis] += usize::from(axis < 2 && !mesh.periodic[axis]);
            splits[axis].coarsens().then(|| Arrays::new(2, shape, mesh.periodic, halo)).transpose()
        };
        let mut weights = [weights(0)?, weights(1)?, weights(2)?].into_iter();
        fine.operator.transfer = Some(Transfer::Varying(splits.map(|split| (split, weights.next().flatten()))));

        let mut coarse = new_level(index + 1, shape, mesh.periodic, product.offsets(), fitting.options)?;
        // Rough coefficients cost each level some accuracy. A second visit wins it back where that is cheap.
        if fitting.options.cycle == crate::Cycle::V
            && index > 0
            && (16..mesh.points() * 2 / 5).contains(&coarse.facts.points)
        {
            coarse.revisit(2);
        }
        levels.push(coarse);
        self.products.push(product);
        self.aspects.push(selection.aspect());
        Ok(())
    }
}

fn new_level(
    index: usize,
    shape: [usize; 3],
    periodic: [bool; 3],
    offsets: Vec<Offset>,
    options: &Options,
) -> Result<Level, StencilError> {
    let mesh = Mesh::new(
        shape,
        periodic,
        [0, 1, 2].map(|axis| usize::from(offsets.iter().any(|offset| offset[axis] != 0))),
        true,
    );
    let (facts, relaxation) =
        (Facts { index, points: mesh.points(), condition: 1.0, order: 2 }, Relaxation::for_links(options));
    let arrays = |count| Arrays::new(count, shape, periodic, halo(&relaxation));
    let (high, low) = (arrays(offsets.len() + 2)?, (index == 0).then(|| arrays(offsets.len() + 1)).transpose()?);
    let links = Links { offsets, high, low, planes: (!periodic[0]).then(|| Span::of(shape[0])) };
    Ok(Level::new(mesh, Weights::Varying(links), None, facts, relaxation, options))
}

/// How far past its ends a periodic row is swept.
fn halo(relaxation: &Relaxation) -> usize {
    relaxation.most_steps() + 4
}

impl Level {
    fn links(&mut self) -> &mut Links {
        let Weights::Varying(links) = &mut self.operator.weights else { unreachable!("a varying level") };
        links
    }

    fn halo(&self) -> usize {
        halo(&self.relaxation)
    }
}
