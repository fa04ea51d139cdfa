//! An existing volume: its validated geometry, its allocation table, its chains and its directories.

pub(crate) mod agreement;
pub(crate) mod chain;
pub(crate) mod cluster_set;
pub(crate) mod deleted;
pub(crate) mod directory;
pub(crate) mod entry;
pub(crate) mod geometry;
mod infer;
pub(crate) mod locate;
pub(crate) mod new_boot;
pub(crate) mod page;
pub(crate) mod plausibility;
pub(crate) mod proof;
pub(crate) mod reader;
pub(crate) mod summary;
pub(crate) mod table;
pub(crate) mod table_io;
pub(crate) mod walk;
