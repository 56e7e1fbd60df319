//! Work on whole arrays, a piece at a time, on the threads of the caller's pool.

use std::ops::Range;

use crate::simd::{Simd, range_of};
use crate::wavefront::{self, join};
use crate::workers::LEAST_SHARED;

/// About the most points of a piece, whose operands then stay in cache.
pub const PIECE: usize = 2048;

/// Whether work on so many points stays on the caller's thread.
pub fn is_serial(points: usize) -> bool {
    points < 2 * LEAST_SHARED
}

/// The threads that share work on so many points.
pub fn threads_for(points: usize) -> usize {
    if is_serial(points) { 1 } else { rayon::current_num_threads().min(points / LEAST_SHARED) }
}

/// Keeps those threads awake during `work`.
pub fn with_threads_awake<T: Send>(points: usize, work: impl FnOnce() -> T + Send) -> T {
    wavefront::with_threads_awake(threads_for(points), work)
}

/// Gets a range of points and those parts of the outputs. It returns sizes, of which the greatest are wanted.
type Work<'a, const N: usize, const M: usize> = dyn Fn(Range<usize>, [&mut [f64]; N]) -> [f64; M] + Sync + 'a;

/// Cuts outputs of one length into pieces of whole rows. With rows of one point, none is longer than [`PIECE`].
pub fn each<const N: usize, const M: usize>(outputs: [&mut [f64]; N], row: usize, work: &Work<N, M>) -> [f64; M] {
    let len = outputs[0].len();
    share(0..len, outputs, (row.max(1), threads_for(len)), work)
}

fn share<const N: usize, const M: usize>(
    points: Range<usize>,
    mut outputs: [&mut [f64]; N],
    (row, threads): (usize, usize),
    work: &Work<N, M>,
) -> [f64; M] {
    if points.len() <= PIECE.max(row) {
        return work(points, outputs);
    }
    let cut = (points.len() / row / 2).max(1) * row;
    let first = outputs.each_mut().map(|output| output.split_off_mut(..cut).expect("they have one length"));
    let (middle, rest) = (points.start + cut, (row, threads.div_ceil(2)));
    let left = || share(points.start..middle, first, rest, work);
    let right = || share(middle..points.end, outputs, rest, work);
    let (left, right) = if threads > 1 { join(left, right) } else { (left(), right()) };
    std::array::from_fn(|index| left[index].max(right[index]))
}

/// The largest magnitude. It is infinite if any value is not finite.
pub fn peak(values: &[f64]) -> f64 {
    Simd::fastest().vectorise(
        #[inline(always)]
        || range_of(values)[1],
    )
}

/// The same for a whole array.
pub fn shared_peak(values: &[f64]) -> f64 {
    share(0..values.len(), [], (1, threads_for(values.len())), &|points, []| [peak(&values[points])])[0]
}
