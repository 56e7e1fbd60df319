//! The grammar of expressions.
//!
//! ```text
//! comparison = sum [("<" | "<=" | ">" | ">=" | "==" | "!=") sum]
//! sum        = product {("+" | "-") product}
//! product    = factor {("*" | "/") factor}
//! factor     = ("+" | "-") factor | atom [("^" | "**") factor]
//! atom       = number | name ["(" comparison {"," comparison} ")"] | "(" comparison ")"
//! ```

use winnow::ascii::{digit0, digit1};
use winnow::combinator::{alt, opt, preceded};
use winnow::error::EmptyError;
use winnow::prelude::*;
use winnow::token::{one_of, take_while};

use super::functions::{COMPARISONS, NAMES, POWERS, PRODUCTS, SIGNS, SUMS};
use super::{Expression, Step};
use crate::AXIS_NAMES;
use crate::error::{excerpt, unknown};

const MAX_CHARACTERS: usize = 10_000;
const MAX_DEPTH: usize = 64;

/// What comes before the names in a formula that was pasted from a program.
pub(crate) const MODULES: [&str; 4] = ["np", "numpy", "math", "Math"];

const TIMED: &str = "Only in a problem with time, the";

type Parsed = Result<(), String>;

/// The postfix program for `text`.
pub(super) fn program(text: &str, axes: usize, names: &[&str]) -> Result<Expression, String> {
    if text.chars().count() > MAX_CHARACTERS {
        return Err(format!("the expression is too long: the limit is {MAX_CHARACTERS} characters"));
    }
    // Formulas pasted from a document come with its symbols.
    let text = &text.replace(['−', '–'], "-").replace(['×', '·'], "*").replace('π', "pi");
    let mut grammar = Grammar { rest: text, axes, names, depth: 0, steps: Vec::new(), arrays: Vec::new() };
    let parsed = grammar.comparison().and_then(|()| match grammar.rest.trim() {
        "" => Ok(()),
        _ => Err(grammar.expected("an operator such as `*`")),
    });
    parsed.map(|()| Expression { steps: grammar.steps, arrays: grammar.arrays }).map_err(|fault| {
        let position = text[..text.len() - grammar.rest.trim_start().len()].chars().count() + 1;
        format!("in \"{}\" at character {position}: {fault}", excerpt(text))
    })
}

/// An `e` that no digit follows is not part of it.
fn number(text: &mut &str) -> Result<f64, EmptyError> {
    let digits = alt(((digit1, opt(('.', digit0))).void(), ('.', digit1).void()));
    (digits, opt((one_of(['e', 'E']), opt(one_of(['+', '-'])), digit1))).take().parse_to().parse_next(text)
}

struct Grammar<'t> {
    rest: &'t str,
    axes: usize,
    /// Of the arrays, and the places among them of those that have appeared.
    names: &'t [&'t str],
    arrays: Vec<usize>,
    depth: usize,
    steps: Vec<Step>,
}

impl<'t> Grammar<'t> {
    /// Takes the next token if `parser` accepts it.
    fn token<T>(&mut self, parser: impl Parser<&'t str, T, EmptyError>) -> Option<T> {
        opt(preceded(take_while(0.., char::is_whitespace), parser)).parse_next(&mut self.rest).ok().flatten()
    }

