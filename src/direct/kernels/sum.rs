//! Adds one array to another.

use super::rows::{Gauge, Operand, PIECE, Rows, Step};
use crate::direct::worker::{Sizes, Worker};
use crate::driver::{View, ViewMut};
use crate::simd::{Kernel, Lanes, Simd};

/// `to ← factor from + offset`, plus itself if it `keeps`.
#[derive(Clone, Copy)]
pub struct Update {
    pub keeps: bool,
    pub factor: f64,
    pub offset: f64,
}

impl Update {
    /// The worker measures `from` as a correction.
    pub fn run(self, simd: Simd, mut to: ViewMut, from: Option<View>, worker: &mut Worker) {
        let (to, from, spare) = (Rows::of_mut(&mut to), from.as_ref().map(Rows::of), worker.spare());
        assert!(from.is_none_or(|from| from.shape == to.shape) && spare.len() >= 2 * PIECE);
        let sizes = simd.run_double(Checked { simd, update: self, to, from, spare: spare.as_mut_ptr() });
        worker.measured.correction.merge(&sizes);
    }
}

#[derive(Clone, Copy)]
struct Checked<'a> {
    simd: Simd,
    update: Update,
    to: Rows<'a>,
    from: Option<Rows<'a>>,
    spare: *mut f64,
}

impl Kernel for Checked<'_> {
    type Output = Sizes;

    #[inline(always)]
    fn run<V: Lanes>(self) -> Sizes {
        let (Self { simd, update, spare, .. }, [planes, rows, columns]) = (self, self.to.shape);
        let (mut gauges, map) = ([Gauge::<V>::zero(); 2], [V::splat(update.factor), V::splat(update.offset)]);
        for first in (0..columns).step_by(PIECE) {
            let len = PIECE.min(columns - first);
            for plane in 0..planes {
                let to = self.to.plane([plane, first]);
                let kept = if update.keeps { Operand::new(to, 1.0) } else { Operand::ZERO };
                let from = self.from.map_or(Operand::ZERO, |from| Operand::new(from.plane([plane, first]), 1.0));
                let (mut sink, step) = to.in_place().unwrap_or((spare, 0));
                for row in 0..rows {
                    // SAFETY: both arrays have this piece, and there are two spare rows.
                    unsafe {
                        let (kept, from) =
                            (kept.read(simd, row, len, spare), from.read(simd, row, len, spare.add(PIECE)));
                        let mut piece = Piece { kept, from, to: sink, map, gauges };
                        piece.along(len);
                        gauges = piece.gauges;
                        if sink == spare {
                            to.row(row).scatter(simd, len, spare);
                        }
                    }
                    sink = sink.wrapping_byte_offset(step);
                }
            }
        }
        gauges[0].merged(gauges[1]).sizes()
    }
}

struct Piece<V> {
    kept: *const f64,
    from: *const f64,
    to: *mut f64,
    map: [V; 2],
    gauges: [Gauge<V>; 2],
}

impl<V: Lanes> Step<V> for Piece<V> {
    #[inline(always)]
    unsafe fn step(&mut self, column: usize, count: usize) {
        // SAFETY: the caller's promise.
        unsafe {
            let from = V::load_some(self.from.add(column), count);
            (from.mul_add(self.map[0], self.map[1]) + V::load_some(self.kept.add(column), count))
                .store_some(self.to.add(column), count);
            Gauge::take_turn(&mut self.gauges, from);
        }
    }
}
