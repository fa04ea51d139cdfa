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

#[cfg(test)]
mod tests {
    use super::*;

    fn units(text: &str) -> Vec<u16> {
        text.encode_utf16().collect()
    }

    #[test]
    fn a_name_is_refused_for_its_characters_its_end_or_its_length_in_units() {
        for name in ["a:b", "tab\t", "\u{FFFF}", "dot.", "space ", "", &"x".repeat(256), &"\u{1F4F7}".repeat(128)] {
            assert!(objection(name).is_some(), "{name:?}");
        }
        for name in [" a+b,[c].d", "\u{13A}", &"x".repeat(255), &"\u{1F4F7}".repeat(127)] {
            assert_eq!(objection(name), None, "{name:?}");
        }
    }

    #[test]
    fn a_stored_name_is_shown_as_one_harmless_part_of_a_path() {
        assert_eq!(display(&units("../a\\b\n")), "..\\x2Fa\\x5Cb\\x0A");
        assert_eq!(display(&units("..")), "\\x2E\\x2E");
        assert_eq!(display(&[0x41, 0xD800]), "A\\uD800");
    }

    #[test]
    fn case_is_folded_character_by_character_and_accents_may_be_apart() {
        assert_eq!(fold_case("stra\u{DF}e \u{E9}"), "STRA\u{DF}E \u{C9}");
        assert!(looks_the_same("caf\u{E9}", "CAFE\u{301}"));
        assert!(!looks_the_same("caf\u{E9}", "cafe"));
    }

    #[test]
    fn a_tail_goes_before_a_short_extension_and_displaces_the_end_of_the_name() {
        assert_eq!(with_tail(&units("holiday.jpeg"), 12, 12), units("holi~12.jpeg"));
        assert_eq!(with_tail(&units("v1.release"), 1, 255), units("v1.release~1"));
    }
}
