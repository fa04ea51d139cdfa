//! The allocation and the directories of a volume whose geometry is known.

pub(crate) mod directory;
pub(crate) mod root;
pub(crate) mod table;
