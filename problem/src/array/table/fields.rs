//! The fields of a line of a table, and the numbers in them.

use std::borrow::Cow;
use std::char::REPLACEMENT_CHARACTER;

use crate::error::excerpt;
use crate::text::NOT_UTF_8;

pub const EMPTY: &str = "the cell is empty; write nan for no value";

pub const ERROR_OR_COMMENT: &str = "write nan for no value, or start a comment with # and a space";

/// What programs write where they have no value. A line that starts with one is a row.
const NO_VALUE: [&str; 8] = ["na", "n/a", "n.a.", "<na>", "none", "null", "missing", "?"];

fn words(line: &str) -> impl Iterator<Item = &str> {
    line.split(|c: char| c.is_whitespace() || ",;\"".contains(c)).filter(|word| !word.is_empty())
}

fn is_number(word: &str) -> bool {
    Marks::default().number(word).is_ok()
}

/// Whether a word looks like a spreadsheet's error in some language: `#N/A`, `#NV`, `#¡VALOR!`, `#ЗНАЧ!`, `###`.
pub fn is_error(word: &str) -> bool {
    let Some(name) = word.strip_prefix('#').filter(|name| name.chars().count() > 1) else { return false };
    let starts_well = name.starts_with(|c: char| c.is_uppercase() || ['¡', '¿', REPLACEMENT_CHARACTER].contains(&c));
    (starts_well && !name.contains(char::is_lowercase) && !name.contains(['=', ':'])) || name.chars().all(|c| c == '#')
}

/// `#` starts a comment, and so does `%` at the start of a line. But an error is a cell if it stands among values alone.
pub fn without_comment(line: &str) -> &str {
    let is_cell = |at: usize| {
        let (Some(word), is_whole_line) = (words(&line[at..]).next(), words(line).nth(1).is_none()) else {
            return false;
        };
        let is_among_values = || words(&line[at..]).all(|word| is_error(word) || is_number(word));
        is_error(word) && if is_whole_line { word.contains(['!', '?', '/']) } else { is_among_values() }
    };
    // Only the first needs a look: after a cell like that, the line is refused.
    let end = if line.trim_start().starts_with('%') { Some(0) } else { line.find('#').filter(|&at| !is_cell(at)) };
    end.map_or(line, |end| &line[..end])
}

/// Whether a line is a title or a header, or has only empty cells.
pub fn is_heading(line: &str) -> bool {
    words(line).next().is_none_or(|word| {
        let starts_as_value = word.starts_with(|c: char| c.is_ascii_digit() || "+-−–—.#".contains(c));
        let is_no_value = NO_VALUE.iter().any(|none| none.eq_ignore_ascii_case(word)) || word.chars().all(|c| c == '*');
        // What was not decoded may have been a sign or a space, and LibreOffice numbers its errors.
        let rest = word.trim_start_matches([REPLACEMENT_CHARACTER, '\u{FEFF}']).trim_start_matches("Err:");
        !starts_as_value && !is_no_value && !is_number(rest) && word != "\u{FFFD}"
    })
}

/// The columns, from 1, that tabs leave empty before the last value of a line.
pub fn empty_between_tabs(line: &str) -> impl Iterator<Item = usize> {
    (1..).zip(line.trim_end().split('\t')).filter(|(_, field)| field.trim().is_empty()).map(|(column, _)| column)
}

/// The columns that a line names, unless it reads as a title. Only this tells `1,5` from one number with a decimal comma.
pub fn columns_named(line: &str) -> Option<usize> {
    let mut unquoted = line.trim().split('"').step_by(2);
    let is_title = unquoted.any(|part| part.contains(char::is_whitespace));
    (!is_title).then(|| Separator::Comma.fields(line).count())
}

#[derive(Clone, Copy, PartialEq)]
pub enum Separator {
    Semicolon,
    Tab,
    Comma,
    Spaces,
}

impl Separator {
    pub const ALL: [Self; 4] = [Self::Semicolon, Self::Tab, Self::Comma, Self::Spaces];

    fn character(self) -> char {
        [';', '\t', ',', ' '][self as usize]
    }

