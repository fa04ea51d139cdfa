//! Keeps names from a volume, or from the host, from steering a terminal.

use std::borrow::Cow;

/// Control characters, and those that reorder or break a line.
pub(crate) fn is_dangerous(character: char) -> bool {
    character.is_control() || matches!(character, '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}')
}

/// The text with every character that a terminal would act on written as `\uNNNN`.
pub fn printable(text: &str) -> Cow<'_, str> {
    escape(text, is_dangerous)
}

pub(crate) fn escape(text: &str, needs_escape: impl Fn(char) -> bool) -> Cow<'_, str> {
    if !text.chars().any(&needs_escape) {
        return text.into();
    }
    let spell = |character: char| {
        if needs_escape(character) { format!("\\u{:04X}", u32::from(character)) } else { character.to_string() }
    };
    text.chars().map(spell).collect::<String>().into()
}
