//! Identifies, reads and formats a volume, whatever its dialect.

pub(crate) mod filesystem;
pub(crate) mod format;
pub(crate) mod identify;
