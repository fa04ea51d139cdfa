//! The rules for names in UTF-16, which FAT's long names and exFAT share.

use std::fmt::Write;

use unicode_normalization::UnicodeNormalization;

use super::code_page::{defuse, push_escaped};

pub(crate) const MAX_UNITS: usize = 255;

pub(crate) const PADDING: u16 = 0xFFFF;

/// "Name Rules and Character Sets".
#[inline]
pub(crate) fn is_forbidden(unit: u16) -> bool {
    const SET: [bool; 256] = controls_and(b"\"*/:<>?\\|");
    SET[usize::from(unit).min(SET.len() - 1)]
}

/// Whether the name is `.`, `..` or empty.
pub(crate) fn is_reserved(units: &[u16]) -> bool {
    units.len() <= 2 && units.iter().all(|&unit| unit == u16::from(b'.'))
}

/// The name as text, escaped where needed.
pub(crate) fn display(units: &[u16]) -> String {
    let mut text = String::with_capacity(units.len());
    for character in char::decode_utf16(units.iter().copied()) {
        match character {
            Ok(character) => push_escaped(&mut text, character),
            Err(half) => drop(write!(text, "\\u{:04X}", half.unpaired_surrogate())),
        }
    }
    defuse(text)
}

/// Why FAT cannot hold `name`, if it cannot.
pub(crate) fn objection(name: &str) -> Option<String> {
    let length = name.encode_utf16().count();
    if let Some(bad) =
        name.chars().find(|&character| u16::try_from(character).is_ok_and(|unit| is_forbidden(unit) || unit == PADDING))
    {
        Some(format!("the name holds {bad:?}, which FAT forbids"))
    } else if name.is_empty() || name.ends_with(['.', ' ']) {
        Some("the name ends in a dot or a space, which FAT drops".into())
    } else {
        (length > MAX_UNITS).then(|| format!("the name has {length} characters, and FAT allows {MAX_UNITS}"))
    }
}

/// A table that is true for the control characters and for `listed`.
pub(crate) const fn controls_and(listed: &[u8]) -> [bool; 256] {
    let (mut table, mut index) = ([false; 256], 0);
    while index < 0x20 + listed.len() {
        table[if index < 0x20 { index } else { listed[index - 0x20] as usize }] = true;
        index += 1;
    }
    table
}

/// Upper case as FAT knows it: always one character for one, so `ß` stays.
pub(crate) fn upper(character: char) -> char {
    let mut upper = character.to_uppercase();
    if upper.len() == 1 { upper.next().unwrap_or(character) } else { character }
}

/// The form in which two names are equal if FAT takes them for the same.
pub(crate) fn fold_case(name: &str) -> String {
    if name.is_ascii() { name.to_ascii_uppercase() } else { name.chars().map(upper).collect() }
}

/// Whether two names differ only in letter case and in how accents are encoded. macOS stores them apart.
pub(crate) fn looks_the_same(one: &str, other: &str) -> bool {
    !(one.is_ascii() && other.is_ascii()) && one.nfd().map(upper).eq(other.nfd().map(upper))
}

/// `name~1.ext`, with as much of the name as there is room for.
pub(crate) fn with_tail(name: &[u16], number: u32, room: usize) -> Vec<u16> {
    let dot = name
        .iter()
        .rposition(|&unit| unit == u16::from(b'.'))
        .filter(|dot| name.len() - dot <= 5)
        .unwrap_or(name.len());
    let tail: Vec<u16> = format!("~{number}").encode_utf16().chain(name[dot..].iter().copied()).collect();
    [&name[..dot.min(room.saturating_sub(tail.len()))], &tail].concat()
}
