use std::f64::consts::PI;
use std::ops::Range;

use ndarray::Order;

use crate::StencilError;

/// Where a grid keeps its values.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Centering {
    /// At the corners of the cells: `cells + 1` points an axis, or `cells` on a periodic one.
    #[default]
    Node,
    /// At the middle of the cells: `cells` points an axis.
    Cell,
}

/// What the axes of a grid stand for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Coordinates {
    /// Straight axes at right angles.
    #[default]
    Cartesian,
    /// x is the radius of a cylinder, and in 2D, y runs along its axis.
    Cylindrical,
    /// x is the radius of a sphere, in 1D.
    Spherical,
}

impl Coordinates {
    /// The area of the surface at a radius, per unit of length along y.
    pub(crate) fn area(self, radius: f64) -> f64 {
        self.mean_area([radius; 2])
    }

    /// Its mean between two radii.
    pub(crate) fn mean_area(self, [inner, outer]: [f64; 2]) -> f64 {
        match self {
            Self::Cartesian => 1.0,
            Self::Cylindrical => PI * (inner + outer),
            Self::Spherical => 4.0 * PI / 3.0 * (inner * inner + inner * outer + outer * outer),
        }
    }
}

/// A box cut into cells along 1 to 3 axes, named x, y and z. It is the unit box unless told otherwise.
///
/// A grid is checked when a stencil or a [`Domain`](crate::Domain) is made from it.
#[derive(Clone, Debug, PartialEq)]
pub struct Grid {
    pub(crate) cells: Vec<usize>,
    pub(crate) centering: Centering,
    pub(crate) coordinates: Coordinates,
    pub(crate) size: Vec<f64>,
    pub(crate) origin: Vec<f64>,
    pub(crate) edges: Vec<(usize, std::sync::Arc<Vec<f64>>)>,
    pub(crate) part: Option<Part>,
    pub(crate) order: usize,
}

/// What one process has of a grid that several share.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Part {
    /// Along x.
    Cells(Range<usize>),
    Block(Vec<Range<usize>>, Option<Order>),
}

pub(crate) const AXIS_NAMES: [&str; 3] = ["x", "y", "z"];

impl Grid {
    /// The most points a grid may have.
    pub const MAX_POINTS: u64 = 1 << 40;

    /// A grid with this many cells along each axis.
    pub fn new(cells: impl AsRef<[usize]>, centering: Centering) -> Self {
        let cells = cells.as_ref().to_vec();
        Self {
            size: vec![1.0; cells.len()],
            origin: vec![0.0; cells.len()],
            cells,
            centering,
            coordinates: Coordinates::Cartesian,
            edges: Vec::new(),
            part: None,
            order: 2,
        }
    }

    /// A grid with this many cells along each axis, and values at their corners.
    pub fn nodes(cells: impl AsRef<[usize]>) -> Self {
        Self::new(cells, Centering::Node)
    }

    /// A grid with this many cells along each axis, and values at their centres.
    pub fn cells(cells: impl AsRef<[usize]>) -> Self {
        Self::new(cells, Centering::Cell)
    }

    /// Sets the length of each axis.
    #[must_use]
    pub fn with_size(self, size: impl AsRef<[f64]>) -> Self {
        Self { size: size.as_ref().to_vec(), ..self }
    }

    /// Sets the length of each axis by the width of a cell: one for all axes, or one for each.
    #[must_use]
    pub fn with_spacing(self, spacing: impl AsRef<[f64]>) -> Self {
        let size = match *spacing.as_ref() {
            [width] => self.cells.iter().map(|&cells| width * cells as f64).collect(),
            ref widths => {
                let cells = self.cells.iter().chain(std::iter::repeat(&1));
                widths.iter().zip(cells).map(|(width, &cells)| width * cells as f64).collect()
            }
        };
        Self { size, ..self }
    }

    /// Makes x a radius, for a [`Medium`](crate::Medium). Volumes and fluxes are then those of the whole revolution.
    ///
    /// A face at radius 0 needs no condition. One that was set for all faces, or for both of that axis, passes it by.
    #[must_use]
    pub fn with_coordinates(self, coordinates: Coordinates) -> Self {
        Self { coordinates, ..self }
    }

    /// Sets the order of accuracy: 2, or 4 for the compact scheme.
    ///
    /// Order 4 takes a [`Laplacian`](crate::Laplacian) on uniform Cartesian nodes, with any faces but Robin's. It reads the source
    /// at the nodes that a wall holds too.
    #[must_use]
    pub fn with_order(self, order: usize) -> Self {
        Self { order, ..self }
    }

    /// Sets the coordinates of the low corner.
    #[must_use]
    pub fn with_origin(self, origin: impl AsRef<[f64]>) -> Self {
        Self { origin: origin.as_ref().to_vec(), ..self }
    }

    /// Stretches one axis: its `cells + 1` increasing cell edges take the place of its size and origin.
    #[must_use]
    pub fn with_edges(mut self, axis: usize, edges: impl Into<Vec<f64>>) -> Self {
        self.edges.retain(|(other, _)| *other != axis);
        self.edges.push((axis, edges.into().into()));
        self
    }

