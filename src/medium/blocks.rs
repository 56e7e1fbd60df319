//! The finest level as a network for aggregation. Its blocks are boxes, and it is never stored as a graph.

use std::ops::Range;

use super::operator::Operator;
use crate::aggregate::{Block, Network};
use crate::comm::Halo;
use crate::grid::{At, moved};

/// A grid has at least so many boxes, if they then have a size in this range. Larger ones would take too much work space.
const LEAST_BOXES: usize = 32;
const BOX_POINTS: Range<usize> = 1 << 11..1 << 15;

/// Boxes are this many times as long along their rows as across them, which suits the memory.
const ROW_BIAS: usize = 2;

/// Boxes are cut at multiples of this where they can be, so that aggregates of aggregates fit them.
const GRAIN: usize = 4;

pub struct Boxes<'a> {
    pub operator: &'a Operator,
    pub halo: Halo,
}

impl Boxes<'_> {
    pub fn most_points(&self) -> usize {
        (0..self.blocks()).map(|index| self.block(index).iter().map(Range::len).product()).max().unwrap_or(0)
    }

    /// The planes, rows and columns of a block. Each bit of its index picks a half, the highest bit first.
    fn block(&self, index: usize) -> [Range<usize>; 3] {
        let (mut region, mut lens) = (self.operator.mesh.shape.map(|len| 0..len), self.operator.mesh.shape);
        for bit in (0..self.blocks().ilog2()).rev() {
            let length = |axis: usize| if axis == 2 { lens[2] / ROW_BIAS } else { lens[axis] };
            let axis = (0..3).rev().max_by_key(|&axis| length(axis)).unwrap_or(0);
            let Range { start, end } = region[axis];
            let grain = if end - start >= 4 * GRAIN { GRAIN } else { 1 };
            let middle = start + (end - start + grain) / (2 * grain) * grain;
            region[axis] = if index >> bit & 1 == 0 { start..middle } else { middle..end };
            lens[axis] = lens[axis].div_ceil(2);
        }
        region
    }
}

impl Network for Boxes<'_> {
    fn stored(&self) -> usize {
        self.operator.mesh.stored()
    }

    fn halo(&self) -> &Halo {
        &self.halo
    }

    fn blocks(&self) -> usize {
        let size = (self.operator.mesh.points() / LEAST_BOXES).clamp(BOX_POINTS.start, BOX_POINTS.end);
        self.operator.mesh.shape.iter().product::<usize>().div_ceil(size).next_power_of_two()
    }

    fn fill(&self, index: usize, block: &mut Block, places: &mut Vec<u32>) {
        let (operator @ Operator { mesh, weights, .. }, [planes, rows, columns]) = (self.operator, self.block(index));
        let lines = || planes.clone().flat_map(|plane| rows.clone().map(move |row| [plane as isize, row as isize]));

        // The place of each point of the box in the block, if it is active.
        let mut count = 0;
        places.clear();
        for is_active in lines().map(|at| &operator.flags(at)[columns.clone()]) {
            places.extend(is_active.iter().map(|&is_active| {
                count += u32::from(is_active > 0);
                count - u32::from(is_active > 0)
            }));
        }

        let places_of = |line: usize| {
            let (plane, row) = (line / mesh.shape[1], line % mesh.shape[1]);
            let is_inside = planes.contains(&plane) && rows.contains(&row);
            is_inside.then(|| {
                &places[((plane - planes.start) * rows.len() + row - rows.start) * columns.len()..][..columns.len()]
            })
        };
        for at in lines() {
            let line = at[0] as usize * mesh.shape[1] + at[1] as usize;
            let side = |axis: usize, steps: isize| {
                let (other, holder): (_, At) = (mesh.line(moved(at, axis, steps))?, moved(at, axis, steps.min(0)));
                Some((weights.along(axis, holder), other * mesh.pitch, places_of(other)))
            };
            let sides = [side(1, 1), side(0, 1), side(1, -1), side(0, -1)];
            let (first, own_places) = (line * mesh.pitch, places_of(line).unwrap_or_default());
            let (along, row_sums, is_active) = (weights.along(2, at), weights.row_sums(at), operator.flags(at));
            for column in columns.clone().filter(|&column| is_active[column] > 0) {
                for steps in [1, -1] {
                    let Some(other) = mesh.index(2, column as isize + steps) else { continue };
                    let weight = along[if steps > 0 { column } else { other }];
                    match own_places.get(other.wrapping_sub(columns.start)) {
                        Some(&place) => block.couple(place, weight),
                        None => block.couple_outside(first + other, weight),
                    }
                }
                for &(weights, other, places) in sides.iter().flatten() {
                    match places {
                        Some(places) => block.couple(places[column - columns.start], weights[column]),
                        None => block.couple_outside(other + column, weights[column]),
                    }
                }
                block.end_node(first + column, row_sums[column]);
            }
        }
    }
}
