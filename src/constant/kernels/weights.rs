//! The weights that a cycle uses on one level.
//!
//! Rows of the operator differ only near the boundary, so planes, rows and blocks of columns each fall into a few
//! classes. The table holds a register of weights for each, and so the boundary needs no code of its own.

use std::ops::Range;

use stencilmg_stencils::galerkin::{Classes, Molecule, Tensor};
use stencilmg_stencils::{StencilError, Terms, points_of};

use super::array::{COLUMNS, Storage};
use super::colouring::Colouring;
use crate::constant::mesh::Mesh;
use crate::precision::Precision;
use crate::simd::{BLOCK, Buffer, Element, Simd, Span};

/// The rows of a stencil that is five points wide.
pub(super) const MOST_LINES: usize = 25;

/// The points that a stencil can touch, whatever its coefficients.
#[derive(Clone)]
pub struct Footprint {
    /// The plane and row offsets of each row that it touches, and how far it reaches along that row. Widest first.
    pub(super) lines: Vec<([isize; 2], usize)>,
    pub reach: [usize; 3],
}

impl Footprint {
    pub fn new(tensor: &Tensor, terms: &Terms) -> Self {
        let offsets = points_of([0..5, 0..5, 0..1]).map(|[plane, row, _]| [plane as isize - 2, row as isize - 2]);
        let reach_along = |[plane, row]: [isize; 2]| (0..3).rfind(|&k| tensor.touches(terms, [plane, row, k as isize]));
        let mut lines: Vec<_> = offsets.filter_map(|line| Some((line, reach_along(line)?))).collect();
        lines.sort_by_key(|&(_, reach)| std::cmp::Reverse(reach));
        let across = |axis: usize| lines.iter().map(|(line, _)| line[axis].unsigned_abs()).max().unwrap_or(0);
        Self { reach: [across(0), across(1), lines[0].1], lines }
    }

    pub fn taps(&self) -> impl Iterator<Item = [isize; 3]> + Clone {
        let along = |reach: usize| Span::single(0).grown(reach).into_iter();
        self.lines.iter().flat_map(move |&([plane, row], reach)| along(reach).map(move |column| [plane, row, column]))
    }

    /// Whether it touches only the nearest point along each axis.
    pub fn is_star(&self) -> bool {
        self.taps().all(|tap| tap.iter().map(|offset| offset.abs()).sum::<isize>() < 2)
    }

    /// The classes of planes and rows. Each one from which the stencil reaches past an end is alone in its class.
    pub(super) fn classes(&self, tensor: &Tensor) -> [Classes; 2] {
        [0, 1].map(|axis| {
            let Classes { len, head, tail } = tensor.axes[axis].classes;
            Classes::new(len, head.max(self.reach[axis]), tail.max(self.reach[axis]))
        })
    }

    /// The rows that the stencil of this row touches, less those past a wall.
    pub(super) fn lines_at(&self, mesh: &Mesh, at: [usize; 2]) -> impl Iterator<Item = ([isize; 2], usize)> {
        let exists = move |line: [isize; 2], axis: usize| {
            mesh.periodic[axis] || Span::of(mesh.shape[axis]).has(at[axis] as isize + line[axis])
        };
        self.lines.iter().copied().filter(move |&(line, _)| exists(line, 0) && exists(line, 1))
    }
}

/// A plane and a row for each pair of classes, in the order of a table.
pub(super) fn representatives([planes, rows]: [Classes; 2]) -> impl Iterator<Item = [usize; 2]> {
    points_of([0..planes.count(), 0..rows.count(), 0..1]).map(move |[i, j, _]| [planes.first_of(i), rows.first_of(j)])
}

/// The tensor's classes of a plane, a row and a class of columns.
pub(super) fn classes_at(tensor: &Tensor, [plane, row]: [usize; 2], column_class: usize) -> [usize; 3] {
    [tensor.axes[0].classes.locate(plane).0, tensor.axes[1].classes.locate(row).0, column_class]
}

