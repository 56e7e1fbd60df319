//! The effective conductivity of an image.
//!
//! The two faces across an axis are held at 1 and 0, and the others are sealed. The current is then equal to the
//! dissipation `Σ conductance (Δu)²`, which the true `u` makes least. So the error of the dissipation is the square of the
//! error of `u` in the energy norm, and has twice its digits.

mod currents;
mod percolation;
mod slab;

use std::ops::ControlFlow;
use std::sync::Arc;

use ndarray::{Array3, ArrayRef, ArrayView3, Axis, Dimension, aview0};
use stencilmg_stencils::{
    Boundary, Cause, Condition, Face, Grid, Medium, Side, StencilError, Values, memory, with_three_axes,
};

use self::currents::Currents;
use self::slab::Ranks;
use crate::comm::{Communicator, Team, Transport, agree, most, total};
use crate::error::Error;
use crate::options::Options;
use crate::report::{Progress, Status};
use crate::solve::{Solver, zeros};

const DEFAULT_ACCURACY: f64 = 1e-5;

/// The squared estimate of the error must be below this share of what is asked for.
const SAFETY: f64 = 0.02;

/// No side of a voxel may be more than so many times another.
const LONGEST_SIDE: f64 = 1e4;

/// The first solve allows for this much tortuosity. If there is more, another goes on from it.
const EXPECTED_TORTUOSITY: f64 = 4.0;

/// How well a [`Specimen`] conducts along one axis.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Conductivity {
    /// That of a uniform material which would carry the same current. It is exactly 0 if no path joins the two faces.
    pub conductivity: f64,
    /// The mean conductivity of the image over the effective one, if there is a path. It is also called the tortuosity factor.
    pub tortuosity: Option<f64>,
    /// Whether conducting voxels that share faces join the two ends.
    pub percolates: bool,
    /// The share of the voxels that conduct.
    pub volume_fraction: f64,
    /// The multigrid cycles that it took.
    pub cycles: usize,
}

/// The effective conductivity along an axis of an image of cubic voxels, each of conductivity `k`, to a relative error of 1e-5.
///
/// ```
/// let layers = stencilmg::ndarray::Array2::from_shape_fn((20, 30), |(i, _)| if i < 10 { 1.0 } else { 3.0 });
/// let across = stencilmg::effective_conductivity(&layers, 0)?;
/// assert!((across.conductivity - 1.5).abs() < 1e-5);
/// # Ok::<(), stencilmg::Error>(())
/// ```
pub fn effective_conductivity<D: Dimension>(k: &ArrayRef<f64, D>, axis: usize) -> Result<Conductivity, Error> {
    Specimen::new(k)?.conductivity(axis)
}

/// An image of conductivities in 1D to 3D, with voxels that are cubes unless it is told otherwise. A voxel of 0 does not conduct.
pub struct Specimen<'a> {
    k: ArrayView3<'a, f64>,
    dimensions: usize,
    ranks: Ranks,
    transport: Option<Arc<dyn Transport>>,
    accuracy: f64,
    /// The sides of a voxel, as they were given.
    spacing: Vec<f64>,
    volume_fraction: f64,
    mean: f64,
    /// The conductivity of the voxels that have any, if they all have the same.
    only_value: Option<f64>,
}

impl<'a> Specimen<'a> {
    /// Checks that each value is finite and not negative.
    pub fn new<D: Dimension>(k: &'a ArrayRef<f64, D>) -> Result<Self, Error> {
        Self::build(k, None)
    }

    pub(crate) fn build<D: Dimension>(
        k: &'a ArrayRef<f64, D>,
        transport: Option<Arc<dyn Transport>>,
    ) -> Result<Self, Error> {
        let mut communicator = transport.clone().map(Communicator::new);
        agree(&mut communicator, check(k))?;
        let (dimensions, k) = (k.ndim(), with_three_axes(k.view()));
        let mut ranks = Ranks::new(communicator, k.dim().into())?;
        let voxels = ranks.whole.iter().product::<usize>() as f64;
        let [conducting, mean, below, above] = k.fold([0.0, 0.0, f64::MIN, 0.0], |[count, mean, below, above], &k| {
            [count + f64::from(k > 0.0), mean + k / voxels, if k > 0.0 { below.max(-k) } else { below }, above.max(k)]
        });
        let [conducting, mean] = total(&mut ranks.communicator, [conducting, mean]);
        let [below, above] = most(&mut ranks.communicator, [below, above]);
        let (volume_fraction, only_value) = (conducting / voxels, (above == -below).then_some(above));
        let mean = only_value.map_or(mean, |value| value * volume_fraction);
        let spacing = vec![1.0; dimensions];
        Ok(Self {
            k,
            dimensions,
            ranks,
            transport,
            accuracy: DEFAULT_ACCURACY,
            spacing,
            volume_fraction,
            mean,
            only_value,
        })
    }