    /// Makes this one process's part of a grid that several share: these cells of the x axis, which may be none.
    ///
    /// The part has the point at or in each of its cells, and the last node if it has the last cell. Sources, solutions
    /// and a medium's arrays then have the shape of the part. Edges and boundary data are given for the whole.
    #[must_use]
    pub fn with_part(self, cells: Range<usize>) -> Self {
        Self { part: Some(Part::Cells(cells)), ..self }
    }

    /// Makes this one process's block of a grid that several share: these points along each axis, which may be none.
    ///
    /// The blocks may lie anywhere, but must cover the grid once. Every array then has the shape of the block, and an array of
    /// boundary data has that less one axis. Edges, and functions on a face, are still given for the whole. If you know the `order`
    /// in which sources and solutions lie in memory, the solver cuts the grid to suit it.
    #[must_use]
    pub fn with_block(self, points: impl AsRef<[Range<usize>]>, order: Option<Order>) -> Self {
        Self { part: Some(Part::Block(points.as_ref().to_vec(), order)), ..self }
    }

    /// The [part](Self::with_part) of one rank, if so many share the grid evenly.
    #[must_use]
    pub fn split(self, rank: usize, ranks: usize) -> Self {
        let cells = self.cells.first().copied().unwrap_or(0) as u128;
        let edge = |rank: u128| {
            (cells * rank).checked_div(ranks as u128).and_then(|edge| edge.try_into().ok()).unwrap_or(usize::MAX)
        };
        self.with_part(edge(rank as u128)..edge(rank as u128 + 1))
    }

    pub(crate) fn check(&self) -> Result<(), StencilError> {
        let (cells, dimensions) = (&self.cells, self.cells.len());
        let refuse = |reason: String| Err(StencilError::Grid(reason));
        if !(1..=3).contains(&dimensions) || cells.contains(&0) {
            return refuse(format!("cells is {cells:?}, but must give 1 to 3 axes at least one cell each"));
        }
        let points: f64 = cells.iter().map(|&n| n as f64 + f64::from(self.centering == Centering::Node)).product();
        if points > (Self::MAX_POINTS as f64).min(isize::MAX as f64 / 16.0) {
            return Err(StencilError::TooLarge { points });
        }
        if self.size.len() != dimensions || !self.size.iter().all(|size| size.is_finite() && *size > 0.0) {
            return refuse(format!("size is {:?}, but must be {dimensions} finite, positive lengths", self.size));
        }
        if self.origin.len() != dimensions || !self.origin.iter().all(|origin| origin.is_finite()) {
            return refuse(format!("origin is {:?}, but must be {dimensions} finite numbers", self.origin));
        }
        if let Some(Part::Cells(part)) = &self.part
            && (part.start > part.end || part.end > cells[0])
        {
            return refuse(format!("its part {part:?} does not lie within its {} cells along x", cells[0]));
        }
        for (axis, edges) in &self.edges {
            let Some(&count) = cells.get(*axis) else {
                return refuse(format!("edges are given for axis {axis}, but the grid has {dimensions} axes"));
            };
            let name = format!("the array of {} edges", AXIS_NAMES[*axis]);
            StencilError::check_shape(&name, &[edges.len()], &[count + 1])?;
            for (index, &edge) in edges.iter().enumerate() {
                StencilError::check_finite(&name, edge, &[index])?;
                if index > 0 && edge <= edges[index - 1] {
                    let previous = edges[index - 1];
                    return refuse(format!("{name} must increase, but has {edge} at index {index}, after {previous}"));
                }
            }
        }
        self.check_radius().and_then(|()| self.check_order())
    }

    fn check_order(&self) -> Result<(), StencilError> {
        let obstacle = match self.order {
            2 => return Ok(()),
            4 if self.centering == Centering::Cell => "cell centring",
            4 if !self.edges.is_empty() => "a stretched axis",
            4 if self.coordinates != Coordinates::Cartesian => "a radius",
            4 => return Ok(()),
            order => return Err(StencilError::Grid(format!("its order is {order}, but must be 2 or 4"))),
        };
        Err(StencilError::NotOffered(format!("order 4 with {obstacle}")))
    }

    fn check_radius(&self) -> Result<(), StencilError> {
        let (name, most_axes, allowed) = match self.coordinates {
            Coordinates::Cartesian => return Ok(()),
            Coordinates::Cylindrical => ("cylindrical", 2, "1 or 2 axes"),
            Coordinates::Spherical => ("spherical", 1, "1 axis"),
        };
        let refuse = |reason: String| Err(StencilError::Grid(format!("{name} coordinates {reason}")));
        let [inner, outer] = match self.edges.iter().find(|(axis, _)| *axis == 0) {
            Some((_, edges)) => [edges[0], edges[self.cells[0]]],
            None => [self.origin[0], self.origin[0] + self.size[0]],
        };
        if self.cells.len() > most_axes {
            refuse(format!("take {allowed}, not {}", self.cells.len()))
        } else if inner < 0.0 {
            refuse(format!("take x for a radius, which cannot start at {inner}"))
        } else if !self.coordinates.area(outer).is_normal() {
            refuse(format!("cannot hold the area at a radius of {outer:e}"))
        } else {
            Ok(())
        }
    }
}
