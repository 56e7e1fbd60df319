//! From TOML text to the tree of values, keeping the line of each key.

use toml::de::{DeTable, DeValue};

use crate::error::{Error, Place, excerpt};
use crate::value::{Entry, Value};

pub(crate) fn parse<'a>(text: &str) -> Result<Vec<Entry<'a>>, Error> {
    let lines = Lines(text.match_indices('\n').map(|(offset, _)| offset).collect());
    let table = DeTable::parse(text).map_err(|error| {
        let line = error.span().map(|span| lines.containing(span.start));
        let source = line.and_then(|line| text.lines().nth(line - 1)).unwrap_or_default();
        Place { line, ..Place::default() }.invalid(syntax_fault(error.message(), source))
    })?;
    Ok(lines.entries(table.get_ref()))
}

fn syntax_fault(message: &str, line: &str) -> String {
    let hint = if line.contains(['“', '”', '‘', '’']) {
        "; use straight quotes"
    } else if line.contains('\u{A0}') {
        "; the line holds a no-break space"
    } else if line.contains('\\') {
        "; write a path with / or in 'single quotes'"
    } else {
        ""
    };
    let quoted = if line.trim().is_empty() { String::new() } else { format!(" in `{}`", excerpt(line.trim())) };
    format!("invalid TOML{quoted}: {message}{hint}")
}

/// The offsets at which lines end.
struct Lines(Vec<usize>);

impl Lines {
    fn containing(&self, offset: usize) -> usize {
        1 + self.0.partition_point(|&end| end < offset)
    }

    fn entries<'a>(&self, table: &DeTable) -> Vec<Entry<'a>> {
        let entries = table.iter().map(|(key, value)| Entry {
            key: key.get_ref().to_string(),
            value: self.value(value.get_ref()),
            line: Some(self.containing(key.span().start)),
        });
        entries.collect()
    }

    /// The TOML parser bounds the depth of this recursion.
    fn value<'a>(&self, value: &DeValue) -> Value<'a> {
        match value {
            DeValue::String(text) => Value::Text(text.to_string()),
            DeValue::Integer(integer) if integer.radix() != 10 => Value::Number(
                u128::from_str_radix(integer.as_str(), integer.radix()).map_or(f64::INFINITY, |n| n as f64),
            ),
            DeValue::Integer(integer) => Value::Number(integer.as_str().parse().unwrap_or(f64::NAN)),
            DeValue::Float(float) => Value::Number(float.as_str().parse().unwrap_or(f64::NAN)),
            DeValue::Boolean(truth) => Value::Bool(*truth),
            // Not as text, which would make a subtraction of 2000-01-01.
            DeValue::Datetime(_) => Value::Number(f64::NAN),
            DeValue::Array(items) => Value::List(items.iter().map(|item| self.value(item.get_ref())).collect()),
            DeValue::Table(table) => Value::Table(self.entries(table)),
        }
    }
}
