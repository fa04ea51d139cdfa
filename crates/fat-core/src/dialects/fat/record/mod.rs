//! On-disk records: bytes to types and back. Section names in comments are those of Microsoft's
//! FAT specification (2005).

pub(crate) mod alias;
pub(crate) mod boot_code;
pub(crate) mod boot_sector;
pub(crate) mod fat_type;
pub(crate) mod floppy;
pub(crate) mod fs_info;
pub(crate) mod geometry;
pub(crate) mod label;
pub(crate) mod long_name;
pub(crate) mod new_boot;
mod parameters;
pub(crate) mod plausibility;
pub(crate) mod short_name;
pub(crate) mod slot;
