//! Mutated problem files, expressions, `.npy` files, tables and images must be solved or refused: never a panic, never a hang.
//!
//! `STENCILMG_FUZZ_CASES` sets the number of cases of each kind, and `STENCILMG_FUZZ_FIRST` the seed of the first.
//! A case depends only on its seed and the sample files. One that fails leaves its folder behind.

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;
use std::{env, fs, panic, process, thread};

use stencilmg::Grid;
use stencilmg_problem::Problem;

const MOST_CELLS: f64 = 5000.0;
const MOST_CYCLES: usize = 4;
/// A case takes milliseconds, so only a hang comes near this.
const PATIENCE: Duration = Duration::from_secs(60);

const NUMBERS: &str = "0 1 2 3 4 5 7 16 17 33 -1 -0.0 0.5 1e-8 1e8 1e-30 1e30 1e-160 1e160 1e-300 1e300 5e-324 1.7e308 \
    -1.7e308 nan inf 4294967296 9223372036854775807 18446744073709551615";
const WORDS: &str = "x y z pi all x_low y_high z_low dirichlet neumann robin periodic no_flux clamped \
    simply_supported value slope laplacian alpha beta gamma source fixed solid node cell fmg cg f16 size origin true \
    [ ] { } ( ) , . = \" ' # \\ + - * / ^ < é ∞ [] {} () \"\" \\u0000";
const SETTINGS: [&str; 22] = [
    "grid.coordinates = 'cylindrical'",
    "grid.spacing = @",
    "equation.beta = { x = @, y = '@ + y' }",
    "mask.level_set = '@ * (x - 0.4) - @'",
    "boundary.x_low = { flux = @ }",
    "boundary.x_high = { transfer = { coefficient = @, ambient = @ } }",
    "equation.alpha = @",
    "equation.beta = @",
    "equation.beta = '@ + (x > 0.5)'",
    "equation.gamma = @",
    "mask.fixed = 'x < @'",
    "mask.solid = 'x > @'",
    "mask.value = @",
    "solver.method = 'fmg'",
    "solver.method = 'cg'",
    "solver.method = 'ir'",
    "solver.precision = 'f16'",
    "solver.guess = '@ * x'",
    "solver.rtol = @",
    "grid.x = '@ * x^2'",
    "boundary.x = 'periodic'",
    "boundary.x_high = { robin = { a = @, b = @, value = @ } }",
];

/// SplitMix64.
struct Random(u64);

impl Random {
    fn below(&mut self, bound: usize) -> usize {
        self.0 = self.0.wrapping_add(0x9E37_79B9_7F4A_7C15);
        let z = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        let z = (z ^ (z >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
        ((z ^ (z >> 31)) % bound as u64) as usize
    }

    fn pick<'a, T>(&mut self, items: &'a [T]) -> &'a T {
        &items[self.below(items.len())]
    }

