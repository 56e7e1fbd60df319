//! Steps chosen by the embedded estimate.

use stencilmg::Error;
use stencilmg::imex::{Scheme, Steps};

use crate::problems::uniform;

#[test]
fn the_error_follows_the_tolerance() {
    // u' = -u - u² from 1.
    let [loose, tight] = [1e-4, 1e-7].map(|tolerance| {
        let mut stepper = uniform(Scheme::Ark3, 1.0);
        stepper.advance_to(2.0, Steps::adaptive(tolerance, 1e-12), |_, [u], [mut n]| n.assign(&-u.pow2())).unwrap();
        let error = stepper.values()[0][[0]] * (2.0 * 2f64.exp() - 1.0) - 1.0;
        assert!(error.abs() < 20.0 * tolerance, "{error}");
        assert_eq!(stepper.time(), 2.0);
        stepper.work().steps
    });
    assert!(loose < 40 && (5 * loose..12 * loose).contains(&tight), "{loose} and {tight} steps");
}

#[test]
fn steps_shrink_at_a_pulse_and_grow_to_their_limit_after_it() {
    let (mut stepper, mut lengths) = (uniform(Scheme::Ark3, 0.0), Vec::new());
    let pulse = |t: f64| 10.0 / (10.0 * (t - 3.0)).cosh().powi(2);
    while stepper.time() < 10.0 {
        let start = stepper.time();
        stepper.step_towards(10.0, Steps::adaptive(0.0, 1e-6).at_most(0.5), |t, _, [mut n]| n.fill(pulse(t))).unwrap();
        lengths.push((start, stepper.time() - start));
    }
    assert!((stepper.values()[0][[0]] - 3.0).abs() < 1e-4);
    assert!(stepper.work().rejected > 0);
    assert!(lengths.iter().all(|&(t, dt)| dt < if (t - 3.0).abs() < 0.1 { 0.05 } else { 0.5001 }));
    assert!(lengths.last().unwrap().1 > 0.4);
}

#[test]
fn a_blow_up_ends_in_an_error() {
    // u = 1 / (1 - t)
    let mut stepper = uniform(Scheme::Ark3, 0.0);
    let outcome = stepper.advance_to(2.0, Steps::adaptive(1e-5, 1e-5), |_, [u], [mut n]| n.assign(&u.pow2()));
    assert!(matches!(outcome, Err(Error::StepTooSmall { time, .. }) if (time - 1.0).abs() < 1e-3), "{outcome:?}");
    assert!(stepper.values()[0].iter().all(|u| u.is_finite()));
}
