//! Each module of the engine may use only the ones below it.

use std::fs;
use std::path::{Path, PathBuf};

/// From the bottom up, each with the names that the crate's root exports for it.
const LAYERS: [(&str, &[&str]); 11] = [
    ("error", &["Error", "Result"]),
    ("run", &["Run", "Stream"]),
    ("table", &["Table"]),
    ("math", &["Columns"]),
    ("family", &[]),
    ("diagnostics", &[]),
    ("draws", &[]),
    ("sampling", &[]),
    ("survey", &[]),
    ("models", &[]),
    ("prediction", &[]),
];

fn layer(name: &str) -> usize {
    let found = LAYERS.iter().position(|(module, items)| *module == name || items.contains(&name));
    found.unwrap_or_else(|| panic!("`{name}` is in no layer"))
}

fn sources(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) => vec![path.to_owned()],
    }
}

/// The first name of every path in `code` that starts at the crate's root.
fn roots(code: &str) -> Vec<&str> {
    fn word(text: &str) -> &str {
        text.trim().split(|c: char| !c.is_alphanumeric()).next().unwrap()
    }
    let paths = code.split("crate::").skip(1).flat_map(|rest| match rest.strip_prefix('{') {
        Some(group) => group.split('}').next().unwrap().split(',').map(word).collect(),
        None => vec![word(rest)],
    });
    paths.filter(|name| !name.is_empty()).collect()
}

#[test]
fn modules_depend_downwards_only() {
    let mut checked = 0;
    for entry in fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("src")).unwrap() {
        let path = entry.unwrap().path();
        let module = path.file_stem().unwrap().to_str().unwrap();
        for file in sources(&path).into_iter().filter(|_| module != "lib") {
            for name in roots(&fs::read_to_string(&file).unwrap()) {
                assert!(layer(name) <= layer(module), "{} uses `{name}`", file.display());
                checked += 1;
            }
        }
    }
    assert!(checked > 100);
}
