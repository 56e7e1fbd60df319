//! A grid with its boundary conditions.

mod data;
mod part;

use std::{array, ops::Range};

pub use data::Datum;
use data::FaceData;
use ndarray::{ArrayD, IxDyn};
pub use part::{Points, Ranks, Sharing, Window, digest};

use crate::axis::{Axis, End, Place, ghost_rule};
use crate::boundary::Source;
use crate::{
    Boundary, Centering, Condition, Coordinates, Data, Face, Grid, Point, Side, StencilError, memory, points_of,
};

/// A grid and its boundary conditions, checked, with the data sampled along each face.
#[derive(Clone, Debug)]
pub struct Domain {
    pub(crate) axes: [Axis; 3],
    shape: Point,
    dimensions: usize,
    sharing: Sharing,
    /// The points that this process has, and the shape of those.
    block: Points,
    local: Point,
    /// Those whose boundary data it keeps.
    kept: [Window; 3],
    /// Which axis is the caller's x, y and z. A solver may have turned the grid.
    callers_axes: Point,
    data: FaceData,
}

impl Domain {
    /// Checks a grid and its boundary. A grid too large for the limit or for this machine is refused.
    pub fn new(grid: &Grid, boundary: Boundary) -> Result<Self, StencilError> {
        grid.check()?;
        let dimensions = grid.cells.len();
        if let Some(face) = boundary.settings.iter().map(|setting| setting.face).find(|face| face.axis >= dimensions) {
            return Err(StencilError::boundary(face, format!("a grid of {dimensions} axes has no such face")));
        }
        let mut axes = [Axis::ABSENT; 3];
        for (index, axis) in axes.iter_mut().enumerate().take(dimensions) {
            *axis = axis_of(grid, &boundary, index)?;
        }
        let part = part::points_of_part(&axes[..dimensions], grid.part.as_ref())?;
        let mut domain = Self::with_zero_data(axes, dimensions, part)?;
        for face in domain.faces() {
            for (datum, data) in data_of(condition_of(&boundary, face, &domain.axes[face.axis])?).into_iter().flatten()
            {
                match &data.0 {
                    Source::Constant(value) => domain.set_constant(face, datum, *value)?,
                    Source::Function(function) => domain.set_boundary_data(face, datum, &**function)?,
                    Source::Array(values) => domain.set_boundary_array(face, datum, values)?,
                }
            }
        }
        Ok(domain)
    }

    fn with_zero_data(
        axes: [Axis; 3],
        dimensions: usize,
        (block, sharing): (Points, Sharing),
    ) -> Result<Self, StencilError> {
        let (shape, local) = (axes.each_ref().map(Axis::count), block.each_ref().map(Range::len));
        memory::check_fits(8 * local.iter().map(|&n| n as u64).product::<u64>())?;
        let mut kept: [Window; 3] = array::from_fn(|axis| Window::of(&axes[axis], &block[axis]));
        if sharing == Sharing::Slabs {
            kept[0] = Window::around(&axes[0], &block[0]);
        }
        let (callers_axes, data) = ([0, 1, 2], FaceData::default());
        let mut domain = Self { axes, shape, dimensions, sharing, block, local, kept, callers_axes, data };
        domain.reserve_data().map(|()| domain)
    }

    /// The number of points along each axis: the shape of sources and solutions. On a split grid it is the part's.
    pub fn shape(&self) -> &[usize] {
        &self.local[..self.dimensions]
    }

    /// The coordinates of the points along a whole axis; none if the grid lacks it.
    pub fn points(&self, axis: usize) -> Vec<f64> {
        (0..self.shape[..self.dimensions].get(axis).copied().unwrap_or(0))
            .map(|index| self.axes[axis].coordinate(index))
            .collect()
    }

    /// Those along every axis, or an error if they would not fit in memory.
    #[doc(hidden)]
    pub fn all_points(&self) -> Result<Vec<Vec<f64>>, StencilError> {
        let along = |axis: &Axis| memory::collect((0..axis.count()).map(|index| axis.coordinate(index)));
        self.axes[..self.dimensions].iter().map(along).collect()
    }

    /// The coordinate of a face along its own axis; 0 if the grid lacks it.
    pub fn wall(&self, face: Face) -> f64 {
        if face.axis < self.dimensions { self.axes[face.axis].wall(face.side) } else { 0.0 }
    }

    /// The mean width of a cell along each axis; 1 on axes that the grid lacks.
    pub fn spacing(&self) -> [f64; 3] {
        self.axes.each_ref().map(Axis::spacing)
    }

