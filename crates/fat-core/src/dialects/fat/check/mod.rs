//! Gathers the evidence about a volume. Nothing here writes, or decides a repair.

pub(crate) mod lost;
pub(crate) mod name_screen;
mod plain;
pub(crate) mod read_ahead;
pub(crate) mod scope;
pub(crate) mod survey;
pub(crate) mod walker;
