//! Interpolation along one axis, which refines a quadratic spline.
//!
//! Each point is the coefficient of one interval between knots. A coarse interval is two fine ones, and a fine coefficient
//! is the linear interpolant of the coarse ones at the middles of the intervals: `1/4` and `3/4`, if they are even. At a
//! wall the coarse intervals go on past the end, so all quadratics are reproduced up to it.
//!
//! ```text
//! fine          |  0  |  1  |  2  |  3  |  4  |
//! coarse  |     0     |     1     |     2     |     3     |
//! ```

use stencilmg_stencils::{StencilError, memory};

use super::REACH;
use crate::grid::Mesh;
use crate::simd::Span;

/// A fine point is `(1 - weight)` times the coarse point `lower`, plus `weight` times the next.
#[derive(Clone, Copy)]
pub struct Parents {
    pub lower: isize,
    pub weight: f32,
}

/// The transpose: a coarse point gives to four fine ones, from two before its `anchor` on.
#[derive(Clone, Copy)]
pub struct Children {
    pub anchor: isize,
    pub weights: [f32; 4],
}

impl Children {
    /// Those that get something.
    pub fn each(self) -> impl Iterator<Item = (isize, f64)> {
        (self.anchor - REACH as isize..).zip(self.weights.map(f64::from)).filter(|(_, weight)| *weight != 0.0)
    }
}

pub struct Splines {
    pub parents: Vec<Parents>,
    pub children: Vec<Children>,
    /// Whether fine point `2c` is `3/4` of coarse point `c` and `1/4` of the next, and the one after it the other way round.
    pub is_even: bool,
}

impl Splines {
    /// Keeps every point.
    pub fn identity(len: usize) -> Result<Self, StencilError> {
        let indices = || 0..len as isize;
        Ok(Self {
            parents: memory::collect(indices().map(|lower| Parents { lower, weight: 0.0 }))?,
            children: memory::collect(indices().map(|anchor| Children { anchor, weights: [0.0, 0.0, 1.0, 0.0] }))?,
            is_even: false,
        })
    }

    /// Takes the lengths of the fine intervals, and leaves those of the coarse ones. A period of odd length keeps its longest
    /// interval as it is, so that none falls far behind the others.
    pub fn halving(lengths: &mut Vec<f32>, is_periodic: bool) -> Result<Self, StencilError> {
        let len = lengths.len() as isize;
        let length = |index: isize| if is_periodic { lengths[index.rem_euclid(len) as usize] } else { lengths[0] };
        let longest = (0..len).rev().max_by(|&one, &other| length(one).total_cmp(&length(other)));
        let single = longest.filter(|_| is_periodic && len % 2 == 1);
        let mut first = single.map_or(-1, |single| -(single % 2));
        let (mut intervals, end) =
            (memory::reserve(lengths.len() / 2 + 2)?, if is_periodic { first + len } else { len + 1 });
        while first < end {
            intervals.push(Span::new(first, first + if single == Some(first) { 1 } else { 2 }));
            first = intervals[intervals.len() - 1].end;
        }
        let coarse: Vec<f32> =
            memory::collect(intervals.iter().map(|interval| interval.into_iter().map(length).sum()))?;
        let count = coarse.len() as isize;

        let mut parents = memory::filled(lengths.len(), Parents { lower: 0, weight: 0.0 })?;
        for (index, interval) in (0..).zip(&intervals) {
            let beside = |step: isize| coarse[index as usize] + coarse[(index + step).rem_euclid(count) as usize];
            for point in interval.into_iter().filter(|&point| is_periodic || (0..len).contains(&point)) {
                let lower = index - point.div_euclid(len) * count;
                parents[point.rem_euclid(len) as usize] = match interval.len() {
                    1 => Parents { lower, weight: 0.0 },
                    _ if point == interval.start => {
                        Parents { lower: lower - 1, weight: 1.0 - length(point + 1) / beside(-1) }
                    }
                    _ => Parents { lower, weight: length(point - 1) / beside(1) },
                };
            }
        }
        // Both weights of a point are then exact in f32, and add up to 1.
        parents.iter_mut().for_each(|parents| parents.weight = 1.0 - (1.0 - parents.weight));

        let is_even = (0..)
            .zip(&parents)
            .all(|(point, of)| (of.lower, of.weight) == (point / 2, [0.25, 0.75][point as usize % 2]));
        let mut splines = Self {
            is_even,
            parents,
            children: memory::filled(coarse.len(), Children { anchor: 0, weights: [0.0; 4] })?,
        };
        for (index, interval) in (0..).zip(&intervals) {
            let anchor = (interval.end - 1).min(len - 1);
            let weights = [-2, -1, 0, 1].map(|step| {
                let point = Some(anchor + step).filter(|point| is_periodic || (0..len).contains(point));
                point.map_or(0.0, |point| splines.weight(point, index))
            });
            splines.children[index as usize] = Children { anchor, weights };
        }
        *lengths = coarse;
        Ok(splines)
    }

    /// Of a point that may lie past the ends of a period.
    #[inline(always)]
    pub fn parents_of(&self, point: isize) -> Parents {
        self.parents.get(point as usize).copied().unwrap_or_else(|| {
            let len = self.parents.len() as isize;
            let own = self.parents[point.rem_euclid(len) as usize];
            Parents { lower: own.lower + point.div_euclid(len) * self.children.len() as isize, ..own }
        })
    }

    /// The coarse point that gives most to a fine one.
    pub fn nearest(&self, point: usize) -> usize {
        let Parents { lower, weight } = self.parents[point];
        (lower + isize::from(weight > 0.5)).rem_euclid(self.children.len() as isize) as usize
    }

    /// An entry of `P`.
    fn weight(&self, fine: isize, coarse: isize) -> f32 {
        let Parents { lower, weight } = self.parents_of(fine);
        [1.0 - weight, weight].get((coarse - lower) as usize).copied().unwrap_or(0.0)
    }

    /// The coarse points whose anchors are some fine ones.
    #[inline(always)]
    pub fn anchored_at(&self, fine: Span) -> Span {
        let [start, end] =
            [fine.start, fine.end].map(|point| self.children.partition_point(|of| of.anchor < point) as isize);
        Span::new(start, end)
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.parents[..]) + size_of_val(&self.children[..])
    }

    /// Whether the coarse points near one all interpolate alike.
    pub fn is_even_around(&self, coarse: isize) -> bool {
        let near = Span::single(coarse).grown(REACH + 2);
        let children = self.children.get(near.start as usize..near.end as usize);
        children.is_some_and(|children| children.iter().all(|of| of.weights == children[0].weights))
    }
}

/// The mesh below one. Each rank makes the rows that are anchored at its own.
pub fn coarse_mesh(fine: &Mesh, [rows, columns]: &[Splines; 2], rank: usize) -> Mesh {
    let owners = fine.owners.iter().map(|&owned| rows.anchored_at(owned)).collect();
    Mesh::new([rows.children.len(), 1, columns.children.len()], fine.periodic, REACH, (owners, rank))
}
