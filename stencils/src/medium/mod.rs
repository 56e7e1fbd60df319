//! Real media: coefficients that vary, obstacles, electrodes and stretched grids.

mod equation;
mod ghosts;
mod roughness;
mod rows;
mod values;

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};

use ghosts::Ghosts;
use ndarray::{ArrayRef, Dimension};
use values::Stored;
pub use values::Values;

use crate::laplacian::check_second_order;
use crate::{Boundary, Domain, Grid, Stencil, StencilError, Weights, flux, memory};

/// `alpha(x) u - div(beta(x) grad u)` on any grid, stretched or not, with optional masks.
///
/// It starts as `-laplacian(u)`. A setter copies its input, and allocates only the first time that it is given an array.
/// One that fails changes nothing.
///
/// ```
/// # use stencilmg_stencils::{Boundary, Grid, Medium};
/// let beta = ndarray::Array2::from_shape_fn((64, 64), |(i, _)| if i < 32 { 1.0 } else { 1e3 });
/// let mut medium = Medium::new(&Grid::cells([64, 64]), Boundary::dirichlet(0.0))?;
/// medium.set_beta(&beta)?;
/// # Ok::<(), stencilmg_stencils::StencilError>(())
/// ```
#[derive(Clone, Debug)]
pub struct Medium {
    domain: Domain,
    /// The axes that the arrays were made for. `domain_mut` lets a caller swap the whole domain.
    axes: [crate::axis::Axis; 3],
    alpha: Stored,
    beta: Stored,
    /// Where one is set, it takes the place of the harmonic means along its axis.
    face_beta: [Stored; 3],
    on_faces: [bool; 3],
    /// [`SOLID`] and [`FIXED`] at each point; empty until there is a mask.
    flags: Vec<u8>,
    fixed_values: Stored,
    /// [`Axis::extent`](crate::axis::Axis::extent) of each point of each axis.
    extents: [Vec<[f64; 2]>; 3],
    /// One over the mean width of a cell.
    per_length: [f64; 3],
    /// The points along x that the arrays have.
    part: Range<usize>,
    /// On a split grid, the planes below and above those.
    ghosts: Ghosts,
    masked: bool,
    has_fixed_points: bool,
    /// Of all that the weights depend on.
    revision: u64,
}

const SOLID: u8 = 1;
const FIXED: u8 = 2;

/// No two states of any media share a revision, so a solver can tell whether its levels are current.
fn next_revision() -> u64 {
    static REVISIONS: AtomicU64 = AtomicU64::new(0);
    REVISIONS.fetch_add(1, Ordering::Relaxed)
}

impl Medium {
    /// `-laplacian(u)`, with Dirichlet, Neumann, Robin, no-flux or periodic faces.
    pub fn new(grid: &Grid, boundary: Boundary) -> Result<Self, StencilError> {
        let domain = Domain::new(grid, boundary)?;
        check_second_order(&domain)?;
        let extents = domain.axes.each_ref().map(|axis| (0..axis.count()).map(|index| axis.extent(index)).collect());
        let (alpha, face_beta, fixed_values) = Default::default();
        let (part, ghosts) = (domain.part(), Ghosts::new(&domain));
        let per_length = domain.spacing().map(f64::recip);
        let (beta, revision) = (Stored::constant(1.0), next_revision());
        Ok(Self {
            axes: domain.axes.clone(),
            domain,
            alpha,
            beta,
            face_beta,
            on_faces: [false; 3],
            flags: Vec::new(),
            fixed_values,
            extents,
            per_length,
            part,
            ghosts,
            masked: false,
            has_fixed_points: false,
            revision,
        })
    }

