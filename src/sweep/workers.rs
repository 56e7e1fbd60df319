//! Runs the tiles of a pass on the caller's rayon pool.
//!
//! A [`View`] is not `Sync`, so handing a job to the threads is `unsafe`. The job may read anything that it does not
//! write. What it writes, only the tile, band or piece that owns the point may touch, and all else that it captures must
//! be fit to share.
#![expect(unsafe_code, reason = "it hands views to the threads")]

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

use stencilmg_stencils::StencilError;

use super::Mesh;
use crate::comm::Communicator;
use crate::simd::kernel::Tally;
use crate::simd::{Buffer, Rect, Region, Simd, View};

/// What a tile reports: a tally of each of its outputs.
pub type Tallies = [Tally; 4];

pub fn add(sums: &mut [Tally], parts: &[Tally]) {
    sums.iter_mut().zip(parts).for_each(|(sum, part)| *sum += *part);
}

/// The first tile of a worker's share that nobody has taken, alone on its cache line.
#[derive(Default)]
#[repr(align(128))]
struct Next(AtomicUsize);

/// A job on its way to the threads.
struct HandedOver<'a, Job: ?Sized>(&'a Job);

// SAFETY: it is made only within the `unsafe` methods here, whose callers promise that the job can be shared.
unsafe impl<Job: ?Sized> Sync for HandedOver<'_, Job> {}

impl<Job: ?Sized> HandedOver<'_, Job> {
    fn get(&self) -> &Job {
        self.0
    }
}

pub struct Workers {
    pub simd: Simd,
    pub team: Option<Communicator>,
    /// Spare room for halos from other ranks.
    pub(super) halos: Vec<[Buffer; 2]>,
    scratch: Vec<Buffer>,
    next: Vec<Next>,
    results: Vec<Mutex<Tallies>>,
}

impl Workers {
    /// As many workers as there can be threads, but no more than there are tiles.
    pub fn new(simd: Simd, team: Option<Communicator>, tiles: usize) -> Self {
        let cores = || std::thread::available_parallelism().map_or(1, usize::from);
        let count = if tiles <= 1 { 1 } else { rayon::current_num_threads().max(cores()).min(tiles) };
        Self {
            simd,
            team,
            halos: Vec::new(),
            scratch: (0..count).map(|_| Buffer::default()).collect(),
            next: (0..count).map(|_| Next::default()).collect(),
            results: (0..tiles).map(|_| Mutex::default()).collect(),
        }
    }

    /// Gives the first so many workers this much scratch.
    pub fn reserve(&mut self, workers: usize, bytes: usize) -> Result<(), StencilError> {
        self.scratch.iter_mut().take(workers).try_for_each(|scratch| scratch.reserve(bytes))
    }

    pub fn bytes(&self) -> usize {
        self.scratch.iter().chain(self.halos.as_flattened()).map(Buffer::bytes).sum::<usize>()
            + self.team.as_ref().map_or(0, Communicator::bytes)
    }

    /// How many threads a pass over this many tiles would use now.
    pub fn threads(&self, tiles: usize) -> usize {
        let most = tiles.min(self.scratch.len());
        if most > 1 { most.min(rayon::current_num_threads()) } else { 1 }
    }

    /// Runs a job on every tile, and adds up their tallies in a fixed order.
    ///
    /// # Safety
    /// The job must keep the rule of this module.
    pub unsafe fn run(&mut self, mesh: &Mesh, job: &dyn Fn(Region, &mut Buffer) -> Tallies) -> Tallies {
        // SAFETY: the caller's promise.
        let mut values = unsafe { self.run_own(mesh, job) }.map(|Tally { peak, squares, sum }| [peak, squares, sum]);
        self.reduce(mesh, values.as_flattened_mut(), |index, a, b| if index % 3 == 0 { a.max(b) } else { a + b });
        values.map(|[peak, squares, sum]| Tally { peak, squares, sum })
    }

    /// [`Communicator::reduce`], if the level is split.
    pub fn reduce(&mut self, mesh: &Mesh, values: &mut [f64], combine: impl Fn(usize, f64, f64) -> f64) {
        self.team.iter_mut().filter(|_| mesh.is_split).for_each(|team| team.reduce(values, &combine));
    }

