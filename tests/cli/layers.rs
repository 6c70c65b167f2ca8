//! The host's modules form layers, and each imports only from those below it.

use std::path::{Path, PathBuf};

/// From the bottom up, as `docs/architecture.md` lists them.
const LAYERS: &str = "error statistics journal flags ranges bytes progress system picture correction geometry formats phantom ranks histogram stripes \
    backend workspace plan solver fbp scan report job selftest options api demo bindings cli";

fn sources(path: &Path) -> Vec<PathBuf> {
    match path.read_dir() {
        Ok(entries) => entries.flat_map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) => {
            Vec::from_iter(path.extension().is_some_and(|it| it == "rs").then(|| path.into()))
        }
    }
}

/// The first word of each path that starts with `crate::`, outside comments and unit tests.
fn imports(source: &str) -> Vec<String> {
    let code = source.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let lines = code.lines().filter(|line| !line.trim_start().starts_with("//"));
    let first_word =
        |path: &str| path.chars().take_while(|c| c.is_alphanumeric() || *c == '_').collect();
    lines.flat_map(|line| line.split("crate::").skip(1)).map(first_word).collect()
}

#[test]
fn imports_point_one_way() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let level = |name: &str| LAYERS.split_whitespace().position(|layer| layer == name);
    let mut faults = Vec::new();
    for file in sources(&root) {
        let name = file.strip_prefix(&root).unwrap().with_extension("");
        let module = name.iter().next().unwrap().to_str().unwrap();
        if ["lib", "main"].contains(&module) || name.iter().any(|part| part == "tests") {
            continue;
        }
        let own = level(module).unwrap_or_else(|| panic!("give `{module}` a place in LAYERS"));
        // A name from the crate's root has no level, and could come from any layer.
        for import in imports(&std::fs::read_to_string(&file).unwrap()) {
            if level(&import).is_none_or(|other| other > own) {
                faults.push(format!("{} imports crate::{import}", file.display()));
            }
        }
    }
    assert!(faults.is_empty(), "{faults:#?}");
}

#[test]
fn imports_are_found_in_code_alone() {
    let source = "use crate::plan::Need;\n/// [`crate::solve`]\nlet x = crate::job::zeros();";
    assert_eq!(imports(source), ["plan", "job"]);
}

#[test]
fn the_parts_of_a_scan_import_one_way() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src/scan");
    let parts = ["describe", "frames", "calibrate", "handle"];
    for (at, part) in parts.iter().enumerate() {
        for file in sources(&root.join(part)) {
            let text = std::fs::read_to_string(&file).unwrap();
            for later in &parts[at + 1..] {
                let paths = [format!("scan::{later}"), format!("super::{later}")];
                assert!(!paths.iter().any(|path| text.contains(path)), "{file:?} imports {later}");
            }
        }
    }
}
