//! Tables of numbers in text, as NumPy, pandas, R and spreadsheets write them. Rows are x, and columns are y.
//!
//! The table is read with each separator that its first row has. If two of those readings are sound and differ, it is refused.

mod esri;
mod fields;
#[cfg(test)]
mod tests;

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use ndarray::ArrayViewMutD;
use stencilmg_stencils::memory;

use self::esri::Esri;
use self::fields::{
    EMPTY, ERROR_OR_COMMENT, Marks, Separator, columns_named, empty_between_tabs, is_error, is_heading, without_comment,
};
use super::{ArrayFile, invalid};
use crate::error::excerpt;
use crate::text;

struct Table {
    text: String,
    reading: Reading,
    shape: Vec<usize>,
    /// Whether the first row is 0, 1, 2 and so on, as pandas names columns that have no names.
    may_number_columns: bool,
    no_data: Option<f64>,
}

/// One way to cut the text into numbers.
#[derive(Clone, Copy)]
struct Reading {
    separator: Separator,
    /// The number of the first line of values.
    first_line: usize,
    /// Whether each starts with the number of its row.
    has_index: bool,
}

/// Why a reading fails, and how many numbers it found before that.
struct Fault {
    progress: usize,
    reason: String,
}

pub(super) fn open(path: &Path) -> io::Result<Box<dyn ArrayFile>> {
    let mut file = File::open(path)?;
    let len = usize::try_from(file.metadata()?.len()).unwrap_or(usize::MAX);
    let mut bytes = memory::reserve(len).map_err(io::Error::other)?;
    file.read_to_end(&mut bytes)?;
    let text = text::decode(&bytes)?;
    drop(bytes);
    // Fields are copied, and those of a line with quotes all at once.
    let room = text::lines(&text).map(|line| line.len() as u64 * if line.contains('"') { 32 } else { 4 }).max();
    memory::check_fits(room.unwrap_or(0)).map_err(io::Error::other)?;
    Ok(Box::new(Table::new(text).map_err(invalid)?))
}

/// Those that hold more than a comment, with their numbers.
fn numbered_lines(text: &str) -> impl Iterator<Item = (usize, &str)> + Clone {
    (1..).zip(text::lines(text).map(without_comment)).filter(|(_, line)| !line.trim().is_empty())
}

impl Table {
    fn new(text: String) -> Result<Self, String> {
        let headings = || numbered_lines(&text).take_while(|(_, line)| is_heading(line));
        let first = numbered_lines(&text).find(|(_, line)| !is_heading(line));
        let first = first.ok_or("it has no row that starts with a number")?;
        let separators: Vec<_> = match headings().find_map(|(_, line)| Separator::declared_in(line)) {
            Some(declared) => vec![declared],
            None => Separator::ALL.into_iter().filter(|separator| separator.may_cut(first.1)).collect(),
        };
        let esri = Esri::of(headings())?;
        let header = headings().filter(|(_, line)| esri.is_none() && Separator::declared_in(line).is_none()).last();
        let second = numbered_lines(&text).find(|(number, _)| *number > first.0);

        let (mut sound, mut faults) = (Vec::new(), Vec::new());
        for separator in separators {
            let reading = match esri {
                Some(_) => Ok(Reading { separator, first_line: first.0, has_index: false }),
                None => Reading::new(separator, header, first, second),
            };
            match reading.and_then(|reading| Ok((reading, reading.each_value(&text, |_| ())?))) {
                Ok(found) => sound.push(found),
                Err(fault) => faults.push(fault),
            }
        }
        if let (Some(columns), [_, _, ..]) = (header.and_then(|(_, line)| columns_named(line)), &sound[..]) {
            sound.sort_by_key(|(_, shape)| shape[1] != columns);
            sound.truncate(if sound[0].1[1] == columns { 1 } else { sound.len() });
        }
        match sound[..] {
            [] => Err(faults.into_iter().rev().max_by_key(|fault| fault.progress).expect("one was tried").reason),
            [(_, shape), ..] if sound.iter().any(|other| other.1 != shape) => Err(format!(
                "line {}: `{}` may have a decimal comma or a comma between columns; say which with a first line `sep=;` or `sep=,`",
                first.0,
                excerpt(first.1)
            )),
            [(reading, [rows, columns]), ..] => {
                reading.check_first_column(&text, header, [rows, columns])?;
                esri.iter().try_for_each(|esri| esri.check([rows, columns]))?;
                check_lone_errors(&text, columns)?;
                let may_number_columns = (header.is_none() && esri.is_none())
                    && rows > 1
                    && !reading.has_index
                    && counts_up(reading.separator, first.1, 0);
                let shape = if rows == 1 || columns == 1 { vec![rows * columns] } else { vec![rows, columns] };
                Ok(Self { text, reading, shape, may_number_columns, no_data: esri.map(|esri| esri.no_data) })
            }
        }
    }
}

