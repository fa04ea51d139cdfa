//! Volume labels.

use super::short_name::{ShortName, TRAIL_BYTE_CHARACTERS, is_forbidden, without_padding};
use super::slot::{ShortEntry, attribute};
use crate::error::{Error, Result};
use crate::model::entry::code_page::{CodePage, escaped};
use crate::model::entry::time::Timestamp;

/// What the boot sector holds when there is no label.
pub(crate) const NO_NAME: [u8; 11] = *b"NO NAME    ";

/// A volume label: up to 11 bytes in an OEM code page.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Label(pub(crate) [u8; 11]);

impl Label {
    /// Encodes `text` and keeps its letter case. Blank text means that there is no label.
    pub fn new(text: &str, page: CodePage) -> Result<Option<Self>> {
        let refuse = |why: String, advice: &str| Err(Error::refused(format!("the label {text:?} {why}"), advice));
        let mut bytes = Vec::new();
        for character in text.trim_end_matches(' ').chars() {
            match page.encode(character) {
                Some(encoded) if !is_forbidden(encoded[0]) => bytes.extend(encoded),
                Some(_) => {
                    return refuse(
                        format!("holds {character:?}"),
                        r#"a label without * ? . , ; : / \ | + = < > [ ] ""#,
                    );
                }
                None => return refuse(format!("holds {character:?}, which the code page lacks"), "another --codepage"),
            }
        }
        if bytes.first() == Some(&b' ') {
            return refuse("starts with a space".into(), "leaving the space out");
        }
        if bytes.len() > NO_NAME.len() {
            return refuse(format!("takes {} bytes", bytes.len()), "a label of at most 11");
        }
        bytes.resize(NO_NAME.len(), b' ');
        Ok(bytes.try_into().ok().and_then(Self::from_bytes))
    }

    /// BusyBox pads with zeros where others pad with spaces.
    fn from_bytes(mut bytes: [u8; 11]) -> Option<Self> {
        let length = bytes.iter().position(|&byte| byte == 0).unwrap_or(bytes.len());
        bytes[length..].fill(b' ');
        if bytes == [b' '; 11] { None } else { Some(Self(bytes)) }
    }

    pub(crate) fn from_boot_field(bytes: [u8; 11]) -> Option<Self> {
        Self::from_bytes(bytes).filter(|label| label.0 != NO_NAME)
    }

    pub(crate) fn from_entry(entry: &ShortEntry) -> Option<Self> {
        Self::from_bytes(entry.name.bytes())
    }

    pub(crate) fn entry(self, stamp: Timestamp) -> ShortEntry {
        ShortEntry::new(ShortName::from_bytes(self.0), attribute::LABEL, stamp)
    }

    /// The label as text. Bytes that make no sense in the code page come as `\xNN`.
    pub fn display(self, page: CodePage) -> String {
        // In Shift JIS, every katakana character starts with this byte.
        const KATAKANA_LEAD: u8 = 0x83;
        let bytes = without_padding(&self.0);
        // A label may be in lower case, so lower case is no sign of a wrong code page. Two katakana in a row are one.
        let is_katakana = page.is_single_byte()
            && page.decode(&[KATAKANA_LEAD]).as_deref() == Some("â")
            && bytes.windows(3).any(|window| matches!(window, [KATAKANA_LEAD, _, KATAKANA_LEAD]));
        let is_foreign = |character| is_katakana || TRAIL_BYTE_CHARACTERS.contains(character);
        escaped(page.decode_name(bytes, is_foreign), bytes)
    }
}
