//! The attribute bits of all dialects, and the 32-byte slots that FAT and exFAT share. Operations use only the bits.

pub(crate) const SLOT: usize = 32;

pub(crate) type Slot = [u8; SLOT];

/// The bits of the attribute byte ("File Attributes" in the FAT specification).
pub(crate) mod attribute {
    pub const READ_ONLY: u8 = 0x01;
    pub const HIDDEN: u8 = 0x02;
    pub const SYSTEM: u8 = 0x04;
    pub const LABEL: u8 = 0x08;
    pub const DIRECTORY: u8 = 0x10;
    pub const ARCHIVE: u8 = 0x20;
    pub const RESERVED: u8 = 0xC0;
    pub const LONG_NAME: u8 = READ_ONLY | HIDDEN | SYSTEM | LABEL;
}

pub(crate) fn slots(bytes: &[u8]) -> &[Slot] {
    bytes.as_chunks().0
}

pub(crate) fn is_end(slot: &Slot) -> bool {
    slot[0] == 0
}
