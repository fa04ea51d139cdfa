//! 8.3 names ("File/Directory Name").

use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use crate::model::entry::code_page::{CodePage, defuse, escaped};
use crate::model::entry::name::{controls_and, upper};

/// The first byte of a deleted entry.
pub(crate) const DELETED: u8 = 0xE5;
/// Stands for a first byte that really is 0xE5.
const LITERAL_E5: u8 = 0x05;
pub(crate) const BASE_LENGTH: usize = 8;
pub(crate) const EXTENSION_LENGTH: usize = 3;
/// The length of the longest short name with its dot.
pub(crate) const MAX_DISPLAYED_LENGTH: usize = BASE_LENGTH + 1 + EXTENSION_LENGTH;
/// These forbidden characters can be the second byte of a double-byte character.
pub(crate) const TRAIL_BYTE_CHARACTERS: &str = "[\\]|";
/// The flags in `DIR_NTRes` with which Windows and Linux mark a part of the name as lower case.
pub(crate) const LOWER_BASE: u8 = 0x08;
pub(crate) const LOWER_EXTENSION: u8 = 0x10;

/// The bytes that "Name Restrictions" forbids, except for the lower-case letters.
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
        bytes[BASE_LENGTH..][..extension.len()].copy_from_slice(extension);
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

    /// Returns the checksum that the long slots of this name hold ("Checksum Generation").
    pub fn checksum(&self) -> u8 {
        self.0.iter().fold(0, |sum: u8, &byte| sum.rotate_right(1).wrapping_add(byte))
    }

    /// Whether the byte at `index` is illegal in every code page.
    pub fn is_illegal_at(self, index: usize) -> bool {
        let bytes = self.bytes();
        // The second byte of a double-byte character can be `[`, `\`, `]` or `|`.
        let may_be_trail = index > 0 && bytes[index - 1] > 0x80 && (0x40..0x7F).contains(&bytes[index]);
        let is_leading_space = index == 0 && bytes[0] == b' ';
        (is_forbidden(bytes[index]) && !may_be_trail) || is_leading_space
    }

    #[inline]
    pub fn illegal_bytes(&self) -> usize {
        // Nearly all names are legal. A fold finds that out faster than `any`, because it has no branches.
        if self.0[0] != b' ' && !self.0.iter().fold(false, |seen, &byte| seen | is_forbidden(byte)) {
            return 0;
        }
        self.count_illegal()
    }

    /// Whether it has a byte that a long name cannot have either. Drivers read a short name with `+,;=[]` as it is.
    pub fn is_illegal_as_long_name(self) -> bool {
        (0..self.0.len()).any(|index| self.is_illegal_at(index) && !b"+,;=[]".contains(&self.0[index]))
    }

    #[cold]
    fn count_illegal(&self) -> usize {
        (0..self.0.len()).filter(|&index| self.is_illegal_at(index)).count()
    }

    pub fn has_inner_space(self) -> bool {
        let bytes = self.bytes();
        let (base, extension) = parts(&bytes);
        base.contains(&b' ') || extension.contains(&b' ')
    }

    /// The name as text, escaped where needed. `case` is `DIR_NTRes`.
    pub fn display(self, case: u8, page: CodePage) -> String {
        let show = |part: &[u8], lower_case_flag: u8| {
            let mut decoded = page.decode_name(part, |character| shows_wrong_code_page(character, page));
            if case & lower_case_flag != 0 {
                decoded = decoded.map(|text| text.to_lowercase());
            }
            escaped(decoded, part)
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

/// Short names are in upper case. So a lower-case letter shows that the name was written in another code page, and
/// so does the second half of a double-byte character.
fn shows_wrong_code_page(character: char, page: CodePage) -> bool {
    if !page.is_single_byte() {
        return false;
    }
    let is_lower_case = upper(character) != character && page.encode(upper(character)).is_some();
    is_lower_case || TRAIL_BYTE_CHARACTERS.contains(character)
}

/// Returns the base and the extension, without their padding.
pub(crate) fn parts(bytes: &[u8; 11]) -> (&[u8], &[u8]) {
    let (base, extension) = bytes.split_at(BASE_LENGTH);
    (without_padding(base), without_padding(extension))
}

pub(super) fn without_padding(field: &[u8]) -> &[u8] {
    let length = field.iter().rposition(|&byte| byte != b' ').map_or(0, |last| last + 1);
    &field[..length]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_checksum_rotates_right_before_it_adds_each_byte() {
        assert_eq!(ShortName(*b"THEQUI~1FOX").checksum(), 0x07);
        assert_eq!(ShortName(*b"\x01\0\0\0\0\0\0\0\0\0\0").checksum(), 0x40);
    }

    #[test]
    fn a_backslash_is_legal_as_the_second_byte_of_a_double_byte_character() {
        assert_eq!([b"\x95\\      TXT", b"A\\      TXT"].map(|bytes| ShortName(*bytes).illegal_bytes()), [0, 1]);
    }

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
