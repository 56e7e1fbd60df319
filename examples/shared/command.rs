//! The command line of an example.

use std::error::Error;
use std::process::ExitCode;

/// Reads flags of the form `--name NUMBER` over their defaults, and runs the example with the numbers.
///
/// `refuse` says what is wrong with them, if anything. Bad flags exit with 2, and a failed run with 1.
pub fn main<const N: usize>(
    usage: &str,
    defaults: [(&str, f64); N],
    refuse: impl Fn([f64; N]) -> Option<&'static str>,
    run: impl FnOnce([f64; N]) -> Result<(), Box<dyn Error>>,
) -> ExitCode {
    let words: Vec<String> = std::env::args_os().skip(1).map(|word| word.to_string_lossy().into()).collect();
    if words.iter().any(|word| word == "--help" || word == "-h") {
        println!("usage: {usage}");
        return ExitCode::SUCCESS;
    }
    let checked = |numbers| refuse(numbers).map_or(Ok(numbers), |reason| Err(reason.to_string()));
    match parse(&words, defaults).and_then(checked).map(run) {
        Ok(Ok(())) => ExitCode::SUCCESS,
        Ok(Err(failure)) => {
            eprintln!("error: {failure}");
            ExitCode::FAILURE
        }
        Err(mistake) => {
            eprintln!("error: {mistake}\nusage: {usage}");
            ExitCode::from(2)
        }
    }
}

fn parse<const N: usize>(words: &[String], mut flags: [(&str, f64); N]) -> Result<[f64; N], String> {
    let mut words = words.iter().flat_map(|word| word.splitn(2, '='));
    while let Some(name) = words.next() {
        let (_, number) = flags.iter_mut().find(|flag| flag.0 == name).ok_or(format!("there is no flag `{name}`"))?;
        let text = words.next().ok_or(format!("{name} needs a number"))?;
        let parsed = text.parse().ok().filter(|number: &f64| number.is_finite());
        *number = parsed.ok_or(format!("{name} needs a finite number, not `{text}`"))?;
    }
    Ok(flags.map(|(_, number)| number))
}
