//! Real media: coefficients that vary, obstacles, electrodes and stretched grids.

mod continued;
mod electrodes;
mod equation;
mod ghosts;
mod level_set;
mod links;
mod masks;
mod moved;
mod plate;
mod roughness;
mod rows;
mod values;

use std::ops::Range;

use electrodes::Labels;
use ghosts::Ghosts;
pub use masks::Mask;
use masks::{INSIDE, SOLID};
use ndarray::{ArrayRef, ArrayView3, Dimension};
pub use plate::{Freedom, Moment, Motion, Piece, Plate, Stiffness, Strip};
pub use values::Values;
use values::{Rule, Stored};

use crate::axis::Axis;
use crate::laplacian::check_second_order;
use crate::twin::Load;
use crate::{
    Boundary, Domain, Face, Grid, Point, Side, Stencil, StencilError, Weights, flux, memory, next_revision, points_of,
    with_three_axes,
};

/// `alpha(x) u - div(beta(x) grad u)` on any grid, stretched or radial or neither, with optional masks.
///
/// It starts as `-laplacian(u)`. A setter copies its input, and allocates only the first time that it is given an array.
/// One that fails changes nothing.
///
/// A value that is never used may be anything, NaN included: a coefficient under a solid, or a value where nothing is held.
/// So set the masks first. If a later mask uncovers such a value, the solver refuses the medium until that is mended.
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
    axes: [Axis; 3],
    alpha: Stored,
    capacity: Stored,
    /// That of all axes, and then each one's own, with which of the two it uses.
    beta: Stored,
    axis_beta: [Stored; 3],
    placements: [Placement; 3],
    /// Of the [`Plate`] whose foundation, tension and masks this holds. It is kept here since masks hide it too.
    rigidity: Stored,
    /// The masks that have each point, as bits; empty until there is a mask.
    flags: Vec<u8>,
    /// The masks that are set, and those of them that have a point of this part.
    masks: u8,
    occupied: u8,
    fixed_values: Stored,
    labels: Labels,
    level_set: Stored,
    inside_values: Stored,
    /// [`Axis::extent`] of each point of each axis.
    extents: [Vec<[f64; 2]>; 3],
    /// One over the mean width of a cell.
    per_length: [f64; 3],
    /// The points that the arrays have, and those along x. In blocks it only holds the arrays, and its twin has the equations.
    block: [Range<usize>; 3],
    part: Range<usize>,
    /// On a split grid, the planes below and above those.
    ghosts: Ghosts,
    /// Of all that the weights depend on, but for the domain.
    revision: u64,
}

/// Where the `beta` of an axis is given.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Placement {
    /// At the points, in one field for all axes.
    Shared,
    Points,
    Faces,
}

impl Medium {
    /// `-laplacian(u)`, with any conditions of second order on its faces.
    pub fn new(grid: &Grid, boundary: Boundary) -> Result<Self, StencilError> {
        let domain = Domain::new(grid, boundary)?;
        check_second_order(&domain)?;
        if domain.is_compact() {
            return Err(StencilError::NotOffered("order 4 with any stencil but `Laplacian`".into()));
        }
        Self::on(domain, 1)
    }

    /// With so many ghost planes on each side.
    pub(crate) fn on(domain: Domain, depth: usize) -> Result<Self, StencilError> {
        Ok(Self {
            axes: domain.axes.clone(),
            alpha: Stored::default(),
            capacity: Stored::constant(1.0),
            beta: Stored::constant(1.0),
            axis_beta: Default::default(),
            placements: [Placement::Shared; 3],
            rigidity: Stored::default(),
            flags: Vec::new(),
            masks: 0,
            occupied: 0,
            fixed_values: Stored::default(),
            labels: Labels::default(),
            level_set: Stored::default(),
            inside_values: Stored::default(),
            extents: memory::all(
                domain.axes.each_ref().map(|axis| memory::collect((0..axis.count()).map(|index| axis.extent(index)))),
            )?,
            per_length: domain.spacing().map(f64::recip),
            block: domain.block(),
            part: domain.part(),
            ghosts: Ghosts::new(&domain, depth)?,
            revision: next_revision(),
            domain,
        })
    }

