use std::{array, ops::Range};

use ndarray::{ArrayD, ArrayRef, Dimension, IxDyn};

use crate::axis::{Axis, End, Place, ghost_rule};
use crate::boundary::Source;
use crate::{Boundary, Centering, Condition, Data, Face, Grid, Point, Side, StencilError, memory, points_of};

/// One of the quantities that a condition gives along its face.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Datum {
    /// The data of a Dirichlet, Neumann or Robin face, or `u` on a clamped or simply supported one.
    Value,
    /// `du/dn` on a clamped face.
    Slope,
    /// The Laplacian of `u` on a simply supported face.
    Laplacian,
}

/// A datum's values at the points of its face, in C order.
#[derive(Clone, Debug, Default, PartialEq)]
struct Samples {
    values: Vec<f64>,
    nonzero: bool,
}

/// A grid and its boundary conditions, checked, with the data sampled along each face.
#[derive(Clone, Debug)]
pub struct Domain {
    pub(crate) axes: [Axis; 3],
    shape: Point,
    /// The points along x that this process has, if the grid is split, and the shape of those.
    part: Option<Range<usize>>,
    local: Point,
    dimensions: usize,
    /// By axis, side, and whether the datum is the face's second.
    samples: [[[Samples; 2]; 2]; 3],
    /// Where new data wait until all of them are known to be finite.
    staged: Room,
}

/// A vector whose clones keep its capacity, so that they too never allocate.
#[derive(Debug, Default)]
struct Room(Vec<f64>);

impl Clone for Room {
    fn clone(&self) -> Self {
        Self(Vec::with_capacity(self.0.capacity()))
    }
}

impl Domain {
    /// Checks a grid and its boundary. A grid too large for the limit or for this machine is refused.
    pub fn new(grid: &Grid, boundary: Boundary) -> Result<Self, StencilError> {
        grid.check()?;
        let dimensions = grid.cells.len();
        if let Some((face, _)) = boundary.faces.iter().find(|(face, _)| face.axis >= dimensions) {
            return Err(StencilError::boundary(*face, format!("a grid of {dimensions} axes has no such face")));
        }
        let condition = |face| boundary.condition(face).ok_or(StencilError::boundary(face, "no condition is set"));
        let mut axes = [Axis::ABSENT; 3];
        for (axis, &cells) in grid.cells.iter().enumerate() {
            let faces = Side::BOTH.map(|side| Face { axis, side });
            let [low, high] = faces.map(|face| End::of(condition(face)?, face, grid.centering));
            let ends = [low?, high?];
            if (ends[0] == End::Periodic) != (ends[1] == End::Periodic) {
                let face = faces[usize::from(ends[1] == End::Periodic)];
                return Err(StencilError::boundary(face, "it is periodic, but the opposite face is not"));
            }
            let edges = grid.edges.iter().find(|(other, _)| *other == axis).map(|(_, edges)| edges.clone());
            let (origin, size) =
                edges.as_ref().map_or((grid.origin[axis], grid.size[axis]), |e| (e[0], e[cells] - e[0]));
            axes[axis] =
                Axis { cells, node: grid.centering == Centering::Node, ends, origin, size, edges, widths: Vec::new() };
            if axes[axis].edges.is_some() {
                axes[axis].widths = axes[axis].unknowns().map(|index| axes[axis].width(index)).collect();
            }
        }
        let shape = axes.each_ref().map(Axis::count);
        let point_at = |cell: usize| if cell == axes[0].cells { shape[0] } else { cell };
        let part = grid.part.as_ref().map(|cells| point_at(cells.start)..point_at(cells.end));
        let local = [part.as_ref().map_or(shape[0], Range::len), shape[1], shape[2]];
        memory::check_fits(8 * local.iter().map(|&n| n as u64).product::<u64>())?;

        let mut domain =
            Self { axes, shape, part, local, dimensions, samples: Default::default(), staged: Room::default() };
        for face in domain.faces() {
            for (datum, data) in data_of(condition(face)?).into_iter().flatten() {
                let len = domain.face_shape(face).iter().product();
                domain.samples_mut(face, datum).values = memory::filled(len, 0.0)?;
                if domain.staged.0.capacity() < len {
                    domain.staged.0 = memory::reserve(len)?;
                }
                match &data.0 {
                    Source::Constant(value) => domain.set_boundary_data(face, datum, |_| *value)?,
                    Source::Function(function) => domain.set_boundary_data(face, datum, &**function)?,
                    Source::Array(values) => domain.set_boundary_array(face, datum, values)?,
                }
            }
        }
        Ok(domain)
    }

