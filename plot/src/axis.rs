//! The range, ticks and labels of an axis, at any magnitude.

use std::ops::Range;

use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter};

/// Values that agree to this relative width are drawn as one constant.
const FLAT: f64 = 1e-11;

/// An interval of positive length. A logarithmic axis holds, and is given, base-10 logarithms.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Axis {
    pub low: f64,
    pub high: f64,
    logarithmic: bool,
    max_ticks: usize,
}

impl Axis {
    /// The shortest axis that holds the finite `values`, opened up if they are all the same.
    pub fn spanning(values: impl IntoIterator<Item = f64>) -> Self {
        let finite = values.into_iter().filter(|value| value.is_finite());
        let bounds = finite.map(|value| (value, value)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
        let (mut low, mut high) = bounds.unwrap_or_default();
        let magnitude = low.abs().max(high.abs());
        if high - low <= (FLAT * magnitude).max(1e-305) {
            let margin = if magnitude < 1e-300 { 1.0 } else { 0.1 * magnitude };
            (low, high) = ((low - margin).max(f64::MIN), (high + margin).min(f64::MAX));
        }
        Self { low, high, logarithmic: false, max_ticks: 8 }
    }

    pub fn logarithmic(self, logarithmic: bool) -> Self {
        Self { logarithmic, ..self }
    }

    /// The same axis with a margin, so that markers clear the frame.
    pub fn padded(self) -> Self {
        let margin = 0.08 * self.half_length();
        Self { low: (self.low - margin).max(f64::MIN), high: (self.high + margin).min(f64::MAX), ..self }
    }

    /// The same axis with no more ticks than have room for their labels side by side in `pixels`.
    pub fn horizontal(mut self, pixels: u32) -> Self {
        while self.max_ticks > 2 && self.ticks().len() as u32 * (self.label_width() + 24) > pixels {
            self.max_ticks -= 1;
        }
        self
    }

    /// The same axis with no more ticks than have room for their labels one above the other in `pixels`.
    pub fn vertical(self, pixels: u32) -> Self {
        Self { max_ticks: (pixels as usize / 60).clamp(2, 10), ..self }
    }

    /// Half, because the whole may overflow.
    pub fn half_length(&self) -> f64 {
        self.high / 2.0 - self.low / 2.0
    }

    /// 0 at the low end and 1 at the high end.
    pub fn fraction(&self, value: f64) -> f64 {
        (value / 2.0 - self.low / 2.0) / self.half_length()
    }

    /// About how many pixels the longest label takes.
    pub fn label_width(&self) -> u32 {
        18 * self.ticks().into_iter().map(|tick| self.label(tick).chars().count() as u32).max().unwrap_or(0)
    }

    /// The distance between ticks: 1, 2 or 5 times a power of ten.
    fn step(&self) -> f64 {
        let least = self.half_length() / self.max_ticks as f64 * 2.0;
        let least = if self.logarithmic { least.max(1.0) } else { least };
        let power = 10f64.powf(least.log10().floor());
        power * [1.0, 2.0, 5.0].into_iter().find(|factor| factor * power >= least).unwrap_or(10.0)
    }

    /// A logarithmic axis too short for ticks at powers of ten, in terms of the values themselves.
    fn short_logarithmic(&self) -> Option<Self> {
        (self.logarithmic && self.high.floor() - self.low.ceil() < 2.0).then(|| Self {
            max_ticks: self.max_ticks,
            ..Self::spanning([10f64.powf(self.low), 10f64.powf(self.high)])
        })
    }

    fn ticks(&self) -> Vec<f64> {
        if let Some(linear) = self.short_logarithmic() {
            let (first, last) = (self.low.floor() as i32, self.high.ceil() as i32);
            let round = (first..=last).flat_map(|power| [1.0, 2.0, 5.0].map(|lead| f64::log10(lead) + power as f64));
            let round: Vec<f64> = round.filter(|tick| (self.low..=self.high).contains(tick)).collect();
            return if round.len() > 2 { round } else { linear.ticks().into_iter().map(f64::log10).collect() };
        }
        let step = self.step();
        let (first, last) = ((self.low / step - 1e-9).ceil() as i64, (self.high / step + 1e-9).floor() as i64);
        (first..=last).map(|index| index as f64 * step).collect()
    }

    fn label(&self, tick: f64) -> String {
        if self.logarithmic {
            return short_number(10f64.powf(tick), 6);
        }
        let exponent = |value: f64| (value.abs().log10() + 1e-9).floor() as i32;
        let (largest, finest) = (exponent(self.low.abs().max(self.high.abs())), exponent(self.step()));
        if tick == 0.0 {
            "0".into()
        } else if (-3..5).contains(&largest) {
            format!("{tick:.*}", (-finest).max(0) as usize)
        } else {
            format!("{tick:.*e}", (exponent(tick) - finest).clamp(0, 16) as usize)
        }
    }
}

/// `value` to at most `digits` significant digits, with an exponent only if it is very large or small.
pub(crate) fn short_number(value: f64, digits: usize) -> String {
    let rounded: f64 = format!("{value:.*e}", digits - 1).parse().unwrap_or(value);
    if rounded == 0.0 || (1e-2..1e4).contains(&rounded.abs()) { format!("{rounded}") } else { format!("{rounded:e}") }
}

impl Ranged for Axis {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (start, end): (i32, i32)) -> i32 {
        start + (self.fraction(*value).clamp(0.0, 1.0) * f64::from(end - start)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        if hint.weight().allow_light_points() { Vec::new() } else { self.ticks() }
    }

    fn range(&self) -> Range<f64> {
        self.low..self.high
    }
}

impl ValueFormatter<f64> for Axis {
    fn format_ext(&self, tick: &f64) -> String {
        self.label(*tick)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(axis: Axis) -> String {
        axis.ticks().into_iter().map(|tick| axis.label(tick)).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn linear_labels_are_round_at_any_magnitude() {
        assert_eq!(labels(Axis::spanning([0.0, 1.0])), "0 0.2 0.4 0.6 0.8 1.0");
        assert_eq!(labels(Axis::spanning([-1e30, 1e30])), "-1.0e30 -5e29 0 5e29 1.0e30");
        assert_eq!(labels(Axis::spanning([0.0, 7e-30])), "0 1e-30 2e-30 3e-30 4e-30 5e-30 6e-30 7e-30");
        assert_eq!(labels(Axis::spanning([f64::MIN, f64::MAX])).split(' ').count(), 7);
    }

    #[test]
    fn a_constant_sits_in_the_middle() {
        for value in [0.0, 300.0, -1e-30, 1e30] {
            assert!((Axis::spanning([value, f64::NAN]).fraction(value) - 0.5).abs() < 1e-12);
        }
    }

    #[test]
    fn logarithmic_labels_suit_the_range() {
        let between = |low: f64, high: f64| labels(Axis::spanning([low.log10(), high.log10()]).logarithmic(true));
        assert_eq!(between(1e-10, 1.0), "1e-10 1e-8 1e-6 1e-4 0.01 1");
        assert_eq!(between(1.5, 60.0), "2 5 10 20 50");
        assert_eq!(between(2.9, 4.1), "3 3.2 3.4 3.6 3.8 4");
    }
}
