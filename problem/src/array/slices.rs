//! A folder of TIFF images, as the pages of one stack.

use std::path::{Path, PathBuf};
use std::{fs, io};

use ndarray::ArrayViewMutD;

use super::{ArrayFile, invalid, tiff};
use crate::error::excerpt;

struct Slices {
    files: Vec<PathBuf>,
    shape: Vec<usize>,
}

pub(super) fn open(folder: &Path) -> io::Result<Box<dyn ArrayFile>> {
    let mut files = fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
    files.retain(|file| !name(file).starts_with('.') && file.extension().is_some_and(is_tiff));
    files.sort_by_cached_key(|file| (parts(file), file.clone()));
    check_series(&files)?;
    let first = files.first().ok_or_else(|| invalid("the folder has no slices that end in .tif or .tiff"))?;
    let page = tiff::open(first).map_err(within(first))?.shape().to_vec();
    if page.len() != 2 {
        return Err(within(first)(invalid(format!("its shape is {page:?}, but a slice has one page"))));
    }
    Ok(Box::new(Slices { shape: [vec![files.len()], page].concat(), files }))
}

fn is_tiff(ending: &std::ffi::OsStr) -> bool {
    ending.eq_ignore_ascii_case("tif") || ending.eq_ignore_ascii_case("tiff")
}

fn name(file: &Path) -> String {
    excerpt(&file.file_name().unwrap_or_default().to_string_lossy())
}

fn within(file: &Path) -> impl Fn(io::Error) -> io::Error {
    move |error| match error.kind() {
        io::ErrorKind::UnexpectedEof => invalid(format!("{} is cut short", name(file))),
        _ => invalid(format!("{}: {error}", name(file))),
    }
}

/// Each run of other characters in a name, with the number after it. In that order `slice10` follows `slice9`.
fn parts(file: &Path) -> Vec<(String, Option<u128>)> {
    let (stem, mut parts) = (file.file_stem().unwrap_or_default().to_string_lossy().to_lowercase(), Vec::new());
    let mut rest = stem.as_str();
    while !rest.is_empty() {
        let (word, tail) = rest.split_at(rest.find(|c: char| c.is_ascii_digit()).unwrap_or(rest.len()));
        rest = tail.trim_start_matches(|c: char| c.is_ascii_digit());
        parts.push((word.to_owned(), tail[..tail.len() - rest.len()].parse().ok()));
    }
    parts
}

/// Refuses a stray image beside a numbered series, and two files for one slice.
fn check_series(files: &[PathBuf]) -> io::Result<()> {
    let words =
        |file: &PathBuf| parts(file).into_iter().map(|(word, number)| (word, number.is_some())).collect::<Vec<_>>();
    let pairs = || files.iter().zip(files.iter().skip(1));
    let twins = pairs().find(|(one, next)| parts(one) == parts(next)).map(|pair| (pair, "have the same number"));
    let series = pairs().find(|(one, next)| words(one) == words(next)).map(|(one, _)| one);
    let stray = series.and_then(|one| Some((one, files.iter().find(|other| words(other) != words(one))?)));
    twins.or(stray.map(|pair| (pair, "are not of one series"))).map_or(Ok(()), |((one, other), fault)| {
        Err(invalid(format!("{} and {} {fault}; keep only the slices in the folder", name(one), name(other))))
    })
}

impl ArrayFile for Slices {
    fn shape(&self) -> &[usize] {
        &self.shape
    }

    fn voxel(&self) -> io::Result<[Option<f64>; 3]> {
        tiff::open(&self.files[0]).and_then(|first| first.voxel()).map_err(within(&self.files[0]))
    }

    fn read(self: Box<Self>, first: usize, mut target: ArrayViewMutD<f64>) -> io::Result<()> {
        self.files[first..].iter().zip(target.outer_iter_mut()).try_for_each(|(file, page)| {
            let read = tiff::open(file).and_then(|slice| match slice.shape() {
                shape if shape == page.shape() => slice.read(0, page),
                shape => Err(invalid(format!("its shape is {shape:?}, but the first slice has {:?}", page.shape()))),
            });
            read.map_err(within(file))
        })
    }
}
