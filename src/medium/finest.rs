//! Simple passes over the finest level.
#![expect(unsafe_code, reason = "it hands views to the threads")]

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::Domain;
use crate::cycle::Hierarchy;
use crate::precision::power_of_two;
use crate::simd::View;
use crate::simd::kernel::{Affine, Tally};
use crate::sweep::{Field, Problem, Scaled, Source};

/// `to ← from + offset` on the finest level.
pub fn copy(hierarchy: &mut Hierarchy, to: Scaled, from: Scaled, offset: f64) {
    let (levels, context) = hierarchy.cycle(false);
    let (simd, map) =
        (context.workers.simd, Affine { offset: offset / to.scale, ..Affine::set(from.scale / to.scale) });
    // SAFETY: the job touches only the piece that it is given.
    unsafe {
        context.workers.each(&levels.top().operator.mesh, &|plane, rect| {
            simd.assign(to.view.plane(plane), from.view.plane(plane), rect, map);
            Tally::default()
        })
    };
}

/// The guess in a field of its own, scaled so that both it and the solution fit.
pub fn narrow<'a>(hierarchy: &mut Hierarchy, field: &'a mut Field, u: View, source: Source) -> Scaled<'a> {
    let (levels, mut context) = hierarchy.cycle(false);
    let (top, guess) = (levels.top(), Source::plain(u.into()));
    let [guess, source] = [&guess, &source]
        .map(|values| top.measure(&mut context, Problem { solution: None, source: Some(values) }, 1.0).peak);
    let narrowed = field.write(power_of_two(guess.max(source / top.operator.norm * top.facts.condition.sqrt())));
    copy(hierarchy, narrowed, u.into(), 0.0);
    narrowed
}

/// The volume-weighted mean. Where it dwarfs the rest, a second pass removes the rounding of the first.
pub fn mean(hierarchy: &mut Hierarchy, domain: &Domain, mut source: Source) -> f64 {
    let (levels, context) = hierarchy.cycle(false);
    let (simd, volume) = (context.workers.simd, domain.axes().iter().map(|axis| axis.cells as f64).product::<f64>());
    for _ in 0..2 {
        let tally = source
            .stream(context.workers, &levels.top().operator.mesh, &|values, _, rect| simd.tally(values, rect, 1.0));
        source.mean += tally.sum / volume;
        if (tally.sum / volume).abs() < 0.5 * tally.peak {
            break;
        }
    }
    source.mean
}

pub fn is_zero(hierarchy: &mut Hierarchy, vector: View) -> bool {
    let (simd, mesh, differs) = (hierarchy.workers.simd, hierarchy.levels()[0].operator.mesh, AtomicBool::new(false));
    let is_zero = |Tally { peak, squares, .. }| peak == 0.0 && squares == 0.0;
    // SAFETY: the job touches only the piece that it is given.
    is_zero(unsafe {
        hierarchy.workers.each(&mesh, &|plane, rect| {
            let tally =
                if differs.load(Relaxed) { Tally::default() } else { simd.tally(vector.plane(plane), rect, 1.0) };
            if !is_zero(tally) {
                differs.store(true, Relaxed);
            }
            tally
        })
    })
}
