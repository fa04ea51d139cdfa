//! Pins what the crate `fatkit` offers, so that no promise is made or broken by accident.
//!
//! The declarations are taken from the source, whose layout rustfmt fixes. Everything public is declared in the files
//! directly in `src`.

use std::fs;
use std::path::Path;

/// The items of a file or of a block, each with its attributes. Comments are left out.
fn items(text: &str) -> Vec<String> {
    let mut items = Vec::new();
    let mut item = String::new();
    for line in text.lines().filter(|line| !line.trim().is_empty() && !line.trim_start().starts_with("//")) {
        item.extend([line, "\n"]);
        if !line.starts_with(' ') && line.ends_with([';', '}', ',']) {
            items.push(std::mem::take(&mut item));
        }
    }
    items.retain(|item| !item.lines().any(|line| line == "#[doc(hidden)]"));
    items
}

/// An item without its attributes.
fn declaration(item: &str) -> &str {
    let attributes = item.lines().take_while(|line| line.starts_with('#'));
    &item[attributes.map(|line| line.len() + 1).sum()..]
}

/// What comes before the body of an item, in one line.
fn head(item: &str) -> String {
    let is_use = declaration(item).starts_with("pub use");
    let head = if is_use { item } else { item.split('{').next().unwrap() };
    head.split_whitespace().collect::<Vec<_>>().join(" ")
}

fn members(item: &str) -> Vec<String> {
    items(&item.lines().filter_map(|line| line.strip_prefix("    ")).collect::<Vec<_>>().join("\n"))
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|character: char| !character.is_alphanumeric()).filter(|word| !word.is_empty())
}

#[test]
fn the_public_api_is_pinned() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../crates/fatkit/src");
    let mut files: Vec<_> = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    files.retain(|path| path.is_file());
    files.sort();
    let all: Vec<String> = files.iter().flat_map(|path| items(&fs::read_to_string(path).unwrap())).collect();
    let exports: Vec<String> = all.iter().map(|item| head(item)).filter(|head| head.contains("pub use")).collect();
    let is_exported = |name: &str| exports.iter().any(|export| words(export).any(|word| word == name));

    let mut api = String::new();
    for item in &all {
        let declared = head(declaration(item));
        // A trait of an inner crate is implemented only for private types.
        let is_impl = declared.starts_with("impl") && !declared.contains("fat_core::");
        let is_public_impl = is_impl && words(&declared).any(|word| word != "Result" && is_exported(word));
        if !declared.starts_with("pub ") && !is_public_impl {
            continue;
        }
        api += &format!("{}\n", head(item));
        let shows_all_members = declared.starts_with("pub enum") || declared.starts_with("pub trait");
        for member in members(item) {
            if shows_all_members || declaration(&member).starts_with("pub ") {
                api += &format!("    {}\n", head(&member));
            }
        }
    }
    insta::assert_snapshot!(api);
}

/// This fails to compile once a type loses one of the traits.
const _: () = {
    const fn is_send_and_debug<T: Send + std::fmt::Debug>() {}
    is_send_and_debug::<(fatkit::Disk, fatkit::Volume, fatkit::File, fatkit::Transaction, fatkit::FileWriter)>();
    is_send_and_debug::<(fatkit::Format, fatkit::Layout, fatkit::CardImage, fatkit::Recovery)>();
    is_send_and_debug::<(fatkit::Error, fatkit::Notice, fatkit::Report, fatkit::DirEntry, fatkit::RecoveredFile)>();
};