/// Rows with the same weights, which are added before they are multiplied: one row and its mirror images.
struct Group {
    lines: Vec<[isize; 2]>,
    reach: usize,
    /// How often each row is listed. One whose image lies past a wall stands in for it, which keeps the usual shape.
    repeats: usize,
}

/// The stencil of the rows in one class.
pub(super) struct RowStencil {
    at: [usize; 2],
    groups: Vec<Group>,
    /// The rows in each group, and how many points wide it is.
    pub shape: Vec<[usize; 2]>,
    /// From a half row to the same half of each row in each group. In chequered storage that depends on whether it lies
    /// first or second.
    pub offsets: [Vec<isize>; 2],
    /// Where its weights start for even and for odd columns, and the registers that each register of columns has.
    pub start: [usize; 2],
    pub slots: usize,
    /// For each group, its weights at a distance of 0, 1 and 2 columns, and the elements that enter every equation so.
    pub regular: Vec<[f64; 3]>,
    pub regular_elements: Range<usize>,
    /// In mid-row.
    pub inverse_diagonal: f64,
    /// For a star: the couplings to its pairs of planes, rows and columns, and its sum in mid-row.
    pub couplings: [f64; 3],
    pub row_sum: f64,
}

/// Which kernel a table serves.
#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    /// The 3-, 5- or 7-point stencil of the finest level, in which all couplings along an axis are equal. Its slots are
    /// the inverse diagonal, the width of the control volume, and the diagonal less twice the couplings.
    Star,
    /// Any stencil. Its slots are the weights of each group, at the columns that they multiply, and the inverse diagonal.
    General,
}

/// Gershgorin's bounds, over all rows.
#[derive(Clone, Copy, Debug, Default)]
pub struct Bounds {
    /// On `‖A‖`.
    pub norm: f64,
    /// On `‖D⁻¹A‖`.
    pub scaled: f64,
    /// On `‖D⁻¹‖`.
    pub inverse: f64,
    /// On what a step of Jacobi leaves of a constant.
    pub retained: f64,
    /// On the couplings between columns of one parity in a row, over the diagonal.
    pub within_colour: f64,
}

impl Bounds {
    /// In a ring of odd length, the two ends have one parity.
    fn include(&mut self, row: &Molecule, is_odd_ring: bool) {
        let (sum, diagonal) = (row.absolute_sum(), row.at([0; 3]));
        let along = |offset: isize| row.at([0, 0, offset]).abs();
        let across_seam = if is_odd_ring { along(1).max(along(-1)) } else { 0.0 };
        self.within_colour = self.within_colour.max((along(2) + along(-2) + across_seam) / diagonal);
        self.norm = self.norm.max(sum);
        self.retained = self.retained.max(if diagonal > 0.0 { 1.0 - row.sum / diagonal } else { 1.0 });
        self.inverse = self.inverse.max(if diagonal > 0.0 { diagonal.recip() } else { 0.0 });
        self.scaled = self.scaled.max(if diagonal > 0.0 { sum / diagonal } else { 1.0 });
    }
}

pub struct Weights {
    pub footprint: Footprint,
    pub colouring: Colouring,
    pub form: Form,
    /// The storage that the offsets are for.
    pub(super) storage: Storage,
    pub(super) classes: [Classes; 2],
    pub(super) rows: Vec<RowStencil>,
    /// The table has the first block, one for all in the middle, and the last few. So many elements are left out.
    pub(super) elided: usize,
    /// The precision and the lanes that the table was filled for.
    pub(super) arithmetic: Precision,
    pub(super) lanes: usize,
    pub(super) table: Buffer,
    len: usize,
}

/// The most blocks in a table: the first, the middle one, and three for irregular columns, ghosts and padding.
const MOST_BLOCKS: usize = 5;

