//! The identifiers of a GPT (UEFI 2.10, appendix A).

/// A GUID, in the mixed byte order in which it is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Guid(pub(crate) [u8; 16]);

impl Guid {
    /// The type of an EFI System partition, C12A7328-F81F-11D2-BA4B-00A0C93EC93B.
    pub const EFI_SYSTEM: Self = Self(*b"\x28\x73\x2A\xC1\x1F\xF8\xD2\x11\xBA\x4B\x00\xA0\xC9\x3E\xC9\x3B");
    /// The type of other FAT and exFAT partitions, EBD0A0A2-B9E5-4433-87C0-68B6B72699C7.
    pub const BASIC_DATA: Self = Self(*b"\xA2\xA0\xD0\xEB\xE5\xB9\x33\x44\x87\xC0\x68\xB6\xB7\x26\x99\xC7");

    /// One of version 4, made of these bytes.
    pub fn random(mut bytes: [u8; 16]) -> Self {
        (bytes[7], bytes[8]) = (bytes[7] & 0x0F | 0x40, bytes[8] & 0x3F | 0x80);
        Self(bytes)
    }

    /// Reads the usual text form. The GUID of all zeros marks an unused entry, and is refused.
    pub fn parse(text: &str) -> Option<Self> {
        let groups: Vec<&str> = text.trim_matches(['{', '}']).split('-').collect();
        let digits = Some(groups.concat()).filter(|digits| digits.bytes().all(|byte| byte.is_ascii_hexdigit()))?;
        groups.iter().map(|group| group.len()).eq([8, 4, 4, 4, 12]).then_some(())?;
        let mut bytes = u128::from_str_radix(&digits, 16).ok().filter(|number| *number != 0)?.to_be_bytes();
        [0..4, 4..6, 6..8].into_iter().for_each(|field| bytes[field].reverse());
        Some(Self(bytes))
    }
}
