//! Names that have one byte for each character.

use crate::model::entry::code_page::{defuse, push_escaped};

/// Returns the name as text. A byte that has no character is shown as `\xNN`.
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

/// Does the reverse of [`display`]. A character without a byte becomes `_`.
pub(crate) fn bytes_of(mut name: &str, byte_of: impl Fn(char) -> Option<u8>) -> Vec<u8> {
    let mut bytes = Vec::new();
    while let Some(character) = name.chars().next() {
        if let Some((byte, rest)) = split_escape(name) {
            bytes.push(byte);
            name = rest;
        } else {
            bytes.push(byte_of(character).unwrap_or(b'_'));
            name = &name[character.len_utf8()..];
        }
    }
    bytes
}

/// If the text starts with `\xNN`, returns that byte and the rest of the text.
fn split_escape(text: &str) -> Option<(u8, &str)> {
    let (digits, rest) = text.strip_prefix("\\x")?.split_at_checked(2)?;
    Some((u8::from_str_radix(digits, 16).ok()?, rest))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_byte_survives_the_way_to_text_and_back() {
        let name: Vec<u8> = (0..=u8::MAX).collect();
        let text = display(&name, |byte| char::from_u32(byte.into()).filter(char::is_ascii));
        assert!(!text.contains('/'));
        assert_eq!(bytes_of(&text, |character| u8::try_from(character).ok()), name);
    }
}
