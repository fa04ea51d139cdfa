//! The identifiers of a GPT (UEFI 2.10, appendix A).

use std::ops::Range;

/// The number of digits in each group of the text form.
const GROUP_DIGITS: [usize; 5] = [8, 4, 4, 4, 12];
/// The first three groups are stored with their lowest byte first.
const LITTLE_ENDIAN_FIELDS: [Range<usize>; 3] = [0..4, 4..6, 6..8];
const VERSION_BYTE: usize = 7;
const VARIANT_BYTE: usize = 8;

/// A GUID, in the mixed byte order in which it is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Guid(pub(crate) [u8; 16]);

impl Guid {
    /// The type of an EFI System partition, C12A7328-F81F-11D2-BA4B-00A0C93EC93B.
    pub const EFI_SYSTEM: Self = Self(*b"\x28\x73\x2A\xC1\x1F\xF8\xD2\x11\xBA\x4B\x00\xA0\xC9\x3E\xC9\x3B");
    /// The type of other FAT and exFAT partitions, EBD0A0A2-B9E5-4433-87C0-68B6B72699C7.
    pub const BASIC_DATA: Self = Self(*b"\xA2\xA0\xD0\xEB\xE5\xB9\x33\x44\x87\xC0\x68\xB6\xB7\x26\x99\xC7");

    /// Makes a GUID of version 4 from random bytes.
    pub fn random(mut bytes: [u8; 16]) -> Self {
        bytes[VERSION_BYTE] = bytes[VERSION_BYTE] & 0x0F | 0x40;
        bytes[VARIANT_BYTE] = bytes[VARIANT_BYTE] & 0x3F | 0x80;
        Self(bytes)
    }

    /// Reads the usual text form. The GUID of all zeros marks an unused entry, and is refused.
    pub fn parse(text: &str) -> Option<Self> {
        let groups: Vec<&str> = text.trim_matches(['{', '}']).split('-').collect();
        let digits = groups.concat();
        let has_right_groups = groups.iter().map(|group| group.len()).eq(GROUP_DIGITS);
        if !has_right_groups || !digits.bytes().all(|byte| byte.is_ascii_hexdigit()) {
            return None;
        }
        let number = u128::from_str_radix(&digits, 16).ok()?;
        if number == 0 {
            return None;
        }
        let mut bytes = number.to_be_bytes();
        for field in LITTLE_ENDIAN_FIELDS {
            bytes[field].reverse();
        }
        Some(Self(bytes))
    }
}

#[cfg(test)]
mod tests {
    use super::Guid;

    #[test]
    fn the_text_form_is_read_in_mixed_byte_order() {
        assert_eq!(Guid::parse("C12A7328-F81F-11D2-BA4B-00A0C93EC93B"), Some(Guid::EFI_SYSTEM));
        assert_eq!(Guid::parse("{ebd0a0a2-b9e5-4433-87c0-68b6b72699c7}"), Some(Guid::BASIC_DATA));
    }

    #[test]
    fn wrong_groups_a_sign_and_all_zeros_are_refused() {
        assert_eq!(Guid::parse("C12A732-8F81F-11D2-BA4B-00A0C93EC93B"), None);
        assert_eq!(Guid::parse("+12A7328-F81F-11D2-BA4B-00A0C93EC93B"), None);
        assert_eq!(Guid::parse("00000000-0000-0000-0000-000000000000"), None);
    }
}
