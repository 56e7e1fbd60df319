//! The planes, rows or columns that the next level keeps along one axis.

use std::cell::Cell;
use std::ops::Range;

use stencilmg_stencils::{StencilError, memory};

use crate::grid::kernels::fill;
use crate::simd::Element;

/// Kept indices that are evenly spaced: all of a stretch, or every other one.
#[derive(Clone)]
struct Run {
    coarse: Range<usize>,
    /// The fine index of the first.
    fine: usize,
    stride: usize,
}

/// No two dropped indices are neighbours.
#[derive(Clone)]
pub struct Split {
    runs: Vec<Run>,
    fine_count: usize,
}

impl Split {
    pub fn new(is_dropped: &[bool]) -> Result<Self, StencilError> {
        let mut runs: Vec<Run> = Vec::new();
        for (coarse, fine) in (0..is_dropped.len()).filter(|&index| !is_dropped[index]).enumerate() {
            memory::make_room(&mut runs, 1)?;
            match runs.last_mut() {
                Some(run) if run.coarse.len() == 1 => (run.stride, run.coarse.end) = (fine - run.fine, coarse + 1),
                Some(run) if fine == run.fine + run.coarse.len() * run.stride => run.coarse.end += 1,
                _ => runs.push(Run { coarse: coarse..coarse + 1, fine, stride: 1 }),
            }
        }
        Ok(Self { runs, fine_count: is_dropped.len() })
    }

    /// The coarse count.
    pub fn count(&self) -> usize {
        self.runs.last().map_or(0, |run| run.coarse.end)
    }

    pub fn coarsens(&self) -> bool {
        self.count() < self.fine_count
    }

    #[inline]
    pub fn fine(&self, coarse: usize) -> usize {
        let run = &self.runs[self.runs.partition_point(|run| run.coarse.end <= coarse)];
        run.fine + (coarse - run.coarse.start) * run.stride
    }

    /// How many of the indices before a fine one are kept.
    pub fn kept_before(&self, fine: usize) -> usize {
        let run = self.runs[..self.runs.partition_point(|run| run.fine < fine)].last();
        run.map_or(0, |run| {
            (run.coarse.start + ((fine - run.fine + run.stride - 1) >> (run.stride - 1))).min(run.coarse.end)
        })
    }

    /// The coarse index of a fine one that is kept.
    #[inline]
    pub fn coarse(&self, fine: usize) -> Option<usize> {
        let run = self.runs.iter().rfind(|run| run.fine <= fine)?;
        let coarse = run.coarse.start + ((fine - run.fine) >> (run.stride - 1));
        ((fine - run.fine) & (run.stride - 1) == 0 && coarse < run.coarse.end).then_some(coarse)
    }

    /// Copies the kept values of a fine row, which has an even length, to a coarse one.
    #[inline(always)]
    pub fn pick<T: Copy>(&self, fine: &[Cell<T>], coarse: &[Cell<T>]) {
        for run in &self.runs {
            let to = coarse[run.coarse.clone()].iter();
            let (pairs, _) = fine[run.fine & !1..].as_chunks::<2>();
            match (run.stride, run.fine % 2) {
                (1, _) => to.zip(&fine[run.fine..]).for_each(|(to, from)| to.set(from.get())),
                (_, 0) => to.zip(pairs).for_each(|(to, [even, _])| to.set(even.get())),
                _ => to.zip(pairs).for_each(|(to, [_, odd])| to.set(odd.get())),
            }
        }
    }

    /// The transpose of that: all other values of the fine row become 0.
    #[inline(always)]
    pub fn spread<T: Element>(&self, coarse: &[T], fine: &[Cell<T>]) {
        let mut done = 0;
        for run in &self.runs {
            fill(&fine[done..run.fine], T::zeroed());
            let (last, from) = coarse[run.coarse.clone()].split_last().expect("a run has an index");
            let to = &fine[run.fine..];
            match run.stride {
                1 => to.iter().zip(from).for_each(|(to, from)| to.set(*from)),
                _ => to.as_chunks::<2>().0.iter().zip(from).for_each(|([even, odd], from)| {
                    even.set(*from);
                    odd.set(T::zeroed());
                }),
            }
            done = run.fine + run.stride * from.len() + 1;
            fine[done - 1].set(*last);
        }
        fill(&fine[done..], T::zeroed());
    }
}