    /// The number of points along each axis: the shape of sources and solutions. On a split grid it is the part's.
    pub fn shape(&self) -> &[usize] {
        &self.local[..self.dimensions]
    }

    /// The points along x that this process has: all of them, unless the grid is [split](Grid::with_part).
    pub fn part(&self) -> Range<usize> {
        self.part.clone().unwrap_or(0..self.shape[0])
    }

    /// The coordinates of the points along a whole axis; none if the grid lacks it.
    pub fn points(&self, axis: usize) -> Vec<f64> {
        (0..self.shape[..self.dimensions].get(axis).copied().unwrap_or(0))
            .map(|index| self.axes[axis].coordinate(index))
            .collect()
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
        values.extend(points_of(self.own(self.shape.map(|n| 0..n))).map(|point| function(self.position(point))));
        Ok(ArrayD::from_shape_vec(IxDyn(self.shape()), values).expect("one value a point"))
    }

    /// Replaces a face's data by a function of `[x, y, z]`, without allocating. An error leaves the old data.
    pub fn set_boundary_data(
        &mut self,
        face: Face,
        datum: Datum,
        function: impl Fn([f64; 3]) -> f64,
    ) -> Result<(), StencilError> {
        self.check_has(face, datum)?;
        let mut staged = std::mem::take(&mut self.staged.0);
        staged.clear();
        staged.extend(points_of(self.face_shape(face).map(|n| 0..n)).map(|point| {
            let mut position = self.position(point);
            position[face.axis] = self.wall(face);
            function(position)
        }));
        self.staged.0 = staged;
        self.accept_staged(face, datum)
    }

    /// Replaces a face's data by an array of the grid's shape less that axis, without allocating. An error leaves
    /// the old data.
    pub fn set_boundary_array<D: Dimension>(
        &mut self,
        face: Face,
        datum: Datum,
        values: &ArrayRef<f64, D>,
    ) -> Result<(), StencilError> {
        self.check_has(face, datum)?;
        let shape = without(self.shape, face.axis);
        StencilError::check_shape(format_args!("the data of {face}"), values.shape(), &shape[..self.dimensions - 1])?;
        self.staged.0.clear();
        self.staged.0.extend(values.iter());
        self.accept_staged(face, datum)
    }

    fn check_has(&self, face: Face, datum: Datum) -> Result<(), StencilError> {
        match (face.axis < self.dimensions).then(|| (self.end(face), datum)) {
            Some((End::Mixed { .. } | End::Clamped | End::SimplySupported, Datum::Value))
            | Some((End::Clamped, Datum::Slope) | (End::SimplySupported, Datum::Laplacian)) => Ok(()),
            _ => Err(StencilError::boundary(face, format!("its condition takes no {datum:?}"))),
        }
    }

    fn accept_staged(&mut self, face: Face, datum: Datum) -> Result<(), StencilError> {
        if let Some(at) = self.staged.0.iter().position(|value| !value.is_finite()) {
            let columns = without(self.shape, face.axis)[1];
            let index = &[at / columns, at % columns][..self.dimensions - 1];
            return StencilError::check_finite(format_args!("the data of {face}"), self.staged.0[at], index);
        }
        let samples = &mut self.samples[face.axis][face.side as usize][usize::from(datum != Datum::Value)];
        samples.values.copy_from_slice(&self.staged.0);
        samples.nonzero = self.staged.0.iter().any(|value| *value != 0.0);
        Ok(())
    }

    fn samples_mut(&mut self, face: Face, datum: Datum) -> &mut Samples {
        &mut self.samples[face.axis][face.side as usize][usize::from(datum != Datum::Value)]
    }

    fn face_shape(&self, face: Face) -> Point {
        array::from_fn(|axis| if axis == face.axis { 1 } else { self.shape[axis] })
    }