    /// Sets the relative error that a conductivity may have. It is 1e-5 by default.
    #[must_use]
    pub fn with_accuracy(self, accuracy: f64) -> Self {
        Self { accuracy, ..self }
    }

    /// Sets the side of a voxel along each axis, or one for all. Only their ratios matter.
    #[must_use]
    pub fn with_spacing(self, spacing: impl AsRef<[f64]>) -> Self {
        let spacing = spacing.as_ref();
        Self { spacing: spacing.repeat(if spacing.len() == 1 { self.dimensions } else { 1 }), ..self }
    }

    /// Those over the shortest.
    fn sides(&self) -> [f64; 3] {
        let shortest = self.spacing.iter().copied().fold(f64::INFINITY, f64::min);
        [0, 1, 2].map(|axis| self.spacing.get(axis).map_or(1.0, |side| side / shortest))
    }

    /// The share of the voxels that conduct.
    pub fn volume_fraction(&self) -> f64 {
        self.volume_fraction
    }

    /// Measures it along an axis.
    pub fn conductivity(&mut self, axis: usize) -> Result<Conductivity, Error> {
        self.conductivity_watched(axis, None::<&mut ndarray::ArrayRefD<f64>>, |_| ControlFlow::Continue(()))
    }

    /// The same, with a watcher as in [`Solver::solve_watched`].
    ///
    /// An array of the image's shape gets the magnitude of the `flux` in each voxel, under a mean gradient of 1. In a uniform
    /// image that is `k`.
    pub fn conductivity_watched<D: Dimension>(
        &mut self,
        axis: usize,
        flux: Option<&mut ArrayRef<f64, D>>,
        watcher: impl FnMut(&Progress) -> ControlFlow<()> + Send,
    ) -> Result<Conductivity, Error> {
        if !(0.0 < self.accuracy && self.accuracy < 1.0) {
            return Err(Error::Option { name: "accuracy", reason: "must lie between 0 and 1".into() });
        }
        let is_sound =
            self.spacing.iter().all(|side| *side > 0.0) && self.sides().iter().all(|side| *side <= LONGEST_SIDE);
        if self.spacing.len() != self.dimensions || !is_sound {
            let (axes, found) = (self.dimensions, &self.spacing);
            let reason = format!("must be {axes} positive lengths within a factor of {LONGEST_SIDE:e}, not {found:?}");
            return Err(Error::Option { name: "spacing", reason });
        }
        if axis >= self.dimensions {
            return Err(StencilError::Grid(format!("it has {} axes, so no axis {axis}", self.dimensions)).into());
        }
        self.ranks.communicator.iter().try_for_each(Communicator::check_thread)?;
        let shape = &self.k.shape()[..self.dimensions];
        let fits =
            flux.iter().try_for_each(|flux| StencilError::check_shape("the array of fluxes", flux.shape(), shape));
        agree(&mut self.ranks.communicator, fits)?;

        let volume_fraction = self.volume_fraction;
        let Some(is_dead) = percolation::dead_voxels(self.k, axis, &mut self.ranks)? else {
            flux.into_iter().for_each(|flux| flux.fill(0.0));
            return Ok(Conductivity {
                conductivity: 0.0,
                tortuosity: None,
                percolates: false,
                volume_fraction,
                cycles: 0,
            });
        };
        let (u, dissipation, cycles) = self.potential(axis, &is_dead, watcher)?;
        if let Some(flux) = flux {
            Currents::new(self.k, u.view(), &is_dead, (axis, self.sides()), &mut self.ranks)
                .write_magnitudes(with_three_axes(flux.view_mut()));
        }
        let conductivity = dissipation / self.section_over_length(axis);
        Ok(Conductivity {
            conductivity,
            tortuosity: Some(self.mean / conductivity),
            percolates: true,
            volume_fraction,
            cycles,
        })
    }

