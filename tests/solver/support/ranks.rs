//! Teams of threads stand in for MPI ranks, so that tests of split grids need only Rust.

use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use stencilmg::probe::{Portions, Transport};

struct Channels {
    rank: usize,
    to: Vec<Sender<Vec<u8>>>,
    from: Vec<Mutex<Receiver<Vec<u8>>>>,
}

impl Transport for Channels {
    fn rank(&self) -> usize {
        self.rank
    }

    fn ranks(&self) -> usize {
        self.to.len()
    }

    fn swap(&self, to: usize, sent: &[u8], from: usize, received: &mut [u8]) {
        if !sent.is_empty() {
            self.to[to].send(sent.to_vec()).unwrap();
        }
        if !received.is_empty() {
            received.copy_from_slice(
                &self.from[from].lock().unwrap().recv_timeout(Duration::from_secs(120)).expect("no rank hangs"),
            );
        }
    }

    fn gather(&self, own: &[u8], all: &mut [u8]) {
        (0..self.ranks()).for_each(|to| self.swap(to, own, 0, &mut []));
        all.chunks_mut(own.len().max(1)).enumerate().for_each(|(from, theirs)| self.swap(0, &[], from, theirs));
    }

    fn all_to_all(&self, (sent, out): (&[f64], &Portions), (received, back): (&mut [f64], &Portions)) {
        let portion =
            |of: &Portions, rank: usize| of.starts[rank] as usize..(of.starts[rank] + of.counts[rank]) as usize;
        (0..self.ranks()).for_each(|to| self.swap(to, bytemuck::cast_slice(&sent[portion(out, to)]), 0, &mut []));
        for from in 0..self.ranks() {
            self.swap(0, &[], from, bytemuck::cast_slice_mut(&mut received[portion(back, from)]));
        }
    }
}

pub fn on_ranks<T: Send>(ranks: usize, work: impl Fn(usize, Arc<dyn Transport>) -> T + Sync) -> Vec<T> {
    let mut teams: Vec<_> = (0..ranks).map(|rank| Channels { rank, to: Vec::new(), from: Vec::new() }).collect();
    for (from, to) in (0..ranks).flat_map(|from| (0..ranks).map(move |to| (from, to))) {
        let (sender, receiver) = channel();
        teams[from].to.push(sender);
        teams[to].from.push(Mutex::new(receiver));
    }
    std::thread::scope(|scope| {
        let work = &work;
        let threads: Vec<_> =
            teams.into_iter().map(|team| scope.spawn(move || work(team.rank, Arc::new(team)))).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}

/// Repeatable values between -1 and 1, as a function of the position.
pub fn noise([x, y, z]: [f64; 3]) -> f64 {
    (43758.5453 * (12.9898 * x + 78.233 * y + 37.719 * z).sin()).fract()
}
