use std::ops::Range;

use crate::{Domain, Point, Side, StencilError, memory, points_of};

/// One value for each unknown near a wall: what the boundary data add to the right-hand side there.
#[derive(Clone, Debug, Default)]
pub struct Rim {
    slabs: Vec<Slab>,
}

/// A box of grid points along one wall, with its values in C order.
#[doc(hidden)]
#[derive(Clone, Debug)]
pub struct Slab {
    pub points: [Range<usize>; 3],
    pub values: Vec<f64>,
    /// If not, the values are stale.
    pub nonzero: bool,
}

/// Disjoint boxes that cover the points of `inner` within these depths of the ends of each axis.
pub(crate) fn shell(mut inner: [Range<usize>; 3], depths: [[usize; 2]; 3]) -> [[Range<usize>; 3]; 6] {
    std::array::from_fn(|slab| {
        let (axis, mut points) = (slab / 2, inner.clone());
        let taken = depths[axis][slab % 2].min(inner[axis].len());
        if slab % 2 == 0 {
            inner[axis].start += taken;
            points[axis].end = inner[axis].start;
        } else {
            inner[axis].end -= taken;
            points[axis].start = inner[axis].end;
        }
        points
    })
}

impl Rim {
    /// Sets the value at each grid point of the rim.
    pub fn fill(&mut self, mut load: impl FnMut(Point) -> f64) {
        for slab in &mut self.slabs {
            let mut values = slab.values.iter_mut();
            points_of(slab.points.clone()).for_each(|point| *values.next().expect("a value a point") = load(point));
            slab.nonzero = slab.values.iter().any(|value| *value != 0.0);
        }
    }
}

#[doc(hidden)]
impl Rim {
    /// Zeros at the unknowns within `depth` of a wall.
    pub fn new(domain: &Domain, depth: usize) -> Result<Self, StencilError> {
        let depths = domain.axes.each_ref().map(|axis| [if axis.periodic() { 0 } else { depth }; 2]);
        Self::of_boxes(shell(domain.unknowns(), depths).map(|points| domain.own(points)))
    }

    /// Zeros at the held nodes.
    pub fn held(domain: &Domain) -> Result<Self, StencilError> {
        let depths = domain.axes.each_ref().map(|axis| Side::BOTH.map(|side| usize::from(axis.holds(side))));
        Self::of_boxes(
            shell(domain.axes.each_ref().map(|axis| 0..axis.count()), depths).map(|points| domain.own(points)),
        )
    }

    fn of_boxes(boxes: [[Range<usize>; 3]; 6]) -> Result<Self, StencilError> {
        let slab = |points: [Range<usize>; 3]| {
            Ok(Slab { values: memory::filled(points.iter().map(Range::len).product(), 0.0)?, points, nonzero: false })
        };
        Ok(Self { slabs: boxes.into_iter().map(slab).collect::<Result<_, _>>()? })
    }

    pub fn clear(&mut self) {
        self.slabs.iter_mut().for_each(|slab| slab.nonzero = false);
    }

    pub fn slabs(&self) -> impl Iterator<Item = &Slab> {
        self.slabs.iter().filter(|slab| !slab.values.is_empty())
    }

    pub fn bytes(&self) -> usize {
        self.slabs.iter().map(|slab| size_of_val(&slab.values[..])).sum()
    }
}