    /// The points along each axis that are unknowns: all but the nodes that boundary values hold.
    pub fn unknowns(&self) -> [Range<usize>; 3] {
        self.axes.each_ref().map(Axis::unknowns)
    }

    /// Every face of the grid.
    pub fn faces(&self) -> impl Iterator<Item = Face> + use<> {
        (0..self.dimensions).flat_map(|axis| Side::BOTH.map(|side| Face { axis, side }))
    }

    /// An array of a function of `[x, y, z]` at every point.
    pub fn sample(&self, function: impl Fn([f64; 3]) -> f64) -> Result<ArrayD<f64>, StencilError> {
        let mut values = memory::reserve(self.local.iter().product())?;
        values.extend(points_of(self.block()).map(|point| function(self.position(point))));
        Ok(ArrayD::from_shape_vec(IxDyn(self.shape()), values).expect("one value a point"))
    }

    /// The points next to a face.
    pub(crate) fn layer(&self, Face { axis, side }: Face) -> [Range<usize>; 3] {
        let end = self.axes[axis].end_point(side);
        array::from_fn(|other| if other == axis { end..end + 1 } else { 0..self.shape[other] })
    }

    /// Whether a constant meets the condition of a face, with zero data.
    pub(crate) fn floats(&self, face: Face) -> bool {
        match self.end(face) {
            End::Transfer => !self.has_datum(face, Datum::Coefficient),
            end => end.floats(),
        }
    }

    fn position(&self, point: Point) -> [f64; 3] {
        array::from_fn(|axis| self.axes[axis].coordinate(point[axis]))
    }

    /// What sets it apart from another domain.
    pub(crate) fn difference_from(&self, other: &Self) -> Option<&'static str> {
        if std::ptr::eq(self, other) {
            None
        } else if self.dimensions != other.dimensions
            || self.axes != other.axes
            || (&self.block, self.sharing) != (&other.block, other.sharing)
        {
            Some("another grid or other kinds of boundary")
        } else {
            (!self.has_the_data_of(other)).then_some("other boundary data")
        }
    }

    pub(crate) fn end(&self, face: Face) -> End {
        self.axes[face.axis].ends[face.side as usize]
    }

    /// The next point towards a face, unless the wall is in the way.
    #[inline]
    pub(crate) fn neighbour(&self, mut point: Point, Face { axis, side }: Face) -> Option<Point> {
        let (at, last) = (point[axis], self.shape[axis] - 1);
        point[axis] = match side {
            Side::Low if at > 0 => at - 1,
            Side::High if at < last => at + 1,
            _ if self.axes[axis].periodic() => last - at,
            _ => return None,
        };
        Some(point)
    }

    /// What leaves a point through a wall that does not hold it, if the material between them has this `beta`.
    #[inline]
    pub(crate) fn wall_law(&self, face: Face, point: Point, beta: f64) -> WallLaw {
        self.wall_law_of(face, beta, |datum| self.datum(face, datum, point))
    }

    /// The same for any data.
    #[inline]
    pub(crate) fn wall_law_of(&self, face: Face, beta: f64, data: impl Fn(Datum) -> f64) -> WallLaw {
        let (axis, value) = (&self.axes[face.axis], data(Datum::Value));
        let gap = axis.extent(axis.end_point(face.side))[face.side as usize] * axis.spacing();
        let (conductance, gain) = match self.end(face) {
            End::Flux => (0.0, 1.0),
            End::Transfer => {
                let h = data(Datum::Coefficient);
                let conductance = if gap == 0.0 || h == 0.0 { h } else { (h.recip() + gap / beta).recip() };
                (conductance, conductance)
            }
            end => {
                let (a, b) = end.robin();
                let weight = beta / (a * gap + b);
                (weight * a, weight)
            }
        };
        WallLaw { conductance, gain, inflow: gain * value }
    }

    /// The area of the side of a point's control volume that looks towards a face, over the mean volume of a cell.
    pub(crate) fn area(&self, point: Point, Face { axis, side }: Face) -> f64 {
        let across = (0..self.dimensions).filter(|&other| other != axis);
        let section: f64 = across.map(|other| self.axes[other].volume(point[other])).product();
        section * self.axes[axis].area(point[axis], side) / self.axes[axis].spacing()
    }

    /// What flux conditions add to the right-hand side of an unknown.
    pub(crate) fn flux_load(&self, point: Point) -> f64 {
        let faces = self.faces().filter(|&face| self.end(face) == End::Flux && self.neighbour(point, face).is_none());
        faces.map(|face| self.area(point, face) * self.datum(face, Datum::Value, point)).sum()
    }

    /// Whether no flux crosses a face, whatever `u` is.
    pub(crate) fn is_sealed(&self, face: Face) -> bool {
        !self.axes[face.axis].periodic() && self.end(face).floats() && !self.has_datum(face, Datum::Value)
    }

    /// The face that holds a point, if one does. Where faces meet, the later axis wins.
    pub(crate) fn holder(&self, point: Point) -> Option<Face> {
        self.callers_axes().rev().find_map(|axis| {
            let side = if point[axis] == 0 { Side::Low } else { Side::High };
            (!self.axes[axis].unknowns().contains(&point[axis])).then_some(Face { axis, side })
        })
    }

    /// `u` at any index, ghosts included, when every unknown is 0: the part that the boundary data alone give.
    pub(crate) fn extension(&self, index: [isize; 3]) -> f64 {
        let mut point = [0; 3];
        for axis in self.callers_axes() {
            match self.axes[axis].place(index[axis], ghost_rule) {
                Place::Point(at) => point[axis] = at,
                Place::Ghost(ghost) => {
                    let face = Face { axis, side: ghost.side };
                    let at = |along| self.extension(array::from_fn(|a| if a == axis { along } else { index[a] }));
                    let datum = if self.end(face) == End::Clamped { Datum::Slope } else { Datum::Value };
                    let given = if self.end(face) == End::Flux { 0.0 } else { self.beyond(face, datum, index) };
                    return at(ghost.mirror) - ghost.leak * at(ghost.anchor) + ghost.gain * given;
                }
            }
        }
        self.held_value(point)
    }

    /// A datum at an index that may lie past the rim of its face, where it is extrapolated linearly.
    fn beyond(&self, face: Face, datum: Datum, index: [isize; 3]) -> f64 {
        self.interpolate(face, datum, index.map(|at| at as f64), [false; 3])
    }

    /// A datum at a fractional index, or its derivative per cell along the marked axes, by multilinear inter- and
    /// extrapolation.
    pub(crate) fn interpolate(&self, face: Face, datum: Datum, index: [f64; 3], derivative: [bool; 3]) -> f64 {
        let [x, y, z] = array::from_fn(|axis| {
            let (count, at) = (self.shape[axis], index[axis]);
            if axis == face.axis || count == 1 {
                return [(0, f64::from(!derivative[axis])), (0, 0.0)];
            }
            let below = if self.axes[axis].periodic() { at.floor() } else { at.floor().clamp(0.0, count as f64 - 2.0) };
            let weights = if derivative[axis] { [-1.0, 1.0] } else { [1.0 - (at - below), at - below] };
            [0, 1].map(|k| ((below as isize + k as isize).rem_euclid(count as isize) as usize, weights[k]))
        });
        let mut sum = 0.0;
        for (i, along_x) in x.into_iter().filter(|(_, weight)| *weight != 0.0) {
            for (j, along_y) in y.into_iter().filter(|(_, weight)| *weight != 0.0) {
                for (k, along_z) in z.into_iter().filter(|(_, weight)| *weight != 0.0) {
                    sum += along_x * along_y * along_z * self.datum(face, datum, [i, j, k]);
                }
            }
        }
        sum
    }
}

