//! The `grid` table.

use stencilmg::{Boundary, Centering, Coordinates, Domain, Grid, StencilError};
use stencilmg_stencils::memory;

use crate::AXIS_NAMES;
use crate::error::{Error, Place};
use crate::field::{Field, Scope};
use crate::item::Item;
use crate::lattice::Lattice;
use crate::value::Value;

/// How far `size` and `origin` may be from the edges, over the length of the axis. Edges may have been saved as f32.
const AGREEMENT: f64 = 1e-6;

pub(crate) const COORDINATES: [(&str, Coordinates); 3] = [
    ("cartesian", Coordinates::Cartesian),
    ("cylindrical", Coordinates::Cylindrical),
    ("spherical", Coordinates::Spherical),
];

#[derive(Clone, Debug)]
pub(crate) struct Geometry<'a> {
    pub axes: usize,
    cells: Vec<usize>,
    /// Whether those still count points, since they came from the shape of an array.
    counts_points: bool,
    centering: Centering,
    coordinates: (Coordinates, Place),
    /// The key that asks for order 4, if one does.
    pub compact: Option<Place>,
    /// The lengths of the box, or the widths of a cell.
    size: PerAxis,
    is_spacing: bool,
    origin: PerAxis,
    /// The cell edges of each axis that is stretched.
    edges: [Option<Field<'a>>; 3],
    pub place: Place,
}

#[derive(Clone, Debug)]
struct PerAxis {
    numbers: Vec<f64>,
    /// `None` for the default, and for one number that all axes share.
    place: Option<Place>,
}

impl<'a> Geometry<'a> {
    pub fn parse(
        table: Item<'a>,
        scope: Scope<'_, 'a>,
        implied_shape: impl FnOnce() -> Result<Option<Vec<usize>>, Error>,
    ) -> Result<Self, Error> {
        let place = table.place.clone();
        let [cells, size, spacing, origin, centering, coordinates, order, x, y, z] =
            table.table(["cells", "size", "spacing", "origin", "centering", "coordinates", "order", "x", "y", "z"])?;

        let (counts_points, cells_place) =
            (cells.is_none(), cells.as_ref().map_or(place.clone(), |cells| cells.place.clone()));
        let cells = match cells {
            Some(cells) => cells.list().iter().map(|count| count.count(1)).collect::<Result<_, _>>()?,
            None => implied_shape()?.ok_or_else(|| place.invalid("`cells` is missing, as in cells = [64, 64]"))?,
        };
        let axes = cells.len();
        if !(1..=3).contains(&axes) {
            return Err(cells_place.invalid(format!("a grid has 1 to 3 axes, not {axes}")));
        }
        let (length, is_spacing) =
            (|length: &Item| length.number_that("a positive length", |length| length > 0.0), spacing.is_some());
        let size = match (size, spacing) {
            (Some(_), Some(spacing)) => return Err(spacing.place.invalid("give `size` or `spacing`, but not both")),
            (None, Some(width)) if !matches!(width.value, Value::List(_) | Value::Array(_)) => {
                PerAxis { numbers: vec![length(&width)?; axes], place: None }
            }
            (size, spacing) => per_axis(size.or(spacing), axes, 1.0, length)?,
        };
        let coordinates = match coordinates {
            Some(word) => (word.keyword(&COORDINATES)?, word.place),
            None => (Coordinates::Cartesian, Place::default()),
        };
        let origin = per_axis(origin, axes, 0.0, Item::number)?;
        let centerings = [("node", Centering::Node), ("cell", Centering::Cell)];
        let centering = centering.map_or(Ok(Centering::Node), |word| word.keyword(&centerings))?;
        let asks_for_four = |item: Item| {
            Ok((item.number_that("2 or 4", |order| [2.0, 4.0].contains(&order))? == 4.0).then_some(item.place))
        };
        let compact = order.map_or(Ok::<_, Error>(None), asks_for_four)?;

        let mut edges = [const { None }; 3];
        for (axis, item) in [x, y, z].into_iter().enumerate() {
            check_axis(item.as_ref(), axis, axes)?;
            edges[axis] = item.map(|item| Scope { axes, ..scope }.edges(item, axis)).transpose()?;
        }
        Ok(Self { axes, cells, counts_points, centering, coordinates, compact, size, is_spacing, origin, edges, place })
    }

    /// Turns counts of points into those of cells.
    pub fn settle_cells(&mut self, is_periodic: impl Fn(usize) -> bool) -> Result<(), Error> {
        let has_end_nodes = std::mem::take(&mut self.counts_points) && self.centering == Centering::Node;
        for axis in (0..self.axes).filter(|&axis| has_end_nodes && !is_periodic(axis)) {
            self.cells[axis] = self.cells[axis].saturating_sub(1);
            if self.cells[axis] == 0 {
                let name = AXIS_NAMES[axis];
                return Err(self.place.invalid(format!("node centring needs at least 2 points along {name}")));
            }
        }
        Ok(())
    }

