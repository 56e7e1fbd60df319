//! The discretisations are of second order.

use crate::support::smooth::{error_of_wave, fourth_order, second_order};
use crate::support::{Case, Faults, options};

#[test]
fn halving_the_spacing_quarters_the_error() {
    let mut faults = Faults::default();
    for cells in [&[50][..], &[32, 40], &[16, 14, 15]] {
        for coarse in [second_order(cells), fourth_order(cells)].concat() {
            let fine = Case { cells: cells.iter().map(|n| 2 * n).collect(), ..coarse.clone() };
            let [before, after] = [&coarse, &fine].map(|case| error_of_wave(case, options(|o| o.rtol = 1e-13)).0);
            let order = (before / after).log2();
            faults.require((order - 2.0).abs() < 0.15, || format!("{coarse:?}: order {order:.2}"));
        }
    }
}
