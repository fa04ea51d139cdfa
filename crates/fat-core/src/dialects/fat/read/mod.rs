//! A volume that is open for reading.

pub(crate) mod entry;
pub(crate) mod neutral;
pub(crate) mod reader;
pub(crate) mod summary;
