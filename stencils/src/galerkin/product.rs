//! Interpolation that follows a varying operator, and the Galerkin product with it.
//!
//! `P` is a product of one factor an axis, as in hypre's PFMG: the weights of a dropped point come from the stencil
//! collapsed across the other axes, and the operator is coarsened along each axis before the next is looked at. The
//! half-coarsened operators are never whole: planes are made on demand, a few at a time.

use std::ops::Range;

use ndarray::NdFloat;

use super::Split;
use super::recipe::{DEFICIT, DOWN, Factor, KEPT, Offset, Term, UP, link, neighbours, recipe};
use super::shares::{positive, share_out};
use super::sheets::{CHUNK, SheetLayout, Sheets};

/// Where a product reads and writes. Rows are named by plane and row; those past a periodic end repeat.
pub trait Store<T> {
    /// A row of the fine operator: a link, or after them the leak. Past a wall it is 0.
    fn load(&self, array: usize, at: [isize; 2], row: &mut [T]);

    /// Rows of the shares of the kept points below and above in the dropped points. Along `axis`, planes and
    /// rows are named by the coarse index above them, and columns by their own.
    fn keep_weights(&mut self, axis: usize, at: [isize; 2], shares: [&[T]; 2]);

    /// A row of the coarse operator.
    fn keep_operator(&mut self, array: usize, at: [isize; 2], row: &[T]);

    /// Runs plain loops, in the widest lanes that there are.
    fn vectorise(&self, loops: impl FnOnce()) {
        loops();
    }
}

/// The plan of the product from one level to the next.
#[derive(Debug)]
pub struct Product {
    /// With no planes to speak of, rows play their part.
    swapped: bool,
    splits: [Split; 3],
    steps: Vec<Step>,
    /// Before each step, and after the last.
    operators: Vec<(Vec<Offset>, SheetLayout)>,
}

#[derive(Debug)]
struct Step {
    axis: usize,
    /// The links of a point, each with the step that it takes along the axis.
    links: Vec<(Factor, isize)>,
    sums: Vec<Vec<Term>>,
}

impl Product {
    pub fn new(offsets: &[Offset], splits: &[Split; 3]) -> Self {
        let swapped = splits[0].counts()[0] == 1;
        let (mut splits, mut offsets) = (splits.clone(), offsets.to_vec());
        if swapped {
            splits.swap(0, 1);
            offsets.iter_mut().for_each(|offset| offset.swap(0, 1));
        }
        let (mut shape, mut steps, mut operators) =
            ([1, 2].map(|axis| splits[axis].counts()[0]), Vec::new(), Vec::new());
        let (periodic, has_rows) = ([splits[1].periodic, splits[2].periodic], shape[0] > 1);
        let layout = |offsets: &[Offset], shape, deep| SheetLayout {
            arrays: offsets.len() + 2,
            deep,
            shape,
            periodic,
            has_rows,
        };
        for axis in (0..3).filter(|&axis| splits[axis].coarsens()) {
            let links =
                neighbours().filter_map(|towards| Some((link(&offsets, [0; 3], towards)?, towards[axis]))).collect();
            let (coarse, sums) = recipe(&offsets, axis, splits[axis].counts()[1] == 1);
            steps.push(Step { axis, links, sums });
            operators.push((offsets.clone(), layout(&offsets, shape, axis == 0)));
            offsets = coarse;
            if axis > 0 {
                shape[axis - 1] = splits[axis].counts()[1];
            }
        }
        operators.push((offsets.clone(), layout(&offsets, shape, false)));
        Self { swapped, splits, steps, operators }
    }

    fn unswap<const N: usize>(&self, mut index: [isize; N]) -> [isize; N] {
        if self.swapped {
            index.swap(0, 1);
        }
        index
    }

    /// The offsets of the coarse operator's links.
    pub fn offsets(&self) -> Vec<Offset> {
        self.operators[self.steps.len()].0.iter().map(|offset| self.unswap(*offset)).collect()
    }

    /// What [`run`](Self::run) divides the work by, for these planes of the coarse level.
    pub fn work(&self, planes: Range<usize>) -> Range<usize> {
        if self.swapped && !planes.is_empty() { 0..self.planes() } else { planes }
    }

    fn planes(&self) -> usize {
        self.splits[0].counts()[1]
    }

    fn weights_layout(&self, step: usize) -> SheetLayout {
        SheetLayout { arrays: 4, deep: false, ..self.operators[step].1 }
    }

    /// The elements of scratch that a run needs.
    pub fn scratch_len(&self) -> usize {
        let sheets: usize =
            (0..self.steps.len()).map(|step| self.operators[step].1.len() + self.weights_layout(step).len()).sum();
        sheets + 6 * (self.splits[2].counts()[0] + CHUNK)
    }

