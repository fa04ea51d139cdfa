//! 8.3 names ("File/Directory Name").

use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use crate::model::entry::code_page::{CodePage, defuse, escaped};
use crate::model::entry::name::{controls_and, upper};

/// The first byte of a deleted entry.
pub(crate) const DELETED: u8 = 0xE5;
/// Stands for a first byte that really is 0xE5.
const LITERAL_E5: u8 = 0x05;
/// Windows' and Linux's flags in `DIR_NTRes`.
pub(crate) const LOWER_BASE: u8 = 0x08;
pub(crate) const LOWER_EXTENSION: u8 = 0x10;

/// The bytes that "Name Restrictions" forbids, lower case aside.
const FORBIDDEN: [bool; 256] = controls_and(b"\"*+,./:;<=>?[\\]|\x7F");

pub(crate) fn is_forbidden(byte: u8) -> bool {
    FORBIDDEN[usize::from(byte)]
}

/// The eleven bytes as they are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(transparent)]
pub(crate) struct ShortName(pub [u8; 11]);

impl ShortName {
    pub const DOT: Self = Self(*b".          ");
    pub const DOT_DOT: Self = Self(*b"..         ");

    pub fn from_bytes(mut bytes: [u8; 11]) -> Self {
        if bytes[0] == DELETED {
            bytes[0] = LITERAL_E5;
        }
        Self(bytes)
    }

    pub fn from_parts(base: &[u8], extension: &[u8]) -> Self {
        let mut bytes = [b' '; 11];
        bytes[..base.len()].copy_from_slice(base);
        bytes[8..8 + extension.len()].copy_from_slice(extension);
        Self::from_bytes(bytes)
    }

    /// The bytes that the name stands for.
    pub fn bytes(self) -> [u8; 11] {
        let mut bytes = self.0;
        if bytes[0] == LITERAL_E5 {
            bytes[0] = DELETED;
        }
        bytes
    }

    pub fn is_dot(&self) -> bool {
        *self == Self::DOT || *self == Self::DOT_DOT
    }

    /// "Checksum Generation".
    pub fn checksum(&self) -> u8 {
        self.0.iter().fold(0, |sum: u8, &byte| sum.rotate_right(1).wrapping_add(byte))
    }

    /// Whether the byte at `index` is illegal in every code page.
    pub fn is_illegal_at(self, index: usize) -> bool {
        let bytes = self.bytes();
        // The second byte of a double-byte character can be `[`, `\`, `]` or `|`.
        let may_be_trail = index > 0 && bytes[index - 1] > 0x80 && (0x40..0x7F).contains(&bytes[index]);
        is_forbidden(bytes[index]) && !may_be_trail || index == 0 && bytes[0] == b' '
    }

    #[inline]
    pub fn illegal_bytes(&self) -> usize {
        if self.0[0] != b' ' && !self.0.iter().fold(false, |seen, &byte| seen | is_forbidden(byte)) {
            return 0;
        }
        self.count_illegal()
    }

    /// Whether it has a byte that a long name cannot have either. Drivers read a short name with `+,;=[]` as it is.
    pub fn is_illegal_as_long_name(self) -> bool {
        (0..11).any(|index| self.is_illegal_at(index) && !b"+,;=[]".contains(&self.0[index]))
    }

    #[cold]
    fn count_illegal(&self) -> usize {
        (0..11).filter(|&index| self.is_illegal_at(index)).count()
    }

    pub fn has_inner_space(self) -> bool {
        let bytes = self.bytes();
        let (base, extension) = parts(&bytes);
        base.contains(&b' ') || extension.contains(&b' ')
    }

    /// The name as text, escaped where needed. `case` is `DIR_NTRes`.
    pub fn display(self, case: u8, page: CodePage) -> String {
        // Short names are upper case, so a lower-case letter betrays the wrong code page.
        let is_foreign = |character: char| {
            page.is_single_byte()
                && (upper(character) != character && page.encode(upper(character)).is_some()
                    || "[\\]|".contains(character))
        };
        let show = |part: &[u8], flag: u8| {
            let decoded = page.decode_name(part, is_foreign);
            escaped(decoded.map(|text| if case & flag == 0 { text } else { text.to_lowercase() }), part)
        };
        let bytes = self.bytes();
        let (base, extension) = parts(&bytes);
        let mut name = show(base, LOWER_BASE);
        if !extension.is_empty() {
            name.push('.');
            name.push_str(&show(extension, LOWER_EXTENSION));
        }
        defuse(name)
    }
}

/// The base and the extension, without their padding.
pub(crate) fn parts(bytes: &[u8; 11]) -> (&[u8], &[u8]) {
    let length = |part: &[u8]| part.iter().rposition(|&byte| byte != b' ').map_or(0, |last| last + 1);
    let (base, extension) = bytes.split_at(8);
    (&base[..length(base)], &extension[..length(extension)])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_that_starts_like_a_deleted_entry_is_stored_with_an_escape() {
        let name = ShortName::from_bytes(*b"\xE5BC     TXT");
        assert_eq!((name.0[0], name.bytes()[0]), (5, 0xE5));
    }

    #[test]
    fn the_case_flags_lower_the_base_and_the_extension_separately() {
        let shown = [0, 8, 16, 24].map(|case| ShortName::from_parts(b"READ", b"ME").display(case, CodePage::default()));
        assert_eq!(shown, ["READ.ME", "read.ME", "READ.me", "read.me"]);
    }

    #[test]
    fn forbidden_bytes_are_counted() {
        assert_eq!([b"A*B?    TXT", b"A~1     $$$"].map(|bytes| ShortName::from_bytes(*bytes).illegal_bytes()), [2, 0]);
    }
}
