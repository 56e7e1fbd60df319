//! The `grid` table.

use std::path::Path;

use stencilmg::{Centering, Grid};

use crate::AXIS_NAMES;
use crate::error::{Error, Place};
use crate::field::{Field, Lattice, Scope};
use crate::item::Item;

#[derive(Clone, Debug)]
pub(crate) struct Geometry<'a> {
    /// The grid, before any stretching.
    pub grid: Grid,
    pub axes: usize,
    cells: Vec<usize>,
    /// The cell edges of each axis that is stretched.
    pub edges: [Option<Field<'a>>; 3],
    pub place: Place,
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
            edges[axis] = Scope { axes, folder }.optional(item)?;
        }
        Ok(Self { grid: Grid::new(&cells, centering).with_size(&size).with_origin(&origin), axes, cells, edges, place })
    }

    /// The grid with its edges. An expression for them is evaluated on as many points evenly spread from 0 to 1.
    pub fn stretched(&self) -> Result<Grid, Error> {
        self.edges.iter().enumerate().try_fold(self.grid.clone(), |grid, (axis, edges)| {
            let Some(edges) = edges else { return Ok(grid) };
            let (count, mut points) = (self.cells[axis], vec![vec![0.0]; self.axes]);
            points[axis] = stencilmg::zeros(&[count.saturating_add(1)])?.into_raw_vec_and_offset().0;
            points[axis].iter_mut().enumerate().for_each(|(index, point)| *point = index as f64 / count as f64);
            Ok(grid.with_edges(axis, edges.sample_owned(&Lattice::line(&points, axis))?.into_raw_vec_and_offset().0))
        })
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
) -> Result<Vec<f64>, Error> {
    let Some(list) = list else { return Ok(vec![default; axes]) };
    let (place, items) = (list.place.clone(), list.list());
    if items.len() != axes {
        return Err(place.invalid(format!("expected one number for each axis, so {axes}, found {}", items.len())));
    }
    items.iter().map(number).collect()
}
