//! A problem given as flat keywords and the shape of its arrays, as a function call gives it.

use std::path::Path;

use super::Problem;
use crate::error::{Error, unknown};
use crate::value::{Entry, Value};

/// The table of a problem file that each keyword belongs to.
const TABLES: [(&str, &[&str]); 4] = [
    ("grid", &["size", "spacing", "origin", "centering", "coordinates", "x", "y", "z"]),
    ("equation", &["alpha", "beta", "gamma", "poisson_ratio"]),
    ("mask", &["fixed", "value", "solid", "level_set"]),
    ("solver", &["method", "precision", "tol", "rtol", "atol", "max_cycles"]),
];

const WHOLE_TABLES: [&str; 2] = ["boundary", "arrays"];

impl<'a> Problem<'a> {
    /// Checks a problem whose arrays have `shape`, from which the cells follow. The keywords are `boundary`, `arrays`, and the
    /// keys of a file's other tables but for `cells`, `source` and `guess`. The paths in them start at `folder`.
    ///
    /// # Errors
    /// If no grid has that shape, or as for [`from_entries`](Self::from_entries).
    pub fn from_keywords(shape: &[usize], keywords: Vec<Entry<'a>>, folder: impl AsRef<Path>) -> Result<Self, Error> {
        let mut tables = TABLES.map(|_| Vec::new());
        let mut entries = Vec::new();
        for keyword in keywords {
            match TABLES.iter().position(|(_, keys)| keys.contains(&keyword.key.as_str())) {
                Some(table) => tables[table].push(keyword),
                None if WHOLE_TABLES.contains(&keyword.key.as_str()) => entries.push(keyword),
                None => {
                    let known: Vec<_> = TABLES.iter().flat_map(|table| table.1).copied().chain(WHOLE_TABLES).collect();
                    return Err(Error::nowhere(unknown("keyword", &keyword.key, &known)));
                }
            }
        }
        if !(1..=3).contains(&shape.len()) || shape.contains(&0) {
            return Err(Error::nowhere(format!("the shape {shape:?} must have 1 to 3 axes, none of them empty")));
        }
        entries.extend(TABLES.iter().zip(tables).map(|((name, _), table)| Entry::new(*name, Value::Table(table))));
        Self::with_shape(entries, folder, Some(shape))
    }
}