    /// Sets `alpha`: a number, or an array of the grid's shape.
    pub fn set_alpha<'a>(&mut self, alpha: impl Into<Values<'a>>) -> Result<(), StencilError> {
        match self.domain.points_on_held_axis() {
            0 => self.alpha.set_unless(ALPHA, alpha.into(), self.domain.shape(), (&self.flags, u8::MAX)),
            _ => self.alpha.set(ALPHA, alpha.into(), self.domain.shape(), with_equations(&self.flags, &self.domain)),
        }?;
        self.revision = next_revision();
        Ok(())
    }

    /// Sets what multiplies `u_t` in a time step, and so the shift of a solver: positive values, which start as 1.
    pub fn set_capacity<'a>(&mut self, capacity: impl Into<Values<'a>>) -> Result<(), StencilError> {
        self.capacity.set_unless(CAPACITY, capacity.into(), self.domain.shape(), (&self.flags, u8::MAX))?;
        self.revision = next_revision();
        Ok(())
    }

    /// Sets `beta` at the points. A face takes the harmonic mean of its two, and a wall that of its one.
    pub fn set_beta<'a>(&mut self, beta: impl Into<Values<'a>>) -> Result<(), StencilError> {
        self.beta.set_unless(BETA, beta.into(), self.domain.shape(), (&self.flags, EMPTY))?;
        (self.placements, self.revision) = ([Placement::Shared; 3], next_revision());
        Ok(())
    }

    /// Sets the `beta` of one axis at the points, until the next [`set_beta`](Self::set_beta). That is an anisotropic
    /// medium whose principal directions are the axes.
    pub fn set_axis_beta<'a>(&mut self, axis: usize, beta: impl Into<Values<'a>>) -> Result<(), StencilError> {
        flux::face_shape(&self.domain, axis)?;
        self.axis_beta[axis].set_unless(BETA, beta.into(), self.domain.shape(), (&self.flags, EMPTY))?;
        (self.placements[axis], self.revision) = (Placement::Points, next_revision());
        Ok(())
    }

    /// Sets `beta` on the faces across one axis, until the next [`set_beta`](Self::set_beta).
    ///
    /// An array has one more entry than the grid along that axis: face `i` lies just below point `i`. On a periodic
    /// axis the last face is the first, so the two must agree.
    pub fn set_face_beta<'a>(&mut self, axis: usize, beta: impl Into<Values<'a>>) -> Result<(), StencilError> {
        let shape = flux::face_shape(&self.domain, axis)?;
        let (beta, shape) = (beta.into(), &shape[..self.domain.shape().len()]);
        let array = beta.clone().constant_or_array(|_| None, Some).filter(|array| array.shape() == shape);
        array.map_or(Ok(()), |array| self.check_periodic_ends(axis, with_three_axes(array)))?;
        let mut stored = std::mem::take(&mut self.axis_beta[axis]);
        let outcome = stored.set(BETA, beta, shape, self.open_faces(axis));
        self.axis_beta[axis] = stored;
        outcome?;
        (self.placements[axis], self.revision) = (Placement::Faces, next_revision());
        Ok(())
    }

    /// Along an axis that is cut, they are checked with the faces between parts.
    fn check_periodic_ends(&self, axis: usize, beta: ArrayView3<f64>) -> Result<(), StencilError> {
        let (mut ends, line) = (self.domain.block(), &self.domain.axes[axis]);
        let is_checked = line.periodic() && ends[axis].len() == line.count();
        ends[axis] = ends[axis].end..ends[axis].end + 1;
        let ends = is_checked.then(|| points_of(ends)).into_iter().flatten();
        ends.filter(|&face| self.is_open(face, axis, |point| self.own_flags(point))).try_for_each(|face| {
            let [last, mut first] = [self.domain.local(face); 2];
            first[axis] = 0;
            check_one_face(PERIODIC_ENDS, [beta[first], beta[last]], &last[..self.domain.shape().len()])
        })
    }

    #[inline]
    fn beta_of(&self, axis: usize) -> &Stored {
        if self.placements[axis] == Placement::Shared { &self.beta } else { &self.axis_beta[axis] }
    }

    #[inline]
    fn is_on_faces(&self, axis: usize) -> bool {
        self.placements[axis] == Placement::Faces
    }

    /// Whether a flux can cross each face of this part across an axis, in C order. It never ends.
    fn open_faces(&self, axis: usize) -> impl Iterator<Item = bool> {
        let mut faces = self.domain.block();
        faces[axis].end += 1;
        let faces = self.has_mask().then(|| points_of(faces)).into_iter().flatten();
        faces.map(move |face| self.is_open(face, axis, |point| self.own_flags(point))).chain(std::iter::repeat(true))
    }

    /// The same for the face that lies just below a point, which may be one past the grid.
    fn is_open(&self, mut point: Point, axis: usize, flags: impl Fn(Point) -> u8) -> bool {
        let side = if point[axis] == self.extents[axis].len() { Side::High } else { Side::Low };
        point[axis] -= side as usize;
        let own = flags(point);
        let other = self.domain.neighbour(point, Face { axis, side }).map_or(own, flags);
        (own | other) & SOLID == 0 && own & other & INSIDE == 0
    }

    /// Looks at the values again, after a mask has changed which of them are used.
    fn survey_used_values(&mut self) {
        let (shape, flags) = (self.domain.shape(), &self.flags);
        self.alpha.survey_again(ALPHA, shape, with_equations(flags, &self.domain));
        self.capacity.survey_again(CAPACITY, shape, where_none(flags, u8::MAX));
        self.rigidity.survey_again(GAMMA, shape, where_none(flags, EMPTY));
        self.beta.survey_again(BETA, shape, where_none(flags, EMPTY));
        for axis in 0..shape.len() {
            let mut stored = std::mem::take(&mut self.axis_beta[axis]);
            match (self.placements[axis], flux::face_shape(&self.domain, axis)) {
                (Placement::Points, _) => stored.survey_again(BETA, shape, where_none(flags, EMPTY)),
                (Placement::Faces, Ok(faces)) => {
                    stored.survey_again(BETA, &faces[..shape.len()], self.open_faces(axis));
                }
                _ => {}
            }
            self.axis_beta[axis] = stored;
        }
        self.survey_held_values();
    }

    /// Writes `-beta du/dx` on the faces across one axis, just as the operator has it: at each unknown, `alpha u` and
    /// the differences of the fluxes over the widths of its control volume add up to the source.
    ///
    /// `fluxes` has one more entry than the grid along that axis: face `i` lies just below point `i`. A wall whose
    /// nodes are held repeats the flux next to it, and at an open face it is extrapolated. On a split grid, ask the solver.
    pub fn fluxes<D: Dimension, E: Dimension>(
        &self,
        u: &ArrayRef<f64, D>,
        axis: usize,
        fluxes: &mut ArrayRef<f64, E>,
    ) -> Result<(), StencilError> {
        self.check()?;
        flux::write_unsplit(self, u, axis, fluxes)
    }

    /// Refuses a domain that differs from the first in more than its boundary data, and a bad value that a mask has uncovered.
    #[doc(hidden)]
    pub fn check(&self) -> Result<(), StencilError> {
        if self.axes != self.domain.axes || self.block != self.domain.block() {
            return Err(StencilError::NotOffered("a change of a medium's grid or kinds of boundary".into()));
        }
        let betas = (0..self.domain.shape().len()).map(|axis| self.beta_of(axis));
        betas
            .chain([
                &self.alpha,
                &self.capacity,
                &self.rigidity,
                &self.fixed_values,
                &self.level_set,
                &self.inside_values,
            ])
            .try_for_each(Stored::check)
    }

    /// Checks the faces next to other parts, once the flags of those are known.
    #[doc(hidden)]
    pub fn check_faces_between_parts(&self) -> Result<(), StencilError> {
        let (count, is_periodic) = (self.extents[0].len(), self.domain.axes()[0].periodic());
        for plane in
            [self.part.start, self.part.end].into_iter().filter(|_| self.is_on_faces(0) && !self.part.is_empty())
        {
            let faces = points_of([plane..plane + 1, 0..self.extents[1].len(), 0..self.extents[2].len()]);
            for face @ [_, j, k] in faces.filter(|&face| self.is_open(face, 0, |point| self.flags(point))) {
                let index = &[plane - self.part.start, j, k][..self.domain.shape().len()];
                BETA.check(self.face(0, face), index)?;
                if plane == self.part.end && (plane < count || is_periodic) {
                    let what = if plane < count { "the ends of two parts that meet" } else { PERIODIC_ENDS };
                    let theirs = self.value(ghosts::Kind::Beta, [plane % count, j, k]);
                    check_one_face(what, [theirs, self.face(0, face)], index)?;
                }
            }
        }
        Ok(())
    }

    /// `alpha`, and one `beta` or that of each axis. An array may be on the faces.
    #[doc(hidden)]
    pub fn coefficients(&self) -> (Values<'_>, Vec<Values<'_>>) {
        let shape = self.domain.shape();
        let beta = |axis: usize| match flux::face_shape(&self.domain, axis) {
            Ok(faces) if self.is_on_faces(axis) => self.axis_beta[axis].values(&faces[..shape.len()]),
            _ => self.beta_of(axis).values(shape),
        };
        let axes = if self.placements == [Placement::Shared; 3] { 1 } else { shape.len() };
        (self.alpha.values(shape), (0..axes).map(beta).collect())
    }

    /// The domain, for changing its boundary data.
    pub fn domain_mut(&mut self) -> &mut Domain {
        &mut self.domain
    }
}