    fn word(&mut self, words: &'static str) -> &'static str {
        self.pick::<&str>(&words.split_whitespace().collect::<Vec<_>>())
    }

    /// Puts a number in place of each `@`.
    fn fill(&mut self, template: &str) -> String {
        template.chars().map(|c| if c == '@' { self.word(NUMBERS).into() } else { c.to_string() }).collect()
    }

    fn mutate_bytes(&mut self, bytes: &mut Vec<u8>) {
        let at = self.below(bytes.len() + 1);
        match self.below(5) {
            0 => bytes.truncate(at),
            1 if at < bytes.len() => bytes[at] ^= 1 << self.below(8),
            2 if at < bytes.len() => bytes[at] = self.below(256) as u8,
            3 if at < bytes.len() => drop(bytes.remove(at)),
            _ => bytes.insert(at, self.below(256) as u8),
        }
    }

    /// Mostly changes a number, since that keeps the text well formed and so reaches the solver.
    fn mutate_tokens(&mut self, text: &str) -> String {
        let mut tokens = tokens(text);
        tokens.push(String::new());
        let numbers: Vec<_> = (0..tokens.len()).filter(|&at| tokens[at].parse::<f64>().is_ok()).collect();
        let at = self.below(tokens.len());
        match self.below(12) {
            0 => tokens[at].clear(),
            1 => tokens[at] = self.word(WORDS).into(),
            2 => tokens[at] += self.word(WORDS),
            3 => tokens[at] = self.pick(&tokens).clone(),
            4 => tokens[at] = tokens[at..tokens.len().min(at + 1 + self.below(3))].concat().repeat(1 << self.below(14)),
            _ if numbers.is_empty() => {}
            _ => tokens[*self.pick(&numbers)] = self.word(NUMBERS).into(),
        }
        tokens.concat()
    }

    fn expression(&mut self, depth: usize) -> String {
        match self.below(if depth == 0 { 2 } else { 7 }) {
            0 => self.word("x x y pi 1 2").into(),
            1 => self.word(NUMBERS).into(),
            2 => format!("{}({})", self.word("sin cos tan exp log sqrt abs tanh -"), self.expression(depth - 1)),
            3 => format!("{}({}, {})", self.word("min max"), self.expression(depth - 1), self.expression(depth - 1)),
            _ => {
                let operator = self.word("+ - * / ^ ** < >=");
                format!("({} {operator} {})", self.expression(depth - 1), self.expression(depth - 1))
            }
        }
    }

    /// A small problem with `field` under one of the keys that take fields, and the shape that it needs there.
    fn problem_around(&mut self, field: &str) -> (String, &'static [usize]) {
        let (key, shape): (_, &[usize]) = *self.pick(&[
            ("equation.source", &[4, 3][..]),
            ("equation.alpha", &[4, 3]),
            ("equation.beta", &[4, 3]),
            ("mask.fixed", &[4, 3]),
            ("mask.solid", &[4, 3]),
            ("solver.guess", &[4, 3]),
            ("boundary.x_low.dirichlet", &[3]),
            ("boundary.y_high.neumann", &[4]),
            ("grid.x", &[4]),
        ]);
        let (all, method) = (self.word("dirichlet no_flux"), self.word("auto ir cg fmg"));
        let rest = format!("boundary.all = '{all}'\nboundary.x_high.neumann = 1\nsolver.method = '{method}'");
        (format!("grid.cells = [3, 2]\n{rest}\n{key} = '{field}'\n"), shape)
    }
}

/// Words, numbers and single other characters.
fn tokens(text: &str) -> Vec<String> {
    let in_word = |c: char| c.is_alphanumeric() || "_.".contains(c);
    let characters: Vec<char> = text.chars().collect();
    let joined = |&a: &char, &b: &char| in_word(a) && in_word(b) || (a, b) == ('e', '-') || a == '-' && b.is_numeric();
    characters.chunk_by(joined).map(String::from_iter).collect()
}

/// The sample and released files with this extension.
fn samples(extension: &str) -> Vec<PathBuf> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let folders = ["examples/problems", "cli/tests/released/v1", "problem/tests/images"]
        .map(|folder| fs::read_dir(root.join(folder)).unwrap());
    let mut paths: Vec<_> = folders.into_iter().flatten().map(|entry| entry.unwrap().path()).collect();
    paths.retain(|path| path.extension().is_some_and(|found| found == extension));
    paths.sort();
    paths
}

/// A sample with no comments, a small grid, and its tables as dotted keys, so that any key can be appended.
fn flattened(path: &Path) -> String {
    let (mut table, mut flat) = (String::new(), String::new());
    let shrink = |token: String| if token.parse().is_ok_and(|cells: usize| cells > 32) { "12".into() } else { token };
    for line in fs::read_to_string(path).unwrap().lines().map(|line| line.split('#').next().unwrap().trim()) {
        if line.starts_with('[') {
            table = format!("{}.", line.trim_matches(['[', ']']));
        } else if line.starts_with("cells") {
            flat += &format!("{table}{}\n", tokens(line).into_iter().map(shrink).collect::<String>());
        } else if !line.is_empty() {
            flat += &format!("{table}{line}\n");
        }
    }
    flat
}

