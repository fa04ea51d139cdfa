//! Changes the files of a consistent volume of any dialect.
//!
//! The commands change only a tree in memory (`items`). At the end, `commit` compares that tree with what is stored,
//! finds slots and clusters for what is new, and turns the differences into a plan.

pub(crate) mod allocator;
pub(crate) mod commands;
mod commit;
mod items;
pub(crate) mod merge;
mod new_entries;
pub(crate) mod open;
mod slot_allocation;
#[cfg(test)]
mod tests;