    /// Makes some planes of the coarse operator, and the weights that go with them.
    pub fn run<T: NdFloat>(&self, planes: Range<usize>, mut scratch: &mut [T], store: &mut impl Store<T>) {
        let planes = planes.start as isize..planes.end as isize;
        let (mut stages, mut first) = ([None, None, None], planes.start);
        for (index, step) in self.steps.iter().enumerate().rev() {
            first = if step.axis == 0 { self.splits[0].fine(first) } else { first } - 1;
            let (operator, weights) = (
                Sheets::new(self.operators[index].1, &mut scratch),
                Sheets::new(self.weights_layout(index), &mut scratch),
            );
            let lead = if step.axis == 0 { 2 } else { 1 };
            stages[index] = Some(Stage { operator, weights, next_operator: first - lead, next_weights: first });
            first -= lead;
        }
        let columns = &self.splits[2];
        let (constants, sums) = scratch.split_at_mut(3 * (columns.counts()[0] + CHUNK));
        for (kind, row) in constants.chunks_exact_mut(columns.counts()[0] + CHUNK).enumerate() {
            let is_one = |column| kind == 1 || (kind == 2 && columns.keeps(column));
            row.iter_mut()
                .zip(0..)
                .for_each(|(value, column)| *value = if is_one(column) { T::one() } else { T::zero() });
        }
        let constants = [0, 1, 2].map(|kind| &constants[kind * constants.len() / 3..]);
        let mut run = Run { product: self, planes: planes.clone(), constants, sums, store };
        for plane in planes {
            run.coarsen(&mut stages[..self.steps.len()], plane, |store, array, row, values| {
                store.keep_operator(array, self.unswap([plane, row]), values);
            });
        }
    }
}

/// The input of a step, and the weights that come from it.
struct Stage<'a, T> {
    operator: Sheets<'a, T>,
    weights: Sheets<'a, T>,
    next_operator: isize,
    next_weights: isize,
}

struct Run<'a, T, S> {
    product: &'a Product,
    /// The coarse planes that this run answers for.
    planes: Range<isize>,
    /// Rows of zeros, of ones, and of ones at the kept columns.
    constants: [&'a [T]; 3],
    /// Three rows to add things up in.
    sums: &'a mut [T],
    store: &'a mut S,
}

/// Values from the start of a row on, and the elements from there to the next row.
type Rows<'a, T> = (&'a [T], usize);

/// The most terms of any sum of a recipe.
const MOST_TERMS: usize = 80;

impl<T: NdFloat> Stage<'_, T> {
    #[inline(always)]
    fn read<'a>(&'a self, factor: Factor, [plane, row]: [isize; 2], constants: [&'a [T]; 3]) -> Rows<'a, T> {
        match factor {
            Factor::Operator(array, [i, j, k]) => self.operator.rows_from(array, [plane + i, row + j, k]),
            Factor::Weight(array, [i, j, k]) => self.weights.rows_from(array, [plane + i, row + j, k]),
            Factor::Zero => (constants[0], 0),
            Factor::One => (constants[1], 0),
        }
    }
}

/// `Σ a b (c - d)` on one row, in whole chunks that stay in registers.
#[inline(always)]
fn add_terms<T: NdFloat>(terms: &[[Rows<T>; 4]], row: usize, sums: &mut [T]) {
    for (sums, start) in sums.chunks_exact_mut(CHUNK).zip((0..).step_by(CHUNK)) {
        let mut chunk = [T::zero(); CHUNK];
        for term in terms {
            let read = |factor: usize| &term[factor].0[row * term[factor].1 + start..][..CHUNK];
            let (a, b, c, d) = (read(0), read(1), read(2), read(3));
            for k in 0..CHUNK {
                chunk[k] += a[k] * b[k] * (c[k] - d[k]);
            }
        }
        sums.copy_from_slice(&chunk);
    }
}