    fn operator(&mut self, operators: &[(&'static str, Step)]) -> Option<Step> {
        operators.iter().find_map(|&(symbol, step)| self.token(symbol.value(step)))
    }

    fn require(&mut self, symbol: char) -> Parsed {
        self.token(symbol.void()).ok_or_else(|| self.expected(&format!("`{symbol}`")))
    }

    fn expected(&self, what: &str) -> String {
        match self.rest.trim_start().chars().next() {
            Some(found) => format!("expected {what}, found `{}`", found.escape_debug()),
            None => format!("expected {what}, found the end"),
        }
    }

    /// Parses the last operand of `operation`.
    fn apply(&mut self, operation: Step, operand: fn(&mut Self) -> Parsed) -> Parsed {
        operand(self)?;
        self.steps.push(operation);
        Ok(())
    }

    fn left_to_right(&mut self, operators: &[(&'static str, Step)], operand: fn(&mut Self) -> Parsed) -> Parsed {
        operand(self)?;
        while let Some(operation) = self.operator(operators) {
            self.apply(operation, operand)?;
        }
        Ok(())
    }

    fn comparison(&mut self) -> Parsed {
        self.sum()?;
        if let Some(operation) = self.operator(COMPARISONS) {
            self.apply(operation, Self::sum)?;
        }
        match self.operator(COMPARISONS) {
            Some(_) => Err("comparisons do not chain; write (a < b) * (b < c)".into()),
            None => Ok(()),
        }
    }

    fn sum(&mut self) -> Parsed {
        self.left_to_right(SUMS, |grammar| grammar.left_to_right(PRODUCTS, Self::factor))
    }

    /// Every recursion passes through here, so this is where its depth is bounded.
    fn factor(&mut self) -> Parsed {
        if self.depth == MAX_DEPTH {
            return Err(format!("the expression is nested more than {MAX_DEPTH} deep"));
        }
        self.depth += 1;
        if let Some(sign) = self.operator(SIGNS) {
            self.apply(sign, Self::factor)?;
        } else {
            self.atom()?;
            if let Some(power) = self.operator(POWERS) {
                self.apply(power, Self::factor)?;
            }
        }
        self.depth -= 1;
        let rest = self.rest.trim_start();
        let word = rest.split(|c: char| !c.is_alphabetic()).next().unwrap_or_default();
        match (word, rest.chars().next()) {
            ("and" | "or", _) => Err("write a * b for `and`, and max(a, b) for `or`".into()),
            ("if", _) => Err("write where(condition, a, b) for `if`".into()),
            ("d" | "D", _)
                if rest == self.rest && rest[1..].trim_start_matches(['+', '-']).starts_with(char::is_numeric) =>
            {
                Err("an exponent is written with e, as in 1e-3".into())
            }
            (_, Some(next)) if next.is_alphanumeric() || next == '(' => {
                Err(format!("an operator is missing before `{next}`; a product needs its `*`"))
            }
            _ => Ok(()),
        }
    }

    fn atom(&mut self) -> Parsed {
        let start = self.rest;
        let name = (take_while(1, char::is_alphabetic), take_while(0.., |c: char| c.is_alphanumeric() || c == '_'));
        if let Some(name) = self.token(name.take()) {
            let step = self.meaning(name).inspect_err(|_| self.rest = start)?;
            self.arguments(name, step)
        } else if let Some(number) = self.token(number) {
            self.steps.push(Step::Number(number));
            Ok(())
        } else if self.token('(').is_some() {
            self.comparison()?;
            self.require(')')
        } else {
            Err(self.expected("a number, a name or `(`"))
        }
    }

    fn meaning(&mut self, name: &str) -> Result<Step, String> {
        let place_of = |name: &str| self.names.iter().position(|known| *known == name);
        if let Some(index) = place_of(name).or_else(|| place_of(&name.to_lowercase())) {
            let place = self.arrays.iter().position(|&used| used == index).unwrap_or(self.arrays.len());
            self.arrays.extend((place == self.arrays.len()).then_some(index));
            return Ok(Step::Array(place));
        }
        match NAMES.iter().find(|known| known.0.eq_ignore_ascii_case(name)) {
            Some(&(_, Step::Coordinate(axis))) if axis >= self.axes => {
                Err(format!("the grid has no {} axis", AXIS_NAMES[axis]))
            }
            Some(&(_, step)) => Ok(step),
            None if MODULES.contains(&name) && self.rest.starts_with('.') => Err(format!("leave out `{name}.`")),
            None if name == "t" => Err(format!(
                "`t` has no meaning here. {TIMED} source, the potential, boundary data and the mask's value may use it"
            )),
            None if name == "u" => Err(format!("`u` has no meaning here. {TIMED} source and the potential may use it")),
            None => Err(self.unknown_name(name)),
        }
    }

    fn unknown_name(&self, name: &str) -> String {
        let known: Vec<_> = self.names.iter().copied().chain(NAMES.iter().map(|known| known.0)).collect();
        let is_value = |part: &str| ["x", "y", "z", "pi"].iter().chain(self.names).any(|name| *name == part);
        let lower = name.to_lowercase();
        let mut halves = lower.char_indices().skip(1).map(|(at, _)| lower.split_at(at));
        match halves.find(|(first, rest)| is_value(first) && known.contains(rest)) {
            Some((first, rest)) => format!("unknown name `{name}`; a product needs its `*`, as in `{first}*{rest}`"),
            None => unknown("name", name, &known),
        }
    }

    fn arguments(&mut self, name: &str, step: Step) -> Parsed {
        let separators = &[',', ',', ')'][3 - step.operands()..];
        if !separators.is_empty() {
            self.require('(')?;
        }
        for &separator in separators {
            self.comparison()?;
            let (count, plural) = (separators.len(), if separators.len() == 1 { "" } else { "s" });
            self.require(separator).map_err(|fault| format!("{fault} (`{name}` takes {count} argument{plural})"))?;
        }
        self.steps.push(step);
        Ok(())
    }
}
