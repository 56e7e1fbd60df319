//! Each coarse operator of a medium is `PᵀAP`, with the `P` that the product stores.

use std::collections::HashMap;

use proptest::prelude::*;
use stencilmg::{Point, Stencil};
use stencilmg_stencils::galerkin::{Line, Offset, Product, Selection, Split, Store};

use crate::support::naive_cycle::{flat_index, points};
use crate::support::strategies::seeded;
use crate::support::{Matrix, Sample, any_sample, peak};

/// Links at some offsets and then the leak, each in C order.
struct Operator {
    shape: Point,
    periodic: [bool; 3],
    offsets: Vec<Offset>,
    arrays: Vec<Vec<f64>>,
}

impl Operator {
    fn finest(sample: &Sample) -> (Self, Selection) {
        let medium = sample.medium().unwrap();
        // The grid's axes come last, as in the solver.
        let order = [0, 1, 2].map(|slot| (slot + sample.shape().len()) % 3);
        let axes = order.map(|axis| &medium.domain().axes()[axis]);
        let (shape, selection) = (axes.map(|axis| axis.unknowns().len()), Selection::new(axes.map(Line::finest)));
        let slots: Vec<usize> = (0..3).filter(|&slot| shape[slot] > 1).collect();
        let equation = |point: Point| {
            let mut at = [0; 3];
            (0..3).for_each(|slot| at[order[slot]] = axes[slot].unknowns().start + point[slot]);
            medium.equation(at)
        };
        let equations: Vec<_> = points(shape).into_iter().map(equation).collect();
        let links = slots.iter().map(|&slot| equations.iter().map(|equation| equation.links[order[slot]]).collect());
        let arrays = links.chain([equations.iter().map(|equation| equation.leak).collect()]).collect();
        let offsets = slots.iter().map(|&slot| [0, 1, 2].map(|other| isize::from(other == slot))).collect();
        (Self { shape, periodic: axes.map(|axis| axis.periodic()), offsets, arrays }, selection)
    }

    fn has(&self, index: [isize; 3]) -> bool {
        (0..3).all(|axis| self.periodic[axis] || (index[axis] as usize) < self.shape[axis])
    }

    fn matrix(&self) -> Matrix {
        let mut rows: Vec<_> = self.arrays[self.offsets.len()].iter().enumerate().map(|(i, &x)| vec![(i, x)]).collect();
        for (i, point) in points(self.shape).into_iter().enumerate() {
            for (offset, links) in self.offsets.iter().zip(&self.arrays) {
                let there = [0, 1, 2].map(|axis| point[axis] as isize + offset[axis]);
                assert!(self.has(there) || links[i] == 0.0, "a link through a wall");
                let j = flat_index(there, self.shape);
                rows[i].extend([(i, links[i]), (j, -links[i])]);
                rows[j].extend([(j, links[i]), (i, -links[i])]);
            }
        }
        Matrix::from_fn(rows.len(), |i| rows[i].clone())
    }
}

struct Levels<'a> {
    fine: &'a Operator,
    coarse: Operator,
    weights: HashMap<(usize, usize, [isize; 2]), Vec<f64>>,
}

impl Store<f64> for Levels<'_> {
    fn load(&self, array: usize, [plane, row]: [isize; 2], values: &mut [f64]) {
        values.fill(0.0);
        if self.fine.has([plane, row, 0]) {
            let start = flat_index([plane, row, 0], self.fine.shape);
            values.copy_from_slice(&self.fine.arrays[array][start..][..self.fine.shape[2]]);
        }
    }

    fn keep_weights(&mut self, axis: usize, mut at: [isize; 2], shares: [&[f64]; 2]) {
        if axis < 2 && self.fine.periodic[axis] {
            at[axis] = at[axis].rem_euclid(self.coarse.shape[axis] as isize);
        }
        self.weights.extend((0..2).map(|side| ((axis, side, at), shares[side].into())));
    }

    fn keep_operator(&mut self, array: usize, [plane, row]: [isize; 2], values: &[f64]) {
        let start = flat_index([plane, row, 0], self.coarse.shape);
        self.coarse.arrays[array][start..][..values.len()].copy_from_slice(values);
    }
}

impl Levels<'_> {
    /// The factor of `P` along one axis, from a shape that is coarse along it to one that is fine.
    fn factor(&self, axis: usize, split: &Split, fine: Point, coarse: Point) -> Matrix {
        let points = points(fine);
        Matrix::from_fn(points.len(), |row| {
            let index = points[row].map(|index| index as isize);
            let below = split.below(index[axis]);
            let moved = |to: isize| [0, 1, 2].map(|other| if other == axis { to } else { index[other] });
            if split.keeps(index[axis]) {
                return vec![(flat_index(moved(below), coarse), 1.0)];
            }
            let [plane, row, _] = moved(if split.periodic { (below + 1) % coarse[axis] as isize } else { below + 1 });
            let weight = |side: usize| self.weights[&(axis, side, [plane, row])][index[2] as usize];
            (0..2).map(|side| (flat_index(moved(below + side as isize), coarse), weight(side))).collect()
        })
    }
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn coarse_operators_are_galerkin_products(sample in any_sample(), strong: [bool; 3], band in 1..6usize) {
        prop_assume!(sample.medium().unwrap().domain().unknowns().iter().all(|range| !range.is_empty()));
        let (mut fine, mut selection) = Operator::finest(&sample);
        let size = peak(&fine.matrix().diagonal());
        while let Some((splits, _)) = selection.coarsen(strong.map(f64::from), 1.0) {
            let (product, shape) = (Product::new(&fine.offsets, &splits), selection.lines.each_ref().map(Line::count));
            let arrays = vec![vec![f64::NAN; shape.iter().product()]; product.offsets().len() + 1];
            let coarse = Operator { shape, periodic: fine.periodic, offsets: product.offsets(), arrays };
            let (mut levels, work) = (Levels { fine: &fine, coarse, weights: HashMap::new() }, product.work(0..shape[0]));
            for start in work.clone().step_by(band) {
                product.run(start..work.end.min(start + band), &mut vec![f64::NAN; product.scratch_len()], &mut levels);
            }
            let (mut expected, mut to) = (fine.matrix(), fine.shape);
            for (axis, split) in splits.iter().enumerate() {
                let from = to;
                to[axis] = shape[axis];
                let factor = levels.factor(axis, split, from, to);
                expected = factor.transposed(to.iter().product()).product(&expected.product(&factor));
            }
            let error = peak(&expected.plus(-1.0, &levels.coarse.matrix()).absolute_row_sums());
            prop_assert!(error <= 1e-11 * size, "off by {error:e} in {size:e} on {shape:?}");
            fine = levels.coarse;
        }
    }
}