impl<T: NdFloat, S: Store<T>> Run<'_, T, S> {
    /// Takes the last of these stages' steps for one plane of its output, and emits each row of each array.
    fn coarsen(
        &mut self,
        stages: &mut [Option<Stage<T>>],
        plane: isize,
        mut emit: impl FnMut(&mut S, usize, isize, &[T]),
    ) {
        let (index, splits) = (stages.len() - 1, &self.product.splits);
        let (step, (stage, earlier)) = (&self.product.steps[index], stages.split_last_mut().expect("a stage"));
        let stage = stage.as_mut().expect("a stage for each step");
        let centre = if step.axis == 0 { splits[0].fine(plane) } else { plane };
        while stage.next_weights <= centre + 1 {
            while stage.next_operator <= stage.next_weights + isize::from(step.axis == 0) {
                self.next_operator(stage, earlier);
            }
            self.next_weights(stage, index);
        }
        let [rows, columns] = self.product.operators[index + 1].1.shape;
        let sums = &mut self.sums[..splits[2].counts()[0].next_multiple_of(CHUNK)];
        let mut found = [[(&[][..], 0); 4]; MOST_TERMS];
        for (array, terms) in step.sums.iter().enumerate() {
            let found = &mut found[..terms.len()];
            for (found, factor) in found.as_flattened_mut().iter_mut().zip(terms.as_flattened()) {
                *found = stage.read(*factor, [centre, 0], self.constants);
            }
            for row in 0..rows as isize {
                let fine_row = if step.axis == 1 { splits[1].fine(row) } else { row };
                self.store.vectorise(
                    #[inline(always)]
                    || add_terms(found, fine_row as usize, sums),
                );
                // Columns are summed as if each were kept, which keeps the loops dense.
                if step.axis == 2 {
                    splits[2].kept().iter().enumerate().for_each(|(column, &fine)| sums[column] = sums[fine]);
                }
                emit(self.store, array, row, &sums[..columns]);
            }
        }
    }

    /// Makes the next plane of a stage's operator, with its diagonal.
    fn next_operator(&mut self, stage: &mut Stage<T>, earlier: &mut [Option<Stage<T>>]) {
        let (plane, operator) = (stage.next_operator, &mut stage.operator);
        let (step, leak) = (&self.product.steps[earlier.len()], self.product.operators[earlier.len()].0.len());
        if earlier.is_empty() {
            for row in 0..operator.rows() {
                (0..=leak).for_each(|array| {
                    self.store.load(array, self.product.unswap([plane, row]), operator.row_mut(array, plane, row))
                });
            }
        } else {
            self.coarsen(earlier, plane, |_, array, row, values| {
                operator.row_mut(array, plane, row).copy_from_slice(values)
            });
        }
        (0..=leak).for_each(|array| operator.wrap(array, plane));
        for row in 0..stage.operator.rows() {
            let sums = &mut self.sums[..self.product.splits[2].counts()[0]];
            sums.copy_from_slice(stage.operator.row(leak, [plane, row, 0]));
            self.store.vectorise(
                #[inline(always)]
                || {
                    for (link, _) in &step.links {
                        for (sum, link) in sums.iter_mut().zip(stage.read(*link, [plane, row], self.constants).0) {
                            *sum += *link;
                        }
                    }
                },
            );
            stage.operator.row_mut(leak + 1, plane, row).copy_from_slice(sums);
        }
        stage.operator.wrap(leak + 1, plane);
        stage.next_operator += 1;
    }

    /// Makes the next plane of a stage's weights.
    fn next_weights(&mut self, stage: &mut Stage<T>, index: usize) {
        let (product, plane, zero) = (self.product, stage.next_weights, T::zero());
        let (Step { axis, links, .. }, leak) = (&product.steps[index], product.operators[index].0.len());
        let (axis, split, columns) = (*axis, &product.splits[*axis], product.splits[2].counts()[0]);
        for row in 0..stage.operator.rows() {
            let place = |column: usize| [plane, row, column as isize][axis];
            let drops = axis == 2 || !split.keeps(place(0));
            let kept = &self.constants[if axis == 2 { 2 } else { usize::from(!drops) }][..columns];
            let (down, rest) = self.sums.split_at_mut(columns);
            let (up, rest) = rest.split_at_mut(columns);
            let deficit = &mut rest[..columns];
            [&mut *down, &mut *up, &mut *deficit].into_iter().for_each(|sums| sums.fill(zero));
            let around = |array: usize| {
                [-1, 0, 1].map(|step| {
                    stage.operator.row(array, [0, 1, 2].map(|a| [plane, row, 0][a] + step * isize::from(a == axis)))
                })
            };
            // The columns whose neighbours below, and above, are not past a wall.
            let has = match axis {
                2 => [usize::from(!split.periodic)..columns, 0..columns - usize::from(!split.periodic)],
                _ => [-1, 1].map(|step| 0..columns * usize::from(split.has(place(0) + step))),
            };
            if drops {
                let (leaks, diagonals) = (around(leak), around(leak + 1));
                self.store.vectorise(
                    #[inline(always)]
                    || {
                        for &(link, step) in links.iter().filter(|(_, step)| *step != 0) {
                            let sums = if step < 0 { &mut *down } else { &mut *up };
                            for (sum, &link) in sums.iter_mut().zip(stage.read(link, [plane, row], self.constants).0) {
                                *sum += positive(link);
                            }
                        }
                        share_out([down, up, deficit], leaks, diagonals, kept, has);
                    },
                );
            }
            for (array, values) in [(DOWN, &*down), (UP, &*up), (DEFICIT, &*deficit), (KEPT, kept)] {
                stage.weights.row_mut(array, plane, row).copy_from_slice(values);
            }

            let mut at = [plane, row];
            if axis < 2 {
                at[axis] = split.below(place(0)) + 1;
            }
            // On a walled axis the last run also answers for a dropped plane above the last kept one.
            let beyond = axis == 0 && !split.periodic && at[0] == self.planes.end && at[0] == product.planes() as isize;
            if drops && (self.planes.contains(&at[0]) || beyond) {
                let (slot, at) = (if product.swapped && axis < 2 { 1 - axis } else { axis }, product.unswap(at));
                self.store.keep_weights(slot, at, [down, up]);
            }
        }
        (0..=KEPT).for_each(|array| stage.weights.wrap(array, plane));
        stage.next_weights += 1;
    }
}
