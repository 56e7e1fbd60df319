//! Scratch for a Galerkin product: the last few planes of several arrays, with a rim of ghosts.

use ndarray::NdFloat;

/// Ghosts on each side of a row or a column.
const RIM: usize = 2;

/// So many values can be read from any column.
pub(super) const CHUNK: usize = 32;

pub(super) struct Sheets<'a, T> {
    values: &'a mut [T],
    layout: SheetLayout,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct SheetLayout {
    pub arrays: usize,
    /// Whether it has five planes, or three.
    pub deep: bool,
    /// Rows and columns.
    pub shape: [usize; 2],
    pub periodic: [bool; 2],
    /// Whether any offset leads to another row.
    pub has_rows: bool,
}

impl SheetLayout {
    fn pitch(&self) -> usize {
        self.shape[1] + 2 * RIM
    }

    fn row_rim(&self) -> usize {
        RIM * usize::from(self.has_rows)
    }

    fn plane_len(&self) -> usize {
        (self.shape[0] + 2 * self.row_rim()) * self.pitch()
    }

    pub fn len(&self) -> usize {
        self.arrays * (if self.deep { 5 } else { 3 }) * self.plane_len() + CHUNK
    }
}

impl<'a, T: NdFloat> Sheets<'a, T> {
    /// Takes its room, as zeros, from the front of `scratch`.
    pub fn new(layout: SheetLayout, scratch: &mut &'a mut [T]) -> Self {
        let values = scratch.split_off_mut(..layout.len()).expect("scratch is sized when the solver is built");
        values.fill(T::zero());
        Self { values, layout }
    }

    pub fn rows(&self) -> isize {
        self.layout.shape[0] as isize
    }

    #[inline(always)]
    fn start(&self, array: usize, [plane, row, column]: [isize; 3]) -> usize {
        let layout = &self.layout;
        // Division by a constant is far quicker.
        let slot = if layout.deep { plane.rem_euclid(5) } else { plane.rem_euclid(3) };
        let sheet = slot as usize * layout.arrays + array;
        sheet * layout.plane_len()
            + (row + layout.row_rim() as isize) as usize * layout.pitch()
            + (column + RIM as isize) as usize
    }

    /// A row's worth of values from this index on.
    #[inline(always)]
    pub fn row(&self, array: usize, index: [isize; 3]) -> &[T] {
        &self.values[self.start(array, index)..][..self.layout.shape[1]]
    }

    /// All values from this index on, and the elements from each row to the next.
    #[inline(always)]
    pub fn rows_from(&self, array: usize, index: [isize; 3]) -> (&[T], usize) {
        (&self.values[self.start(array, index)..], self.layout.pitch())
    }

    pub fn row_mut(&mut self, array: usize, plane: isize, row: isize) -> &mut [T] {
        let start = self.start(array, [plane, row, 0]);
        &mut self.values[start..][..self.layout.shape[1]]
    }

    /// Fills the ghosts of one plane of an array along the periodic axes. The others stay 0.
    pub fn wrap(&mut self, array: usize, plane: isize) {
        let (SheetLayout { shape, periodic, has_rows, .. }, pitch) = (self.layout, self.layout.pitch());
        let ghosts =
            |len: usize| [-2, -1, len as isize, len as isize + 1].map(|ghost| (ghost, ghost.rem_euclid(len as isize)));
        for row in (0..self.rows()).filter(|_| periodic[1]) {
            let first = self.start(array, [plane, row, 0]) as isize;
            ghosts(shape[1])
                .into_iter()
                .for_each(|(ghost, real)| self.values[(first + ghost) as usize] = self.values[(first + real) as usize]);
        }
        for (ghost, real) in ghosts(shape[0]).into_iter().filter(|_| periodic[0] && has_rows) {
            let [to, from] = [ghost, real].map(|row| self.start(array, [plane, row, -(RIM as isize)]));
            self.values.copy_within(from..from + pitch, to);
        }
    }
}
