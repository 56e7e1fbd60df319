//! A problem given as flat keywords and the shape of its arrays, as a function call gives it.

use std::path::Path;

use super::Problem;
use crate::error::{Error, Place, unknown};
use crate::field::Unknowns;
use crate::value::{Entry, Value};

/// The table of a problem file that each keyword belongs to. The last two are for problems in time.
const TABLES: [(&str, &[&str]); 6] = [
    ("grid", &["size", "spacing", "origin", "centering", "coordinates", "order", "x", "y", "z"]),
    ("equation", &["alpha", "beta", "gamma", "poisson_ratio"]),
    ("mask", &["fixed", "value", "solid", "level_set"]),
    ("solver", &["method", "precision", "tol", "rtol", "atol", "max_cycles"]),
    ("equation", &["capacity", "source", "potential"]),
    ("time", &["initial", "start", "until", "step", "tolerance", "scheme", "snapshots"]),
];

const WHOLE_TABLES: [&str; 2] = ["boundary", "arrays"];

impl<'a> Problem<'a> {
    /// Checks a problem whose arrays have `shape`, from which the cells follow. The keywords are `boundary`, `arrays`, and the
    /// keys of a file's other tables but for `cells`, `source` and `guess`. The paths in them start at `folder`.
    ///
    /// # Errors
    /// If no grid has that shape, or as for [`from_entries`](Self::from_entries).
    pub fn from_keywords(shape: &[usize], keywords: Vec<Entry<'a>>, folder: impl AsRef<Path>) -> Result<Self, Error> {
        check_shape(shape)?;
        Self::with_shape(in_tables(keywords, &TABLES[..4])?, folder.as_ref(), Some(shape), Unknowns::default())
    }

    /// The same for one of the fields of a problem in time, whose `own` keywords take the place of the `common` ones.
    pub(crate) fn of_field(
        shape: Option<&[usize]>,
        (common, own): (&[Entry<'a>], Vec<Entry<'a>>),
        unknowns: Unknowns,
    ) -> Result<Self, Error> {
        shape.map_or(Ok(()), check_shape)?;
        let is_common = |key: &str| key != "initial" && [TABLES[0].1, TABLES[5].1].concat().contains(&key);
        if let Some(keyword) = own.iter().find(|keyword| is_common(&keyword.key)) {
            return Err(Place::default().child(&keyword.key, None).invalid("all fields share it, so give it for all"));
        }
        let kept: Vec<_> =
            common.iter().filter(|keyword| own.iter().all(|other| other.key != keyword.key)).cloned().collect();
        Self::with_shape(in_tables([kept, own].concat(), &TABLES)?, Path::new(""), shape, unknowns)
    }
}

fn check_shape(shape: &[usize]) -> Result<(), Error> {
    match (1..=3).contains(&shape.len()) && !shape.contains(&0) {
        true => Ok(()),
        false => Err(Error::nowhere(format!("the shape {shape:?} must have 1 to 3 axes, none of them empty"))),
    }
}

fn in_tables<'a>(keywords: Vec<Entry<'a>>, known: &[(&str, &[&str])]) -> Result<Vec<Entry<'a>>, Error> {
    let first_of = |name: &str| known.iter().position(|table| table.0 == name).expect("it is one of them");
    let (mut tables, mut entries) = (vec![Vec::new(); known.len()], Vec::new());
    for keyword in keywords {
        match known.iter().find(|(_, keys)| keys.contains(&keyword.key.as_str())) {
            Some((name, _)) => tables[first_of(name)].push(keyword),
            None if WHOLE_TABLES.contains(&keyword.key.as_str()) => entries.push(keyword),
            None => {
                let known: Vec<_> = known.iter().flat_map(|table| table.1).copied().chain(WHOLE_TABLES).collect();
                return Err(Error::nowhere(unknown("keyword", &keyword.key, &known)));
            }
        }
    }
    let tables = known.iter().zip(tables).enumerate().filter(|(index, ((name, _), _))| first_of(name) == *index);
    entries.extend(tables.map(|(_, ((name, _), table))| Entry::new(*name, Value::Table(table))));
    Ok(entries)
}
