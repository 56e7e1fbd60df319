//! What each thread works in and measures, and how slabs of an array are shared out.

use std::ops::Range;

use crate::comm::Communicator;
use crate::simd::{Buffer, Sum};
use crate::wavefront::join;
use crate::workers::Scratch;

pub type Workers = crate::workers::Workers<Worker>;

#[derive(Default)]
pub struct Worker {
    /// Two for matrices, and one for spare rows and fast transforms.
    pub buffers: [Buffer; 3],
    pub measured: Measured,
}

impl Worker {
    pub fn spare(&mut self) -> &mut [f64] {
        self.buffers[2].elements_mut()
    }
}

impl Scratch for Worker {
    fn buffers(&self) -> &[Buffer] {
        &self.buffers
    }

    fn buffers_mut(&mut self) -> &mut [Buffer] {
        &mut self.buffers
    }
}

/// The max norm may leave out a NaN, which the sums then show.
#[derive(Clone, Copy, Default)]
pub struct Sizes {
    pub max_norm: f64,
    pub squares: Sum,
    pub total: Sum,
}

impl Sizes {
    pub fn new(max_norm: f64, squares: f64, total: f64) -> Self {
        Self { max_norm, squares: Sum::of(squares), total: Sum::of(total) }
    }

    pub fn merge(&mut self, other: &Self) {
        self.max_norm = self.max_norm.max(other.max_norm);
        self.squares.merge(&other.squares);
        self.total.merge(&other.total);
    }
}

#[derive(Clone, Copy, Default)]
pub struct Measured {
    pub source: Sizes,
    /// The squares here are those of its residual.
    pub solution: Sizes,
    pub correction: Sizes,
}

impl Measured {
    pub fn merge(&mut self, other: &Self) {
        self.source.merge(&other.source);
        self.solution.merge(&other.solution);
        self.correction.merge(&other.correction);
    }

    /// What all ranks have measured.
    pub fn over_ranks(self, communicator: &mut Option<Communicator>) -> Self {
        let Some(all) = communicator else { return self };
        let mut sizes = [self.source, self.solution, self.correction]
            .map(|own| [own.max_norm, own.squares.value(), own.total.value()]);
        all.reduce(&mut sizes, |_, own, other| [own[0].max(other[0]), own[1] + other[1], own[2] + other[2]]);
        let [source, solution, correction] =
            sizes.map(|[max_norm, squares, total]| Sizes::new(max_norm, squares, total));
        Self { source, solution, correction }
    }

    /// What some workers have measured since the last call.
    pub fn taken_from(workers: &mut [Worker]) -> Self {
        let (first, others) = workers.split_first_mut().expect("there is a worker");
        others.iter_mut().for_each(|other| first.measured.merge(&std::mem::take(&mut other.measured)));
        std::mem::take(&mut first.measured)
    }
}

/// Work on something that can be cut along an axis. The slabs are the same for any number of threads.
pub struct Slabs<'a, P> {
    pub thickness: usize,
    pub cut: &'a (dyn Fn(P, usize) -> (P, P) + Sync),
    pub work: &'a (dyn Fn(Range<usize>, P, &mut Worker) + Sync),
}

impl<P: Send> Slabs<'_, P> {
    /// The `part` has this range of the axis.
    pub fn run(&self, mut part: P, mut range: Range<usize>, workers: &mut [Worker]) {
        let slabs = range.len().div_ceil(self.thickness);
        if let count @ 2.. = workers.len().min(slabs) {
            let middle = range.start + self.thickness * (slabs * (count / 2) / count);
            let ((low, high), (some, others)) =
                ((self.cut)(part, middle - range.start), workers.split_at_mut(count / 2));
            join(|| self.run(low, range.start..middle, some), || self.run(high, middle..range.end, others));
            return;
        }
        while range.len() > self.thickness {
            let (slab, rest) = (self.cut)(part, self.thickness);
            (self.work)(range.start..range.start + self.thickness, slab, &mut workers[0]);
            part = rest;
            range.start += self.thickness;
        }
        if !range.is_empty() {
            (self.work)(range, part, &mut workers[0]);
        }
    }
}
