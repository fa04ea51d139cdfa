//! The allocation table, the chains and the directories of a volume whose geometry is known.

pub(crate) mod chain;
pub(crate) mod deleted;
pub(crate) mod directory;
pub(crate) mod page;
pub(crate) mod table;
pub(crate) mod table_io;
