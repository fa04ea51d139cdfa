//! Names that have one byte for each character.

use crate::model::entry::code_page::{defuse, push_escaped};

/// The name as text. A byte without a character comes as `\xNN`.
pub(crate) fn display(bytes: &[u8], character_of: impl Fn(u8) -> Option<char>) -> String {
    let mut text = String::new();
    for &byte in bytes {
        match character_of(byte) {
            Some(character) => push_escaped(&mut text, character),
            None => text.push_str(&format!("\\x{byte:02X}")),
        }
    }
    defuse(text)
}

/// The reverse of [`display`]. A character without a byte becomes `_`.
pub(crate) fn bytes_of(mut name: &str, byte_of: impl Fn(char) -> Option<u8>) -> Vec<u8> {
    let mut bytes = Vec::new();
    while let Some(character) = name.chars().next() {
        let escaped = name.strip_prefix("\\x").and_then(|rest| u8::from_str_radix(rest.get(..2)?, 16).ok());
        bytes.push(escaped.or(byte_of(character)).unwrap_or(b'_'));
        name = &name[if escaped.is_some() { 4 } else { character.len_utf8() }..];
    }
    bytes
}
