//! The roofline: a panel for each equation, with its passes out of cache in 2D and 3D.

use stencilmg_plot::{Chart, Error, Picture, Series, charts};

use crate::Sample;
use crate::ceilings::Ceilings;
use crate::shared::case::Equation;
use crate::shared::passes::PRECISIONS;

/// The range of flops per byte.
const INTENSITIES: [f64; 2] = [0.1, 30.0];

const GREY: usize = 7;

pub fn draw(samples: &[Sample], ceilings: &Ceilings) -> Result<Picture, Error> {
    let ([least, most], [single, double]) = (INTENSITIES, ceilings.peaks.each_ref().map(|peak| peak.flops / 1e9));
    let roof = |bandwidth: f64, peak: f64| {
        [least, (peak / bandwidth).clamp(least, most), most].map(|x| (x, peak.min(x * bandwidth)))
    };
    let memory = ceilings.memory().better() / 1e9;
    let panel = |equation: Equation| {
        let title = format!("{}, out of cache", equation.name());
        let mut chart = Chart::new(title, "flops per compulsory byte", "GFLOP/s").log_x().log_y();
        for (level, point) in ceilings.levels().into_iter().rev().skip(1) {
            let label = if level == "L1" { "caches" } else { "" };
            chart = chart.with(Series::dashed(label, roof(point.better() / 1e9, single)).with_colour(GREY));
        }
        chart = chart
            .with(Series::line("memory, f64 peak", roof(memory, double)).with_colour(4))
            .with(Series::line("memory, f32 peak", roof(memory, single)).with_colour(3));
        PRECISIONS.into_iter().enumerate().fold(chart, |chart, (colour, precision)| {
            let points = (samples.iter())
                .filter(|sample| !sample.in_cache && sample.case.equation == equation && sample.precision == precision)
                .map(|Sample { work, seconds, .. }| (work.all_flops() / work.bytes, work.all_flops() / seconds / 1e9));
            chart.with(Series::markers(precision.to_string(), points).with_colour(colour))
        })
    };
    charts(&Equation::ALL.map(panel))
}