impl Weights {
    /// An empty table.
    pub fn new(mesh: &Mesh, tensor: &Tensor, footprint: Footprint, form: Form) -> Self {
        let columns = tensor.axes[2].classes;
        let first_of_tail = columns.len.saturating_sub(columns.tail + 2) / COLUMNS;
        let elided = first_of_tail.saturating_sub(2) * BLOCK;
        let (classes, mut len) = (footprint.classes(tensor), 0);
        let row_stencil = |at: [usize; 2]| {
            let groups = match form {
                Form::Star => star_pairs(&footprint, mesh, at),
                Form::General => mirror_groups(&footprint, mesh, tensor, at),
            };
            let shape: Vec<_> = groups.iter().map(|group| [group.lines.len(), 2 * group.reach + 1]).collect();
            let slots = if form == Form::Star { 3 } else { shape.iter().fold(1, |sum, [_, width]| sum + width) };
            let lines = || groups.iter().flat_map(|group| &group.lines);
            let half = (mesh.blocks() * BLOCK - elided) * slots;
            len += 2 * half;
            RowStencil {
                at,
                shape,
                offsets: [1, -1].map(|side| lines().map(|&line| offset(&mesh.vectors, at, line, side)).collect()),
                start: [len - 2 * half, len - half],
                slots,
                regular: vec![[0.0; 3]; groups.len()],
                regular_elements: 0..0,
                couplings: [0.0; 3],
                inverse_diagonal: 0.0,
                row_sum: 0.0,
                groups,
            }
        };
        let rows = representatives(classes).map(row_stencil).collect();
        let touches_diagonal_rows = footprint.lines.iter().any(|(line, _)| !line.contains(&0));
        Self {
            colouring: Colouring::new(mesh, footprint.reach, touches_diagonal_rows),
            footprint,
            form,
            storage: mesh.vectors,
            classes,
            rows,
            elided,
            arithmetic: Precision::F32,
            lanes: 0,
            table: Buffer::default(),
            len,
        }
    }

    pub fn reserve(&mut self, arithmetic: Precision) -> Result<(), StencilError> {
        self.table.reserve(self.len * arithmetic.bytes())
    }

    pub fn bytes(&self) -> usize {
        self.table.bytes()
    }

    /// Writes the weights of an operator, rounding each once.
    pub fn fill(&mut self, operator: &Filling, simd: Simd, arithmetic: Precision) -> Result<Bounds, StencilError> {
        self.reserve(arithmetic)?;
        (self.arithmetic, self.lanes) = (arithmetic, simd.lanes(arithmetic));
        Ok(if arithmetic == Precision::F64 { self.fill_as::<f64>(operator) } else { self.fill_as::<f32>(operator) })
    }