    /// About the points of the whole grid.
    pub fn cell_count(&self) -> u64 {
        self.cells.iter().fold(1, |count, &cells| count.saturating_mul(cells as u64))
    }

    /// The key that makes x a radius, if one does.
    pub fn radial(&self) -> Option<&Place> {
        (self.coordinates.0 != Coordinates::Cartesian).then_some(&self.coordinates.1)
    }

    /// The edges of the first axis that is stretched.
    pub fn first_edges(&self) -> Option<&Field<'a>> {
        self.edges.iter().flatten().next()
    }

    /// The grid, and its domain under `boundary`. `split` takes this process's part, and `locate` places the faults
    /// that are not those of edges.
    pub fn domain(
        &self,
        boundary: &Boundary,
        split: impl FnOnce(Grid) -> Grid,
        locate: impl Fn(StencilError) -> Error,
    ) -> Result<(Grid, Domain), Error> {
        let grid = Grid::new(&self.cells, self.centering).with_origin(&self.origin.numbers);
        let lengths = &self.size.numbers;
        let mut grid = split(if self.is_spacing { grid.with_spacing(lengths) } else { grid.with_size(lengths) });
        // One key at a time, so that a refusal is known to be about that key.
        let check = |grid: &Grid| Domain::new(grid, Boundary::no_flux()).map(drop);
        check(&grid).map_err(&locate)?;
        for (axis, field) in self.edges.iter().enumerate() {
            let Some(field) = field else { continue };
            let edges = self.sample_edges(field, axis)?;
            let (low, high) = (edges[0], edges[self.cells[axis]]);
            grid = grid.with_edges(axis, edges);
            check(&grid).map_err(|error| field.place.refusal(error))?;
            self.check_agreement(axis, low, high)?;
        }
        grid = grid.with_coordinates(self.coordinates.0);
        check(&grid).map_err(|error| self.coordinates.1.refusal(error))?;
        if let Some(place) = &self.compact {
            grid = grid.with_order(4);
            check(&grid).map_err(|error| place.refusal(error))?;
        }
        let domain = Domain::new(&grid, boundary.clone()).map_err(locate)?;
        Ok((grid, domain))
    }

    /// An expression is evaluated on points evenly spread from 0 to 1.
    fn sample_edges(&self, field: &Field, axis: usize) -> Result<Vec<f64>, Error> {
        let (count, mut points) = (self.cells[axis], vec![vec![0.0]; self.axes]);
        let even = memory::collect((0..=count).map(|index| index as f64 / count as f64));
        points[axis] = even.map_err(|error| field.place.refusal(error))?;
        Ok(field.sample_owned(&Lattice::line(&points, axis))?.into_raw_vec_and_offset().0)
    }

    /// `size` and `origin` have an entry for a stretched axis too, which must not contradict its edges.
    fn check_agreement(&self, axis: usize, low: f64, high: f64) -> Result<(), Error> {
        let size = (high - low) / if self.is_spacing { self.cells[axis] as f64 } else { 1.0 };
        for (PerAxis { numbers, place }, implied, scale) in [(&self.size, size, size), (&self.origin, low, high - low)]
        {
            let (given, name) = (numbers[axis], AXIS_NAMES[axis]);
            if let Some(place) = place.as_ref().filter(|_| (given - implied).abs() > AGREEMENT * scale) {
                return Err(place.invalid(format!(
                    "the entry for {name} is {given}, but its edges run from {low} to {high}; make it {implied}"
                )));
            }
        }
        Ok(())
    }
}

/// Refuses an `item` that is about an axis which the grid lacks.
pub(super) fn check_axis(item: Option<&Item>, axis: usize, axes: usize) -> Result<(), Error> {
    match item {
        Some(item) if axis >= axes => Err(item.place.invalid(format!("the grid has no {} axis", AXIS_NAMES[axis]))),
        _ => Ok(()),
    }
}

fn per_axis<'a>(
    list: Option<Item<'a>>,
    axes: usize,
    default: f64,
    number: impl Fn(&Item<'a>) -> Result<f64, Error>,
) -> Result<PerAxis, Error> {
    let Some(list) = list else { return Ok(PerAxis { numbers: vec![default; axes], place: None }) };
    let (place, items) = (list.place.clone(), list.list());
    if items.len() != axes {
        return Err(place.invalid(format!("expected one number for each axis, so {axes}, found {}", items.len())));
    }
    Ok(PerAxis { numbers: items.iter().map(number).collect::<Result<_, _>>()?, place: Some(place) })
}
