//! Whether anything keeps a plate from moving as a rigid body.
//!
//! A piece of plate has no bending energy if `u = a + b x + c y`. Each support is a linear constraint on `(a, b, c)`, and
//! the piece is held if three are independent. They are whole numbers, so that is decided exactly. A foundation or a
//! tension holds a piece too, but only as a spring does.

use std::cmp::Ordering;

use bytemuck::{Pod, Zeroable};

use super::Plate;
use super::freedom::{Freedom, Motion, Patch, Piece};
use crate::flux::Conductor;
use crate::medium::masks::is_held;
use crate::{Face, Mask, Point, Side, Stencil, StencilError, memory};

/// Consecutive points along y that are corners of the plate's cells on one side of their row. Cells that share a corner bend
/// as one, and points that only lie side by side do not.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Strip {
    /// Twice the row, and one more for its high side.
    half_row: usize,
    start: usize,
    end: usize,
    /// Those of the supports, and those of the springs.
    rigid: Constraints,
    elastic: Constraints,
}

/// Those that are independent.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
struct Constraints {
    rows: [[isize; 3]; 3],
    rank: usize,
}

/// A whole number of periods along each axis, in indices.
type Shift = [isize; 2];

/// Union-find on strips. Each knows where it lies beside its parent once the periods are unrolled.
struct Pieces(Vec<(usize, Shift)>);

impl Pieces {
    fn root(&mut self, strip: usize) -> (usize, Shift) {
        let (mut root, mut shift) = (strip, [0; 2]);
        while self.0[root].0 != root {
            let (parent, own) = self.0[root];
            let (above, theirs) = self.0[parent];
            self.0[root] = (above, [own[0] + theirs[0], own[1] + theirs[1]]);
            (root, shift) = (above, [0, 1].map(|axis| shift[axis] + own[axis] + theirs[axis]));
        }
        (root, shift)
    }

    /// Joins a strip to another that is shifted. If they were one piece already, returns the shift around that loop.
    fn join(&mut self, one: usize, other: usize, shift: Shift) -> Shift {
        let [(one, own), (other, theirs)] = [self.root(one), self.root(other)];
        let apart = [0, 1].map(|axis| own[axis] + shift[axis] - theirs[axis]);
        match one.cmp(&other) {
            Ordering::Equal => return apart,
            Ordering::Less => self.0[other] = (one, apart),
            Ordering::Greater => self.0[one] = (other, apart.map(|step| -step)),
        }
        [0; 2]
    }
}

const SLOPES: [[isize; 3]; 2] = [[0, 1, 0], [0, 0, 1]];

impl Constraints {
    fn implies(&self, row: [isize; 3]) -> bool {
        let wide = |row: [isize; 3]| row.map(|entry| entry as i128);
        let cross = |a: [i128; 3], b: [i128; 3]| [1, 2, 0].map(|i| a[i] * b[(i + 1) % 3] - a[(i + 1) % 3] * b[i]);
        match self.rank {
            0 => row == [0; 3],
            1 => cross(wide(self.rows[0]), wide(row)) == [0; 3],
            2 => {
                cross(wide(self.rows[0]), wide(self.rows[1])).iter().zip(wide(row)).map(|(a, b)| a * b).sum::<i128>()
                    == 0
            }
            _ => true,
        }
    }

    fn add(&mut self, row: [isize; 3]) {
        if !self.implies(row) {
            self.rows[self.rank] = row;
            self.rank += 1;
        }
    }

    /// Adds those of points that lie so many indices further on than theirs say.
    fn merge(&mut self, other: &Self, [x, y]: Shift) {
        other.rows[..other.rank].iter().for_each(|&[one, i, j]| self.add([one, i + one * x, j + one * y]));
    }

    fn fixes_slopes(&self) -> bool {
        SLOPES.into_iter().all(|slope| self.implies(slope))
    }

    /// A basis of the motions that they allow, with zeros for the rest.
    fn motions(&self) -> [Motion; 3] {
        let rows = &self.rows[..self.rank];
        let anchor = rows.iter().find(|row| row[0] != 0).copied();
        let [_, x, y] = anchor.unwrap_or_default();
        let mut level = rows.iter().map(|&[one, i, j]| [i - one * x, j - one * y]).filter(|&along| along != [0; 2]);
        let slopes = match self.rank - usize::from(anchor.is_some()) {
            0 => [[1, 0], [0, 1]],
            1 => [level.next().map_or([0; 2], |[i, j]| [-j, i]), [0; 2]],
            _ => [[0; 2]; 2],
        };
        let tilt = |[b, c]: [isize; 2]| Motion { constant: -(b * x + c * y) as f64, slopes: [b as f64, c as f64] };
        [Motion { constant: f64::from(anchor.is_none()), slopes: [0.0; 2] }, tilt(slopes[0]), tilt(slopes[1])]
    }
}