    unsafe fn run_own(&mut self, mesh: &Mesh, job: &dyn Fn(Region, &mut Buffer) -> Tallies) -> Tallies {
        let tiles = mesh.tile_count();
        let threads = self.threads(tiles);
        let mut sum = Tallies::default();
        if threads == 1 || tiles > self.results.len() {
            self.in_order(mesh, |tile, scratch| add(&mut sum, &job(tile, scratch)));
            return sum;
        }
        // A worker starts on its own share, which its cache may still hold, and then helps the others.
        let Self { scratch, next, results, .. } = self;
        let job = HandedOver(job);
        let share_start = |worker: usize| worker * tiles / threads;
        (0..threads).for_each(|worker| next[worker].0.store(share_start(worker), Relaxed));
        fork(&mut scratch[..threads], 0, &|worker, scratch| {
            for share in (worker..threads).chain(0..worker) {
                let taken = std::iter::repeat_with(|| next[share].0.fetch_add(1, Relaxed));
                for tile in taken.take_while(|&tile| tile < share_start(share + 1)) {
                    let tallies = job.get()(mesh.tile(tile), scratch);
                    *results[tile].lock().unwrap_or_else(PoisonError::into_inner) = tallies;
                }
            }
        });
        let results =
            results[..tiles].iter_mut().map(|result| *result.get_mut().unwrap_or_else(PoisonError::into_inner));
        results.for_each(|tallies| add(&mut sum, &tallies));
        sum
    }

    /// Splits a range among at most so many workers. The job must give the same result however it is split.
    ///
    /// # Safety
    /// The job must keep the rule of this module.
    pub unsafe fn bands(&mut self, range: Range<usize>, most: usize, job: &dyn Fn(Range<usize>, &mut Buffer)) {
        let threads = self.threads(most.min(range.len()));
        let edge = |worker: usize| range.start + worker * range.len() / threads;
        if !range.is_empty() {
            let job = HandedOver(job);
            fork(&mut self.scratch[..threads], 0, &|worker, scratch| {
                job.get()(edge(worker)..edge(worker + 1), scratch)
            });
        }
    }

    /// Scratch for work on this thread alone.
    pub(super) fn own_scratch(&mut self) -> &mut Buffer {
        &mut self.scratch[0]
    }

    /// Runs a job on each tile in turn, on this thread.
    pub fn in_order(&mut self, mesh: &Mesh, mut job: impl FnMut(Region, &mut Buffer)) {
        (0..mesh.tile_count()).for_each(|tile| job(mesh.tile(tile), &mut self.scratch[0]));
    }

    /// `vector ← 0`.
    pub fn clear(&mut self, mesh: &Mesh, vector: View) {
        let simd = self.simd;
        // SAFETY: the job touches only the piece that it is given.
        unsafe {
            self.each(mesh, &|plane, rect| {
                simd.fill(vector.plane(plane), rect, 0.0);
                Tally::default()
            })
        };
    }

    /// Runs a pointwise job on pieces small enough to stay in the nearest cache from one kernel to the next.
    ///
    /// # Safety
    /// The job must keep the rule of this module.
    pub unsafe fn each(&mut self, mesh: &Mesh, job: &dyn Fn(isize, Rect) -> Tally) -> Tally {
        // SAFETY: the caller's promise.
        unsafe { self.each_of(mesh, &|plane, rect| [job(plane, rect); 4])[0] }
    }

    /// The same with several tallies.
    ///
    /// # Safety
    /// The job must keep the rule of this module.
    pub unsafe fn each_of(&mut self, mesh: &Mesh, job: &dyn Fn(isize, Rect) -> Tallies) -> Tallies {
        // SAFETY: the caller's promise.
        unsafe {
            self.run(mesh, &|[planes, rows, columns], _| {
                let mut sums = Tallies::default();
                for plane in planes {
                    rows.chunks(rows_in_cache(columns.len()))
                        .for_each(|rows| add(&mut sums, &job(plane, [rows, columns])));
                }
                sums
            })
        }
    }
}

/// How many rows of this length, in f64, leave room for a few more operands in the nearest cache.
pub fn rows_in_cache(columns: usize) -> usize {
    (1100 / columns.max(16)).max(1)
}

fn fork(scratch: &mut [Buffer], first: usize, work: &(impl Fn(usize, &mut Buffer) + Sync)) {
    if let [only] = scratch {
        return work(first, only);
    }
    let middle = scratch.len() / 2;
    let (left, right) = scratch.split_at_mut(middle);
    rayon::join(|| fork(left, first, work), || fork(right, first + middle, work));
}
