//! Files and directories as every filesystem has them: names, times, slots, and trees of them.

pub(crate) mod appender;
pub(crate) mod code_page;
pub(crate) mod directory;
pub(crate) mod fat_entry;
#[macro_use]
pub(crate) mod field;
mod misfits;
pub(crate) mod name;
pub(crate) mod node;
pub(crate) mod placement;
pub(crate) mod shared_directory;
pub(crate) mod slot;
pub(crate) mod time;
pub(crate) mod tree;
pub(crate) mod walk;
