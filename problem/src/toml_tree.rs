//! From TOML text to the tree of values, keeping the line of each key.

use std::char::REPLACEMENT_CHARACTER;

use toml::de::{DeTable, DeValue};
use toml_parser::lexer::{Token, TokenKind};

use crate::error::{Error, Place, excerpt};
use crate::text::NOT_UTF_8;
use crate::value::{Entry, Value};

/// No key of a problem lies half as deep.
const MOST_DEPTH: usize = 32;

pub(crate) fn parse<'a>(text: &str) -> Result<Vec<Entry<'a>>, Error> {
    let lines = Lines(text.match_indices('\n').map(|(offset, _)| offset).collect());
    if let Some(offset) = first_too_deep(text) {
        let place = Place { line: Some(lines.containing(offset)), ..Place::default() };
        return Err(
            place.invalid(format!("invalid TOML: keys, tables and lists are nested more than {MOST_DEPTH} deep"))
        );
    }
    let is_spoilt = |token: &Token| {
        token.kind() != TokenKind::Comment
            && text[token.span().start()..token.span().end()].contains(REPLACEMENT_CHARACTER)
    };
    if let Some(token) = toml_parser::Source::new(text).lex().find(is_spoilt) {
        return Err(Place { line: Some(lines.containing(token.span().start())), ..Place::default() }.invalid(NOT_UTF_8));
    }
    let table = DeTable::parse(text).map_err(|error| {
        let line = error.span().map(|span| lines.containing(span.start));
        let source = line.and_then(|line| text.lines().nth(line - 1)).unwrap_or_default();
        Place { line, ..Place::default() }.invalid(syntax_fault(error.message(), source))
    })?;
    Ok(lines.entries(table.get_ref()))
}

/// The parser bounds the dots of a key and the nesting of brackets, but not their product, and it recurses that deep.
fn first_too_deep(text: &str) -> Option<usize> {
    // The depth within each open bracket, and that of the present token.
    let (mut open, mut depth) = (vec![], 0);
    let too_deep = toml_parser::Source::new(text).lex().find(|token| {
        match token.kind() {
            TokenKind::Dot => depth += 1,
            TokenKind::LeftCurlyBracket | TokenKind::LeftSquareBracket => {
                depth += 1;
                open.push(depth);
            }
            TokenKind::RightCurlyBracket | TokenKind::RightSquareBracket => {
                depth = open.pop().map_or(0, |within| within - 1)
            }
            TokenKind::Comma => depth = open.last().copied().unwrap_or(0),
            TokenKind::Newline if open.is_empty() => depth = 0,
            _ => {}
        }
        depth > MOST_DEPTH
    });
    too_deep.map(|token| token.span().start())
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

    /// The depth of this recursion has been bounded.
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
