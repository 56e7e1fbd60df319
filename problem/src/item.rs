//! Checked access to the tree of values: each getter gives the type asked for, or an error at the right key.

use crate::error::{Error, Place, unknown};
use crate::expression::Expression;
use crate::value::{Entry, Value};

/// A value and where it came from.
pub(crate) struct Item<'a> {
    pub value: Value<'a>,
    pub place: Place,
}

/// Keys and keywords ignore capitals and spaces around them, and take `-` or a space for `_`.
pub(crate) fn normalised(word: &str) -> String {
    word.trim().to_lowercase().replace(['-', ' '], "_")
}

impl<'a> Item<'a> {
    pub fn of_keywords(keywords: Vec<Entry<'a>>) -> Self {
        Self { value: Value::Table(keywords), place: Place::default() }
    }

    pub fn expected(&self, what: &str) -> Error {
        self.place.invalid(format!("expected {what}, found {}", self.value.describe()))
    }

    /// The item for each of `keys`, in a table that has no others.
    pub fn table<const N: usize>(self, keys: [&str; N]) -> Result<[Option<Self>; N], Error> {
        let Value::Table(entries) = self.value else {
            return Err(self.expected(&format!("a table with keys among: {}", keys.join(", "))));
        };
        let mut items = [const { None }; N];
        for entry in entries {
            let name = normalised(&entry.key);
            let Some(index) = keys.iter().position(|key| *key == name) else {
                return Err(Place { line: entry.line, ..self.place }.invalid(unknown("key", &entry.key, &keys)));
            };
            let place = self.place.child(&name, entry.line);
            if items[index].is_some() {
                return Err(place.invalid("the key is given twice"));
            }
            items[index] = Some(Self { value: entry.value, place });
        }
        Ok(items)
    }

    /// The elements of a list, or of an array of one axis. Anything else counts as a list of one.
    pub fn list(self) -> Vec<Self> {
        match self.value {
            Value::List(values) => values.into_iter().map(|value| Self { value, place: self.place.clone() }).collect(),
            Value::Array(array) if array.ndim() == 1 => {
                array.iter().map(|&number| Self { value: Value::Number(number), place: self.place.clone() }).collect()
            }
            _ => vec![self],
        }
    }

    /// The meaning of one of the words in `choices`.
    pub fn keyword<T: Clone>(&self, choices: &[(&str, T)]) -> Result<T, Error> {
        let names: Vec<&str> = choices.iter().map(|choice| choice.0).collect();
        let Value::Text(word) = &self.value else {
            return Err(self.expected(&format!("one of: {}", names.join(", "))));
        };
        let chosen = choices.iter().find(|choice| choice.0 == normalised(word));
        chosen.map(|choice| choice.1.clone()).ok_or_else(|| self.place.invalid(unknown("keyword", word, &names)))
    }

    /// A finite number, which may be written as an expression without coordinates.
    pub fn number(&self) -> Result<f64, Error> {
        let number = match &self.value {
            Value::Number(number) => Some(*number),
            Value::Text(text) => {
                let fault = |fault| self.place.invalid(format!("expected a finite number, but {fault}"));
                Expression::parse(text, 3, &[]).map_err(fault)?.constant()
            }
            _ => None,
        };
        number.filter(|number| number.is_finite()).ok_or_else(|| self.expected("a finite number"))
    }

    /// A number that passes `test`, which `what` puts in words.
    pub fn number_that(&self, what: &str, test: impl Fn(f64) -> bool) -> Result<f64, Error> {
        Some(self.number()?).filter(|&number| test(number)).ok_or_else(|| self.expected(what))
    }

    pub fn non_negative(&self) -> Result<f64, Error> {
        self.number_that("a number that is not negative", |number| number >= 0.0)
    }

    /// A whole number from `least` up. One beyond `usize` saturates.
    pub fn count(&self, least: usize) -> Result<usize, Error> {
        let what = format!("a whole number, at least {least}");
        Ok(self.number_that(&what, |number| number.fract() == 0.0 && number >= least as f64)? as usize)
    }
}
