//! The `arrays` table, and the shape of the grid that a problem's arrays imply.

use std::path::Path;

use crate::array::{ENDINGS, Source, locate};
use crate::error::{Error, Place, excerpt};
use crate::expression::is_reserved;
use crate::field::{Named, source_of};
use crate::item::{Item, normalised};
use crate::value::Value;

pub(super) fn parse<'a>(table: Item<'a>, folder: &Path) -> Result<Vec<Named<'a>>, Error> {
    let Value::Table(entries) = table.value else {
        return Err(table.expected("a table of names and files, such as phase = \"scan.tif\""));
    };
    let mut arrays: Vec<Named> = Vec::new();
    for entry in entries {
        let name = entry.key.trim().to_lowercase();
        let item = Item { place: table.place.child(&excerpt(&name), entry.line), value: entry.value };
        if !name.starts_with(char::is_alphabetic) || !name.chars().all(|c| c.is_alphanumeric() || c == '_') {
            return Err(item.place.invalid("a name starts with a letter, and has only letters, digits and _"));
        } else if is_reserved(&name) || name.contains('π') {
            return Err(item.place.invalid("expressions already have a meaning for this name; choose another"));
        } else if arrays.iter().any(|array| array.name == name) {
            return Err(item.place.invalid("the key is given twice"));
        }
        let source = source_at(&item.value, &item.place, folder)
            .ok_or_else(|| item.expected(&format!("an array: the path of a {ENDINGS} file")))?;
        arrays.push(Named { name, source, place: item.place });
    }
    Ok(arrays)
}

/// A named array is never a formula, so there a folder needs no slash.
fn source_at<'a>(value: &Value<'a>, place: &Place, folder: &Path) -> Option<Source<'a>> {
    let named =
        if let Value::Text(text) = value { Some(text).filter(|_| place.key.starts_with("arrays.")) } else { None };
    let slices =
        named.filter(|text| !text.trim().is_empty()).map(|text| locate(folder, text)).filter(|path| path.is_dir());
    source_of(value, folder).or(slices.map(Source::File))
}

/// Every array in some tables.
pub(super) fn collect<'a, const N: usize>(tables: [&Option<Item<'a>>; N], folder: &Path) -> Vec<(Source<'a>, Place)> {
    let mut found = Vec::new();
    tables.into_iter().flatten().for_each(|table| add(&table.value, &table.place, folder, &mut found));
    found
}

fn add<'a>(value: &Value<'a>, place: &Place, folder: &Path, found: &mut Vec<(Source<'a>, Place)>) {
    found.extend(source_at(value, place, folder).map(|source| (source, place.clone())));
    if let Value::Table(entries) = value {
        entries
            .iter()
            .for_each(|entry| add(&entry.value, &place.child(&normalised(&entry.key), entry.line), folder, found));
    }
}

/// The points along each axis. An array of fewer axes than another is for a face, one that is longer along an axis is on the
/// faces across it, and a length of 1 fits any.
pub(super) fn implied_shape(arrays: &[(Source, Place)]) -> Result<Option<Vec<usize>>, Error> {
    let shapes = arrays.iter().map(|(source, place)| source.plain_shape(place)).collect::<Result<Vec<_>, _>>()?;
    let Some(axes) = shapes.iter().map(Vec::len).max().filter(|&axes| axes > 0) else { return Ok(None) };
    let lengths = |axis: usize| shapes.iter().filter(move |shape| shape.len() == axes).map(move |shape| shape[axis]);
    Ok(Some((0..axes).map(|axis| lengths(axis).filter(|&len| len != 1).min().unwrap_or(1)).collect()))
}