/// Adds a point to the last strip, or after a gap starts a new one.
fn extend(strips: &mut Vec<Strip>, [half_row, column]: [usize; 2]) -> Result<&mut Strip, StencilError> {
    if strips.last().is_none_or(|last| last.end != column) {
        memory::make_room(strips, 1)?;
        strips.push(Strip { half_row, start: column, end: column, ..Strip::zeroed() });
    }
    let strip = strips.last_mut().expect("there is one now");
    strip.end = column + 1;
    Ok(strip)
}

impl Plate {
    fn add_constraints(&self, point: Point, Strip { rigid, elastic, .. }: &mut Strip) {
        let (domain, medium, here) = (self.domain(), &self.medium, [1, point[0] as isize, point[1] as isize]);
        let is_at_end = |axis: usize| point[axis] == 0 || point[axis] + 1 == medium.extents[axis].len();
        let is_at_edge = (0..domain.shape().len()).any(is_at_end);
        if rigid.rank == 3 {
            return;
        } else if is_held(medium.flags(point)) || (is_at_edge && domain.holder(point).is_some()) {
            rigid.add(here);
        } else if elastic.rank < 3 && medium.alpha(point) > 0.0 {
            elastic.add(here);
        }
        for (axis, slope) in SLOPES.into_iter().enumerate() {
            // A solid may cut the way around a period, so with one the strips decide.
            let wraps = domain.axes[axis].periodic() && !medium.has(Mask::Solid);
            let is_mirrored = || Side::BOTH.into_iter().any(|side| self.is_at_mirror(point, Face { axis, side }));
            if is_at_edge && (wraps || is_mirrored()) {
                rigid.add(slope);
            }
            let may_be_taut = elastic.rank < 3 && medium.beta_of(axis).survey.range[1] > 0.0;
            if may_be_taut && medium.conductance(point, axis) > 0.0 {
                elastic.add(slope);
            }
        }
    }
}

#[doc(hidden)]
impl Plate {
    /// Those of this part, in order. With no solid, one stands for all of it.
    pub fn strips(&self) -> Result<Vec<Strip>, StencilError> {
        let (rows, columns) = (self.domain().part(), self.medium.extents[1].len());
        if !self.medium.has(Mask::Solid) {
            // In a uniform plate, the ends of a row have all that its other points have.
            let (mut all, step) = (Strip::zeroed(), if self.is_uniform() { (columns - 1).max(1) } else { 1 });
            for row in rows {
                (0..columns).step_by(step).for_each(|column| self.add_constraints([row, column, 0], &mut all));
                if all.rigid.rank == 3 {
                    break;
                }
            }
            return Ok(vec![all]);
        }
        let (mut strips, mut of_row) = (Vec::new(), [Vec::new(), Vec::new()]);
        for row in rows {
            for column in 0..columns {
                let (point, cells) = ([row, column, 0], self.cells([row, column, 0]));
                for side in Side::BOTH.into_iter().filter(|&side| cells.on(0, side) > 0.0) {
                    self.add_constraints(point, extend(&mut of_row[side as usize], [2 * row + side as usize, column])?);
                }
            }
            for of_side in &mut of_row {
                memory::make_room(&mut strips, of_side.len())?;
                strips.append(of_side);
            }
        }
        Ok(strips)
    }

