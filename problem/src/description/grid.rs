//! The `grid` table.

use std::path::Path;

use stencilmg::{Boundary, Centering, Domain, Grid, StencilError};

use crate::AXIS_NAMES;
use crate::error::{Error, Place};
use crate::field::{Field, Lattice, Scope};
use crate::item::Item;

/// How far `size` and `origin` may be from the edges, over the length of the axis. Edges may have been saved as f32.
const AGREEMENT: f64 = 1e-6;

#[derive(Clone, Debug)]
pub(crate) struct Geometry<'a> {
    pub axes: usize,
    cells: Vec<usize>,
    centering: Centering,
    size: PerAxis,
    origin: PerAxis,
    /// The cell edges of each axis that is stretched.
    edges: [Option<Field<'a>>; 3],
    pub place: Place,
}

#[derive(Clone, Debug)]
struct PerAxis {
    numbers: Vec<f64>,
    /// `None` for the default.
    place: Option<Place>,
}

impl<'a> Geometry<'a> {
    pub fn parse(table: Item<'a>, folder: &Path) -> Result<Self, Error> {
        let place = table.place.clone();
        let [cells, size, origin, centering, x, y, z] =
            table.table(["cells", "size", "origin", "centering", "x", "y", "z"])?;

        let cells = cells.ok_or_else(|| place.invalid("`cells` is missing, as in cells = [64, 64]"))?;
        let (cells_place, cells) = (cells.place.clone(), cells.list());
        let axes = cells.len();
        if !(1..=3).contains(&axes) {
            return Err(cells_place.invalid(format!("a grid has 1 to 3 axes, not {axes}")));
        }
        let cells = cells.iter().map(|count| count.count(1)).collect::<Result<Vec<_>, _>>()?;
        let size = per_axis(size, axes, 1.0, |length| length.number_that("a positive length", |length| length > 0.0))?;
        let origin = per_axis(origin, axes, 0.0, Item::number)?;
        let centerings = [("node", Centering::Node), ("cell", Centering::Cell)];
        let centering = centering.map_or(Ok(Centering::Node), |word| word.keyword(&centerings))?;

        let mut edges = [const { None }; 3];
        for (axis, item) in [x, y, z].into_iter().enumerate() {
            check_axis(item.as_ref(), axis, axes)?;
            edges[axis] = item.map(|item| Scope { axes, folder }.edges(item, axis)).transpose()?;
        }
        Ok(Self { axes, cells, centering, size, origin, edges, place })
    }

    /// Takes the numbers that were given as cells to count points.
    pub fn count_as_points(&mut self, is_periodic: impl Fn(usize) -> bool) -> Result<(), Error> {
        for axis in (0..self.axes).filter(|&axis| self.centering == Centering::Node && !is_periodic(axis)) {
            self.cells[axis] -= 1;
            if self.cells[axis] == 0 {
                let name = AXIS_NAMES[axis];
                return Err(self.place.invalid(format!("node centring needs at least 2 points along {name}")));
            }
        }
        Ok(())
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
        let mut grid = split(
            Grid::new(&self.cells, self.centering).with_size(&self.size.numbers).with_origin(&self.origin.numbers),
        );
        let mut domain = Domain::new(&grid, boundary.clone()).map_err(locate)?;
        // One axis at a time, so that a refusal is known to be about that axis.
        for (axis, field) in self.edges.iter().enumerate() {
            let Some(field) = field else { continue };
            let edges = self.sample_edges(field, axis)?;
            let (low, high) = (edges[0], edges[self.cells[axis]]);
            grid = grid.with_edges(axis, edges);
            domain = Domain::new(&grid, boundary.clone()).map_err(|error| field.place.refusal(error))?;
            self.check_agreement(axis, low, high)?;
        }
        Ok((grid, domain))
    }

    /// An expression is evaluated on points evenly spread from 0 to 1.
    fn sample_edges(&self, field: &Field, axis: usize) -> Result<Vec<f64>, Error> {
        let (count, mut points) = (self.cells[axis], vec![vec![0.0]; self.axes]);
        points[axis] = (0..=count).map(|index| index as f64 / count as f64).collect();
        Ok(field.sample_owned(&Lattice::line(&points, axis))?.into_raw_vec_and_offset().0)
    }

    /// `size` and `origin` have an entry for a stretched axis too, which must not contradict its edges.
    fn check_agreement(&self, axis: usize, low: f64, high: f64) -> Result<(), Error> {
        for (PerAxis { numbers, place }, implied) in [(&self.size, high - low), (&self.origin, low)] {
            let (given, name) = (numbers[axis], AXIS_NAMES[axis]);
            if let Some(place) = place.as_ref().filter(|_| (given - implied).abs() > AGREEMENT * (high - low)) {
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
