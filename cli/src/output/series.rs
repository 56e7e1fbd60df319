//! The outputs that hold every snapshot: numbered files, a collection for ParaView, and an animation.

use std::fs::File;
use std::path::{Path, PathBuf};

use stencilmg_plot::Animation;
use stencilmg_problem::{Problem, Time};

use super::collection::Collection;
use super::{Inputs, Output, Solution, destination, ending, failure_at, publish};
use crate::failure::Failure;

/// Numbers have at least so many digits, so that those of a later run sort with them.
const LEAST_DIGITS: usize = 4;

/// Files whose names differ in a number.
pub(super) struct Numbered {
    folder: PathBuf,
    around: [String; 2],
    digits: usize,
    next: usize,
    /// The time of a snapshot that is there already.
    taken: Option<f64>,
}

impl Numbered {
    /// For so many more files, from the number `next` on.
    pub fn new(beside: &Path, around: [String; 2], next: usize, count: usize) -> Self {
        let digits = next.saturating_add(count - 1).to_string().len().max(LEAST_DIGITS);
        Self { folder: beside.with_file_name(""), around, digits, next, taken: None }
    }

    /// If the run starts from one of its files, the numbers go on from there, so that the earlier ones stay.
    fn of_pattern(path: &Path, around: [&str; 2], time: &Time, initial: Option<&Path>) -> Self {
        let number_of = |initial: &Path| {
            let name = initial.file_name()?.to_str()?;
            let digits = name.strip_prefix(around[0])?.strip_suffix(around[1])?;
            let is_own = digits.bytes().all(|digit| digit.is_ascii_digit())
                && destination::is_same(initial, &path.with_file_name(name));
            digits.parse::<u32>().ok().filter(|_| is_own)
        };
        let last = initial.and_then(number_of);
        let next = last.map_or(0, |last| last as usize + 1);
        Self {
            taken: last.map(|_| time.start()),
            ..Self::new(path, around.map(String::from), next, time.snapshots().count())
        }
    }

    pub fn name(&self) -> String {
        format!("{}{:0digits$}{}", self.around[0], self.next, self.around[1], digits = self.digits)
    }

    fn path(&self) -> PathBuf {
        self.folder.join(self.name())
    }
}

pub struct Series<'a> {
    inputs: &'a Inputs<'a>,
    is_stretched: bool,
    /// Each with the collection that lists its files, if one does.
    numbered: Vec<(Numbered, Option<Collection>)>,
    /// Each starts with its first frame.
    animations: Vec<(PathBuf, Option<Animation<File>>)>,
}

fn around_number(path: &Path) -> Option<[&str; 2]> {
    path.file_name()?.to_str()?.split_once("{}").map(Into::into)
}

impl<'a> Series<'a> {
    /// Whether a name is that of such an output.
    pub fn takes(path: &Path) -> bool {
        around_number(path).is_some() || matches!(&*ending(path), "pvd" | "apng")
    }

    /// Finds the destinations writable. The problem must have time.
    pub fn check(paths: &[PathBuf], problem: &Problem, inputs: &'a Inputs) -> Result<Self, Failure> {
        let (time, is_stretched) = (problem.time().expect("it has time"), problem.is_stretched());
        let mut series = Self { inputs, is_stretched, numbered: Vec::new(), animations: Vec::new() };
        let is_first = |(index, path): &(usize, &PathBuf)| {
            !paths[..*index].iter().any(|earlier| destination::is_same(earlier, path))
        };
        for (_, path) in paths.iter().enumerate().filter(is_first) {
            if let Some(around) = around_number(path) {
                series.numbered.push((Numbered::of_pattern(path, around, time, problem.initial_file()), None));
                continue;
            }
            let target = destination::writable(path).map_err(failure_at(path))?;
            if ending(path) == "apng" {
                series.animations.push((target, None));
            } else {
                let (parts, collection) = Collection::new(target, problem).map_err(failure_at(path))?;
                series.numbered.push((parts, Some(collection)));
            }
        }
        series.numbered.iter().try_for_each(|(files, _)| series.next_of(files).map(drop))?;
        Ok(series)
    }

    fn next_of(&self, files: &Numbered) -> Result<Vec<Output>, Failure> {
        Output::check_all(&[files.path()], "u", self.inputs, self.is_stretched)
    }

    /// Each file is whole before the next step is taken.
    pub fn take(&mut self, time: f64, values: &dyn Solution, points: &[Vec<f64>]) -> Result<(), Failure> {
        for index in 0..self.numbered.len() {
            if self.numbered[index].0.taken == Some(time) {
                continue;
            }
            let outputs = self.next_of(&self.numbered[index].0)?;
            publish(outputs.iter().map(|output| output.stage(values, points)).collect::<Result<_, _>>()?)?;
            let (files, collection) = &mut self.numbered[index];
            collection.iter_mut().try_for_each(|collection| collection.add(time, &files.name()))?;
            files.next += 1;
        }
        for (path, animation) in &mut self.animations {
            let (values, points) = values.preview(points);
            let started = animation
                .take()
                .map_or_else(|| Ok(Animation::new("u", &points, destination::unnamed_beside(path)?)), Ok);
            started.and_then(|started| animation.insert(started).add(time, values.view())).map_err(failure_at(path))?;
        }
        Ok(())
    }

    /// Draws the animations, however far the run has come.
    pub fn finish(self) -> Result<(), Failure> {
        self.animations.into_iter().try_for_each(|(path, animation)| {
            match animation.filter(|frames| !frames.is_empty()) {
                Some(animation) => destination::replace(&path, |file| animation.write(file)).map_err(failure_at(&path)),
                None => Ok(()),
            }
        })
    }
}
