//! What is wrong with a problem, and where.

use std::fmt;

use stencilmg::StencilError;

/// Why a problem could not be read or solved.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The problem file could not be read.
    #[error("cannot read the file: {0}")]
    Read(#[source] std::io::Error),
    /// The description, or an array that it names, is at fault.
    #[error("{place}{reason}")]
    #[non_exhaustive]
    Invalid {
        /// Where the fault is.
        place: Place,
        /// What the fault is.
        reason: String,
    },
    /// A source or a potential has left the range of f64 in a time step.
    #[error("{place}{reason}")]
    #[non_exhaustive]
    NotFinite {
        /// Which one.
        place: Place,
        /// Where and when.
        reason: String,
    },
    /// A time step has failed.
    #[error("the step from t = {time} failed: {cause}")]
    #[non_exhaustive]
    Step {
        /// That of the last good state.
        time: f64,
        /// Why.
        cause: Box<Error>,
    },
    /// The host has stopped the steps.
    #[error("the steps were stopped")]
    Stopped,
    /// The description is valid, but asks for something that the solver does not offer.
    #[error("{place}{feature} is not offered")]
    #[non_exhaustive]
    NotOffered {
        /// Where it is asked for.
        place: Place,
        /// What is asked for.
        feature: &'static str,
    },
    /// The grid is too large for the library, or for the machine's memory.
    #[error("{place}{cause}")]
    #[non_exhaustive]
    TooLarge {
        /// What asks for the memory.
        place: Place,
        /// The library's account.
        cause: StencilError,
    },
    /// The system has no room for more threads.
    #[error("cannot start the threads: {0}")]
    Threads(#[source] std::io::Error),
    /// The solver refused the problem, or did not converge.
    #[error(transparent)]
    Solver(#[from] stencilmg::Error),
}

impl Error {
    /// Whether the fault is one of size alone.
    pub fn is_too_large(&self) -> bool {
        match self {
            Self::Solver(stencilmg::Error::Input(cause)) | Self::TooLarge { cause, .. } => is_too_large(cause),
            Self::Step { cause, .. } => cause.is_too_large(),
            Self::Threads(_) => true,
            _ => false,
        }
    }

    /// Whether a step has failed in its solves or its error control, and not for a value that it was given.
    pub fn is_numerical(&self) -> bool {
        matches!(self, Self::Step { cause, .. } if matches!(**cause, Self::Solver(_))) && !self.is_too_large()
    }

    /// The same, as a fault of one of several fields.
    pub(crate) fn of_field(mut self, name: Option<&str>) -> Self {
        if let Some(name) = name
            && let Self::Invalid { place, .. }
            | Self::NotFinite { place, .. }
            | Self::NotOffered { place, .. }
            | Self::TooLarge { place, .. } = &mut self
        {
            place.key = format!("field {}{}{}", excerpt(name), if place.key.is_empty() { "" } else { ": " }, place.key);
        }
        self
    }

    /// A fault that belongs to no one key.
    pub(crate) fn nowhere(reason: String) -> Self {
        Place::default().invalid(reason)
    }
}

fn is_too_large(error: &StencilError) -> bool {
    error.cause() == stencilmg_stencils::Cause::TooLarge
}

/// A position in a description. It displays as the start of a message: `line 7: equation.source: `.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Place {
    /// The dotted key, or nothing for the description as a whole.
    pub key: String,
    /// The line, counted from 1, if the description came from text.
    pub line: Option<usize>,
}

impl Place {
    pub(crate) fn child(&self, key: &str, line: Option<usize>) -> Self {
        let key = if self.key.is_empty() { key.into() } else { format!("{}.{key}", self.key) };
        Self { key, line }
    }

    pub(crate) fn invalid(&self, reason: impl ToString) -> Error {
        Error::Invalid { place: self.clone(), reason: reason.to_string() }
    }

    /// One of the library's refusals, as a fault of this key.
    pub(crate) fn refusal(&self, cause: StencilError) -> Error {
        if is_too_large(&cause) { Error::TooLarge { place: self.clone(), cause } } else { self.invalid(cause) }
    }

    /// The same for any of the library's errors.
    pub(crate) fn library_error(&self, error: stencilmg::Error) -> Error {
        match error {
            stencilmg::Error::Input(cause) => self.refusal(cause),
            other => other.into(),
        }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if let Some(line) = self.line {
            write!(f, "line {line}: ")?;
        }
        if self.key.is_empty() { Ok(()) } else { write!(f, "{}: ", self.key) }
    }
}

/// The user's `text`, made short and printable for a message.
pub(crate) fn excerpt(text: &str) -> String {
    const LONGEST: usize = 60;
    let printable = |c: char| if c.is_control() { ' ' } else { c };
    let ellipsis = if text.chars().nth(LONGEST).is_some() { "..." } else { "" };
    text.chars().take(LONGEST).map(printable).chain(ellipsis.chars()).collect()
}

/// Says that `word` is not a known `kind` of thing, and which of `known` was probably meant.
pub(crate) fn unknown(kind: &str, word: &str, known: &[&str]) -> String {
    let word = excerpt(word);
    let distance = |name: &str| strsim::damerau_levenshtein(&word.to_lowercase(), name);
    let nearest = known.iter().min_by_key(|name| distance(name));
    match nearest.filter(|name| 3 * distance(name) <= name.len().max(word.chars().count())) {
        Some(name) => format!("unknown {kind} `{word}`; did you mean `{name}`?"),
        None => format!("unknown {kind} `{word}`; expected one of: {}", known.join(", ")),
    }
}
