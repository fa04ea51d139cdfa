//! Gathers the evidence about a volume. Nothing here writes, or decides a repair.

mod directory_extent;
mod listing;
pub(crate) mod lost;
pub(crate) mod lost_entries;
pub(crate) mod survey;
pub(crate) mod walker;