/// What the solver reads of a domain.
#[doc(hidden)]
impl Domain {
    pub fn axes(&self) -> &[Axis; 3] {
        &self.axes
    }

    /// Whether no wall sets the constant.
    pub fn is_closed(&self) -> bool {
        self.faces().all(|face| self.floats(face))
    }

    pub fn open_faces(&self) -> impl Iterator<Item = Face> {
        self.faces().filter(|&face| self.end(face) == End::Open)
    }

    pub fn is_open(&self) -> bool {
        self.open_faces().next().is_some()
    }

    pub fn is_compact(&self) -> bool {
        self.axes[0].is_compact
    }

    /// That of its accuracy.
    pub fn order(&self) -> usize {
        if self.is_compact() { 4 } else { 2 }
    }

    /// How many of this part's points, from the first in C order, lie at radius 0 and are held there.
    pub fn points_on_held_axis(&self) -> usize {
        let radius = &self.axes[0];
        let is_held = radius.is_radial() && radius.origin == 0.0 && radius.holds(Side::Low) && self.part().contains(&0);
        if is_held { self.local[1] } else { 0 }
    }

    /// Whether `u` itself is given on some face.
    #[doc(hidden)]
    pub fn is_pinned(&self) -> bool {
        self.axes.iter().any(|axis| axis.ends.into_iter().any(End::pins))
    }

    /// Whether no wall holds a point.
    pub fn is_unknown(&self, point: Point) -> bool {
        self.holder(point).is_none()
    }