    fn section_over_length(&self, axis: usize) -> f64 {
        let lengths = [0, 1, 2].map(|axis| self.ranks.whole[axis] as f64 * self.sides()[axis]);
        lengths.iter().product::<f64>() / lengths[axis].powi(2)
    }

    /// Returns `u`, its dissipation, and the cycles that it took.
    fn potential(
        &mut self,
        axis: usize,
        is_dead: &Array3<bool>,
        mut watcher: impl FnMut(&Progress) -> ControlFlow<()> + Send,
    ) -> Result<(Array3<f64>, f64, usize), Error> {
        let parts = self.medium(axis, is_dead).map_err(Error::from).and_then(|medium| Ok((medium, self.ramp(axis)?)));
        let (medium, mut u) = match &mut self.ranks.communicator {
            Some(communicator) => communicator.agree_as(parts.map_err(|error| (error.to_string(), Cause::Input)))?,
            None => parts?,
        };
        let options = Options { rtol: 0.0, ..Options::default() };
        let mut solver = Solver::in_team(medium, options, [0.0, 1.0], &Team(self.transport.clone()))?;
        let (zero, mut cycles) = (aview0(&0.0), 0);
        let source = zero.broadcast(u.dim()).expect("a number fits any shape");
        let mut dissipation = self.mean * self.section_over_length(axis) / EXPECTED_TORTUOSITY;
        loop {
            solver.core.options.energy_tolerance = (SAFETY * self.accuracy * dissipation).sqrt();
            let report = solver.solve_watched(&source, &mut u, |&progress| {
                watcher(&Progress { cycle: cycles + progress.cycle, ..progress })
            })?;
            cycles += report.cycles;
            dissipation = Currents::new(self.k, u.view(), is_dead, (axis, self.sides()), &mut self.ranks)
                .dissipation(&mut self.ranks);
            let error = report.most_energy.powi(2);
            if error <= SAFETY * self.accuracy * dissipation {
                return Ok((u, dissipation, cycles));
            } else if report.status == Status::PrecisionFloor
                && report.most_energy >= solver.core.options.energy_tolerance
            {
                let reason = format!("f64 resolves this image only to about {:.0e}", error / (SAFETY * dissipation));
                return Err(Error::Option { name: "accuracy", reason });
            }
        }
    }

    /// Always in 3D, where an axis that the image lacks has one voxel.
    fn medium(&self, axis: usize, is_dead: &Array3<bool>) -> Result<Medium, StencilError> {
        let grid = Grid::cells(self.ranks.whole).with_spacing(self.sides());
        let grid = if self.transport.is_some() { grid.with_part(self.ranks.part()) } else { grid };
        let held = |side, value: f64| (Face { axis, side }, Condition::Dirichlet(value.into()));
        let faces = [held(Side::Low, 1.0), held(Side::High, 0.0)].into_iter();
        let mut medium = Medium::new(&grid, faces.fold(Boundary::no_flux(), |all, (face, held)| all.with(face, held)))?;
        medium.set_solid(is_dead)?;
        medium.set_beta(self.only_value.map_or(self.k.into(), Values::from))?;
        Ok(medium)
    }

    /// The potential in a uniform image.
    fn ramp(&self, axis: usize) -> Result<Array3<f64>, Error> {
        let (mut u, first) =
            (with_three_axes(zeros(self.k.shape())?), if axis == 0 { self.ranks.part().start } else { 0 });
        let height = |index: usize| 1.0 - ((first + index) as f64 + 0.5) / self.ranks.whole[axis] as f64;
        u.lanes_mut(Axis(2)).into_iter().enumerate().for_each(|(line, mut row)| match axis {
            2 => row.indexed_iter_mut().for_each(|(index, u)| *u = height(index)),
            _ => row.fill(height([line / self.k.dim().1, line % self.k.dim().1][axis])),
        });
        Ok(u)
    }
}

fn check<D: Dimension>(k: &ArrayRef<f64, D>) -> Result<(), StencilError> {
    if !(1..=3).contains(&k.ndim()) {
        return Err(StencilError::Grid(format!("an image has 1 to 3 axes, not {}", k.ndim())));
    }
    memory::check_fits(k.len() as u64)?;
    if k.fold(true, |all, k| all & (0.0..=f64::MAX).contains(k)) {
        return Ok(());
    }
    let k = k.view().into_dyn();
    k.indexed_iter().try_for_each(|(index, &k)| StencilError::check_coefficient("the conductivity", k, index.slice()))
}
