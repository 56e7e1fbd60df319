//! The `time` table.

use stencilmg::imex::{Scheme, Steps};

use crate::error::{Error, Place};
use crate::field::{Field, Scope};
use crate::item::Item;
use crate::value::Value;

const SCHEMES: [(&str, Scheme); 4] =
    [("euler", Scheme::Euler), ("sbdf2", Scheme::Sbdf2), ("ark2", Scheme::Ark2), ("ark3", Scheme::Ark3)];

const DEFAULT_TOLERANCE: f64 = 1e-4;

/// Adaptive steps take at least so many to cross the span, so that they miss no event that lasts for longer than one.
const LEAST_STEPS: f64 = 100.0;

const MOST_SNAPSHOTS: usize = 1_000_000_000;

/// From when until when, in what steps, and where to stop for a look.
#[derive(Clone, Debug)]
pub struct Time {
    pub(crate) start: f64,
    pub(crate) until: Option<f64>,
    pub(crate) scheme: Scheme,
    pub(crate) pace: Pace,
    pub(crate) snapshots: Snapshots,
    pub(crate) place: Place,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Pace {
    Step(f64),
    Tolerance(f64),
}

/// Times that increase.
#[derive(Clone, Debug)]
pub enum Snapshots {
    /// These.
    List(Vec<f64>),
    /// The two ends of a span, and those that cut it into so many equal parts.
    Even([f64; 2], usize),
}

impl Snapshots {
    /// How many there are.
    pub fn count(&self) -> usize {
        match self {
            Self::List(times) => times.len(),
            Self::Even(_, parts) => parts + 1,
        }
    }

    /// One of them, if there are so many.
    pub fn time(&self, index: usize) -> Option<f64> {
        match *self {
            Self::List(ref times) => times.get(index).copied(),
            Self::Even([start, until], parts) => match index.cmp(&parts) {
                std::cmp::Ordering::Less => Some((start + (until - start) * index as f64 / parts as f64).min(until)),
                order => order.is_eq().then_some(until),
            },
        }
    }

    pub(crate) fn parse(item: Item, start: f64, until: Option<f64>) -> Result<Self, Error> {
        let place = item.place.clone();
        if !matches!(item.value, Value::List(_) | Value::Array(_)) {
            let what = format!("a list of times, or a count from 1 to {MOST_SNAPSHOTS}");
            let parts = item
                .number_that(&what, |count| count.fract() == 0.0 && (1.0..=MOST_SNAPSHOTS as f64).contains(&count))?;
            let until = until.ok_or_else(|| place.invalid("a count needs `until`; or give a list of times"))?;
            return Ok(Self::Even([start, until], parts as usize));
        }
        let times = item.list().iter().map(Item::number).collect::<Result<Vec<_>, _>>()?;
        let is_outside = |time: &&f64| **time < start || until.is_some_and(|until| **time > until);
        if let Some(time) = times.iter().find(is_outside) {
            let end = until.map_or("on".into(), |until| format!("until {until}"));
            return Err(place.invalid(format!("{time} lies outside the span, which runs from {start} {end}")));
        }
        match times.windows(2).find(|pair| pair[0] >= pair[1]) {
            Some(pair) => Err(place.invalid(format!("the times must increase, but {} follows {}", pair[1], pair[0]))),
            None if times.is_empty() => Err(place.invalid("the list has no time")),
            None => Ok(Self::List(times)),
        }
    }
}

impl Time {
    /// With the initial state.
    pub(super) fn parse<'a>(table: Item<'a>, scope: Scope<'_, 'a>) -> Result<(Self, Field<'a>), Error> {
        let place = table.place.clone();
        let [initial, start, until, step, tolerance, scheme, snapshots] =
            table.table(["initial", "start", "until", "step", "tolerance", "scheme", "snapshots"])?;
        let start = start.map_or(Ok(0.0), |start| start.number())?;
        let is_later = |until: f64| until > start && (until - start).is_finite();
        let until =
            until.map(|until| until.number_that(&format!("a time after the start, {start}"), is_later)).transpose()?;
        let latest = until.unwrap_or(0.0).abs().max(start.abs());
        let pace = Pace::parse([step, tolerance], latest)?.unwrap_or(Pace::Tolerance(DEFAULT_TOLERANCE));
        let scheme = match (scheme, pace) {
            (Some(word), _) => {
                word.keyword(&SCHEMES).and_then(|scheme| pace.check(scheme, &word.place).map(|()| scheme))?
            }
            (None, Pace::Step(_)) => Scheme::Sbdf2,
            (None, Pace::Tolerance(_)) => Scheme::Ark3,
        };
        let snapshots = snapshots.map(|snapshots| Snapshots::parse(snapshots, start, until)).transpose()?;
        let snapshots = snapshots.unwrap_or(Snapshots::List(until.into_iter().collect()));
        Ok((Self { start, until, scheme, pace, snapshots, place }, scope.field_or(initial, 0.0)?))
    }

    /// The time of the initial state.
    pub fn start(&self) -> f64 {
        self.start
    }

    /// The end, which only keywords may leave out.
    pub fn until(&self) -> Option<f64> {
        self.until
    }

    /// Those that it names, or else the end.
    pub fn snapshots(&self) -> &Snapshots {
        &self.snapshots
    }

    /// For a run that is known to go on to this time at least.
    pub(crate) fn steps(&self, horizon: f64) -> Steps {
        let span = self.until.unwrap_or(horizon).max(horizon) - self.start;
        match self.pace {
            Pace::Step(step) => Steps::fixed(step),
            Pace::Tolerance(tolerance) => {
                Steps::relative(tolerance).at_most((span / LEAST_STEPS).max(f64::MIN_POSITIVE))
            }
        }
    }
}

impl Pace {
    /// A step must move the `latest` time.
    pub fn parse([step, tolerance]: [Option<Item>; 2], latest: f64) -> Result<Option<Self>, Error> {
        match (step, tolerance) {
            (Some(_), Some(tolerance)) => {
                Err(tolerance.place.invalid("it is for steps that adapt, so give it or `step`, but not both"))
            }
            (Some(step), None) => match step.number_that("a positive number", |step| step > 0.0)? {
                length if latest + length > latest && length.is_normal() => Ok(Some(Self::Step(length))),
                length => Err(step.place.invalid(format!("{length:e} is lost in the rounding of the time"))),
            },
            (None, Some(tolerance)) => tolerance
                .number_that("a number between 0 and 1", |share| 0.0 < share && share < 1.0)
                .map(Self::Tolerance)
                .map(Some),
            (None, None) => Ok(None),
        }
    }

    pub fn check(self, scheme: Scheme, place: &Place) -> Result<(), Error> {
        match self {
            Self::Tolerance(_) if scheme != Scheme::Ark3 => {
                Err(place.invalid("only the scheme \"ark3\" adapts its steps; any other needs a `step`"))
            }
            _ => Ok(()),
        }
    }
}
