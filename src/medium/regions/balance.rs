//! The sum of the equations over each loose region. The fluxes within it cancel before any rounding, which leaves
//! `Σ leak u = Σ f`.

use std::ops::Range;

use stencilmg_stencils::{StencilError, memory};

use super::{Regions, Run};
use crate::comm::{Communicator, agree, any, most, total};
use crate::driver::{Excess, ROUNDING};
use crate::grid::{Balanced, Mesh, Moved};
use crate::medium::assemble::Volumes;
use crate::medium::weights::Weights;
use crate::simd::{Simd, Total};

/// A source balances in a region if its sum is below this share of its magnitudes, which allows for an array in f32. So it
/// does if the sum is rounding beside the magnitudes in another region.
const BALANCED: f64 = 1e-7;

/// The regions with what their sums need.
pub struct Balances<'a> {
    pub regions: &'a mut Regions,
    pub mesh: &'a Mesh,
    pub weights: &'a Weights,
    pub volumes: &'a Volumes,
    pub simd: Simd,
    pub communicator: &'a mut Option<Communicator>,
}

/// What is added up over each region.
#[derive(Clone, Copy)]
enum Terms<'a> {
    Masses,
    Source(&'a [f64]),
    /// What the region's mass must make up: `f - leak u`, or if it floats `-volume u`.
    Lack {
        u: &'a [f64],
        f: &'a [f64],
    },
}

