//! Reads the source of this crate, and checks that each floor uses only the floors below it.

use std::fs;
use std::path::Path;

const SHARED_DRIVER: &str = "single_slot_driver";

/// The names of a path that starts at the root of the crate.
type Names = Vec<String>;

/// Returns the paths that a text names with `crate::` or `super::`, outside its comments and its module of tests.
fn paths_in(source: &str, module: &[&str]) -> Vec<Names> {
    let code = source.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let lines: Vec<&str> = code.lines().filter(|line| !line.trim_start().starts_with("//")).collect();
    let code = lines.join("\n");
    let is_part_of_path = |character: char| character.is_alphanumeric() || "_:".contains(character);
    let mut paths = Vec::new();
    for word in code.split(|character| !is_part_of_path(character)) {
        if word.starts_with("crate::") || word.starts_with("super::") {
            paths.push(resolve(word, module));
        }
    }
    paths
}

/// A group such as `crate::{a, b}` ends in an empty name. No rule allows that where it would hide a floor or a dialect.
fn resolve(path: &str, module: &[&str]) -> Names {
    let mut names = module.to_vec();
    for name in path.split("::") {
        match name {
            "crate" => names.clear(),
            "super" => names.truncate(names.len().saturating_sub(1)),
            _ => names.push(name),
        }
    }
    names.into_iter().map(String::from).collect()
}

/// Whether a module may name a path. The exports of `lib.rs` are not allowed, because they hide the floor of an item.
fn may_use(module: &[&str], path: &[String]) -> bool {
    let path: Vec<&str> = path.iter().map(String::as_str).collect();
    match (module, path.as_slice()) {
        (_, ["model" | "error", ..]) => true,
        (["dialects"], ["dialects", ..]) => true,
        (["dialects", own, ..], ["dialects", other, ..]) => own == other || *other == SHARED_DRIVER,
        (["operations", ..], ["operations", ..] | ["dialects", "DIALECTS" | "Request", ..]) => true,
        _ => false,
    }
}

/// Adds the paths that the files in a folder must not name to `violations`. Returns how many it checked.
fn check_folder(folder: &Path, folder_module: &[&str], violations: &mut Vec<String>) -> usize {
    let mut checked = 0;
    for entry in fs::read_dir(folder).unwrap() {
        let file = entry.unwrap().path();
        let name = file.file_stem().unwrap().to_str().unwrap();
        // A test may format a volume of any dialect, and run any operation on it.
        if name == "tests" || name.starts_with("test_") {
            continue;
        }
        let mut module = folder_module.to_vec();
        if name != "mod" {
            module.push(name);
        }
        if file.is_dir() {
            checked += check_folder(&file, &module, violations);
            continue;
        }
        for path in paths_in(&fs::read_to_string(&file).unwrap(), &module) {
            checked += 1;
            if !may_use(&module, &path) {
                violations.push(format!("{} uses {}", module.join("::"), path.join("::")));
            }
        }
    }
    checked
}

#[track_caller]
fn assert_floor_holds(floor: &str) {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("src").join(floor);
    let mut violations = Vec::new();
    let checked = check_folder(&folder, &[floor], &mut violations);
    assert!(checked > 0, "found no paths in {floor}");
    assert!(violations.is_empty(), "{}", violations.join("\n"));
}

#[test]
fn the_model_uses_no_dialect_and_no_operation() {
    assert_floor_holds("model");
}

#[test]
fn a_dialect_uses_no_other_dialect_and_no_operation() {
    assert_floor_holds("dialects");
}

#[test]
fn an_operation_knows_the_dialects_only_as_a_list() {
    assert_floor_holds("operations");
}

#[test]
fn a_forbidden_path_is_found_however_it_is_written() {
    let is_refused = |module: &[&str], source| paths_in(source, module).iter().any(|path| !may_use(module, path));
    assert!(is_refused(&["model", "walk"], "struct Listing<T = crate::dialects::fat::Entry>(T);"));
    assert!(is_refused(&["model", "walk"], "use crate::Volume;"));
    assert!(is_refused(&["model", "walk"], "use crate::{error, operations};"));
    assert!(is_refused(&["dialects", "fat", "plain"], "use super::super::exfat::ExFat;"));
    assert!(is_refused(&["dialects", "fat"], "use crate::operations::repair;"));
    assert!(is_refused(&["dialects", SHARED_DRIVER], "use crate::dialects::fatx::FATX;"));
    assert!(is_refused(&["operations", "edit"], "use crate::dialects::fat::Fat;"));
    assert!(!is_refused(&["dialects", "fat8"], "use crate::dialects::single_slot_driver::Scheme;"));
    assert!(!is_refused(&["model", "walk"], "/// See [`Volume`](crate::Volume)."));
}
