//! The schedule keeps its promise, on any cut.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use stencilmg_stencils::points_of;

use super::{Axis, Lag, Wavefront};
use crate::simd::Span;

/// When a point was visited: in which phase, by which thread, and as which of that thread's visits.
type Time = (u32, usize, usize);

fn any_axis(longest: usize) -> impl Strategy<Value = Axis> {
    (1..longest, 0..3, 1..12usize).prop_map(|(len, kind, tile)| {
        let own = Span::of(len);
        Axis { own, limits: if kind == 2 { own.grown(3) } else { own }, wraps: kind == 1, tile }
    })
}

fn any_lags() -> impl Strategy<Value = Vec<Lag>> {
    vec([0..3usize, 0..2usize, 0..2usize], 1..4).prop_map(|gaps| {
        let add = |lag: &mut Lag, gap: Lag| {
            *lag = [0, 1, 2].map(|axis| lag[axis] + gap[axis]);
            Some(*lag)
        };
        gaps.into_iter().scan([0; 3], add).collect()
    })
}

fn check(axes: [Axis; 3], lags: &[Lag], threads: usize) {
    let shape = axes.map(|axis| axis.limits.len());
    let place = |index: [isize; 3]| {
        (0..3).try_fold(0, |flat, along| {
            let Axis { limits, wraps, .. } = axes[along];
            let at = if wraps { index[along].rem_euclid(limits.end) } else { index[along] };
            limits.has(at).then(|| flat * shape[along] + (at - limits.start) as usize)
        })
    };
    let points = |region: [Span; 3]| {
        let offsets = points_of(region.map(|span| 0..span.len()));
        offsets.map(move |offset| [0, 1, 2].map(|axis| region[axis].start + offset[axis] as isize))
    };
    let wavefront = Wavefront::new(axes, lags, threads);
    let mut times: Vec<Vec<Option<Time>>> = vec![vec![None; shape.iter().product()]; lags.len()];
    for (phase, thread) in wavefront.phases().flat_map(|phase| (0..wavefront.threads()).map(move |t| (phase, t))) {
        let mut clock = 0;
        wavefront.each_tile(phase, thread, |tile| {
            for (stage, times) in times.iter_mut().enumerate() {
                clock += 1;
                for point in tile.region(stage).into_iter().flat_map(points) {
                    let earlier = times[place(point).expect("a point that exists")].replace((phase, thread, clock));
                    assert_eq!(earlier, None, "stage {stage} visits {point:?} twice");
                }
            }
        });
    }
    let last = lags.len() - 1;
    assert_eq!(times[last].iter().flatten().count(), axes.iter().map(|axis| axis.own.len()).product());
    for (early, late) in (0..=last).flat_map(|late| (0..late).map(move |early| (early, late))) {
        for point in points(axes.map(|axis| axis.limits)) {
            let Some(after) = times[late][place(point).unwrap()] else { continue };
            let near = [0, 1, 2].map(|axis| Span::single(point[axis]).grown(lags[late][axis] - lags[early][axis]));
            for other in points(near).filter_map(place) {
                let before = times[early][other].expect("what a later stage needs is computed");
                assert!(before.0 < after.0 || ((before.0, before.1) == (after.0, after.1) && before.2 < after.2));
            }
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 150, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn planes_and_rows_are_visited_once_and_in_order(
        axes in [any_axis(30), any_axis(30), any_axis(4)], lags in any_lags(), threads in 1..12usize,
    ) {
        check(axes, &lags, threads);
    }

    #[test]
    fn long_rows_are_visited_once_and_in_order(
        axes in [any_axis(3), any_axis(5), any_axis(500)], lags in any_lags(), threads in 1..5usize,
    ) {
        check(axes, &lags, threads);
    }
}
