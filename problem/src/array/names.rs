//! Which texts are the paths of arrays, and what to say when one is taken for the other.

use std::io;
use std::path::{Path, PathBuf};

use stencilmg::StencilError;

use super::{ArrayFile, invalid, npy, slices, table, tiff};
use crate::AXIS_NAMES;
use crate::error::{Error, Place, excerpt};
use crate::expression::MODULES;

type Opener = fn(&Path) -> io::Result<Box<dyn ArrayFile>>;

const FORMATS: [(&str, Opener); 7] = [
    (".npy", npy::open),
    (".csv", table::open),
    (".tsv", table::open),
    (".txt", table::open),
    (".asc", table::open),
    (".tif", tiff::open),
    (".tiff", tiff::open),
];

/// The endings of those, for a message.
pub(crate) const ENDINGS: &str = ".npy, .csv, .tsv, .txt, .asc, .tif or .tiff";

const NAME_IT: &str = "to use a file in a formula, name it under [arrays], as in k = \"k.npy\", and write that name";

const ESCAPES: &str = "a backslash in double quotes starts an escape, so write the path with / or in 'single quotes'";

fn opener(name: &str) -> Option<Opener> {
    let name = name.trim().to_lowercase();
    FORMATS.iter().find(|(ending, _)| name.ends_with(ending)).map(|format| format.1)
}

/// Whether a text is the path of an array. That of a folder ends in a slash, as a formula that is cut short may.
pub(crate) fn is_path(folder: &Path, text: &str) -> bool {
    opener(text).is_some() || (text.trim().ends_with(['/', '\\']) && locate(folder, text).is_dir())
}

/// A path that was written on Windows is found on other systems too.
pub(crate) fn locate(folder: &Path, text: &str) -> PathBuf {
    let [given, slashed] = [text.trim(), &text.trim().replace('\\', "/")].map(|path| folder.join(path));
    if text.contains('\\') && !given.exists() && slashed.exists() { slashed } else { given }
}

pub(super) fn open(path: &Path) -> io::Result<Box<dyn ArrayFile>> {
    if path.is_dir() {
        return slices::open(path);
    }
    opener(&path.to_string_lossy()).ok_or_else(|| invalid(format!("the name must end in {ENDINGS}")))?(path)
}

fn has_operator(text: &str) -> bool {
    text.contains(['*', '+', '^', '<', '>', '=']) || text.contains(" - ") || text.contains(" / ")
}

/// What to say of a text that is no formula for this `fault`: it may be meant for a path, or have one in it.
pub(crate) fn explain(folder: &Path, text: &str, fault: String) -> String {
    let (text, lower) = (text.trim(), text.to_lowercase());
    let (stem, ending) = text.rsplit_once('.').unwrap_or_default();
    let has_ending = ending.starts_with(char::is_alphabetic) && ending.chars().all(char::is_alphanumeric);
    let is_formula =
        has_operator(text) || text.contains('(') || MODULES.contains(&stem) || AXIS_NAMES.contains(&ending);
    let exists = !text.is_empty() && folder.join(text).exists();
    if exists && folder.join(text).is_dir() {
        format!("\"{}\" is a folder; to read its slices, end the name with /", excerpt(text))
    } else if exists || (!is_formula && (has_ending || text.contains('\\'))) {
        format!("\"{}\" is not in a format that is read; save the array as {ENDINGS}", excerpt(text))
    } else if FORMATS.iter().any(|(ending, _)| lower.contains(ending)) {
        format!("\"{}\" is not a formula; {NAME_IT}", excerpt(text))
    } else if !is_formula && text.contains('/') {
        format!("{fault}; the name of a file must end in {ENDINGS}")
    } else {
        fault
    }
}

pub(super) fn file_fault(place: &Place, path: &Path, error: io::Error) -> Error {
    let error = match error.downcast::<StencilError>() {
        Ok(cause) => return place.refusal(cause),
        Err(error) => error,
    };
    let path = path.to_string_lossy();
    let is_operand = |part: &str| part.parse::<f64>().is_ok() || AXIS_NAMES.contains(&part);
    let name = path
        .rsplit('/')
        .take(2)
        .find(|part| has_operator(part) || part.starts_with('-') || part.split('-').next().is_some_and(is_operand));
    let reason = match error.kind() {
        io::ErrorKind::UnexpectedEof => "the file is cut short".into(),
        io::ErrorKind::NotFound | io::ErrorKind::InvalidFilename if path.contains(char::is_control) => {
            format!("there is no such file; {ESCAPES}")
        }
        io::ErrorKind::NotFound if name.is_some() => format!("there is no such file; {NAME_IT}"),
        _ => error.to_string(),
    };
    let printable = |c: char| if c.is_control() { c.escape_default().to_string() } else { c.into() };
    place.invalid(format!("{}: {reason}", path.chars().map(printable).collect::<String>()))
}