    fn position(&self, point: Point) -> [f64; 3] {
        array::from_fn(|axis| self.axes[axis].coordinate(point[axis]))
    }

    /// What sets it apart from another domain.
    pub(crate) fn difference_from(&self, other: &Self) -> Option<&'static str> {
        if std::ptr::eq(self, other) {
            None
        } else if self.dimensions != other.dimensions || self.axes != other.axes || self.part != other.part {
            Some("another grid or other kinds of boundary")
        } else {
            (self.samples != other.samples).then_some("other boundary data")
        }
    }

    pub(crate) fn end(&self, face: Face) -> End {
        self.axes[face.axis].ends[face.side as usize]
    }

    /// A datum at the point of `face` that is level with `point`.
    pub(crate) fn datum(&self, face: Face, datum: Datum, point: Point) -> f64 {
        let samples = &self.samples[face.axis][face.side as usize][usize::from(datum != Datum::Value)];
        let [i, j] = without(point, face.axis);
        if samples.nonzero { samples.values[i * without(self.shape, face.axis)[1] + j] } else { 0.0 }
    }

    /// The face that holds a point, if one does. Where faces meet, the later axis wins.
    pub(crate) fn holder(&self, point: Point) -> Option<Face> {
        (0..self.dimensions).rev().find_map(|axis| {
            let side = if point[axis] == 0 { Side::Low } else { Side::High };
            (!self.axes[axis].unknowns().contains(&point[axis])).then_some(Face { axis, side })
        })
    }

    /// `u` at any index, ghosts included, when every unknown is 0: the part that the boundary data alone give.
    pub(crate) fn extension(&self, index: [isize; 3]) -> f64 {
        let mut point = [0; 3];
        for axis in 0..self.dimensions {
            match self.axes[axis].place(index[axis], ghost_rule) {
                Place::Point(at) => point[axis] = at,
                Place::Ghost(ghost) => {
                    let face = Face { axis, side: ghost.side };
                    let at = |along| self.extension(array::from_fn(|a| if a == axis { along } else { index[a] }));
                    let datum = if self.end(face) == End::Clamped { Datum::Slope } else { Datum::Value };
                    return at(ghost.mirror) - ghost.leak * at(ghost.anchor)
                        + ghost.gain * self.beyond(face, datum, index);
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
        self.axes.iter().flat_map(|axis| axis.ends).all(|end| end.floats())
    }

    pub fn is_split(&self) -> bool {
        self.part.is_some()
    }

    /// What this process has of a box of points.
    pub fn own(&self, [x, y, z]: [Range<usize>; 3]) -> [Range<usize>; 3] {
        let part = self.part();
        [x.start.clamp(part.start, part.end)..x.end.clamp(part.start, part.end), y, z]
    }

    /// Whether any boundary data are not 0.
    pub fn has_data(&self) -> bool {
        self.samples.as_flattened().as_flattened().iter().any(|samples| samples.nonzero)
    }

    /// The value of a held node, and 0 at an unknown.
    pub fn held_value(&self, point: Point) -> f64 {
        self.holder(point).map_or(0.0, |face| self.datum(face, Datum::Value, point) / self.end(face).robin().0)
    }

    /// The control volume of a point, over the mean volume of a cell.
    pub fn volume(&self, point: Point) -> f64 {
        (0..self.dimensions).map(|axis| self.axes[axis].width(point[axis])).product()
    }
}

fn without(point: Point, axis: usize) -> [usize; 2] {
    [point[usize::from(axis == 0)], point[2 - usize::from(axis == 2)]]
}

fn data_of(condition: &Condition) -> [Option<(Datum, &Data)>; 2] {
    match condition {
        Condition::Dirichlet(value) | Condition::Neumann(value) | Condition::Robin { value, .. } => {
            [Some((Datum::Value, value)), None]
        }
        Condition::Clamped { value, slope } => [Some((Datum::Value, value)), Some((Datum::Slope, slope))],
        Condition::SimplySupported { value, laplacian } => {
            [Some((Datum::Value, value)), Some((Datum::Laplacian, laplacian))]
        }
        Condition::Periodic | Condition::NoFlux => [None, None],
    }
}
