//! Each module of the engine may use only the ones below it, and no files may use each other in a
//! circle.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

/// From the bottom up, each with the names that the crate's root exports for it.
const LAYERS: [(&str, &[&str]); 12] = [
    ("error", &["Error", "Result"]),
    ("run", &["Run", "Stream"]),
    ("table", &["Table"]),
    ("math", &["Columns"]),
    ("family", &[]),
    ("diagnostics", &[]),
    ("significance", &[]),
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

/// A module's names, from the crate's root down.
type Module = Vec<String>;

/// Adds to `paths` each path in the tree that `text` starts with, such as `a::{b, c::d}`, after
/// `prefix`. Gives the text that follows the tree.
fn read_tree<'a>(text: &'a str, mut prefix: Module, paths: &mut Vec<Module>) -> &'a str {
    let mut text = text.trim_start();
    if text.starts_with('{') {
        while text.starts_with(['{', ',']) {
            text = read_tree(&text[1..], prefix.clone(), paths);
            text = text.trim_start_matches(|c| c != ',' && c != '}');
        }
        return text.get(1..).unwrap_or("");
    }
    let rest = text.trim_start_matches(|c: char| c.is_alphanumeric() || c == '_');
    match &text[..text.len() - rest.len()] {
        "crate" => prefix.clear(),
        "super" => drop(prefix.pop()),
        name => prefix.push(name.to_owned()),
    }
    if let Some(rest) = rest.strip_prefix("::") {
        return read_tree(rest, prefix, paths);
    }
    paths.push(prefix);
    rest
}

/// The paths that `code`, in `module`, names through `crate` or `super`, outside its tests.
fn named_paths(code: &str, module: &Module) -> Vec<Module> {
    let lines = code.lines().take_while(|line| *line != "mod tests {");
    let code: Vec<&str> = lines.map(|line| line.split("//").next().unwrap()).collect();
    let (code, mut paths) = (code.join(" "), Vec::new());
    for (start, _) in code.match_indices("crate::").chain(code.match_indices("super::")) {
        if !code[..start].ends_with("::") {
            read_tree(&code[start..], module.clone(), &mut paths);
        }
    }
    paths
}

/// The files that lie on a circle of uses, or lead to one. A parent uses all its children, whose
/// uses of it do not count.
fn tangled(files: &BTreeMap<Module, String>) -> Vec<String> {
    let mut uses: BTreeMap<&Module, Vec<&Module>> = BTreeMap::new();
    for (module, code) in files {
        let file_of = |path: &Module| files.keys().rfind(|file| path.starts_with(file));
        let paths = named_paths(code, module);
        let children = files.keys().filter(|file| file.starts_with(module));
        let used = paths.iter().filter_map(file_of).chain(children);
        uses.insert(module, used.filter(|file| !module.starts_with(file)).collect());
    }
    while let Some(&free) =
        uses.keys().find(|file| uses[*file].iter().all(|used| !uses.contains_key(used)))
    {
        uses.remove(free);
    }
    uses.keys().map(|module| module.join("::")).collect()
}

#[test]
fn no_files_use_each_other_in_a_circle() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let read = |file: &PathBuf| {
        let path = file.strip_prefix(&root).unwrap().with_extension("");
        let names = path.iter().map(|name| name.to_str().unwrap().to_owned());
        (names.filter(|name| name != "mod").collect(), fs::read_to_string(file).unwrap())
    };
    let files: BTreeMap<Module, String> = sources(&root).iter().map(read).collect();
    assert!(files.len() > 50);
    assert_eq!(tangled(&files), Vec::<String>::new());
}

#[test]
fn a_circle_is_found_however_its_paths_are_written() {
    let with = |last: &str| {
        let files = [
            ("m", ""),
            ("m/a", "use super::{Parent, b::{B, C as D}};"),
            ("m/b", "fn f() { crate::m::n::c::g() }"),
            ("m/n/c", last),
        ];
        let file = |(path, code): (&str, &str)| {
            (path.split('/').map(str::to_owned).collect(), code.to_owned())
        };
        tangled(&files.map(file).into())
    };
    assert!(with("use crate::m::Parent; // Not super::super::a.").is_empty());
    assert_eq!(with("use super::super::a::A;"), ["m", "m::a", "m::b", "m::n::c"]);
    assert_eq!(with("use crate::{Run, m::{self, b}};"), ["m", "m::a", "m::b", "m::n::c"]);
}
