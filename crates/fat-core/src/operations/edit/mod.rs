//! Changes the files of a consistent volume of either kind.

pub(crate) mod allocator;
pub(crate) mod commands;
mod commit;

mod items;
pub(crate) mod merge;
pub(crate) mod open;
mod slot_allocation;
