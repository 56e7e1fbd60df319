//! The levels of a constant-coefficient operator.

use stencilmg_stencils::galerkin::{Tensor, check_definite};
use stencilmg_stencils::{StencilError, Terms, memory};

use super::hierarchy::{Fitting, Owners};
use super::smoother::{Relaxation, Spectrum};
use super::{Level, Task};
use crate::precision::power_of_two;
use crate::simd::Span;
use crate::simd::kernel::{Content, Table};
use crate::sweep::{Layout, Mesh, Transfer, Weights};
use crate::theory::plan::{Facts, Plan};
use crate::{Choice, Options, Precision, ResidualPrecision, Smoother};

pub struct Constant {
    /// With its axes in the order of the layout.
    pub terms: Terms,
    /// One for each level.
    pub tensors: Vec<Tensor>,
    /// Whether no wall fixes the constant.
    pub floats: bool,
}

impl Constant {
    pub(super) fn new(
        task: Task,
        terms: &Terms,
        layout: Layout,
        mut owners: Owners,
        levels: &mut Vec<Level>,
    ) -> Result<Self, StencilError> {
        let (Task { domain, shift: [shift, scale], options, .. }, mut tensors) = (task, Vec::new());
        terms.shifted(shift, scale).check()?;
        let mut next = Some(Tensor::finest(domain, terms, layout.order)?);
        let terms = terms.shifted(shift, scale).permuted(layout.order);
        while let Some(tensor) = next {
            let bands;
            (next, bands) = tensor.coarser().unzip();
            // The worst that any coefficients can make of this level.
            let (order, shape, periodic) =
                (2 * terms.reach(), tensor.shape(), tensor.axes.each_ref().map(|axis| axis.periodic));
            let facts = Facts {
                index: levels.len(),
                points: shape.iter().product(),
                condition: (1.5 * tensor.aspect()).powi(order as i32),
                order,
            };
            let relaxation = Relaxation::choose(options, &facts, shape, periodic);
            let tables =
                [(); 2].map(|()| Table::new(&tensor, &terms, relaxation.most_sweeps(), relaxation.is_in_place()));
            let mesh =
                Mesh::new(shape, periodic, tables[0].reach, false, owners.as_ref().map(|(rank, owners)| owners[*rank]));
            let (rank, own) = owners.unzip();
            let mut level = Level::new(mesh, Weights::Constant(tables), own, facts, relaxation, options);
            let coarse_points = next.as_ref().map_or(0, |coarse| coarse.shape().iter().product());
            // An update takes a second right-hand side, which a level that is coarsened along one axis has no room for.
            let thrifty = 3 * coarse_points <= facts.points;
            level.updates = facts.index == 0
                && order == 2
                && thrifty
                && terms.plainly_definite()
                && options.leaves_the_method_open();
            owners = rank.zip(bands.and_then(|bands| level.operator.connect(Transfer::Constant(bands), coarse_points)));
            levels.push(level);
            tensors.push(tensor);
        }
        let bytes = |level: &Level| {
            level.operator.mesh.region().map(Span::len).iter().product::<usize>() * level.plan.cycle.bytes()
        };
        memory::check_fits(levels.iter().map(|level| (bytes(level) * (1 + level.facts.index.min(1))) as u64).sum())?;
        let floats = domain.axes().iter().flat_map(|axis| axis.ends).all(|end| end.floats());
        for level in levels {
            // With nothing to pin the constant, a small shift makes κ as large as it likes.
            let plan = level.facts.plan(options, Precision::F32);
            let widens = floats && options.residual_precision == Choice::Auto;
            level.adopt(Plan {
                residual: if widens { ResidualPrecision::DoubleDouble } else { plan.residual },
                ..plan
            })?;
            level.tables(options).try_for_each(|(table, content)| table.reserve(content))?;
        }
        Ok(Self { terms, tensors, floats })
    }

    pub fn is_singular(&self) -> bool {
        self.floats && self.terms.reaction() == 0.0
    }

    /// Whether these terms differ from the last, or `None` if they have another form.
    pub(super) fn take(
        &mut self,
        terms: &Terms,
        [shift, scale]: [f64; 2],
        layout: Layout,
    ) -> Result<Option<bool>, StencilError> {
        let terms = terms.shifted(shift, scale);
        terms.check()?;
        let terms = terms.permuted(layout.order);
        Ok(terms.same_form(&self.terms).then(|| std::mem::replace(&mut self.terms, terms) != terms))
    }

    /// Returns how many levels the cycles need.
    pub(super) fn fit(&self, levels: &mut [Level], fitting: &Fitting) -> Result<usize, StencilError> {
        // The single point of a singular operator has no equation.
        let (terms, usable) = (&self.terms, (levels.len() - usize::from(self.is_singular())).max(1));
        if !terms.plainly_definite() {
            self.tensors.iter().try_for_each(|tensor| check_definite(tensor, terms))?;
        }
        let smooth =
            self.tensors.iter().filter_map(|tensor| tensor.smooth_quotient(terms)).filter(|_| !self.is_singular());
        let quotients = self.tensors[..usable].iter().map(|tensor| tensor.central_quotient(terms));
        let least_eigenvalue = quotients.chain(smooth).fold(f64::INFINITY, f64::min);
        for (level, tensor) in levels.iter_mut().zip(&self.tensors[..usable]) {
            let centre = tensor.row(terms, tensor.centre());
            let norm = centre.absolute_sum();
            level.operator.norm = if norm > 0.0 { power_of_two(norm) } else { 1.0 };
            level.facts.condition = (norm / (least_eigenvalue * tensor.mass())).max(1.0);
            level.adopt(fitting.plan(level, fitting.least))?;

            let (scaled, mut bounds) = (terms.shifted(0.0, level.operator.norm.recip()), Default::default());
            for (table, content) in level.tables(fitting.options) {
                bounds = table.fill(content, tensor, &scaled)?;
            }
            let (Weights::Constant([cycle, _]), transfer) = (&level.operator.weights, &level.operator.transfer) else {
                unreachable!("built here")
            };
            let coarsened = [0, 1, 2].map(
                |axis| matches!(transfer, Some(Transfer::Constant(bands)) if bands.interpolation[axis].period == 2),
            );
            let spectrum = Spectrum::of_row(bounds, &centre, cycle.taps(), coarsened);
            if level.settle(&spectrum, fitting.options) {
                return Ok(level.facts.index + 1);
            }
        }
        Ok(usable)
    }
}

impl Level {
    /// The tables in use and what the plan puts in them, that of the cycle last.
    fn tables(&mut self, options: &Options) -> impl Iterator<Item = (&mut Table, Content)> {
        let Weights::Constant([cycle, exact]) = &mut self.operator.weights else { unreachable!("a constant level") };
        let scaled = self.facts.is_solved_exactly(options) || !matches!(options.smoother, Smoother::Richardson(_));
        let content = Content::Cycle { precision: self.plan.cycle, scaled };
        self.operator
            .exact
            .map(|_| (exact, Content::Residual(self.plan.residual)))
            .into_iter()
            .chain([(cycle, content)])
    }
}