/// A problem tells its size only in its debugging text, short of building the solver.
fn cell_count(problem: &Problem) -> f64 {
    let text = format!("{problem:?}");
    let list = text.split_once("cells: [").and_then(|(_, rest)| rest.split_once(']')).expect("a list of cells").0;
    list.split(", ").map(|cells| cells.parse::<f64>().unwrap()).product()
}

/// Whether the problem came as far as a solve. Refusals are put into words, since that can panic too.
fn run(path: &Path) -> Result<bool, String> {
    let problem = Problem::read(path).map_err(|error| error.to_string())?;
    if (MOST_CELLS..=Grid::MAX_POINTS as f64).contains(&cell_count(&problem)) {
        return Ok(false);
    }
    let mut system = problem.discretize().map_err(|error| error.to_string())?;
    assert!(!system.solver.to_string().is_empty());
    let outcome =
        system.solve(|at| if at.cycle < MOST_CYCLES { ControlFlow::Continue(()) } else { ControlFlow::Break(()) });
    match outcome {
        Ok(report) => assert!(system.solution.iter().all(|u| u.is_finite()), "not finite, yet {report}"),
        Err(error) => assert!(!error.to_string().is_empty()),
    }
    let flux = system.solver.boundary_flux(&system.source, &system.solution);
    assert_eq!(flux.is_ok(), system.solver.stencil().is_second_order());
    Ok(true)
}

/// `make` returns a problem file, and may write arrays into its folder.
fn fuzz(kind: &str, make: impl Fn(&mut Random, &Path) -> Vec<u8>) {
    let setting = |name, default: u64| env::var(name).map_or(default, |text| text.parse().expect("a whole number"));
    let (first, cases) = (setting("STENCILMG_FUZZ_FIRST", 0), setting("STENCILMG_FUZZ_CASES", 1000));
    let (paths, inbox) = mpsc::channel::<PathBuf>();
    let (outbox, outcomes) = mpsc::channel();
    thread::spawn(move || inbox.iter().try_for_each(|path| outbox.send(panic::catch_unwind(|| run(&path)).ok())));

    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("fuzz-{kind}-{}", process::id()));
    fs::create_dir_all(&folder).unwrap();
    for array in samples("npy") {
        fs::copy(&array, folder.join(array.file_name().unwrap())).unwrap();
    }
    let (mut solved, mut failed) = (0, Vec::new());
    for seed in first..first + cases {
        let path = folder.join(format!("{seed}.toml"));
        fs::write(&path, make(&mut Random(seed), &folder)).unwrap();
        paths.send(path.clone()).unwrap();
        match outcomes.recv_timeout(PATIENCE) {
            Ok(Some(outcome)) => {
                assert_ne!(outcome, Err(String::new()), "{} is refused with no reason", path.display());
                solved += u64::from(outcome == Ok(true));
                fs::remove_file(path).unwrap();
            }
            Ok(None) => failed.push(seed),
            Err(RecvTimeoutError::Timeout) => panic!("{} hangs", path.display()),
            Err(error) => panic!("{error}"),
        }
    }
    println!("{kind}: {cases} cases, of which {solved} reached a solve");
    assert!(failed.is_empty(), "seeds {failed:?} panic; their problem files are in {}", folder.display());
    fs::remove_dir_all(folder).unwrap();
    assert!(cases < 500 || solved > cases / 10, "too few cases reach the solver");
}

