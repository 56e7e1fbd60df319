//! Solves many cyclic tridiagonal systems at once, one in each lane.
//!
//! A line is `rest x + Σ link (x - neighbour)`. Eliminating in that form adds only positive numbers, so a pivot keeps
//! its digits however flat the cells are. The loops are over plain slices, which the compiler puts in lanes.

use ndarray::NdFloat;

/// Pieces of lines, side by side. Each array is a sequence of steps along them.
pub struct Lines<'a, T> {
    /// From the point before. A whole line's first link comes from its last point, and is 0 between walls.
    pub links: &'a mut [T],
    pub rests: &'a mut [T],
    /// The right-hand side, and in the end the solution.
    pub values: &'a mut [T],
    /// What elimination leaves of the point before the first: its link to the last, and gains in its rest and value.
    pub before: [&'a mut [T]; 3],
}

impl<'a, T: NdFloat> Lines<'a, T> {
    /// The elements of scratch for so many lines of this length.
    pub fn scratch_len(len: usize, count: usize) -> usize {
        3 * (len + 1) * count
    }

    /// Takes its room from the front of `scratch`.
    #[inline(always)]
    pub fn new(len: usize, count: usize, scratch: &mut &'a mut [T]) -> Self {
        let [links, rests, values, before @ ..] = [len, len, len, 1, 1, 1]
            .map(|steps| scratch.split_off_mut(..steps * count).expect("scratch is sized when the solver is built"));
        Self { links, rests, values, before }
    }

    /// Solves whole lines.
    #[inline(always)]
    pub fn solve(&mut self) {
        self.eliminate();
        let (last, [_, rests, values]) = (self.values.len() - self.before[0].len(), &mut self.before);
        for (((value, &rest), before), &gain) in
            self.values[last..].iter_mut().zip(&self.rests[last..]).zip(&mut **values).zip(&**rests)
        {
            *value = (*value + *before) * invert(rest + gain);
            *before = *value;
        }
        self.substitute();
    }

    /// Eliminates all points but the last. Each is left with its shares of the next and of the one before the first.
    #[inline(always)]
    pub fn eliminate(&mut self) {
        let [spikes, rests_before, values_before] = &mut self.before;
        let count = spikes.len();
        spikes.copy_from_slice(&self.links[..count]);
        rests_before.fill(T::zero());
        values_before.fill(T::zero());
        for start in (0..self.values.len() - count).step_by(count) {
            let (links, next_links) = self.links[start..].split_at_mut(count);
            let (rests, next_rests) = self.rests[start..].split_at_mut(count);
            let (values, next_values) = self.values[start..].split_at_mut(count);
            let (next_links, next_rests, next_values) =
                (&next_links[..count], &mut next_rests[..count], &mut next_values[..count]);
            let (rests_before, values_before) = (&mut rests_before[..count], &mut values_before[..count]);
            for k in 0..count {
                let (link, spike, rest, value) = (next_links[k], spikes[k], rests[k], values[k]);
                let inverse = invert(rest + link + spike);
                let (to_next, to_before) = (link * inverse, spike * inverse);
                next_rests[k] += to_next * rest;
                next_values[k] += to_next * value;
                rests_before[k] += to_before * rest;
                values_before[k] += to_before * value;
                // Subnormal numbers are slow.
                spikes[k] = if to_before > T::epsilon() * T::epsilon() { to_next * spike } else { T::zero() };
                (links[k], rests[k], values[k]) = (to_next, to_before, value * inverse);
            }
        }
    }

    /// Finds the other points, once the values of the last and of the one before the first are the solution there.
    #[inline(always)]
    pub fn substitute(&mut self) {
        let (before, count) = (&*self.before[2], self.before[2].len());
        for start in (0..self.values.len() - count).step_by(count).rev() {
            let (values, next) = self.values[start..].split_at_mut(count);
            let (to_next, to_before, next) =
                (&self.links[start..][..count], &self.rests[start..][..count], &next[..count]);
            for k in 0..count {
                values[k] += to_next[k] * next[k] + to_before[k] * before[k];
            }
        }
    }
}

/// A pivot of 0 ends a piece that floats.
#[inline(always)]
fn invert<T: NdFloat>(pivot: T) -> T {
    if pivot > T::min_positive_value() { pivot.recip() } else { T::zero() }
}