    /// The value of a held node, and 0 at an unknown.
    pub fn held_value(&self, point: Point) -> f64 {
        self.holder(point).map_or(0.0, |face| self.datum(face, Datum::Value, point) / self.end(face).robin().0)
    }

    /// The control volume of a point, over the mean volume of a cell.
    pub fn volume(&self, point: Point) -> f64 {
        (0..self.dimensions).map(|axis| self.axes[axis].volume(point[axis])).product()
    }

    /// That mean.
    pub fn cell_volume(&self) -> f64 {
        self.axes.iter().map(|axis| axis.spacing() * axis.mean_area()).product()
    }

    /// Its root, which is in range even if it is not.
    pub fn root_of_cell_volume(&self) -> f64 {
        self.axes.iter().map(|axis| axis.spacing().sqrt() * axis.mean_area().sqrt()).product()
    }

    pub fn has_transfer(&self) -> bool {
        self.faces().any(|face| self.end(face) == End::Transfer)
    }
}

/// The flux that leaves through a unit of area is `conductance u - inflow`.
#[derive(Clone, Copy)]
pub(crate) struct WallLaw {
    pub conductance: f64,
    pub inflow: f64,
    /// The inflow for a datum of 1.
    pub gain: f64,
}

fn condition_of<'b>(boundary: &'b Boundary, face: Face, axis: &Axis) -> Result<&'b Condition, StencilError> {
    let condition = boundary.condition(face, axis.coordinates.area(axis.wall(face.side)) != 0.0);
    condition.ok_or_else(|| StencilError::boundary(face, "no condition is set"))
}

/// One axis of a grid that has been checked.
fn axis_of(grid: &Grid, boundary: &Boundary, index: usize) -> Result<Axis, StencilError> {
    let cells = grid.cells[index];
    let edges = grid.edges.iter().find(|(other, _)| *other == index).map(|(_, edges)| edges.clone());
    let (origin, size) = edges.as_ref().map_or((grid.origin[index], grid.size[index]), |e| (e[0], e[cells] - e[0]));
    let coordinates = if index == 0 { grid.coordinates } else { Coordinates::Cartesian };
    let node = grid.centering == Centering::Node;
    let mut axis = Axis { cells, node, origin, size, edges, coordinates, is_compact: grid.order == 4, ..Axis::ABSENT };
    let faces = Side::BOTH.map(|side| Face { axis: index, side });
    let [low, high] = faces.map(|face| End::of(condition_of(boundary, face, &axis)?, face, grid.centering));
    axis.ends = [low?, high?];
    if let Some(&face) = faces.iter().find(|face| axis.ends[face.side as usize] == End::Periodic) {
        if axis.is_radial() {
            return Err(StencilError::boundary(face, "a radius cannot be periodic"));
        } else if axis.ends[0] != axis.ends[1] {
            return Err(StencilError::boundary(face, "it is periodic, but the opposite face is not"));
        }
    }
    for face in faces {
        obstacle_at(&axis, face.side).map_or(Ok(()), |reason| Err(StencilError::boundary(face, reason)))?;
    }
    Ok(axis)
}

/// Why an end cannot have its condition.
fn obstacle_at(axis: &Axis, side: Side) -> Option<&'static str> {
    let (end, is_inner) = (axis.ends[side as usize], axis.is_radial() && side == Side::Low);
    Some(match end {
        End::Open if is_inner => "a radius can be open only outwards",
        End::Open if axis.count() < 2 => "an open face needs two cells along its axis",
        _ if is_inner && axis.origin == 0.0 && !end.floats() && !axis.holds(side) => {
            "at radius 0 it has no area, and can set u only on nodes; leave it out, or start x at the radius of a wire"
        }
        End::Mixed { .. } | End::Transfer if axis.is_compact && !end.floats() && !end.pins() => {
            "order 4 takes dirichlet, neumann, flux, no_flux, periodic or open faces"
        }
        _ => return None,
    })
}

fn data_of(condition: &Condition) -> [Option<(Datum, &Data)>; 2] {
    match condition {
        Condition::Dirichlet(value)
        | Condition::Neumann(value)
        | Condition::Robin { value, .. }
        | Condition::Flux(value) => [Some((Datum::Value, value)), None],
        Condition::Transfer { coefficient, ambient } => {
            [Some((Datum::Value, ambient)), Some((Datum::Coefficient, coefficient))]
        }
        Condition::Clamped { value, slope } => [Some((Datum::Value, value)), Some((Datum::Slope, slope))],
        Condition::SimplySupported { value, laplacian } => {
            [Some((Datum::Value, value)), Some((Datum::Laplacian, laplacian))]
        }
        Condition::Periodic | Condition::NoFlux | Condition::Free | Condition::Open => [None, None],
    }
}