    fn fill_as<R: Element>(&mut self, operator: &Filling) -> Bounds {
        let Filling { mesh, tensor, terms, .. } = *operator;
        let (columns, lanes) = (tensor.axes[2].classes, self.lanes);
        let len = mesh.blocks() * BLOCK - self.elided;
        // For each parity and offset, the class of the column whose equation each stored column enters at that offset.
        let mut targets = [[[NO_COLUMN; MOST_BLOCKS * BLOCK]; 5]; 2];
        for [parity, offset, element] in points_of([0..2, 0..5, 0..len]) {
            let index = element + if element < 2 * BLOCK { 0 } else { self.elided };
            let target = (2 * index + (parity + offset) % 2 + 2) as isize - offset as isize;
            let target = if mesh.periodic[2] { target.rem_euclid(mesh.vectors.columns as isize) } else { target };
            if Span::of(columns.len).has(target) {
                targets[parity][offset][element] = columns.locate(target as usize).0;
            }
        }
        let mut bounds = Bounds::default();
        let mut molecules = [Molecule::ZERO; Classes::MOST];
        let table = self.table.elements_mut::<R>();
        for row in &mut self.rows {
            let molecules = &mut molecules[..columns.count()];
            for (class, molecule) in molecules.iter_mut().enumerate() {
                *molecule = tensor.row(terms, classes_at(tensor, row.at, class));
                bounds.include(molecule, mesh.periodic[2] && columns.len % 2 == 1);
            }
            if self.form == Form::Star {
                row.couplings = star_couplings(&row.groups, tensor, &molecules[0]);
                row.row_sum = molecules[columns.head].sum;
            }
            row.inverse_diagonal = operator.inverse_diagonal(&molecules[columns.head]);
            row.set_regular(mesh, columns, molecules);
            for (parity, targets) in targets.iter().enumerate() {
                let mut slot = 0;
                let mut write = |offset: isize, value: &dyn Fn(usize, &Molecule) -> f64| {
                    let mut values = [R::zeroed(); NO_COLUMN + 1];
                    molecules.iter().enumerate().for_each(|(class, row)| values[class] = R::narrow(value(class, row)));
                    let registers = table[row.start[parity]..].chunks_mut(row.slots * lanes);
                    for (register, classes) in registers.zip(targets[(offset + 2) as usize][..len].chunks(lanes)) {
                        register[slot * lanes..].iter_mut().zip(classes).for_each(|(lane, &k)| *lane = values[k]);
                    }
                    slot += 1;
                };
                let inverse = |_, molecule: &Molecule| operator.inverse_diagonal(molecule);
                if self.form == Form::Star {
                    write(0, &inverse);
                    write(0, &|class, _| tensor.width(2, class));
                    write(0, &|_, molecule| {
                        let couplings = [-1, 1].map(|side| -molecule.at([0, 0, side]));
                        molecule.sum + (couplings[0] + couplings[1] - 2.0 * row.couplings[2])
                    });
                    continue;
                }
                // The nearer neighbour in the other half comes before the farther one.
                let near = if parity == 0 { 1 } else { -1 };
                for group in &row.groups {
                    for offset in [0, near, -near, 2, -2].into_iter().take(2 * group.reach + 1) {
                        write(offset, &|_, molecule| group.weight(molecule, offset));
                    }
                }
                write(0, &inverse);
            }
        }
        bounds
    }
}

/// The class of padding, whose weights are all 0.
const NO_COLUMN: usize = Classes::MOST;

/// An operator to fill a table with.
#[derive(Clone, Copy)]
pub struct Filling<'a> {
    pub mesh: &'a Mesh,
    pub tensor: &'a Tensor,
    pub terms: &'a Terms,
    /// Whether relaxation divides by the diagonal, as all but Richardson's does.
    pub divides: bool,
}

impl Filling<'_> {
    fn inverse_diagonal(&self, row: &Molecule) -> f64 {
        match row.at([0; 3]) {
            _ if !self.divides => 1.0,
            diagonal if diagonal > 0.0 => diagonal.recip(),
            _ => 0.0,
        }
    }
}

impl RowStencil {
    fn set_regular(&mut self, mesh: &Mesh, columns: Classes, molecules: &[Molecule]) {
        let (Classes { len, head, tail }, middle) = (columns, &molecules[columns.head]);
        // An equation that only lacks the columns past a wall is regular, since those read as 0.
        let is_regular = |column: usize| {
            let is_inside = |offset: &isize| mesh.periodic[2] || Span::of(len).has(column as isize + offset);
            let own = &molecules[columns.locate(column).0];
            let is_alike = |offset| self.groups.iter().all(|of| of.weight(own, offset) == of.weight(middle, offset));
            (-2..=2).filter(is_inside).all(is_alike)
        };
        let [head, tail] =
            [0..head, len - tail..len].map(|end| if end.clone().all(is_regular) { 0 } else { end.len() });
        let elements = regular_elements(mesh, Classes { len, head, tail });
        let weights = |group: &Group, side: isize| [0, 1, 2].map(|distance| group.weight(middle, side * distance));
        self.regular.iter_mut().zip(&self.groups).for_each(|(regular, group)| *regular = weights(group, 1));
        let is_even = self.groups.iter().all(|group| weights(group, 1) == weights(group, -1));
        self.regular_elements = if is_even { elements } else { 0..0 };
    }
}

