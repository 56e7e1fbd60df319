//! Diagonalisation on a grid in slabs. Each rank takes its own planes to their modes, and the lines cross the ranks.
//!
//! So the ranks deal the modes out, and each solves whole lines for some. That goes a batch at a time, which stays in cache.

use std::ops::Range;

use faer::MatMut;
use ndarray::{ArrayView3, ArrayViewMut3};
use stencilmg_stencils::{StencilError, memory, strided};

use super::kernels::ALIGNMENT;
use super::table::{matrix, pitch_for};
use super::worker::{Slabs, Worker};
use crate::comm::{Communicator, Portions, Slices};
use crate::driver::{Scalar, View};
use crate::simd::{Buffer, Span};

/// About the bytes of a batch for each thread, and its fewest lines.
const BATCH: usize = 1 << 18;
const LEAST_LINES: usize = 64;

/// The rows of a batch that a thread copies at a time.
const ROWS: usize = 32;

/// Solves for the lines of a matrix, given the mode of the first.
type Solve<'a, E> = dyn Fn(usize, MatMut<E>, &mut [Worker]) + 'a;

pub struct Split {
    /// The planes of each rank.
    owners: Vec<Span>,
    rank: usize,
    /// The most threads that any has.
    threads: usize,
    is_ring: bool,
    /// The lines that a rank gets in a batch, and the distance between their rows.
    width: usize,
    pitch: usize,
    /// For f32 and f64: a batch as this rank's planes of all its lines, and as all planes of this rank's.
    portions: Vec<[Portions; 2]>,
    batches: [Buffer; 2],
    /// The planes below and above this rank's, for a residual.
    beyond: Vec<f64>,
}

impl Split {
    pub fn new(owners: Vec<Span>, all: &mut Communicator) -> Self {
        let mut threads = [rayon::current_num_threads()];
        all.reduce(&mut threads, |_, own, other| own.max(other));
        let (portions, batches, beyond) = Default::default();
        Self {
            owners,
            rank: all.rank(),
            threads: threads[0],
            is_ring: false,
            width: 0,
            pitch: 0,
            portions,
            batches,
            beyond,
        }
    }

    pub fn own(&self) -> Range<usize> {
        let Span { start, end } = self.owners[self.rank];
        start as usize..end as usize
    }

    fn planes(&self) -> usize {
        self.owners[self.owners.len() - 1].end as usize
    }

    /// For planes of so many points, and of so many modes with their padding.
    pub fn fit(&mut self, [points, modes]: [usize; 2], is_ring: bool, all: &Communicator) -> Result<(), StencilError> {
        let (ranks, own) = (self.owners.len(), self.own().len());
        let widest = self.threads * (BATCH / size_of::<f64>() / self.planes()).max(LEAST_LINES);
        self.width = modes.div_ceil(ranks * modes.div_ceil(ranks * widest)).next_multiple_of(ALIGNMENT.min(modes));
        // The padding of such rows would be sent too.
        self.width -= if self.width.is_multiple_of(128) { ALIGNMENT } else { 0 };
        (self.pitch, self.is_ring) = (pitch_for(self.width).next_multiple_of(2), is_ring);
        self.portions.clear();
        for row in [self.pitch / 2, self.pitch] {
            let gathered: Vec<_> = self.owners.iter().map(|planes| planes.len() * row).collect();
            self.portions.push([all.portions(&vec![own * row; ranks])?, all.portions(&gathered)?]);
        }
        let rows = [ranks * own, self.planes()].map(|rows| rows.max(1) * self.pitch * size_of::<f64>());
        self.batches.iter_mut().zip(rows).try_for_each(|(batch, bytes)| batch.reserve(bytes))?;
        memory::resize(&mut self.beyond, 2 * points, 0.0)
    }

    /// Solves the lines of some planes, which have so many modes and lie so far apart.
    pub fn solve_lines<E: Scalar>(
        &mut self,
        (work, [modes, distance]): (&mut [E], [usize; 2]),
        (workers, all): (&mut [Worker], &mut Communicator),
        solve: &Solve<E>,
    ) {
        let (own, planes, Self { owners, rank, width, pitch, portions, batches: [dealt, lines], .. }) =
            (self.own().len(), self.planes(), self);
        let (ranks, width, pitch, [to_lines, of_lines]) = (owners.len(), *width, *pitch, &portions[size_of::<E>() / 8]);
        for first in (0..modes).step_by(ranks * width) {
            let share = |rank: usize| modes.min(first + rank * width)..modes.min(first + (rank + 1) * width);
            let source = &*work;
            each_row(&mut dealt.elements_mut()[..ranks * own * pitch], pitch, workers, &|row, to| {
                let share = share(row / own);
                to[..share.len()].copy_from_slice(&source[row % own * distance..][share]);
            });
            all.all_to_all((dealt.elements(), to_lines), (lines.elements_mut(), of_lines));
            if !share(*rank).is_empty() {
                solve(share(*rank).start, matrix(lines.elements_mut(), [planes, share(*rank).len()], pitch), workers);
            }
            all.all_to_all((lines.elements(), of_lines), (dealt.elements_mut(), to_lines));
            let solved = dealt.elements::<E>();
            each_row(&mut work[..own * distance], distance, workers, &|plane, to| {
                for (rank, share) in (0..ranks).map(share).enumerate() {
                    to[share.clone()].copy_from_slice(&solved[(rank * own + plane) * pitch..][..share.len()]);
                }
            });
        }
    }

    /// The planes of an array that lie below and above this rank's, unless a wall is in the way.
    pub fn beyond(&mut self, values: &View, all: &mut Communicator) -> [Option<View<'_>>; 2] {
        let ([_, rows, columns], own, count) = (values.shape(), self.owners[self.rank], self.planes());
        let Self { owners, beyond, is_ring, .. } = self;
        let len = rows * columns;
        all.exchange(
            Slices { owners, period: is_ring.then_some(count), bytes: len * size_of::<f64>() },
            &|rank| owners[rank].grown(usize::from(!owners[rank].is_empty())),
            &mut |plane, sent| {
                let to =
                    ArrayViewMut3::from_shape([1, rows, columns], bytemuck::cast_slice_mut(sent)).expect("a plane");
                let plane = (plane - own.start) as usize;
                match values.view().planes(plane..plane + 1) {
                    View::F32(from) => strided::copy(from, to, |to: &mut f64, from, _| *to = from.into()),
                    View::F64(from) => strided::copy(from, to, |to, from, _| *to = from),
                }
            },
            &mut |plane, received| {
                beyond[usize::from(plane >= own.end) * len..][..len].copy_from_slice(bytemuck::cast_slice(received));
            },
        );
        [(0, own.start > 0), (1, own.end < count as isize)].map(|(side, is_inner)| {
            let plane = ArrayView3::from_shape([1, rows, columns], &self.beyond[side * len..][..len]).expect("a plane");
            (is_inner || self.is_ring).then_some(View::F64(plane))
        })
    }

    pub fn bytes(&self) -> usize {
        self.batches.iter().map(Buffer::bytes).sum::<usize>() + size_of_val(&self.beyond[..])
    }
}

fn each_row<E: Scalar>(values: &mut [E], len: usize, workers: &mut [Worker], work: &(dyn Fn(usize, &mut [E]) + Sync)) {
    let slabs = Slabs::<&mut [E]> {
        thickness: ROWS,
        cut: &|values, at| values.split_at_mut(at * len),
        work: &|rows, values, _| rows.zip(values.chunks_mut(len)).for_each(|(row, values)| work(row, values)),
    };
    let rows = values.len() / len;
    slabs.run(values, 0..rows, workers);
}