    /// Takes the strips of all parts, and finds the motions that the supports allow. Unless a shift gives it a foundation
    /// everywhere, it refuses a plate of which a piece can move freely.
    pub fn freedom(&self, mut strips: Vec<Strip>, is_shifted: bool) -> Result<Freedom, StencilError> {
        let mut joined = self.join_into_pieces(&mut strips)?;
        let roots = memory::collect((0..strips.len()).filter(|&index| joined.0[index].0 == index))?;
        let floats = !is_shifted && self.check_supports(&strips, &roots)?;
        let loose = memory::collect(roots.into_iter().filter(|&root| strips[root].rigid.rank < 3))?;
        let piece =
            |&root: &usize| Piece::new(strips[root].rigid.motions(), [strips[root].half_row / 2, strips[root].start]);
        let mut pieces = memory::collect(loose.iter().map(piece))?;
        if !self.medium.has(Mask::Solid) {
            let [rows, columns] = [0, 1].map(|axis| self.medium.extents[axis].len());
            for piece in &mut pieces {
                piece.points = rows * columns;
                (0..4).for_each(|corner| piece.reach([corner / 2 * (rows - 1), corner % 2 * (columns - 1)], [0; 2]));
            }
            return Ok(Freedom { floats, pieces, patches: None });
        }
        let mut patches = Vec::new();
        for (index, &Strip { half_row, start, end, .. }) in strips.iter().enumerate() {
            let (root, shift) = joined.root(index);
            let Ok(piece) = loose.binary_search(&root) else { continue };
            pieces[piece].points += (end - start).div_ceil(2);
            [start, end - 1].into_iter().for_each(|y| pieces[piece].reach([half_row / 2, y], shift));
            memory::make_room(&mut patches, 1)?;
            patches.push(Patch { x: half_row / 2, along_y: start..end, piece, shift });
        }
        Ok(Freedom { floats, pieces, patches: Some(patches) })
    }

    /// Returns whether it floats.
    fn check_supports(&self, strips: &[Strip], pieces: &[usize]) -> Result<bool, StencilError> {
        let with_springs = pieces.iter().map(|&piece| {
            let mut constraints = strips[piece].rigid;
            constraints.merge(&strips[piece].elastic, [0; 2]);
            (&strips[piece], constraints)
        });
        let Some((loose, constraints)) = { with_springs }.find(|(_, constraints)| constraints.rank < 3) else {
            return Ok(false);
        };
        if pieces.len() == 1 && constraints.fixes_slopes() && !self.has_free_edge() {
            return Ok(true);
        }
        let index = &[loose.half_row / 2, loose.start][..self.domain().shape().len()];
        let what =
            if pieces.len() > 1 { format!("the piece of the plate at index {index:?}") } else { "the plate".into() };
        let is_anchored = constraints.rows[..constraints.rank].iter().any(|row| row[0] != 0);
        let (motion, more) = if is_anchored { ("tilt", "one more") } else { ("move", "a") };
        let points = if index.len() == 1 { "two fixed points" } else { "three fixed points that are not in a line" };
        Err(StencilError::Unsupported(format!(
            "{what} can {motion} as a rigid body; to hold it, give it a clamped edge, {more} simply supported edge{}, {points}, \
             or a foundation (alpha)",
            if is_anchored { "" } else { " and another support" }
        )))
    }

    /// Gives the first strip of each piece the constraints of all.
    fn join_into_pieces(&self, strips: &mut [Strip]) -> Result<Pieces, StencilError> {
        let mut pieces = Pieces(memory::collect((0..strips.len()).map(|strip| (strip, [0; 2])))?);
        for index in 0..strips.len() {
            let strip = strips[index];
            if !self.medium.has(Mask::Solid) {
                pieces.join(0, index, [0; 2]);
                continue;
            }
            // The strips of the next half row, and on a periodic axis the first of this one.
            let (last, side) = ([strip.half_row / 2, strip.end - 1, 0], strip.half_row % 2);
            for axis in 0..2 {
                let onward = self.domain().neighbour(last, Face { axis, side: Side::High });
                let Some(next) = (if axis == 0 && side == 0 { Some(last) } else { onward }) else { continue };
                let (half_row, columns) = match axis {
                    0 => (2 * next[0] + 1 - side, strip.start..strip.end),
                    _ => (strip.half_row, next[1]..next[1] + 1),
                };
                let mut shift = [0; 2];
                shift[axis] = (last[axis] + if axis == 0 { side } else { 1 }) as isize - next[axis] as isize;
                let first = strips.partition_point(|other| (other.half_row, other.end) <= (half_row, columns.start));
                let end = strips.partition_point(|other| (other.half_row, other.start) < (half_row, columns.end));
                for other in first..end {
                    // A piece that closes around a period cannot tilt that way.
                    let [x, y] = pieces.join(index, other, shift);
                    strips[index].rigid.add([0, x, y]);
                }
            }
        }
        for index in 0..strips.len() {
            let (own, (root, shift)) = (strips[index], pieces.root(index));
            strips[root].rigid.merge(&own.rigid, shift);
            strips[root].elastic.merge(&own.elastic, shift);
        }
        Ok(pieces)
    }
}