/// A word such as `#NV` on a line of its own is a comment, unless it could be a row.
fn check_lone_errors(text: &str, columns: usize) -> Result<(), String> {
    let mut lines = (1..).zip(text::lines(text).map(str::trim)).take_while(|_| columns == 1);
    let error = lines.find(|(_, line)| is_error(line) && !line.contains(' ') && !line.ends_with('#'));
    error.map_or(Ok(()), |(number, line)| {
        Err(format!("line {number}: `{}` may be a row; {ERROR_OR_COMMENT}", excerpt(line)))
    })
}

type Line<'t> = (usize, &'t str);

impl Reading {
    /// Looks at the last line of words, and at the first two of numbers.
    fn new(separator: Separator, header: Option<Line>, first: Line, second: Option<Line>) -> Result<Self, Fault> {
        let count = |(_, line): Line| separator.fields(line).count();
        let has_corner = |(_, line): Line| separator.fields(line).next().is_some_and(|corner| corner.is_empty());
        let plain = Self { separator, first_line: first.0, has_index: false };
        let refuse = |reason: String| Err(Fault { progress: count(first), reason });

        // pandas and R leave the corner empty, and number the rows.
        if has_corner(first) && second.is_some_and(|second| !has_corner(second) && counts_up(separator, first.1, 1)) {
            return Ok(Self { first_line: first.0 + 1, has_index: true, ..plain });
        }
        if separator.ends(first.1) && header.is_some_and(|header| count(header) > count(first)) {
            let (number, column) = (first.0, count(first) + 1);
            return refuse(format!("line {number}, column {column}: {EMPTY}"));
        }
        let header_or_row = |(number, line): Line| {
            refuse(format!("line {number}: `{}` may be a header or a row; mend it, or put # before it", excerpt(line)))
        };
        if let Some(header) = header.filter(|&header| count(header) == count(first)) {
            if has_corner(header) && !has_corner(first) {
                return Ok(Self { has_index: true, ..plain });
            }
            let numbers = separator.fields(header.1).filter(|field| Marks::default().number(field).is_ok()).count();
            return if 2 * numbers >= count(header) { header_or_row(header) } else { Ok(plain) };
        }
        // Quotes that no decimal comma calls for make names of numbers: R's of the rows, and those of the columns.
        let names = |(_, line): Line| line.split('"').skip(1).step_by(2).filter(|field| !field.contains(',')).count();
        if names(first) == count(first)
            && second.is_some_and(|second| second.1.matches('"').count() < 2 * count(second))
        {
            return header_or_row(first);
        } else if names(first) == 1 && count(first) > 1 && first.1.starts_with('"') && first.1.matches('"').count() == 2
        {
            return Ok(Self { has_index: true, ..plain });
        }
        let has_fractions = |(_, line): Line| separator.fields(line).all(|field| field.contains(['.', ',']));
        if header.is_none() && count(first) > 2 && counts_up(separator, first.1, 0) && second.is_some_and(has_fractions)
        {
            return refuse(plain.columns_or_row());
        }
        Ok(plain)
    }

    fn columns_or_row(self) -> String {
        format!("line {} may number the columns or be a row; put # before it, or start it with 0.0", self.first_line)
    }

