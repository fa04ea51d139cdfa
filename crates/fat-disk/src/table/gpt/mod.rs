//! The GUID partition table (UEFI 2.10, section 5.3).

pub(super) mod array;
pub(crate) mod backup;
pub(super) mod header;
pub(super) mod ownership;
pub(super) mod read;
pub(super) mod write;

pub(super) const PRIMARY_HEADER_LBA: u64 = 1;
pub(super) const USUAL_ARRAY_LBA: u64 = 2;
pub(super) const USUAL_ARRAY_BYTES: u64 = 16 << 10;
pub(super) const USUAL_ENTRY_BYTES: usize = 128;
