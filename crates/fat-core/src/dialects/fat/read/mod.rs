//! A volume that is open for reading.

mod chains;
pub(crate) mod entry;
mod listing;
pub(crate) mod neutral;
pub(crate) mod reader;
pub(crate) mod summary;