#[test]
fn mutated_problem_files_are_solved_or_refused() {
    let texts: Vec<_> = samples("toml").iter().map(|path| flattened(path)).collect();
    fuzz("files", |random, _| {
        let mut text = random.pick(&texts).clone();
        for _ in 0..random.below(3) {
            let setting = *random.pick(&SETTINGS);
            let key = setting.split('=').next().unwrap();
            text = text.split_inclusive('\n').filter(|line| !line.starts_with(key)).collect();
            text += &(random.fill(setting) + "\n");
        }
        for _ in 0..random.below(4) {
            text = random.mutate_tokens(&text);
        }
        let mut bytes = match random.below(16) {
            0 => format!("\u{FEFF}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
            _ => text.into_bytes(),
        };
        while random.below(6) == 0 {
            random.mutate_bytes(&mut bytes);
        }
        bytes
    });
}

#[test]
fn mutated_expressions_are_solved_or_refused() {
    fuzz("expressions", |random, _| {
        let depth = random.below(4);
        let mut expression = random.expression(depth);
        for _ in 0..random.below(3) {
            expression = random.mutate_tokens(&expression);
        }
        random.problem_around(&expression).0.into_bytes()
    });
}

#[test]
fn mutated_arrays_are_solved_or_refused() {
    fuzz("arrays", |random, folder| {
        let (problem, shape) = random.problem_around("field.npy");
        let dtype =
            random.word("<f8 <f8 <f8 >f8 <f4 >f2 <i8 >u4 <i2 |u1 |b1 <c16 <U3 |S0 |V8 <M8[s] <f16 |O d ? =f8 >f16");
        let (order, lengths) = (random.word("False True"), shape.iter().map(|length| format!("{length},")));
        let lengths: String = lengths.collect();
        let mut header = format!("{{'descr': '{dtype}', 'fortran_order': {order}, 'shape': ({lengths}), }}\n");
        while random.below(3) == 0 {
            header = random.mutate_tokens(&header);
        }
        let mut bytes = match random.below(4) as u8 {
            0 | 1 => [&b"\x93NUMPY\x01\x00"[..], &(header.len() as u16).to_le_bytes()].concat(),
            version => [&b"\x93NUMPY"[..], &[version, 0], &(header.len() as u32).to_le_bytes()].concat(),
        };
        bytes.extend(header.bytes());
        for index in 0..shape.iter().product() {
            let value: f64 = if random.below(6) == 0 { random.word(NUMBERS).parse().unwrap() } else { index as f64 };
            bytes.extend(value.to_le_bytes());
        }
        while random.below(3) == 0 {
            random.mutate_bytes(&mut bytes);
        }
        fs::write(folder.join("field.npy"), bytes).unwrap();
        problem.into_bytes()
    });
}

#[test]
fn mutated_tables_are_solved_or_refused() {
    fuzz("tables", |random, folder| {
        let (problem, shape) = random.problem_around("field.csv");
        let (separator, mark) = *random.pick(&[(",", "."), (";", ","), (" ", "."), ("\t", ","), ("\",\"", ".")]);
        let mut text = random.pick(&["", "", "# note\n", "a,b,c\n", "sep=;\n", ",0,1,2\n", "\u{FEFF}"]).to_string();
        for row in 0..shape[0] {
            let values = (0..*shape.get(1).unwrap_or(&1)).map(|column| format!("{}{mark}5", row + column));
            text += &(values.collect::<Vec<_>>().join(separator) + *random.pick(&["\n", "\r\n", "\r"]));
        }
        while random.below(2) == 0 {
            text = random.mutate_tokens(&text);
        }
        let mut bytes = match random.below(8) {
            0 => format!("\u{FEFF}{text}").encode_utf16().flat_map(u16::to_be_bytes).collect(),
            _ => text.into_bytes(),
        };
        while random.below(3) == 0 {
            random.mutate_bytes(&mut bytes);
        }
        fs::write(folder.join("field.csv"), bytes).unwrap();
        problem.into_bytes()
    });
}

#[test]
fn mutated_images_are_solved_or_refused() {
    let images: Vec<_> = samples("tif").iter().map(|path| fs::read(path).unwrap()).collect();
    fuzz("images", |random, folder| {
        let mut bytes = random.pick(&images).clone();
        for _ in 0..=random.below(3) {
            // A change in place keeps the offsets, and so reaches the decoders.
            match (random.below(bytes.len() + 1), random.below(4)) {
                (at, 1..) if at < bytes.len() => bytes[at] = *random.pick(&[0, 1, 2, 3, 4, 5, 8, 16, 32, 64, 127, 255]),
                _ => random.mutate_bytes(&mut bytes),
            }
        }
        fs::write(folder.join("scan.tif"), bytes).unwrap();
        b"arrays.phase = 'scan.tif'\nequation.source = 'phase'\nboundary.all = 'dirichlet'".to_vec()
    });
}
