//! Line relaxation: cuts a level into bundles of parallel lines, and shares them among the workers.
#![expect(unsafe_code, reason = "it hands views to the threads")]

use super::{Operator, Sharing, Workers};
use crate::Precision;
use crate::comm::Communicator;
use crate::simd::kernel::{Bundle, Ends, Lines};
use crate::simd::{BLOCK, Buffer, Span, View};

/// The points of a bundle that fit in a core's own cache.
const POINTS: usize = 48 << 10;

impl Operator {
    /// The axis that a bundle's lines lie side by side on, and the most that it has.
    fn bundling(&self, axis: usize) -> (usize, usize) {
        let (len, mesh) = (self.mesh.shape[axis], &self.mesh);
        let (across, lines) = match axis {
            2 => (usize::from(mesh.shape[1] > 1), 2 * BLOCK),
            // Memory streams best in long pieces of rows.
            _ => (2, (POINTS / len).max(12 * BLOCK).next_multiple_of(BLOCK)),
        };
        (across, lines.min(mesh.shape[across]))
    }

    /// The elements of scratch that lines along an axis need.
    pub fn line_scratch(&self, axis: usize) -> usize {
        Bundle::scratch_len(axis, self.mesh.region()[axis].len(), self.bundling(axis).1)
    }

    /// `y ← y + factor T⁻¹ defect`, where `T` is the part of the operator that lies within lines along an axis.
    pub fn relax_lines(&self, workers: &mut Workers, axis: usize, defect: View, y: View, factor: f64) {
        let links = &self.links;
        let (simd, whole, (across, lines)) = (workers.simd, self.mesh.region(), self.bundling(axis));
        let (other, strips) = (3 - axis - across, whole[across].len().div_ceil(lines));
        let count = if whole[0].is_empty() { 0 } else { whole[other].len() * strips };
        let pass = |workers: &mut Workers, ends: Ends| {
            // SAFETY: each line lies in one bundle, and only that bundle touches its points of `y` and its ends.
            unsafe {
                workers.bands(0..count, self.mesh.tile_count(), &|bundles, scratch| {
                    for bundle in bundles {
                        let (mut region, first) = (whole, whole[across].start + (bundle % strips * lines) as isize);
                        region[other] = Span::single(whole[other].start + (bundle / strips) as isize);
                        region[across] = Span::of(lines).shifted(first).meet(whole[across]);
                        simd.lines(Bundle { links, axis, region, defect, y, factor, ends, scratch });
                    }
                })
            }
        };
        let Some(Sharing { owners, .. }) = self.sharing.as_ref().filter(|_| axis == 0) else {
            return pass(workers, Ends::Whole);
        };
        // Each rank reduces its piece of a line to its last point. Those make a short line, which all of them solve.
        let ([mut ends, mut scratch], [_, rows, columns]) = (workers.halos.pop().unwrap_or_default(), whole);
        let (region, count) = ([Span::of(5), rows, columns], rows.len() * columns.len());
        ends.grow(8 * 5 * count);
        pass(workers, Ends::Reported(ends.view_mut(Precision::F64, region, columns.len())));
        let team = workers.team.as_mut().expect("a level is split only within a team");
        join_pieces(team, owners, &mut ends.elements_mut()[..5 * count], &mut scratch);
        pass(workers, Ends::Known(ends.view(Precision::F64, region, columns.len())));
        workers.halos.push([ends, scratch]);
    }
}

/// Replaces the [`Ends::Reported`] of this rank's pieces of lines by their [`Ends::Known`].
fn join_pieces(team: &mut Communicator, owners: &[Span], ends: &mut [f64], scratch: &mut Buffer) {
    let (count, rank) = (ends.len() / 5, team.rank());
    let pieces = |ranks: &[Span]| ranks.iter().filter(|planes| !planes.is_empty()).count();
    let (own, len) = (pieces(&owners[..rank]), pieces(owners));
    scratch.grow(8 * Lines::<f64>::scratch_len(len, count));
    let mut lines = Lines::new(len, count, &mut scratch.elements_mut::<f64>());
    lines.rests.fill(0.0);
    lines.values.fill(0.0);
    let reported = team.gather(ends).chunks(5 * count).zip(owners).filter(|(_, planes)| !planes.is_empty());
    for (piece, (theirs, _)) in reported.enumerate() {
        let [before, last] = [piece + len - 1, piece].map(|step| step % len * count);
        lines.links[last..][..count].copy_from_slice(&theirs[..count]);
        for k in 0..count {
            lines.rests[before + k] += theirs[count + k];
            lines.values[before + k] += theirs[2 * count + k];
            lines.rests[last + k] += theirs[3 * count + k];
            lines.values[last + k] += theirs[4 * count + k];
        }
    }
    lines.solve();
    for (known, step) in ends.chunks_mut(count).zip([own + len - 1, own]) {
        known.copy_from_slice(&lines.values[step % len * count..][..count]);
    }
}
