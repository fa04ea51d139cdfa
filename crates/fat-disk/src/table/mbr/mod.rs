//! The master boot record and its chain of extended boot records (UEFI 2.10, section 5.2).

pub(super) mod read;
pub(crate) mod record;
pub(super) mod type_code;
pub(super) mod write;

pub(crate) const FIRST_LOGICAL_NUMBER: usize = 5;
/// This is more than Linux shows.
pub(super) const MAX_LOGICAL_PARTITIONS: usize = 256;