impl Balances<'_> {
    /// Finds out which of the new regions float, and their masses. Unless it `may_leak`, all do.
    pub fn measure(&mut self, may_leak: bool) -> Result<(), StencilError> {
        let Regions { floats, masses, sums, .. } = self.regions;
        let count = sums.of_regions.len();
        floats.clear();
        let outcome = memory::resize(floats, count, !may_leak).and_then(|()| memory::ensure(masses, count));
        agree(self.communicator, outcome)?;
        self.add_up(Terms::Masses);
        let Regions { floats, sums, .. } = self.regions;
        floats.iter_mut().zip(&sums.of_regions).for_each(|(floats, [leak])| *floats |= leak.size == 0.0);
        self.regions.floating = self.count_floating(|_| true);
        if may_leak && self.regions.floating > 0 {
            self.add_up(Terms::Masses);
        }
        let Regions { masses, sums, .. } = self.regions;
        masses.clear();
        masses.extend(sums.of_regions.iter().map(|[mass]| mass.value()));
        Ok(())
    }

    /// How many on all ranks have a sum that passes a test.
    fn count_floating(&mut self, test: impl Fn(&Total) -> bool) -> usize {
        let (floats, sums, shared) = (&self.regions.floats, self.regions.totals(), self.regions.sums.shared);
        let count = |regions: Range<usize>| regions.filter(|&index| floats[index] && test(&sums[index])).count();
        count(0..shared) + total(self.communicator, [count(shared..sums.len()) as f64])[0] as usize
    }

    /// Sets each region's sum.
    fn add_up(&mut self, terms: Terms) {
        let Self { regions: Regions { runs, floats, sums, .. }, mesh, weights, volumes, simd, communicator } = self;
        let region_of = |run: usize| runs[run].region as usize;
        let sum_of = |run: usize| {
            simd.vectorise(
                #[inline(always)]
                || [runs[run].total(terms, floats[region_of(run)], (mesh, weights, volumes))],
            )
        };
        sums.add_up((mesh, runs.len()), region_of, &sum_of, communicator);
    }

    /// Maps each value, given its volume, in the regions for whose index `rule` gives a map.
    fn change<M: Fn(f64, f64) -> f64>(&self, values: &mut [f64], rule: impl Fn(usize) -> Option<M> + Sync) {
        let Self { regions: Regions { runs, .. }, mesh, volumes, simd, .. } = self;
        mesh.each_line(values, &|line, values| {
            let (area, widths) = volumes.of_line(mesh.at(line));
            let is_before = |run: &Run| (run.line as usize) < line;
            // Most often each line is one run.
            let is_first =
                runs.get(line).is_some_and(|run| !is_before(run)) && runs[..line].last().is_none_or(is_before);
            let runs = &runs[if is_first { line } else { runs.partition_point(is_before) }..];
            for run in runs.iter().take_while(|run| run.line as usize == line) {
                let Some(map) = rule(run.region as usize) else { continue };
                let points = values[run.columns()].iter_mut().zip(&widths[run.columns()]);
                simd.vectorise(|| points.for_each(|(value, width)| *value = map(*value, area * width)));
            }
            0.0
        });
    }

    /// Takes the sum off a source in each region that floats. It came in a format of this unit roundoff.
    pub fn take_source(&mut self, f: &mut [f64], roundoff: f64) -> Balanced {
        if self.regions.loose == 0 {
            return Balanced::default();
        }
        self.add_up(Terms::Source(f));
        let (Regions { floats, masses, .. }, sums) = (&*self.regions, self.regions.totals());
        let leaking = (0..sums.len()).filter(|&region| !floats[region]);
        let explained_error = leaking.map(|region| ROUNDING * sums[region].size / masses[region]).fold(0.0, f64::max);
        let largest = sums.iter().fold(0.0, |most, sum| sum.size.max(most));
        // A rank with no part of the region does not know its mean.
        let mean = sums.first().map_or(f64::NEG_INFINITY, |sum| sum.value() / masses[0]);
        let [explained_error, largest, mean] = most(self.communicator, [explained_error, largest, mean]);
        if self.regions.floating == 0 {
            return Balanced { explained_error, ..Balanced::default() };
        }
        let is_one = self.regions.is_one_floating();
        let is_off = |sum: &Total| sum.value().abs() > (BALANCED * sum.size).max(ROUNDING * largest);
        let regions = if is_one { 0 } else { self.count_floating(is_off) };

        self.take_off_sums(f, roundoff);
        // If that may have been most of the source, a second pass removes the rounding of the first.
        if any(self.communicator, !matches!(self.regions.totals(), [sum] if sum.value().abs() <= 0.5 * sum.size)) {
            self.add_up(Terms::Source(f));
            self.take_off_sums(f, 0.0);
        }
        Balanced { mean: is_one.then_some(mean), regions, explained_error }
    }

    fn take_off_sums(&self, f: &mut [f64], roundoff: f64) {
        let (Regions { floats, masses, .. }, sums) = (&*self.regions, self.regions.totals());
        self.change(f, |region| {
            let excess = Excess::new([sums[region].value(), sums[region].size], masses[region], roundoff);
            floats[region].then_some(move |f, volume| excess.taken_off(f, volume))
        });
    }

    /// Adds to `u` in each region the constant that balances it, or that gives it a mean of 0 if it floats.
    pub fn balance(&mut self, u: &mut [f64], f: &[f64]) -> Moved {
        if self.regions.loose == 0 {
            return Moved::Not;
        }
        self.add_up(Terms::Lack { u, f });
        let (masses, sums) = (&self.regions.masses, self.regions.totals());
        self.change(u, |region| {
            let offset = sums[region].value() / masses[region];
            Some(move |u: f64, _| u + offset)
        });
        if self.regions.loose > self.regions.floating { Moved::AgainstForces } else { Moved::Freely }
    }
}

impl Run {
    #[inline(always)]
    fn total<'a>(
        &self,
        terms: Terms<'a>,
        floats: bool,
        (mesh, weights, volumes): (&Mesh, &Weights, &Volumes),
    ) -> Total {
        let (at, columns) = (mesh.at(self.line as usize), self.columns());
        let (area, widths) = volumes.of_line(at);
        let (widths, leaks) = (&widths[columns.clone()], &weights.row_sums(at)[columns.clone()]);
        let own = |values: &'a [f64]| &values[mesh.columns(self.line as usize)][columns.clone()];
        match terms {
            Terms::Masses if floats => Total::of(widths, widths, |_, width| area * width),
            Terms::Masses => Total::of(leaks, leaks, |_, leak| leak),
            Terms::Source(f) => Total::of(own(f), widths, |f, _| f),
            Terms::Lack { u, .. } if floats => Total::of(own(u), widths, |u, width| -u * (area * width)),
            Terms::Lack { u, f } => {
                let mut total = Total::of(own(f), widths, |f, _| f);
                total.merge(&Total::of(own(u), leaks, |u, leak| -u * leak));
                total
            }
        }
    }
}

impl Regions {
    fn totals(&self) -> &[Total] {
        self.sums.of_regions.as_flattened()
    }
}