    /// Sets `alpha`: a number, or an array of the grid's shape.
    pub fn set_alpha<'a>(&mut self, alpha: impl Into<Values<'a>>) -> Result<(), StencilError> {
        self.alpha.set_coefficient("alpha", alpha.into(), self.domain.shape())?;
        self.revision = next_revision();
        Ok(())
    }

    /// Sets `beta` at the points. A face takes the harmonic mean of its two, and a wall that of its one.
    pub fn set_beta<'a>(&mut self, beta: impl Into<Values<'a>>) -> Result<(), StencilError> {
        self.beta.set_coefficient("beta", beta.into(), self.domain.shape())?;
        (self.on_faces, self.revision) = ([false; 3], next_revision());
        Ok(())
    }

    /// Sets `beta` on the faces across one axis, until the next [`set_beta`](Self::set_beta).
    ///
    /// An array has one more entry than the grid along that axis: face `i` lies just below point `i`. On a periodic
    /// axis the last face is the first, and its entries are not used, unless the grid is split along it.
    pub fn set_face_beta<'a>(&mut self, axis: usize, beta: impl Into<Values<'a>>) -> Result<(), StencilError> {
        let shape = flux::face_shape(&self.domain, axis)?;
        self.face_beta[axis].set_coefficient("beta", beta.into(), &shape[..self.domain.shape().len()])?;
        (self.on_faces[axis], self.revision) = (true, next_revision());
        Ok(())
    }

    /// Marks the points that no flux enters. `u` is 0 there.
    pub fn set_solid<D: Dimension>(&mut self, mask: &ArrayRef<bool, D>) -> Result<(), StencilError> {
        self.prepare_mask("the solid mask", mask.shape())?;
        self.set_flag(SOLID, mask);
        Ok(())
    }

    /// Marks the points where `u` is held at `values`, unless they are solid. It overrides a Dirichlet node's data.
    pub fn set_fixed<'a, D: Dimension>(
        &mut self,
        mask: &ArrayRef<bool, D>,
        values: impl Into<Values<'a>>,
    ) -> Result<(), StencilError> {
        self.prepare_mask("the fixed mask", mask.shape())?;
        let name = "the fixed value";
        self.fixed_values.set(name, values.into(), self.domain.shape(), |value, index| {
            StencilError::check_finite(name, value, index)
        })?;
        self.set_flag(FIXED, mask);
        self.has_fixed_points = true;
        Ok(())
    }

    fn prepare_mask(&mut self, name: &str, shape: &[usize]) -> Result<(), StencilError> {
        StencilError::check_shape(name, shape, self.domain.shape())?;
        if self.flags.is_empty() {
            self.flags = memory::filled(shape.iter().product(), 0)?;
        }
        Ok(())
    }

    fn set_flag<D: Dimension>(&mut self, flag: u8, mask: &ArrayRef<bool, D>) {
        let mut differs = !std::mem::replace(&mut self.masked, true);
        for (flags, &set) in self.flags.iter_mut().zip(mask.iter()) {
            differs |= (*flags & flag != 0) != set;
            *flags = (*flags & !flag) | (flag * u8::from(set));
        }
        if differs {
            self.revision = next_revision();
        }
    }

    /// Writes `-beta du/dx` on the faces across one axis, just as the operator has it: at each unknown, `alpha u` and
    /// the differences of the fluxes over the widths of its control volume add up to the source.
    ///
    /// `fluxes` has one more entry than the grid along that axis: face `i` lies just below point `i`. A wall whose
    /// nodes are held repeats the flux next to it.
    pub fn fluxes<D: Dimension, E: Dimension>(
        &self,
        u: &ArrayRef<f64, D>,
        axis: usize,
        fluxes: &mut ArrayRef<f64, E>,
    ) -> Result<(), StencilError> {
        flux::write(
            &self.domain,
            u,
            axis,
            fluxes,
            |first, row| self.conductances(first, axis, row),
            |point, side| self.wall_beta(point, axis, side),
        )
    }

    /// Refuses a domain that differs from the first in more than its boundary data.
    #[doc(hidden)]
    pub fn check(&self) -> Result<(), StencilError> {
        if self.axes == self.domain.axes && self.part == self.domain.part() {
            return Ok(());
        }
        Err(StencilError::NotOffered("a change of a medium's grid or kinds of boundary".into()))
    }

    /// The domain, for changing its boundary data.
    pub fn domain_mut(&mut self) -> &mut Domain {
        &mut self.domain
    }
}

impl Stencil for Medium {
    fn domain(&self) -> &Domain {
        &self.domain
    }

    fn weights(&self) -> Weights<'_> {
        Weights::Varying(self)
    }
}
