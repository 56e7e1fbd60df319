//! One panel for each claim and equation. Each prints the numbers that it draws.

use std::ops::RangeInclusive;

use stencilmg::{Error, Precision};
use stencilmg_plot::{Chart, Series};

use crate::measure::{self, slope};
use crate::model::{Equation, Model};

/// Measures on grids of `2^power` cells a side.
fn sweep<T>(
    equation: Equation,
    dimensions: usize,
    powers: RangeInclusive<u32>,
    measure: impl Fn(&mut Model) -> Result<T, Error>,
) -> Result<Vec<T>, Error> {
    eprintln!("  {equation:?} in {dimensions}D, up to {} cells a side", 1 << powers.end());
    powers.map(|power| measure(&mut Model::new(equation, dimensions, 1 << power)?)).collect()
}

/// Prints a series, and returns its points.
fn tabulate<T>(label: &str, rows: &[T], point: impl Fn(&T) -> Option<(f64, f64)>) -> Vec<(f64, f64)> {
    let points: Vec<_> = rows.iter().filter_map(point).collect();
    let values: Vec<_> = points.iter().map(|(x, y)| format!("({x:.2e}, {y:.2e})")).collect();
    let fit = if points.len() > 1 { format!(", slope {:.2}", slope(&points)) } else { String::new() };
    println!("  {label}{fit}: {}", values.join(" "));
    points
}

fn measured<T>(label: &str, rows: &[T], point: impl Fn(&T) -> (f64, f64)) -> Series {
    Series::line(label, tabulate(label, rows, |row| Some(point(row)))).with_markers()
}

fn predicted<T>(label: &str, rows: &[T], point: impl Fn(&T) -> Option<(f64, f64)>) -> Series {
    Series::dashed(label, tabulate(label, rows, point))
}

fn panel(equation: Equation, title: &str, x: &str, y: &str) -> Chart {
    println!("{equation:?}: {title}; ({x}, {y})");
    Chart::new(format!("{equation:?}: {title}"), x, y).log_x().log_y()
}

/// Rounding the solution costs `sqrt(κ) ε`, and refinement stalls there.
pub fn floor(equation: Equation) -> Result<Chart, Error> {
    let mut chart = panel(equation, "an f32 solution", "sqrt(κ)", "relative error in energy");
    let finest = if equation == Equation::Poisson { [18, 10] } else { [11, 9] };
    for (dimensions, finest) in (1..).zip(finest) {
        let rows = sweep(equation, dimensions, 4..=finest, |model| {
            Ok((model.root_condition(), measure::rounding_error(model)?, measure::stall(model)?))
        })?;
        let [rounded, refined] = ["rounded", "IR"].map(|name| format!("{name}, {dimensions}D"));
        chart = chart
            .with(Series::line(&rounded, tabulate(&rounded, &rows, |(x, error, _)| Some((*x, *error)))))
            .with(Series::markers(&refined, tabulate(&refined, &rows, |(x, _, stall)| Some((*x, stall.error)))))
            .with(predicted(&format!("IR bound, {dimensions}D"), &rows, |(x, _, stall)| Some((*x, stall.bound?))));
    }
    Ok(chart)
}

/// Refinement converges at its usual rate until it meets that floor.
pub fn history(equation: Equation) -> Result<Chart, Error> {
    println!("{equation:?}: IR in 2D; (cycle, relative error in energy)");
    let mut chart = Chart::new(format!("{equation:?}: IR of an f32 solution"), "cycle", "relative error in energy");
    let last = if equation == Equation::Poisson { 8 } else { 20 };
    for (colour, cells) in [32, 128, 512].into_iter().enumerate() {
        eprintln!("  {equation:?} in 2D, {cells} cells a side");
        let mut model = Model::new(equation, 2, cells)?;
        let rounded = measure::rounding_error(&mut model)?;
        let errors =
            (1..=last).map(|cycles| Ok((cycles as f64, model.error_of_solve(measure::refinement_in_f32(cycles))?)));
        let errors = errors.collect::<Result<Vec<_>, Error>>()?;
        chart = chart
            .with(measured(&format!("{cells} x {cells}"), &errors, |point| *point).with_colour(colour))
            .with(Series::dashed("", [(1.0, rounded), (last as f64, rounded)]).with_colour(colour));
    }
    Ok(chart.log_y())
}

/// The precisions, dimensions and finest grids on which cycles are measured.
fn cycle_cases(equation: Equation) -> [(Precision, usize, u32); 3] {
    let [half, flat, single] = if equation == Equation::Poisson { [16, 11, 20] } else { [10, 9, 16] };
    [(Precision::F16, 1, half), (Precision::F16, 2, flat), (Precision::F32, 1, single)]
}

/// The cycle's rate holds until `sqrt(κ) ε̇` nears 1, since rounding moves its result in proportion to that.
pub fn cycle(equation: Equation) -> Result<[Chart; 2], Error> {
    let mut rates = panel(equation, "rate of V(1,0)", "sqrt(κ)·ε", "worst factor in energy");
    let mut moves = panel(equation, "rounding in V(1,0)", "sqrt(κ)·ε", "change in the result");
    for (colour, (precision, dimensions, finest)) in cycle_cases(equation).into_iter().enumerate() {
        let rows = sweep(equation, dimensions, 3..=finest, |model| measure::degradation(model, precision))?;
        let (label, bound) = (format!("{precision}, {dimensions}D"), format!("bound, {precision}"));
        let exact = tabulate("rate in f64", &rows, |row| Some((row.scale, row.exact_rate)));
        rates = rates
            .with(measured(&label, &rows, |row| (row.scale, row.rate)).with_colour(colour))
            .with(Series::dashed("", exact).with_colour(colour));
        moves = moves.with(
            measured(&format!("change, {label}"), &rows, |row| (row.scale, row.perturbation)).with_colour(colour),
        );
        if rows.iter().any(|row| row.bound.is_some()) {
            moves = moves.with(predicted(&bound, &rows, |row| Some((row.scale, row.bound?))).with_colour(colour));
        }
    }
    Ok([rates, moves])
}

/// Full multigrid keeps discretisation accuracy only if its precision rises with the level.
pub fn fmg(equation: Equation) -> Result<Chart, Error> {
    let mut chart = panel(equation, "full multigrid", "cells a side", "relative error in energy");
    let finest = if equation == Equation::Poisson { [20, 11] } else { [14, 10] };
    for (dimensions, finest) in (1..).zip(finest) {
        let rows =
            sweep(equation, dimensions, 4..=finest, |model| Ok((model.cells as f64, measure::fmg_errors(model)?)))?;
        let label = |name: &str| format!("{name}, {dimensions}D");
        chart = chart
            .with(predicted(&label("discretisation"), &rows, |(x, errors)| Some((*x, errors.discretisation))))
            .with(measured(&label("all f32"), &rows, |(x, errors)| (*x, errors.fixed)))
            .with(measured(&label("progressive"), &rows, |(x, errors)| (*x, errors.progressive)));
    }
    Ok(chart)
}