    /// That of a line such as `sep=;`, which is Excel's way to say it.
    pub fn declared_in(line: &str) -> Option<Self> {
        let rest = line.trim_start_matches('"').strip_prefix("sep=")?;
        Self::ALL.into_iter().find(|separator| rest.starts_with(separator.character()))
    }

    /// No number has a semicolon.
    pub fn may_cut(self, line: &str) -> bool {
        if line.contains(';') {
            self == Self::Semicolon
        } else {
            self == Self::Spaces || line.contains(self.character())
        }
    }

    pub fn ends(self, line: &str) -> bool {
        self != Self::Spaces && line.trim_end_matches(' ').ends_with(self.character())
    }

    /// Without their quotes and the spaces around them. Empty ones at the end do not count.
    pub fn fields(self, line: &str) -> Box<dyn Iterator<Item = Cow<'_, str>> + '_> {
        let line = line.trim_end_matches(|c: char| c.is_whitespace() || c == self.character());
        if self == Self::Spaces || line.is_empty() {
            return Box::new(line.split_whitespace().map(|field| field.trim_matches('"').into()));
        } else if !line.contains('"') {
            return Box::new(line.split(self.character()).map(|field| field.trim().into()));
        }
        let mut reader =
            csv::ReaderBuilder::new().has_headers(false).delimiter(self.character() as u8).from_reader(line.as_bytes());
        let record = reader.records().next().and_then(Result::ok).unwrap_or_default();
        let count = record.len() - record.iter().rev().take_while(|field| field.trim().is_empty()).count();
        Box::new((0..count).map(move |index| record[index].trim().trim_matches('"').to_owned().into()))
    }
}

/// The points or commas in the numbers of a table so far.
#[derive(Default)]
pub struct Marks {
    /// The first, and the number that had it.
    first: Option<(char, String)>,
    /// Whether some mark cannot be one between thousands.
    is_decimal: bool,
}

impl Marks {
    /// The value of a field. Fortran's `1D-3` and the words true and false are read too.
    pub fn number(&mut self, field: &str) -> Result<f64, String> {
        let rewritten = || match field.to_lowercase().as_str() {
            "true" => Some(1.0),
            "false" => Some(0.0),
            _ if field.ends_with(',') => None,
            lower => lower.replace(',', ".").replace('d', "e").replace(['−', '–'], "-").parse().ok(),
        };
        let value = field.parse().ok().or_else(rewritten).ok_or_else(|| match field {
            "" => EMPTY.into(),
            _ if field.contains(REPLACEMENT_CHARACTER) => NOT_UTF_8.into(),
            _ if is_error(field) => format!("`{}` is not a number; {ERROR_OR_COMMENT}", excerpt(field)),
            _ => format!("`{}` is not a number", excerpt(field)),
        })?;
        if let Some(at) = field.find(['.', ',']) {
            let (mark, whole, fraction) = (char::from(field.as_bytes()[at]), &field[..at], &field[at + 1..]);
            let (first, earlier) = self.first.get_or_insert_with(|| (mark, field.into()));
            if *first != mark {
                let [field, earlier] = [field, earlier].map(excerpt);
                return Err(format!("`{field}` and `{earlier}` have different decimal marks"));
            }
            self.is_decimal = self.is_decimal || {
                let whole = whole.trim_start_matches(['+', '-', '−', '–']);
                let is_group = fraction.len() == 3 && fraction.bytes().all(|byte| byte.is_ascii_digit());
                !(is_group && (1..=3).contains(&whole.len()) && !whole.starts_with('0'))
            };
        }
        Ok(value)
    }

    /// Semicolons go with decimal commas, and all else with points. The other mark must show that it is decimal.
    pub fn check_thousands(&self, separator: Separator) -> Result<(), String> {
        match &self.first {
            Some((mark, number)) if !self.is_decimal && (*mark == ',') != (separator == Separator::Semicolon) => {
                Err(format!(
                    "in `{number}` the `{mark}` may be decimal or mark thousands; write a fourth decimal, or no mark"
                ))
            }
            _ => Ok(()),
        }
    }
}
