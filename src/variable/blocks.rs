//! The finest level as a network for aggregation. Its blocks are boxes, and it is never stored as a graph.

use std::ops::Range;

use super::operator::Operator;
use crate::aggregate::{Block, Network};
use crate::comm::Halo;

/// A grid has at least so many boxes, if they then have a size in this range. Larger ones would take too much work space.
const LEAST_BOXES: usize = 32;
const BOX_POINTS: Range<usize> = 1 << 11..1 << 15;

/// Boxes are this many times as long along their rows as across them, which suits the memory.
const ROW_BIAS: usize = 2;

/// Boxes are cut at multiples of this where they can be, so that aggregates of aggregates fit them.
const GRAIN: usize = 4;

impl Operator {
    /// The planes, rows and columns of a block. Each bit of its index picks a half, the highest bit first.
    fn block(&self, index: usize) -> [Range<usize>; 3] {
        let (mut region, mut lens) = (self.mesh.shape.map(|len| 0..len), self.mesh.shape);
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

impl Network for Operator {
    fn stored(&self) -> usize {
        self.mesh.stored()
    }

    fn halo(&self) -> &Halo {
        &self.mesh.halo
    }

    fn blocks(&self) -> usize {
        let size = (self.mesh.unknowns() / LEAST_BOXES).clamp(BOX_POINTS.start, BOX_POINTS.end);
        self.mesh.shape.iter().product::<usize>().div_ceil(size).next_power_of_two()
    }

    fn fill(&self, index: usize, block: &mut Block, places: &mut Vec<u32>) {
        let (mesh, [planes, rows, columns]) = (&self.mesh, self.block(index));
        let lines = || planes.clone().flat_map(|plane| rows.clone().map(move |row| (plane, row)));
        let first_element = |(plane, row): (usize, usize)| (plane * mesh.shape[1] + row) * mesh.pitch;

        // The place of each point of the box in the block, if it is active.
        let mut count = 0;
        places.clear();
        for is_active in lines().map(|line| &self.is_active[first_element(line)..][columns.clone()]) {
            places.extend(is_active.iter().map(|&is_active| {
                count += u32::from(is_active);
                count - u32::from(is_active)
            }));
        }

        let (couplings, row_sums) =
            (self.exact.couplings.each_ref().map(|field| field.values::<f64>()), self.exact.row_sums.values());
        let places_of = |line: usize| {
            let (plane, row) = (line / mesh.shape[1], line % mesh.shape[1]);
            let is_inside = planes.contains(&plane) && rows.contains(&row);
            is_inside.then(|| {
                &places[((plane - planes.start) * rows.len() + row - rows.start) * columns.len()..][..columns.len()]
            })
        };
        for (plane, row) in lines() {
            let (line, first) = (plane * mesh.shape[1] + row, first_element((plane, row)));
            let [[below, above], [before, after]] = mesh.lines_around(plane, row);
            let side = |axis: usize, other: Option<usize>, holder: Option<usize>| {
                let (other, holder) = other.zip(holder)?;
                Some((&couplings[axis][mesh.elements(holder)], other * mesh.pitch, places_of(other)))
            };
            let sides = [
                side(1, after, Some(line)),
                side(0, above, Some(line)),
                side(1, before, before),
                side(0, below, below),
            ];
            let (along, own_places) = (&couplings[2][mesh.elements(line)], places_of(line).unwrap_or_default());
            for column in columns.clone().filter(|column| self.is_active[first + column]) {
                for side in [1, 0] {
                    let Some(other) = mesh.beside(2, column, side) else { continue };
                    let weight = along[if side == 1 { column } else { other }];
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
                block.end_node(first + column, row_sums[first + column]);
            }
        }
    }
}
