//! The rules for names in UTF-16, which FAT's long names and exFAT share.

use std::fmt::Write;

use unicode_normalization::UnicodeNormalization;

use super::code_page::{defuse, push_escaped};

/// The length of the longest name, in UTF-16 units.
pub(crate) const MAX_UNITS: usize = 255;

/// The unit that fills the last slot of a long name after its end.
pub(crate) const PADDING: u16 = 0xFFFF;

/// A longer ending after the last dot is taken for a part of the name, and not for an extension. This counts the dot.
const LONGEST_EXTENSION: usize = 5;

/// Whether no name may hold this unit ("Name Rules and Character Sets" in the FAT specification).
#[inline]
pub(crate) fn is_forbidden(unit: u16) -> bool {
    const SET: [bool; 256] = controls_and(b"\"*/:<>?\\|");
    // The last entry is false, and stands for all larger units too.
    SET[usize::from(unit).min(SET.len() - 1)]
}

/// Whether the name is `.`, `..` or empty.
pub(crate) fn is_reserved(units: &[u16]) -> bool {
    units.len() <= 2 && units.iter().all(|&unit| unit == u16::from(b'.'))
}

/// Returns the name as text, escaped where needed.
pub(crate) fn display(units: &[u16]) -> String {
    let mut text = String::with_capacity(units.len());
    for character in char::decode_utf16(units.iter().copied()) {
        match character {
            Ok(character) => push_escaped(&mut text, character),
            Err(error) => _ = write!(text, "\\u{:04X}", error.unpaired_surrogate()),
        }
    }
    defuse(text)
}

/// Returns the reason why FAT cannot hold `name`, if there is one.
pub(crate) fn objection(name: &str) -> Option<String> {
    let length = name.encode_utf16().count();
    let is_illegal =
        |character: &char| u16::try_from(*character).is_ok_and(|unit| is_forbidden(unit) || unit == PADDING);
    if let Some(bad) = name.chars().find(is_illegal) {
        Some(format!("the name holds {bad:?}, which FAT forbids"))
    } else if name.is_empty() || name.ends_with(['.', ' ']) {
        Some("the name ends in a dot or a space, which FAT drops".into())
    } else if length > MAX_UNITS {
        Some(format!("the name has {length} characters, and FAT allows {MAX_UNITS}"))
    } else {
        None
    }
}

/// Returns a table that is true for the control characters and for `listed`.
pub(crate) const fn controls_and(listed: &[u8]) -> [bool; 256] {
    let mut table = [false; 256];
    // A constant function cannot use `for`.
    let mut control = 0;
    while control < b' ' {
        table[control as usize] = true;
        control += 1;
    }
    let mut index = 0;
    while index < listed.len() {
        table[listed[index] as usize] = true;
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

/// Returns `name~1.ext` for the number 1. The name is cut so that the result has at most `room` units.
pub(crate) fn with_tail(name: &[u16], number: u32, room: usize) -> Vec<u16> {
    let dot = match name.iter().rposition(|&unit| unit == u16::from(b'.')) {
        Some(dot) if name.len() - dot <= LONGEST_EXTENSION => dot,
        _ => name.len(),
    };
    let tail: Vec<u16> = format!("~{number}").encode_utf16().chain(name[dot..].iter().copied()).collect();
    [&name[..dot.min(room.saturating_sub(tail.len()))], &tail].concat()
}