    fn rows(self, text: &str) -> impl Iterator<Item = Line<'_>> {
        numbered_lines(text).filter(move |(number, _)| *number >= self.first_line)
    }

    /// A header that is one name short may leave out a column that counts the rows, or be a title.
    fn check_first_column(self, text: &str, header: Option<Line>, [rows, columns]: [usize; 2]) -> Result<(), String> {
        let counts_from = |start: usize| {
            (start..start + rows).zip(self.rows(text)).all(|(index, (_, line))| {
                self.separator.fields(line).next().is_some_and(|field| field.parse() == Ok(index))
            })
        };
        match header.filter(|(_, line)| self.separator.fields(line).count() + 1 == columns) {
            Some((number, _)) if !self.has_index && rows > 1 && (counts_from(0) || counts_from(1)) => Err(format!(
                "line {number} is one name short, so the first column may count the rows; remove that column, or put # before the line"
            )),
            _ => Ok(()),
        }
    }

    /// Tabs may line up columns, but only in the same way in each row: otherwise they leave cells empty.
    fn check_tabs(self, first: Line, row: Line) -> Result<(), String> {
        if self.separator != Separator::Spaces || empty_between_tabs(first.1).eq(empty_between_tabs(row.1)) {
            return Ok(());
        }
        let empty =
            [first, row].into_iter().find_map(|(number, line)| Some((number, empty_between_tabs(line).next()?)));
        empty.map_or(Ok(()), |(number, column)| Err(format!("line {number}, column {column}: {EMPTY}")))
    }

    /// Visits the values in C order. Returns the rows and the columns.
    fn each_value(self, text: &str, mut visit: impl FnMut(f64)) -> Result<[usize; 2], Fault> {
        let ([mut rows, mut columns, mut progress], mut marks) = ([0; 3], Marks::default());
        let (mut gap, mut first_index) = (None, None);
        let first = self.rows(text).next().unwrap_or_default();
        for (number, line) in self.rows(text) {
            self.check_tabs(first, (number, line)).map_err(|reason| Fault { progress, reason })?;
            let mut count = 0;
            for (column, field) in (1..).zip(self.separator.fields(line)) {
                let fault = |reason| Fault { progress, reason: format!("line {number}, column {column}: {reason}") };
                let value = marks.number(&field).map_err(fault)?;
                if column == 1 && self.has_index {
                    if value != *first_index.get_or_insert(f64::from(value == 1.0)) + rows as f64 {
                        return Err(fault(
                            "this column is unnamed or quoted, but it does not count the rows; remove it".into(),
                        ));
                    }
                } else {
                    visit(value);
                    count += 1;
                }
                progress += 1;
            }
            let reason = match (count, gap) {
                (0, _) => {
                    gap.get_or_insert(number);
                    continue;
                }
                (_, Some(gap)) => format!("line {gap} is a row of empty cells; remove it, or write nan for no value"),
                _ if rows > 0 && count != columns => {
                    format!("line {number} has {count} values, but the rows above it have {columns}")
                }
                _ => {
                    (rows, columns) = (rows + 1, count);
                    continue;
                }
            };
            return Err(Fault { progress, reason });
        }
        let outcome = if rows == 0 { Err("it has no values".into()) } else { marks.check_thousands(self.separator) };
        let number = self.first_line;
        outcome
            .map(|()| [rows, columns])
            .map_err(|reason| Fault { progress, reason: format!("from line {number} on: {reason}") })
    }
}

/// Whether the fields of a line, after so many, are 0, 1, 2 and so on.
fn counts_up(separator: Separator, line: &str, skipped: usize) -> bool {
    separator.fields(line).skip(skipped).enumerate().all(|(index, field)| field.parse() == Ok(index))
}

impl ArrayFile for Table {
    fn shape(&self) -> &[usize] {
        &self.shape
    }

    fn check_shape_is_plain(&self) -> io::Result<()> {
        if self.may_number_columns { Err(invalid(self.reading.columns_or_row())) } else { Ok(()) }
    }

    fn read(self: Box<Self>, first: usize, mut target: ArrayViewMutD<f64>) -> io::Result<()> {
        let (skipped, target) =
            (first * self.shape[1..].iter().product::<usize>(), target.as_slice_mut().expect("C order"));
        let mut place = skipped.wrapping_neg();
        let outcome = self.reading.each_value(&self.text, |value| {
            target
                .get_mut(place)
                .into_iter()
                .for_each(|slot| *slot = if Some(value) == self.no_data { f64::NAN } else { value });
            place = place.wrapping_add(1);
        });
        outcome.map(drop).map_err(|fault| invalid(fault.reason))
    }
}
