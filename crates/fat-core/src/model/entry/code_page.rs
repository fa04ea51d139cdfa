//! The OEM code pages of short names and labels.

use std::fmt::Write;
use std::ops::{Range, RangeInclusive};
use std::sync::Mutex;

use encoding_rs::Encoding;
use foldhash::HashMap;
use oem_cp::code_table::DECODING_TABLE_CP_MAP;

use crate::error::{Error, Result};

/// The codes of one byte that are not ASCII.
const SINGLE_BYTE_CODES: Range<u16> = 0x80..0x100;
/// All the codes of two bytes in the East Asian code pages lie in this range.
const DOUBLE_BYTE_CODES: Range<u16> = 0x8140..0xFEFF;
/// The lines and blocks that DOS code pages have for drawing boxes. No one types them into a name.
const BOX_DRAWING: RangeInclusive<char> = '\u{2500}'..='\u{25A0}';

/// The character set of short names and labels. A volume does not record it; the default is 850.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CodePage(u16);

impl CodePage {
    /// The code page with this number.
    pub fn new(number: u16) -> Result<Self> {
        let page = Self(number);
        if page.encoding().is_some() || DECODING_TABLE_CP_MAP.contains_key(&number) {
            return Ok(page);
        }
        Err(Error::refused(
            format!("code page {number} is not supported"),
            "437, 720, 737, 775, 850, 852, 855, 857, 858, 860 to 866, 869, 874, 932, 936, 949, 950 or 1258",
        ))
    }

    fn encoding(self) -> Option<&'static Encoding> {
        match self.0 {
            932 => Some(encoding_rs::SHIFT_JIS),
            936 => Some(encoding_rs::GBK),
            949 => Some(encoding_rs::EUC_KR),
            950 => Some(encoding_rs::BIG5),
            1258 => Some(encoding_rs::WINDOWS_1258),
            _ => None,
        }
    }

    pub(crate) fn is_single_byte(self) -> bool {
        self.encoding().is_none_or(Encoding::is_single_byte)
    }

    pub(crate) fn decode(self, bytes: &[u8]) -> Option<String> {
        if bytes.is_ascii() {
            return Some(bytes.iter().copied().map(char::from).collect());
        }
        match self.encoding() {
            Some(encoding) => encoding.decode_without_bom_handling_and_without_replacement(bytes).map(String::from),
            None => DECODING_TABLE_CP_MAP.get(&self.0)?.decode_string_checked(bytes),
        }
    }

    pub(crate) fn encode(self, character: char) -> Option<Vec<u8>> {
        static REVERSE: Mutex<Vec<(CodePage, HashMap<char, u16>)>> = Mutex::new(Vec::new());
        if character.is_ascii() {
            return Some(vec![character as u8]);
        }
        let mut tables = REVERSE.lock().ok()?;
        if !tables.iter().any(|(page, _)| *page == self) {
            tables.push((self, self.reverse_table()));
        }
        let (_, table) = tables.iter().find(|(page, _)| *page == self)?;
        table.get(&character).copied().map(code_bytes)
    }

    /// Returns the code of each character. Decoding every code once costs a few milliseconds, and keeps the encoders
    /// out of the binaries. If a character has two codes, it gets the lower one.
    fn reverse_table(self) -> HashMap<char, u16> {
        let double_byte_codes = if self.is_single_byte() { 0..0 } else { DOUBLE_BYTE_CODES };
        let mut table = HashMap::default();
        for code in SINGLE_BYTE_CODES.chain(double_byte_codes) {
            if let Some(text) = self.decode(&code_bytes(code))
                && let Ok(character) = text.parse()
            {
                table.entry(character).or_insert(code);
            }
        }
        table
    }

    /// Decodes a name, unless the result shows that another code page wrote it: it has box-drawing
    /// characters, or ones that `is_foreign` objects to.
    pub(crate) fn decode_name(self, bytes: &[u8], is_foreign: impl Fn(char) -> bool) -> Option<String> {
        let text = self.decode(bytes)?;
        let is_unlikely =
            |character| (self.is_single_byte() && BOX_DRAWING.contains(&character)) || is_foreign(character);
        if !bytes.is_ascii() && text.chars().any(is_unlikely) { None } else { Some(text) }
    }
}

fn code_bytes(code: u16) -> Vec<u8> {
    match code.to_be_bytes() {
        [0, byte] => vec![byte],
        bytes => bytes.to_vec(),
    }
}

impl Default for CodePage {
    fn default() -> Self {
        Self(850)
    }
}

/// Appends a character of a name so that the result is always one harmless path component.
/// No valid name holds a backslash, so the escapes are unambiguous.
pub(crate) fn push_escaped(text: &mut String, character: char) {
    if character < ' ' || matches!(character, '/' | '\\') {
        push_byte_escape(text, character as u8);
    } else {
        text.push(character);
    }
}

fn push_byte_escape(text: &mut String, byte: u8) {
    let _ = write!(text, "\\x{byte:02X}");
}

/// Returns the escaped form of `decoded`, or of the bytes themselves where they could not be decoded.
pub(crate) fn escaped(decoded: Option<String>, bytes: &[u8]) -> String {
    let mut text = String::new();
    if let Some(decoded) = decoded {
        for character in decoded.chars() {
            push_escaped(&mut text, character);
        }
        return text;
    }
    for &byte in bytes {
        if byte.is_ascii() {
            push_escaped(&mut text, byte.into());
        } else {
            push_byte_escape(&mut text, byte);
        }
    }
    text
}

/// Escapes the names that a host would take for something other than a file.
pub(crate) fn defuse(name: String) -> String {
    match name.as_str() {
        "" => "\\x20".into(),
        "." | ".." => "\\x2E".repeat(name.len()),
        _ => name,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_character_is_encoded_in_one_byte_in_two_or_not_at_all() {
        assert_eq!(CodePage::default().encode('\u{C4}'), Some(vec![0x8E]));
        assert_eq!(CodePage::default().encode('\u{3042}'), None);
        assert_eq!(CodePage::new(932).unwrap().encode('\u{3042}'), Some(vec![0x82, 0xA0]));
    }

    #[test]
    fn a_name_with_box_drawing_characters_is_from_another_code_page() {
        let decode = |bytes: &[u8]| CodePage::default().decode_name(bytes, |_| false);
        assert_eq!(decode(b"B\x8ER").as_deref(), Some("B\u{C4}R"));
        assert_eq!(escaped(decode(b"B\xC4R"), b"B\xC4R"), "B\\xC4R");
    }
}
