//! The most flops and bytes that this machine gives in a second.

use std::hint::black_box;
use std::sync::Mutex;
use std::{fs, iter};

use rayon::ThreadPool;
use stencilmg::probe::{Stream, multiply_adds};
use stencilmg::{Error, Precision};

use crate::shared::timing::{best, seconds};

/// The ceilings of one pool, summed over its threads.
pub struct Ceilings {
    pub threads: usize,
    /// Of one thread while all are busy, in Hz.
    pub clock: f64,
    /// In f32 and in f64.
    pub peaks: [Peak; 2],
    /// From the smallest working set to the largest.
    pub curve: Vec<Bandwidth>,
}

pub struct Peak {
    pub flops: f64,
    pub lanes: usize,
}

/// Bytes a second. Read-modify-write counts each byte both ways.
pub struct Bandwidth {
    pub working_set: usize,
    pub read: f64,
    pub modify: f64,
}

impl Bandwidth {
    pub fn better(&self) -> f64 {
        self.read.max(self.modify)
    }
}

impl Ceilings {
    /// Spends `budget` seconds on each number, with working sets of up to `largest` bytes.
    pub fn measure(pool: &ThreadPool, budget: f64, largest: usize) -> Result<Self, Error> {
        let threads = pool.current_num_threads();
        let on_all = |work: &(dyn Fn(usize) + Sync)| best(budget, || seconds(|| pool.broadcast(|on| work(on.index()))));

        const ROUNDS: usize = 1 << 21;
        let clock = (2 * ROUNDS) as f64 / on_all(&|_| dependent_pairs(ROUNDS));
        let peaks = [Precision::F32, Precision::F64].map(|precision| {
            let [flops, lanes] = multiply_adds(precision, ROUNDS);
            Peak { flops: (threads * flops) as f64 / on_all(&|_| _ = multiply_adds(precision, ROUNDS)), lanes }
        });

        let share = (largest / threads).next_power_of_two();
        let streams: Result<Vec<_>, _> = pool.broadcast(|_| Stream::new(share).map(Mutex::new)).into_iter().collect();
        let streams = streams?;
        let rate = |bytes: usize, pass: fn(&mut Stream, usize)| {
            // Enough laps to dwarf the waking of the threads.
            let laps = ((largest / 4 / threads).max(32 << 20) / bytes).max(1);
            let time = on_all(&|thread| {
                let stream = &mut streams[thread].lock().expect("no thread has panicked");
                (0..laps).for_each(|_| pass(stream, bytes));
            });
            (threads * laps * bytes) as f64 / time
        };
        let sizes = iter::successors(Some(16 << 10), |bytes| Some(2 * bytes)).take_while(|&bytes| bytes <= share);
        let curve = sizes.map(|bytes| Bandwidth {
            working_set: threads * bytes,
            read: rate(bytes, Stream::read),
            modify: 2.0 * rate(bytes, Stream::modify),
        });
        Ok(Self { threads, clock, peaks, curve: curve.collect() })
    }

    pub fn memory(&self) -> &Bandwidth {
        self.curve.last().expect("a curve has points")
    }

    /// The largest measured working set that is no larger than this.
    pub fn holding(&self, bytes: f64) -> &Bandwidth {
        self.curve.iter().rfind(|point| point.working_set as f64 <= bytes).unwrap_or(&self.curve[0])
    }

    /// Each cache, and memory. A cache is measured about half full.
    pub fn levels(&self) -> Vec<(String, &Bandwidth)> {
        let caches = cache_sizes();
        let mut levels: Vec<_> = (caches.iter().enumerate())
            .map(|(index, &bytes)| {
                // The last cache is taken to be shared, and the others to be a thread's own.
                let copies = if index + 1 == caches.len() { 1 } else { self.threads };
                (format!("L{}", index + 1), self.holding((copies * bytes / 2) as f64))
            })
            .collect();
        levels.push(("memory".into(), self.memory()));
        levels
    }
}

/// A rotation and an addition take a cycle each, and each waits for the other.
fn dependent_pairs(rounds: usize) {
    let (mut value, step) = black_box((1u64, 3u64));
    for _ in 0..rounds {
        value = value.rotate_left(7).wrapping_add(step);
    }
    black_box(value);
}

/// The sizes of the data caches, where the system tells them. Elsewhere the steps of the curve show them.
fn cache_sizes() -> Vec<usize> {
    let read = |index, name| fs::read_to_string(format!("/sys/devices/system/cpu/cpu0/cache/index{index}/{name}")).ok();
    let caches = (0..).map_while(|index: usize| read(index, "type").zip(read(index, "size")));
    let data = caches.filter(|(kind, _)| kind.trim() != "Instruction");
    data.filter_map(|(_, size)| Some(size.trim().strip_suffix('K')?.parse::<usize>().ok()? << 10)).collect()
}