/// The elements of a half row that are out of reach of every irregular column. In a ring each end is near the other.
fn regular_elements(mesh: &Mesh, Classes { len, head, tail }: Classes) -> Range<usize> {
    let has_seam = mesh.periodic[2] && head + tail > 0;
    let start = if head > 0 || has_seam { head.div_ceil(2) + 1 } else { 0 };
    let end = if tail > 0 || has_seam { ((len - tail) / 2).saturating_sub(1) } else { mesh.blocks() * BLOCK };
    start..end
}

impl Group {
    fn weight(&self, row: &Molecule, column: isize) -> f64 {
        row.at([self.lines[0][0], self.lines[0][1], column]) / self.repeats as f64
    }
}

/// Groups each row with its mirror images, across each axis along which the stencil is even. The row itself comes
/// first, and then the smallest groups.
fn mirror_groups(footprint: &Footprint, mesh: &Mesh, tensor: &Tensor, at: [usize; 2]) -> Vec<Group> {
    let classes = classes_at(tensor, at, 0);
    let is_even = [0, 1].map(|axis| tensor.is_even(axis, classes[axis]));
    let folded = |line: [isize; 2]| [0, 1].map(|axis| if is_even[axis] { line[axis].abs() } else { line[axis] });
    let mut groups: Vec<Group> = Vec::new();
    for (line, reach) in footprint.lines_at(mesh, at) {
        match groups.iter_mut().find(|group| folded(group.lines[0]) == folded(line)) {
            Some(group) => group.lines.push(line),
            None => groups.push(Group { lines: vec![line], reach, repeats: 1 }),
        }
    }
    for group in &mut groups {
        let [plane, row] = group.lines[0];
        let is_missing = |image: &[isize; 2]| footprint.lines_at(mesh, at).all(|(line, _)| line != *image);
        group.repeats = 1 << [[-plane, row], [plane, -row]].into_iter().filter(is_missing).count();
        group.lines = group.lines.repeat(group.repeats);
    }
    groups.sort_by_key(|group| (group.lines.len(), group.lines[0] != [0, 0]));
    groups
}

/// The neighbouring planes, and then the neighbouring rows. At a wall the one that there is counts twice, at half its
/// weight. Where there are none, the row itself stands in.
fn star_pairs(footprint: &Footprint, mesh: &Mesh, at: [usize; 2]) -> Vec<Group> {
    let pair = |axis: usize| {
        let mut lines = footprint.lines_at(mesh, at).map(|(line, _)| line).filter(|line| line[axis] != 0);
        let first = lines.next().unwrap_or([0, 0]);
        let second = lines.next();
        Group { lines: vec![first, second.unwrap_or(first)], reach: 0, repeats: if second.is_some() { 1 } else { 2 } }
    };
    vec![pair(0), pair(1)]
}

/// From the row of the first column. The couplings across rows are for a control volume of width 1.
fn star_couplings(pairs: &[Group], tensor: &Tensor, first: &Molecule) -> [f64; 3] {
    let across = |pair: &Group| match pair.lines[..] {
        [[0, 0], _] => 0.0,
        _ => -pair.weight(first, 0) / tensor.width(2, 0),
    };
    [across(&pairs[0]), across(&pairs[1]), -first.at([0, 0, 1])]
}

/// See [`RowStencil::offsets`]. `side` is 1 if the half row lies first in memory, and -1 if second.
fn offset(storage: &Storage, at: [usize; 2], line: [isize; 2], side: isize) -> isize {
    let [planes, rows] = [0, 1].map(|axis| match storage.wraps[axis] {
        true => storage.wrapped(axis, at[axis] as isize + line[axis]) - at[axis] as isize,
        false => line[axis],
    });
    let across = if storage.swaps_halves(planes, rows) { side * storage.strides[2] } else { 0 };
    planes * storage.strides[0] + rows * storage.strides[1] + across
}