const PERIODIC_ENDS: &str = "the two ends of a periodic axis";

/// Two values of `beta` for one face may differ as much as rounding to f32 leaves them. Other checks name a bad value.
fn check_one_face(what: &str, [other, own]: [f64; 2], index: &[usize]) -> Result<(), StencilError> {
    if own.min(other) >= 0.0 && (own - other).abs() > 1e-6 * own.max(other) {
        let reason = format!("{what} are one face, but beta is {own} at index {index:?}, and {other} at the other end");
        return Err(StencilError::Asymmetric(reason));
    }
    Ok(())
}

const ALPHA: Rule = Rule::Coefficient("alpha");
const CAPACITY: Rule = Rule::Positive("capacity");
const BETA: Rule = Rule::Coefficient("beta");
const GAMMA: Rule = Rule::Coefficient("gamma");

/// A point with one of these flags has no material.
const EMPTY: u8 = SOLID | INSIDE;

/// Whether each point lacks all of some flags.
fn where_none(flags: &[u8], among: u8) -> impl Iterator<Item = bool> {
    flags.iter().map(move |flags| flags & among == 0).chain(std::iter::repeat(true))
}

/// Whether each point is free of masks, and of an axis that is held. `alpha` may be infinite on that.
fn with_equations<'a>(flags: &'a [u8], domain: &Domain) -> impl Iterator<Item = bool> + use<'a> {
    let on_axis = domain.points_on_held_axis();
    std::iter::repeat_n(false, on_axis).chain(where_none(flags.get(on_axis..).unwrap_or_default(), u8::MAX))
}

impl Stencil for Medium {
    fn domain(&self) -> &Domain {
        &self.domain
    }

    fn weights(&self) -> Weights<'_> {
        Weights::Varying(self)
    }

    fn load(&self) -> Option<Load> {
        Some(Load::OfWeights)
    }
}
