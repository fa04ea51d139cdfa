//! FAT12, FAT16 and FAT32. Each part uses only those before it: `record`, `volume`, `locate`, `read`, `change`,
//! `format`, `check`, `repair`.

pub(crate) mod change;
pub(crate) mod check;
pub(crate) mod format;
pub(crate) mod locate;
pub(crate) mod read;
pub(crate) mod record;
pub(crate) mod repair;
pub(crate) mod volume;
