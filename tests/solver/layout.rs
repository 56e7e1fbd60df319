//! Imports run one way, as `docs/architecture.md` has it.

use std::fs;
use std::path::{Path, PathBuf};

use crate::support::Faults;

const FOLDERS: &str = "probe imex conductivity theory solve constant medium plate aggregate direct grid driver algorithms wavefront report comm simd";

fn files(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files(&path) } else { vec![path] }).collect()
}

#[test]
fn a_folder_imports_by_path_and_only_from_those_below_it() {
    let (source, mut faults) = (Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), Faults::default());
    let rank = |name: &str| FOLDERS.split(' ').position(|folder| folder == name);
    for folder in fs::read_dir(&source).unwrap().map(|entry| entry.unwrap().path()).filter(|path| path.is_dir()) {
        let own = rank(folder.file_name().unwrap().to_str().unwrap()).expect("every folder has its place");
        for file in files(&folder) {
            let text = fs::read_to_string(&file).unwrap();
            let code = text.lines().filter(|line| !line.trim_start().starts_with("//"));
            for path in code.flat_map(|line| line.split("crate::").skip(1)) {
                let group = path.strip_prefix('{').map_or(path, |group| group.split('}').next().unwrap());
                let heads = group.split(", ").take(if path.starts_with('{') { usize::MAX } else { 1 });
                for name in heads.map(|head| head.split([':', ';', ')']).next().unwrap()) {
                    let is_allowed =
                        rank(name).map_or(source.join(format!("{name}.rs")).exists(), |other| other >= own);
                    faults.require(is_allowed, || format!("{} imports {name}", file.display()));
                }
            }
        }
    }
}
